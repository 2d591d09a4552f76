"""Shortest paths under failures by search, in memory that grows with n + m alone."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.structs import PLANES, Net, Queries, RouteLists, Sets, Trees, Work
from gpurpc.costs import Reach
from gpurpc.paths.routes import Routes, packed

TREE_BYTES_PER_NODE = 16 + 4 * PLANES
_PROBES = 8  # pairs that show how far searches go
_EDGES_PER_ROUTE = 64  # a first guess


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

    def __init__(self, backend: Backend, net: Net, memory: int = 2**62) -> None:
        self.backend = backend
        self.host_net = net
        self._memory = memory
        self.net = placed(backend, net)
        backend.finish()

    @cached_property
    def on_host(self) -> "Search":
        return (
            Search(self.backend.host, self.host_net, self._memory)
            if self.backend.has_own_memory
            else self
        )

    def for_work(self, items: int, cost: float) -> "Search":
        """Return this search or, for work that the backend leaves to the host, the host's."""
        return self if self.backend.for_work(items, cost) is self.backend else self.on_host

    @cached_property
    def reach(self) -> Reach:
        """Count what some searches between evenly spread edges meet."""
        net = self.host_net
        if not net.m:
            return Reach(net.n, 0, 0, 1)
        spread = np.arange(1, _PROBES + 1)
        sources = net.ends[(spread * math.sqrt(2) % 1 * net.m).astype(np.int64), 0]
        targets = net.ends[(spread * math.sqrt(3) % 1 * net.m).astype(np.int64), 1]
        met = np.zeros(1, np.int64)
        routes = self.on_host.routes(sources, targets, np.full((_PROBES, 1), -1), met)
        reached = max(1, int(np.count_nonzero(np.diff(routes.indptr))))
        return Reach(net.n, net.m, max(len(routes.edges) / reached, 1), int(met[0]) / _PROBES)

    def trees_at_once(self, more_each: int = 0) -> int:
        """Return how many trees make a block, if each comes with so many more bytes."""
        each = TREE_BYTES_PER_NODE * self.net.n + 4 * self.net.m + more_each + 1
        return max(1, min(self.backend.block_bytes(), self._memory // 4) // each)

    def trees(self, sources: NDArray[np.int64]) -> Trees:
        if (other := self.for_work(len(sources), self.net.search_cost)) is not self:
            return placed(self.backend, other.trees(sources))
        backend = self.backend
        empty = backend.xp.empty
        shape = len(sources), self.net.n
        planes = empty((len(sources), PLANES, self.net.n), np.int32)
        trees = Trees(empty(shape, np.float64), empty(shape, np.int64), planes)
        args = self.net, backend.put(sources.astype(np.int32)), scratch_for(self.net), trees
        backend.run("grow_trees", len(sources), *args, cost=self.net.search_cost)
        return trees

    def fill(
        self, queries: Queries, by_source: NDArray[np.int64], failures: float, out: Array
    ) -> None:
        """Answer the queries that have NaN in `out`, which `by_source` counts.

        A source gets a tree where that pays. It settles at once those whose path no failure meets.
        """
        backend = self.backend
        xp = self.backend.xp
        n = self.net.n
        if (other := self.for_work(int(by_source.sum()), self.net.search_cost / 4)) is not self:
            found = to_host(out)
            other.fill(placed(other.backend, queries), by_source, failures, found)
            out[:] = backend.put(found)
            return
        least = self.reach.queries_worth_a_tree(failures) if by_source.max() > 2 else math.inf
        busy = np.flatnonzero(by_source >= least)
        for part in spans(len(busy), self.trees_at_once()):
            tree_of = np.full(n, -1, np.int32)
            tree_of[busy[part]] = np.arange(part.stop - part.start)
            trees = backend.put(tree_of), self.trees(busy[part])
            work = scratch_for(self.net)._replace(ints=Scratch(np.int32, 4 * n))
            most_met = max(16, int(self.reach.met / 2))  # past that, searching from both ends wins
            args = self.net, *trees, queries, most_met, work, out, xp.zeros(1, np.int64)
            backend.run("tree_distances", len(out), *args, cost=self.net.search_cost / 100)
        none = xp.empty(0, np.int64)
        self._search_pairs(queries, out, RouteLists(0, none, none, none, xp.empty(0, np.int32)))

    def _search_pairs(
        self, queries: Queries, out: Array, lists: RouteLists, met: Array = None
    ) -> None:
        met = self.backend.xp.zeros(1, np.int64) if met is None else met
        args = self.net, queries, scratch_for(self.net, 2), out, lists, met
        self.backend.run("search_pairs", len(out), *args, cost=self.net.search_cost / 4)

    def routes(self, sources: Array, targets: Array, sets: Array, met: Array = None) -> Routes:
        """Return one shortest path per query, on the host. Sets end in any -1.

        Each is found by a search of its own, so no other query in the batch changes it.
        """
        if (other := self.for_work(len(sources), self.net.search_cost / 4)) is not self:
            return other.routes(sources, targets, sets)
        backend = self.backend
        xp = self.backend.xp
        count = len(sources)
        sources, targets, sets = (
            backend.put(part.astype(np.int32)) for part in (sources, targets, sets)
        )
        out = xp.full(count, np.nan, np.float64)
        starts, sizes = np.zeros((2, count), np.int64)
        edges = [np.zeros(0, np.int32)]
        waiting = count
        each = _EDGES_PER_ROUTE
        while waiting:
            room = self.net.n + min(waiting * each, backend.batch_bytes())
            used = xp.zeros(1, np.int64)
            places = xp.zeros((2, count), np.int64)
            lists = RouteLists(room, used, places[0], places[1], xp.empty(room, np.int32))
            self._search_pairs(Queries(sources, targets, Sets.of(sets)), out, lists, met)
            own_starts = to_host(lists.starts)
            own_sizes = to_host(lists.sizes)
            is_new = own_sizes > 0
            starts[is_new] = own_starts[is_new] + sum(map(len, edges))
            sizes += own_sizes
            edges.append(to_host(lists.edges[: int((own_starts + own_sizes).max())]))
            waiting = int(xp.isnan(out).sum())
            each = 2 * int(sizes.sum()) // max(count - waiting, 1) + 1
        return packed(to_host(out), starts, sizes, np.concatenate(edges))
