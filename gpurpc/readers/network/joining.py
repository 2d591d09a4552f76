"""A network from lines that have no node ids: its nodes are where their ends meet."""

import collections
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from gpurpc.errors import InputError, log
from gpurpc.graph.earth import Points, distinct, in_space
from gpurpc.readers.text import option

_SUGGESTED = (0.01, 0.1, 1, 2, 5, 10)  # metres
_MOST_NEIGHBOURS = 100  # of an end, on average


def _parts(count: int, pairs: NDArray[Any]) -> tuple[int, NDArray[np.int32]]:
    marks = np.ones(len(pairs), np.bool_)
    return csgraph.connected_components(coo_array((marks, pairs.T), (count, count)), False)


def joined(
    place: str, ends: NDArray[np.float64], on_earth: bool, metres: float
) -> tuple[list[Hashable], NDArray[np.int64], Points]:
    """Return the labels, edges and places of a network, from ends of shape (lines, 2, 2)."""
    points = ends.reshape(-1, 2)
    firsts, point_of_end = distinct(points)
    tree = KDTree(in_space(points[firsts], on_earth), balanced_tree=False)
    node_of_point = np.arange(tree.n)
    if metres:
        probes = tree.data[:: tree.n // 1000 + 1]
        if tree.query_ball_point(probes, metres, return_length=True).mean() > _MOST_NEIGHBOURS:
            raise InputError(
                f"{place}: --join {metres:g} would join whole districts; give fewer metres"
            )
        node_of_point = _parts(tree.n, tree.query_pairs(metres, output_type="ndarray"))[1]
    _, first_ends, nodes = np.unique(node_of_point[point_of_end], True, True)
    order = first_ends.argsort()  # nodes are numbered as they first appear
    edges = order.argsort()[nodes].reshape(-1, 2)
    count, part_of_node = _parts(len(order), edges)
    log.info(
        f"{place}: no columns name the ends, so lines are joined where theirs "
        f"{f'are within {metres:g} m' if metres else 'meet'}: that gives {count:,} "
        f"part{'s' * (count != 1)}"
    )
    if count > 1:
        _suggest(place, tree, part_of_node[edges.ravel()[firsts]], metres)
    places = points[first_ends[order]]
    return _labels(places, on_earth), edges, places


def _suggest(place: str, tree: Any, part_of_point: NDArray[Any], metres: float) -> None:
    """Warn if the ends of some parts all but meet."""
    count = part_of_point.max() + 1
    (outside,) = (part_of_point != np.bincount(part_of_point).argmax()).nonzero()
    gaps, others = tree.query(tree.data[outside], 8, distance_upper_bound=_SUGGESTED[-1] * 1.001)
    rows, columns = np.isfinite(gaps).nonzero()
    pairs = part_of_point[np.column_stack([outside[rows], others[rows, columns]])]
    wider = [one for one in _SUGGESTED if one > metres]
    counts = [_parts(count, pairs[gaps[rows, columns] <= one])[0] for one in wider]
    if min(counts, default=count) < count:
        log.warning(
            f"{place}: some ends all but meet, and are not joined; {option('join')} with "
            f"{wider[counts.index(min(counts))]:g} metres would make the {count:,} parts "
            f"{min(counts):,}"
        )


def _labels(places: Points, on_earth: bool) -> list[Hashable]:
    """Name nodes by their place, which no other numbering can be mistaken for."""
    texts = [
        f"{abs(y):.6f}{'NS'[y < 0]} {abs(x):.6f}{'EW'[x < 0]}"
        if on_earth
        else f"x{x:.12g} y{y:.12g}"
        for x, y in places.tolist()
    ]
    uses = collections.Counter(texts)
    return [text if uses[text] == 1 else f"{text}#{node}" for node, text in enumerate(texts)]
