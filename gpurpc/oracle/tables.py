"""The distances of every subgraph of a covering, stored as [source, target, subgraph]."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.structs import BitRows, DistanceTable, HitLists, Queries, Trees
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.covering.forests.base import words_for
from gpurpc.errors import InputError, TooLargeError, size_text
from gpurpc.graph import Graph, inside
from gpurpc.paths.search import Search
from gpurpc.progress import Progress, stage
from gpurpc.storage.checks import within

# A sampled covering that is likelier than this to be wrong vouches for nothing.
_MOST_RISK = 0.01


def length_type(graph: Graph) -> tuple[np.dtype[Any], float]:
    """Return the narrowest type that holds every distance exactly, and its value for "cut off"."""
    if inside(graph).units.exact:
        for dtype in map(np.dtype, ("uint8", "uint16", "uint32")):
            infinity = np.iinfo(dtype).max // 2
            if inside(graph).units.longest_path < infinity:
                return dtype, float(infinity)
    return np.dtype("float64"), np.inf


def is_triangle(graph: Graph, sources: NDArray[Any], targets: NDArray[Any]) -> bool:
    return not graph.directed and np.array_equal(sources, targets)


def pairs_before(source: int, columns: int, triangle: bool) -> int:
    """Return how many rows of a table belong to the sources before this position."""
    return source * (source + 1) // 2 if triangle else source * columns


class Tables:
    """`values[row, subgraph]` and, without failures, `base[row]`, in the graph's units.

    They stay on a device that has room for them, and are otherwise looked up on the host. Nodes
    that the covering is not for have no rows.
    """

    def __init__(
        self, cover: Covering, search: Search, sources: NDArray[Any], targets: NDArray[Any]
    ) -> None:
        self._cover, self._search, self._backend = cover, search, search.backend
        sources, targets = (
            sources[np.isin(sources, cover.sources)],
            targets[np.isin(targets, cover.targets)],
        )
        self._sources, self._targets = sources, targets
        self.triangle = is_triangle(cover.graph, sources, targets)
        self.dtype, self.infinity = length_type(cover.graph)
        self.shape = self._rows_before(len(sources)), len(cover)
        self.nbytes = self.shape[0] * (len(cover) * self.dtype.itemsize + 8)
        self._home = self._backend if self._backend.can_keep(self.nbytes) else self._backend.host
        positions = np.full((cover.graph.n, 2), -1, np.int32)
        positions[sources, 0], positions[targets, 1] = (
            np.arange(len(sources)),
            np.arange(len(targets)),
        )
        self._positions = positions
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
        return min(cover.L + 1, cover.graph.n) * float(inside(cover.graph).units.lengths.min())

    def adopt(self, values: NDArray[Any], base: NDArray[Any]) -> None:
        """Take the arrays of a saved file."""
        expected = self.shape, self.dtype, self.shape[:1], np.float64
        if (values.shape, values.dtype, base.shape, base.dtype) != expected:
            raise InputError("the distance tables do not fit the covering")
        within(values, 0, self.infinity, "a distance in the tables")
        within(base, 0, np.inf, "a distance without failures")
        self._allocate(lambda home: home.put(values))
        self._settle(base)

    def _allocate(self, make: Callable[[Backend], Array]) -> None:
        """Make `values` at home or, should a device refuse after all, on the host."""
        try:
            self.values = make(self._home)
        except MemoryError:
            if not self._home.has_own_memory:
                raise
            self._home = self._home.host
            self.values = make(self._home)

    def _settle(self, base: NDArray[Any]) -> None:
        self.base, self._positions = self._home.put(base), self._home.put(self._positions)
        self._backend.finish()

    def fill(self, max_memory: float | None, progress: Progress) -> None:
        backend, forest = self._backend, forest_of(self._cover)
        (n, m), (rows, leaves) = self._search.net[:2], self.shape
        words, budget = words_for(leaves), memory_budget(backend.host, max_memory)
        needed = self.nbytes + 16 * words * (m + n)
        if needed > budget and not (self._home.has_own_memory and max_memory is None):
            raise TooLargeError(
                f"tables for {rows:,} pairs in {leaves:,} subgraphs take {size_text(needed)}, but "
                f"max_memory is {size_text(budget)}: name fewer `sources` and `targets`, use a "
                "certified covering, which is the smallest, or search with Oracle(graph)"
            )
        self._allocate(lambda home: home.xp.empty(self.shape, self.dtype))
        base = np.empty(rows)
        removed = np.zeros((words, m + n), np.uint64)
        removed[:, forest.faults.first : forest.faults.stop] = forest.leaf_words(slice(0, words)).T
        columns = len(self._targets)
        step = min(self._search.trees_at_once(), max(64, len(self._sources) // 16))
        room = backend.batch_bytes()
        # What a device cannot hold is made in tiles of sources and subgraphs, and copied out.
        width = (
            max(1, room // max(8 * (m + n), 512 * columns, 1)) if backend.has_own_memory else words
        )
        if self._home is not backend or width < words:
            step = min(step, room // max(1, columns * 64 * min(width, words) * self.dtype.itemsize))
        with stage(progress, "distance tables", len(self._sources)) as report:
            for part in spans(len(self._sources), step):
                trees = self._search.trees(self._sources[part])
                own = slice(self._rows_before(part.start), self._rows_before(part.stop))
                plain = to_host(trees.distances)[:, self._targets]
                lower = np.arange(columns) <= np.arange(part.start, part.stop)[:, None]
                base[own] = plain[lower] if self.triangle else plain.ravel()
                for tile in spans(words, width):
                    self._fill_tile(trees, part, own, removed[tile], 64 * tile.start)
                report(part.stop)
        self._settle(base)

    def _table(self, values: Array) -> DistanceTable:
        return DistanceTable(
            values, values.shape[1], len(self._targets), int(self.triangle), self.infinity
        )

    def _fill_tile(
        self, trees: Trees, sources: slice, rows: slice, removed: NDArray[Any], first_leaf: int
    ) -> None:
        backend, net = self._backend, self._search.net
        leaves = min(64 * len(removed), self.shape[1] - first_leaf)
        in_place = self._home is backend and leaves == self.shape[1]
        shape = rows.stop - rows.start, leaves
        out = self.values[rows] if in_place else backend.xp.empty(shape, self.dtype)
        backend.run(
            "fill_tables",
            len(trees.planes) * len(removed),
            net,
            trees,
            sources.start,
            backend.put(self._targets.astype(np.int32)),
            backend.put(removed),
            Scratch(self.dtype, 64 * (net.n + 1)),
            Scratch(np.uint8, net.n, zeroed=True),
            self._table(out),
            cost=net.search_cost,
        )
        if not in_place:
            self.values[rows, first_leaf : first_leaf + leaves] = self._home.put(out)

    def _flat_rows(self) -> BitRows | None:
        """Return the rows that a query can AND itself, with no list of G_F."""
        return forest_of(self._cover).flat_rows() if self._home is self._backend else None

    @property
    def bytes_per_query(self) -> int:
        return 0 if self._flat_rows() else forest_of(self._cover).trees

    def look_up(self, queries: Queries, statuses: Array, raw: bool, out: Array) -> None:
        """Write the distances that the tables vouch for to `out`; with `raw`, every estimate."""
        home, xp, forest = self._home, self._home.xp, forest_of(self._cover)
        hits = HitLists(xp.empty(0, np.int64), xp.empty(0, np.int32))
        rows = self._flat_rows()
        if rows is None:
            listed = forest.answer(queries.sets.ids, host=not home.has_own_memory)
            rows, hits = (
                BitRows(xp.empty(0, np.uint64), 0, 0, 0),
                HitLists(listed.indptr, listed.indices),
            )
        search, found = (
            self._search if home is self._backend else self._search.on_host,
            home.put(out),
        )
        home.run(
            "table_distances",
            len(out),
            search.net,
            self._positions,
            self._table(self.values),
            self.base,
            rows,
            hits,
            placed(home, queries),
            home.put(statuses),
            self.trusted,
            int(raw),
            found,
            cost=100 + forest.trees / 4,
        )
        if home is not self._backend:
            out[:] = self._backend.put(found)
