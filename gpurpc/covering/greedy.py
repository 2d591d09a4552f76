"""Flat greedy: one subgraph at a time, each serving as many open pairs as it can."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend
from gpurpc.covering.pair_index import PairIndex
from gpurpc.covering.pairs import Pairs
from gpurpc.covering.scores import OUT, flat_scoring

# The index and the scores are made anew when this share of their pairs is left open.
_REINDEX_AT = 0.6


def greedy_round(
    backend: Backend, pairs: Pairs, elements: int, enough: int, sweeps: int
) -> tuple[list[NDArray[np.bool_]], Pairs]:
    """Add subgraphs until the index is stale or `enough` pairs are left; return them and those."""
    ids = np.arange(pairs.size, dtype=np.int32)
    index = PairIndex(backend, pairs, ids, np.ones(elements, np.bool_))
    scoring, states = flat_scoring(index.failures, index.crossings)
    subgraphs, remaining = [], pairs.size
    while remaining > max(enough, _REINDEX_AT * pairs.size):
        removed, final = index.decide(scoring, states, sweeps)
        served = np.flatnonzero(final > 0)
        if not served.size:
            still_open = np.flatnonzero(states != OUT)
            removed, chosen = remove_one_set(pairs.failed[still_open], elements)
            served = still_open[chosen]
        subgraphs.append(removed)
        states[served] = OUT
        remaining -= len(served)
    return subgraphs, pairs.subset(np.flatnonzero(states != OUT))


def remove_one_set(
    failed: NDArray[np.int32], elements: int
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the subgraph G - F for the least of these sets, and which of them are that set.

    This is the step that always makes progress, should scoring serve no pair.
    """
    least = failed[np.lexsort(failed.T)[0]]
    removed = np.zeros(elements, np.bool_)
    removed[least[least >= 0]] = True
    return removed, (failed == least).all(axis=1)
