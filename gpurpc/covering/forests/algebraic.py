"""The Reed-Solomon hit-and-miss family of Karthik and Parter, as a forest of height 1.

An element's index, written in base `prime`, is a polynomial. Tree x evaluates the polynomials at
x, and has one leaf per set of at most f values, which removes the elements with those values.
Leaves are ordered by size and then colexicographically, so the first leaf that removes F is the
set of F's own values. It is found by its rank, and no row is ever stored.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed
from gpurpc.backends.structs import Field
from gpurpc.covering.forests.base import Forest, Selection, State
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
        self._field = placed(backend, Field(prime, trees, f, self._binomials, self._size_starts))
        backend.finish()

    @property
    def nbytes(self) -> int:
        return self._binomials.nbytes

    def state(self) -> State:
        return {"prime": self.prime, "trees": self.trees, "f": self.f}, {}

    def tree_nodes(self, tree: int) -> list[range]:
        return [range(tree * self.branching, (tree + 1) * self.branching)]

    def _select(self, sets: Array) -> Selection:
        args = self.faults.first, self.faults.stop, self._field
        return self._select_per_tree("rank_sets", sets, *args)

    def columns(self, leaves: NDArray[np.int64]) -> NDArray[np.bool_]:
        points, ranks = np.divmod(leaves, self._size_starts[-1])
        sizes = self._size_starts.searchsorted(ranks, "right") - 1
        ranks -= self._size_starts[sizes]
        chosen = np.zeros((self.prime, len(leaves)), np.bool_)
        for index in reversed(range(self.f)):
            (open_leaves,) = np.nonzero(sizes > index)
            values = self._binomials[index].searchsorted(ranks[open_leaves], "right") - 1
            chosen[values, open_leaves] = True
            ranks[open_leaves] -= self._binomials[index, values]
        result = np.empty((self.faults.count, len(leaves)), np.bool_)
        for point in np.unique(points).tolist():
            result[:, points == point] = chosen[:, points == point][self._values_at(point)]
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
