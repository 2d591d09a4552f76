"""Keeping only the rows whose cells meet some conditions."""

import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Where
from gpurpc.common.headings import columns_named
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank, with_members
from gpurpc.errors import InputError
from gpurpc.readers.tables.numbers import Column, Complaint, signed_numbers

_WORDS = {"true": 1, "yes": 1, "wahr": 1, "vrai": 1, "false": 0, "no": 0, "falsch": 0, "faux": 0}
_LETTERS = ({"t": 1, "f": 0}, {"y": 1, "n": 0})
_MOST_LISTED = 12
_SIGN = re.compile(r"[<>!]=|==?|[<>~]")
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


class Condition(NamedTuple):
    column: str
    sign: str
    value: Any  # for "=", also a list
    may_hide_sign: bool = False  # whether a value such as ">3" compares, if no cell equals it


def _parsed(text: str, columns: Collection[str]) -> Condition:
    """Split at the sign that leaves a known column: the first "=", or else another."""
    if not isinstance(text, str):
        raise InputError(
            f"where={text!r} is not allowed: give {{column: value}}, or 'column>value'"
        )
    signs = sorted(_SIGN.finditer(text), key=lambda sign: not sign[0].startswith("="))
    readings = [
        Condition(text[: sign.start()].strip(), sign[0].replace("==", "="), text[sign.end() :])
        for sign in signs
        if text[: sign.start()].strip()
    ]
    if not readings:
        raise InputError(f"{text!r} is not of the form COLUMN=VALUE, or with <, <=, >, >=, != or ~")
    exact = [reading for reading in readings if reading.column in columns]
    known = [reading for reading in readings if columns_named(list(columns), reading.column)]
    return (exact or known or readings)[0]


def conditions(where: Where | None, columns: Collection[str]) -> list[Condition]:
    """Return conditions that must all hold. Several "=" on one column become one list."""
    if isinstance(where, Mapping):
        return [Condition(column, "=", value, True) for column, value in where.items()]
    listed: Any = where if isinstance(where, list | tuple) else [] if where is None else [where]
    equal: dict[str, list[str]] = {}
    others = []
    for condition in (_parsed(text, columns) for text in listed):
        if condition.sign == "=":
            equal.setdefault(condition.column, []).append(condition.value)
        else:
            others.append(condition)
    return [*(Condition(column, "=", values) for column, values in equal.items()), *others]


def _meaning(value: Any) -> Hashable:
    text = "" if value is None else str(value).strip().casefold()
    try:
        number = Decimal(text.replace(",", "."))
    except InvalidOperation:
        return _WORDS.get(text, text)
    return number if number.is_finite() else text


def meaning_in(column: Column) -> Callable[[Any], Hashable]:
    """Return what a value means, whatever its case or its spelling of a number or a boolean.

    Single letters are booleans only in a column that holds nothing else.
    """
    present = set(map(_meaning, column.values)) - {"", 0, 1}
    fitting = [letters for letters in _LETTERS if present <= letters.keys()]
    letters: dict[Any, int] = _LETTERS[0] | _LETTERS[1] if fitting else {}
    return lambda value: letters.get(_meaning(value), _meaning(value))


def meeting(
    place: str,
    column: Column,
    condition: Condition,
    complain: Complaint,
    decimal: str | None,
    is_quiet: bool = False,
) -> NDArray[np.bool_]:
    """Mark the rows that meet a condition, and say how many do not. A blank is no number."""
    name, sign, value, may_hide_sign = condition
    hidden = isinstance(value, str) and may_hide_sign and re.match(r"[<>!]=|[<>~]", value)
    if hidden and _meaning(value) not in map(_meaning, column.values):
        sign, value = hidden[0], value[hidden.end() :]
    if sign in _COMPARISONS:
        bound = _meaning(value)
        if not isinstance(bound, Decimal):
            raise InputError(f"{name}{sign}{value} compares numbers, but {value!r} is none")
        marks = _COMPARISONS[sign](signed_numbers(column, name, complain, decimal), float(bound))
    elif sign == "~":
        part = value.strip().casefold()
        found = [not is_blank(cell) and part in str(cell).casefold() for cell in column.values]
        marks = np.array(found, np.bool_)[column.codes]
    else:
        marks = _equal(place, name, column, value) ^ (sign == "!=")
    if len(marks) and not marks.any():
        warn(
            "no-row-matches",
            place,
            f"no row has {name}{sign}{value}",
            f"there are: {_listed(column.values)}",
        )
    elif not marks.all() and not is_quiet:
        others = [column.values[code] for code in np.unique(column.codes[~marks])]
        what = (
            f"not {sign}{value}"
            if sign in _COMPARISONS and others[_MOST_LISTED:]
            else _listed(others)
        )
        note(
            place,
            f"left out {np.count_nonzero(~marks):,} of {len(marks):,} rows, whose {name!r} is "
            f"{what}",
        )
    return marks


def _equal(place: str, name: str, column: Column, wanted: Any) -> NDArray[np.bool_]:
    """Mark the rows whose cell equals a value, or one of a list. Any member of a cell will do."""
    meaning = meaning_in(column)
    cells = list(map(meaning, column.values))
    members = [set(map(meaning, with_members(str(cell).strip())[1:])) for cell in column.values]
    present = set(cells).union(*members)
    values: list[Any] = []
    for value in wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]:
        is_list = isinstance(value, str) and meaning(value) not in present
        values += value.split(",") if is_list else [value]
    absent = [value for value in values if meaning(value) not in present]
    if cells and (absent or not values):
        there = _listed(column.values)
        problem = f"no link has {' or '.join(map(repr, absent))} under {name!r}"
        if len(absent) == len(values):
            raise InputError(f"{place}: {problem}; there are: {there}")
        warn("unknown-value", place, problem, f"there are: {there}")
    chosen = set(map(meaning, values))
    marks = [
        cell in chosen or bool(listed & chosen) for cell, listed in zip(cells, members, strict=True)
    ]
    return np.array(marks, np.bool_)[column.codes]


def _listed(values: Sequence[Any]) -> str:
    distinct = list(dict.fromkeys(values))
    shown = ", ".join(map(repr, distinct[:_MOST_LISTED]))
    return f"{shown}, ..." if len(distinct) > _MOST_LISTED else shown


def few_meanings(column: Column) -> set[Hashable]:
    """Return what a column's values mean, if they are few. Yes and no are 1 and 0."""
    if len(column.values) >= 20 and len(set(map(str, column.values))) >= 20:
        return set()
    meaning = meaning_in(column)
    return {meaning(value) for value in column.values if not is_blank(value)}


def is_yes_or_no(column: Column) -> bool:
    """Tell a column that has only such words, and not digits."""
    filled = [str(value) for value in column.values if not is_blank(value)]
    return all(map(str.isalpha, filled)) and few_meanings(column) in ({0}, {1}, {0, 1})
