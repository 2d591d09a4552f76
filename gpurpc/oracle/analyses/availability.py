"""Bounds on the chance that a pair has a short enough path, when elements fail independently."""

import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import placed, to_host
from gpurpc.backends.structs import CERTAIN, Limits
from gpurpc.common.record import Record
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults
from gpurpc.oracle.analyses.setting import Setting, WalkedPairs
from gpurpc.paths.wanted import Listed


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
    chances = _numbers("probabilities", probabilities)
    m = graph.m
    links = inside(graph).links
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


def _as_ratio(stretch: Any, tolerance: float) -> tuple[float, float]:
    """Return a stretch as two integers, so that exact lengths are compared exactly."""
    if stretch is None:
        return 0.0, 0.0
    if (
        isinstance(stretch, bool)
        or not isinstance(stretch, numbers.Real)
        or not float(stretch) >= 1
    ):
        raise InputError(f"stretch={stretch!r} is not allowed: give a number of at least 1")
    if stretch == np.inf:
        return 0.0, 0.0
    ratio = Fraction(float(stretch)).limit_denominator(10**12)
    return ratio.numerator * (1 + tolerance), float(ratio.denominator)


def _weigh(
    task: WalkedPairs, chances: NDArray[np.float64], keys: NDArray[np.int64], limits: Limits
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`keys` has the pair of each limit. Return the places of a task's limits, and their sums."""
    backend = task.backend
    walk = task.walk
    wanted: NDArray[np.int64] = task.wanted.keys
    firsts = keys.searchsorted(wanted)
    stops = keys.searchsorted(wanted, "right")
    starts = np.concatenate([[0], (stops - firsts).cumsum()])
    places = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(stops - firsts)
    task_limits = placed(backend, limits._replace(starts=starts, lengths=limits.lengths[places]))
    sums = backend.xp.zeros((len(places), 2), np.int64)
    chances = backend.put(chances)
    for batch in task.batches:
        count = len(batch.core.branches)
        weighed = len(batch.core.entries) * len(places) / max(len(firsts), 1)
        cost = 50 + 5 * (batch.hops + weighed) / max(count, 1)
        backend.run(
            "weigh_outcomes",
            count,
            batch.core,
            walk.rules,
            walk.csr.m,
            chances,
            task_limits,
            sums,
            cost=cost,
        )
    return places, to_host(sums)


def availability(
    setting: Setting, probabilities: Any, f: int, limit: Any, stretch: Any, pairs: Any
) -> Availability:
    """Walk each pair's sets of up to f failures, and add up the chances of safe and lost ones."""
    graph = setting.graph
    faults, chances = _chances(setting.graph, probabilities)
    sources, targets = setting.pairs(pairs, 200)
    limits = _numbers("limit", limit)
    if limits.shape not in ((), sources.shape):
        raise InputError(
            f"limit has the shape {limits.shape}: give one number, "
            f"or one for each of {len(sources)} pairs"
        )
    if not (limits >= 0).all():
        raise InputError(
            f"limit={limits[~(limits >= 0)].flat[0]} is not allowed: give a length of 0 or more"
        )
    keys = setting.keys(sources, targets)
    limits = np.broadcast_to(limits, sources.shape)
    units = inside(graph).units
    ratio = _as_ratio(stretch, units.tolerance)
    order = np.argsort(keys, kind="stable")  # a pair with several limits is walked once
    keys = keys[order]
    shared = chances, keys, Limits(None, limits[order], units.scale, *ratio)
    walk, survey = setting.walk(
        faults, f, Listed(graph.n, np.unique(keys)), with_paths=1, with_guards=1
    )
    sums = np.empty((len(keys), 2), np.int64)
    for places, found in setting.run("bounding availability", walk, survey, _weigh, *shared):
        sums[order[places]] = found
    safe, lost = np.minimum(sums, CERTAIN).T
    return Availability(
        sources, targets, safe / CERTAIN, np.maximum(safe, CERTAIN - lost) / CERTAIN
    )
