"""Choosing subgraphs for pairs with one failure. The twin is kernels/construction/single_greedy.cu.

A subgraph removes only a few elements, so it is chosen from those: it starts with none, and only a
removal touches the paths. A pair is *served* while its failure is removed and its path is whole.

    state of a path   its removed elements, its pairs whose failure is removed, and its weight
    loss of e         the weight and the number of the served pairs whose path has e
    gain of e         the weight of the pairs that fail e and have a whole path

An element is to be removed while its gain exceeds its loss by a margin for each open pair that it
would block, and is put back when it no longer does. The margin falls to 0 before the last sweep. A
sweep takes the elements in GROUPS, each with a step that judges its elements side by side, and one
that applies the changes. All sums are integers, so no order of work changes a decision.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Index, Pointer, at, atomic_add, copy_values
from gpurpc.backends.cpu.compiler.stepping import stepped_kernel
from gpurpc.backends.cpu.twins.coverings.coins import mix
from gpurpc.backends.structs import (
    GROUPS,
    LOW,
    STEPS_PER_SUBGRAPH,
    SWEEPS,
    Choosing,
    Pairs,
    PathIndex,
)

# The fields of a state, from the highest.
_BLOCKED = 1 << 40
_WEIGHT_BITS = 16
_LIVE = 1 << _WEIGHT_BITS
_MOST_WEIGHT = _LIVE - 1
_LOSS_WEIGHT = 1 << 24  # of a loss, whose lower bits count pairs
# A pair weighs this, plus its length squared over the mean. Short paths get served by chance later.
_LEAST_WEIGHT = 4
_MARGIN = 4  # at the start, for each open pair whose path has the element
_FALLING = (SWEEPS - 1) * GROUPS - 1  # the turn at which the margin is 0


@kernel
def count_uses(begin: int, end: int, path_of: Pointer, uses: Pointer) -> None:
    """Count the pairs of each path."""
    for pair in range(begin, end):
        atomic_add(at(uses, path_of[pair]), 1)


@kernel
def copy_paths(begin: int, end: int, pairs: Pairs, chosen: Pointer, out: Pairs) -> None:
    """Make path i of `out`, whose starts are set, the path `chosen[i]`."""
    for path in range(begin, end):
        length = out.starts[path + 1] - out.starts[path]
        copy_values(
            at(out.paths, out.starts[path]), at(pairs.paths, pairs.starts[chosen[path]]), length
        )


@helper
def _first_path(index: PathIndex, shard: int) -> int:
    return index.paths * shard // index.shards


@kernel
def index_paths(
    begin: int, end: int, pairs: Pairs, uses: Pointer, teams: int, write: int, index: PathIndex
) -> None:
    """Index the paths by element, in `teams` items, of which a CPU uses one for each shard.

    First count: each list's size goes to `offsets`, and its pairs to `crossing`. Then, with
    `write`, fill each list back from its end in `offsets`, which leaves its start there.
    """
    for shard in range(begin, min(end, index.shards)):
        cursors = at(index.offsets, shard * index.elements)
        crossing = at(index.crossing, shard * index.elements)
        for path in range(_first_path(index, shard + 1) - 1, _first_path(index, shard) - 1, -1):
            for place in range(pairs.starts[path], pairs.starts[path + 1]):
                element = pairs.paths[place]
                if write:
                    cursors[element] -= 1
                    index.entries[cursors[element]] = path
                else:
                    cursors[element] += 1
                    crossing[element] += uses[path]


@helper
def _member(salt: int, group: int, row: int) -> Index:
    """Return a group's element among a row of GROUPS consecutive ones."""
    return GROUPS * row + (group + np.int64(mix(np.uint64(salt + row)) >> np.uint64(32))) % GROUPS


@helper
def _served(state: int) -> Index:
    return state >> _WEIGHT_BITS & -np.int64(state < _BLOCKED)


@helper
def _sum_over_shards(index: PathIndex, values: Pointer, element: int) -> int:
    total = 0
    for shard in range(index.shards):
        total += values[shard * index.elements + element]
    return total


@helper
def _gain(index: PathIndex, states: Pointer, element: int) -> Index:
    keys = at(index.keys, index.key_starts[element])
    gain = 0
    for place in range(index.key_counts[element]):
        state = states[keys[place] & LOW]
        gain += state & _MOST_WEIGHT & -np.int64(state < _BLOCKED)
    return gain


@helper
def _regained(index: PathIndex, states: Pointer, element: int) -> int:
    """Return the weight of the pairs that only this removed element keeps from being served."""
    total = 0
    for shard in range(index.shards):
        bounds = at(index.offsets, shard * index.elements + element)
        for place in range(bounds[0], bounds[1]):
            state = states[index.entries[place]] - _BLOCKED
            total += _served(state) * (state & _MOST_WEIGHT)
    return total


@helper
def _judge(index: PathIndex, own: Choosing, is_removed: int, turn: int, element: int) -> int:
    """Return 1 to remove an element, -1 to put it back, or 0."""
    left = max(_FALLING - turn, 0)
    crossing = _sum_over_shards(index, index.crossing, element)
    surplus = _gain(index, own.states, element) - _MARGIN * left * left * crossing // (
        _FALLING * _FALLING
    )
    if is_removed:
        return -1 if surplus < _regained(index, own.states, element) else 0
    return 1 if surplus > _sum_over_shards(index, own.losses, element) // _LOSS_WEIGHT else 0


@helper
def _move(own: Choosing, queue: Pointer, queued: int, path: int, step: int) -> int:
    """Change a path's state, and queue it if that serves other pairs. Return the queue's size."""
    before = own.states[path]
    own.states[path] = before + step
    if _served(before) != _served(before + step) and own.spread[path] >= 0:
        own.spread[path] = ~own.spread[path]
        queue[queued] = path
        return queued + 1
    return queued


@helper
def _apply(
    pairs: Pairs, index: PathIndex, own: Choosing, salt: int, group: int, shard: int
) -> None:
    """Apply a group's changes to a shard's paths. Each path then tells its elements, just once."""
    first, stop = _first_path(index, shard), _first_path(index, shard + 1)
    queue = at(own.queue, first)
    queued = 0
    for row in range((index.elements + GROUPS - 1) // GROUPS):
        element = _member(salt, group, row)
        if element >= index.elements or not own.changes[element]:
            continue
        change = np.int64(own.changes[element])
        bounds = at(index.offsets, shard * index.elements + element)
        for place in range(bounds[0], bounds[1]):
            queued = _move(own, queue, queued, index.entries[place], change * _BLOCKED)
        keys = at(index.keys, index.key_starts[element])
        for place in range(index.key_counts[element]):
            if first <= keys[place] & LOW < stop:
                queued = _move(own, queue, queued, keys[place] & LOW, change * _LIVE)
    losses = at(own.losses, shard * index.elements)
    for place in range(queued):
        path = queue[place]
        state = own.states[path]
        more = (_served(state) - ~own.spread[path]) * ((state & _MOST_WEIGHT) * _LOSS_WEIGHT + 1)
        own.spread[path] = _served(state)
        for hop in range(pairs.starts[path], pairs.starts[path + 1] if more else 0):
            losses[pairs.paths[hop]] += more


@helper
def _take(index: PathIndex, own: Choosing, is_removed: int, element: int) -> int:
    """Drop an element's served pairs, and its loss. Return the number of those pairs."""
    for shard in range(index.shards):
        place = shard * index.elements + element
        index.crossing[place] -= own.losses[place] % _LOSS_WEIGHT
        own.losses[place] = 0
    if not is_removed:
        return 0
    keys = at(index.keys, index.key_starts[element])
    count = index.key_counts[element]
    kept = 0
    for place in range(count):
        key = keys[place]
        keys[place] = -1
        if own.states[key & LOW] >= _BLOCKED:
            keys[kept] = key
            kept += 1
    index.key_counts[element] = kept
    return count - kept


@stepped_kernel
def choose_elements(
    begin: int, end: int, pairs: Pairs, index: PathIndex, teams: int, own: Choosing
) -> None:
    """Choose subgraphs one after another: items run by subgraph, step and team.

    The first step resets the paths, and the last drops the pairs that the subgraph serves. Teams
    share the elements of a step evenly. On a CPU, team s alone changes the paths of shard s.
    """
    rows = (index.elements + GROUPS - 1) // GROUPS
    for item in range(begin, end):
        subgraph = item // teams // STEPS_PER_SUBGRAPH
        step = item // teams % STEPS_PER_SUBGRAPH
        team = item % teams
        removed = at(own.removed, subgraph * index.elements)
        salt = (own.salt + subgraph) * rows
        turn = (step - 1) >> 1
        if step == 0:
            for path in range(index.paths * team // teams, index.paths * (team + 1) // teams):
                length = pairs.starts[path + 1] - pairs.starts[path]
                own.states[path] = min(
                    _LEAST_WEIGHT + length * length // own.mean_length, _MOST_WEIGHT
                )
                own.spread[path] = 0
        elif step == STEPS_PER_SUBGRAPH - 1:
            served = 0
            for element in range(
                index.elements * team // teams, index.elements * (team + 1) // teams
            ):
                served += _take(index, own, removed[element], element)
            atomic_add(at(own.served, subgraph), served)
        elif step & 1:
            for row in range(rows * team // teams, rows * (team + 1) // teams):
                element = _member(salt, turn % GROUPS, row)
                if element < index.elements:
                    change = own.changes[element] = _judge(
                        index, own, removed[element], turn, element
                    )
                    removed[element] += change
        elif team < index.shards:
            _apply(pairs, index, own, salt, turn % GROUPS, team)
