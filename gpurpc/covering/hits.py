"""The answer to a batch of failure sets."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import InitVar, dataclass
from typing import Any, overload

import numpy as np

from gpurpc.backends.base import Array, on_device, to_caller, to_host, to_int
from gpurpc.common.aliases import SparseArray


@dataclass(frozen=True, eq=False)
class Hits:
    """`hits[i]` lists, in ascending order, the ids of the subgraphs G_F for failure set i.

    `hits[a:b]` is the answer to those sets alone.

    Attributes:
        indptr: int64 (sets + 1): where each list starts, and then the end of the last.
        indices: the lists, end to end. They are int32, or int64 past 2^31 subgraphs.
        subgraphs: how many the covering has. Hits that were pickled before 0.6.0 have None.
    """

    indptr: Array
    indices: Array
    subgraphs: InitVar[int | None] = None  # no field, as programs unpack the two arrays

    def __post_init__(self, subgraphs: int | None) -> None:
        object.__setattr__(self, "subgraphs", subgraphs)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @overload
    def __getitem__(self, index: slice) -> Hits: ...

    @overload
    def __getitem__(self, index: int) -> Array: ...

    def __getitem__(self, index: int | slice) -> Array | Hits:
        if isinstance(index, slice):
            return self._of_sets(range(len(self))[index])
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"no failure set {index} in a batch of {len(self)}")
        index = operator.index(index) % len(self)
        return self.indices[int(self.indptr[index]) : int(self.indptr[index + 1])]

    def _of_sets(self, sets: range) -> Hits:
        subgraphs = vars(self).get("subgraphs")
        if sets.step == 1:
            indptr = self.indptr[sets.start : sets.start + len(sets) + 1]
            first = to_int(indptr[0])
            return Hits(indptr - first, self.indices[first : to_int(indptr[-1])], subgraphs)
        bounds = to_host(self.indptr)
        starts = bounds[:-1][sets]
        sizes = np.diff(bounds)[sets]
        indptr = np.append(0, sizes.cumsum())
        places = np.arange(indptr[-1]) + (starts - indptr[:-1]).repeat(sizes)
        device = on_device(self.indices)
        indices = self.indices.take(to_caller(places, device))
        return Hits(to_caller(indptr, device), indices, subgraphs)

    def to_scipy(self) -> SparseArray:
        """Return a boolean CSR array of the shape (sets, subgraphs), on the host."""
        from scipy import sparse

        indices = to_host(self.indices)
        columns = vars(self).get("subgraphs")
        if columns is None:
            columns = int(indices.max(initial=-1)) + 1
        marks = np.ones(len(indices), np.bool_)
        return sparse.csr_array((marks, indices, to_host(self.indptr)), (len(self), columns))

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))


class HitsWriter:
    """Collects the chunks of a batch in one array, sized from the chunks seen so far."""

    def __init__(self, xp: Any, sets: int, subgraphs: int) -> None:
        self._xp = xp
        self._subgraphs = subgraphs
        self._indptr = xp.zeros(sets + 1, np.int64)
        self._indices = xp.empty(0, np.int32 if subgraphs <= 2**31 else np.int64)
        self._sets = self._used = 0

    def extend(self, ends: Array) -> Array:
        """Add sets whose lists end at `ends`, counted from 0; return the room for those lists."""
        begin = self._used
        sets = self._sets + len(ends)
        self._indptr[self._sets + 1 : sets + 1] = ends + begin
        self._sets = sets
        self._used = begin + to_int(ends[-1])
        if self._used > len(self._indices):
            to_come = len(self._indptr) - 1 - sets
            expected = self._used + int(1.03 * to_come * self._used / sets)
            grown = self._xp.empty(expected, self._indices.dtype)
            grown[:begin] = self._indices[:begin]
            self._indices = grown
        return self._indices[begin : self._used]

    def finish(self) -> Hits:
        indices = self._indices[: self._used]
        if len(self._indices) > 2 * self._used:
            indices = indices.copy()
        return Hits(self._indptr, indices, self._subgraphs)
