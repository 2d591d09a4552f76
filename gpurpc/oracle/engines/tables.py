"""The distances of every subgraph of a covering, stored as [source, target, subgraph]."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.batches import listed_marks
from gpurpc.backends.placement import keeper
from gpurpc.backends.structs import BitRows, DistanceTable, HitLists, Queries
from gpurpc.common.progress import Progress, stage
from gpurpc.covering.covering import Covering, forest_of, is_in_doubt
from gpurpc.covering.forests.bits import words_for
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.engines.workloads import MatrixWorkload, TreeSample
from gpurpc.paths import costs
from gpurpc.paths.search import Search
from gpurpc.storage.checks import within

# A sampled covering that is likelier than this to be wrong vouches for nothing.
_MOST_RISK = 0.01
_BITS = np.array([1 << bit for bit in range(8)], np.uint8)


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


def _subgraphs_as_sets(
    removed: NDArray[np.uint64], leaves: int, room: int
) -> Iterator[tuple[int, NDArray[np.int32]]]:
    """Yield the number of a subgraph, and what it and the next ones lack, as failure sets."""
    for part in spans(len(removed), room // (64 * removed.shape[1] + 1)):
        octets = removed[part].view(np.uint8).reshape(part.stop - part.start, -1, 8)
        by_octet = np.ascontiguousarray(octets.transpose(0, 2, 1))
        marks = (by_octet[:, :, None] & _BITS[:, None]) != 0
        marks = marks.reshape(64 * len(octets), -1)[: leaves - 64 * part.start]
        width = max(1, int(listed_marks(marks, 0)[1].max()))
        yield 64 * part.start, listed_marks(marks, width)[0]


def _by_distance(distances: NDArray[np.float64], sources: NDArray[Any]) -> NDArray[np.int32]:
    """Return for each source itself, and then the other nodes, the nearest first."""
    is_source = np.arange(distances.shape[1]) == sources[:, None]
    return np.where(is_source, -1, distances).argsort(axis=1).astype(np.int32)


class Tables:
    """`values[row, subgraph]` and, without failures, `base[row]`, in the graph's units.

    They stay on a device that has room for them, and are otherwise looked up on the host. Nodes
    that the covering is not for have no rows.
    """

    def __init__(
        self, cover: Covering, engines: Engines, sources: NDArray[Any], targets: NDArray[Any]
    ) -> None:
        self._cover = cover
        self._engines = engines
        self._backend = engines.backend
        sources = sources[np.isin(sources, cover.sources)]
        targets = targets[np.isin(targets, cover.targets)]
        self._sources, self._targets = sources, targets
        self.triangle = is_triangle(cover.graph, sources, targets)
        self.dtype, self.infinity = length_type(cover.graph)
        self.shape = self._rows_before(len(sources)), len(cover)
        self.nbytes = self.shape[0] * (len(cover) * self.dtype.itemsize + 8)
        self._home = keeper(self._backend, self.nbytes)
        positions = np.full((cover.graph.n, 2), -1, np.int32)
        positions[sources, 0] = np.arange(len(sources))
        positions[targets, 1] = np.arange(len(targets))
        self._positions = positions
        self.values: Array = None
        self.base: Array = None

    @property
    def _search(self) -> Search:
        return self._engines.search(self._backend)

    def _rows_before(self, source: int) -> int:
        return pairs_before(source, len(self._targets), self.triangle)

    @property
    def trusted(self) -> float:
        """Up to which estimate the covering is known to be exact, within its f and faults."""
        cover = self._cover
        if cover.failure_probability > _MOST_RISK or is_in_doubt(cover):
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
        self._engines.budget.hold(self, self.nbytes)
        try:
            self.values = make(self._home)
        except MemoryError:
            if not self._home.has_own_memory:
                raise
            self._home = self._home.host
            self.values = make(self._home)

    def _settle(self, base: NDArray[Any]) -> None:
        self.base = self._home.put(base)
        self._positions = self._home.put(self._positions)
        self._backend.finish()

    def fill(self, progress: Progress) -> None:
        """Find each pair's distance in each subgraph, by the engine that is estimated quicker."""
        budget = self._engines.budget
        forest = forest_of(self._cover)
        n, m = self._engines.csr[:2]
        rows, leaves = self.shape
        words = words_for(leaves)
        if budget.limit is not None or not self._home.has_own_memory:
            budget.require(
                f"tables for {rows:,} pairs in {leaves:,} subgraphs take",
                self.nbytes + 16 * words * (m + n),
                "name fewer `sources` and `targets`, use a certified covering, which is the "
                "smallest, or search with Oracle(graph)",
            )
        self._allocate(lambda home: home.xp.empty(self.shape, self.dtype))
        removed = np.zeros((words, m + n), np.uint64)
        removed[:, forest.faults.first : forest.faults.stop] = to_host(forest.leaf_rows()).T
        removed[-1:] &= np.uint64(2 ** ((leaves - 1) % 64 + 1) - 1)
        failures = int(np.bitwise_count(removed).sum()) / max(leaves, 1)
        trees = TreeSample(self._engines.search(self._backend.host), self._sources)
        ends = len(self._sources), len(self._targets)
        workload = MatrixWorkload(trees, leaves, failures, None, *ends, "tables")
        is_swept = rows and leaves and self._engines.choose(workload).engine == "elimination"
        base = np.empty(rows)
        with stage(progress, "distance tables", len(self._sources)) as report:
            for done in (self._by_sweeps if is_swept else self._by_search)(removed, base):
                report(done)
        self._settle(base)

    def _rows_of(self, sources: slice) -> slice:
        return slice(self._rows_before(sources.start), self._rows_before(sources.stop))

    def _by_sweeps(self, removed: NDArray[np.uint64], base: NDArray[Any]) -> Iterator[int]:
        """Fill the tables with a subgraph to each lane. Yield how many sources are done."""
        elimination = self._engines.elimination(self._backend)
        backend = elimination.backend
        home = self._home
        room = self._engines.budget.share(1 / 4, backend.batch_bytes())
        is_turned = costs.sweeps_backwards(len(self._sources), len(self._targets))
        for part in spans(len(self._sources), elimination.sources_at_once(len(self._targets))):
            targets = self._targets[: part.stop if self.triangle else None]
            sweep = elimination.sweep(self._sources[part], targets, is_turned)
            kept = np.ones((part.stop - part.start, len(targets)), np.bool_)
            rows = np.flatnonzero(np.tril(kept, part.start) if self.triangle else kept)
            table_rows = self._rows_of(part)
            base[table_rows] = elimination.base_distances(sweep, kept.size)[rows]
            rows = backend.put(rows)
            for first, sets in _subgraphs_as_sets(removed, self.shape[1], room):
                for some, found in elimination.distances(backend.put(sets), sweep, kept.size):
                    values = found.values.reshape(-1, found.stride).take(rows, axis=0)
                    if self.infinity < found.infinity:
                        values = backend.xp.minimum(values, int(self.infinity))
                    leaves = slice(first + some.start, first + some.stop)
                    self.values[table_rows, leaves] = home.put(values[:, : found.sets])
            yield part.stop

    def _by_search(self, removed: NDArray[np.uint64], base: NDArray[Any]) -> Iterator[int]:
        """Fill the tables with 64 subgraphs to each search. Yield how many sources are done."""
        backend = self._backend
        n, m = self._search.csr[:2]
        words = len(removed)
        columns = len(self._targets)
        step = min(self._search.trees_at_once(), max(64, len(self._sources) // 16))
        room = backend.batch_bytes()
        # What a device cannot hold is made in tiles of sources and subgraphs, and copied out.
        width = (
            max(1, room // max(8 * (m + n), 512 * columns, 1)) if backend.has_own_memory else words
        )
        if self._home is not backend or width < words:
            step = min(step, room // max(1, columns * 64 * min(width, words) * self.dtype.itemsize))
        for part in spans(len(self._sources), step):
            trees = self._search.trees(self._sources[part])
            table_rows = self._rows_of(part)
            distances = to_host(trees.distances)
            plain = distances[:, self._targets]
            orders = backend.put(_by_distance(distances, self._sources[part]))
            lower = np.arange(columns) <= np.arange(part.start, part.stop)[:, None]
            base[table_rows] = plain[lower] if self.triangle else plain.ravel()
            for tile in spans(words, width):
                self._fill_tile(orders, part, table_rows, removed[tile], 64 * tile.start)
            yield part.stop

    def _table(self, values: Array) -> DistanceTable:
        return DistanceTable(
            values, values.shape[1], len(self._targets), int(self.triangle), self.infinity
        )

    def _fill_tile(
        self, orders: Array, sources: slice, rows: slice, removed: NDArray[Any], first_leaf: int
    ) -> None:
        """Fill the rows of some sources, for the 64 subgraphs of each word in `removed`."""
        backend = self._backend
        csr = self._search.csr
        leaves = min(64 * len(removed), self.shape[1] - first_leaf)
        in_place = self._home is backend and leaves == self.shape[1]
        shape = rows.stop - rows.start, leaves
        out = self.values[rows] if in_place else backend.xp.empty(shape, self.dtype)
        backend.run(
            "fill_tables",
            len(orders) * len(removed),
            csr,
            orders,
            sources.start,
            backend.put(self._targets.astype(np.int32)),
            backend.put(removed),
            Scratch(self.dtype, 64 * (csr.n + 1)),
            Scratch(np.uint8, csr.n, zeroed=True),
            self._table(out),
            cost=csr.search_cost,
        )
        if not in_place:
            self.values[rows, first_leaf : first_leaf + leaves] = self._home.put(out)

    def _flat_rows(self) -> BitRows | None:
        """Return the rows that a query can AND itself, with no list of G_F."""
        return forest_of(self._cover).flat_rows() if self._home is self._backend else None

    @property
    def bytes_per_query(self) -> int:
        return 0 if self._flat_rows() else forest_of(self._cover).trees

    def look_up(self, queries: Queries, statuses: Array, raw: bool, out: Array) -> Array:
        """Return `out` with the distances that the tables vouch for; with `raw`, every estimate."""
        home = self._home
        xp = self._home.xp
        forest = forest_of(self._cover)
        hits = HitLists(xp.empty(0, np.int64), xp.empty(0, np.int32))
        rows = self._flat_rows()
        if rows is None:
            listed = forest.answer(
                forest.backend.put(queries.sets.ids), host=not home.has_own_memory
            )
            rows = BitRows(xp.empty(0, np.uint64), 0, 0, 0)
            hits = HitLists(listed.indptr, listed.indices)
        search = self._engines.search(home)
        found = home.put(out)
        home.run(
            "table_distances",
            len(out),
            search.csr,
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
        return found
