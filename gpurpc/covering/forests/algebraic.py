"""The Reed-Solomon hit-and-miss family of Karthik and Parter, as a forest of height 1.

An element's index, written in base `prime`, is a polynomial. Tree x evaluates the polynomials at
x, and has one leaf per set of at most f values, which removes the elements with those values.
Leaves are ordered by size and then colexicographically, so the first leaf that removes F is the
set of F's own values. It is found by its rank, and no row is ever stored.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, to_host
from gpurpc.backends.structs import Field, Reduction, Sets
from gpurpc.covering.forests.bits import words_for
from gpurpc.covering.forests.forest import FRONTIER, Forest, FoundHits, State
from gpurpc.graph.failures import Faults


class AlgebraicForest(Forest):
    kind = "algebraic"

    def __init__(
        self, backend: Backend, faults: Faults, budget: int, *, prime: int, trees: int, f: int
    ) -> None:
        super().__init__(backend, faults, budget)
        self.prime = prime
        self.trees = trees
        self.f = f
        self._size_starts = np.cumsum([0, *(math.comb(prime, size) for size in range(f + 1))])
        self.height = 1
        self.branching = int(self._size_starts[-1])
        self.leaves = trees * self.branching
        self._binomials = np.zeros((f, prime), np.int64)
        previous = np.ones(prime, np.int64)
        for row in self._binomials:  # C(v, i + 1) is the sum of C(u, i) over u < v
            row[1:] = previous[:-1].cumsum()
            previous = row
        field = Field(
            faults.first, faults.stop, prime, trees, f, self._binomials, self._size_starts
        )
        self._field = placed(backend, field)
        backend.finish()

    @property
    def nbytes(self) -> int:
        return self._binomials.nbytes

    def state(self) -> State:
        return {"prime": self.prime, "trees": self.trees, "f": self.f}, {}

    def _selection_bytes(self, width: int) -> int:
        return 16 * self.trees

    def _select(self, sets: Array) -> FoundHits:
        reached = self.backend.xp.empty((len(sets), self.trees), np.int64)
        counts = self.backend.xp.empty(len(sets), np.int64)
        arguments = Sets.of(sets), self._field, reached, counts
        self.backend.run("rank_sets", len(sets), *arguments, cost=50 * self.trees)
        return self._gathering(reached, counts)

    def reduce(self, sets: Array, reduction: Reduction) -> None:
        arguments = Sets.of(sets), self._field, FRONTIER, reduction
        cost = (50 + reduction.width) * self.trees
        self.backend.run("reduce_algebraic", len(sets), *arguments, cost=cost)

    def _unrank(self, ranks: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the values that each of a tree's leaves removes, as (leaves, f) padded with -1."""
        sizes = self._size_starts.searchsorted(ranks, "right") - 1
        rest = ranks - self._size_starts[sizes]
        values = np.full((len(ranks), self.f), -1)
        for slot in reversed(range(self.f)):
            has_slot = sizes > slot
            values[has_slot, slot] = self._binomials[slot].searchsorted(rest[has_slot], "right") - 1
            rest[has_slot] -= self._binomials[slot, values[has_slot, slot]]
        return values

    def _masks(self, point: int, values: NDArray[np.int64]) -> NDArray[np.uint64]:
        """Return for each of some sorted values the packed set of elements that have it."""
        masks = np.zeros((len(values), words_for(self.faults.stop)), np.uint64)
        of_elements = self._values_at(point)
        (chosen,) = np.isin(of_elements, values).nonzero()
        words, bits = np.divmod(self.faults.first + chosen, 64)
        places = values.searchsorted(of_elements[chosen]), words
        np.bitwise_or.at(masks, places, np.uint64(1) << bits.astype(np.uint64))
        return masks

    def packed_sets(self, depth: int, nodes: Array) -> Array:
        points, ranks = np.divmod(to_host(nodes), self.branching)
        values = self._unrank(ranks)
        result = np.zeros((len(points), words_for(self.faults.stop)), np.uint64)
        for point in np.unique(points).tolist():
            (leaves,) = (points == point).nonzero()
            distinct = np.unique(values[leaves])
            masks = self._masks(point, distinct)
            for slot in range(self.f):
                result[leaves] |= masks[distinct.searchsorted(values[leaves, slot])]
        return result

    def _values_at(self, point: int) -> NDArray[np.int64]:
        rest = np.arange(self.faults.count)
        values = np.zeros_like(rest)
        power = 1
        while rest.any():
            rest, digits = np.divmod(rest, self.prime)
            values = (values + digits * power) % self.prime
            power = power * point % self.prime
        return values
