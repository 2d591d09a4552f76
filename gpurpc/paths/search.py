"""Shortest paths under failures by search, in memory that grows with n + m alone."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.structs import Net, Queries, Sets, Trees, Work

TREE_BYTES_PER_NODE = 28
QUERIES_WORTH_A_TREE = 8


def scratch_for(net: Net, sides: int = 1) -> Work:
    """Return the scratch for a search from one side or two."""
    return Work(
        Scratch(np.uint8, net.m + net.n, zeroed=True),
        Scratch(np.int32, sides * net.n, zeroed=True),
        Scratch(np.float64, 2 * sides * net.n),
        Scratch(np.int32, 3 * sides * net.n),
    )


class Search:
    """A graph on a backend. Distances are in the graph's units."""

    def __init__(self, backend: Backend, net: Net) -> None:
        self.backend, self._given = backend, net
        self.net = placed(backend, net)
        backend.finish()

    @cached_property
    def on_host(self) -> "Search":
        return Search(self.backend.host, self._given) if self.backend.has_own_memory else self

    def for_work(self, items: int, cost: float) -> "Search":
        """Return this search or, for work that the backend leaves to the host, the host's."""
        return self if self.backend.for_work(items, cost) is self.backend else self.on_host

    def trees_at_once(self) -> int:
        """Return how many trees make a block. One thread repairs them all in well under 1 s."""
        each = TREE_BYTES_PER_NODE * self.net.n + 4 * self.net.m + 1
        return max(1, self.backend.block_bytes() // each)

    def trees(self, sources: NDArray[np.int64]) -> Trees:
        if (other := self.for_work(len(sources), self.net.search_cost)) is not self:
            return placed(self.backend, other.trees(sources))
        backend, n = self.backend, self.net.n
        shape = len(sources), 5, n
        trees = Trees(backend.xp.empty(shape[::2], np.float64), backend.xp.empty(shape, np.int32))
        args = self.net, backend.put(sources.astype(np.int32)), scratch_for(self.net), trees
        backend.run("grow_trees", len(sources), *args, cost=self.net.search_cost)
        return trees

    def fill(self, queries: Queries, out: Array) -> None:
        """Answer the queries that have NaN in `out`.

        A source with many queries gets a tree, which settles those whose path no failure meets.
        """
        backend, xp, n = self.backend, self.backend.xp, self.net.n
        waiting = queries.sources[xp.isnan(out)]
        if not len(waiting):
            return
        if (other := self.for_work(len(waiting), self.net.search_cost / 4)) is not self:
            found = to_host(out)
            other.fill(placed(other.backend, queries), found)
            out[:] = backend.put(found)
            return
        busy = np.zeros(0, np.int64)
        if len(waiting) >= QUERIES_WORTH_A_TREE:
            busy = np.flatnonzero(to_host(xp.bincount(waiting)) >= QUERIES_WORTH_A_TREE)
        for part in spans(len(busy), self.trees_at_once()):
            tree_of = np.full(n, -1, np.int32)
            tree_of[busy[part]] = np.arange(part.stop - part.start)
            trees = backend.put(tree_of), self.trees(busy[part])
            args = self.net, *trees, queries, max(16, n // 8), scratch_for(self.net), out
            backend.run("tree_distances", len(out), *args, cost=self.net.search_cost / 100)
        rest = self.net, queries, scratch_for(self.net, 2), out, 0, xp.empty(0, np.int32)
        backend.run("search_pairs", len(out), *rest, cost=self.net.search_cost / 4)

    def paths(
        self, sources: NDArray[np.int64], targets: NDArray[np.int64], sets: NDArray[np.int32]
    ) -> list[list[int] | None]:
        """Return the edges of one shortest path per query, or None. Sets end in any -1."""
        if (other := self.for_work(len(sources), self.net.search_cost / 4)) is not self:
            return other.paths(sources, targets, sets)
        backend, count = self.backend, len(sources)
        out = backend.xp.full(count, np.nan, np.float64)
        edges = backend.xp.empty((count, self.net.n), np.int32)
        given = [backend.put(array.astype(np.int32)) for array in (sources, targets, sets)]
        queries = Queries(given[0], given[1], Sets.of(given[2]))
        args = self.net, queries, scratch_for(self.net, 2), out, 1, edges
        backend.run("search_pairs", count, *args, cost=self.net.search_cost / 4)
        edges = to_host(edges)
        used = edges >= 0
        flat, stops = edges[used].tolist(), [0, *used.sum(axis=1).cumsum().tolist()]
        return [
            flat[stops[query] : stops[query + 1]] if distance < np.inf else None
            for query, distance in enumerate(to_host(out).tolist())
        ]


def nodes_along(source: int, edges: list[int], ends: NDArray[np.int64]) -> list[int]:
    """Return the nodes of the path that leaves `source` along these edges."""
    nodes = [source]
    for u, v in ends[edges].tolist():
        nodes.append(u + v - nodes[-1])
    return nodes
