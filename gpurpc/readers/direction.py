"""Which way each row of a link table leads, and the arcs that this makes of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.graph.headings import simplified
from gpurpc.graph.links import reverse_arcs
from gpurpc.readers.numbers import Column, Complaint, is_number

FORWARD, BACKWARD, BOTH = 1, 2, 3

Attributes = Mapping[str, Callable[[], Column]]


def _meanings(forward: str, backward: str, both: str) -> dict[str, int]:
    spellings = {FORWARD: forward, BACKWARD: backward, BOTH: both}
    return {word: way for way, words in spellings.items() for word in words.split("|") if words}


_YES, _NO = "true|yes|y|t|1", "false|no|n|f|0"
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


def stated_ways(attributes: Attributes, place: str, complain: Complaint) -> Ways | None:
    """Read the first column that gives each row's direction, if there is one."""
    present = {simplified(name): name for name in reversed(list(attributes))}
    for kind in (kind for kind in _COLUMNS if kind in present):
        name, (meanings, strict) = present[kind], _COLUMNS[kind]
        column = attributes[name]()
        words = [
            "".join(
                filter(
                    None,
                    ("-" * str(value).startswith("-"), simplified(str(value).removesuffix(".0"))),
                )
            )
            for value in column.values
        ]
        if "oneway" in kind and "B" in column.values and set(words) <= set(_LETTERS):
            meanings = _LETTERS
        unknown = [code for code, word in enumerate(words) if word not in meanings]
        if not unknown:
            ways = np.array([meanings[word] for word in words], np.int64)[column.codes]
            if "reversed" in present and "oneway" in kind:  # OSMnx has turned those arcs already
                ways[ways == BACKWARD] = FORWARD
            return Ways(ways, "oneway" in kind)
        if strict or 2 * len(unknown) <= len(words):
            value = column.values[unknown[0]]
            raise complain(
                column.first_row(unknown[0]),
                f"has {value!r} under {name!r}, which is no direction: "
                "mend it, or give --undirected",
            )
        if kind != "type":
            log.warning(
                f"{place}: the column {name!r} is ignored, "
                f"as {column.values[unknown[0]]!r} is no direction"
            )
    return None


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


def listed_reverses(
    edges: NDArray[Any], ways: NDArray[np.int64], weights: Callable[[], NDArray[Any] | None]
) -> NDArray[np.int64]:
    """Return for each two-way row the row that is its other direction, or -1.

    Unless every link is listed twice, two rows must have one length to be one link.
    """
    groups, given = np.where(ways == BOTH, 0, -1), weights()
    lengths = np.zeros(len(edges)) if given is None else given.astype(np.float64)
    partners = reverse_arcs(edges, groups, lengths)
    if ((partners < 0) & (groups == 0) & (edges[:, 0] != edges[:, 1])).any():
        same = np.unique(lengths.astype(np.float32), return_inverse=True)[1]
        return reverse_arcs(edges, np.where(ways == BOTH, same, -1))
    return partners
