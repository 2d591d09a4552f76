"""Sampling trees: each child keeps each removed element of its parent with probability p."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, spans, to_host
from gpurpc.backends.structs import Coin
from gpurpc.covering.forests.base import State, pack
from gpurpc.covering.forests.packed import PackedForest
from gpurpc.graph.failures import Faults


class SampledForest(PackedForest):
    """Determined by its seed and shape. p is `numerator / 2**digits`, with an odd numerator."""

    kind = "sampled"

    def __init__(
        self,
        backend: Backend,
        faults: Faults,
        budget: int,
        *,
        seed: int,
        numerator: int,
        digits: int,
        trees: int,
        height: int,
        branching: int,
    ) -> None:
        sizes = [trees * branching**depth for depth in range(1, height + 1)]
        super().__init__(backend, faults, budget, trees, sizes, branching, np.zeros(1, np.int32))
        self.p = numerator / 2**digits
        self._draw = {"seed": seed, "numerator": numerator, "digits": digits}
        signed_seed = seed - 2**64 * (seed >= 2**63)
        self._recipe = Coin(signed_seed, numerator, digits), self.shape
        self._spread = backend.put(_spread_table(min(branching, 64)))
        if self._fits():
            with contextlib.suppress(MemoryError):  # then rows are made as batches name them
                elements = np.arange(faults.first, faults.stop, dtype=np.int32)
                self.rows = self.make_rows(backend.put(elements))
        backend.finish()

    def state(self) -> State:
        shape = {"trees": self.trees, "height": self.height, "branching": self.branching}
        return self._draw | shape, {}

    def make_rows(self, elements: Array) -> Array:
        rows = self.backend.xp.empty((len(elements), self.stride), np.uint64)
        args = elements, *self._recipe, self._spread, self.stride, rows
        self.backend.run("sample_rows", len(elements), *args, cost=3 * self.stride + 20)
        return rows

    def tree_nodes(self, tree: int) -> list[range]:
        sizes = (self.branching**depth for depth in range(1, self.height + 1))
        return [range(tree * size, (tree + 1) * size) for size in sizes]

    def tree_level(self, depth: int, nodes: range) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        ids = np.arange(nodes.start, nodes.stop)
        return self._columns_at(depth, ids), ids // self.branching

    def columns(self, leaves: NDArray[np.int64]) -> NDArray[np.bool_]:
        return self._columns_at(self.height, leaves)

    def _columns_at(self, depth: int, leaves: NDArray[np.int64]) -> NDArray[np.bool_]:
        backend = self.backend
        count = self.faults.count
        result = np.empty((count, len(leaves)), np.bool_)
        for part in spans(len(leaves), backend.batch_bytes() // (count + 8)):
            wanted = backend.put(leaves[part])
            out = backend.xp.empty((count, len(wanted)), np.uint8)
            args = wanted, len(wanted), out
            if self.rows is None:
                source = self.faults.first, self._recipe[0], self.shape._replace(height=depth)
                backend.run("sample_columns", count, *source, *args, cost=30 * len(wanted))
            else:
                kept = self.rows, self.stride, int(self._level_words[depth - 1])
                backend.run("read_columns", count, *kept, *args, cost=3 * len(wanted))
            result[:, part] = to_host(out)
        return result


def _spread_table(branching: int) -> NDArray[np.uint64]:
    """For each byte, its bits repeated `branching` times each, in eight words."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    return pack(bits.view(np.bool_).repeat(branching, axis=1), 8)
