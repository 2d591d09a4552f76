"""Making a certain flat family smaller, by a weighted local search on its pairs.

Where all pairs fit, the search sees them all. Otherwise it starts from those that few subgraphs
serve, drops a few subgraphs at a time, and takes in what a full check then finds. Either way, only
a family that has passed such a check is returned.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, spans
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Pairs
from gpurpc.common.progress import Progress, stage
from gpurpc.covering.checks.listing import Listing
from gpurpc.covering.forests.bits import pack
from gpurpc.covering.methods.greedy import greedy_round
from gpurpc.errors import InputError, TooLargeError, size_text, whole_number
from gpurpc.paths.pair_lists import bytes_per_pair, essential, joined
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk
from gpurpc.paths.walk_costs import walk_seconds

Family = NDArray[np.bool_]

_MOST_LISTED = 8_000_000  # pairs; with more, a step is too slow to get far
_VISITS = 6e9  # of pairs at effort 1, which take about a minute
_STEPS_PER_SUBGRAPH = 3000  # at effort 1; more gain nothing on small graphs
_ROUNDS = 10  # at effort 1, where not all pairs are listed
_HIDDEN = 0.08  # the share of a family whose loss shows which pairs few subgraphs serve
_DROPPED = 0.02  # the share of a family that one round drops


def _in_order(pairs: Pairs, elements: int) -> Pairs:
    """Return the pairs by path and then by failures, whatever the order of their listing."""
    used, path_of = np.unique(pairs.path_of, return_inverse=True)
    lengths = np.diff(pairs.starts)[used]
    rows = np.full((len(used), max(int(lengths.max(initial=0)), 1)), elements, np.int32)
    inside = np.arange(rows.shape[1]) < lengths[:, None]
    rows[inside] = pairs.paths[(pairs.starts[used, None] + np.arange(rows.shape[1]))[inside]]
    rows.sort(axis=1)
    order = np.lexsort(rows.T[::-1])
    is_new = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))[: len(order)]
    path_of = (is_new.cumsum() - 1)[order.argsort()][path_of].astype(np.int32)
    rows = rows[order[is_new]]
    order = np.lexsort([*pairs.failed.T, path_of])
    starts = np.concatenate([[0], (rows < elements).sum(axis=1).cumsum()])
    return Pairs(starts, rows[rows < elements], path_of[order], pairs.failed[order])


def _by_key(keys: NDArray[Any], values: NDArray[Any], count: int) -> tuple[NDArray[Any], ...]:
    order = np.argsort(keys, kind="stable")
    return keys[order].searchsorted(np.arange(count + 1)), values[order].astype(np.int32)


class _LocalSearch:
    """The local search on some pairs, from a family that need not serve them all."""

    def __init__(self, pairs: Pairs, family: Family, seed: int, memory: int) -> None:
        from gpurpc.backends.cpu.twins.construction import shrinking  # loads numba

        self._kernels = shrinking
        self._seed = seed
        count, elements = family.shape
        pairs = _in_order(pairs, elements)
        size, f = pairs.failed.shape
        paths = len(pairs.starts) - 1
        lengths = np.diff(pairs.starts)
        narrow = np.dtype(np.uint8 if lengths.max(initial=0) < 256 else np.int32)
        if (needed := count * paths * narrow.itemsize) > memory // 2:
            raise TooLargeError(
                f"shrinking needs {size_text(2 * needed)}, but max_memory is {size_text(memory)}"
            )
        rows = np.column_stack(
            [pairs.path_of, np.where(pairs.failed < 0, elements, pairs.failed)]
        ).astype(np.int32)
        holders, slots = np.nonzero(pairs.failed >= 0)
        removed = np.column_stack([family, np.ones(count, np.bool_)]).astype(np.uint8, order="C")
        self._board = shrinking.Board(
            elements,
            f,
            paths,
            shrinking.Lists(pairs.starts, pairs.paths),
            pairs.path_of.searchsorted(np.arange(paths + 1)),
            rows,
            shrinking.Lists(*_by_key(pairs.paths, np.arange(paths).repeat(lengths), elements)),
            shrinking.Lists(
                *_by_key(
                    pairs.failed[holders, slots],
                    np.column_stack([holders, rows[holders]]),
                    elements,
                )
            ),
            removed,
            np.empty((count, paths), narrow),
            np.zeros((size, 2), np.int32),
            np.ones(size, np.int64),
            np.zeros(removed.shape, np.int64),
            np.arange(count),
            removed.copy(),
            np.full(count, -(2**40)),
            np.arange(size, dtype=np.int32),
            np.arange(size, dtype=np.int32),
            np.empty(elements + 1, np.int32),
            np.array([count, size, 0, count + 1]),
        )
        # A step flips about two elements, and each flip visits the pairs and paths that have it.
        self.visits = (
            2000
            + 2
            * (len(holders) + len(pairs.paths) + size * lengths.sum() / max(paths, 1) / 8)
            / elements
        )
        for part in spans(count, 1 + 10**7 // (size + 1)):
            shrinking.enter_subgraphs(part.start, part.stop, self._board)

    def run(self, steps: int, goal: int, report: Callable[[int], None]) -> Family | None:
        """Return the smallest family that served all the pairs, if any did."""
        board = self._board
        best = self._kernels.BEST
        for part in spans(steps, int(2e7 / self.visits)):
            self._kernels.search_on(part.stop - part.start, board, goal, self._seed)
            report(part.stop)
            if board.status[best] <= goal:
                break
        return (
            board.best[: board.status[best], :-1].astype(np.bool_)
            if board.status[best] <= len(board.rows)
            else None
        )


class _Shrinking:
    def __init__(
        self,
        backend: Backend,
        walk: Walk,
        seed: int,
        memory: int,
        max_work: float | None,
        progress: Progress,
    ) -> None:
        guess = estimate(walk)
        guess.require_checkable("shrinking", max_work, "keep the covering as it is")
        self._walk = walk
        self._seed = seed
        self._memory = memory
        self._progress = progress
        self._host = backend.host
        task = Task("analyses", walk_seconds(guess), guess.core_pairs)
        self._listing = Listing(place(backend, task), walk, memory // 4, progress, None)
        self._survey = self._listing.count()
        self._limit = min(
            _MOST_LISTED, int(memory / 2 / bytes_per_pair(walk.f, self._survey.length))
        )

    def misses(self, family: Family) -> Pairs | None:
        """Return the pairs that a family does not serve, on the host, or None if too many."""
        parts: list[Pairs] = []
        for found in self._listing.misses(
            pack(family.T), len(family), [self._walk.f], self._limit, math.inf
        ):
            parts += found or ()
            if found is None or sum(part.size for part in parts) > self._limit:
                return None
        return self._joined(parts)

    def _joined(self, parts: list[Pairs]) -> Pairs:
        return essential(
            self._host, joined(self._host, parts, self._walk.f), self._walk.faults.per_hop
        )

    def _search(self, pairs: Pairs, family: Family, effort: float, goal: int) -> Family | None:
        search = _LocalSearch(pairs, family, self._seed, self._memory)
        steps = math.ceil(effort * min(_VISITS / search.visits, _STEPS_PER_SUBGRAPH * len(family)))
        with stage(self._progress, "shrinking", steps) as report:
            return search.run(steps, goal, report)

    def _completed(self, family: Family, missed: Pairs) -> Family:
        """Add subgraphs that serve the pairs that a family misses."""
        longest = self._walk.faults.on_path(self._survey.longest)
        while missed.size:
            added, missed = greedy_round(self._host, missed, family.shape[1], longest, 0, 3)
            family = np.vstack([family, added])
        return family

    def smaller(self, family: Family, effort: float) -> Family:
        listable = self._survey.pairs(self._walk.f) <= self._limit
        if not listable or (pairs := self.misses(family[:0])) is None:
            return self._in_rounds(family, effort)
        found = self._search(pairs, family, effort, 1)
        missed = None if found is None else self.misses(found)
        return (
            family
            if found is None or missed is None
            else min(family, self._completed(found, missed), key=len)
        )

    def _weakly_served(self, family: Family) -> Pairs:
        """Return the pairs that the family misses without one or another small part of it."""
        share = _HIDDEN
        while share * len(family) >= 1:
            parts = []
            count = round(1 / share)
            for part in range(count):
                parts.append(self.misses(np.delete(family, np.s_[part::count], axis=0)))
                if (
                    parts[-1] is None
                    or sum(found.size for found in parts if found) > self._limit // 2
                ):
                    break
            else:
                return self._joined([found for found in parts if found])
            share /= 2
        raise TooLargeError(
            f"even the pairs that a single subgraph serves are more than the {self._limit // 2:,} "
            "that shrinking can work on: raise max_memory, or limit `sources` and `targets`"
        )

    def _in_rounds(self, best: Family, effort: float) -> Family:
        pairs = self._weakly_served(best)
        family = best
        rounds = math.ceil(effort * _ROUNDS)
        goal = len(best) - math.ceil(_DROPPED * len(best))
        for _ in range(rounds):
            found = self._search(pairs, family, 2 * effort / rounds, max(goal, 1))
            if found is None or (missed := self.misses(found)) is None:
                break
            best = min(best, self._completed(found, missed), key=len)
            family = found
            pairs = self._joined([pairs, missed])
            goal = min(len(found), len(best) - math.ceil(_DROPPED * len(best)))
        return best


def shrink(
    backend: Backend,
    walk: Walk,
    family: Family,
    effort: float,
    seed: int,
    memory: int,
    max_work: float | None,
    progress: Progress,
) -> Family:
    """Return a family that serves the same pairs, with fewer subgraphs if the search finds one."""
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 <= effort < 1e9:
        raise InputError(f"effort={effort!r} is not allowed: give a number of 0 or more, such as 1")
    seed = whole_number("seed", seed, 0) % 2**63
    if len(family) < 2 or not effort:
        return family
    return _Shrinking(backend, walk, seed, memory, max_work, progress).smaller(
        family, float(effort)
    )
