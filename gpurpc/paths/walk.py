"""The walk over all replacement paths, as a stream of batches on a backend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, to_host
from gpurpc.backends.structs import Core, Net, Rules, Walks, Wanted
from gpurpc.failures import Faults
from gpurpc.graph import Graph, inside
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.wanted import AllBetween, Ids, PairSet

_LEAST_SOURCES_PER_TASK = 24
_PAIRS_PER_TASK = 12_000  # of nodes; fewer make the work on the host show
_ARCS_PER_LAUNCH = 2_000_000  # for each walker; about 20 ms of a CPU core, or 1 s of a warp
_FIRST_ROOM = 1 << 13  # pairs in a batch; it grows while batches fill up
_COUNTERS = 16  # values before the tallies


class Batch(NamedTuple):
    """Core pairs of the entries whose keys are `keys`, and their tallies."""

    core: Core
    keys: Array
    levels: NDArray[np.int64]  # the pairs by their number of failures, less those cut off
    hops: int  # the edges on all their paths
    longest: int  # the most edges on a path that was met, listed or not

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.core)

    def copy(self) -> "Batch":
        return self._replace(core=Core(*(array.copy() for array in self.core)))


@dataclass(frozen=True)
class Walk:
    """What to walk. It is on the host, and can be sent to a worker."""

    net: Net
    faults: Faults
    rules: Rules
    pairs: PairSet

    @classmethod
    def for_covering(
        cls,
        graph: Graph,
        faults: Faults,
        f: int,
        L: int | None,
        ends: tuple[Ids, Ids] | None = None,
    ) -> "Walk":
        """Return the walk over the paths of at most L edges, from `ends[0]` to `ends[1]`.

        An undirected pair belongs to the end with the lower degree, as a path from the fringe is
        the least likely to lie inside a longer one.
        """
        net = net_of(graph)
        by_degree = np.argsort(np.diff(net.offsets[: net.n + 1]), kind="stable")
        ranks, (sources, targets) = np.argsort(by_degree), ends or (by_degree, by_degree)
        if not graph.directed and len(targets) < len(sources):
            sources, targets = targets, sources
        sources = sources[np.argsort(ranks[sources])]
        # The path of no edges gives every failure set a subgraph. Without nodes, one will do.
        selves = sources[np.isin(sources, targets)][: 1 if faults.kind == "edges" else None]
        pairs = AllBetween(net.n, sources, targets, None if graph.directed else ranks, selves)
        rules = rules_for(faults, f, net.n if L is None else min(L, net.n))
        # Rounded sums can break the ties of a path and of its extension differently.
        rules = rules._replace(with_paths=1, skip_contained=int(inside(graph).units.exact))
        return cls(net, faults, rules, pairs)

    @property
    def f(self) -> int:
        return self.rules.f

    def tasks(self, teams: int = 1, processes: int = 1) -> list[Ids]:
        """Split the sources into groups of similar work, each a cross-section of the graph."""
        sources = self.pairs.sources
        size = max(_LEAST_SOURCES_PER_TASK, teams // 4, _PAIRS_PER_TASK // max(self.net.n, 1))
        count = max(-(-len(sources) // size), min(len(sources), 4 * processes * (processes > 1)))
        return [sources[index::count] for index in range(count)]

    @property
    def walker_bytes(self) -> int:
        """The state of one walker, and what it may add to a full batch."""
        return (112 + 36 * self.f + self._pair_bytes) * self.net.n + self.net.m + 200 * (self.f + 2)

    @property
    def _pair_bytes(self) -> int:
        rules = self.rules
        return (
            4
            + 4 * self.f
            + 16 * rules.with_paths
            + 24 * rules.with_distances
            + 28 * rules.with_guards
        )

    def batches(self, backend: Backend, wanted: Wanted, memory: int) -> Iterator[Batch]:
        """Yield the core pairs of some entries, in any order. Each batch overwrites the last.

        The walkers and a batch take `memory` bytes at most, if one walker fits in half of that.
        """
        xp, net, f, sources = backend.xp, placed(backend, self.net), self.f, len(wanted.sources)
        memory = min(memory, 2 * backend.batch_bytes() + 2 * self.walker_bytes * backend.teams())
        while memory > self.walker_bytes and not backend.can_keep(2 * memory):
            memory //= 2
        walkers = max(1, min(backend.teams(), memory // 2 // self.walker_bytes))
        # A part repeats the source's first search, so it should have many first failures.
        parts = max(1, min(-(-4 * (walkers - 1) // sources), net.n // 8))
        jobs, walkers = sources * parts, min(walkers, sources * parts)
        most = min(memory // 2, backend.batch_bytes()) // self._pair_bytes + 1
        wanted, walks = placed(backend, wanted), self._fresh_walks(xp, walkers)
        counters = xp.zeros(_COUNTERS + walkers * (f + 11), np.int64)
        room = min(most, _FIRST_ROOM)
        out = self._core(xp, room + walkers * net.n)
        while True:
            given = net, self.rules, wanted, jobs, parts, walks, _ARCS_PER_LAUNCH, room
            backend.run("walk_on", walkers, *given, counters, counters[_COUNTERS:], out, cost=1e7)
            found = to_host(counters).copy()
            counters[1:] = 0
            core, tally = (
                self._filled(out, *found[1:3].tolist()),
                found[_COUNTERS:].reshape(walkers, -1),
            )
            totals = tally.sum(axis=0)
            yield Batch(
                core, wanted.keys, totals[2 : f + 3], int(totals[1]), int(tally[:, 0].max())
            )
            if found[0] >= jobs and not found[3]:
                return
            if room < most and max(len(core.entries), len(core.steps), len(core.guards)) >= room:
                del core, out
                room = min(most, 8 * room)
                out = self._core(xp, room + walkers * net.n)

    def _fresh_walks(self, xp: Any, walkers: int) -> Walks:
        n, f = self.net.n, self.f
        sizes = 8 * (f + 2), self.net.m + n, (14 + 5 * f) * n, (f + 3) * n, (f + 2) * n
        dtypes = np.int64, np.uint8, np.int32, np.float64, np.int64
        return Walks(*map(xp.zeros, [walkers * size for size in sizes], dtypes))

    def _core(self, xp: Any, size: int) -> Core:
        paths, distances, guards = (size * flag for flag in self.rules[-3:])
        return Core(
            xp.empty(size, np.int32),
            xp.empty((size, self.f), np.int32),
            xp.empty(paths, np.int32),
            xp.empty((paths, 3), np.int32),
            xp.empty((distances, 3), np.float64),
            xp.empty(min(paths, guards), np.int32),
            xp.empty((guards, 4), np.int32),
            xp.empty(2 * guards, np.int32),
        )

    @staticmethod
    def _filled(out: Core, pairs_and_steps: int, branches_and_guards: int) -> Core:
        pairs, steps = divmod(pairs_and_steps, 1 << 32)
        sizes = pairs, pairs, pairs, steps, pairs, pairs, *divmod(branches_and_guards, 1 << 32)
        return Core(*(array[:size] for array, size in zip(out, sizes, strict=True)))


def rules_for(faults: Faults, f: int, max_hops: int) -> Rules:
    depth = max(1, min(f, faults.count))
    return Rules(depth, max_hops, int(faults.kind != "nodes"), int(faults.kind != "edges"))
