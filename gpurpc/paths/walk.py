"""The walk over all replacement paths, as a stream of batches on a backend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, scratch_bytes, to_host
from gpurpc.backends.placement import has_room
from gpurpc.backends.structs import (
    BRANCHES_AND_GUARDS,
    BY_LEVEL,
    COUNTERS,
    FRAME,
    HOPS,
    LONGEST,
    PAIRS_AND_STEPS,
    PLANES,
    PORTIONS_TAKEN,
    UNFINISHED,
    Core,
    Csr,
    Quota,
    Rules,
    Walks,
    Wanted,
)
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.repair import repair_scratch, room_for_slacks, slack_bytes
from gpurpc.paths.wanted import AllBetween, Ids, PairSet

_LEAST_SOURCES_PER_TASK = 24
_PAIRS_PER_TASK = 12_000  # of nodes; fewer make the work on the host show
_NODES_PER_LAUNCH = 500_000  # for each walker; about 20 ms of a CPU core
_FIRST_ROOM = 1 << 13  # pairs in a batch; it grows while batches fill up
_CACHE_LINE = 8  # values between the counts that different walkers write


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
    """What to walk. It is on the host, and can be sent to a worker.

    `by_node` is as in `Slacks`. Inexact weights need it wherever the last bit of a distance counts.
    """

    csr: Csr
    faults: Faults
    rules: Rules
    pairs: PairSet
    by_node: bool = False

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
        csr = csr_of(graph)
        by_degree = np.argsort(np.diff(csr.offsets[: csr.n + 1]), kind="stable")
        ranks = np.argsort(by_degree)
        sources, targets = ends or (by_degree, by_degree)
        if not graph.directed and len(targets) < len(sources):
            sources, targets = targets, sources
        sources = sources[np.argsort(ranks[sources])]
        # The path of no edges gives every failure set a subgraph. Without nodes, one will do.
        selves = sources[np.isin(sources, targets)][: 1 if faults.kind == "edges" else None]
        pairs = AllBetween(csr.n, sources, targets, None if graph.directed else ranks, selves)
        rules = rules_for(faults, f, csr.n if L is None else min(L, csr.n))
        # Rounded sums can break the ties of a path and of its extension differently.
        is_exact = inside(graph).units.exact
        rules = rules._replace(with_paths=1, skip_contained=int(is_exact))
        # Of two paths that tie but for rounding, only one may be within L edges.
        return cls(csr, faults, rules, pairs, by_node=not is_exact and L is not None)

    @property
    def f(self) -> int:
        return self.rules.f

    def tasks(self, workers: int = 1, processes: int = 1) -> list[Ids]:
        """Split the sources into groups of similar work, each a cross-section of the graph."""
        sources = self.pairs.sources
        size = max(_LEAST_SOURCES_PER_TASK, workers // 4, _PAIRS_PER_TASK // max(self.csr.n, 1))
        count = max(-(-len(sources) // size), min(len(sources), 4 * processes * (processes > 1)))
        return [sources[index::count] for index in range(count)]

    @property
    def walker_bytes(self) -> int:
        """The state of one walker, and what it may add to a full batch."""
        state = sum(size * np.dtype(dtype).itemsize for size, dtype in self._layout().values())
        repairs = self.f * slack_bytes(self.csr) + scratch_bytes(repair_scratch(self.csr))
        return state + repairs + self._pair_bytes * self.csr.n

    def _layout(self) -> dict[str, tuple[int, Any]]:
        """Return the size and type of each array of `Walks`, for one walker."""
        n = self.csr.n
        levels = self.f + 1
        per_node = "target_depth", "entry", "step", "guarded", "places", "listed", "spare"
        return {
            "frames": ((levels + 1) * FRAME, np.int64),
            "down": (self.csr.m + n, np.uint8),
            **dict.fromkeys(("distance", "keys"), (n, np.float64)),
            "label": (n, np.int64),
            **dict.fromkeys(per_node, (n, np.int32)),
            "guards": (2 * n, np.int32),
            **dict.fromkeys(("changed", "old_step", "targets"), (levels * n, np.int32)),
            "old_distance": (levels * n, np.float64),
            "old_label": (levels * n, np.int64),
            "forks": (2 * levels * n, np.int32),
            "planes": (self.f * PLANES * n, np.int32),
        }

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
        memory = min(memory, 2 * backend.batch_bytes() + 2 * self.walker_bytes * backend.workers())
        while memory > self.walker_bytes and not has_room(backend, 2 * memory):
            memory //= 2
        walkers = max(1, min(backend.workers(), memory // 2 // self.walker_bytes))
        sources = len(wanted.sources)
        # A part repeats the source's first search, so it should have many first failures.
        parts = max(1, min(-(-4 * (walkers - 1) // sources), self.csr.n // 8))
        walkers = min(walkers, sources * parts)
        return self._run(backend, placed(backend, wanted), memory, walkers, parts)

    def _arguments(self, backend: Backend, wanted: Wanted, walkers: int) -> tuple[Any, ...]:
        """Return what `walk_on` takes before its quota, for walkers that have not started."""
        xp = backend.xp
        state = {
            name: xp.zeros(walkers * size, kind) for name, (size, kind) in self._layout().items()
        }
        slacks = room_for_slacks(xp, self.csr, walkers * self.f, self.by_node)
        csr = placed(backend, self.csr)
        return csr, self.rules, wanted, Walks(**state), slacks, repair_scratch(csr)

    def _run(
        self, backend: Backend, wanted: Wanted, memory: int, walkers: int, parts: int
    ) -> Iterator[Batch]:
        """Launch the walkers again and again, and yield what each launch has listed.

        The arrays of a batch are used again for the next, unless they have proved too small.
        """
        arguments = self._arguments(backend, wanted, walkers)
        portions = len(wanted.sources) * parts
        levels = slice(BY_LEVEL, BY_LEVEL + self.f + 1)
        tally_width = levels.stop + _CACHE_LINE
        first_tally = COUNTERS + _CACHE_LINE  # one array holds both, so one read fetches them
        counts = backend.xp.zeros(first_tally + walkers * tally_width, np.int64)
        most = min(memory // 2, backend.batch_bytes()) // self._pair_bytes + 1
        room = min(most, _FIRST_ROOM)
        out = self._core(backend.xp, room + walkers * self.csr.n)
        while True:
            tallies = counts[first_tally:]
            quota = Quota(portions, parts, _NODES_PER_LAUNCH, room, counts, tallies, tally_width)
            backend.run("walk_on", walkers, *arguments, quota, out, cost=1e7)
            found = to_host(counts).copy()
            counts[PORTIONS_TAKEN + 1 :] = 0
            core = self._filled(out, int(found[PAIRS_AND_STEPS]), int(found[BRANCHES_AND_GUARDS]))
            tally = found[first_tally:].reshape(walkers, tally_width)
            totals = tally.sum(axis=0)
            longest = int(tally[:, LONGEST].max())
            yield Batch(core, wanted.keys, totals[levels], int(totals[HOPS]), longest)
            if found[PORTIONS_TAKEN] >= portions and not found[UNFINISHED]:
                return
            if room < most and max(len(core.entries), len(core.steps), len(core.guards)) >= room:
                del core, out
                room = min(most, 8 * room)
                out = self._core(backend.xp, room + walkers * self.csr.n)

    def _core(self, xp: Any, size: int) -> Core:
        paths = size * self.rules.with_paths
        distances = size * self.rules.with_distances
        guards = size * self.rules.with_guards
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
