"""The words for a street's direction, and which arcs are the two directions of one street."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import name_with_role, simplified
from gpurpc.common.spelling import is_blank
from gpurpc.geometry.earth import are_degrees
from gpurpc.geometry.lines import Lines
from gpurpc.graph.links import reverse_arcs, within_courses

FORWARD = 1
BACKWARD = 2
BOTH = 3


def ways_of_words(forward: str, backward: str, both: str) -> dict[str, int]:
    spellings = {FORWARD: forward, BACKWARD: backward, BOTH: both}
    return {word: way for way, words in spellings.items() for word in words.split("|") if words}


YES = "true|yes|y|t|1"
NO = "false|no|n|f|0"
_TWO_WAY = "both|twoway|undirected|bidirectional|mutual"
ONE_WAY = ways_of_words(f"{YES}|directed|oneway", "-1|reverse|reversed", f"{NO}|{_TWO_WAY}")
SIGNED = ways_of_words(
    "1|ab|ft|forward|oneway|directed", "-1|ba|tf|backward|reverse", f"0|2|b|{_TWO_WAY}"
)
OSM = ONE_WAY | ways_of_words("ft", "tf", "|2|b|unknown|reversible|alternating")


def way_word(value: Any) -> str:
    text = "" if is_blank(value) else str(value).removesuffix(".0")
    return f"-{simplified(text)}" if text.startswith("-") else simplified(text)


def osm_ways(ids: Iterable[Any]) -> NDArray[np.int64]:
    """Number the values of `osmid`. A merged street has a list of them, in either order."""
    numbers: dict[frozenset[str], int] = {}
    found = (frozenset(re.findall(r"\w+", str(value))) for value in ids)
    return np.array([numbers.setdefault(members, len(numbers)) for members in found], np.int64)


def listed_reverses(
    edges: NDArray[Any],
    groups: NDArray[np.int64],
    lengths: NDArray[Any] | None,
    lines: Lines | None,
) -> NDArray[np.int64]:
    """Return for each row the row of its group that is its other direction, or -1.

    Two rows whose lines take different courses are two streets.
    """
    if lines is None:
        partners = _reverses_by_length(edges, groups, lengths)
        lists_both_ways = (partners >= 0).any()
        return _with_loops(partners, edges, groups, lengths) if lists_both_ways else partners
    by_course = within_courses(groups, lines.courses())
    on_one_line = _reverses_by_length(edges, by_course, lengths)
    others = _reverses_by_length(edges, np.where(on_one_line < 0, groups, -1), lengths)
    is_beside = lines.run_together(others, are_degrees(lines.points), is_loose=True)
    return _with_loops(np.where(is_beside, others, on_one_line), edges, by_course, lengths)


def _with_loops(
    partners: NDArray[np.int64],
    edges: NDArray[Any],
    groups: NDArray[np.int64],
    lengths: NDArray[Any] | None,
) -> NDArray[np.int64]:
    """Where streets are listed in both directions, so are loops: pair those that are alike."""
    paired = partners.copy()
    waiting: dict[tuple[int, int, str], int] = {}
    for loop in np.flatnonzero((edges[:, 0] == edges[:, 1]) & (groups >= 0)).tolist():
        length = "" if lengths is None else f"{lengths[loop]:.5g}"
        likeness = int(edges[loop, 0]), int(groups[loop]), length
        if likeness in waiting:
            other = waiting.pop(likeness)
            paired[loop], paired[other] = other, loop
        else:
            waiting[likeness] = loop
    return paired


def _reverses_by_length(
    edges: NDArray[Any], groups: NDArray[np.int64], given: NDArray[Any] | None
) -> NDArray[np.int64]:
    """Unless every link is listed twice, two rows must have one length to be one link."""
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
    edges: NDArray[Any],
    names: Collection[str],
    cells: Callable[[str], list[Any]],
    lines: Lines | None,
) -> tuple[NDArray[np.int64] | None, list[str]]:
    """Pair the arcs of two-way streets where every arc is listed, as by OSMnx.

    `cells` gives an attribute of all arcs. Return also the attributes that told the pairs.
    """
    way, oneway = name_with_role(names, "osm way"), name_with_role(names, "one way")
    if not (way or oneway) or not len(edges):
        return None, []
    groups = osm_ways(cells(way)) if way else np.zeros(len(edges), np.int64)
    if oneway:
        groups[[OSM.get(way_word(cell), BOTH) != BOTH for cell in cells(oneway)]] = -1
    lengths = None
    for name in (name for name in names if simplified(name) == "length"):
        with contextlib.suppress(TypeError, ValueError):  # they only tell parallel streets apart
            lengths = np.array([str(cell).replace(",", ".") for cell in cells(name)], np.float64)
    return listed_reverses(edges, groups, lengths, lines), [name for name in (way, oneway) if name]
