"""Other ways to get distances under failed links, each used as fast as its interface allows.

Each of `PEERS` is a function of an undirected graph without parallel edges. It prepares what it
can, and returns a function of lists of sources, targets and failure sets. Lengths are in the
graph's integer units.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import gpurpc
from bench.harness import Bench, check
from gpurpc.graph import inside

Answer = Callable[[list[int], list[int], list[list[int]]], list[float]]


def arcs_of(graph: gpurpc.Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return tails, heads and lengths. An undirected edge e is the arcs e and m + e."""
    ends = graph.edges if graph.directed else np.vstack([graph.edges, graph.edges[:, ::-1]])
    return *ends.T, np.resize(inside(graph).units.lengths, len(ends)).astype(np.int64)


class SciPy:
    """A failed edge gets an infinite length in place, so the matrix is never built again."""

    def __init__(self, graph: gpurpc.Graph, is_reversed: bool = False) -> None:
        tails, heads, lengths = arcs_of(graph)
        tails, heads = (heads, tails) if is_reversed else (tails, heads)
        arcs = np.argsort(tails, kind="stable")
        starts = tails[arcs].searchsorted(np.arange(graph.n + 1))
        rows = lengths[arcs].astype(float), heads[arcs].astype(np.int32), starts.astype(np.int32)
        self._matrix = scipy.sparse.csr_array(rows, (graph.n,) * 2)  # it keeps parallel arcs
        self._slots = np.argsort(arcs).reshape(-1, graph.m).T

    def distances(self, failed: list[int] | np.ndarray, source: Any = None, **how: bool) -> Any:
        slots = self._slots[failed]
        data = self._matrix.data
        kept = data[slots]
        data[slots] = np.inf
        found = csgraph.dijkstra(self._matrix, indices=source, **how)
        data[slots] = kept
        return found

    def nearest(self, failed: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's distance from the nearest of some nodes, and that node."""
        return self.distances(failed, starts, min_only=True, return_predecessors=True)[::2]


def all_pairs_seconds(bench: Bench, graph: gpurpc.Graph, sets: np.ndarray) -> float:
    """Return SciPy's time for all pairs, per failure set."""
    peer = SciPy(graph)
    return bench.seconds(lambda: [peer.distances(one) for one in sets], repeats=3) / len(sets)


def check_impact(graph: gpurpc.Graph, sets: np.ndarray, found: Any) -> None:
    """Compare the impact of some sets on all pairs of an undirected graph with SciPy's."""
    peer = SciPy(graph)
    before = peer.distances([])
    for failed, cut_off, added in zip(sets, found.cut_off, found.added, strict=True):
        after = peer.distances(failed)
        left = np.isfinite(after)
        check(2 * cut_off == np.isfinite(before).sum() - left.sum(), "the pairs cut off")
        expected = (after[left] - before[left]).sum() / inside(graph).units.scale
        check(math.isclose(2 * added, expected, rel_tol=1e-12), "the distance added")


def with_scipy(graph: gpurpc.Graph) -> Answer:
    search = SciPy(graph).distances
    return lambda *queries: [search(failed, s)[t] for s, t, failed in zip(*queries, strict=True)]


def with_netgraph(graph: gpurpc.Graph) -> Answer:
    import netgraph_core as ng

    tails, heads, lengths = arcs_of(graph)
    csr = ng.Graph(graph.n, tails, heads, np.ones_like(lengths), lengths, 1)
    arcs = np.argsort(csr.input_positions()).reshape(2, -1).T.tolist()

    def distance(source: int, target: int, failed: list[int]) -> float:
        allowed = csr.eligibility(excluded_edges=arcs[failed[0]] + arcs[failed[1]])
        options = ng.SpfOptions(ng.Direction.FORWARD, targets=target, eligibility=allowed)
        cost = ng.spf(csr, source, options).target_cost
        return math.inf if cost in (None, ng.UNREACHABLE) else cost

    return lambda *queries: list(map(distance, *queries))


def with_igraph(graph: gpurpc.Graph) -> Answer:
    import igraph

    csr = igraph.Graph(graph.n, graph.edges.tolist())
    lengths = inside(graph).units.lengths.tolist()

    def distance(source: int, target: int, failed: list[int]) -> float:
        a, b = failed
        kept = (lengths[a], lengths[b])
        lengths[a] = math.inf
        lengths[b] = math.inf
        found = csr.distances(source, target, lengths, algorithm="dijkstra")[0][0]
        lengths[a], lengths[b] = kept
        return found

    return lambda *queries: list(map(distance, *queries))


def with_networkx(graph: gpurpc.Graph) -> Answer:
    import networkx as nx

    rows = zip(graph.edges.tolist(), inside(graph).units.lengths.tolist(), strict=True)
    edges = [(u, v, {"weight": length}) for (u, v), length in rows]
    csr = nx.Graph(edges)

    def distance(source: int, target: int, failed: list[int]) -> float:
        csr.remove_edges_from(gone := [edges[edge] for edge in failed])
        try:
            return nx.bidirectional_dijkstra(csr, source, target)[0]
        except nx.NetworkXNoPath:
            return math.inf
        finally:
            csr.add_edges_from(gone)

    return lambda *queries: list(map(distance, *queries))


# Each with the number of queries that it is timed on.
PEERS = {
    "netgraph-core": (with_netgraph, 10_000),
    "SciPy": (with_scipy, 5_000),
    "igraph": (with_igraph, 5_000),
    "networkx": (with_networkx, 2_000),
}
