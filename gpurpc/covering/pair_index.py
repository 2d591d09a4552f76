"""Pairs indexed by element, on which a backend decides one set A at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, to_host
from gpurpc.covering.pairs import Pairs, in_steps
from gpurpc.covering.scores import Scoring


class PairIndex:
    """The pairs `ids`, numbered from 0, restricted to the elements that `removed` marks.

    Attributes:
        failures, crossings: how many of those elements each pair has in F, and in P.
    """

    def __init__(
        self, backend: Backend, pairs: Pairs, ids: NDArray[np.int32], removed: NDArray[np.bool_]
    ) -> None:
        from gpurpc.backends.cpu.pair_lists import index_pairs

        self._backend, self._elements = backend, len(removed)
        counts, sizes = np.zeros((len(removed), 2), np.int64), np.empty((2, len(ids)), np.int32)
        source = ids, *pairs, removed.view(np.uint8)
        in_steps(index_pairs, len(ids), *source, False, counts, np.empty(0, np.int32), sizes)
        # Deciding the most used elements first gives about a tenth fewer subgraphs.
        totals = counts.sum(axis=1)
        self._order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
        starts = np.concatenate([[0], counts[self._order].cumsum()])
        counts[self._order] = starts[:-1].reshape(-1, 2)
        entries = np.empty(starts[-1], np.int32)
        in_steps(index_pairs, len(ids), *source, True, counts, entries, sizes)
        self.failures, self.crossings = sizes
        self._cost = 3 * int(totals.max(initial=0))
        self._pieces = _pieces(backend, starts, entries)

    def decide(
        self, scoring: Scoring, states: NDArray[np.int32], sweeps: int = 1
    ) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
        """Return the set A and the pairs' final states. Further sweeps revise the decisions."""
        backend = self._backend
        current = backend.put(states.copy())
        tables = backend.put(scoring.scores), backend.put(scoring.steps)
        shadow = len(states) - len(self.failures)
        choices = backend.xp.zeros(len(self._order), np.uint8)
        for _ in range(sweeps):
            for part, starts, entries in self._pieces:
                index = backend.put(starts), backend.put(entries)
                args = *index, current, shadow, *tables, choices[part]
                count = part.stop - part.start
                backend.run("decide_elements", count, *args, cost=self._cost, ordered=True)
                del index, args
        removed = np.zeros(self._elements, np.bool_)
        removed[self._order] = to_host(choices) == 2
        return removed, to_host(current[: len(self.failures)])


def _pieces(
    backend: Backend, starts: NDArray[Any], entries: NDArray[Any]
) -> list[tuple[slice, Array, Array]]:
    """Put the index on the backend, or cut it into pieces that visit a device in turn."""
    elements = len(starts) // 2
    if backend.name == "cpu" or entries.nbytes <= 3 * backend.batch_bytes():
        return [(slice(0, elements), backend.put(starts), backend.put(entries))]
    pieces, begin, room = [], 0, backend.batch_bytes() // entries.itemsize
    while begin < elements:
        end = max(begin + 1, int(starts[::2].searchsorted(starts[2 * begin] + room, "right")) - 1)
        bounds = starts[2 * begin : 2 * end + 1]
        pieces.append((slice(begin, end), bounds - bounds[0], entries[bounds[0] : bounds[-1]]))
        begin = end
    return pieces
