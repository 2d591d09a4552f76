"""All distances under each failure set, by repairing the trees of a block of sources at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from gpurpc.backends.base import Array, spans, to_host
from gpurpc.backends.structs import Loads, Matrix, Sets, Slacks, Sums, Trees
from gpurpc.graph import inside
from gpurpc.oracle.impact import SHARE_BYTES, add_shares, no_impact, room_for_shares
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.repair import list_slacks, repair_scratch, room_for_slacks, slack_bytes
from gpurpc.paths.search import Search


class Repairing:
    """The trees of the sources are kept if they make a single block, and are otherwise grown again
    for each batch, so memory never grows with n squared.
    """

    def __init__(self, search: Search, pairs: ReportedPairs) -> None:
        self._search = search
        self._backend = search.backend
        self._pairs = pairs
        self._graph = pairs.graph
        self.sources = pairs.sources
        self._targets = pairs.targets
        self._kept: Trees | None = None

    @cached_property
    def _on_host(self) -> "Repairing":
        return Repairing(self._search.on_host, self._pairs)

    def _for_sets(self, count: int) -> "Repairing":
        """Return this object or, for work that the backend leaves to the host, the host's."""
        work = count * len(self.sources), self._search.net.search_cost / 100
        return self if self._search.for_work(*work) is self._search else self._on_host

    def _tree_blocks(self) -> Iterator[tuple[slice, Trees]]:
        step = len(self.sources) if self._kept else self._search.trees_at_once()
        for part in spans(len(self.sources), step):
            trees = self._kept or self._search.trees(self.sources[part])
            if step >= len(self.sources) and not self._kept:
                self._backend.finish()
                self._kept = trees
            yield part, trees
            del trees

    def _blocks(self, sets: Array) -> Iterator[tuple[slice, Trees, Slacks]]:
        """Yield some sources with their trees, ready for repairs under these sets."""
        backend = self._backend
        net = self._search.net
        may_fail = backend.xp.zeros(net.m + net.n + 1, np.uint8)  # the last is for the padding
        may_fail[sets] = 1
        step = min(len(self.sources), self._search.trees_at_once(slack_bytes(net)))
        slacks = room_for_slacks(backend.xp, net, step)
        for block, all_trees in self._tree_blocks():
            for part in spans(block.stop - block.start, step):
                trees = Trees(*(array[part] for array in all_trees))
                sources = slice(block.start + part.start, block.start + part.stop)
                yield sources, trees, list_slacks(backend, net, trees, may_fail, slacks)

    def matrix(self, sets: Array, out: Array) -> None:
        """Fill `out[set, source, target]`, which is on the backend or on the host."""
        if isinstance(out, np.ndarray) and (other := self._for_sets(len(sets))) is not self:
            return other.matrix(to_host(sets), out)
        backend = self._backend
        net = self._search.net
        columns = len(self._targets)
        in_place = isinstance(out, backend.xp.ndarray)
        scale = inside(self._graph).units.scale
        column_of = np.full(net.n, -1, np.int32)
        column_of[self._targets] = np.arange(columns)
        sets = backend.put(sets)
        for part, trees, slacks in self._blocks(sets):
            unchanged = backend.put(trees.distances[:, backend.put(self._targets)] / scale)
            layout = columns, backend.put(column_of), unchanged, scale
            per_set = 0 if in_place else unchanged.nbytes
            for some in spans(len(sets), backend.batch_bytes() // (per_set + 1)):
                shape = some.stop - some.start, len(unchanged), columns
                target = out[some] if in_place else backend.xp.empty(shape, np.float64)
                matrix = Matrix(target, target.shape[1], part.start if in_place else 0, *layout)
                args = (
                    net,
                    trees,
                    slacks,
                    Sets.of(sets[some]),
                    shape[0],
                    repair_scratch(net),
                    matrix,
                )
                cost = 2 * columns + net.search_cost / 100
                backend.run("scenario_matrix", shape[0] * shape[1], *args, cost=cost)
                if not in_place:
                    out[some, part] = to_host(target)

    def _loads(self, sources: slice, trees: Trees) -> Loads:
        backend = self._backend
        empty = backend.xp.empty
        count, n = trees.distances.shape
        loads = Loads(
            int(self._pairs.has_whole_volumes),
            inside(self._graph).units.tolerance,
            empty((count, n), np.float64),
            empty((count, n + 1), np.float64),
            empty(count, np.float64),
        )
        volumes = backend.put(self._pairs.volumes(self.sources[sources]))
        backend.run("sum_volumes", count, self._search.net, trees, volumes, loads, cost=3 * n)
        return loads

    def impact(self, sets: Array, report: Callable[[float], None]) -> Sums:
        """Return per set (cut off, longer, added, worst stretch) in units, and the worst pair.

        `report` is told the share of the work that is done.
        """
        if (other := self._for_sets(len(sets))) is not self:
            return other.impact(sets, report)
        backend = self._backend
        net = self._search.net
        sets = self._backend.put(sets)
        sums = no_impact(backend, len(sets))
        for part, trees, slacks in self._blocks(sets):
            rows = len(trees.planes)
            loads = self._loads(part, trees)
            step = max(1, min(len(sets), backend.batch_bytes() // (SHARE_BYTES * rows)))
            room = room_for_shares(backend, step, rows)
            for some in spans(len(sets), step):
                shares = room._replace(sets=some.stop - some.start)
                args = net, trees, slacks, Sets.of(sets[some]), loads, repair_scratch(net), shares
                cost = 100 + sets.shape[1] * net.search_cost / 5000
                backend.run("scenario_impact", shares.sets * rows, *args, cost=cost)
                add_shares(backend, shares, rows, sums, some)
                report((part.start + rows * some.stop / len(sets)) / len(self.sources))
        return sums
