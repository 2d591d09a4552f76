"""Forests of packed bitmasks: one row per element, one bit per tree node, siblings adjacent.

A row holds the levels below the roots, each starting at a word, and ends with a spare zero word
so that any 64 bits can be read at once. Padding bits are zero.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed
from gpurpc.backends.structs import BitRows, Reduction, Sets, Shape
from gpurpc.covering.forests.bits import words_for
from gpurpc.covering.forests.forest import FRONTIER, MAX_STORED_SUBGRAPHS, Forest, FoundHits
from gpurpc.graph.failures import Faults


def row_words(level_sizes: Sequence[int]) -> int:
    return sum(map(words_for, level_sizes)) + 1


class PackedForest(Forest):
    """Keeps all rows on the backend in `rows`, or none if they do not fit.

    `branching` is given as 0 if the nodes differ in it; `children` then has the shape.
    """

    def __init__(
        self,
        backend: Backend,
        faults: Faults,
        budget: int,
        trees: int,
        level_sizes: Sequence[int],
        branching: int,
        children: NDArray[np.int32],
    ) -> None:
        super().__init__(backend, faults, budget)
        self.trees = trees
        self.leaves = level_sizes[-1]
        self.height = len(level_sizes)
        self.branching = branching or int(np.diff(children).max(initial=0))
        self.stride = row_words(level_sizes)
        starts = np.cumsum([0, *map(words_for, level_sizes[:-1])])
        self._level_sizes = [trees, *level_sizes]
        self._level_words: list[int] = starts.tolist()
        self.rows: Array | None = None
        levels = np.column_stack([starts, level_sizes]).astype(np.int64)
        self.shape = placed(backend, Shape(trees, self.height, branching, levels, children))

    @property
    def packed_bytes(self) -> int:
        return 8 * self.stride * self.faults.count

    @property
    def nbytes(self) -> int:
        return 0 if self.rows is None else self.packed_bytes

    @property
    def full_bytes(self) -> int:
        return max(self.nbytes, self.packed_bytes)

    @property
    def is_flat(self) -> bool:
        return self.height == self.shape.branching == 1

    def nodes_at(self, depth: int) -> int:
        return self._level_sizes[depth]

    def _bit_rows(self, words: Array, per_slot: bool = False) -> BitRows:
        return BitRows(words, self.stride, self.faults.first, self.faults.stop, int(per_slot))

    def _leaf_part(self, rows: Array) -> Array:
        return rows[:, self._level_words[-1] : self.stride - 1]

    def flat_rows(self) -> BitRows | None:
        if not self.is_flat or self.rows is None:
            return None
        return self._bit_rows(self.rows)

    def _fits(self) -> bool:
        """Tell whether all rows, and then a query, fit the budget and the backend."""
        needed = self.packed_bytes + 8 * self.trees
        if self.leaves > MAX_STORED_SUBGRAPHS or needed > self.budget:
            return False
        return needed <= 0.8 * self.backend.free_memory()

    def _packed_from_rows(self, backend: Backend, rows: Array, depth: int, nodes: Array) -> Array:
        level_word = self._level_words[depth - 1]
        return self._packed_by(backend, "pack_stored", nodes, self._bit_rows(rows), level_word)

    def _selection_bytes(self, width: int) -> int:
        return 0 if self.is_flat and not self.backend.has_own_memory else 4 * self.trees

    def _select_in(self, rows: BitRows, sets: Array) -> FoundHits:
        if self.is_flat:
            return self._intersect(rows, sets)
        reached = self.backend.xp.empty((len(sets), self.trees), np.int32)
        counts = self.backend.xp.empty(len(sets), np.int64)
        arguments = Sets.of(sets), rows, self.shape, reached, counts
        self.backend.run("descend", len(sets), *arguments, cost=5 * self.trees)
        return self._gathering(reached, counts)

    def _intersect(self, rows: BitRows, sets: Array) -> FoundHits:
        """Count each set's subgraphs in a flat family. Listing them ANDs the rows again."""
        backend = self.backend
        counts = backend.xp.empty(len(sets), np.int64)

        def run(write: int, starts: Array, indices: Array) -> None:
            arguments = Sets.of(sets), rows, self.trees, write, counts, starts, indices
            cost = 20 + (8 if write else 2) * self.stride
            backend.run("intersect", len(sets), *arguments, cost=cost)

        run(0, counts, backend.xp.empty(0, np.int32))
        ends = backend.xp.cumsum(counts)
        return FoundHits(ends, np.dtype(np.int32), lambda indices: run(1, ends - counts, indices))

    def _reduce_in(self, rows: BitRows, sets: Array, reduction: Reduction) -> None:
        finding = 8 * self.stride if self.is_flat else 5 * self.trees
        arguments = Sets.of(sets), rows, self.shape, FRONTIER, reduction
        cost = 20 + finding * (1 + reduction.width / 16)
        self.backend.run("reduce_stored", len(sets), *arguments, cost=cost)
