"""All distances under each failure set, for one block of sources at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.adjacency import Adjacency
from gpurpc.backends.base import Array, Backend, spans, to_host
from gpurpc.graph import Graph
from gpurpc.oracle.demands import Demands
from gpurpc.oracle.node_lists import counted_pairs
from gpurpc.oracle.tables import Tables
from gpurpc.search import Search, Trees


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
        self._sources = sources if demands is None else np.unique(demands.sources)
        self._targets, self._demands = targets, demands
        column_of = np.full(graph.n, -1, np.int32)
        column_of[targets] = np.arange(len(targets))
        self._column_of = self._backend.put(column_of)
        self._kept: Trees | None = None

    @classmethod
    def on_worker(cls, backend: Backend, graph: Graph, *pairs: Any) -> "Scenarios":
        return cls(Search(backend, Adjacency.of(graph)), graph, *pairs)

    def _blocks(self) -> Iterator[tuple[slice, Trees]]:
        step = len(self._sources) if self._kept else self._search.trees_at_once()
        for part in spans(len(self._sources), step):
            trees = self._kept or self._search.trees(self._sources[part])
            if step >= len(self._sources):
                self._kept = trees
            yield part, trees
            del trees

    def _table_args(self, sets: Array, tables: Tables | None, verdicts: Array) -> tuple[Any, ...]:
        if tables is None:
            none = [self._backend.xp.empty(0, dtype) for dtype in ("u1", "i8", "i4", "f8")]
            return *none, 0, 0, np.inf
        layout = tables.shape[1], int(tables.triangle), tables.infinity
        return verdicts, *tables.hits(sets), tables.values, *layout

    def _common(self, part: slice, trees: Trees, sets: Array) -> tuple[Any, ...]:
        block = *trees, part.stop - part.start, part.start
        return *self._search.net, *block, self._column_of, len(self._targets), sets, sets.shape[1]

    def matrix(self, sets: Array, tables: Tables | None, verdicts: Array, out: Array) -> None:
        """Fill `out[set, source, target]`, which is on the backend or on the host."""
        backend, scale, columns = self._backend, self._graph._units.scale, len(self._targets)
        in_place = isinstance(out, backend.xp.ndarray)
        for part, trees in self._blocks():
            unchanged = backend.put(trees.distances[:, backend.put(self._targets)] / scale)
            per_set = (0 if in_place else unchanged.nbytes) + (tables.shape[1] if tables else 0)
            for some in spans(len(sets), backend.batch_bytes() // (per_set + 1)):
                shape = some.stop - some.start, len(unchanged), columns
                target = out[some] if in_place else backend.xp.empty(shape, np.float64)
                backend.run(
                    "scenario_matrix",
                    shape[0] * shape[1],
                    *self._common(part, trees, sets[some]),
                    *self._table_args(sets[some], tables, verdicts[some]),
                    *self._search.scratch(),
                    scale,
                    unchanged,
                    target.shape[1],
                    part.start if in_place else 0,
                    target,
                    cost=2 * columns + self._search.net.search_cost / 100,
                )
                if not in_place:
                    out[some, part] = to_host(target)

    def impact(
        self, sets: Array, tables: Tables | None = None, verdicts: Array = None
    ) -> tuple[Array, Array]:
        """Return per set (cut off, longer, added, worst stretch) in units, and the worst pair."""
        backend, sets = self._backend, self._backend.put(sets)
        totals = backend.xp.zeros((len(sets), 4), np.float64)
        totals[:, 3] = 1.0
        worst_pairs = backend.xp.full((len(sets), 2), -1, np.int32)
        table_args = self._table_args(sets, tables, verdicts)
        for part, trees in self._blocks():
            backend.run(
                "scenario_impact",
                len(sets),
                *self._common(part, trees, sets),
                *table_args,
                *self._search.scratch(),
                backend.put(self._volumes(self._sources[part])),
                self._graph._units.tolerance,
                totals,
                worst_pairs,
                cost=(part.stop - part.start) * (20 + self._search.net.search_cost / 500),
            )
        return totals, worst_pairs

    def impact_for_client(self, sets: NDArray[np.int32]) -> tuple[NDArray[Any], ...]:
        parts = spans(len(sets), self._backend.batch_bytes() // (64 + sets[0].nbytes))
        results = [tuple(map(to_host, self.impact(sets[part]))) for part in parts]
        return tuple(map(np.concatenate, zip(*results, strict=True)))

    def _volumes(self, sources: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return what the pair from each of these sources to each node counts for."""
        n = self._graph.n
        if self._demands is not None:
            return self._demands.matrix(sources, n)
        counted = counted_pairs(self._graph, self._sources, self._targets, sources, np.arange(n))
        return counted.astype(np.float64)
