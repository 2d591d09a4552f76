"""Telling which failure sets are in series: each does the same harm, and so do two together."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.batches import spread_rows
from gpurpc.graph.demands import Demands
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.reported import ReportedPairs

ImpactOf = Callable[[Any, ReportedPairs], Impact]  # of the rows of a sparse mask

_WITNESSES = 256  # sources from anywhere, beside those at the failures


def _leaders(kinds: NDArray[np.float64], waiting: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return for each waiting set the first waiting one that has the same row of `kinds`."""
    _, firsts, kind_of_set = np.unique(kinds[waiting], True, True, axis=0)
    return waiting[firsts][kind_of_set.ravel()]


def _rows(impact: Impact) -> NDArray[np.float64]:
    return np.column_stack(list(impact.values())).astype(np.float64)


def _witnesses(pairs: ReportedPairs, mask: Any) -> ReportedPairs:
    """Return the pairs of a few sources, with scrambled volumes."""
    pairs = replace(pairs, is_scrambled=True, has_whole_volumes=True)
    if len(pairs.sources) <= _WITNESSES:
        return pairs
    graph = pairs.graph
    elements = np.unique(mask.indices)
    near = np.append(graph.edges[elements[elements < graph.m]], elements - graph.m)
    is_chosen = np.isin(pairs.sources, near)
    is_chosen[spread_rows(len(pairs.sources), _WITNESSES)] = True
    sources = pairs.sources[is_chosen]
    demands = pairs.demands
    if demands is not None:
        demands = Demands._make(column[np.isin(demands.sources, sources)] for column in demands)
    return replace(pairs, sources=sources, demands=demands)


def first_in_series(
    mask: Any, pairs: ReportedPairs, impact: ImpactOf, known: Impact | None
) -> NDArray[np.int64]:
    """Return for each row of a sparse mask the place of the first that it is in series with.

    Failing more never shortens a path. So if two sets do the same total harm alone and together,
    each pair has one distance under all three. They then agree on any pairs with any volumes, and
    a few witnesses tell most others apart, like the many equal dead ends of a city. Only the sets
    that are left are tried together, on all pairs.
    """
    harms = _rows(known or impact(mask, pairs))
    firsts = np.arange(len(harms))
    waiting = np.flatnonzero(harms[:, :2].any(axis=1))
    leaders = _leaders(harms, waiting)
    waiting = waiting[np.bincount(leaders)[leaders] > 1]
    kinds = np.column_stack([harms, np.zeros((len(harms), 2))])
    if len(waiting):
        kinds[waiting, -2:] = _rows(impact(mask[waiting], _witnesses(pairs, mask[waiting])))[:, :2]
    while True:
        leaders = _leaders(kinds, waiting)
        leaders, waiting = leaders[leaders != waiting], waiting[leaders != waiting]
        if not len(waiting):
            return firsts
        # One batch has both, as inexact sums can differ between engines.
        both = mask[np.tile(waiting, 2)] + mask[np.append(waiting, leaders)]
        alone, together = np.split(_rows(impact(both, pairs)), 2)
        in_series = (alone == together).all(axis=1)
        firsts[waiting[in_series]] = leaders[in_series]
        waiting = waiting[~in_series]
