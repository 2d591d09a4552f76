"""Which way each row of a link table leads, and the arcs that this makes of it."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.graph.headings import simplified
from gpurpc.graph.links import reverse_arcs
from gpurpc.readers.numbers import Column, Complaint, is_number
from gpurpc.readers.options import Options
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
# Each column's values, and whether other values are an error. If not, it is about something else.
_COLUMNS = {
    **dict.fromkeys(("directed", "isdirected"), (_ONE_WAY, True)),
    **dict.fromkeys(("dirflag", "direction", "dir"), (_SIGNED, False)),
    **dict.fromkeys(
        ("oneway", "isoneway"),
        (_ONE_WAY | _meanings("ft", "tf", "|2|b|nan|none|unknown|reversible|alternating"), True),
    ),
    **dict.fromkeys(
        ("bidirectional", "twoway", "undirected", "duplex"), (_meanings(_NO, "", _YES), False)
    ),
    "type": (_meanings("directed", "", "undirected|mutual"), False),
}
_LETTERS = {"f": FORWARD, "t": BACKWARD, "b": BOTH}  # from, to and both, in Geofabrik's exports


class Ways(NamedTuple):
    of_rows: NDArray[np.int64]
    may_repeat: bool = False  # whether a two-way link may be listed once from each end


def _word(value: Any) -> str:
    text = "" if value is None else str(value).removesuffix(".0")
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
    return _COLUMNS["oneway"][0]


def stated_ways(
    attributes: Attributes, place: str, complain: Complaint, options: Options
) -> tuple[str, Ways] | None:
    """Return the first column that gives each row's direction, and what it says."""
    present = {simplified(name): name for name in reversed(list(attributes))}
    for kind in (kind for kind in _COLUMNS if kind in present):
        name = present[kind]
        meanings, strict = _COLUMNS[kind]
        column = attributes[name]()
        words = list(map(_word, column.values))
        if kind != "type" or set(words) & meanings.keys():
            column.checked(complain)
        if not any(words) and (options.directed or "directed" not in kind):
            continue
        if "oneway" in kind and set(words) - {""} <= _LETTERS.keys():
            meanings = _letters(place, name, set(words), options.oneway)
        if options.directed:
            meanings = {"": FORWARD} | meanings
        unknown = [code for code, word in enumerate(words) if word not in meanings]
        if not unknown:
            ways = np.array([meanings[word] for word in words], np.int64)[column.codes]
            if "reversed" in present and "oneway" in kind:  # OSMnx has turned those arcs already
                ways[ways == BACKWARD] = FORWARD
            return name, Ways(ways, "oneway" in kind)
        value = column.values[unknown[0]]
        if strict or 2 * len(unknown) <= len(words):
            advice = "--undirected" if words[unknown[0]] else "--directed or --undirected"
            raise complain(
                column.first_row(unknown[0]),
                f"has {value!r} under {name!r}, which is no direction: mend it, or give {advice}",
            )
        if kind != "type":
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


def reverse_name(attributes: Attributes, name: str) -> str | None:
    """Return the column that has the values of another for the way back."""
    own = simplified(name)
    wanted = {f"{word}{own}" for word in ("reverse", "rev", "r")} | {f"{own}reverse", f"{own}rev"}
    wanted |= (
        {f"{own[:-2]}ba"}
        if own.endswith("ab")
        else {f"ba{own[2:]}"}
        if own.startswith("ab")
        else set()
    )
    return next((other for other in attributes if simplified(other) in wanted), None)


def closed_rows(column: Column) -> NDArray[np.bool_]:
    """Mark the rows whose cost is negative or missing, which is how pgRouting leaves out an arc."""
    texts = ("" if value is None else str(value).strip() for value in column.values)
    closed = [
        text.lower() in ("", "null", "nan")
        or (text[0] == "-" and is_number(text) and text.strip("-0.,") != "")
        for text in texts
    ]
    return np.array(closed, np.bool_)[column.codes]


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


def osm_ways(column: Column) -> NDArray[np.int64]:
    """Number the rows by their `osmid`. A merged street has a list of them, in either order."""
    numbers: dict[frozenset[str], int] = {}
    found = [frozenset(re.findall(r"\w+", str(value))) for value in column.values]
    return np.array([numbers.setdefault(ids, len(numbers)) for ids in found], np.int64)[
        column.codes
    ]


def listed_reverses(
    edges: NDArray[Any], groups: NDArray[np.int64], given: NDArray[Any] | None
) -> NDArray[np.int64]:
    """Return for each row the row of its group that is its other direction, or -1.

    Unless every link is listed twice, two rows must have one length to be one link.
    """
    lengths = np.zeros(len(edges)) if given is None else given.astype(np.float64)
    partners = reverse_arcs(edges, groups, lengths)
    if not ((partners < 0) & (groups >= 0) & (edges[:, 0] != edges[:, 1])).any():
        return partners
    keys = np.column_stack([groups, lengths.astype(np.float32)])
    same = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    partners = reverse_arcs(edges, np.where(groups >= 0, same, -1))
    # Summing a street's pieces from its other end can round another way.
    rest = reverse_arcs(edges, np.where(partners < 0, groups, -1), lengths)
    return np.where((rest >= 0) & np.isclose(lengths, lengths[rest], 1e-4, 0), rest, partners)


def street_partners(
    edges: NDArray[Any], attributes: Attributes, lengths: NDArray[Any] | None
) -> NDArray[np.int64] | None:
    """Pair the arcs of two-way streets in a file that lists every arc, as OSMnx's do."""
    present = {simplified(name): read for name, read in attributes.items()}
    if "osmid" not in present and "oneway" not in present:
        return None
    groups = osm_ways(present["osmid"]()) if "osmid" in present else np.zeros(len(edges), np.int64)
    if "oneway" in present:
        column = present["oneway"]()
        meanings = _COLUMNS["oneway"][0]
        is_two_way = np.array([meanings.get(_word(value), BOTH) == BOTH for value in column.values])
        groups = np.where(is_two_way[column.codes], groups, -1)
    return listed_reverses(edges, groups, lengths)
