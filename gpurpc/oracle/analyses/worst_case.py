"""Each pair's worst case: the largest distance at any node of its walk, and its smallest cut."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import to_host
from gpurpc.backends.structs import NO_WITNESS, Extremes
from gpurpc.common.record import Record
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.oracle.analyses.setting import Setting, WalkedPairs
from gpurpc.paths.wanted import Listed


@dataclass(frozen=True, eq=False)
class WorstCase(Record):
    """Arrays with one entry per pair. It is a dict too, so `pandas.DataFrame` takes it.

    Sets are rows of elements, padded with -1; read by name, as pandas does, they are a list.

    Attributes:
        source, target: node ids.
        distance: without failures.
        longest: the largest finite distance under at most f failures, or `inf` if there is none.
        longest_failures: a smallest set that causes it.
        cut_failures: a smallest set of at most f that cuts the pair off. It is empty if there is
            none, or if the pair has no path to begin with.
    """

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    distance: NDArray[np.float64]
    longest: NDArray[np.float64]
    longest_failures: NDArray[np.int32]
    cut_failures: NDArray[np.int32]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.update((name, list(self[name])) for name in ("longest_failures", "cut_failures"))


def _extremes(task: WalkedPairs) -> tuple[NDArray[Any], ...]:
    """Return a task's pairs, their usual and longest distances, and sets (pairs, 2, f).

    The first set of a pair causes its longest detour, and the second cuts it off.
    """
    backend = task.backend
    xp = task.backend.xp
    count = len(task.wanted.keys)
    f = task.walk.f
    ranks = xp.full((count, 2), NO_WITNESS, np.int64)
    sets = xp.full((count, 2, f), -1, np.int32)
    out = Extremes(xp.empty(count, np.float64), xp.zeros(count, np.int64), ranks, sets)
    for batch in task.batches:
        for phase in range(3):
            backend.run(
                "find_extremes", len(batch.core.entries), batch.core, f, phase, out, cost=10
            )
    return (
        task.wanted.keys,
        to_host(out.distances),
        to_host(out.longest).view(np.float64),
        to_host(sets),
    )


def worst_case(setting: Setting, faults: Faults, f: int, pairs: Any) -> WorstCase:
    graph = setting.graph
    scale = inside(setting.graph).units.scale
    sources, targets = setting.pairs(pairs, 400 + 40 * min(f, graph.m + graph.n))
    keys, rows = np.unique(setting.keys(sources, targets), return_inverse=True)
    walk, survey = setting.walk(faults, f, Listed(graph.n, keys))
    distance, longest = np.empty((2, len(keys)))
    sets = np.full((len(keys), 2, max(walk.f, min(f, graph.m + graph.n))), -1, np.int32)
    for task_keys, *found in setting.run("finding each pair's worst case", walk, survey, _extremes):
        places = keys.searchsorted(task_keys)
        distance[places], longest[places], sets[places, :, : walk.f] = found
    longest[np.isinf(distance)] = np.inf
    units = Failables.of(graph, faults)
    causes, cuts = (units.elements(units.ranks(faults)[sets[rows, side]]) for side in (0, 1))
    return WorstCase(sources, targets, distance[rows] / scale, longest[rows] / scale, causes, cuts)
