"""The values in a table of results."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Coded(NamedTuple):
    """A column whose row i is the name `values[codes[i]]`, or empty for the code -1."""

    codes: NDArray[Any]
    values: Sequence[Any]
    may_be_numbers: bool = False  # whether the user's own table may hold these names as integers


class NameList(str):
    """Names joined by " + ". A page may break its line only between the `parts`."""

    parts: list[str]

    @classmethod
    def of(cls, parts: Iterable[str]) -> "NameList":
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
