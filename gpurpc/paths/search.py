"""Shortest paths under failures by search, in memory that grows with n + m alone."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, scratch_bytes, spans, to_host
from gpurpc.backends.budget import Budget
from gpurpc.backends.structs import PLANES, Csr, Queries, RouteLists, SearchScratch, Trees
from gpurpc.paths.routes import SomeRoutes

TREE_BYTES_PER_NODE = 16 + 4 * PLANES
_EDGES_PER_ROUTE = 64  # a first guess
_BYTES_PER_EDGE = 32  # of a route, while it is put in its place


def scratch_for(csr: Csr, sides: int = 1) -> SearchScratch:
    """Return the scratch for a search from one side or two."""
    return SearchScratch(
        Scratch(np.uint8, csr.m + csr.n, zeroed=True),
        Scratch(np.int32, sides * csr.n, zeroed=True),
        Scratch(np.float64, 2 * sides * csr.n),
        Scratch(np.int32, 3 * sides * csr.n),
    )


class Search:
    """A graph on a backend. Distances are in the graph's units.

    In an array `out`, NaN marks the queries that are still to be answered.
    """

    def __init__(self, backend: Backend, csr: Csr, budget: Budget | None = None) -> None:
        self.backend = backend
        self.budget = budget or Budget()
        self.csr = placed(backend, csr)
        backend.finish()

    def run(
        self, kernel: str, count: int, *args: object, work: tuple[Scratch, ...], cost: float
    ) -> None:
        """Run a kernel on the graph, with no more copies of its scratch, `work`, than fit."""
        most = max(1, self.budget.share(1 / 4, 2**62) // max(scratch_bytes(work), 1))
        self.backend.run(kernel, count, self.csr, *args, cost=cost, most_workers=most)

    def trees_at_once(self, more_each: int = 0) -> int:
        """Return how many trees make a block, if each comes with so many more bytes."""
        each = TREE_BYTES_PER_NODE * self.csr.n + more_each + 1
        return max(1, self.budget.share(1 / 8, self.backend.block_bytes()) // each)

    def trees(self, sources: NDArray[np.int64]) -> Trees:
        """Return the shortest-path tree of each source, without failures, on the backend."""
        empty = self.backend.xp.empty
        shape = len(sources), self.csr.n
        planes = empty((len(sources), PLANES, self.csr.n), np.int32)
        trees = Trees(empty(shape, np.float64), empty(shape, np.int64), planes)
        work = scratch_for(self.csr)
        self.run(
            "grow_trees",
            len(sources),
            self.backend.put(sources.astype(np.int32)),
            work,
            trees,
            work=work,
            cost=self.csr.search_cost,
        )
        return trees

    def by_trees(
        self, queries: Queries, sources: NDArray[np.int64], most_met: int, out: Array
    ) -> Array:
        """Answer the queries from some sources by their trees, unless that meets too many nodes.

        Return the nodes that were met, as an array of one.
        """
        n = self.csr.n
        met = self.backend.xp.zeros(1, np.int64)
        work = scratch_for(self.csr)._replace(ints=Scratch(np.int32, 4 * n))
        cost = min(self.csr.search_cost / 100, 100 * most_met)
        for part in spans(len(sources), self.trees_at_once()):
            tree_of = np.full(n, -1, np.int32)
            tree_of[sources[part]] = np.arange(part.stop - part.start)
            self.run(
                "tree_distances",
                len(out),
                self.backend.put(tree_of),
                self.trees(sources[part]),
                queries,
                most_met,
                work,
                out,
                met,
                work=work,
                cost=cost,
            )
        return met

    def from_both_ends(
        self, queries: Queries, out: Array, lists: RouteLists | None = None
    ) -> Array:
        """Answer each query by a search of its own. Return the nodes met, as an array of one."""
        xp = self.backend.xp
        none = xp.empty(0, np.int64)
        lists = lists or RouteLists(0, none, none, none, xp.empty(0, np.int32))
        met = xp.zeros(1, np.int64)
        work = scratch_for(self.csr, 2)
        self.run(
            "search_pairs",
            len(out),
            queries,
            work,
            out,
            lists,
            met,
            work=work,
            cost=self.csr.search_cost / 4,
        )
        return met

    def routes(self, queries: Queries) -> Iterator[SomeRoutes]:
        """Yield one shortest path for each query, on the host, as many at once as have room.

        Each is found by a search of its own, so no other query in the batch changes it.
        """
        xp = self.backend.xp
        count = len(queries.sources)
        most = self.budget.share(1 / 4, self.backend.batch_bytes()) // _BYTES_PER_EDGE
        out = xp.full(count, np.nan, np.float64)
        is_waiting = np.ones(count, np.bool_)
        each = _EDGES_PER_ROUTE
        while waiting := int(is_waiting.sum()):
            room = self.csr.n + min(waiting * each, most)
            places = xp.zeros((2, count), np.int64)
            edges = xp.empty(room, np.int32)
            self.from_both_ends(
                queries, out, RouteLists(room, xp.zeros(1, np.int64), places[0], places[1], edges)
            )
            distances = to_host(out)
            rows = np.flatnonzero(is_waiting & ~np.isnan(distances))
            starts, sizes = to_host(places)[:, rows]
            used = to_host(edges[: int((starts + sizes).max())]).copy()
            yield SomeRoutes(rows, distances[rows], starts, sizes, used)
            is_waiting[rows] = False
            each = 2 * int(sizes.mean()) + 1
