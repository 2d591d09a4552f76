"""Other ways to get distances under failed links, each used as fast as its interface allows.

A peer is a function of an undirected graph without parallel edges. It prepares what it can, and
returns a function of lists of sources, targets and failure sets. Lengths are in the graph's
integer units.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import gpurpc
from bench.harness import Bench
from gpurpc.graph import inside

Answer = Callable[[list[int], list[int], list[list[int]]], list[float]]


def _arcs(graph: gpurpc.Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return tails, heads and lengths. Edge e is the arcs e and m + e."""
    tails, heads = np.vstack([graph.edges, graph.edges[:, ::-1]]).T
    return tails, heads, np.tile(inside(graph).units.lengths, 2).astype(np.int64)


class SciPy:
    """A failed edge gets an infinite length in place, so the matrix is never built again."""

    def __init__(self, graph: gpurpc.Graph) -> None:
        tails, heads, lengths = _arcs(graph)
        ends = tails.astype(np.int32), heads.astype(np.int32)
        self._matrix = scipy.sparse.csr_array(
            (np.arange(1.0, len(tails) + 1), ends), (graph.n,) * 2
        )
        arcs = self._matrix.data.astype(np.int64) - 1
        self._slots = np.argsort(arcs).reshape(2, -1).T
        self._matrix.data[:] = lengths[arcs]

    def distances(self, failed: list[int] | np.ndarray, source: int | None = None) -> np.ndarray:
        slots, data = self._slots[failed], self._matrix.data
        kept, data[slots] = data[slots], np.inf
        found = csgraph.dijkstra(self._matrix, indices=source)
        data[slots] = kept
        return found


def all_pairs_seconds(bench: Bench, graph: gpurpc.Graph, sets: np.ndarray) -> float:
    """Return SciPy's time for all pairs, per failure set."""
    peer = SciPy(graph)
    return bench.seconds(lambda: [peer.distances(one) for one in sets], repeats=3) / len(sets)


def with_scipy(graph: gpurpc.Graph) -> Answer:
    search = SciPy(graph).distances
    return lambda *queries: [search(failed, s)[t] for s, t, failed in zip(*queries, strict=True)]


def with_routingkit(graph: gpurpc.Graph) -> Answer:
    """One partial update both restores the last query's edges and fails this one's."""
    import networkx as nx
    import routingkit_cch as rk

    tails, heads, lengths = (array.tolist() for array in _arcs(graph))
    # Eliminating by least current degree gives fewer shortcuts than the package's own orders.
    rest, order = nx.Graph(graph.edges.tolist()), []
    while rest:
        order.append(min(rest, key=rest.degree))
        rest.add_edges_from(nx.complete_graph(rest[order[-1]]).edges)
        rest.remove_node(order[-1])
    hierarchy = rk.CCH(order, tails, heads, False)
    metric, update = rk.CCHMetric(hierarchy, lengths), rk.CCHMetricPartialUpdater(hierarchy).apply
    m, absent = graph.m, 2**31 - 1

    def answer(*queries: list) -> list[float]:
        found, changes = [], {}
        for source, target, (a, b) in zip(*queries, strict=True):
            changes[a] = changes[b] = changes[m + a] = changes[m + b] = absent
            update(metric, changes)
            distance = rk.CCHQuery(metric).run(source, target).distance
            found.append(math.inf if distance is None else distance)
            changes = {a: lengths[a], b: lengths[b], m + a: lengths[a], m + b: lengths[b]}
        update(metric, changes)
        return found

    return answer


def with_netgraph(graph: gpurpc.Graph) -> Answer:
    import netgraph_core as ng

    tails, heads, lengths = _arcs(graph)
    net = ng.Graph(graph.n, tails, heads, np.ones_like(lengths), lengths, 1)
    arcs = np.argsort(net.input_positions()).reshape(2, -1).T.tolist()

    def distance(source: int, target: int, failed: list[int]) -> float:
        allowed = net.eligibility(excluded_edges=arcs[failed[0]] + arcs[failed[1]])
        options = ng.SpfOptions(ng.Direction.FORWARD, targets=target, eligibility=allowed)
        cost = ng.spf(net, source, options).target_cost
        return math.inf if cost in (None, ng.UNREACHABLE) else cost

    return lambda *queries: list(map(distance, *queries))


def with_igraph(graph: gpurpc.Graph) -> Answer:
    import igraph

    net, lengths = igraph.Graph(graph.n, graph.edges.tolist()), inside(graph).units.lengths.tolist()

    def distance(source: int, target: int, failed: list[int]) -> float:
        a, b = failed
        kept, lengths[a], lengths[b] = (lengths[a], lengths[b]), math.inf, math.inf
        found = net.distances(source, target, lengths, algorithm="dijkstra")[0][0]
        lengths[a], lengths[b] = kept
        return found

    return lambda *queries: list(map(distance, *queries))


def with_networkx(graph: gpurpc.Graph) -> Answer:
    import networkx as nx

    rows = zip(graph.edges.tolist(), inside(graph).units.lengths.tolist(), strict=True)
    edges = [(u, v, {"weight": length}) for (u, v), length in rows]
    net = nx.Graph(edges)

    def distance(source: int, target: int, failed: list[int]) -> float:
        net.remove_edges_from(gone := [edges[edge] for edge in failed])
        try:
            return nx.bidirectional_dijkstra(net, source, target)[0]
        except nx.NetworkXNoPath:
            return math.inf
        finally:
            net.add_edges_from(gone)

    return lambda *queries: list(map(distance, *queries))


# Each with the number of queries that it is timed on.
PEERS = {
    "routingkit-cch": (with_routingkit, 50_000),
    "netgraph-core": (with_netgraph, 10_000),
    "SciPy": (with_scipy, 5_000),
    "igraph": (with_igraph, 5_000),
    "networkx": (with_networkx, 2_000),
}
