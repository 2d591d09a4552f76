"""Which way each row of a link table leads, and the arcs that this makes of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role, name_with_role, simplified
from gpurpc.common.messages import warn
from gpurpc.readers.network.streets import (
    BACKWARD,
    BOTH,
    FORWARD,
    NO,
    ONE_WAY,
    OSM,
    SIGNED,
    YES,
    osm_ways,
    way_word,
    ways_of_words,
)
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column, Complaint
from gpurpc.readers.text import option

Attributes = Mapping[str, Callable[[], Column]]


# For each role of a column: its values, and whether others are an error. If not, it may be about
# something else.
_COLUMNS = {
    "directed": (ONE_WAY, True),
    "signed direction": (SIGNED, False),
    "one way": (OSM, True),
    "two way": (ways_of_words(NO, "", YES), False),
    "link type": (ways_of_words("directed", "", "undirected|mutual"), False),
}
_SAMPLED = 2000  # rows
_ONE_WAY_CLASSES = ("roundabout", "circular", "motorway")  # in OpenStreetMap, unless it says no
_LETTERS = {"f": FORWARD, "t": BACKWARD, "b": BOTH}  # from, to and both, in Geofabrik's exports


class Ways(NamedTuple):
    of_rows: NDArray[np.int64]
    may_repeat: bool = False  # whether a two-way link may be listed once from each end


def _letters(place: str, name: str, words: set[str], oneway: str | None) -> dict[str, int]:
    """Return what F and T mean: false and true, or from and to."""
    if oneway == "from-to" or (oneway is None and "b" in words):
        return _LETTERS | {"": BOTH}
    if oneway is None:
        warn(
            "true-false-or-from-to",
            place,
            f"F and T under {name!r} are taken as false and true",
            "if they mean from and to, as in Geofabrik's files, give --oneway from-to "
            "(oneway='from-to' in Python)",
        )
    return OSM


def reads_as_direction(values: list[Any]) -> bool:
    """Tell values that are not just yes and no, and that are all directions: 1, 0 and -1, say."""
    words = set(map(way_word, values)) - {""}
    ways = {(SIGNED | _LETTERS).get(word) for word in words}
    return None not in ways and len(ways) > 1 and bool(words - {"0", "1", "2", "f", "t"})


def _candidates(
    attributes: Attributes, chosen: str | None
) -> list[tuple[str, str, dict[str, int], bool]]:
    """Return each column that may give directions, with its role and what `_COLUMNS` has for it."""
    if chosen is None:
        found = ((name_with_role(attributes, role), role) for role in _COLUMNS)
        return [(name, role, *_COLUMNS[role]) for name, role in found if name]
    role = next((role for role in _COLUMNS if has_role(chosen, role)), "")
    is_about_both = (
        role == "two way" or "twoway" in simplified(chosen) or "bidir" in simplified(chosen)
    )
    return [(chosen, role, SIGNED | OSM | (_COLUMNS["two way"][0] if is_about_both else {}), True)]


def _implied_ways(attributes: Attributes, oneway: Column) -> tuple[list[str], Any]:
    """Return the columns whose class makes a blank `oneway` one-way, and mark those rows."""
    is_blank_row = np.array([not way_word(value) for value in oneway.values])[oneway.codes]
    classes = [name for name in attributes if has_role(name, "osm class") and is_blank_row.any()]
    marks = np.zeros(len(is_blank_row), np.bool_)
    for codes, values in (attributes[name]() for name in classes):
        marks |= np.array([way_word(value) in _ONE_WAY_CLASSES for value in values])[codes]
    return classes if marks.any() else [], marks & is_blank_row


def stated_ways(
    attributes: Attributes,
    place: str,
    complain: Complaint,
    options: ReadOptions,
    chosen: str | None,
) -> tuple[list[str], Ways] | None:
    """Return the columns that give each row's direction, and the ways. A `chosen` one must."""
    for name, role, meanings, strict in _candidates(attributes, chosen):
        column = attributes[name]()
        words = list(map(way_word, column.values))
        if role != "link type" or set(words) & meanings.keys():
            column.checked(complain)
        classes, is_implied = (
            _implied_ways(attributes, column) if role == "one way" else ([], False)
        )
        if not any(words) and (options.directed or role != "directed") and not classes:
            continue
        if (chosen or role == "one way") and any(words) and set(words) - {""} <= _LETTERS.keys():
            meanings = _letters(place, name, set(words), options.oneway)
        if options.directed:
            meanings = {"": FORWARD} | meanings
        unknown = [code for code, word in enumerate(words) if word not in meanings]
        if unknown:
            is_refused = strict or 2 * len(unknown) <= len(words)
            _object_to(place, name, role, column, unknown[0], complain if is_refused else None)
            continue
        ways = np.array([meanings[word] for word in words], np.int64)[column.codes]
        ways[is_implied] = FORWARD
        if role == "one way" and "reversed" in map(simplified, attributes):
            ways[ways == BACKWARD] = FORWARD  # OSMnx has turned those arcs already
        return [name, *classes], Ways(ways, role == "one way")
    return None


def _object_to(
    place: str, name: str, role: str, column: Column, code: int, complain: Complaint | None
) -> None:
    """Raise for a value that is no direction, or warn if its column may be about something else."""
    value = column.values[code]
    if complain:
        advice = "--undirected" if way_word(value) else "--directed or --undirected"
        cause = f"has {value!r} under {name!r}, which is no direction: mend it, or give {advice}"
        raise complain(column.first_row(code), cause)
    if role != "link type":
        warn(
            "ignored-direction",
            place,
            f"the column {name!r} is ignored, as {value!r} is no direction",
        )


def require_gmns_direction(place: str, flags: Column, complain: Complaint) -> None:
    """Ask for the direction of a GMNS table that has only `dir_flag`."""
    cause = "'dir_flag' is the direction of a link's shape, not of travel, and no column 'directed'"
    advice = f"give {option('directed')} or --undirected"
    for code, value in enumerate(flags.values):
        if way_word(value):
            raise complain(flags.first_row(code), f"has no direction, as {cause} has one: {advice}")
    warn(
        "gmns-direction",
        place,
        f"read as undirected, as {cause} says otherwise",
        f"{advice} to be sure",
    )


def way_of_arrows(at_source: bool, at_target: bool) -> int:
    return BOTH if at_source == at_target else FORWARD if at_target else BACKWARD


class Arcs(NamedTuple):
    """Arc i comes from `rows[i]`, and runs against it if `turned[i]`."""

    rows: NDArray[np.int64]
    turned: NDArray[np.bool_]
    partners: NDArray[np.int64] | None = None
    two_way_loops: NDArray[np.bool_] | None = None  # which get no second arc

    @classmethod
    def of(cls, edges: NDArray[Any], ways: NDArray[np.int64], listed: NDArray[np.int64]) -> "Arcs":
        """Give each row an arc, and then each two-way row its second, unless that is `listed`."""
        kept = np.flatnonzero(ways)
        second = np.flatnonzero((ways == BOTH) & (listed < 0) & (edges[:, 0] != edges[:, 1]))
        arc_of = np.cumsum(ways > 0) - 1
        partners = np.concatenate([np.where(listed < 0, -1, arc_of[listed])[kept], arc_of[second]])
        partners[arc_of[second]] = len(kept) + np.arange(len(second))
        turned = np.concatenate([ways[kept] == BACKWARD, np.ones(len(second), np.bool_)])
        rows = np.concatenate([kept, second])
        is_two_way_loop = (ways == BOTH) & (edges[:, 0] == edges[:, 1])
        return cls(rows, turned, partners, is_two_way_loop[rows])


def rows_by_way(attributes: Attributes) -> NDArray[np.int64] | None:
    """Number the rows by their street in OpenStreetMap, if a column has it."""
    name = name_with_role(attributes, "osm way")
    column = attributes[name]() if name else None
    return None if column is None else osm_ways(column.values)[column.codes]


def reversed_share(edges: NDArray[Any], n: int, lengths: NDArray[Any] | None = None) -> float:
    """Return the share of the rows that have a reverse, with the same of any whole `lengths`.

    It comes from a sample, in which loops do not count.
    """

    def keys(rows: NDArray[np.int64], side: int) -> NDArray[np.complex128]:
        ends = edges[rows].astype(np.int64)
        return (
            ends[:, side] * n + ends[:, 1 - side] + 1j * (0 if lengths is None else lengths[rows])
        )

    some = np.arange(0, len(edges), len(edges) // _SAMPLED + 1)
    some = some[edges[some, 0] != edges[some, 1]]
    is_asked = np.zeros(n, np.bool_)
    is_asked[edges[some, 1]] = True
    others = np.flatnonzero(is_asked[edges[:, 0]])
    return np.isin(keys(some, 1), keys(others, 0)).sum() / max(len(some), 1)
