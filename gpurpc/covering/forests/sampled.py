"""The sampling trees of Theorem 5: a child removes each element of its parent with probability p.

Lemma 6 gives the law of their sets. They are queried by Algorithm 1, through stored rows where
those fit, and otherwise by hashing only the coins that the query visits.
"""

import contextlib

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, spans, to_host, to_int
from gpurpc.backends.structs import (
    FRONTIER_NODES,
    TREES_AT_ONCE,
    Coin,
    Reduction,
    Sampler,
    Sets,
    Tiles,
)
from gpurpc.covering.forests.bits import pack, words_for
from gpurpc.covering.forests.forest import FRONTIER, MAX_STORED_SUBGRAPHS, FoundHits, State
from gpurpc.covering.forests.packed import PackedForest
from gpurpc.graph.failures import Faults

_MOST_FLAT_TILES = 256  # for one set; enough for a few sets to fill a device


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
        self.p = self._chance = numerator / 2**digits
        self._draw = {"seed": seed, "numerator": numerator, "digits": digits}
        signed_seed = seed - 2**64 * (seed >= 2**63)
        coin = Coin(signed_seed, numerator, digits)
        self._sampler = Sampler(faults.first, faults.stop, coin, self.shape)
        self._spread = backend.put(_spread_table(min(branching, 64)))
        if self._fits():
            with contextlib.suppress(MemoryError):
                self.rows = self._sample_rows(slice(0, faults.count))
        backend.finish()

    def state(self) -> State:
        shape = {"trees": self.trees, "height": self.height, "branching": self.branching}
        return self._draw | shape, {}

    def _sample_rows(self, part: slice) -> Array:
        """Return the rows of some of the failable elements, on the backend."""
        elements = self.faults.first + np.arange(part.start, part.stop, dtype=np.int32)
        rows = self.backend.xp.empty((len(elements), self.stride), np.uint64)
        forest = self._sampler.coin, self.shape, self._spread, self.stride
        cost = 3 * self.stride + 20
        self.backend.run(
            "sample_rows", len(elements), self.backend.put(elements), *forest, rows, cost=cost
        )
        return rows

    def packed_sets(self, depth: int, nodes: Array) -> Array:
        if self.rows is None:
            return self._packed_by(self.backend, "pack_sampled", nodes, self._sampler, depth)
        return self._packed_from_rows(self.backend, self.rows, depth, nodes)

    def leaf_rows(self) -> Array:
        if self.rows is not None:
            return self._leaf_part(self.rows)
        if self.leaves > MAX_STORED_SUBGRAPHS:
            return super().leaf_rows()
        result = np.empty((self.faults.count, words_for(self.leaves)), np.uint64)
        for part in spans(self.faults.count, self.backend.batch_bytes() // (8 * self.stride)):
            result[part] = self._leaf_part(to_host(self._sample_rows(part)))
        return result

    @property
    def _tile_trees(self) -> int:
        """The trees that one item of `query_sampled` takes."""
        if not self.is_flat:
            return TREES_AT_ONCE
        return FRONTIER_NODES * max(16, -(-self.trees // (FRONTIER_NODES * _MOST_FLAT_TILES)))

    def _tile_room(self, width: int) -> int:
        """Return the subgraphs that a tile has room for: all of them, or in a flat family ample."""
        trees = min(self._tile_trees, self.trees)
        if self.is_flat:
            return min(trees, int(1.5 * trees * self._chance**width) + 64)
        return trees

    def _hashing_cost(self, trees: int, width: int) -> float:
        """Guess the nanoseconds for one set in so many trees."""
        per_word = 2 * width * self._sampler.coin.digits
        if self.is_flat:
            return 50 + trees / 64 * per_word
        return 50 + trees * (8 + per_word * (1 + self.branching / 64))

    def _selection_bytes(self, width: int) -> int:
        if self.rows is not None:
            return super()._selection_bytes(width)
        tiles = -(-self.trees // self._tile_trees)
        return tiles * (16 * self._tile_room(width) + 32)

    def _select(self, sets: Array) -> FoundHits:
        """Without stored rows, hash the way down. An item is one set in one tile of trees."""
        if self.rows is not None:
            return self._select_in(self._bit_rows(self.rows), sets)
        xp = self.backend.xp
        per_set = -(-self.trees // self._tile_trees)
        items = len(sets) * per_set
        room = self._tile_room(sets.shape[1])
        tiles = Tiles(
            per_set,
            self._tile_trees,
            room,
            starts=xp.arange(items, dtype=np.int64) * room,
            counts=xp.empty(items, np.int64),
            leaves=xp.empty((items, room), np.int64),
        )
        self._query_tiles(sets, tiles)
        ends, dtype, gather = self._gathering(tiles.leaves, tiles.counts)

        def list_again(indices: Array) -> None:
            exact = tiles._replace(room=tiles.trees, starts=ends - tiles.counts, leaves=indices)
            self._query_tiles(sets, exact)

        # In a flat family, a set of fewer failures than the others has far more subgraphs.
        has_overflow = self.is_flat and to_int(tiles.counts.max()) > room
        return FoundHits(
            ends[per_set - 1 :: per_set].copy(), dtype, list_again if has_overflow else gather
        )

    def _query_tiles(self, sets: Array, tiles: Tiles) -> None:
        cost = self._hashing_cost(min(tiles.trees, self.trees), sets.shape[1])
        arguments = Sets.of(sets), self._sampler, FRONTIER, tiles
        self.backend.run("query_sampled", len(tiles.counts), *arguments, cost=cost)

    def reduce(self, sets: Array, reduction: Reduction) -> None:
        if self.rows is not None:
            self._reduce_in(self._bit_rows(self.rows), sets, reduction)
            return
        cost = self._hashing_cost(self.trees, sets.shape[1]) * (1 + reduction.width / 64)
        arguments = Sets.of(sets), self._sampler, FRONTIER, reduction
        self.backend.run("reduce_sampled", len(sets), *arguments, cost=cost)


def _spread_table(branching: int) -> NDArray[np.uint64]:
    """For each byte, its bits repeated `branching` times each, in eight words."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    return pack(bits.view(np.bool_).repeat(branching, axis=1), 8)
