"""A graph in the flat arrays that kernels read."""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.graph import Graph


class Adjacency(NamedTuple):
    """Arcs in compressed rows, in the order of the kernels' parameters.

    The arcs leaving v are `offsets[v]` up to `offsets[v + 1]`, and those entering it start at
    `offsets[back + v]`. `back` is 0 in an undirected graph, whose two lists are the same. Arc a
    leads to the node `arcs[2a]` along the edge `arcs[2a + 1]`. Self-loops have no arc.
    """

    n: int
    m: int
    back: int
    offsets: Any  # int32
    arcs: Any  # int32
    lengths: Any  # float64 per arc, in the graph's units
    ends: Any  # int32 (m, 2)

    @classmethod
    def of(cls, graph: Graph) -> "Adjacency":
        ids = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1])
        tails, heads = graph.edges[ids].T
        back = graph.n if graph.directed else 0
        owners = np.concatenate([tails, back + heads])
        order = np.argsort(owners, kind="stable")
        arcs = np.column_stack([np.concatenate([heads, tails]), np.tile(ids, 2)])[order]
        offsets = np.zeros(back + graph.n + 1, np.int32)
        offsets[1:] = np.bincount(owners, minlength=back + graph.n).cumsum()
        lengths = graph._units.lengths[arcs[:, 1]]
        ends = graph.edges.astype(np.int32)
        return cls(graph.n, graph.m, back, offsets, arcs.astype(np.int32).ravel(), lengths, ends)

    def on(self, backend: Any) -> "Adjacency":
        """Return the same arcs in the backend's own arrays."""
        return Adjacency(self.n, self.m, self.back, *map(backend.put, self[3:]))

    @property
    def search_cost(self) -> float:
        """Roughly the nanoseconds of one full search, for sizing chunks."""
        return 60.0 * self.n + 10.0 * self.m
