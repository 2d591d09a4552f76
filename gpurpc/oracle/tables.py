"""The distances of every subgraph of a covering, stored as [source, target, subgraph]."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Array, Scratch, spans, to_host
from gpurpc.backends.cpu import CPU
from gpurpc.covering.covering import Covering
from gpurpc.covering.forests.base import words_for
from gpurpc.errors import InputError, TooLargeError, size_text
from gpurpc.graph import Graph
from gpurpc.progress import Progress, stage
from gpurpc.search import Search

# A sampled covering that is likelier than this to be wrong vouches for nothing.
_MOST_RISK = 0.01


def length_type(graph: Graph) -> tuple[np.dtype[Any], float]:
    """Return the narrowest type that holds every distance exactly, and its value for "cut off"."""
    if graph._units.exact:
        for dtype in map(np.dtype, ("uint8", "uint16", "uint32")):
            infinity = np.iinfo(dtype).max // 2
            if graph._units.longest_path < infinity:
                return dtype, float(infinity)
    return np.dtype("float64"), np.inf


def is_triangle(graph: Graph, sources: NDArray[Any], targets: NDArray[Any]) -> bool:
    return not graph.directed and np.array_equal(sources, targets)


def pairs_before(source: int, columns: int, triangle: bool) -> int:
    """Return how many rows of a table belong to the sources before this position."""
    return source * (source + 1) // 2 if triangle else source * columns


class Tables:
    """`values[row, subgraph]` and, without failures, `base[row]`, in the graph's units.

    They stay on a device that has room for them, and otherwise visit it in parts.
    """

    def __init__(
        self, cover: Covering, search: Search, sources: NDArray[Any], targets: NDArray[Any]
    ) -> None:
        self._cover, self._search, self._backend = cover, search, search.backend
        self._sources, self._targets = sources, targets
        self.triangle = is_triangle(cover.graph, sources, targets)
        self.dtype, self.infinity = length_type(cover.graph)
        self.shape = self._rows_before(len(sources)), len(cover)
        self.nbytes = self.shape[0] * (len(cover) * self.dtype.itemsize + 8)
        self.resident = self._backend is CPU or self.nbytes < 0.6 * self._backend.free_memory()
        positions = np.full((cover.graph.n, 2), -1, np.int32)
        positions[sources, 0], positions[targets, 1] = (
            np.arange(len(sources)),
            np.arange(len(targets)),
        )
        self._positions = self._backend.put(positions)
        self.values: Array = None
        self.base: Array = None

    def _rows_before(self, source: int) -> int:
        return pairs_before(source, len(self._targets), self.triangle)

    @property
    def trusted(self) -> float:
        """Up to which estimate the covering is known to be exact, within its f and faults."""
        cover = self._cover
        if cover.failure_probability > _MOST_RISK:
            return -1.0
        if cover.complete or not cover.graph.m:
            return np.inf
        # A shorter path than this has at most L edges, and is therefore kept.
        return min(cover.L + 1, cover.graph.n) * float(cover.graph._units.lengths.min())

    def adopt(self, values: NDArray[Any], base: NDArray[Any]) -> None:
        """Take the arrays of a saved file."""
        expected = self.shape, self.dtype, self.shape[:1], np.float64
        if (values.shape, values.dtype, base.shape, base.dtype) != expected:
            raise InputError("the distance tables do not fit the covering")
        place = self._backend if self.resident else CPU
        self.values, self.base = place.put(values), place.put(base)

    def fill(self, max_memory: float | None, progress: Progress) -> None:
        backend, xp, forest = self._backend, self._backend.xp, self._cover._forest
        (n, m), (rows, leaves) = self._search.net[:2], self.shape
        words, budget = words_for(leaves), memory_budget(CPU, max_memory)
        needed = self.nbytes + 16 * words * (m + n)
        if needed > budget and not (self.resident and backend is not CPU and max_memory is None):
            raise TooLargeError(
                f"tables for {rows:,} pairs in {leaves:,} subgraphs take {size_text(needed)}, but "
                f"max_memory is {size_text(budget)}: name fewer `sources` and `targets`, use a "
                "certified covering, which is the smallest, or search with Oracle(graph)"
            )
        if self.resident:
            with contextlib.suppress(MemoryError):
                self.values = xp.empty(self.shape, self.dtype)
        self.resident = self.values is not None
        if not self.resident:
            self.values = np.empty(self.shape, self.dtype)
        base = np.empty(rows)
        removed = np.zeros((words, m + n), np.uint64)
        removed[:, forest.faults.first : forest.faults.stop] = forest.leaf_words(slice(0, words)).T
        columns = len(self._targets)
        step = min(self._search.trees_at_once(), max(64, len(self._sources) // 16))
        room = backend.batch_bytes()
        # What a device cannot hold is made in tiles of sources and subgraphs, and copied out.
        width = words if backend is CPU else max(1, room // max(8 * (m + n), 512 * columns, 1))
        if not self.resident or width < words:
            step = min(step, room // max(1, columns * 64 * min(width, words) * self.dtype.itemsize))
        with stage(progress, "distance tables", len(self._sources)) as report:
            for part in spans(len(self._sources), step):
                trees = self._search.trees(self._sources[part])
                own = slice(self._rows_before(part.start), self._rows_before(part.stop))
                plain = to_host(trees.distances)[:, self._targets]
                lower = np.arange(columns) <= np.arange(part.start, part.stop)[:, None]
                base[own] = plain[lower] if self.triangle else plain.ravel()
                for tile in spans(words, width):
                    self._fill_tile(trees.planes, part.start, own, removed[tile], 64 * tile.start)
                report(part.stop)
        self.base = backend.put(base) if self.resident else base

    def _fill_tile(
        self, trees: Array, first_source: int, rows: slice, removed: NDArray[Any], first_leaf: int
    ) -> None:
        backend, net = self._backend, self._search.net
        leaves = min(64 * len(removed), self.shape[1] - first_leaf)
        in_place = self.resident and leaves == self.shape[1]
        shape = rows.stop - rows.start, leaves
        out = self.values[rows] if in_place else backend.xp.empty(shape, self.dtype)
        backend.run(
            "fill_tables",
            len(trees) * len(removed),
            *net,
            trees,
            first_source,
            backend.put(self._targets.astype(np.int32)),
            len(self._targets),
            int(self.triangle),
            backend.put(removed),
            leaves,
            self.infinity,
            rows.start,
            Scratch(self.dtype, 64 * (net.n + 1)),
            Scratch(np.uint8, net.n),
            out,
            cost=net.search_cost,
        )
        if not in_place:
            self.values[rows, first_leaf : first_leaf + leaves] = (
                out if self.resident else to_host(out)
            )

    @property
    def _fused(self) -> bool:
        """Whether a query can AND the covering's rows itself, with no list of G_F."""
        forest = self._cover._forest
        return forest.is_flat and getattr(forest, "rows", None) is not None

    @property
    def bytes_per_query(self) -> int:
        return 0 if self._fused else self._cover._forest.trees

    def hits(self, sets: Array) -> tuple[Array, Array]:
        found = self._cover._forest.answer(sets, host=self._backend is CPU)
        return found.indptr, found.indices

    def look_up(
        self, sources: Array, targets: Array, sets: Array, verdicts: Array, raw: bool, out: Array
    ) -> None:
        """Write the distances that the tables vouch for to `out`; with `raw`, every estimate."""
        backend, xp, net = self._backend, self._backend.xp, self._search.net
        forest: Any = self._cover._forest
        if self._fused:
            rows, hits = (
                (forest.rows, forest.stride),
                (xp.empty(0, np.int64), xp.empty(0, np.int32)),
            )
        else:
            rows, hits = (xp.empty(0, np.uint64), 0), self.hits(sets)
        count, leaves = self.shape
        step = count if self.resident else backend.batch_bytes() // (self.nbytes // count)
        for part in spans(max(count, 1), step):
            backend.run(
                "table_distances",
                len(out),
                net.m,
                net.back,
                self._positions,
                len(self._targets),
                int(self.triangle),
                part.start,
                part.stop,
                backend.put(self.values[part]),
                backend.put(self.base[part]),
                leaves,
                self.infinity,
                int(self._fused),
                *rows,
                forest.faults.first,
                forest.faults.stop,
                *hits,
                sources,
                targets,
                sets,
                sets.shape[1],
                verdicts,
                self.trusted,
                int(raw),
                out,
                cost=100 + forest.trees / 4,
            )
