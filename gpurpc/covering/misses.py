"""Finding the queries that a flat family does not serve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, spans, to_host
from gpurpc.covering.forests.base import pack, unpack, words_for
from gpurpc.covering.pairs import Pairs


class TooManyMisses(Exception):
    """More queries are unserved than the caller has room for."""


class Thinning(NamedTuple):
    """Asks for one miss in `stride * sparsity`, where `sparsity` is a power of two."""

    salt: int = 0
    stride: int = 1
    sparsity: int = 1

    @property
    def factor(self) -> int:
        return self.stride * self.sparsity


EVERY_MISS = Thinning()


class FamilyCheck:
    """Holds a flat family on a backend, both by element (`rows`) and by subgraph."""

    def __init__(self, backend: Backend, rows: NDArray[np.uint64], leaves: int) -> None:
        self._backend, self._elements, self._leaves = backend, len(rows), leaves
        self._column_words = (words_for(len(rows)) + 7) // 8 * 8 + 8
        columns = _aligned((leaves, self._column_words))
        for part in spans(words_for(leaves), (1 << 18) // max(1, len(rows))):
            count = min(leaves, 64 * part.stop) - 64 * part.start
            bits = unpack(rows[:, part], count).T
            columns[64 * part.start : 64 * part.stop] = pack(bits, self._column_words)
        self._rows, self._columns = backend.put(rows), backend.put(columns)

    def misses(self, core: Pairs, size: int, limit: int, thinning: Thinning = EVERY_MISS) -> Pairs:
        """Return the extensions of core pairs to `size` failures that no subgraph serves.

        Raises:
            TooManyMisses: there are more than `limit`.
        """
        backend, f = self._backend, core.failed.shape[1]
        per_pair = 4 * f + 8 + 4 * len(core.paths) // max(1, core.size)
        found: list[tuple[Array, Array]] = [(core.path_of[:0], core.failed[:0])]
        for part in spans(core.size, backend.batch_bytes() // per_pair):
            for piece in self._list(core, part, size, limit, thinning):
                found.append(piece)
                limit -= len(piece[0])
        path_of, failed = map(np.concatenate, zip(*found, strict=True))
        return core._replace(path_of=path_of, failed=failed).compact()

    def _list(
        self, core: Pairs, part: slice, size: int, limit: int, thinning: Thinning
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the misses of a range of pairs, halving it while they would not fit at once."""
        room = self._backend.batch_bytes() // (4 * core.failed.shape[1] + 4)
        count, pairs, sets = self._run(core, part, size, min(room, limit), thinning)
        if count > limit:
            raise TooManyMisses
        if count > max(room, self._backend.free_memory() // (8 * sets.shape[1] + 8)):
            middle = (part.start + part.stop) // 2
            if middle > part.start:
                del pairs, sets
                yield from self._list(core, slice(part.start, middle), size, limit, thinning)
                yield from self._list(core, slice(middle, part.stop), size, limit, thinning)
                return
        if count > len(pairs):
            count, pairs, sets = self._run(core, part, size, count, thinning)
        yield to_host(pairs[:count]) + part.start, to_host(sets[:count])

    def _run(
        self, core: Pairs, part: slice, size: int, capacity: int, thinning: Thinning
    ) -> tuple[int, Array, Array]:
        backend, f, xp = self._backend, core.failed.shape[1], self._backend.xp
        starts = core.starts[part.start : part.stop + 1]
        given = starts - starts[0], core.paths[starts[0] : starts[-1]], core.failed[part]
        found = xp.zeros(1, np.int64)
        pairs, sets = xp.empty(capacity, np.int32), xp.empty((capacity, f), np.int32)
        # The few pairs with many failures left take nearly all the time, and lie together.
        left = size - int((core.failed[part] >= 0).sum(axis=1).min())
        backend.run(
            "find_misses",
            part.stop - part.start,
            *map(backend.put, given),
            f,
            size,
            thinning.salt + part.start,
            thinning.stride,
            thinning.sparsity,
            self._elements,
            self._leaves,
            self._rows,
            self._columns,
            self._column_words,
            Scratch(np.uint64, (f + 1) * words_for(self._leaves)),
            Scratch(np.uint64, 2 * self._column_words),
            Scratch(np.int32, f),
            found,
            capacity,
            pairs,
            sets,
            cost=10.0 * max(self._elements / 2, 1) ** min(max(left - 1, 0), 8) / thinning.stride
            + 100,
        )
        return int(found[0]), pairs, sets


def _aligned(shape: tuple[int, int]) -> NDArray[np.uint64]:
    """Allocate at a cache line, so that no vector load straddles two."""
    words = np.empty(shape[0] * shape[1] + 8, np.uint64)
    skip = -words.ctypes.data % 64 // 8
    return words[skip : skip + shape[0] * shape[1]].reshape(shape)
