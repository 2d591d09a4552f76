"""The method of conditional expectations. The twin is kernels/construction/scoring.cu.

A pair's state is an index into a table of fixed-point scores, and deciding an element adds a
constant to the state of each pair that holds it. States below 0 score like state 0: nothing. The
tables and constants, which covering/methods/scores.py makes, are all that tells the methods apart.

Pairs are dealt into shards, each with its own index by element. Only a shard's worker touches its
states, and workers share nothing but the integer sums of their gains. So no decision depends on
how the pairs are dealt.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    ZERO,
    Pointer,
    Word,
    at,
    atomic_add,
    copy_values,
    count_bits,
    lowest_bit,
    prefetch,
)
from gpurpc.backends.cpu.compiler.simd import COUNTING, LANES, lanes_above, store_counting
from gpurpc.backends.cpu.compiler.stepping import stepped_kernel
from gpurpc.backends.structs import GIVEN_UP, OUT, WAITING, Agenda, Pairs, Scoring, Shards, States

KEPT, REMOVED = 1, 2  # an element's choice; 0 while it is undecided
_AHEAD = 24  # pairs whose loads are under way
_STALE_AT = 5  # a shard's lists are weeded when a child takes one in so many of its waiting pairs


@helper
def _count_up(entries: Pointer, first: int, count: int) -> None:
    if count < COUNTING:
        for offset in range(count):
            entries[offset] = first + offset
        return
    for offset in range(0, count, COUNTING):
        start = min(offset, count - COUNTING)
        store_counting(at(entries, start), first + start)


@kernel
def index_pairs(
    begin: int,
    end: int,
    pairs: Pairs,
    f: int,
    shards: Shards,
    above: Pointer,
    write: int,
    lengths: Pointer,
    longest: int,
    states: States,
) -> None:
    """Index each shard's pairs by the elements that `above[node]` marks.

    First count: each list's size goes to `offsets`, and `lengths[shard, k]` gets the number of
    pairs with k such elements in P, and that of their failures. Then, with `write`, fill each list
    back from its end in `offsets`, which leaves its start there, and set `first` and `takers`.
    """
    entries = shards.entries
    change = -1 if write else 1
    for shard in range(begin, end):
        first = shards.starts[shard]
        ids = at(shards.ids, first)
        own = at(states.first, first)
        cursors = at(shards.offsets, 3 * shard * shards.elements)
        matters = at(above, shards.nodes[shard] * shards.elements)
        run = shards.starts[shard + 1] - first
        while run:  # neighbours mostly share their path, which is then read once
            number = pairs.path_of[ids[run - 1]]
            stop = run
            failures = 0
            while run and pairs.path_of[ids[run - 1]] == number:
                run -= 1
                failed = at(pairs.failed, ids[run] * f)
                size = 0
                later = ids[max(run - _AHEAD, 0)]
                prefetch(at(pairs.path_of, later))
                prefetch(at(pairs.failed, later * f))
                for slot in range(f):
                    if failed[slot] >= 0:
                        place = cursors[3 * failed[slot]] = cursors[3 * failed[slot]] + change
                        size += 1
                        if write:
                            entries[place] = run
                failures += size
                if write:
                    own[run] = size * states.per_failure
            length = 0
            for index in range(pairs.starts[number], pairs.starts[number + 1]):
                cursor = at(cursors, 3 * pairs.paths[index] + 1)
                counted = matters[pairs.paths[index]]
                cursor[0] += change * (stop - run) * counted
                length += counted
                if write and counted:
                    _count_up(at(entries, cursor[0]), run, stop - run)
            if write:
                for position in range(run, stop):
                    own[position] += states.by_length[length]
                    shards.takers[first + position] = WAITING
            else:
                lengths[2 * (shard * (longest + 1) + length)] += stop - run
                lengths[2 * (shard * (longest + 1) + length) + 1] += failures


@helper
def _choice(gains: Pointer, per_sweep: int, sweeps: int) -> int:
    """Return an element's choice after some sweeps. A tie changes none, and keeps if undecided."""
    choice = KEPT if sweeps else 0
    for sweep in range(sweeps):
        gain = gains[sweep * per_sweep]
        choice = REMOVED if gain > 0 else KEPT if gain < 0 else choice
    return choice


@helper
def _gain(entries: Pointer, count: int, states: Pointer, gains: Pointer, least: int) -> int:
    """Add up the gains of some pairs' states, four at a time so that their loads overlap."""
    total = index = 0
    while index + 4 <= count:
        four = at(entries, index)
        total += (
            gains[max(states[np.int64(four[0])], least)]
            + gains[max(states[np.int64(four[1])], least)]
        )
        total += (
            gains[max(states[np.int64(four[2])], least)]
            + gains[max(states[np.int64(four[3])], least)]
        )
        index += 4
    while index < count:
        total += gains[max(states[np.int64(entries[index])], least)]
        index += 1
    return total


@helper
def _move(entries: Pointer, count: int, states: Pointer, step: int) -> None:
    """Add `step` to the states of some pairs, four at a time so that their loads overlap."""
    index = 0
    while index + 4 <= count:
        four = at(entries, index)
        a = np.int64(four[0])
        b = np.int64(four[1])
        c = np.int64(four[2])
        d = np.int64(four[3])
        states[a] += step
        states[b] += step
        states[c] += step
        states[d] += step
        index += 4
    while index < count:
        states[np.int64(entries[index])] += step
        index += 1


@helper
def _start(size: int, first: Pointer, now: Pointer, shadow: int, shadow_step: int) -> None:
    copy_values(now, first, size)
    for position in range(size if shadow else 0):
        now[shadow + position] = first[position] + shadow_step


@helper
def _above(values: Pointer, count: int, bound: int) -> Word:
    """Mark those of the next `count` values, or of the next 64, that exceed `bound`."""
    if count >= LANES:
        return lanes_above(values, bound)
    marks = ZERO
    for index in range(count):
        marks |= np.uint64(values[index] > bound) << np.uint64(index)
    return marks


@helper
def _keep_waiting(entries: Pointer, index: int, stop: int, kept: int, first: Pointer) -> int:
    """Move the entries of waiting pairs down to `kept`, and return where they end."""
    while index + 4 <= stop:
        a = entries[index]
        b = entries[index + 1]
        c = entries[index + 2]
        d = entries[index + 3]
        to_b = kept + (first[a] != OUT)
        to_c = to_b + (first[b] != OUT)
        to_d = to_c + (first[c] != OUT)
        after = to_d + (first[d] != OUT)
        entries[kept] = a
        entries[to_b] = b
        entries[to_c] = c
        entries[to_d] = d
        index += 4
        kept = after
    while index < stop:
        position = entries[kept] = entries[index]
        index += 1
        kept += first[position] != OUT
    return kept


@helper
def _weed(shards: Shards, shard: int, first: Pointer) -> None:
    """Drop the pairs that wait no longer from a shard's lists."""
    for element in range(shards.elements):
        bounds = at(shards.offsets, 3 * (shard * shards.elements + element))
        start = kept = bounds[0]
        for side in range(1, 3):
            kept = _keep_waiting(shards.entries, start, bounds[side], kept, first)
            start = bounds[side]
            bounds[side] = kept


@helper
def _take(shards: Shards, shard: int, states: States, child: int, most_served: int) -> int:
    """Give a child the pairs that it leaves alive, and return how many of them it serves."""
    start = shards.starts[shard]
    size = shards.starts[shard + 1] - shards.starts[shard]
    now = at(states.now, start)
    first = at(states.first, start)
    takers = at(shards.takers, start)
    waiting = taken = served = 0
    for base in range(0, size, LANES):
        alive = _above(at(now, base), size - base, 0)
        waiting += count_bits(_above(at(first, base), size - base, OUT))
        taken += count_bits(alive)
        while alive:
            position = base + lowest_bit(alive)
            within = now[position] <= most_served
            takers[position] = child if within else GIVEN_UP
            first[position] = OUT
            served += within
            alive &= alive - ONE
    if _STALE_AT * taken > waiting:
        _weed(shards, shard, first)
    return served


@stepped_kernel
def decide_elements(
    begin: int,
    end: int,
    shards: Shards,
    states: States,
    agenda: Agenda,
    scoring: Scoring,
    first_child: int,
    gains: Pointer,
    served: Pointer,
) -> None:
    """Choose children for every node, one after another: items run by child, step and shard.

    Step s applies the decisions on group s - 1 to the states, and then adds to
    `gains[child, sweep, node, element]` what removing each element of group s would gain over
    keeping it. The last step gives the child the pairs that it leaves alive, and counts them in
    `served[child, shard]`. If they are many, it drops them from the shard's lists.
    """
    per_sweep = agenda.nodes * shards.elements
    last = agenda.groups * agenda.sweeps
    shadow = states.shadow
    at_once = agenda.steps_at_once
    for task in range(begin * at_once, end * at_once):
        shard = task // at_once % shards.count
        steps = task // at_once // shards.count + task % at_once
        child, step = steps // (last + 1), steps % (last + 1)
        tables = at(scoring.gains, child * scoring.per_child - scoring.least)
        start = shards.starts[shard]
        size = shards.starts[shard + 1] - shards.starts[shard]
        now = at(states.now, start)
        first = at(states.first, start)
        row = shards.nodes[shard] * shards.elements
        if not step:
            _start(size, first, now, shadow, states.shadow_step)
        for turn in range(max(step - 1, 0), min(step + 1, last)):
            sweep = turn // agenda.groups
            group = turn % agenda.groups
            for rank in range(agenda.bounds[group], agenda.bounds[group + 1]):
                element = agenda.order[row + rank]
                bounds = at(shards.offsets, 3 * (shard * shards.elements + element))
                if bounds[0] == bounds[2]:
                    continue
                own = at(gains, child * agenda.sweeps * per_sweep + row + element)
                before = _choice(own, per_sweep, sweep)
                gain = 0
                after = _choice(own, per_sweep, sweep + 1) if turn < step else before
                for part in range(3 if shadow else 2):  # F, P, and F again for the shadows
                    side = part & 1
                    moved = at(now, shadow * (part >> 1))
                    entries = at(shards.entries, bounds[side])
                    count = bounds[side + 1] - bounds[side]
                    case = 2 * before + side
                    if turn == step:
                        gain += _gain(
                            entries, count, moved, at(tables, case * scoring.states), scoring.least
                        )
                    elif after != before and scoring.steps[2 * case + after - KEPT]:
                        _move(entries, count, moved, scoring.steps[2 * case + after - KEPT])
                if gain:
                    atomic_add(at(own, sweep * per_sweep), gain)
        if step == last:
            served[child * shards.count + shard] = _take(
                shards, shard, states, first_child + child, scoring.most_served
            )


@kernel
def route_pairs(begin: int, end: int, shards: Shards, cursors: Pointer, out: Pointer) -> None:
    """Copy the pairs that a child took to `out`, from `cursors[child, shard]` on, in any order."""
    for shard in range(begin, end):
        for position in range(shards.starts[shard], shards.starts[shard + 1]):
            if shards.takers[position] >= 0:
                cursor = at(cursors, shards.takers[position] * shards.count + shard)
                out[cursor[0]] = shards.ids[position]
                cursor[0] += 1
