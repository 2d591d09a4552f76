"""Running failure sets through a hierarchy, a few groups of lanes at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpurpc import costs
from gpurpc.backends.base import Array, Backend, Scratch, placed, scratch_bytes, spans, to_host
from gpurpc.backends.budget import Budget
from gpurpc.backends.structs import (
    STARTS_AT_ONCE,
    Found,
    Groups,
    Hierarchy,
    Metrics,
    Queries,
    Sets,
    Sweep,
)
from gpurpc.paths.elimination.hierarchy import Outline

Ids = NDArray[np.int64]

_CACHED_BYTES = 8 << 20  # of lengths and distances for each CPU thread
_MOST_GROUPS_A_THREAD = 16


class Elimination:
    """A hierarchy on a backend, with as many lanes at work as its budget allows.

    Distances are in the graph's units.
    """

    def __init__(self, backend: Backend, outline: Outline, tree: Hierarchy, budget: Budget) -> None:
        self.backend = backend
        self._outline = outline
        self._given = tree
        self._budget = budget
        self._fill = outline.fill
        self._m = len(tree.spares) - len(outline.as_source)
        self._dtype = tree.own.dtype
        self._words = (tree.n >> 6) + 1
        self._lengths = (len(tree.own) + 1) * backend.lanes  # with a row to spare for alignment
        self._tree = placed(backend, tree)
        self._ranks = backend.put(outline.as_source), backend.put(outline.as_target)
        # Where in the tree each element lies, and then 0 for the index -1.
        has_slot = np.diff(tree.first_slots) > 0
        places = np.zeros(len(has_slot) + 1, np.int32)
        arcs = tree.slots[tree.first_slots[:-1][has_slot]] % max(len(tree.tails), 1)
        places[:-1][has_slot] = tree.tails[arcs]
        self._places = backend.put(places)
        backend.finish()

    @property
    def _memory(self) -> int:
        return self._budget.share(3 / 8, 2**62)

    def fill(self, queries: Queries, out: Array) -> None:
        """Answer the queries that have NaN in `out`."""
        backend = self.backend
        xp = self.backend.xp
        waiting = xp.flatnonzero(xp.isnan(out))
        # Queries whose failures lie close together in the tree share their dirty nodes.
        order = xp.argsort(self._places.take(queries.sets.ids[:, 0].take(waiting)))
        groups = Groups(queries.sets, waiting.take(order), len(waiting))
        ends = xp.empty((len(out), 3), np.int32)
        ends[:, 0] = self._ranks[0].take(queries.sources)
        ends[:, 1] = self._ranks[1].take(queries.targets)
        ends[:, 2] = (queries.sources + (self._m + 1)) * (queries.sources == queries.targets) - 1
        scratch = (
            Scratch(self._dtype, self._lengths),
            Scratch(self._dtype, (2 * self._given.n + 1) * backend.lanes),
            Scratch(np.uint64, 3 * self._words),
        )
        each = scratch_bytes(scratch)
        backend.run(
            "meet_lanes",
            -(-groups.size // backend.lanes),
            self._tree,
            groups,
            ends,
            *scratch,
            out,
            cost=1e9 * costs.meeting_seconds(self._fill, queries.sets.width),
            most_workers=max(1, self._memory // each),
        )

    def sources_at_once(self, targets: int) -> int:
        """Return how many sources make a block, whose distances one group can hold."""
        room = min(self.backend.block_bytes(), self._memory // 4)
        return max(1, room // (self.backend.lanes * self._dtype.itemsize * max(targets, 1)))

    def _groups_at_once(self, pairs: int) -> int:
        backend = self.backend
        each = (self._lengths + pairs * backend.lanes) * self._dtype.itemsize
        wanted = backend.workers() * max(1, min(_CACHED_BYTES // each, _MOST_GROUPS_A_THREAD))
        room = (
            min(self._memory, backend.free_memory() // 4)
            if backend.has_own_memory
            else self._memory
        )
        return max(1, min(wanted, room // each))

    def sweep(self, sources: Ids, targets: Ids, is_turned: bool) -> Sweep:
        """Plan the way from the sources to the targets, or back. Rows go by source either way."""
        outline = self._outline
        tree = self._given
        sides = (
            (sources, outline.as_source, 0, len(targets)),
            (targets, outline.as_target, tree.back, 1),
        )
        (starts, start_ranks, outward, start_stride), (ends, end_ranks, inward, end_stride) = (
            sides[::-1] if is_turned else sides
        )
        end_of_node = np.full(len(start_ranks), -1, np.int32)
        end_of_node[ends] = np.arange(len(ends))
        end_of_rank = np.full(tree.n, -1, np.int32)
        end_of_rank[end_ranks[ends]] = np.arange(len(ends))
        ends_before = np.concatenate([[0], (end_of_rank >= 0).cumsum()])
        visits = np.flatnonzero(ends_before[1:] > ends_before[tree.lowest])[::-1].astype(np.int32)
        plan = Sweep(
            len(starts),
            start_ranks[starts],
            (self._m + starts).astype(np.int32),
            end_of_node[starts],
            outward,
            inward,
            len(visits),
            visits,
            end_of_rank[visits],
            start_stride,
            end_stride,
        )
        return placed(self.backend, plan)

    def distances(self, sets: Array, sweep: Sweep, pairs: int) -> Iterator[tuple[slice, Found]]:
        """Yield the distances of a sweep's pairs under some sets. Each overwrites the last."""
        backend = self.backend
        xp = self.backend.xp
        lanes = self.backend.lanes
        at_once = min(self._groups_at_once(pairs), -(-len(sets) // lanes))
        metrics = Metrics(
            xp.empty(at_once * self._lengths, self._dtype),
            xp.empty(at_once * self._words, np.uint64),
        )
        values = xp.empty(pairs * at_once * lanes, self._dtype)
        members = xp.arange(len(sets), dtype=np.int64)
        labels = Scratch(self._dtype, (2 * STARTS_AT_ONCE * self._given.height + 1) * lanes)
        blocks = -(-sweep.size // STARTS_AT_ONCE)
        customizing = 1e9 * costs.customizing_seconds(self._fill, sets.shape[1])
        sweeping = 1e9 * costs.sweeping_seconds(self._fill, STARTS_AT_ONCE, pairs // sweep.size)
        for part in spans(len(sets), at_once * lanes):
            groups = Groups(Sets.of(sets), members[part], part.stop - part.start)
            count = -(-groups.size // lanes)
            stride = count * lanes
            found = Found(
                values[: pairs * stride], pairs, groups.size, stride, self._given.infinity
            )
            backend.run("customize_lanes", count, self._tree, groups, metrics, cost=customizing)
            given = self._tree, groups, metrics, sweep, labels, found
            backend.run("sweep_lanes", count * blocks, *given, cost=sweeping)
            yield part, found

    def base_distances(self, sweep: Sweep, pairs: int) -> NDArray[np.float64]:
        """Return the distances without failures, on the host."""
        nothing = self.backend.xp.full((1, 1), -1, np.int32)
        ((_, found),) = self.distances(nothing, sweep, pairs)
        base = to_host(found.values[:: found.stride].copy()).astype(np.float64)
        return np.where(base < found.infinity, base, np.inf)
