"""Finding the queries that a flat family does not serve."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.placement import has_room, keeper
from gpurpc.backends.structs import UNION_TABLES, Family, Misses, Pairs, Thinning
from gpurpc.covering.forests.bits import pack, unpack, words_for
from gpurpc.paths.kept_core import KeptCore
from gpurpc.paths.pair_lists import home_for
from gpurpc.paths.walk import Batch, Walk
from gpurpc.paths.wanted import Ids

EVERY_MISS = Thinning()
_FIRST_ROOM = 1 << 14  # pairs, and elements of their paths


class TooManyMisses(Exception):
    """More queries are unserved than the caller has room for."""


class Checked(NamedTuple):
    """The misses of some sources. They are all counted, but listed only if they are few enough."""

    count: int  # type: ignore[assignment]
    lists: list[Pairs]
    longest: int  # the most edges on a path to a target, under the failures that were checked
    suspects: NDArray[np.int64] = np.zeros(0, np.int64)  # at f = 1, their failures; -1 for none


def family_of(rows: NDArray[np.uint64], leaves: int) -> Family:
    """Lay out a flat family, given as a row of packed bits per element."""
    elements = len(rows)
    words = words_for(leaves)
    padded = aligned_rows(elements, words)
    columns = aligned_rows(leaves + 1, words_for(elements))
    padded[:, :words] = rows
    for part in spans(words, (1 << 18) // max(1, elements)):
        bits = unpack(rows[:, part], min(leaves, 64 * part.stop) - 64 * part.start).T
        columns[64 * part.start :][: len(bits)] = pack(bits, columns.shape[1])
    planes = np.ascontiguousarray(rows.T)
    return Family(elements, leaves, padded, padded.shape[1], planes, columns, columns.shape[1])


def aligned_rows(rows: int, words: int) -> NDArray[np.uint64]:
    """Return zeroed rows of whole cache lines, so that no vector load straddles two."""
    width = -(-words // 8) * 8
    flat = np.zeros(rows * width + 8, np.uint64)
    return flat[-flat.ctypes.data % 64 // 8 :][: rows * width].reshape(rows, width)


def trimmed(array: Array, size: int) -> Array:
    """Return the start of an array, as a copy if a view would waste most of the memory."""
    return array[:size] if 2 * size >= len(array) else array[:size].copy()


class FamilyCheck:
    """Checks batches of a walk against a flat family, and lists at most `limit` misses in all.

    A batch that has more than were `expected` may be checked twice. Past the limit, it only counts.
    """

    def __init__(
        self, backend: Backend, walk: Walk, family: Family, limit: int, expected: float = 0
    ) -> None:
        self._backend = keeper(backend, 2 * sum(getattr(part, "nbytes", 0) for part in family))
        self._walk = walk
        self._family = placed(self._backend, family)
        self._limit = limit
        self.count = 0
        first = int(
            min(max(_FIRST_ROOM, expected), self._backend.batch_bytes() // (16 + 4 * walk.f))
        )
        self._room = first, 4 * first
        f = walk.f
        elements = family.elements
        leaves = family.leaves
        places = (leaves // 4 + 4) * 8 * family.column_words
        tables = 128 * UNION_TABLES + 8 * elements + places if f > 1 else 0
        self._scratch = (
            Scratch(
                np.uint64,
                (f + 1) * family.row_words,
                more_on_cpu=2 * family.column_words + 16 + tables,
            ),
            Scratch(np.int32, f + 1, more_on_cpu=3 * elements + 1),
            Scratch(np.int64, 0, more_on_cpu=leaves + 16),
        )

    def misses(self, batch: Batch, size: int, thinning: Thinning = EVERY_MISS) -> Iterator[Pairs]:
        """Yield the extensions of core pairs to `size` failures that no subgraph serves.

        Raises:
            TooManyMisses: they pass the limit.
        """
        yield from self.listed(batch, size, thinning)
        if self.count > self._limit:
            raise TooManyMisses

    def listed(self, batch: Batch, size: int, thinning: Thinning) -> Iterator[Pairs]:
        """Add a batch's misses to `count`, and yield them while that is within the limit."""
        batch = batch._replace(
            core=placed(self._backend, batch.core), keys=self._backend.put(batch.keys)
        )
        parts = [slice(0, len(batch.core.entries))]
        while parts:
            part = parts.pop()
            out, (pairs, paths, elements) = self._run(batch, part, size, thinning)
            if self.count + pairs > self._limit:
                self.count += pairs
                continue
            if pairs <= self._room[0] and elements <= self._room[1]:
                self.count += pairs
                sizes = paths + 1, elements, pairs, pairs
                yield Pairs(*map(trimmed, out, sizes))
                continue
            del out
            middle = (part.start + part.stop) // 2
            needed = (12 + 4 * self._walk.f) * pairs + 4 * elements
            if middle > part.start and not has_room(self._backend, 6 * needed):
                parts += [slice(middle, part.stop), slice(part.start, middle)]
            else:
                self._room = (
                    max(self._room[0], 3 * pairs // 2),
                    max(self._room[1], 3 * elements // 2),
                )
                parts.append(part)

    def _run(
        self, batch: Batch, part: slice, size: int, thinning: Thinning
    ) -> tuple[Pairs, tuple[int, ...]]:
        """Return the misses of a part, and the pairs, paths and path elements that were counted.

        The counts may exceed the room, and then the misses are incomplete.
        """
        backend = self._backend
        xp = self._backend.xp
        walk = self._walk
        pairs, elements = self._room
        counts = xp.zeros(2, np.int64)
        shapes = (
            (pairs + 1, np.int64),
            (elements, np.int32),
            (pairs, np.int32),
            ((pairs, walk.f), np.int32),
        )
        out = Pairs(*(xp.empty(*shape) for shape in shapes))
        out.starts[0] = 0
        whole = batch.core
        core = whole._replace(
            entries=whole.entries[part], failed=whole.failed[part], tips=whole.tips[part]
        )
        cost = self._cost(batch, size, thinning)
        backend.run(
            "find_misses",
            len(core.entries),
            core,
            batch.keys,
            walk.rules,
            walk.csr.m,
            size,
            self._family,
            thinning,
            *self._scratch,
            Misses(out, pairs, elements, counts),
            cost=cost,
        )
        found, packed = to_host(counts).tolist()
        return out, (found, *divmod(packed, 1 << 36))

    def _cost(self, batch: Batch, size: int, thinning: Thinning) -> float:
        """Guess a pair's nanoseconds. The few with many failures left take nearly all the time."""
        elements = self._family.elements
        costs = {}
        for level in np.flatnonzero(batch.levels[: size + 1]).tolist():
            fixed = min(math.comb(elements, max(size - level - 1, 0)), 10**18)
            costs[level] = (50 + elements / 20) * fixed / thinning.stride
        mean = sum(cost * batch.levels[level] for level, cost in costs.items()) / max(
            sum(batch.levels), 1
        )
        return 30 + max(mean, max(costs.values(), default=0) / 50)


class CoreCheck:
    """Checks the pairs of a walk with f >= 2, by listing their core pairs, in `memory` bytes.

    The core pairs that have all f failures are most of the walk, but a small part of all queries.
    So a sample does without them, and the others are kept from one sample to the next.
    """

    def __init__(self, backend: Backend, walk: Walk, memory: int) -> None:
        self._backend = backend
        self._walk = walk
        self._memory = memory
        shallow = replace(walk, rules=walk.rules._replace(f=walk.f - 1))
        self._shallow = KeptCore(backend, shallow, memory)

    def _batches(self, sources: Ids, is_sample: bool) -> Iterator[Batch]:
        walk = self._walk
        if not is_sample:
            yield from walk.batches(self._backend, walk.pairs.of(sources), self._memory // 4)
            return
        for batch in self._shallow.batches(sources):
            failed = self._backend.xp.full((len(batch.core.failed), walk.f), -1, np.int32)
            failed[:, :-1] = batch.core.failed
            yield batch._replace(core=batch.core._replace(failed=failed))

    def misses(
        self, sources: Ids, family: Family, limit: int, thinning: Thinning, is_sample: bool
    ) -> Checked:
        """Check some sources. No list is returned if there are more than `limit` misses."""
        check = FamilyCheck(self._backend, self._walk, family, limit, expected=limit)
        lists: list[Pairs] = []
        longest = 0
        for batch in self._batches(sources, is_sample):
            for found in check.listed(batch, self._walk.f, thinning):
                lists += [placed(home_for(self._backend, found), found)] if found.size else []
            longest = max(longest, batch.longest)
        return Checked(check.count, lists if check.count <= limit else [], longest)
