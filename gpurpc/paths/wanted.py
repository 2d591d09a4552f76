"""The pairs of nodes that a walk is for."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import Wanted

Ids = NDArray[np.int64]


class PairSet(ABC):
    """Attributes:
    sources: the nodes that have targets, in the order in which to walk from them.
    count: the number of pairs of two distinct nodes.
    """

    n: int
    sources: Ids
    count: int

    @abstractmethod
    def _targets_of(self, sources: Ids) -> tuple[Ids, Ids]:
        """Return how many targets each of some sources has, and all those targets."""

    @abstractmethod
    def _at(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[Ids, Ids]:
        """Return pairs of distinct nodes, which are uniform if the points in [0, 1)² are."""

    def of(self, sources: Ids) -> Wanted:
        counts, targets = self._targets_of(sources)
        starts = np.concatenate([[0], counts.cumsum()])
        keys = sources.repeat(counts) * self.n + targets
        return Wanted(sources.astype(np.int32), starts, targets.astype(np.int32), keys)

    def sample(self, count: int) -> tuple[Ids, Ids]:
        """Return evenly spread pairs, without drawing a random number."""
        spread: NDArray[Any] = np.arange(1, count + 1 if self.count else 0)
        return self._at(spread * math.sqrt(2) % 1, spread * math.sqrt(3) % 1)


class AllBetween(PairSet):
    """All pairs from `sources` to `targets`.

    With `ranks`, pairs are undirected, and one that is there both ways belongs to its end of the
    lower rank. The nodes in `selves` are paired with themselves too.
    """

    def __init__(
        self, n: int, sources: Ids, targets: Ids, ranks: Ids | None, selves: Ids | None = None
    ) -> None:
        self.n = n
        self.sources = sources
        self._targets = targets
        self._ranks = ranks
        self._is_source, self._is_target, self._is_self = np.zeros((3, n), np.bool_)
        self._is_source[sources] = self._is_target[targets] = True
        self._is_self[[] if selves is None else selves] = True
        both = int(np.count_nonzero(self._is_source & self._is_target))
        twice = 0 if ranks is None else both * (both - 1) // 2
        self.count = len(sources) * len(targets) - both - twice

    def from_both_ends(self) -> "AllBetween":
        """Return the same pairs, each in every direction in which it is asked for."""
        return AllBetween(self.n, self.sources, self._targets, None)

    def marks(self, sources: Ids, nodes: Ids) -> NDArray[np.bool_]:
        """Mark which pairs from some of the sources to any nodes are in the set."""
        starts = sources[:, None]
        marks = self._is_target[nodes] & ((nodes != starts) | self._is_self[starts])
        if self._ranks is not None:
            earlier = self._ranks[nodes] < self._ranks[starts]
            marks &= ~(earlier & self._is_source[nodes] & self._is_target[starts])
        return marks

    def _targets_of(self, sources: Ids) -> tuple[Ids, Ids]:
        marks = self.marks(sources, self._targets)
        return marks.sum(axis=1), self._targets[marks.nonzero()[1]]

    def _at(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[Ids, Ids]:
        rows = (first * len(self.sources)).astype(np.int64)
        columns = (second * len(self._targets)).astype(np.int64)
        clash = self.sources[rows] == self._targets[columns]
        if len(self._targets) > 1:
            return self.sources[rows], self._targets.take(columns + clash, mode="wrap")
        return self.sources.take(rows + clash, mode="wrap"), self._targets[columns]


class Listed(PairSet):
    """Distinct pairs, given by their sorted keys `source * n + target`."""

    def __init__(self, n: int, keys: Ids) -> None:
        self.n = n
        self.count = len(keys)
        self._keys = keys
        self.sources = np.unique(keys // max(n, 1))

    def _targets_of(self, sources: Ids) -> tuple[Ids, Ids]:
        starts, stops = (self._keys.searchsorted((sources + step) * self.n) for step in (0, 1))
        runs = [self._keys[start:stop] for start, stop in zip(starts, stops, strict=True)]
        return stops - starts, np.concatenate(runs) % self.n

    def _at(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[Ids, Ids]:
        return np.divmod(self._keys[(first * self.count).astype(np.int64)], max(self.n, 1))
