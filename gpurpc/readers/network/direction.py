"""Which way each row of a link table leads, and the arcs that this makes of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.graph.headings import has_role, name_with_role, simplified, with_role
from gpurpc.graph.streets import listed_reverses, osm_ways
from gpurpc.readers.network.options import Options
from gpurpc.readers.tables.numbers import Column, Complaint, is_blank
from gpurpc.readers.text import option

FORWARD = 1
BACKWARD = 2
BOTH = 3

Attributes = Mapping[str, Callable[[], Column]]


def _meanings(forward: str, backward: str, both: str) -> dict[str, int]:
    spellings = {FORWARD: forward, BACKWARD: backward, BOTH: both}
    return {word: way for way, words in spellings.items() for word in words.split("|") if words}


_YES = "true|yes|y|t|1"
_NO = "false|no|n|f|0"
_TWO_WAY = "both|twoway|undirected|bidirectional|mutual"
_ONE_WAY = _meanings(f"{_YES}|directed|oneway", "-1|reverse|reversed", f"{_NO}|{_TWO_WAY}")
_SIGNED = _meanings(
    "1|ab|ft|forward|oneway|directed", "-1|ba|tf|backward|reverse", f"0|2|b|{_TWO_WAY}"
)
_OSM = _ONE_WAY | _meanings("ft", "tf", "|2|b|unknown|reversible|alternating")
# For each role of a column: its values, and whether others are an error. If not, it may be about
# something else.
_COLUMNS = {
    "directed": (_ONE_WAY, True),
    "signed direction": (_SIGNED, False),
    "one way": (_OSM, True),
    "two way": (_meanings(_NO, "", _YES), False),
    "link type": (_meanings("directed", "", "undirected|mutual"), False),
}
_SAMPLED = 2000  # rows
_ONE_WAY_CLASSES = ("roundabout", "circular", "motorway")  # in OpenStreetMap, unless it says no
_LETTERS = {"f": FORWARD, "t": BACKWARD, "b": BOTH}  # from, to and both, in Geofabrik's exports


class Ways(NamedTuple):
    of_rows: NDArray[np.int64]
    may_repeat: bool = False  # whether a two-way link may be listed once from each end


def _word(value: Any) -> str:
    text = "" if is_blank(value) else str(value).removesuffix(".0")
    return "-" * text.startswith("-") + simplified(text)


def _letters(place: str, name: str, words: set[str], oneway: str | None) -> dict[str, int]:
    """Return what F and T mean: false and true, or from and to."""
    if oneway == "from-to" or (oneway is None and "b" in words):
        return _LETTERS | {"": BOTH}
    if oneway is None:
        log.warning(
            f"{place}: F and T under {name!r} are taken as false and true; if they mean from and "
            "to, as in Geofabrik's files, give --oneway from-to (oneway='from-to' in Python)"
        )
    return _OSM


def reads_as_direction(values: list[Any]) -> bool:
    """Tell values that are not just yes and no, and that are all directions: 1, 0 and -1, say."""
    words = set(map(_word, values)) - {""}
    ways = {(_SIGNED | _LETTERS).get(word) for word in words}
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
    return [
        (chosen, role, _SIGNED | _OSM | (_COLUMNS["two way"][0] if is_about_both else {}), True)
    ]


def _one_way_by_class(attributes: Attributes) -> NDArray[np.bool_] | bool:
    names = list(attributes)
    marks: Any = False
    for column in (attributes[names[at]]() for at in with_role(names, "osm class")):
        marks |= np.array([_word(value) in _ONE_WAY_CLASSES for value in column.values])[
            column.codes
        ]
    return marks


def stated_ways(
    attributes: Attributes, place: str, complain: Complaint, options: Options, chosen: str | None
) -> tuple[list[str], Ways] | None:
    """Return the columns that give each row's direction, and the ways. A `chosen` one must."""
    for name, role, meanings, strict in _candidates(attributes, chosen):
        column = attributes[name]()
        words = list(map(_word, column.values))
        if role != "link type" or set(words) & meanings.keys():
            column.checked(complain)
        is_implied: Any = role == "one way" and "" in words and _one_way_by_class(attributes)
        if not any(words) and (options.directed or role != "directed") and not np.any(is_implied):
            continue
        if (chosen or role == "one way") and any(words) and set(words) - {""} <= _LETTERS.keys():
            meanings = _letters(place, name, set(words), options.oneway)
        if options.directed:
            meanings = {"": FORWARD} | meanings
        unknown = [code for code, word in enumerate(words) if word not in meanings]
        if not unknown:
            ways = np.array([meanings[word] for word in words], np.int64)[column.codes]
            if role == "one way":
                ways[is_implied & np.array([not word for word in words])[column.codes]] = FORWARD
                if "reversed" in map(simplified, attributes):  # OSMnx has turned those arcs already
                    ways[ways == BACKWARD] = FORWARD
            classes = [
                own for own in attributes if has_role(own, "osm class") and np.any(is_implied)
            ]
            return [name, *classes], Ways(ways, role == "one way")
        value = column.values[unknown[0]]
        if strict or 2 * len(unknown) <= len(words):
            advice = "--undirected" if words[unknown[0]] else "--directed or --undirected"
            raise complain(
                column.first_row(unknown[0]),
                f"has {value!r} under {name!r}, which is no direction: mend it, or give {advice}",
            )
        if role != "link type":
            log.warning(f"{place}: the column {name!r} is ignored, as {value!r} is no direction")
    return None


def require_gmns_direction(place: str, flags: Column, complain: Complaint) -> None:
    """Ask for the direction of a GMNS table that has only `dir_flag`."""
    cause = "'dir_flag' is the direction of a link's shape, not of travel, and no column 'directed'"
    advice = f"give {option('directed')} or --undirected"
    for code, value in enumerate(flags.values):
        if _word(value):
            raise complain(flags.first_row(code), f"has no direction, as {cause} has one: {advice}")
    log.warning(f"{place}: read as undirected, as {cause} says otherwise; {advice} to be sure")


def way_of_arrows(at_source: bool, at_target: bool) -> int:
    return BOTH if at_source == at_target else FORWARD if at_target else BACKWARD


class Arcs(NamedTuple):
    """Arc i comes from `rows[i]`, and runs against it if `turned[i]`."""

    rows: NDArray[np.int64]
    turned: NDArray[np.bool_]
    partners: NDArray[np.int64] | None = None

    @classmethod
    def of(cls, edges: NDArray[Any], ways: NDArray[np.int64], listed: NDArray[np.int64]) -> "Arcs":
        """Give each row an arc, and then each two-way row its second, unless that is `listed`."""
        kept = np.flatnonzero(ways)
        second = np.flatnonzero((ways == BOTH) & (listed < 0) & (edges[:, 0] != edges[:, 1]))
        arc_of = np.cumsum(ways > 0) - 1
        partners = np.concatenate([np.where(listed < 0, -1, arc_of[listed])[kept], arc_of[second]])
        partners[arc_of[second]] = len(kept) + np.arange(len(second))
        turned = np.concatenate([ways[kept] == BACKWARD, np.ones(len(second), np.bool_)])
        return cls(np.concatenate([kept, second]), turned, partners)


def rows_by_way(attributes: Attributes) -> NDArray[np.int64] | None:
    """Number the rows by their street in OpenStreetMap, if a column has it."""
    name = name_with_role(attributes, "osm way")
    column = attributes[name]() if name else None
    return None if column is None else osm_ways(column.values)[column.codes]


def street_partners(
    edges: NDArray[Any], attributes: Attributes, lengths: NDArray[Any] | None
) -> NDArray[np.int64]:
    """Pair the arcs of two-way streets in a file that lists every arc, as OSMnx's do."""
    groups = rows_by_way(attributes)
    groups = np.zeros(len(edges), np.int64) if groups is None else groups
    if name := name_with_role(attributes, "one way"):
        column = attributes[name]()
        is_two_way = np.array([_OSM.get(_word(value), BOTH) == BOTH for value in column.values])
        groups = np.where(is_two_way[column.codes], groups, -1)
    return listed_reverses(edges, groups, lengths)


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
