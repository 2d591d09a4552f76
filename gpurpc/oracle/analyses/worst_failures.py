"""The worst of all failure sets: by summing terms for each, or by trying each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Scratch, placed, spans, to_host
from gpurpc.backends.structs import Shortlist, Terms
from gpurpc.cluster import core_count
from gpurpc.errors import InputError, TooLargeError, count_text, log
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults, combinations, nth_combinations
from gpurpc.oracle.analyses.passes import ANALYSIS_PER_WALK, Setting
from gpurpc.oracle.analyses.terms import Scales, Weighing, all_terms, key_bits
from gpurpc.oracle.costs import Job, all_pairs_seconds, spread
from gpurpc.oracle.demands import Demands
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import Ranking, columns_by, rank, sample_stride, worst_of
from gpurpc.oracle.scenarios import Scenarios
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import counted_pairs
from gpurpc.paths.survey import Survey, estimate, require_work
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import Listed, PairSet
from gpurpc.progress import Progress, announce, stage

_SUMMED = ["cut_off", "longer", "added"]
_SETS_AT_ONCE, _BYTES_PER_SET = 1 << 19, 400
_STEPS_PER_SET = 10  # that is tried; summing the terms of one is a single step
_SECONDS_PER_SUM = 6e-9
_ALWAYS_TRIED = 0.02  # seconds; loading the walk's kernels takes longer
_PATIENCE = 3600  # seconds of trying each set that are better than a refusal
_INSTEAD = "list the likely ones as scenarios"


@dataclass(frozen=True)
class Question:
    """Which `top` sets of exactly f units are worst. `impact(sets, progress)` tries some."""

    setting: Setting
    units: Failables
    f: int
    top: int | None
    by: str
    impact: Callable[[NDArray[Any], Progress], Impact]
    with_sample: bool = False

    def __post_init__(self) -> None:
        if self.f > len(self.units):
            raise InputError(
                f"f={self.f} is more than the {len(self.units)} elements that can fail"
            )
        if self.total >= 2**62:
            raise TooLargeError(
                f"there are {count_text(self.total)} sets of {self.f} failures, "
                f"past the limit of {count_text(2**62)}: lower f, or {_INSTEAD}"
            )

    @property
    def total(self) -> int:
        return math.comb(len(self.units), self.f)

    @property
    def stride(self) -> int:
        return sample_stride(self.total) * self.with_sample

    @property
    def sets_at_once(self) -> int:
        return max(1, min(_SETS_AT_ONCE, self.setting.memory // 4 // _BYTES_PER_SET))

    def require_work(self, steps_per_set: int) -> None:
        what = f"there are {count_text(self.total)} sets of {self.f} failures to rank"
        require_work(what, self.total * steps_per_set, self.setting.max_work, _INSTEAD)

    def sets(self, numbers: NDArray[np.int64]) -> NDArray[np.int32]:
        return self.units.elements(nth_combinations(len(self.units), self.f, numbers))


def by_trying(question: Question) -> Ranking:
    def batches(report: Callable[[int], None]) -> Iterator[tuple[NDArray[Any], Impact]]:
        for part in spans(question.total, question.sets_at_once):
            sets = question.sets(np.arange(part.start, part.stop))

            def progress(_stage: str, done: int, _total: int, start: int = part.start) -> None:
                report(start + done)

            yield sets, question.impact(sets, progress)

    with stage(question.setting.progress, "failure sets", question.total) as report:
        return rank(batches(report), question.top, question.by, question.stride)


class BySumming:
    """Ranks by one walk. Sums only shortlist: sets that may be among the worst are then tried."""

    def __init__(self, question: Question, faults: Faults, demands: Demands | None) -> None:
        self._question, self._faults, setting = question, faults, question.setting
        graph, units = setting.graph, inside(setting.graph).units
        pairs: PairSet = counted_pairs(graph, *setting.ends)
        keys, total = None, float(pairs.count)
        volumes: NDArray[Any] = np.ones(1)
        distinct = volumes
        if demands is not None:
            keys, rows = np.unique(demands.sources * graph.n + demands.targets, return_inverse=True)
            pairs, volumes, distinct = (
                Listed(graph.n, keys),
                np.bincount(rows, demands.volumes),
                demands.volumes,
            )
            total = float(volumes.sum())
        scales = Scales.of(distinct, total, units)
        self._weighing = Weighing(keys, volumes, scales, units.tolerance)
        self._scales = np.array([scales.volume, scales.volume, scales.added * units.scale])
        rounding = 1 + 1e-12 + 2.0**-51 * (pairs.count + len(distinct))
        self._margins = np.where(
            [scales.count_is_exact] * 2 + [scales.added_is_exact], 1.0, rounding
        )
        self.walk: Walk = setting.walk(faults, question.f, pairs, with_guards=1, ends_fail=1)
        self.survey: Survey = estimate(self.walk)

    @property
    def seconds(self) -> float:
        """Guess the time on one CPU core; infinite if this way cannot answer."""
        question = self._question
        fits = question.f * key_bits(len(question.units)) < 63 and question.by in _SUMMED
        if not fits or question.top is None:
            return math.inf
        return ANALYSIS_PER_WALK * self.survey.walk_seconds + question.total * _SECONDS_PER_SUM

    def ranking(self) -> Ranking:
        question, setting = self._question, self._question.setting
        terms = all_terms(
            setting, self.walk, self.survey, self._weighing, question.units.ranks(self._faults)
        )
        announce(
            "summing for each set",
            question.total * _SECONDS_PER_SUM,
            core_count(setting.backend, None),
        )
        first = question.sets(np.arange(min(question.top or 0, question.total)))
        best = worst_of(
            [Ranking(np.arange(len(first)), first, question.impact(first, None))], None, question.by
        )
        samples, bar = [np.zeros((0, 2))], self._bar(best)
        with stage(setting.progress, "failure sets", question.total) as report:
            for done, found, sample in self._shortlists(terms, bar):
                best = self._improved(best, found[found[:, 3] >= len(first)])
                bar[:] = self._bar(best)
                samples.append(sample)
                report(done)
        return best._replace(total=question.total, sample=np.vstack(samples))

    @staticmethod
    def _bar(best: Ranking) -> NDArray[np.float64]:
        return np.array([best.impact[name][-1] for name in _SUMMED], np.float64)

    def _shortlists(
        self, terms: Terms, bar: NDArray[np.float64]
    ) -> Iterator[tuple[int, NDArray[np.int64], NDArray[np.float64]]]:
        """Go through all sets in order. Yield how many are done, a shortlist, and their sample.

        The caller may raise `bar` in between.
        """
        question, backend = self._question, self._question.setting.backend
        backend = backend.for_work(question.total // 32, 200)
        if not backend.can_keep(64 * (terms.count + len(question.units))):
            backend = backend.host
        xp, units, size, stride = backend.xp, len(question.units), question.f - 1, question.stride
        order = np.array([_SUMMED.index(name) for name in columns_by(question.by)], np.int32)
        terms, fixed = (
            placed(backend, terms),
            list(map(backend.put, (order, self._scales, self._margins))),
        )
        room = max(units, min(8 * question.sets_at_once, backend.block_bytes() // 48))
        found, done = xp.empty((min(room, question.total), 4), np.int64), 0
        for block in combinations(units - 1, size, question.sets_at_once):
            ends, start = done + np.cumsum(units - 1 - block[:, -1] if size else [units]), 0
            while start < len(block):
                # Few at first, until there is a bar to speak of.
                stop = int(ends.searchsorted(done + min(room, max(units, 4 * done)), "right"))
                numbers, last = np.append(done, ends[start : stop - 1]), int(ends[stop - 1])
                first_sample, last_sample = (
                    -(-number // stride) if stride else 0 for number in (done, last)
                )
                sample, count = (
                    xp.empty((last_sample - first_sample, 2), np.float64),
                    xp.zeros(1, np.int64),
                )
                out = Shortlist(
                    *fixed, backend.put(bar), count, found, stride, first_sample, sample
                )  # type: ignore[call-arg]
                given = backend.put(block[start:stop]), size, backend.put(numbers), units, terms
                cost = 300 + 6 * (last - done) / (stop - start)
                backend.run(
                    "shortlist_sets",
                    stop - start,
                    *given,
                    Scratch(np.int64, 3 * units, zeroed=True),
                    out,
                    cost=cost,
                )
                done, start = last, stop
                yield done, to_host(found[: int(count[0])]), to_host(sample)

    def _improved(self, best: Ranking, found: NDArray[np.int64]) -> Ranking:
        """Try the shortlisted sets, the likeliest first, until none of the rest can get in."""
        question, columns = (
            self._question,
            [_SUMMED.index(name) for name in columns_by(self._question.by)],
        )
        keys = np.column_stack(
            [-(found[:, :3] / self._scales * self._margins)[:, columns], found[:, 3]]
        )
        order, start, step = np.lexsort(keys.T[::-1]), 0, len(best.numbers)
        while start < len(order):
            if keys[order[start]].tolist() > [*-self._bar(best)[columns], best.numbers[-1]]:
                break
            numbers = found[order[start : start + step], 3]
            sets = question.sets(numbers)
            best = worst_of(
                [best, Ranking(numbers, sets, question.impact(sets, None))],
                question.top,
                question.by,
            )
            start, step = start + step, min(4 * step, question.sets_at_once)
        return best


def _trying_seconds(question: Question, scenarios: Scenarios) -> float:
    graph, (_, targets, demands) = question.setting.graph, scenarios.pairs
    sample = question.sets(spread(question.total, 1024))
    ends = scenarios.sources, targets if demands is None else np.unique(demands.targets)
    return all_pairs_seconds(
        graph, net_of(graph), Job(question.total, question.f, "", sample), ends
    )


def worst_failures(question: Question, faults: Faults | None, scenarios: Scenarios) -> Ranking:
    """Rank in the way that is likely to be quicker; both give the same answer.

    Without `faults`, the units are whole scenarios, which the walk knows nothing of.
    """
    question.require_work(1)
    trying, setting = _trying_seconds(question, scenarios), question.setting
    summing = (
        BySumming(question, faults, scenarios.demands)
        if faults and trying > _ALWAYS_TRIED
        else None
    )
    if summing and summing.seconds < trying:
        try:
            return summing.ranking()
        except TooLargeError as error:
            if trying > max(_PATIENCE, 10 * summing.seconds):
                raise
            log.info(f"{error}. Trying each set instead")
    question.require_work(_STEPS_PER_SET)
    announce(
        f"trying {question.total:,} failure sets",
        trying,
        core_count(setting.backend, setting.client),
    )
    return by_trying(question)
