"""The core pairs of a graph, streamed in batches that are the same on every machine."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.adjacency import Adjacency
from gpurpc.backends.cpu.pool import parallel_map
from gpurpc.covering.pairs import Pairs
from gpurpc.failures import Faults

_SOURCES_PER_TASK = 24
_PAIRS_PER_STEP = 1 << 13
_WORK_PER_STEP = 2_000_000  # about 20 ms


class ReplacementPaths:
    """The replacement paths of at most `max_hops` edges, under at most f failures.

    An undirected pair belongs to the end with the lower rank. Ranks rise with the degree, as a
    path from the fringe is the least likely to lie inside a longer one.
    """

    def __init__(self, net: Adjacency, exact: bool, faults: Faults, f: int, L: int | None) -> None:
        self.net, self.exact, self.faults = net, exact, faults
        self.f = max(1, min(f, faults.count))
        self.max_hops = net.n if L is None else min(L, net.n)
        self.sources = np.argsort(np.diff(net.offsets[: net.n + 1]), kind="stable")

    @cached_property
    def ranks(self) -> NDArray[np.int32]:
        return np.argsort(self.sources).astype(np.int32)

    def tasks(self) -> list[NDArray[np.int64]]:
        """Split the sources into groups of similar work, each a cross-section of the graph."""
        count = -(-self.net.n // _SOURCES_PER_TASK)
        return [self.sources[index::count] for index in range(count)]

    def batches(self, sources: Sequence[int] | NDArray[np.int64]) -> Iterator[tuple[Pairs, int]]:
        """Yield core pairs of these sources, with the most edges on any path so far."""
        walkers = [_Walker(self, int(source)) for source in sources]
        longest = 0
        while walkers:
            batch = Pairs.join(parallel_map(_Walker.step, walkers), self.f)
            longest = max(longest, *(walker.longest for walker in walkers))
            yield batch, longest
            walkers = [walker for walker in walkers if not walker.finished]


class _Walker:
    def __init__(self, paths: ReplacementPaths, source: int) -> None:
        from gpurpc.backends.cpu.core_pairs import Rules, Walk

        net, kind, rank = paths.net, paths.faults.kind, paths.ranks[source]
        wanted = np.ones(net.n, np.bool_) if net.back else paths.ranks >= rank
        self._net, self._source = net, source
        self._walk = Walk.start(net.n, net.m, paths.f, wanted)
        self._rules = Rules(
            paths.f,
            paths.max_hops,
            edges_fail=kind != "nodes",
            nodes_fail=kind != "edges",
            # Rounded sums can break the ties of a path and of its extension differently.
            skip_contained=paths.exact,
            with_source=bool(kind != "edges" or rank == 0),
        )
        self.finished, self.longest = False, 0

    def step(self) -> Pairs:
        from gpurpc.backends.cpu.core_pairs import DEPTH, FINISHED, LONGEST, PAIRS, advance

        starts = np.empty(_PAIRS_PER_STEP + 1, np.int64)
        paths = np.empty(16 * _PAIRS_PER_STEP + 2 * self._net.n, np.int32)
        failed = np.empty((_PAIRS_PER_STEP, self._rules.f), np.int32)
        output = starts, paths, failed
        advance(self._net, self._rules, self._walk, self._source, _WORK_PER_STEP, *output)
        status = self._walk.status.tolist()
        self.finished, self.longest = status[DEPTH] == FINISHED, status[LONGEST]
        count = status[PAIRS]
        path_of = np.arange(count, dtype=np.int32)
        return Pairs(starts[: count + 1], paths[: starts[count]], path_of, failed[:count])
