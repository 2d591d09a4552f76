"""Shortest paths under failures by search, in memory that grows with n + m alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.adjacency import Adjacency
from gpurpc.backends.base import Array, Backend, Scratch, spans, to_host

TREE_BYTES_PER_NODE = 28
_QUERIES_WORTH_A_TREE = 8


class Trees(NamedTuple):
    """Shortest-path trees without failures; backends/cpu/repair.py describes the planes."""

    distances: Array  # (sources, n)
    planes: Array  # (sources, 5, n)


class Search:
    """A graph on a backend. Distances are in the graph's units."""

    def __init__(self, backend: Backend, net: Adjacency) -> None:
        self.backend = backend
        self.net = net.on(backend)

    def scratch(self, sides: int = 1) -> tuple[Scratch, Scratch, Scratch]:
        """Return the arguments `down`, `reals` and `ints` for a search from one side or two."""
        n, m = self.net.n, self.net.m
        reals, ints = Scratch(np.float64, 2 * sides * n), Scratch(np.int32, 4 * sides * n)
        return Scratch(np.uint8, m + n), reals, ints

    def trees_at_once(self) -> int:
        """Return how many trees make a block. One thread repairs them all in well under 1 s."""
        room = 32 << 20 if self.backend.name == "cpu" else self.backend.batch_bytes()
        return max(1, room // (TREE_BYTES_PER_NODE * self.net.n + 4 * self.net.m + 1))

    def trees(self, sources: NDArray[np.int64]) -> Trees:
        backend, n = self.backend, self.net.n
        shape = len(sources), 5, n
        trees = Trees(backend.xp.empty(shape[::2], np.float64), backend.xp.empty(shape, np.int32))
        args = *self.net, backend.put(sources.astype(np.int32)), *self.scratch(), *trees
        backend.run("grow_trees", len(sources), *args, cost=self.net.search_cost)
        return trees

    def fill(self, sources: Array, targets: Array, sets: Array, out: Array) -> None:
        """Answer the queries that have NaN in `out`.

        A source with many queries gets a tree, which settles those whose path no failure meets.
        """
        backend, xp, n = self.backend, self.backend.xp, self.net.n
        waiting = sources[xp.isnan(out)]
        if not len(waiting):
            return
        queries = sources, targets, sets, sets.shape[1]
        busy = np.zeros(0, np.int64)
        if len(waiting) >= _QUERIES_WORTH_A_TREE:
            busy = np.flatnonzero(to_host(xp.bincount(waiting)) >= _QUERIES_WORTH_A_TREE)
        for part in spans(len(busy), self.trees_at_once()):
            tree_of = np.full(n, -1, np.int32)
            tree_of[busy[part]] = np.arange(part.stop - part.start)
            trees = backend.put(tree_of), *self.trees(busy[part])
            args = *self.net, *trees, *queries, max(16, n // 8), *self.scratch(), out
            backend.run("tree_distances", len(out), *args, cost=self.net.search_cost / 100)
        rest = *self.net, *queries, *self.scratch(2), out, 0, xp.empty(0, np.int32)
        backend.run("search_pairs", len(out), *rest, cost=self.net.search_cost / 4)

    def paths(
        self, sources: NDArray[np.int64], targets: NDArray[np.int64], sets: NDArray[np.int32]
    ) -> list[list[int] | None]:
        """Return the edges of one shortest path per query, or None. Sets end in any -1."""
        backend, count = self.backend, len(sources)
        out = backend.xp.full(count, np.nan, np.float64)
        edges = backend.xp.empty((count, self.net.n), np.int32)
        queries = [backend.put(array.astype(np.int32)) for array in (sources, targets, sets)]
        args = *self.net, *queries, sets.shape[1], *self.scratch(2), out, 1, edges
        backend.run("search_pairs", count, *args, cost=self.net.search_cost / 4)
        return [
            row[row >= 0].tolist() if distance < np.inf else None
            for distance, row in zip(to_host(out), to_host(edges), strict=True)
        ]


def nodes_along(source: int, edges: list[int], ends: NDArray[np.int64]) -> list[int]:
    """Return the nodes of the path that leaves `source` along these edges."""
    nodes = [source]
    for u, v in ends[edges].tolist():
        nodes.append(u + v - nodes[-1])
    return nodes
