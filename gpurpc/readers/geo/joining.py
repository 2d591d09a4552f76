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
from gpurpc.readers.geo.junctions import HEADROOM, end_vertices, lowest_of_each, parts_of
from gpurpc.readers.geo.touches import TouchFinder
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


def _cut_into_edges(lines: Lines, nodes: NDArray[Any], is_cut: Any, on_earth: bool) -> JoinedLines:
    """Make an edge of each piece between two cuts. Nodes are numbered as they first appear."""
    pieces, vertices, owners = lines.cut(is_cut)
    ends = end_vertices(pieces)
    _, firsts, codes = np.unique(nodes[vertices[ends]], return_index=True, return_inverse=True)
    order = firsts.argsort()
    edges = order.argsort()[codes].reshape(-1, 2)
    places = pieces.points[ends[firsts[order]], :2]
    flat = pieces._replace(points=np.ascontiguousarray(pieces.points[:, :2]))
    return JoinedLines(_labels(places, on_earth), edges, places, flat, owners)


def joined_at_vertices(lines: Lines, on_earth: bool) -> JoinedLines:
    """Join lines that share a vertex wherever they meet, and nowhere else, as in OpenStreetMap."""
    nodes = junctions.places_of(lines, on_earth)
    return _cut_into_edges(lines, nodes, junctions.cuts_of(lines, nodes), on_earth)


def joined(
    place: str, lines: Lines, layers: NDArray[Any], on_earth: bool, options: ReadOptions
) -> JoinedLines:
    """Join lines whose vertices have heights, and which each lie in one of some `layers`."""
    at_junctions = options.join_at != "ends"
    nodes: NDArray[Any] = junctions.places_of(lines, on_earth)
    if at_junctions:
        nodes = _by_level(place, lines, nodes, layers)
    else:
        lines.points[:, 2] = np.nan
        layers = np.zeros_like(layers)
    if options.join:
        nodes = _within(place, lines, nodes, on_earth, options.join)
    finder = TouchFinder(lines, on_earth, layers)
    if at_junctions:
        touches = finder.find(nodes, max(options.join, finder.tolerance))
        longer_lines, their_nodes = finder.joined(touches, nodes)
        is_cut = junctions.cuts_of(longer_lines, their_nodes)
        network = _cut_into_edges(longer_lines, their_nodes, is_cut, on_earth)
    else:
        network = _cut_into_edges(lines, nodes, np.zeros(len(nodes), np.bool_), on_earth)
    count, part_of_node = parts_of(len(network.labels), network.edges)
    subject = "they" if at_junctions else "their ends"
    condition = f"are within {options.join:g} m" if options.join else "meet"
    note(
        place,
        f"no columns name the ends, so {len(layers):,} lines are joined where {subject} "
        f"{condition}: that gives {counted(count, 'part')}",
    )
    if count > 1:
        part_of_line = np.empty(len(layers), np.int64)
        part_of_line[network.owners] = part_of_node[network.edges[:, 0]]
        _suggest(place, finder, lines, nodes, part_of_line, options)
    return network


def _by_level(place: str, lines: Lines, places: NDArray[Any], layers: NDArray[Any]) -> NDArray[Any]:
    nodes = junctions.apart_by_layer(lines, junctions.apart_by_height(lines, places), layers)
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
    heights = lines.points[pairs, 2]
    lowest_beside = lowest_of_each(pairs.ravel(), heights[:, ::-1].ravel()).reshape(-1, 2)
    heights = np.where(np.isnan(heights), lowest_beside, heights)
    is_level = ~(np.abs(heights[:, 0] - heights[:, 1]) > HEADROOM)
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
    finder: TouchFinder,
    lines: Lines,
    nodes: NDArray[Any],
    part_of_line: NDArray[np.int64],
    options: ReadOptions,
) -> None:
    """Warn if some parts all but meet, or if there are very many."""
    count = part_of_line.max() + 1
    projections = finder.find(nodes, _SUGGESTED[-1] * 1.001)
    gaps = finder.gaps_to_ends(projections) if options.join_at == "ends" else projections.gaps
    pairs = part_of_line[lines.owners[np.column_stack([projections.points, projections.heads])]]
    wider = [distance for distance in _SUGGESTED if distance > options.join]
    counts = [parts_of(count, pairs[gaps <= distance])[0] for distance in wider]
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
