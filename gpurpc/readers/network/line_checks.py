"""Holding the ends and the length of each link against its line."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import warn
from gpurpc.errors import counted
from gpurpc.geometry.earth import distances_between
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.units import METRES_IN, in_words, unit_by_lines
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import option

_NOTICEABLE = 50  # metres; a line may stop so far short of its node, as at a fence
_FAR_OFF = 5  # times longer or shorter than its line


def _which(graph: Graph, marks: NDArray[np.bool_]) -> str:
    links = inside(graph).links
    count = len(links.of_edges(marks))
    return f"{counted(count, 'link')}, such as {links.label(int(marks.argmax()))}"


def warn_of_lines(graph: Graph, records: Records, weight: str | None, options: ReadOptions) -> None:
    """Hold the drawn lines against the ids of their ends, and against their stated lengths."""
    lines, place = inside(graph).ground.lines, records.text.name
    if lines is None or not is_on_earth(graph) or (records.is_unjoined and not weight):
        return
    metres = lines.lengths(True)
    if not records.is_unjoined and not options.columns:
        nodes = np.asarray(graph.positions)[graph.edges].reshape(-1, 2)
        gaps = distances_between(lines.ends().reshape(-1, 2), nodes, True).reshape(-1, 2)
        if (is_astray := gaps.max(axis=1) > np.maximum(metres / 2, _NOTICEABLE)).any():
            warn(
                "lines-off-nodes",
                place,
                f"the lines of {_which(graph, is_astray)}, end far from where their nodes are, so "
                "an id may stand for two places",
                "mend the ids, or remove them to join by the lines, or confirm them with "
                f"{option('columns')}",
            )
    if weight and (unit := unit_by_lines(graph)):
        shorter, longer = np.sort([metres, graph.weights * METRES_IN[unit]], axis=0)
        if (is_off := (longer > _FAR_OFF * shorter) & (longer - shorter > _NOTICEABLE)).any():
            warn(
                "length-off-line",
                place,
                f"{weight!r} is the length of each line in {in_words(unit)}, but is far off for "
                f"{_which(graph, is_off)}",
                f"to measure along the lines, give geo to {option('weight')}",
            )
