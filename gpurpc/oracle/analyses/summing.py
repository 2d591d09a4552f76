"""Ranking all failure sets by one walk. Sums only shortlist: the likely sets are then tried."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Scratch, placed, to_host, to_int
from gpurpc.backends.cluster import core_count
from gpurpc.backends.placement import Task, keeper, place
from gpurpc.backends.structs import Shortlist, Terms
from gpurpc.common.progress import announce, stage
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults, combinations
from gpurpc.oracle.analyses.inclusion_exclusion import Scales, Weighing, all_terms, key_bits
from gpurpc.oracle.analyses.ranking_task import RankingTask
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import Ranking, Worst, columns_by, worst_of
from gpurpc.paths import costs, walk_costs
from gpurpc.paths.node_lists import counted_pairs
from gpurpc.paths.wanted import Listed, PairSet

_BYTES_PER_LISTED_PAIR = 200
_SUMMED = ["cut_off", "longer", "added"]
# The relative error of the difference of two inexact distances, if it is just past the tolerance.
_DIFFERENCE_ERROR = 1e-3


class BySumming:
    def __init__(self, task: RankingTask, faults: Faults) -> None:
        self._task = task
        self._faults = faults
        setting = task.setting
        graph = setting.graph
        units = inside(setting.graph).units
        demands = task.pairs.as_demands()
        pairs: PairSet = counted_pairs(graph, *setting.ends)
        keys = None
        total = float(pairs.count)
        volumes: NDArray[Any] = np.ones(1)
        distinct = volumes
        if demands is not None:
            keys, rows = np.unique(demands.sources * graph.n + demands.targets, return_inverse=True)
            pairs = Listed(graph.n, keys)
            volumes = np.bincount(rows, demands.volumes)
            distinct = demands.volumes
            total = float(volumes.sum())
        scales = Scales.of(distinct, total, units)
        self._weighing = Weighing(keys, volumes, scales, units.tolerance)
        self._scales = np.array([scales.volume, scales.volume, scales.added * units.scale])
        self._scales *= task.pairs.volume_scale
        rounding = (
            1
            + (1e-12 if units.exact else _DIFFERENCE_ERROR)
            + 2.0**-51 * (pairs.count + len(distinct))
        )
        self._margins = np.where(
            [scales.count_is_exact] * 2 + [scales.added_is_exact], 1.0, rounding
        )
        self.walk, self.survey = setting.walk(
            faults, task.f, pairs, may_round=True, with_guards=1, ends_fail=1
        )

    @staticmethod
    def can_answer(task: RankingTask) -> bool:
        fits = task.f * key_bits(len(task.units)) < 63
        if task.pairs.counts is not None:
            listed = len(task.pairs.sources) * len(task.pairs.targets)
            fits &= listed * _BYTES_PER_LISTED_PAIR < task.setting.memory
        return fits and task.by in _SUMMED and task.top is not None

    @property
    def seconds(self) -> float:
        shortlisting = walk_costs.shortlisting_seconds(len(self._task.units), self._task.f)
        walking = walk_costs.analysis_seconds(self.survey) + walk_costs.spreading_seconds(
            self.survey
        )
        return costs.TO_LOAD_KERNELS + walking + shortlisting

    def ranking(self) -> Ranking:
        """Let the sums shortlist the sets that may beat the worst so far, and try only those."""
        task = self._task
        setting = task.setting
        ranks = Failables.of(setting.graph, self._faults).ranks(self._faults)
        terms = all_terms(setting, self.walk, self.survey, self._weighing, ranks)
        seconds = walk_costs.shortlisting_seconds(len(task.units), task.f)
        announce("summing for each set", seconds, core_count(setting.backend, None))
        first = min(task.top or 0, task.total)
        best = worst_of([self._tried(np.arange(first))], None, task.by)
        samples = [np.zeros((0, 2))]
        bar = self._bar(best)
        with stage(setting.progress, "failure sets", task.total) as report:
            for done, found, sample in self._shortlists(terms, bar):
                best = self._improved(best, found[found[:, 3] >= first])
                bar[:] = self._bar(best)
                samples.append(sample)
                report(done)
        return task.ranking(best, np.vstack(samples))

    def _tried(self, numbers: NDArray[np.int64]) -> Worst:
        task = self._task
        # Inexact sums must all come from one engine, or equal sets would not tie.
        is_exact = inside(task.setting.graph).units.exact and task.pairs.has_whole_volumes
        engine = None if is_exact else task.dispatcher.engines.name.replace("auto", "search")
        choice = task.choose(len(numbers), engine)
        impacts = [impact.values() for impact in task.impacts(numbers, choice)]
        return Worst(numbers, Impact(*map(np.concatenate, zip(*impacts, strict=True))))

    @staticmethod
    def _bar(best: Worst) -> NDArray[np.float64]:
        return np.array([best.impact[name][-1] for name in _SUMMED], np.float64)

    def _shortlists(
        self, terms: Terms, bar: NDArray[np.float64]
    ) -> Iterator[tuple[int, NDArray[np.int64], NDArray[np.float64]]]:
        """Go through all sets in order. Yield how many are done, a shortlist, and their sample.

        The caller may raise `bar` in between.
        """
        task = self._task
        units = len(task.units)
        seconds = walk_costs.shortlisting_seconds(units, task.f)
        backend = place(task.setting.backend, Task("analyses", seconds, task.total / 32))
        backend = keeper(backend, 64 * (terms.count + units))
        xp = backend.xp
        size = task.f - 1
        stride = task.stride
        order = np.array([_SUMMED.index(name) for name in columns_by(task.by)], np.int32)
        terms = placed(backend, terms)
        columns, scales, margins = map(backend.put, (order, self._scales, self._margins))
        room = max(units, min(8 * task.sets_at_once, backend.block_bytes() // 48))
        found = xp.empty((min(room, task.total), 4), np.int64)
        done = 0
        for block in combinations(units - 1, size, task.sets_at_once):
            ends = done + np.cumsum(units - 1 - block[:, -1] if size else [units])
            start = 0
            while start < len(block):
                # Few at first, until there is a bar to speak of.
                stop = int(ends.searchsorted(done + min(room, max(units, 4 * done)), "right"))
                numbers = np.append(done, ends[start : stop - 1])
                last = int(ends[stop - 1])
                first_sample, last_sample = (
                    -(-number // stride) if stride else 0 for number in (done, last)
                )
                sample = xp.empty((last_sample - first_sample, 2), np.float64)
                count = xp.zeros(1, np.int64)
                out = Shortlist(
                    columns,
                    scales,
                    margins,
                    backend.put(bar),
                    count,
                    found,
                    stride,
                    first_sample,
                    sample,
                )
                cost = 300 * 2**size + 6 * (last - done) / (stop - start)
                backend.run(
                    "shortlist_sets",
                    stop - start,
                    backend.put(block[start:stop]),
                    size,
                    backend.put(numbers),
                    units,
                    terms,
                    Scratch(np.int64, 3 * units, zeroed=True),
                    out,
                    cost=cost,
                )
                done = last
                start = stop
                yield done, to_host(found[: to_int(count[0])]), to_host(sample)

    def _improved(self, best: Worst, found: NDArray[np.int64]) -> Worst:
        """Try the shortlisted sets, the likeliest first, until none of the rest can get in."""
        task = self._task
        columns = [_SUMMED.index(name) for name in columns_by(self._task.by)]
        keys = np.column_stack(
            [-(found[:, :3] / self._scales * self._margins)[:, columns], found[:, 3]]
        )
        order = np.lexsort(keys.T[::-1])
        start = 0
        step = len(best.numbers)
        while start < len(order):
            if keys[order[start]].tolist() > [*-self._bar(best)[columns], best.numbers[-1]]:
                break
            numbers = found[order[start : start + step], 3]
            best = worst_of(
                [best, self._tried(numbers)],
                task.top,
                task.by,
            )
            start = start + step
            step = min(4 * step, task.sets_at_once)
        return best
