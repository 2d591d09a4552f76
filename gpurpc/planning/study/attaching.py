"""Nodes for the points that sit on a link, between its ends, and entrances for targets.

The link itself stays, so links keep their ids and names. *Connectors* run along it, from its ends
to its points, and fail with it. So a point whose link fails can reach nothing, not even another
point at the same spot.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.graph.weights import portions

Ids = NDArray[np.int64]


class PointsOnLinks(NamedTuple):
    """Point i lies `fractions[i]` of the way along `edges[i]`. It becomes the node n + i."""

    edges: Ids
    fractions: NDArray[np.float64]
    names: list[Hashable]
    is_source: NDArray[np.bool_]
    is_target: NDArray[np.bool_]


class _Stops(NamedTuple):
    """Where points lie on arcs, in the order of the arcs and along each."""

    arcs: Ids
    fractions: NDArray[np.float64]
    points: Ids


class _Connectors(NamedTuple):
    """Connector i runs along the edge `owners[i]`, from one fraction of it to another."""

    tails: NDArray[Any]
    heads: NDArray[Any]
    owners: NDArray[Any]
    starts: NDArray[Any]
    stops: NDArray[Any]

    def followed_by(self, others: "_Connectors") -> "_Connectors":
        return _Connectors(*map(np.concatenate, zip(self, others, strict=True)))

    def turned(self, rows: NDArray[np.bool_]) -> "_Connectors":
        tails, heads, owners, starts, stops = (column[rows] for column in self)
        return _Connectors(heads, tails, owners, stops, starts)


def _stops(graph: Graph, points: PointsOnLinks) -> _Stops:
    """Put each point on its edge and, on a two-way street of two arcs, on the other arc too."""
    back = inside(graph).link_table.ways_back[points.edges]
    (twice,) = ((back >= 0) & (back != points.edges)).nonzero()
    arcs = np.append(points.edges, back[twice])
    fractions = np.append(points.fractions, 1 - points.fractions[twice]).round(9)
    order = np.lexsort([fractions, arcs])
    return _Stops(arcs[order], fractions[order], np.append(np.arange(len(back)), twice)[order])


def _to_the_ends(graph: Graph, stops: _Stops, firsts: Ids, lasts: Ids) -> _Connectors:
    """Join the tail of its arc to each of some stops, and each of some others to the head."""
    arcs = stops.arcs[np.append(firsts, lasts)]
    return _Connectors(
        tails=np.append(graph.edges[stops.arcs[firsts], 0], graph.n + stops.points[lasts]),
        heads=np.append(graph.n + stops.points[firsts], graph.edges[stops.arcs[lasts], 1]),
        owners=arcs,
        starts=np.append(np.zeros(len(firsts)), stops.fractions[lasts]),
        stops=np.append(stops.fractions[firsts], np.ones(len(lasts))),
    )


def _between(graph: Graph, stops: _Stops, earlier: Ids, later: Ids) -> _Connectors:
    """Join some stops to later ones on their arcs."""
    return _Connectors(
        tails=graph.n + stops.points[earlier],
        heads=graph.n + stops.points[later],
        owners=stops.arcs[earlier],
        starts=stops.fractions[earlier],
        stops=stops.fractions[later],
    )


def _chains(graph: Graph, stops: _Stops) -> _Connectors:
    """Join each stop to the next. That takes one connector for each, and one more for each arc."""
    (firsts,) = np.diff(stops.arcs, prepend=-1).nonzero()
    (lasts,) = np.diff(stops.arcs, append=-1).nonzero()
    (inner,) = (np.diff(stops.arcs) == 0).nonzero()
    return _to_the_ends(graph, stops, firsts, lasts).followed_by(
        _between(graph, stops, inner, inner + 1)
    )


def _stars(graph: Graph, stops: _Stops, points: PointsOnLinks) -> _Connectors:
    """Join each stop to both ends of its arc, and each source to each target on that arc."""
    is_source, is_target = points.is_source[stops.points], points.is_target[stops.points]
    has_both = np.isin(stops.arcs, stops.arcs[is_source]) & np.isin(
        stops.arcs, stops.arcs[is_target]
    )
    (shared,) = has_both.nonzero()
    pairs = [np.zeros((0, 2), np.int64)]
    for of_arc in np.split(shared, np.flatnonzero(np.diff(stops.arcs[shared])) + 1):
        sources, targets = np.meshgrid(of_arc[is_source[of_arc]], of_arc[is_target[of_arc]])
        pairs.append(np.column_stack([sources.ravel(), targets.ravel()]))
    earlier, later = np.unique(np.sort(np.vstack(pairs)), axis=0).T
    every = np.arange(len(stops.arcs))
    return _to_the_ends(graph, stops, every, every).followed_by(
        _between(graph, stops, earlier[earlier < later], later[earlier < later])
    )


def _with_ways_back(graph: Graph, connectors: _Connectors) -> _Connectors:
    """In a directed graph, add the reverse of those on a two-way loop, or of no length."""
    if not graph.directed:
        return connectors
    is_on_loop = inside(graph).link_table.ways_back[connectors.owners] == connectors.owners
    is_at_one_spot = connectors.starts == connectors.stops
    return connectors.followed_by(connectors.turned(is_on_loop | is_at_one_spot))


def _with_labels(graph: Graph, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the graph's labels, and then the names. One that is taken gets a number."""
    labels = dict.fromkeys(graph.nodes)
    for name in names:
        while name in labels:
            name = f"{name}#{len(labels)}"
        labels[name] = None
    return list(labels)


def _with_edges(graph: Graph, edges: NDArray[Any], weights: NDArray[Any]) -> dict[str, Any]:
    """Return the constructor's arguments, with further edges that have no name and no partner."""
    state = graph.__getstate__()
    partners = np.full(graph.m, -1) if state["partners"] is None else state["partners"]
    return state | {
        "edges": np.vstack([graph.edges, edges]),
        "weights": np.append(graph.weights, weights),
        "keys": state["keys"] and [*state["keys"], *range(len(edges))],
        "names": state["names"] and [*state["names"], *[None] * len(edges)],
        "partners": np.append(partners, np.full(len(edges), -1)),
    }


def _extended(graph: Graph, state: dict[str, Any], lines: Lines | None, owners: Ids) -> Graph:
    """Make the graph of a `state` that has more edges, with their lines and their owners."""
    ground = inside(graph).ground._replace(
        lines=lines and lines_of(graph).followed_by(lines), turned=None, two_way_loops=None
    )
    extended = Graph(**state, ground=ground)
    earlier = inside(graph).links.owners
    earlier = np.arange(graph.m) if earlier is None else earlier
    inside(extended).links.owners = np.append(earlier, owners)
    inside(extended).links.first_point = inside(graph).links.first_point
    return extended


def attached(graph: Graph, points: PointsOnLinks, as_terminals: bool) -> Graph:
    """Return the graph with the points.

    They form a chain along each link. But an analysis of all failure sets must keep through
    traffic off the connectors, which it never fails. For that, they can be made `as_terminals`.
    """
    on_earth = is_on_earth(graph)
    stops = _stops(graph, points)
    connectors = _stars(graph, stops, points) if as_terminals else _chains(graph, stops)
    tails, heads, owners, starts, ends = _with_ways_back(graph, connectors)
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    lengths = portions(graph.weights[owners], low, high)
    state = _with_edges(graph, np.column_stack([tails, heads]), lengths)
    places, _ = lines_of(graph).locate(points.edges, points.fractions, on_earth)
    state["nodes"] = _with_labels(graph, points.names)
    state["positions"] = np.vstack([np.asarray(graph.positions), places])
    if as_terminals:
        state["terminals"] = np.append(graph.terminals, graph.n + np.arange(len(places)))
    lines = lines_of(graph).stretches(owners, low, high, on_earth)
    return _extended(graph, state, lines.take(np.arange(len(owners)), starts > ends), owners)


def with_entrances(graph: Graph, nodes: Ids, names: Sequence[Hashable]) -> tuple[Graph, Ids, Ids]:
    """Let each of some targets fail alone, while the road past it stays open.

    Each becomes a new node, at the end of an edge of length 0 from its old one. Return the graph,
    the new nodes, and the element that closes each. Nothing runs through a terminal, so a target
    at one stays there, and that node itself fails.
    """
    is_moved = ~np.isin(nodes, graph.terminals)
    count = np.count_nonzero(is_moved)
    entrances = graph.m + np.arange(count)
    new_nodes = nodes.copy()
    new_nodes[is_moved] = graph.n + np.arange(count)
    state = _with_edges(graph, np.column_stack([nodes, new_nodes])[is_moved], np.zeros(count))
    state["nodes"] = _with_labels(graph, [names[row] for row in np.flatnonzero(is_moved).tolist()])
    lines = None
    if graph.positions is not None:
        places = graph.positions[nodes[is_moved]]
        state["positions"] = np.vstack([graph.positions, places])
        if inside(graph).ground.lines is not None:
            lines = Lines.straight(np.stack([places, places], axis=1))
    closers = graph.m + count + nodes
    closers[is_moved] = entrances
    return _extended(graph, state, lines, entrances), new_nodes, closers


def connectors_of(graph: Graph) -> Ids:
    owners = inside(graph).links.owners
    return np.zeros(0, np.int64) if owners is None else np.flatnonzero(owners != range(graph.m))


def with_connectors(graph: Graph, rows: Any) -> Any:
    """Take a sparse array with a column for each element. Give each connector its link's value."""
    from scipy import sparse

    owners, size = inside(graph).links.owners, graph.m + graph.n
    if owners is None:
        return rows
    cells = np.append(owners, np.arange(graph.m, size)), np.arange(size)
    spreading = sparse.csr_array((np.ones(size, rows.dtype), cells), (size, size))
    return (rows @ spreading).sorted_indices()


def reinforced(graph: Graph, f: int) -> Graph:
    """Return the graph with f more copies of each connector, so that f failures cut none."""
    copies = np.tile(connectors_of(graph), f)
    if not len(copies):
        return graph
    return Graph(**_with_edges(graph, graph.edges[copies], graph.weights[copies]))


def links_of_points(graph: Graph) -> Ids:
    """Return for each node the first arc of the link that it sits on, or -1.

    The points must have been attached as terminals.
    """
    links, connectors = inside(graph).links, connectors_of(graph)
    found = np.full(graph.n, -1)
    if links.owners is not None:
        points = graph.edges[connectors].max(axis=1)  # they come after all other nodes
        found[points] = links.first_arcs[links.owners[connectors]]
        if (found[points] != links.first_arcs[links.owners[connectors]]).any():
            raise InputError(
                "a point sits on two arcs that fail apart from each other: make them one link with "
                "--both-ways, or snap to nodes"
            )
    return found
