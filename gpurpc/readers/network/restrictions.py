"""Nested values: one-way streets as Overture Maps has them, and rules that are not read."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpurpc.common.headings import has_role
from gpurpc.common.messages import warn
from gpurpc.readers.network.direction import Ways
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.streets import BACKWARD, BOTH, FORWARD
from gpurpc.readers.text import option

_NESTED = re.compile(r"\s*(\[\s*)?\{")
_ABOUT_TRAVEL = re.compile(
    r"(?i)heading|direction|one.?way|forward|backward|denied|closed|prohibit"
)
_LEFT_OPEN = {"backward": FORWARD, "forward": BACKWARD}
_FEW = 8  # words
_SAMPLED = 2000  # values


def nested(value: Any) -> Any:
    """Return the object or list of objects that a cell holds, in JSON's or Python's spelling."""
    if not isinstance(value, str):
        is_listed = isinstance(value, list) and any(isinstance(member, dict) for member in value)
        return value if is_listed or isinstance(value, dict) else None
    for parse in (json.loads, ast.literal_eval) if _NESTED.match(value) else ():
        try:
            return parse(value)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return None


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, str(name))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _leaves(inner, key)
    elif value is not None:
        yield key, value


def _ways_left(rules: Any) -> tuple[int, bool]:
    """Return the ways that rules leave open, and whether they say more than who goes which way."""
    ways, says_more = BOTH, False
    if not isinstance(rules, list):
        rules = [rules] if rules else []
    for rule in rules:
        said = dict(_leaves(rule))
        if said.keys() == {"access_type", "heading"} and said["access_type"] == "denied":
            ways &= _LEFT_OPEN.get(said["heading"], BOTH)
        else:
            says_more = True
    return ways, says_more


def overture_ways(records: Records) -> Ways | None:
    """Read the rules that deny a whole segment to everyone in one heading."""
    for name in (name for name in records.attributes if has_role(name, "access rules")):
        codes, values = records.attributes[name]()
        found = np.array([_ways_left(nested(value)) for value in values], np.int64)[codes]
        if (found[:, 0] == BOTH).all():
            continue
        records.used.add(name)
        if others := np.count_nonzero(found[:, 1]):
            warn(
                "ignored-rules",
                records.text.name,
                f"of {name!r}, only one-way streets are read, and {others:,} rows have other rules",
                f"leave closed links out with {option('where')}",
                rows=records.rows[found[:, 1] > 0],
            )
        return Ways(found[:, 0])
    return None


def may_hold_rules(values: list[Any]) -> bool:
    """Tell nested values that vary, and speak of travel or choose among a few words."""
    parsed = list(map(nested, values[:_SAMPLED]))
    if not any(parsed):
        return False
    leaves = [list(_leaves(value)) for value in parsed]
    words = [
        frozenset(
            f"{key} {leaf}"
            for key, leaf in of_row
            if isinstance(leaf, str | bool)
            and not has_role(key, "own name", "own id", "row number")
        )
        for of_row in leaves
    ]
    every = frozenset().union(*words)
    is_telling = any(map(_ABOUT_TRAVEL.search, every))
    return len(set(words)) > 1 and (is_telling or len(every) <= _FEW)
