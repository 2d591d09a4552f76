"""Running failure sets through a hierarchy, a few groups of lanes at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import (
    Array,
    Backend,
    Scratch,
    flatnonzero,
    placed,
    scratch_bytes,
    spans,
    to_host,
    to_int,
)
from gpurpc.backends.budget import Budget
from gpurpc.backends.structs import (
    PREPARING_STEPS,
    STARTS_AT_ONCE,
    Found,
    Groups,
    Hierarchy,
    Metrics,
    Queries,
    Sets,
    Sweep,
)
from gpurpc.paths import costs
from gpurpc.paths.elimination.hierarchy import Outline

Ids = NDArray[np.int64]

_CACHED_BYTES = 8 << 20  # of lengths and distances for each CPU thread
_MOST_GROUPS_A_THREAD = 16
# On a device. `Backend.workers` counts 16 warps to a multiprocessor, which should get four blocks.
_WORKERS_PER_BLOCK = 4
_ITEMS_PER_GROUP = 32  # of a sweep, so that some fifty groups fill a large card
_ROWS_PER_TEAM = 2048  # with fewer, a step is shorter than its launch
_LEAST_ENDS = 16  # in a piece of a sweep, as each piece goes through the top of the tree again
_DEVICE_BYTES = 768 << 20  # of lengths for single queries; more would only wait for memory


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

    def _rows(self, groups: Groups) -> int:
        """Return the most rows of lengths that one of some groups needs. A CPU need not count.

        It allocates for all arcs, and touches only the rows that it uses.
        """
        if not self.backend.has_own_memory:
            return len(self._given.own)
        most = self.backend.xp.zeros(1, np.int64)
        self.backend.run(
            "count_dirty",
            -(-groups.size // groups.lanes),
            self._tree,
            groups,
            Scratch(np.uint64, self._words),
            most,
            cost=self._given.n,
        )
        return to_int(most[0])

    def fill(self, queries: Queries, out: Array) -> None:
        """Answer the queries that have NaN in `out`."""
        backend = self.backend
        xp = self.backend.xp
        waiting = flatnonzero(xp.isnan(out))
        # Queries whose failures lie close together in the tree share their dirty nodes.
        order = xp.argsort(self._places.take(queries.sets.ids[:, 0].take(waiting)))
        groups = Groups(queries.sets, waiting.take(order), len(waiting), backend.lanes)
        ends = xp.empty((len(out), 3), np.int32)
        ends[:, 0] = self._ranks[0].take(queries.sources)
        ends[:, 1] = self._ranks[1].take(queries.targets)
        ends[:, 2] = (queries.sources + (self._m + 1)) * (queries.sources == queries.targets) - 1
        n, height = self._given.n, self._given.height
        scratch = (
            Scratch(self._dtype, (self._rows(groups) + 1) * backend.lanes),
            Scratch(np.int32, 2 * n),
            Scratch(
                self._dtype, (2 * (height if backend.has_own_memory else n) + 1) * backend.lanes
            ),
            Scratch(np.uint64, 3 * self._words),
        )
        room = min(self._memory, _DEVICE_BYTES) if backend.has_own_memory else self._memory
        backend.run(
            "meet_lanes",
            -(-groups.size // backend.lanes),
            self._tree,
            groups,
            ends,
            *scratch,
            out,
            cost=1e9 * costs.meeting_seconds(self._fill, queries.sets.width),
            most_workers=max(1, room // scratch_bytes(scratch)),
        )

    def sources_at_once(self, targets: int) -> int:
        """Return how many sources make a block, whose distances one group can hold."""
        room = min(self.backend.block_bytes(), self._memory // 4)
        return max(1, room // (self.backend.lanes * self._dtype.itemsize * max(targets, 1)))

    def _groups_at_once(self, rows: int, pairs: int) -> int:
        backend = self.backend
        each = (rows + pairs) * backend.lanes * self._dtype.itemsize + 8 * self._given.n + 1
        if backend.has_own_memory:
            return max(
                1, min(backend.workers(), min(self._memory, backend.share_of_free(1 / 4)) // each)
            )
        wanted = backend.workers() * max(1, min(_CACHED_BYTES // each, _MOST_GROUPS_A_THREAD))
        return max(1, min(wanted, self._memory // each))

    def _visits(self, ranks: Ids, ends: Ids) -> tuple[Ids, NDArray[np.int32]]:
        """Return the nodes that have one of some ranks below them, and the end that each is."""
        tree = self._given
        end_of_rank = np.full(tree.n, -1, np.int32)
        end_of_rank[ranks] = ends
        ends_before = np.concatenate([[0], (end_of_rank >= 0).cumsum()])
        visits = np.flatnonzero(ends_before[1:] > ends_before[tree.lowest])[::-1]
        return visits, end_of_rank[visits]

    def sweep(self, sources: Ids, targets: Ids, is_turned: bool) -> Sweep:
        """Plan the way from the sources to the targets, or back. Rows go by source either way."""
        outline = self._outline
        sides = (
            (sources, outline.as_source, 0, len(targets)),
            (targets, outline.as_target, 1, 1),
        )
        (starts, start_ranks, outward, start_stride), (ends, end_ranks, inward, end_stride) = (
            sides[::-1] if is_turned else sides
        )
        end_of_node = np.full(len(start_ranks), -1, np.int32)
        end_of_node[ends] = np.arange(len(ends))
        pieces = (
            -(-_ITEMS_PER_GROUP * STARTS_AT_ONCE // len(starts))
            if self.backend.has_own_memory
            else 1
        )
        by_rank = np.array_split(
            end_ranks[ends].argsort(), max(1, min(pieces, len(ends) // _LEAST_ENDS))
        )
        visits, visit_ends = zip(
            *(self._visits(end_ranks[ends[ranked]], ranked) for ranked in by_rank), strict=True
        )
        plan = Sweep(
            len(starts),
            start_ranks[starts],
            (self._m + starts).astype(np.int32),
            end_of_node[starts],
            outward,
            inward,
            len(visits),
            np.cumsum([0, *map(len, visits)], dtype=np.int32),
            np.concatenate(visits).astype(np.int32),
            np.concatenate(visit_ends),
            start_stride,
            end_stride,
        )
        return placed(self.backend, plan)

    def distances(self, sets: Array, sweep: Sweep, pairs: int) -> Iterator[tuple[slice, Found]]:
        """Yield the distances of a sweep's pairs under some sets. Each overwrites the last."""
        backend = self.backend
        xp = self.backend.xp
        lanes = self.backend.lanes
        members = xp.arange(len(sets), dtype=np.int64)
        rows = self._rows(Groups(Sets.of(sets), members, len(sets), lanes))
        at_once = min(self._groups_at_once(rows, pairs), -(-len(sets) // lanes))
        metrics = Metrics(
            rows,
            xp.empty((at_once * rows + 1) * lanes, self._dtype),
            xp.empty(at_once * self._words, np.uint64),
            xp.empty((at_once, self._given.n, 2), np.int32),
        )
        values = xp.empty(pairs * at_once * lanes, self._dtype)
        labels = Scratch(self._dtype, (2 * STARTS_AT_ONCE * self._given.height + 1) * lanes)
        most = max(1, self._budget.share(1 / 8, 2**62) // scratch_bytes([labels]))
        items = -(-sweep.size // STARTS_AT_ONCE) * sweep.pieces
        sweeping = 1e9 * costs.sweeping_seconds(self._fill, STARTS_AT_ONCE, pairs // sweep.size)
        cost = sweeping / sweep.pieces
        for part in spans(len(sets), at_once * lanes):
            groups = Groups(Sets.of(sets), members[part], part.stop - part.start, lanes)
            count = -(-groups.size // lanes)
            stride = count * lanes
            found = Found(
                values[: pairs * stride], pairs, groups.size, stride, self._given.infinity
            )
            self._customize(groups, metrics)
            backend.run(
                "sweep_lanes",
                count * items,
                self._tree,
                groups,
                metrics,
                sweep,
                labels,
                found,
                cost=cost,
                most_workers=most,
            )
            yield part, found

    def _customize(self, groups: Groups, metrics: Metrics) -> None:
        """If groups are too few for a device, blocks share each, with a launch for each step."""
        backend = self.backend
        count = -(-groups.size // groups.lanes)
        teams = (
            -(-backend.workers() // (_WORKERS_PER_BLOCK * count)) if backend.has_own_memory else 1
        )
        teams = min(teams, 1 + metrics.rows // _ROWS_PER_TEAM)
        cost = 1e9 * costs.customizing_seconds(self._fill, groups.sets.width)
        steps = PREPARING_STEPS + self._given.height if teams > 1 else 1
        in_step = count * teams if teams > 1 else 0
        backend.run(
            "customize_lanes",
            steps * count * teams,
            self._tree,
            groups,
            teams,
            metrics,
            cost=cost,
            in_step=in_step,
        )

    def base_distances(self, sweep: Sweep, pairs: int) -> NDArray[np.float64]:
        """Return the distances without failures, on the host."""
        nothing = self.backend.xp.full((1, 1), -1, np.int32)
        ((_, found),) = self.distances(nothing, sweep, pairs)
        base = to_host(found.values[:: found.stride].copy()).astype(np.float64)
        return np.where(base < found.infinity, base, np.inf)
