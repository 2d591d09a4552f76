"""The loads under each of some failure sets, and each arc's worst under all sets of a size."""

import collections
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans, to_host
from gpurpc.backends.batches import FailureSets, Places, normalize
from gpurpc.backends.budget import Budget
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task, place
from gpurpc.common.progress import announce, stage
from gpurpc.common.record import Record
from gpurpc.errors import count_text
from gpurpc.graph.demands import Demands
from gpurpc.graph.failures import Failables, Faults, combinations, nth_combinations
from gpurpc.oracle.analyses.ranking_task import ScenarioUnits
from gpurpc.oracle.analyses.setting import Setting
from gpurpc.oracle.traffic.routing import Router, Traffic
from gpurpc.paths.survey import require_work

_STEPS_PER_SECOND = 1e8  # of a CPU core, as `max_work` counts them
_MOST_FOR_FLOWS = 4 << 30  # bytes; more would save little, as flows are then made again rarely
_SECONDS_A_BATCH = 0.5  # of a CPU core: long beside a task's overhead, and short for progress


@dataclass(frozen=True, eq=False)
class WorstLoads(Record):
    """Each array has a row for each edge, and in it its two directions: as listed, and against.

    Attributes:
        usual: float64 (m, 2), the loads while nothing fails.
        worst: float64 (m, 2), the largest under any of the failure sets, the empty one included.
        failures: int32 (m, 2, k), a smallest set that causes it, padded with -1. It holds elements
            or, where scenarios were combined, the places of those.
        cut_off: float64 (m, 2), the demand that has no path under that set, and so loads nothing.
        most_cut_off: the largest such demand under any of the sets.
        total: how many sets were tried, apart from the empty one.
    """

    usual: NDArray[np.float64]
    worst: NDArray[np.float64]
    failures: NDArray[np.int32]
    cut_off: NDArray[np.float64]
    most_cut_off: float
    total: int


class Loads(NamedTuple):
    """Loads of the shape (..., m, 2), and the demand that is cut off, of the shape (...)."""

    of_arcs: NDArray[np.float64]
    cut_off: NDArray[np.float64]


class LoadAnalysis:
    """Routes some demands under `count` failure sets, of about `failures` elements each.

    Attributes:
        usual: the loads while nothing fails.
    """

    def __init__(
        self, setting: Setting, demands: Demands | None, count: int, failures: float
    ) -> None:
        self._setting = setting
        self._count = count
        self._traffic = traffic = Traffic.of(setting.graph, setting.ends, demands)
        self._seconds_per_set = len(traffic.targets) * traffic.seconds_per_item(failures)
        self._seconds_per_set += 1e-9 * traffic.width
        what = f"there are {count_text(count)} failure sets to route"
        steps = min(count, 1e200) * self._seconds_per_set * _STEPS_PER_SECOND
        require_work(what, steps, setting.max_work, "name fewer targets")
        least = 4 * traffic.bytes_per_target + 160 * traffic.width
        setting.require_memory("the loads for one target and one set", least, "raise it")
        seconds = count * self._seconds_per_set
        task = Task("repairs", seconds, count * len(traffic.targets) / 32)  # a thread takes an item
        self._backend = place(setting.backend, task)
        announce("routing the demands", seconds, core_count(self._backend, setting.client))
        self._memory = min(setting.memory // 2, 2 * _MOST_FOR_FLOWS)
        self._workers = Workers(setting.client, self._backend, Router, traffic, self._memory)
        (self._usual,) = self._workers.map("usual", [None])
        self.usual = self._as_loads(self._usual)

    def _as_loads(self, rows: NDArray[np.int64]) -> Loads:
        volumes = self._traffic.scale.volumes(rows)
        of_arcs = volumes[..., :-1].reshape(*rows.shape[:-1], self._traffic.graph.m, 2)
        return Loads(of_arcs, volumes[..., -1])

    def _sets_at_once(self, copies: int) -> int:
        """Return the size of a batch, of whose rows of loads so many copies are held."""
        traffic = self._traffic
        fitting = self._memory // 2 // (8 * copies * traffic.width)
        keeps_flows = len(traffic.targets) * traffic.bytes_per_target <= self._memory // 2
        wanted = self._backend.batch_bytes() // (8 * traffic.width)
        if not self._backend.has_own_memory:
            wanted = min(wanted, int(_SECONDS_A_BATCH / self._seconds_per_set))
        if not keeps_flows:  # a batch must outweigh making them again
            wanted = max(wanted, 20 * math.isqrt(traffic.width))
        for_each_worker = -(-self._count // worker_count(self._setting.client))
        return max(1, min(fitting, wanted, for_each_worker))

    def _normalized(self, padded: Any, places: Places) -> NDArray[np.int32]:
        graph = self._setting.graph
        every = Faults.of(graph, "both")
        ids, _ = normalize(
            CPU, graph, to_host(padded), every, every.count, strict=False, places=places
        )
        return ids

    def _routed(self, batches: Iterable[NDArray[np.int32]]) -> Iterator[Loads]:
        done = 0
        with stage(self._setting.progress, "failure sets", self._count) as report:
            for changes in self._workers.map("changes", batches):
                yield self._as_loads(self._usual + changes)
                done += len(changes)
                report(done)

    def under_each(self, sets: FailureSets) -> Iterator[tuple[Places, Loads]]:
        """Yield the places of some sets of about one size, and their loads."""
        under_way: collections.deque[Places] = collections.deque()

        def batches() -> Iterator[NDArray[np.int32]]:
            for places, padded in sets.parts(self._memory // 4, 8, self._sets_at_once(copies=4)):
                under_way.append(places)
                yield self._normalized(padded, places)

        for loads in self._routed(batches()):
            yield under_way.popleft(), loads

    def in_order(self, mask: Any) -> Iterator[Loads]:
        """Yield the loads under each row of a sparse mask."""

        def batches() -> Iterator[NDArray[np.int32]]:
            for part in spans(mask.shape[0], self._sets_at_once(copies=8)):
                sets = FailureSets(self._setting.graph, mask[part], self._setting.budget)
                yield self._normalized(sets.padded(), part)

        for loads in self._routed(batches()):
            yield from map(Loads, loads.of_arcs, loads.cut_off)

    def _numbered_batches(
        self, units: Failables | ScenarioUnits, size: int
    ) -> Iterator[tuple[int, NDArray[np.int32]]]:
        """Yield all sets of `size` units in their order, each batch with its first one's number."""
        number = 0
        for ranks in combinations(len(units), size, self._sets_at_once(copies=1)):
            sets = FailureSets(self._setting.graph, units.elements(ranks), self._setting.budget)
            yield number, self._normalized(sets.padded(), slice(0, len(sets)))
            number += len(ranks)

    def _largest_changes(self, batches: Iterable[NDArray[np.int64]]) -> NDArray[np.int64]:
        """Merge results of `Router.largest_changes`. Of equals, the earlier stays."""
        largest = np.zeros((3, self._traffic.width), np.int64)
        for found in batches:
            np.copyto(largest, found, where=found[0] > largest[0])
        return largest

    def worst(self, units: Failables | ScenarioUnits, f: int) -> WorstLoads:
        """Try every set of at most f units.

        A larger set replaces a smaller one only if it adds more than rounding could.
        """
        width = self._traffic.width
        worst = np.zeros((3, width), np.int64)
        causes = np.full((width, f), -1, np.int32)
        done = 0
        with stage(self._setting.progress, "failure sets", self._count) as report:

            def reported(size: int) -> Iterator[NDArray[np.int64]]:
                nonlocal done
                last = done + math.comb(len(units), size)
                batches = self._numbered_batches(units, size)
                for found in self._workers.map("largest_changes", batches):
                    yield found
                    done = min(done + self._sets_at_once(copies=1), last)
                    report(done)

            for size in range(1, min(f, len(units)) + 1):
                largest = self._largest_changes(reported(size))
                is_worse = largest[0] > worst[0] + self._traffic.rounding
                worst[:, is_worse] = largest[:, is_worse]
                causes[is_worse, :size] = nth_combinations(len(units), size, largest[1, is_worse])
        loads = self._as_loads(self._usual + worst[0])
        cut_off = self._as_loads(self._usual[-1] + worst[2]).of_arcs
        causes = causes[:-1]
        if isinstance(units, Failables):
            causes = units.elements(causes)
        return WorstLoads(
            usual=self.usual.of_arcs,
            worst=loads.of_arcs,
            failures=causes.reshape(*loads.of_arcs.shape, causes.shape[1]),
            cut_off=cut_off,
            most_cut_off=float(loads.cut_off),
            total=self._count,
        )


def loads_under(setting: Setting, demands: Demands | None, sets: FailureSets) -> Loads:
    shape = len(sets), setting.graph.m, 2
    size = 8 * math.prod(shape)
    if size > 1 << 24:  # a result does not count towards max_memory, but it must fit the machine
        advice = "ask for fewer failure sets at once, or use `worst_loads`"
        Budget().require(f"loads of the shape {shape} take", size, advice)
    analysis = LoadAnalysis(setting, demands, len(sets), sets.failures)
    result = Loads(np.empty(shape), np.empty(len(sets)))
    for places, loads in analysis.under_each(sets):
        result.of_arcs[places] = loads.of_arcs
        result.cut_off[places] = loads.cut_off
    return result


def worst_loads(
    setting: Setting, demands: Demands | None, units: Failables | ScenarioUnits, f: int
) -> WorstLoads:
    f = max(1, min(f, len(units)))
    count = sum(math.comb(len(units), size) for size in range(1, f + 1))
    failures = f * float(units.sizes.mean()) if len(units) else 0.0
    return LoadAnalysis(setting, demands, count, failures).worst(units, f)
