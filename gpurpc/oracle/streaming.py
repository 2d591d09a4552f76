"""The distances of many pairs under each of some sets, in blocks that keep to a size."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.node_lists import Ends, counted_pairs

Sets = Sequence[Sequence[int] | NDArray[Any]]
# Sources, targets or None for the nearest, and their distances under each of some sets.
Found = tuple[NDArray[Any], NDArray[Any] | None, NDArray[Any]]

_PER_ROW = 16  # values of a matrix, or elements of a set, that take the room of one row


class Stream:
    """Of listed `pairs`, or else of the oracle's own. A block has about `room` rows.

    With `every_pair`, a pair counts both ways, and so does a node with itself.

    Attributes:
        estimate: for all the sets.
        rows: of one set.
    """

    def __init__(
        self,
        oracle: Oracle,
        sets: Sets,
        room: int,
        pairs: Ends | None,
        nearest: bool,
        every_pair: bool,
    ) -> None:
        self._oracle, self._sets, self._room, self._every_pair = oracle, sets, room, every_pair
        matrix = len(oracle.sources) * (1 if nearest else len(oracle.targets))
        self.rows = self._held = matrix if pairs is None else len(pairs[0])
        self.estimate = oracle.estimate(sets, pairs, nearest=nearest)
        self._way = self._to_nearest if nearest else self._all_pairs
        if pairs is not None:
            self._pairs = pairs
            self._width = 1 + max(map(len, sets), default=0) // _PER_ROW
            self._way, self._held = self._pair_by_pair, self.rows * self._width
            fits = matrix <= _PER_ROW * room and self.rows <= room and not oracle.nbytes
            if fits and (whole := oracle.estimate(sets)).seconds < self.estimate.seconds:
                self.estimate = whole
                self._way, self._held = self._out_of_matrix, max(matrix // _PER_ROW, self.rows)
        if self.estimate.engine == "elimination" and not nearest and not oracle.nbytes:
            oracle.engine = self.estimate.engine  # no single block might pay for it

    def __iter__(self) -> Iterator[tuple[slice, Found]]:
        for part in spans(len(self._sets), self._room // max(self._held, 1)):
            for found in self._way(self._sets[part]):
                yield part, found

    def _to_nearest(self, sets: Sets) -> Iterator[Found]:
        yield self._oracle.sources, None, self._oracle.nearest(sets)

    def _all_pairs(self, sets: Sets) -> Iterator[Found]:
        oracle = self._oracle
        targets = oracle.targets
        counted = counted_pairs(oracle.graph, oracle.sources, targets)
        for part in spans(len(oracle.sources), self._room // max(len(targets), 1)):
            sources = oracle.sources[part]
            rows, columns = (counted.marks(sources, targets) | self._every_pair).nonzero()
            some = None if len(sources) == len(oracle.sources) else sources
            yield (
                sources[rows],
                targets[columns],
                oracle.matrix(sets, sources=some)[:, rows, columns],
            )

    def _out_of_matrix(self, sets: Sets) -> Iterator[Found]:
        rows = self._oracle.sources.searchsorted(self._pairs[0])
        columns = self._oracle.targets.searchsorted(self._pairs[1])
        yield *self._pairs, self._oracle.matrix(sets)[:, rows, columns]

    def _pair_by_pair(self, sets: Sets) -> Iterator[Found]:
        padded = np.full((len(sets), 1 + max(map(len, sets))), -1, np.int32)
        for row, elements in zip(padded, sets, strict=True):
            row[: len(elements)] = elements
        for part in spans(self.rows, self._room // self._width):
            ends = self._pairs[0][part], self._pairs[1][part]
            sources, targets = (as_ids(np.tile(nodes, len(sets))) for nodes in ends)
            found = self._oracle.distances(sources, targets, padded.repeat(len(ends[0]), axis=0))
            yield *ends, found.reshape(len(sets), -1)
