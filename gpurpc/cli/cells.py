"""The values in a table of results, and how each is spelled."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import spelling

_DIGITS = 5  # that the eye takes in


class Coded(NamedTuple):
    """A column whose row i is the name `values[codes[i]]`, or empty for the code -1."""

    codes: NDArray[Any]
    values: Sequence[Any]


class Joined(str):
    """Names joined by " + ". A page may break its line only between the `parts`."""

    parts: list[str]

    @classmethod
    def of(cls, parts: Iterable[str]) -> "Joined":
        listed = list(parts)
        joined = cls(" + ".join(listed))
        joined.parts = listed
        return joined


class Steps(list[Any]):
    """The nodes or links along a route: a list, which CSV joins with " > "."""


Block = dict[str, NDArray[Any] | Coded | list[Any]]  # some rows, by column


def values_of(column: NDArray[Any] | Coded | list[Any]) -> list[Any]:
    if isinstance(column, Coded):
        return [None if code < 0 else column.values[code] for code in column.codes.tolist()]
    return column.tolist() if isinstance(column, np.ndarray) else column


def for_the_eye(column: str, value: Any) -> Any:
    """Round a number. The bounds on a chance keep their nines, and are rounded outwards."""
    if not isinstance(value, float) or not math.isfinite(value) or not value:
        return value
    if column in ("low", "high") and value < 1:
        scale = 10 ** min(3 - math.floor(math.log10(min(value, 1 - value))), 15)
        return (math.floor if column == "low" else math.ceil)(round(value * scale, 3)) / scale
    digits = _DIGITS - ("stretch" in column)
    return round(value, max(0, digits - 1 - math.floor(math.log10(abs(value)))))


def for_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(for_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def for_csv(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, list):
        value = (" > " if isinstance(value, Steps) else " ").join(map(str, value))
    text = spelling.cell(value)
    # Spreadsheets of some countries split at a semicolon, and a leading # starts a comment.
    quoted = text.startswith(("#", "%", "//")) or any(mark in text for mark in ',;"')
    return '"{}"'.format(text.replace('"', '""')) if quoted else text
