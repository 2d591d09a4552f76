"""Telling which failure sets are in series: each does the same harm, and so do two together."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.oracle.impact import Impact

_MOST_ROUNDS = 50  # so many runs of exactly the same harm are told apart; the rest stay single


def first_in_series(
    sets: NDArray[Any], impact: Callable[[NDArray[Any]], Impact]
) -> NDArray[np.int64]:
    """Return for each of some padded sets the place of the first that it is in series with."""

    def harm_of(some: NDArray[Any]) -> NDArray[np.float64]:
        return np.column_stack(list(impact(some).values())).astype(np.float64)

    harms = harm_of(sets)
    firsts = np.arange(len(sets))
    waiting = np.flatnonzero(harms[:, :2].any(axis=1))
    for _ in range(_MOST_ROUNDS):
        _, leaders, kinds = np.unique(harms[waiting], True, True, axis=0)
        leaders = waiting[leaders][kinds.ravel()]
        leaders, waiting = leaders[leaders != waiting], waiting[leaders != waiting]
        if not len(waiting):
            break
        together = harm_of(np.hstack([sets[leaders], sets[waiting]]))
        in_series = (together == harms[waiting]).all(axis=1)
        firsts[waiting[in_series]] = leaders[in_series]
        waiting = waiting[~in_series]
    return firsts
