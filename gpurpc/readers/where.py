"""Keeping only the rows whose cells have some values."""

from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.readers.numbers import Column

_WORDS = {"true": 1, "yes": 1, "wahr": 1, "vrai": 1, "false": 0, "no": 0, "falsch": 0, "faux": 0}
_LETTERS = ({"t": 1, "f": 0}, {"y": 1, "n": 0})
_MOST_LISTED = 12


def _plain(value: Any) -> Hashable:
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
    present = set(map(_plain, column.values)) - {"", 0, 1}
    fitting = [letters for letters in _LETTERS if present <= letters.keys()]
    letters: dict[Any, int] = _LETTERS[0] | _LETTERS[1] if fitting else {}
    return lambda value: letters.get(_plain(value), _plain(value))


def matching(place: str, name: str, column: Column, wanted: Any) -> NDArray[np.bool_]:
    """Mark the rows whose cell equals a value, or one of a list."""
    meaning = meaning_in(column)
    cells = list(map(meaning, column.values))
    present = set(cells)
    values: list[Any] = []
    for value in wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]:
        is_list = isinstance(value, str) and meaning(value) not in present
        values += value.split(",") if is_list else [value]
    absent = [value for value in values if meaning(value) not in present]
    if cells and (absent or not values):
        there = _listed(column.values)
        message = f"{place}: no link has {' or '.join(map(repr, absent))} under {name!r}"
        if len(absent) == len(values):
            raise InputError(f"{message}; there are: {there}")
        log.warning(f"{message}; there are: {there}")
    chosen = set(map(meaning, values))
    is_kept = np.array([cell in chosen for cell in cells], np.bool_)
    marks = is_kept[column.codes]
    if not marks.all():
        others = [column.values[code] for code in np.unique(column.codes[~marks])]
        log.info(
            f"{place}: left out {np.count_nonzero(~marks):,} of {len(marks):,} rows, whose "
            f"{name!r} is {_listed(others)}"
        )
    return marks


def _listed(values: Sequence[Any]) -> str:
    distinct = list(dict.fromkeys(values))
    return ", ".join(map(repr, distinct[:_MOST_LISTED])) + ", ..." * (len(distinct) > _MOST_LISTED)
