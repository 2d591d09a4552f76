"""A network from lines that have no node ids: its nodes are where they meet."""

import collections
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError, counted
from gpurpc.geometry.earth import Points, in_space
from gpurpc.geometry.lines import Lines
from gpurpc.readers.geo import junctions
from gpurpc.readers.geo.junctions import HEADROOM, Touches, end_vertices, parts_of
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import option

_SUGGESTED = (0.01, 0.1, 1, 2, 5, 10)  # metres
_MOST_NEIGHBOURS = 100  # of an end, on average
_MANY_PARTS = 200


class JoinedLines(NamedTuple):
    """Edge i runs along `lines[i]`, which is a piece of the line `owners[i]`."""

    labels: list[Hashable]
    edges: NDArray[np.int64]
    places: Points
    lines: Lines
    owners: NDArray[np.int64]


def joined(
    place: str, lines: Lines, layers: NDArray[Any], on_earth: bool, options: ReadOptions
) -> JoinedLines:
    """Join lines whose vertices have heights, and which each lie in one of some `layers`."""
    at_junctions = options.join_at != "ends"
    nodes: NDArray[Any] = junctions.places_of(lines, on_earth)
    if at_junctions:
        nodes = _by_level(place, lines, nodes, layers)
    else:
        lines.points[:, 2], layers = np.nan, np.zeros_like(layers)
    if options.join:
        nodes = _within(place, lines, nodes, on_earth, options.join)
    touches = Touches(lines, on_earth, layers)
    is_cut = np.zeros(len(nodes), np.bool_)
    whole, whole_nodes = lines, nodes
    if at_junctions:
        projections = touches.of(end_vertices(lines), nodes, max(options.join, touches.tolerance))
        lines, nodes = touches.joined(projections, nodes)
        is_cut = junctions.cuts_of(lines, nodes)
    pieces, vertices, owners = lines.cut(is_cut)
    ends = end_vertices(pieces)
    _, firsts, codes = np.unique(nodes[vertices[ends]], True, True)
    order = firsts.argsort()  # nodes are numbered as they first appear
    edges = order.argsort()[codes].reshape(-1, 2)
    count, part_of_node = parts_of(len(order), edges)
    note(
        place,
        f"no columns name the ends, so {len(layers):,} lines are joined where "
        f"{'they' if at_junctions else 'their ends'} "
        f"{f'are within {options.join:g} m' if options.join else 'meet'}: that gives "
        f"{counted(count, 'part')}",
    )
    if count > 1:
        part_of_line = np.empty(len(layers), np.int64)
        part_of_line[owners] = part_of_node[edges[:, 0]]
        _suggest(place, touches, whole, whole_nodes, part_of_line, options)
    places = pieces.points[ends[firsts[order]], :2]
    flat = pieces._replace(points=np.ascontiguousarray(pieces.points[:, :2]))
    return JoinedLines(_labels(places, on_earth), edges, places, flat, owners)


def _by_level(place: str, lines: Lines, places: NDArray[Any], layers: NDArray[Any]) -> NDArray[Any]:
    nodes = junctions.by_level(lines, places, layers)
    if apart := np.count_nonzero(np.bincount(nodes)) - places.max() - 1:
        note(place, f"heights or layers keep lines apart at {counted(apart, 'place')}")
    return nodes


def _within(
    place: str, lines: Lines, nodes: NDArray[Any], on_earth: bool, metres: float
) -> NDArray[np.int32]:
    """Return the node of each vertex, once the ends that are so near are one."""
    ends = end_vertices(lines)
    some = ends[np.unique(nodes[ends], return_index=True)[1]]
    tree = KDTree(in_space(lines.points[some, :2], on_earth), balanced_tree=False)
    probes = tree.data[:: tree.n // 1000 + 1]
    if tree.query_ball_point(probes, metres, return_length=True).mean() > _MOST_NEIGHBOURS:
        raise InputError(
            f"{place}: --join {metres:g} would join whole districts; give fewer metres"
        )
    pairs = some[tree.query_pairs(metres, output_type="ndarray")]
    is_level = ~(np.abs(np.subtract(*lines.points[pairs.T, 2])) > HEADROOM)
    merged = parts_of(nodes.max() + 1, nodes[pairs[is_level]])[1][nodes]
    first, last = ends.reshape(-1, 2).T
    if loops := np.count_nonzero((merged[first] == merged[last]) & (nodes[first] != nodes[last])):
        warn(
            "joined-loops",
            place,
            f"the two ends of {counted(loops, 'line')} are joined, which makes loops",
            f"if they are streets, give fewer metres to {option('join')}",
        )
    return merged


def _suggest(
    place: str,
    touches: Touches,
    lines: Lines,
    nodes: NDArray[Any],
    part_of_line: NDArray[np.int64],
    options: ReadOptions,
) -> None:
    """Warn if some parts all but meet, or if there are very many."""
    count = part_of_line.max() + 1
    projections = touches.of(end_vertices(lines), nodes, _SUGGESTED[-1] * 1.001)
    gaps = touches.gaps_to_ends(projections) if options.join_at == "ends" else projections.gaps
    pairs = part_of_line[lines.owners[np.column_stack([projections.points, projections.heads])]]
    wider = [one for one in _SUGGESTED if one > options.join]
    counts = [parts_of(count, pairs[gaps <= one])[0] for one in wider]
    if min(counts, default=count) < count:
        warn(
            "nearly-meeting",
            place,
            "some ends all but meet, and are not joined",
            f"{option('join')} with {wider[counts.index(min(counts))]:g} metres would make the "
            f"{count:,} parts {min(counts):,}",
        )
    elif count > max(_MANY_PARTS, len(part_of_line) / 100):
        warn(
            "many-parts",
            place,
            f"the lines fall into {count:,} parts",
            f"if they should meet, see {option('join')} and {option('join-at')}",
        )


def _labels(places: Points, on_earth: bool) -> list[Hashable]:
    """Name nodes by their place, which no other numbering can be mistaken for."""
    xs, ys = (map(float, column) for column in places.T)  # with no list of millions of floats
    texts = [
        f"{abs(y):.6f}{'NS'[y < 0]} {abs(x):.6f}{'EW'[x < 0]}"
        if on_earth
        else f"x{x:.12g} y{y:.12g}"
        for x, y in zip(xs, ys, strict=True)
    ]
    uses = collections.Counter(texts)
    return [text if uses[text] == 1 else f"{text}#{node}" for node, text in enumerate(texts)]
