"""Where to draw each node."""

import numpy as np
from numpy.typing import NDArray

from gpurpc import Graph

_SPRINGS_UP_TO = 400  # nodes
_PIVOTS = 30


def node_positions(graph: Graph) -> tuple[NDArray[np.float64], float]:
    """Return a place for each node, and the length of a step in y over one in x."""
    given = np.full((graph.n, 2), np.nan) if graph.positions is None else graph.positions
    known = np.isfinite(given).all(axis=1, keepdims=True)
    if known.sum() < graph.n / 2:
        return _from_structure(graph), 1.0
    places = np.where(known, given, np.nan)
    centre = np.nanmean(places, axis=0)
    tails, heads = np.vstack([graph.edges, graph.edges[:, ::-1]]).T
    for _ in range(50):  # a node without coordinates goes between its neighbours
        missing = np.isnan(places[:, 0])
        arcs = missing[heads] & ~missing[tails]
        if not arcs.any():
            break
        sums = np.zeros_like(places)
        counts = np.bincount(heads[arcs], minlength=graph.n)
        np.add.at(sums, heads[arcs], places[tails[arcs]])
        places[counts > 0] = sums[counts > 0] / counts[counts > 0, None]
    places[np.isnan(places[:, 0])] = centre
    degrees = (np.abs(places) <= (180, 85)).all()
    return places, 1 / np.cos(np.radians(centre[1])) if degrees else 1.0


def _from_structure(graph: Graph) -> NDArray[np.float64]:
    """Project the hops to some far-apart nodes on a plane, and relax a small graph by springs."""
    import networkx as nx
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(graph.m), graph.edges.T), (graph.n, graph.n))
    hops = []
    nearest = np.full(graph.n, np.inf)
    for _ in range(_PIVOTS):
        row = csgraph.dijkstra(links, False, int(nearest.argmax()), unweighted=True)
        hops.append(np.where(np.isfinite(row), row, row[np.isfinite(row)].max() + 2))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.array(hops).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    places = squares @ np.linalg.eigh(squares.T @ squares)[1][:, :-3:-1]
    places /= np.abs(places).max() or 1
    places += np.random.default_rng(0).normal(0, 0.008, places.shape)
    if graph.n > _SPRINGS_UP_TO:
        return places
    simple = nx.empty_graph(graph.n)
    simple.add_edges_from(graph.edges.tolist())
    largest, *others = sorted(nx.connected_components(simple), key=len, reverse=True)
    simple.add_edges_from((min(largest), min(part)) for part in others)  # or they would drift off
    relaxed = nx.spring_layout(simple, pos=dict(enumerate(places)), seed=0)
    return np.array([relaxed[node] for node in range(graph.n)])
