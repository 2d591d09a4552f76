"""Telling which failure sets are in series: each does the same harm, and so do two together."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.oracle.impact import Impact

# Takes a sparse mask, and whether to scramble the volumes of the pairs.
ImpactOf = Callable[[Any, bool], Impact]


def _leaders(kinds: NDArray[np.float64], waiting: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return for each waiting set the first waiting one that has the same row of `kinds`."""
    _, firsts, own = np.unique(kinds[waiting], True, True, axis=0)
    return waiting[firsts][own.ravel()]


def first_in_series(mask: Any, impact: ImpactOf) -> NDArray[np.int64]:
    """Return for each row of a sparse mask the place of the first that it is in series with.

    Sets in series harm the very same pairs. Others can do equal harm too, like the many dead ends
    of a city, and scrambled volumes tell those apart without trying each two together.
    """

    def harm_of(some: Any, is_scrambled: bool = False) -> NDArray[np.float64]:
        return np.column_stack(list(impact(some, is_scrambled).values())).astype(np.float64)

    harms = harm_of(mask)
    firsts = np.arange(len(harms))
    waiting = np.flatnonzero(harms[:, :2].any(axis=1))
    leaders = _leaders(harms, waiting)
    waiting = waiting[np.bincount(leaders)[leaders] > 1]
    kinds = np.column_stack([harms, np.zeros((len(harms), 2))])
    if len(waiting):
        kinds[waiting, -2:] = harm_of(mask[waiting], is_scrambled=True)[:, :2]
    while True:
        leaders = _leaders(kinds, waiting)
        leaders, waiting = leaders[leaders != waiting], waiting[leaders != waiting]
        if not len(waiting):
            return firsts
        in_series = (harm_of(mask[leaders] + mask[waiting]) == harms[waiting]).all(axis=1)
        firsts[waiting[in_series]] = leaders[in_series]
        waiting = waiting[~in_series]
