"""Random queries whose failures lie where they matter: on the shortest path and on its detours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import placed
from gpurpc.backends.structs import Queries, Sets
from gpurpc.graph.failures import Faults
from gpurpc.paths.routes import Routes, assembled
from gpurpc.paths.search import Search
from gpurpc.paths.wanted import Ids


class Probes(NamedTuple):
    """Queries on the host, each with its distance in the graph's units."""

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    sets: NDArray[np.int32]  # in ascending order, padded with -1
    distances: NDArray[np.float64]


def probes_between(
    search: Search, faults: Faults, f: int, ends: tuple[Ids, Ids], generator: np.random.Generator
) -> Probes:
    """For each pair, f times: find a shortest path, and fail one of its elements, all as likely.

    The ends of a pair do not fail. A path with nothing that can fail gets no further failure.
    """
    sources, targets = (nodes.astype(np.int32) for nodes in ends)
    sets = np.full((len(sources), f), -1, np.int32)

    def shortest() -> Routes:
        queries = placed(search.backend, Queries(sources, targets, Sets.of(sets)))
        return assembled(len(sources), search.routes(queries))

    edge_ends = search.backend.host.put(search.csr.ends)
    for slot in range(f):
        sets[:, slot] = _one_on_each(shortest(), edge_ends, faults, generator)
        sets = np.sort(sets.view(np.uint32)).view(np.int32)
    return Probes(sources, targets, sets, shortest().distances)


def _one_on_each(
    routes: Routes, edge_ends: NDArray[np.int32], faults: Faults, generator: np.random.Generator
) -> NDArray[np.int64]:
    """Return a random edge or inner node of each route, or -1 where it has none that can fail."""
    hops = np.diff(routes.indptr)
    edges = hops * (faults.kind != "nodes")
    choices = edges + np.maximum(hops - 1, 0) * (faults.kind != "edges")
    places = (generator.random(len(hops)) * choices).astype(np.int64)
    chosen = np.full(len(hops), -1)
    is_edge = places < edges
    chosen[is_edge] = routes.edges[(routes.indptr[:-1] + places)[is_edge]]
    is_node = ~is_edge & (places < choices)
    steps = (routes.indptr[:-1] + places - edges)[is_node]
    before, after = edge_ends[routes.edges[steps]], edge_ends[routes.edges[steps + 1]]
    is_shared = (before[:, :1] == after).any(axis=1)
    chosen[is_node] = len(edge_ends) + np.where(is_shared, before[:, 0], before[:, 1])
    return chosen
