"""Which vertices of some lines are one node, and at which of those a line is cut into links.

Here a vertex has three coordinates. Its height is NaN if it is unknown. `nodes` is an array with a
number for each vertex of all lines, which is equal for those that are one node.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from gpurpc.geometry.earth import distinct
from gpurpc.geometry.lines import Lines

HEADROOM = 2.0  # metres; roads that differ by more in height pass over one another


def parts_of(count: int, pairs: NDArray[Any]) -> tuple[int, NDArray[np.int32]]:
    """Join some pairs (k, 2) of `count` things. Return how many parts there are, and each one's."""
    marks = np.ones(len(pairs), np.bool_)
    return csgraph.connected_components(coo_array((marks, pairs.T), (count, count)), False)


def end_vertices(lines: Lines) -> NDArray[np.int64]:
    """Return the first and the last vertex of each line, in turn."""
    return np.column_stack([lines.starts[:-1], lines.starts[1:] - 1]).ravel()


def lowest_of_each(groups: NDArray[Any], heights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return for each height the least that is known in its group, or NaN."""
    _, codes = np.unique(groups, return_inverse=True)
    lowest = np.full(codes.max(initial=-1) + 1, np.nan)
    np.fmin.at(lowest, codes, heights)
    return lowest[codes]


def _numbered(order: NDArray[Any], is_new: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number things that stand in some order. `is_new` marks, from the second on, a new number."""
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(np.append(0, is_new))
    return numbers


def places_of(lines: Lines, on_earth: bool) -> NDArray[np.int64]:
    """Number the vertices by their place on the map. 180°E is 180°W."""
    points = lines.points[:, :2].copy()
    if on_earth:
        points[points[:, 0] >= 180, 0] -= 360
    return distinct(points)[1]


def apart_by_height(lines: Lines, nodes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Divide each node whose vertices differ in height.

    A vertex without a height is on the ground. So it gets the least height at its place, in `lines`
    too, and cannot join two levels.
    """
    heights = lines.points[:, 2]
    is_unknown = np.isnan(heights)
    if is_unknown.all():
        return nodes
    if is_unknown.any():
        heights[is_unknown] = lowest_of_each(nodes, heights)[is_unknown]
    order = np.lexsort([heights, nodes])
    is_new = (np.diff(nodes[order]) != 0) | (np.diff(heights[order]) > HEADROOM)
    return _numbered(order, is_new)


def apart_by_layer(
    lines: Lines, nodes: NDArray[np.int64], layers: NDArray[Any]
) -> NDArray[np.int64]:
    """Divide each node that lines of several layers pass through. `layers` has each line's.

    A bridge comes down to the road at its ends. So a layer that only ends at a node joins the
    passing layer that is nearest to the ground. If none passes, all stay one node.
    """
    if not np.ptp(layers):
        return nodes
    layer = layers[lines.owners]
    order = np.lexsort([layer, np.abs(layer), nodes])
    storeys = _numbered(order, (np.diff(nodes[order]) != 0) | (np.diff(layer[order]) != 0))
    is_inner = np.ones(len(nodes), np.bool_)
    is_inner[end_vertices(lines)] = False
    is_passing = np.bincount(storeys, is_inner)[storeys] > 0
    joined = storeys.max() + 1 + np.arange(nodes.max() + 1)  # a new number, unless a layer passes
    np.minimum.at(joined, nodes[is_passing], storeys[is_passing])
    return np.where(is_passing, storeys, joined[nodes])


def _starts_visit(lines: Lines, nodes: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the vertices at which a line comes to a node. A repeated vertex is the same visit."""
    marks = np.diff(nodes, prepend=-1) != 0
    marks[lines.starts[:-1]] = True
    return marks


def _junctions(lines: Lines, nodes: NDArray[Any], starts_visit: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the nodes at which a line ends, or from which three ways lead to different nodes.

    Two lines that run together, such as the two directions of a street, share every vertex.
    """
    count = int(nodes.max()) + 1
    is_end = np.bincount(nodes[end_vertices(lines)], minlength=count) > 0
    is_in_doubt = (np.bincount(nodes[starts_visit], minlength=count) > 1) & ~is_end
    heads = lines.heads()
    heads = heads[starts_visit[heads + 1]]
    steps = np.column_stack([nodes[heads], nodes[heads + 1]]).astype(np.int64)
    ways = np.vstack([steps[is_in_doubt[steps[:, 0]]], steps[is_in_doubt[steps[:, 1]], ::-1]])
    distinct_ways = np.unique(ways[:, 0] * count + ways[:, 1])
    return is_end | (np.bincount(distinct_ways // count, minlength=count) > 2)


def cuts_of(lines: Lines, nodes: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the inner vertices at which a line comes to a junction."""
    starts_visit = _starts_visit(lines, nodes)
    visits = starts_visit.cumsum()
    has_an_end = np.bincount(visits[end_vertices(lines)], minlength=visits[-1] + 1) > 0
    return starts_visit & _junctions(lines, nodes, starts_visit)[nodes] & ~has_an_end[visits]
