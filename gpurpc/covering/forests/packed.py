"""Forests of packed bitmasks: one row per element, one bit per tree node, siblings adjacent.

A row holds the levels below the roots, each starting at a word, and ends with a spare zero word
so that any 64 bits can be read at once. Padding bits are zero.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, to_host
from gpurpc.backends.structs import BitRows, Sets, Shape
from gpurpc.covering.forests.base import Forest, Selection, words_for
from gpurpc.graph.failures import Faults


def row_words(level_sizes: Sequence[int]) -> int:
    return sum(map(words_for, level_sizes)) + 1


class PackedForest(Forest):
    """Keeps all rows on the backend in `rows`, or none, and then makes those that a batch names.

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
        self._level_words = starts
        self.leaf_word = int(starts[-1])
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

    def flat_rows(self) -> BitRows | None:
        if not self.is_flat or self.rows is None:
            return None
        return BitRows(self.rows, self.stride, self.faults.first, self.faults.stop)

    def _fits(self) -> bool:
        """Tell whether all rows, and then a query, fit the budget and the backend."""
        needed = self.packed_bytes + 8 * self.trees
        return needed <= self.budget and needed <= 0.8 * self.backend.free_memory()

    @abstractmethod
    def make_rows(self, elements: Array) -> Array:
        """Return the rows of these elements, on the backend. The row for -1 is arbitrary."""

    def leaf_words(self, words: slice) -> NDArray[np.uint64]:
        if self.rows is None:
            return super().leaf_words(words)
        return to_host(self.rows[:, self.leaf_word + words.start : self.leaf_word + words.stop])

    def _bytes_per_set(self, width: int) -> int:
        if self.rows is None:
            return 8 * self.trees + 8 * self.stride * width
        return 0 if self.is_flat and not self.backend.has_own_memory else 4 * self.trees

    def _select(self, sets: Array) -> Selection:
        private = self.rows is None
        words = self.make_rows(sets.reshape(-1)) if private else self.rows
        rows = BitRows(words, self.stride, self.faults.first, self.faults.stop, int(private))
        if not self.is_flat:
            return self._select_per_tree("descend", sets, rows, self.shape)
        backend = self.backend
        count = len(sets)
        counts = backend.xp.empty(count, np.int64)
        args = Sets.of(sets), rows, self.trees

        def run(write: int, starts: Array, indices: Array) -> None:
            cost = 20 + (8 if write else 2) * self.stride
            backend.run("intersect", count, *args, write, counts, starts, indices, cost=cost)

        run(0, counts, backend.xp.empty(0, np.int32))
        return counts, lambda starts, indices: run(1, starts, indices)
