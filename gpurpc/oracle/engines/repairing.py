"""All distances under each failure set, by repairing the trees of a block of sources at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from gpurpc.backends.base import Array, copy_out, spans
from gpurpc.backends.structs import Matrix, Sets, Slacks, Sums, TargetVolumes, Trees
from gpurpc.graph import inside
from gpurpc.oracle.impact import SHARE_BYTES, add_shares, no_impact, room_for_shares
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.repair import list_slacks, repair_scratch, room_for_slacks, slack_bytes
from gpurpc.paths.search import Search

_VOLUME_BYTES = 32  # for each node of a tree, while its volumes are made


class Repairing:
    """The trees of the sources are kept if they make a single block, and are otherwise grown again
    for each batch, so memory never grows with n squared.
    """

    def __init__(self, search: Search, pairs: ReportedPairs) -> None:
        self._search = search
        self.backend = search.backend
        self._pairs = pairs
        self._graph = pairs.graph
        self.sources = pairs.sources
        self._targets = pairs.targets
        self._kept: Trees | None = None

    def _room(self) -> int:
        return self._search.budget.share(1 / 8, self.backend.batch_bytes())

    def _tree_blocks(self) -> Iterator[tuple[slice, Trees]]:
        step = len(self.sources) if self._kept else self._search.trees_at_once()
        for part in spans(len(self.sources), step):
            trees = self._kept or self._search.trees(self.sources[part])
            if step >= len(self.sources) and not self._kept:
                self.backend.finish()
                self._kept = trees
                self._search.budget.hold(
                    (Repairing, id(self._search)), sum(x.nbytes for x in trees)
                )
            yield part, trees
            del trees

    def _blocks(self, sets: Array) -> Iterator[tuple[slice, Trees, Slacks]]:
        """Yield some sources with their trees, ready for repairs under these sets."""
        backend = self.backend
        csr = self._search.csr
        may_fail = backend.xp.zeros(csr.m + csr.n + 1, np.uint8)  # the last is for the padding
        may_fail[sets] = 1
        step = min(
            len(self.sources), self._search.trees_at_once(slack_bytes(csr) + _VOLUME_BYTES * csr.n)
        )
        slacks = room_for_slacks(backend.xp, csr, step)
        for block, all_trees in self._tree_blocks():
            for part in spans(block.stop - block.start, step):
                trees = Trees(*(array[part] for array in all_trees))
                sources = slice(block.start + part.start, block.start + part.stop)
                yield sources, trees, list_slacks(backend, csr, trees, may_fail, slacks)

    def matrix(self, sets: Array, out: Array) -> None:
        """Fill `out[set, source, target]`, which is on the backend or on the host."""
        backend = self.backend
        csr = self._search.csr
        columns = len(self._targets)
        in_place = isinstance(out, backend.xp.ndarray)
        scale = inside(self._graph).units.scale
        work = repair_scratch(csr)
        column_of = np.full(csr.n, -1, np.int32)
        column_of[self._targets] = np.arange(columns)
        sets = backend.put(sets)
        for part, trees, slacks in self._blocks(sets):
            unchanged = backend.put(trees.distances[:, backend.put(self._targets)] / scale)
            uploaded_columns = backend.put(column_of)
            per_set = 0 if in_place else unchanged.nbytes
            for some in spans(len(sets), self._room() // (per_set + 1)):
                shape = some.stop - some.start, len(unchanged), columns
                target = out[some] if in_place else backend.xp.empty(shape, np.float64)
                matrix = Matrix(
                    values=target,
                    rows=target.shape[1],
                    first_row=part.start if in_place else 0,
                    columns=columns,
                    column_of=uploaded_columns,
                    unchanged=unchanged,
                    scale=scale,
                )
                cost = 2 * columns + self._cost(sets)
                self._search.run(
                    "scenario_matrix",
                    shape[0] * shape[1],
                    trees,
                    slacks,
                    Sets.of(sets[some]),
                    shape[0],
                    work,
                    matrix,
                    work=work,
                    cost=cost,
                )
                if not in_place:
                    copy_out(target, out[some, part])

    def _cost(self, sets: Array) -> float:
        """Guess the nanoseconds of one repair. A CPU kernel that meets far more returns early."""
        csr = self._search.csr
        return 100 + csr.search_cost * min(sets.shape[1] / 5000, 1)

    def _volumes(self, sources: slice, trees: Trees) -> TargetVolumes:
        backend = self.backend
        empty = backend.xp.empty
        count, n = trees.distances.shape
        counted = TargetVolumes(
            int(self._pairs.has_whole_volumes),
            inside(self._graph).units.tolerance,
            empty((count, n), np.float64),
            empty((count, n + 1), np.float64),
            empty(count, np.float64),
        )
        volumes = backend.put(self._pairs.volumes(self.sources[sources]))
        backend.run("sum_volumes", count, self._search.csr, trees, volumes, counted, cost=3 * n)
        return counted

    def impact(self, sets: Array, report: Callable[[float], None]) -> Sums:
        """Return per set (cut off, longer, added, worst stretch) in units, and the worst pair.

        `report` is told the share of the work that is done.
        """
        backend = self.backend
        work = repair_scratch(self._search.csr)
        sets = backend.put(sets)
        sums = no_impact(backend, len(sets))
        for part, trees, slacks in self._blocks(sets):
            rows = len(trees.planes)
            volumes = self._volumes(part, trees)
            step = max(1, min(len(sets), self._room() // (SHARE_BYTES * rows)))
            room = room_for_shares(backend, step, rows)
            for some in spans(len(sets), step):
                shares = room._replace(sets=some.stop - some.start)
                items = shares.sets * rows
                self._search.run(
                    "scenario_impact",
                    items,
                    trees,
                    slacks,
                    Sets.of(sets[some]),
                    volumes,
                    work,
                    shares,
                    work=work,
                    cost=self._cost(sets),
                )
                add_shares(backend, shares, rows, sums, some)
                report((part.start + rows * some.stop / len(sets)) / len(self.sources))
        return sums
