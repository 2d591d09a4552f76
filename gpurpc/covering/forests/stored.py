"""Forests given bit by bit: the derandomized ones, and users' own families."""

import contextlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, on_device, to_host
from gpurpc.backends.structs import BitRows, Reduction
from gpurpc.covering.forests.bits import pack
from gpurpc.covering.forests.forest import FoundHits, State
from gpurpc.covering.forests.packed import PackedForest
from gpurpc.graph.failures import Faults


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

    def _rows_for(self, sets: Array) -> BitRows:
        """Return all rows or, if the device has no room for them, one for each slot of the sets."""
        if self.rows is not None:
            return self._bit_rows(self.rows)
        wanted = to_host(sets).ravel() - self.faults.first
        if self.faults.count:
            rows = self._host_rows.take(wanted, axis=0, mode="clip")
        else:
            rows = np.zeros((len(wanted), self.stride), np.uint64)
        return self._bit_rows(self.backend.put(rows), per_slot=True)

    def reduction_bytes(self, width: int) -> int:
        return 8 * self.stride * width if self.rows is None else 0

    def _selection_bytes(self, width: int) -> int:
        if self.rows is None:
            return 8 * self.trees + self.reduction_bytes(width)
        return super()._selection_bytes(width)

    def _select(self, sets: Array) -> FoundHits:
        return self._select_in(self._rows_for(sets), sets)

    def reduce(self, sets: Array, reduction: Reduction) -> None:
        self._reduce_in(self._rows_for(sets), sets, reduction)

    def _first_children(self) -> list[NDArray[np.int32]]:
        """Return for the roots and each inner level where each node's children begin and end."""
        numbers, arrays = self._state
        if self.is_flat:
            return [np.arange(self.trees + 1, dtype=np.int32)]
        parents = np.array([self.trees, *numbers["level_sizes"][:-1]])
        return np.split(arrays["children"], (parents + 1).cumsum()[:-1])

    def tree_nodes(self, tree: int) -> list[range]:
        levels = [range(tree, tree + 1)]
        for bounds in self._first_children():
            levels.append(range(bounds[levels[-1].start], bounds[levels[-1].stop]))
        return levels[1:]

    def parents(self, depth: int, nodes: NDArray[np.int64]) -> NDArray[np.int64]:
        return self._first_children()[depth - 1].searchsorted(nodes, "right") - 1

    def packed_sets(self, depth: int, nodes: Array) -> Array:
        if self.rows is not None and on_device(nodes):
            return self._packed_from_rows(self.backend, self.rows, depth, nodes)
        host = self.backend.host
        return self._packed_from_rows(host, host.put(self._host_rows), depth, nodes)

    def leaf_rows(self) -> Array:
        return self._leaf_part(self._host_rows)
