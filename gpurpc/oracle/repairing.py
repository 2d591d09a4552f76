"""All distances under each failure set, by repairing the trees of a block of sources at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpurpc.backends.base import Array, spans, to_host
from gpurpc.backends.structs import Matrix, Sets, Sums, Trees
from gpurpc.graph import inside
from gpurpc.oracle.impact import SHARE_BYTES, add_shares, no_impact, room_for_shares
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.search import Search, scratch_for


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

    def _blocks(self) -> Iterator[tuple[slice, Trees]]:
        step = len(self.sources) if self._kept else self._search.trees_at_once()
        for part in spans(len(self.sources), step):
            trees = self._kept or self._search.trees(self.sources[part])
            if step >= len(self.sources) and not self._kept:
                self._backend.finish()
                self._kept = trees
            yield part, trees
            del trees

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
        for part, trees in self._blocks():
            unchanged = backend.put(trees.distances[:, backend.put(self._targets)] / scale)
            layout = columns, backend.put(column_of), unchanged, scale
            per_set = 0 if in_place else unchanged.nbytes
            for some in spans(len(sets), backend.batch_bytes() // (per_set + 1)):
                shape = some.stop - some.start, len(unchanged), columns
                target = out[some] if in_place else backend.xp.empty(shape, np.float64)
                matrix = Matrix(target, target.shape[1], part.start if in_place else 0, *layout)
                args = net, trees, shape[1], Sets.of(sets[some]), scratch_for(net), matrix
                cost = 2 * columns + net.search_cost / 100
                backend.run("scenario_matrix", shape[0] * shape[1], *args, cost=cost)
                if not in_place:
                    out[some, part] = to_host(target)

    def impact(self, sets: Array) -> Sums:
        """Return per set (cut off, longer, added, worst stretch) in units, and the worst pair."""
        if (other := self._for_sets(len(sets))) is not self:
            return other.impact(sets)
        backend = self._backend
        net = self._search.net
        sets = self._backend.put(sets)
        sums = no_impact(backend, len(sets))
        tolerance = inside(self._graph).units.tolerance
        for part, trees in self._blocks():
            rows = len(trees.planes)
            volumes = backend.put(self._pairs.volumes(self.sources[part]))
            step = max(1, min(len(sets), backend.batch_bytes() // (SHARE_BYTES * rows)))
            room = room_for_shares(backend, step, rows)
            for some in spans(len(sets), step):
                shares = room._replace(sets=some.stop - some.start)
                args = net, trees, Sets.of(sets[some]), volumes, tolerance, scratch_for(net), shares
                cost = 100 + net.search_cost / 200
                backend.run("scenario_impact", shares.sets * rows, *args, cost=cost)
                add_shares(backend, shares, rows, sums, some)
        return sums
