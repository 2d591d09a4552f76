"""Finding the queries with one failure that a flat family does not serve, source by source."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, spans, to_host
from gpurpc.backends.budget import Budget
from gpurpc.backends.structs import (
    TRACE_PLANES,
    Misses,
    Pairs,
    Removals,
    SingleMisses,
    Slacks,
    Thinning,
    Traces,
    Trees,
)
from gpurpc.covering.checks.misses import EVERY_MISS, Checked, aligned_rows, trimmed
from gpurpc.covering.forests.bits import words_for
from gpurpc.paths.repair import list_slacks, repair_scratch, room_for_slacks, slack_bytes
from gpurpc.paths.search import Search
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import AllBetween, Ids

_FIRST_ROOM = 1 << 14  # pairs of one block of sources; it grows to twice what a block has needed
_FIRST_LENGTH = 16  # elements for each of them


def removals_of(rows: NDArray[np.uint64], subgraphs: int) -> Removals:
    """Lay out a flat family, given as a row of packed bits per element."""
    padded = aligned_rows(len(rows), max(words_for(subgraphs), 1))
    padded[:, : rows.shape[1]] = rows
    return Removals(len(rows), subgraphs, padded.shape[1], padded)


class SingleCheck:
    """Checks the pairs of a walk with f = 1, a block of sources at a time, in `memory` bytes."""

    def __init__(self, backend: Backend, walk: Walk, memory: int) -> None:
        assert isinstance(walk.pairs, AllBetween)
        self._backend = backend
        self._walk = walk
        self._pairs = walk.pairs
        self._search = Search(backend, walk.csr, Budget(max(2 * memory, 1)))
        self._room = _FIRST_ROOM, _FIRST_ROOM * _FIRST_LENGTH

    def misses(
        self, sources: Ids, family: Removals, limit: int, thinning: Thinning = EVERY_MISS
    ) -> Checked:
        """Check some sources. No list is returned if there are more than `limit` misses."""
        family = placed(self._backend, family)
        is_suspect = self._backend.xp.zeros(family.elements + 1, np.int32)
        count = longest = 0
        lists = []
        for block in self._blocks(sources, family):
            found, hops, pairs = self._check(block, family, thinning, limit - count, is_suspect)
            count += found
            longest = max(longest, hops)
            lists += [pairs] if pairs is not None and found else []
        suspects = np.flatnonzero(np.roll(to_host(is_suspect), 1)) - 1
        return Checked(count, lists if count <= limit else [], longest, suspects)

    def _blocks(self, sources: Ids, family: Removals) -> Iterator[tuple[Trees, Slacks, Traces]]:
        """Yield for some sources at a time their trees, and what each subgraph keeps of them."""
        backend = self._backend
        empty = backend.xp.empty
        csr = self._search.csr
        n = csr.n
        tip_words = 8 * words_for(-(-n // 8))
        trace_bytes = (
            4 * (TRACE_PLANES + 2) * n + 16 * n * family.words + 8 * family.subgraphs * tip_words
        )
        step = min(len(sources), self._search.trees_at_once(slack_bytes(csr) + trace_bytes))
        slacks = room_for_slacks(backend.xp, csr, step, self._walk.by_node)
        traces = Traces(
            empty((step, TRACE_PLANES, n + 1), np.int32),
            empty((step, n, family.words), np.uint64),
            empty((step, n, family.words), np.uint64),
            tip_words,
            empty((step, family.subgraphs, tip_words), np.uint64),
        )
        may_fail = backend.xp.full(csr.m + n, 1, np.uint8)
        square = Scratch(np.uint64, 0, more_on_cpu=64)
        for part in spans(len(sources), step):
            trees = self._search.trees(sources[part])
            list_slacks(backend, csr, trees, may_fail, slacks)
            is_target = backend.put(self._pairs.marks(sources[part], np.arange(n)).view(np.uint8))
            backend.run(
                "trace_family",
                len(is_target),
                csr,
                self._walk.rules,
                trees,
                is_target,
                family,
                square,
                traces,
                cost=n * (10 + 2 * family.words),
            )
            yield trees, slacks, traces

    def _check(
        self,
        block: tuple[Trees, Slacks, Traces],
        family: Removals,
        thinning: Thinning,
        limit: int,
        is_suspect: Array,
    ) -> tuple[int, int, Pairs | None]:
        """Return a block's number of misses, its longest path, and the misses if wanted."""
        xp = self._backend.xp
        csr = self._search.csr
        trees, slacks, traces = block
        work = repair_scratch(csr)
        rows = Scratch(np.uint64, (csr.n + 2) * family.words)
        ints = Scratch(np.int32, 3 * csr.n + 1, more_on_cpu=family.subgraphs)
        while True:
            most_pairs = max(0, min(self._room[0], limit))
            most_elements = self._room[1] * most_pairs // self._room[0]
            pairs = Pairs(
                xp.empty(most_pairs + 1, np.int64),
                xp.empty(most_elements, np.int32),
                xp.empty(most_pairs, np.int32),
                xp.empty((most_pairs, 1), np.int32),
            )
            counts = xp.zeros(3, np.int64)
            numbers = xp.full(trees.distances.size, -1, np.int32)
            misses = Misses(pairs, most_pairs, most_elements, counts)
            out = SingleMisses(misses, numbers, is_suspect, counts[2:])
            items = len(trees.planes) * (family.elements + 1)
            cost = (300 + csr.n / 8) / thinning.stride
            self._search.run(
                "check_failures",
                items,
                self._walk.rules,
                trees,
                slacks,
                family,
                traces,
                thinning,
                work,
                rows,
                ints,
                out,
                work=(*work, rows, ints),
                cost=cost,
            )
            found, packed, longest = to_host(counts).tolist()
            paths, elements = divmod(packed, 1 << 36)
            if found > limit:
                return found, longest, None
            if found <= most_pairs and elements <= most_elements:
                break
            length = max(
                self._room[1] / self._room[0], 1.25 * elements / max(min(found, most_pairs), 1)
            )
            room = max(self._room[0], 2 * found)
            self._room = room, int(room * length) + 1
        pairs.starts[0] = 0
        path_of = pairs.path_of[:found]
        path_of = xp.where(path_of < 0, numbers.take(xp.maximum(-1 - path_of, 0)), path_of)
        starts, listed = trimmed(pairs.starts, paths + 1), trimmed(pairs.paths, elements)
        return found, longest, Pairs(starts, listed, path_of, trimmed(pairs.failed, found))
