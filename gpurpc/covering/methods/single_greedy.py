"""Flat greedy for one failure: each subgraph is chosen from the few elements that it removes."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, flatnonzero, to_host
from gpurpc.backends.structs import LOW, STEPS_PER_SUBGRAPH, Choosing, Pairs, PathIndex
from gpurpc.covering.methods.greedy import remove_one_set
from gpurpc.paths.pair_lists import compacted, path_uses

# The index is made anew when this share of its pairs is left open. Its served paths still cost
# time.
_REINDEX_AT = 0.3
_MOST_AT_ONCE = 16  # subgraphs between two reads of how many pairs they serve
_WARPS_PER_TEAM = 8
_PAIRS_PER_THREAD = 20_000  # with fewer, threads would mostly wait for each other


def _teams(backend: Backend, pairs: Pairs, elements: int) -> tuple[int, int]:
    """Return the items of a step, and the shards of the paths."""
    if backend.has_own_memory:
        return max(1, min(backend.workers(), elements) // _WARPS_PER_TEAM), 1
    threads = max(1, min(backend.workers(), pairs.size // _PAIRS_PER_THREAD))
    return threads, threads


def _index(backend: Backend, pairs: Pairs, elements: int, teams: int, shards: int) -> PathIndex:
    """List for each element the pairs in which it fails, and by shards the paths that use it."""
    xp = backend.xp
    failed = pairs.failed[:, 0].astype(np.int64)
    failed = xp.where(failed < 0, elements, failed)
    keys = xp.sort((failed << 32) + pairs.path_of)
    bounds = xp.searchsorted(keys, xp.arange(elements + 1, dtype=np.int64) << 32)
    index = PathIndex(
        elements,
        len(pairs.starts) - 1,
        shards,
        keys,
        bounds,
        bounds[1:] - bounds[:-1],
        xp.zeros(shards * elements + 1, np.int64),
        xp.empty(len(pairs.paths), np.int32),
        xp.zeros(shards * elements, np.int64),
    )
    uses = path_uses(backend, pairs)
    cost = 2 * len(pairs.paths) / teams
    backend.run("index_paths", teams, pairs, uses, teams, 0, index, cost=cost)
    index = index._replace(offsets=xp.cumsum(index.offsets))
    backend.run("index_paths", teams, pairs, uses, teams, 1, index, cost=cost)
    return index


def _still_open(backend: Backend, pairs: Pairs, keys: Array, elements: int) -> Pairs:
    """Return the pairs of the keys that are left, with no other paths than theirs."""
    xp = backend.xp
    keys = keys.take(flatnonzero(keys >= 0))
    failed = (keys >> 32).astype(np.int32)
    failed = xp.where(failed == elements, -1, failed).reshape(-1, 1)
    left = pairs._replace(path_of=(keys & LOW).astype(np.int32), failed=failed)
    return compacted(backend, left)


def single_round(
    backend: Backend, pairs: Pairs, elements: int, enough: int, salt: int
) -> tuple[NDArray[np.bool_], Pairs]:
    """Add subgraphs until the index is stale or `enough` pairs are left; return them and those.

    `salt` is below 2^32, and changes the groups of elements. Each subgraph takes the next one.
    """
    xp = backend.xp
    teams, shards = _teams(backend, pairs, elements)
    index = _index(backend, pairs, elements, teams, shards)
    state = (
        len(pairs.paths) // index.paths + 1,
        xp.empty(index.paths, np.int64),
        xp.empty(index.paths, np.int32),
        xp.empty(index.paths, np.int32),
        xp.zeros(shards * elements, np.int64),
        xp.empty(elements, np.int32),
    )
    cost = (20 * pairs.size + 200 * elements) / STEPS_PER_SUBGRAPH / teams
    remaining = pairs.size
    goal = max(enough, int(_REINDEX_AT * pairs.size))
    count = 1
    chosen: list[NDArray[np.bool_]] = []
    while remaining > goal:
        choosing = Choosing(
            salt, *state, xp.zeros((count, elements), np.uint8), xp.zeros(count, np.int64)
        )
        items = count * STEPS_PER_SUBGRAPH * teams
        backend.run(
            "choose_elements", items, pairs, index, teams, choosing, cost=cost, in_step=teams
        )
        served = to_host(choosing.served)
        chosen.extend(to_host(choosing.removed).view(np.bool_)[served > 0])
        remaining -= int(served.sum())
        salt += count
        if not served[-1]:
            break
        # Each serves fewer than the last, as a rule, so this many do not pass the goal by much.
        count = min(-(-(remaining - goal) // int(served[-1])), _MOST_AT_ONCE)
    keys = index.keys
    del index
    if not chosen:
        removed, left = remove_one_set(backend, pairs, elements)
        return removed[None], left
    return np.array(chosen), _still_open(backend, pairs, keys, elements)
