"""How a cell is spelled: for the eye, in JSON and in CSV."""

import math
from typing import Any

from gpurpc.common import spelling
from gpurpc.planning.results.cells import Steps

_DIGITS = 5  # that the eye takes in


def for_the_eye(column: str, value: Any) -> Any:
    """Round a number. The bounds on a chance keep their nines, and are rounded outwards."""
    if not isinstance(value, float) or not math.isfinite(value) or not value:
        return value
    if column in ("low", "high") and value < 1:
        scale = 10 ** min(3 - math.floor(math.log10(min(value, 1 - value))), 15)
        return (math.floor if column == "low" else math.ceil)(round(value * scale, 3)) / scale
    digits = _DIGITS - 1 if "stretch" in column else _DIGITS
    return round(value, max(0, digits - 1 - math.floor(math.log10(abs(value)))))


def for_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(for_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def for_csv(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, list):
        value = (" > " if isinstance(value, Steps) else " ").join(map(str, value))
    text = spelling.cell(value)
    # Spreadsheets of some countries split at a semicolon, and a leading # starts a comment.
    quoted = text.startswith(("#", "%", "//")) or any(mark in text for mark in ',;"')
    return '"{}"'.format(text.replace('"', '""')) if quoted else text
