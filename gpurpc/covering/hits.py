"""The answer to a batch of failure sets."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpurpc.backends.base import Array, to_int


@dataclass(frozen=True, eq=False)
class Hits:
    """`hits[i]` lists, in ascending order, the ids of the subgraphs G_F for failure set i.

    The lists lie end to end in `indices` (int32); list i starts at `indptr[i]` (int64).
    """

    indptr: Array
    indices: Array

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, index: int) -> Array:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"no failure set {index} in a batch of {len(self)}")
        index = operator.index(index) % len(self)
        return self.indices[int(self.indptr[index]) : int(self.indptr[index + 1])]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))


class HitsWriter:
    """Collects the chunks of a batch in one array, sized from the chunks seen so far."""

    def __init__(self, xp: Any, sets: int) -> None:
        self._xp = xp
        self._indptr = xp.zeros(sets + 1, np.int64)
        self._indices = xp.empty(0, np.int32)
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
            grown = self._xp.empty(self._used + int(1.03 * to_come * self._used / sets), np.int32)
            grown[:begin] = self._indices[:begin]
            self._indices = grown
        return self._indices[begin : self._used]

    def finish(self) -> Hits:
        indices = self._indices[: self._used]
        return Hits(
            self._indptr, indices.copy() if len(self._indices) > 2 * self._used else indices
        )
