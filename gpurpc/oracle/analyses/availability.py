"""Bounds on the chance that a pair has a short enough path, when elements fail independently."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import to_host
from gpurpc.backends.structs import CERTAIN
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults
from gpurpc.oracle.analyses.passes import Setting, Task
from gpurpc.paths.wanted import Listed
from gpurpc.record import Record


@dataclass(frozen=True, eq=False)
class Availability(Record):
    """Arrays with one entry per pair. It is a dict too, so `pandas.DataFrame` takes it.

    Attributes:
        source, target: node ids.
        low, high: the chance lies between them, up to the rounding of float64. They are no further
            apart than the chance of more than f failures.
    """

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


def _numbers(name: str, given: Any) -> NDArray[np.float64]:
    try:
        return np.array(to_host(given), np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or an array of them, not {given!r:.60}"
        ) from None


def _chances(graph: Graph, probabilities: Any) -> tuple[Faults, NDArray[np.float64]]:
    """Return what can fail, and the chance of each such element."""
    chances, m, links = _numbers("probabilities", probabilities), graph.m, inside(graph).links
    if chances.shape not in ((), (m,), (m + graph.n,)):
        raise InputError(
            f"probabilities has the shape {chances.shape}: give one number for all edges, {m} for "
            f"the edges, or {m + graph.n} for the edges and then the nodes"
        )
    for bad in np.flatnonzero(~((chances >= 0) & (chances <= 1)))[:1].tolist():
        what = f"the edge {links.label(bad)}" if bad < m else f"the node {graph.nodes[bad - m]!r}"
        raise InputError(
            f"{what if chances.ndim else 'each edge'} is down with the chance {chances.flat[bad]}, "
            "but a chance lies between 0 and 1"
        )
    chances = chances if chances.ndim else np.full(m, chances)
    for arc in np.flatnonzero(chances[:m] != chances[links.first_arcs])[:1].tolist():
        raise InputError(
            f"the two arcs of the link {links.label(arc)} fail as one, but differ in chance"
        )
    kind = "edges" if not chances[m:].any() else "both" if chances[:m].any() else "nodes"
    faults = Faults.of(graph, kind)
    return faults, chances[faults.first : faults.stop]


def _weigh(
    task: Task,
    chances: NDArray[np.float64],
    keys: NDArray[np.int64],
    limits: NDArray[np.float64],
    scale: float,
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    backend, walk, places = (
        task.backend,
        task.walk,
        np.searchsorted(keys, np.asarray(task.wanted.keys)),
    )
    sums = backend.xp.zeros((len(places), 2), np.int64)
    given = walk.rules, walk.net.m, backend.put(chances), backend.put(limits[places]), scale, sums
    for batch in task.batches:
        count = len(batch.core.branches)
        backend.run(
            "weigh_outcomes", count, batch.core, *given, cost=50 + 5 * batch.hops / max(count, 1)
        )
    return places, to_host(sums)


def availability(
    setting: Setting, probabilities: Any, f: int, limit: Any, pairs: Any
) -> Availability:
    graph, (faults, chances) = setting.graph, _chances(setting.graph, probabilities)
    (sources, targets), limits = setting.pairs(pairs, 160), _numbers("limit", limit)
    if limits.shape not in ((), sources.shape):
        raise InputError(
            f"limit has the shape {limits.shape}: give one number, "
            f"or one for each of {len(sources)} pairs"
        )
    if not (limits >= 0).all():
        raise InputError(
            f"limit={limits[~(limits >= 0)].flat[0]} is not allowed: give a length of 0 or more"
        )
    keys, limits = setting.keys(sources, targets), np.broadcast_to(limits, sources.shape)
    low, high = np.empty((2, len(keys)))
    left = np.arange(len(keys))
    while len(left):  # a pair that is there with several limits is walked for each
        distinct, firsts, rows = np.unique(keys[left], return_index=True, return_inverse=True)
        own, sums = limits[left[firsts]], np.empty((len(distinct), 2), np.int64)
        walk = setting.walk(faults, f, Listed(graph.n, distinct), with_paths=1, with_guards=1)
        shared = chances, distinct, own, inside(graph).units.scale
        for places, found in setting.run("bounding availability", walk, _weigh, *shared):
            sums[places] = found
        done = limits[left] == own[rows]
        safe, lost = np.minimum(sums[rows[done]], CERTAIN).T
        low[left[done]], high[left[done]] = (
            safe / CERTAIN,
            np.maximum(safe, CERTAIN - lost) / CERTAIN,
        )
        left = left[~done]
    return Availability(sources, targets, low, high)
