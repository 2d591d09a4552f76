"""Points that sit on a link, between its ends.

Each becomes a terminal node, with *connectors* along the link to its ends, and to the other points
on it. The link itself stays, for all who pass through. So links keep their ids and names, and no
path from or to a point needs the point's own link, only connectors. Those fail with their link.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.geometry.earth import Points, along
from gpurpc.geometry.lines import Lines
from gpurpc.graph.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.graph.weights import portions


class LinkPlaces(NamedTuple):
    """Point i lies `fractions[i]` of the way along `edges[i]`. For the edge -1, it is at a node."""

    edges: NDArray[np.int64]
    fractions: NDArray[np.float64]


def _ways_back(graph: Graph) -> NDArray[np.int64]:
    """Return for each arc the one that runs the other way along the same road, or -1."""
    known = inside(graph).links.partners
    known = np.full(graph.m, -1) if known is None else known
    guessed = inside(graph.with_two_way_links()).links.partners
    if guessed is None:
        return known
    lengths = lines_of(graph).lengths(is_on_earth(graph))
    return np.where((known >= 0) | np.isclose(lengths, lengths[guessed], 1e-6), guessed, -1)


def _stretches(graph: Graph, edges: NDArray[Any], starts: Any, stops: Any) -> Lines:
    """Return the lines of some edges between two fractions of their length."""
    on_earth = is_on_earth(graph)
    lines = lines_of(graph).take(edges)
    steps, owners = lines.steps(on_earth), lines.owners
    reached = steps.cumsum() - steps
    firsts, lasts = lines.starts[:-1], lines.starts[1:] - 1

    def point_at(fractions: Any) -> tuple[Points, NDArray[Any]]:
        wanted = reached[firsts] + fractions * (reached[lasts] - reached[firsts])
        heads = np.clip(reached.searchsorted(wanted) - 1, firsts, lasts - 1)
        shares = np.clip((wanted - reached[heads]) / np.where(steps[heads], steps[heads], 1), 0, 1)
        return along(lines.points[heads], lines.points[heads + 1], shares, on_earth), heads

    (first, low), (last, high) = point_at(starts), point_at(stops)
    points = lines.points.copy()
    points[low], points[high + 1] = first, last
    every = np.arange(len(points))
    is_kept = (every >= low[owners]) & (every <= high[owners] + 1)
    return Lines(points[is_kept], np.append(0, (high + 2 - low).cumsum()))


def _shortcuts(
    arcs: NDArray[Any], fractions: NDArray[Any], roles: NDArray[np.bool_], directed: bool
) -> NDArray[np.int64]:
    """Return the pairs of points on one arc, in its order, of which one may go to the other."""
    pairs = [np.zeros((0, 2), np.int64)]
    order = np.lexsort([fractions, arcs])
    is_wanted = np.isin(arcs, arcs[roles[0]]) & np.isin(arcs, arcs[roles[1]])
    order = order[is_wanted[order]]
    for own in np.split(order, np.flatnonzero(np.diff(arcs[order])) + 1):
        sources, targets = np.flatnonzero(roles[0, own]), np.flatnonzero(roles[1, own])
        found = np.stack(np.meshgrid(sources, targets), axis=-1).reshape(-1, 2)
        found = found if directed else np.unique(np.sort(found), axis=0)
        pairs.append(own[found[found[:, 0] < found[:, 1]]])
    return np.vstack(pairs)


def attached(
    graph: Graph, spots: LinkPlaces, names: list[str], roles: NDArray[np.bool_]
) -> tuple[Graph, NDArray[np.int64]]:
    """Return a graph with the points, and the node of each. `roles` marks sources and targets."""
    back = _ways_back(graph)
    is_turned = (back[spots.edges] >= 0) & (back[spots.edges] < spots.edges)
    arcs = np.where(is_turned, back[spots.edges], spots.edges)
    fractions = np.where(is_turned, 1 - spots.fractions, spots.fractions).round(9)
    _, firsts, codes = np.unique(arcs + 1j * fractions, True, True)
    roles = np.array([np.bincount(codes, own) > 0 for own in roles])
    arcs, fractions, nodes = arcs[firsts], fractions[firsts], graph.n + np.arange(len(firsts))
    places = _stretches(graph, arcs, 0, fractions).ends()[:, 1]
    twice = back[arcs] >= 0
    nodes, roles = np.append(nodes, nodes[twice]), np.hstack([roles, roles[:, twice]])
    arcs, fractions = np.append(arcs, back[arcs][twice]), np.append(fractions, 1 - fractions[twice])
    one, other = _shortcuts(arcs, fractions, roles, graph.directed).T
    tails, heads = graph.edges[arcs].T
    ends = np.concatenate([tails, nodes, nodes[one]]), np.concatenate([nodes, heads, nodes[other]])
    owners = np.concatenate([arcs, arcs, arcs[one]])
    starts = np.concatenate([0 * fractions, fractions, fractions[one]])
    stops = np.concatenate([fractions, 0 * fractions + 1, fractions[other]])
    labels: dict[Hashable, None] = dict.fromkeys(graph.nodes)
    for name in (names[first] for first in firsts.tolist()):
        labels[f"{name}#{len(labels)}" if name in labels else name] = None
    state = _with_edges(
        graph, np.column_stack(ends), portions(graph.weights[owners], starts, stops)
    )
    state |= {
        "nodes": list(labels),
        "positions": np.vstack([np.asarray(graph.positions), places]),
        "terminals": np.append(graph.terminals, nodes),
    }
    lines = lines_of(graph).followed_by(_stretches(graph, owners, starts, stops))
    found = Graph(**state, ground=inside(graph).ground._replace(lines=lines, turned=None))
    inside(found).links.owners = np.append(np.arange(graph.m), owners)
    return found, graph.n + codes


def _with_edges(graph: Graph, edges: NDArray[Any], weights: NDArray[Any]) -> dict[str, Any]:
    """Return the constructor's arguments, with further edges that are links of their own."""
    state = graph.__getstate__()
    partners = np.full(graph.m, -1) if state["partners"] is None else state["partners"]
    return state | {
        "edges": np.vstack([graph.edges, edges]),
        "weights": np.append(graph.weights, weights),
        "keys": state["keys"] and [*state["keys"], *range(len(edges))],
        "names": state["names"] and [*state["names"], *[None] * len(edges)],
        "partners": np.append(partners, np.full(len(edges), -1)),
    }


def connectors_of(graph: Graph) -> NDArray[np.int64]:
    owners = inside(graph).links.owners
    return np.zeros(0, np.int64) if owners is None else np.flatnonzero(owners != range(graph.m))


def with_connectors(graph: Graph, mask: Any) -> Any:
    """Add to each row of a sparse mask of elements the connectors of its links."""
    from scipy import sparse

    owners, size = inside(graph).links.owners, graph.m + graph.n
    if owners is None:
        return mask
    cells = np.append(owners, np.arange(graph.m, size)), np.arange(size)
    return (mask @ sparse.csr_array((np.ones(size, np.bool_), cells))).sorted_indices()


def reinforced(graph: Graph, f: int) -> Graph:
    """Return the graph with f more copies of each connector, so that f failures cut none."""
    copies = np.tile(connectors_of(graph), f)
    if not len(copies):
        return graph
    return Graph(**_with_edges(graph, graph.edges[copies], graph.weights[copies]))


def own_links(graph: Graph) -> NDArray[np.int64]:
    """Return for each node the first arc of the link that it sits on, or -1."""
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
