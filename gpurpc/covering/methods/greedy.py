"""Flat greedy: one subgraph at a time, each serving as many open pairs as it can."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, placed, to_host
from gpurpc.backends.structs import WAITING, Pairs
from gpurpc.covering.methods.level import Level, removed_by
from gpurpc.covering.methods.scores import flat_scoring
from gpurpc.paths.pair_lists import subset

# The index and the scores are made anew when this share of their pairs is left open.
_REINDEX_AT = 0.75
# Elements are decided together until their entries reach this share of the pairs. Few pairs then
# hold two of them, so deciding each against the states before the group loses little.
GROUP_SHARE = 0.15
_GAINS_AT_ONCE = 1 << 18


def greedy_round(
    backend: Backend, pairs: Pairs, elements: int, longest: int, enough: int, sweeps: int
) -> tuple[NDArray[np.bool_], Pairs]:
    """Add subgraphs until the index is stale or `enough` pairs are left; return them and those."""
    level = Level.flat(backend, pairs, elements, longest)
    scoring, by_length, per_failure = flat_scoring(level.lengths())
    scoring = placed(backend, scoring)
    level.index(by_length, per_failure, bounds=level.groups(GROUP_SHARE * pairs.size))
    remaining = pairs.size
    goal = max(enough, int(_REINDEX_AT * pairs.size))
    children = 1
    chosen: list[NDArray[np.bool_]] = []
    while remaining > goal:
        gains, by_shard = level.decide(scoring, range(children), sweeps)
        served = to_host(by_shard).sum(axis=1)
        chosen.extend(removed_by(to_host(gains))[served > 0, 0])
        remaining -= int(served.sum())
        if not served[-1]:
            break
        # Each serves fewer than the last, as a rule, so this many do not pass the goal by much.
        children = min(
            -(-(remaining - goal) // int(served[-1])), _GAINS_AT_ONCE // (elements + 1) + 1
        )
    if not chosen:
        removed, left = remove_one_set(backend, pairs, elements)
        return removed[None], left
    return np.array(chosen), subset(backend, pairs, level.shards.takers, WAITING)


def remove_one_set(
    backend: Backend, pairs: Pairs, elements: int
) -> tuple[NDArray[np.bool_], Pairs]:
    """Return the subgraph G - F for the least F of these pairs, and the pairs with another F.

    This is the step that always makes progress, should scoring serve no pair.
    """
    failed = to_host(pairs.failed)
    least = failed[np.lexsort(failed.T)[0]]
    removed = np.zeros(elements, np.bool_)
    removed[least[least >= 0]] = True
    others = (failed != least).any(axis=1).astype(np.int32)
    return removed, subset(backend, pairs, backend.put(others))
