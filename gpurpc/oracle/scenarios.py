"""All distances under each failure set, for one block of sources at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, spans, to_host
from gpurpc.backends.structs import Matrix, Sets, Sums, Trees
from gpurpc.graph import Graph, inside
from gpurpc.oracle.demands import Demands
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import counted_pairs
from gpurpc.paths.search import Search, scratch_for

_SHARE_BYTES = 40


class Scenarios:
    """The pairs from `sources` to `targets`, or those of `demands`.

    The trees of the sources are kept if they make a single block, and are otherwise grown again
    for each batch, so memory never grows with n squared.
    """

    def __init__(
        self,
        search: Search,
        graph: Graph,
        sources: NDArray[np.int64],
        targets: NDArray[np.int64],
        demands: Demands | None = None,
    ) -> None:
        self._search, self._backend, self._graph = search, search.backend, graph
        self.pairs = sources, targets, demands
        self.sources = sources if demands is None else np.unique(demands.sources)
        self._targets, self.demands = targets, demands
        self._kept: Trees | None = None

    @classmethod
    def on_worker(cls, backend: Backend, graph: Graph, *pairs: Any) -> "Scenarios":
        return cls(Search(backend, net_of(graph)), graph, *pairs)

    @cached_property
    def _on_host(self) -> "Scenarios":
        return Scenarios(self._search.on_host, self._graph, *self.pairs)

    def _for_sets(self, count: int) -> "Scenarios":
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
        backend, net, columns = self._backend, self._search.net, len(self._targets)
        in_place, scale = isinstance(out, backend.xp.ndarray), inside(self._graph).units.scale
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

    def _sums(self, sets: int, rows: int = 1) -> Sums:
        empty, count = self._backend.xp.empty, sets * rows
        return Sums(sets, empty((count, 4), np.float64), empty(count, "i4"), empty(count, "i4"))

    def impact(self, sets: Array) -> Sums:
        """Return per set (cut off, longer, added, worst stretch) in units, and the worst pair."""
        if (other := self._for_sets(len(sets))) is not self:
            return other.impact(sets)
        backend, net, sets = self._backend, self._search.net, self._backend.put(sets)
        sums, tolerance = self._sums(len(sets)), inside(self._graph).units.tolerance
        sums.totals[:, :3], sums.totals[:, 3] = 0.0, 1.0
        sums.worst_source[:] = sums.worst_target[:] = -1
        for part, trees in self._blocks():
            rows, volumes = len(trees.planes), backend.put(self.volumes(self.sources[part]))
            step = max(1, min(len(sets), backend.batch_bytes() // (_SHARE_BYTES * rows)))
            room = self._sums(step, rows)
            for some in spans(len(sets), step):
                shares = room._replace(sets=some.stop - some.start)
                args = net, trees, Sets.of(sets[some]), volumes, tolerance, scratch_for(net), shares
                cost = 100 + net.search_cost / 200
                backend.run("scenario_impact", shares.sets * rows, *args, cost=cost)
                own = Sums(shares.sets, *(column[some] for column in sums[1:]))
                backend.run("add_shares", shares.sets, shares, rows, own, cost=2 * rows)
        return sums

    def impact_for_client(self, sets: NDArray[np.int32]) -> Sums:
        parts = spans(len(sets), self._backend.batch_bytes() // (64 + sets[0].nbytes))
        results = [tuple(map(to_host, self.impact(sets[part])[1:])) for part in parts]
        return Sums(len(sets), *map(np.concatenate, zip(*results, strict=True)))

    def volumes(self, sources: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return what the pair from each of these sources to each node counts for."""
        n = self._graph.n
        if self.demands is not None:
            return self.demands.matrix(sources, n)
        counted = counted_pairs(self._graph, self.sources, self._targets).marks(
            sources, np.arange(n)
        )
        return counted.astype(np.float64)
