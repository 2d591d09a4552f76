"""Columns of values, and reading them as numbers in either decimal convention."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.spelling import is_blank
from gpurpc.errors import InputError
from gpurpc.readers.text import option

_SPACE = r"[ '\u2019\xa0\u202f\u2009]"
_CONVENTIONS = {
    decimal: re.compile(
        rf"[+-]?(?=[.,]?\d)(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_SPACE})\d{{3}})+)"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_REMARK = re.compile(r"\s+#.*")
# What a spreadsheet shows for a formula that failed. From a workbook, the cell's name follows.
ERROR_CELL = (
    r"#(?:N/A|NV|N/D|NAME\?|(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|BEZUG|WERT|ZAHL|VALEUR)!)"
    r"|#[^\n\"]* in cell [A-Z]+\d+"
)

# Makes the error for a row, from what is wrong with its value.
Complaint = Callable[[int, str], InputError]


class SpelledNumber(str):
    """The spelling of a cell whose type is a number. So its point is a decimal point."""


def _is_written(value: Any) -> bool:
    """Tell text, whose decimal mark has to be worked out."""
    return isinstance(value, str) and not isinstance(value, SpelledNumber)


class Column(NamedTuple):
    """Row i has the value `values[codes[i]]`. Values are listed as they first appear."""

    codes: NDArray[Any]
    values: list[Any]

    @classmethod
    def of(cls, values: list[Any]) -> "Column":
        return cls(np.arange(len(values)), values)

    def first_row(self, code: int) -> int:
        return int(np.argwhere(self.codes == code)[0, 0])

    def take(self, rows: NDArray[Any]) -> "Column":
        """Return some rows, with only the values that they have."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(codes, [self.values[code] for code in kept.tolist()])

    def checked(self, complain: Complaint) -> "Column":
        """Return this column, or raise if a cell holds a spreadsheet's error."""
        for code, value in enumerate(self.values):
            if type(value) is str and value[:1] == "#" and re.fullmatch(ERROR_CELL, value):
                cause = f"has the error {value}: mend the formula, or calculate and save the sheet"
                raise complain(self.first_row(code), cause)
        return self

    def tolist(self) -> list[Any]:
        return [self.values[code] for code in self.codes.tolist()]


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _CONVENTIONS.values())


def signed_numbers(
    column: Column, noun: str, complain: Complaint, decimal: str | None, semicolons: bool = False
) -> NDArray[np.float64]:
    """Return each row's number, or NaN for a blank."""
    codes = [code for code, value in enumerate(column.values) if not is_blank(value)]
    values = [column.values[code] for code in codes]

    def fail(place: int, cause: str) -> InputError:
        return complain(column.first_row(codes[place]), cause)

    found = None if decimal == "," else _as_python_reads(values)
    if found is None:
        found = np.array(list(map(float, _respell(values, noun, fail, decimal, semicolons))))
    numbers = np.full(len(column.values), np.nan)
    numbers[codes] = found
    return numbers[column.codes]


def amounts(
    column: Column, noun: str, complain: Complaint, decimal: str | None, semicolons: bool = False
) -> NDArray[Any]:
    """Return each row's number, which must be finite and at least zero.

    One convention holds for the whole column. Integers come back as integers, however large.
    """
    values = column.values

    def fail(code: int, cause: str) -> InputError:
        return complain(column.first_row(code), cause)

    numbers = None if decimal == "," else _as_python_reads(values)
    if numbers is None:
        values = _respell(values, noun, fail, decimal, semicolons)
        numbers = np.array([float(value) for value in values])
    elif semicolons and not decimal:
        dotted = [code for code, value in enumerate(values) if "." in value]
        if dotted and all(_GROUPED.fullmatch(values[code]) for code in dotted):
            raise fail(dotted[0], _ambiguous(noun, values[dotted[0]]))
    for code in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        cause = f"has the {noun} {column.values[code]}, but it must be finite and zero or positive"
        raise fail(code, cause)
    large = len(numbers) and numbers.max() >= 2**53 / len(column.codes)
    if large and all(str(value).isdecimal() for value in values):
        return np.array([int(value) for value in values], object)[column.codes]
    return numbers[column.codes]


def _as_python_reads(values: list[Any]) -> NDArray[np.float64] | None:
    if not set(map(type, values)) <= {str, SpelledNumber, int, float}:
        return None
    try:
        return np.fromiter(map(float, values), np.float64, len(values))
    except (ValueError, OverflowError):
        return None


def _respell(
    values: list[Any], noun: str, fail: Complaint, decimal: str | None, semicolons: bool
) -> list[str]:
    """Return the values as `float` reads them."""
    texts = ["" if value is None else _REMARK.sub("", str(value).strip()) for value in values]
    fitting = {decimal} if decimal else set(_CONVENTIONS)
    for code, text in enumerate(texts):
        if not text:
            raise fail(code, f"has no {noun}")
        if not is_number(text):
            raise fail(code, f"has the {noun} {text[:60]!r}, which is not a number")
        if _is_written(values[code]):
            fitting = {mark for mark in fitting if _CONVENTIONS[mark].fullmatch(text)}
        if not fitting:
            other = f"the decimal mark {decimal!r}" if decimal else "that of the rows above"
            raise fail(code, f"has the {noun} {text!r}, whose decimal mark is not {other}")
    if len(fitting) == 2:
        for code, text in enumerate(texts):
            if _is_written(values[code]) and ("." in text or ("," in text and not semicolons)):
                raise fail(code, _ambiguous(noun, text))
    mark = min(fitting)  # a comma, if both fit
    grouping = re.compile(f"{_SPACE}|[{'.' if mark == ',' else ','}]")
    return [
        grouping.sub("", text).replace(mark, ".") if _is_written(value) else text
        for text, value in zip(texts, values, strict=True)
    ]


def _ambiguous(noun: str, text: str) -> str:
    return (
        f"has the {noun} {text!r}, which may have decimals or thousands: give the decimal mark, "
        f"'.' or ',', with {option('decimal')}"
    )
