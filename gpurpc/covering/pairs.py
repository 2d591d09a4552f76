"""A list of pairs (P, F), as indices among the failable elements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans

_STEP = 1 << 19


def in_steps(function: Callable[..., None], count: int, *args: Any) -> None:
    """Run a serial host kernel in pieces, between which Ctrl-C is seen."""
    for part in spans(count, _STEP):
        function(part.start, part.stop, *args)


class Pairs(NamedTuple):
    """Pair i has the failures `failed[i]`, padded with -1, and the path number `path_of[i]`.

    Path j is `paths[starts[j]:starts[j + 1]]`, in order from one end to the other.
    """

    starts: NDArray[np.int64]
    paths: NDArray[np.int32]
    path_of: NDArray[np.int32]
    failed: NDArray[np.int32]

    @property
    def size(self) -> int:
        return len(self.path_of)

    @classmethod
    def join(cls, parts: Sequence[Pairs], f: int) -> Pairs:
        starts, path_of = [np.zeros(1, np.int64)], [np.zeros(0, np.int32)]
        elements = paths = 0
        for part in parts:
            starts.append(part.starts[1:] + elements)
            path_of.append(part.path_of + paths)
            elements, paths = elements + len(part.paths), paths + len(part.starts) - 1
        return cls(
            np.concatenate(starts),
            np.concatenate([np.zeros(0, np.int32), *(part.paths for part in parts)]),
            np.concatenate(path_of),
            np.concatenate([np.zeros((0, f), np.int32), *(part.failed for part in parts)]),
        )

    def subset(self, ids: NDArray[np.int64]) -> Pairs:
        path_of, failed = self.path_of.take(ids), self.failed.take(ids, axis=0)
        return self._replace(path_of=path_of, failed=failed).compact()

    def compact(self) -> Pairs:
        """Drop the paths that no pair has."""
        from gpurpc.backends.cpu.pair_lists import copy_paths

        used = np.zeros(len(self.starts) - 1, np.bool_)
        used[self.path_of] = True
        ids = np.flatnonzero(used)
        starts = np.concatenate([[0], np.diff(self.starts)[ids].cumsum()])
        paths = np.empty(starts[-1], np.int32)
        in_steps(copy_paths, len(ids), ids, self.starts, self.paths, starts, paths)
        return Pairs(starts, paths, (used.cumsum(dtype=np.int32) - 1)[self.path_of], self.failed)

    def essential(self, per_hop: int) -> Pairs:
        """Drop repeats, and pairs whose path is another's less a hop, under the same F.

        The failures must be sorted. What is left does not depend on the order of the list.
        """
        from gpurpc.backends.cpu.pair_lists import link_paths, mark_implied

        count = len(self.starts) - 1
        links = np.full((count, 3), -1, np.int32)
        table = np.full(1 << (2 * count).bit_length(), -1, np.int32)
        for step in (0, per_hop):
            in_steps(link_paths, count, step, self.starts, self.paths, table, links)
        order, bounds = self._grouped_by_failures()
        path_of, seen = self.path_of.take(order), np.full(count + 1, -1, np.int32)
        implied, needed = np.empty((2, self.size), np.bool_)
        groups = len(bounds) - 1
        for part in spans(groups, _STEP * groups // max(1, self.size)):
            mark_implied(part.start, part.stop, bounds, path_of, links, seen, implied)
        needed[order] = ~implied
        return self.subset(np.flatnonzero(needed))

    def _grouped_by_failures(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """Return the pairs in order of F, and where each F begins in that order."""
        from gpurpc.backends.cpu.pair_lists import sort_by_failure

        order, differs = np.arange(self.size, dtype=np.int32), np.zeros(self.size + 1, np.bool_)
        for slot, column in enumerate(self.failed.T):
            counts, before, order = np.bincount(column + 1), order, np.empty_like(order)
            cursors = counts.cumsum() - counts
            in_steps(sort_by_failure, self.size, before, self.failed, slot, cursors, order)
        for column in self.failed.take(order, axis=0).T:
            differs[1:-1] |= column[1:] != column[:-1]
        differs[[0, -1]] = True
        return order, np.flatnonzero(differs)


def bytes_per_pair(f: int, length: float) -> float:
    """Return the peak memory of derandomization per listed pair, for paths of this mean length."""
    return 64 + 16 * f + 8 * length
