"""Forests given bit by bit: the derandomized ones, and users' own families."""

import contextlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, to_host
from gpurpc.covering.forests.base import State, pack
from gpurpc.covering.forests.packed import PackedForest, row_words
from gpurpc.errors import InputError
from gpurpc.failures import Faults


class StoredForest(PackedForest):
    """The rows always exist on the host. If a device cannot hold them, it gets those it needs.

    `children` is empty for a flat family. Otherwise it holds, for the roots and each inner level,
    the index of each node's first child and then the size of the next level.
    """

    kind = "stored"

    def __init__(
        self,
        backend: Backend,
        faults: Faults,
        budget: int,
        *,
        trees: int,
        level_sizes: Sequence[int],
        rows: NDArray[np.uint64],
        children: NDArray[np.int32],
    ) -> None:
        _check_shape(faults, trees, level_sizes, rows, children)
        branching = 0 if children.size else 1
        super().__init__(backend, faults, budget, trees, level_sizes, branching, children)
        self._state: State = (
            {"trees": trees, "level_sizes": list(level_sizes)},
            {"rows": rows, "children": children},
        )
        self._host_rows = rows
        if not backend.has_own_memory or self._fits():
            with contextlib.suppress(MemoryError):
                self.rows = backend.put(rows)
        backend.finish()

    @classmethod
    def from_levels(
        cls,
        backend: Backend,
        faults: Faults,
        budget: int,
        levels: Sequence[NDArray[np.bool_]],
        child_counts: Sequence[NDArray[np.int64]] = (),
    ) -> "StoredForest":
        """Pack levels of the shape (nodes, elements). Without `child_counts`, a flat family."""
        spare = np.zeros((faults.count, 1), np.uint64)
        bounds = [np.concatenate([[0], np.cumsum(counts)]) for counts in child_counts]
        return cls(
            backend,
            faults,
            budget,
            trees=len(child_counts[0] if bounds else levels[0]),
            level_sizes=[len(level) for level in levels],
            rows=np.hstack([*(pack(level.T) for level in levels), spare]),
            children=np.concatenate(bounds or [np.zeros(0)]).astype(np.int32),
        )

    @property
    def nbytes(self) -> int:
        return self.packed_bytes + self._state[1]["children"].nbytes

    def state(self) -> State:
        return self._state

    def make_rows(self, elements: Array) -> Array:
        wanted = to_host(elements) - self.faults.first
        if not self.faults.count:
            return self.backend.xp.zeros((len(wanted), self.stride), np.uint64)
        return self.backend.put(self._host_rows.take(wanted, axis=0, mode="clip"))

    def columns(self, leaves: NDArray[np.int64]) -> NDArray[np.bool_]:
        octets = self._host_rows.view(np.uint8)[:, 8 * self.leaf_word + (leaves >> 3)]
        return (octets >> (leaves & 7).astype(np.uint8) & 1).view(np.bool_)

    def leaf_words(self, words: slice) -> NDArray[np.uint64]:
        return self._host_rows[:, self.leaf_word + words.start : self.leaf_word + words.stop]


def _check_shape(
    faults: Faults,
    trees: int,
    sizes: Sequence[int],
    rows: NDArray[np.uint64],
    children: NDArray[np.int32],
) -> None:
    """Kernels check no bounds, so make sure that the arrays of a file agree with each other."""
    sound = rows.dtype == np.uint64 and rows.shape == (faults.count, row_words(sizes))
    if children.size:
        parts = np.split(children, np.cumsum([size + 1 for size in (trees, *sizes[:-1])]))
        sound &= children.dtype == np.int32 and not parts[-1].size
        for bounds, parents, size in zip(parts, (trees, *sizes), sizes, strict=False):
            sound &= len(bounds) == parents + 1 and bounds[0] == 0 and bounds[-1] == size
            sound &= bool((np.diff(bounds) >= 0).all())
    else:
        sound &= list(sizes) == [trees]
    if not sound:
        raise InputError("the arrays of the forest contradict each other")
