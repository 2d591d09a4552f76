"""The method of conditional expectations. The twin is kernels/scoring.cu.

A pair's state is an index into a table of fixed-point scores, and deciding an element adds a
constant to the state of each pair that holds it. States below 0 score like state 0: nothing. The
tables and constants, which covering/methods/scores.py makes, are all that tells the methods apart.

Pairs are dealt into shards, each with its own index by element. Only a shard's worker touches its
states, and workers share nothing but the integer sums of their gains. So no decision depends on
how the pairs are dealt.
"""

import numpy as np

from gpurpc.backends.cpu.compiling import helper, kernel
from gpurpc.backends.cpu.intrinsics import (
    Pointer,
    at,
    atomic_add,
    copy_values,
)
from gpurpc.backends.cpu.stepping import stepped_kernel
from gpurpc.backends.structs import GIVEN_UP, OUT, WAITING, Agenda, Pairs, Scoring, Shards, States

KEPT, REMOVED = 1, 2  # an element's choice; 0 while it is undecided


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
    """Index each shard's waiting pairs by the elements that `above[node]` marks.

    First count: each list's size goes to `offsets`, and `lengths[shard, k]` gets the number of
    pairs with k such elements in P, and that of their failures. Then, with `write`, fill each list
    back from its end in `offsets`, which leaves its start there, and set the first states.
    """
    ids, takers, entries, path_of = shards.ids, shards.takers, shards.entries, pairs.path_of
    for shard in range(begin, end):
        first, stop = shards.starts[shard], shards.starts[shard + 1]
        cursors = at(shards.offsets, 2 * shard * shards.elements)
        matters = at(above, shards.nodes[shard] * shards.elements)
        change = -1 if write else 1
        while stop > first:  # neighbours mostly share their path, which is then read once
            number, run, waiting = path_of[ids[stop - 1]], stop, 0
            while run > first and path_of[ids[run - 1]] == number:
                run -= 1
                waiting += takers[run] == WAITING
            length, earlier = 0, -1
            for index in range(pairs.starts[number], pairs.starts[number + 1] if waiting else 0):
                element = pairs.paths[index]
                if not matters[element]:
                    continue
                length += 1
                place = cursors[2 * element + 1] = cursors[2 * element + 1] + change * waiting
                if write and earlier >= 0:
                    for offset in range(waiting):
                        entries[place + offset] = entries[earlier + offset]
                elif write:
                    earlier = place
                    for position in range(run, stop):
                        if takers[position] == WAITING:
                            entries[place] = position - first
                            place += 1
            failures = 0
            for position in range(stop - 1, run - 1, -1):
                if takers[position] != WAITING:
                    continue
                before, failed = failures, at(pairs.failed, ids[position] * f)
                for slot in range(f):
                    if failed[slot] >= 0:
                        place = cursors[2 * failed[slot]] = cursors[2 * failed[slot]] + change
                        failures += 1
                        if write:
                            entries[place] = position - first
                if write:
                    states.first[position] = (
                        states.by_length[length] + (failures - before) * states.per_failure
                    )
            if not write:
                lengths[2 * (shard * (longest + 1) + length)] += waiting
                lengths[2 * (shard * (longest + 1) + length) + 1] += failures
            stop = run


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
    index = 0
    while index + 4 <= count:
        four = at(entries, index)
        a, b, c, d = np.int64(four[0]), np.int64(four[1]), np.int64(four[2]), np.int64(four[3])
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
    `served[child, shard]`.
    """
    per_sweep, last, shadow = (
        agenda.nodes * shards.elements,
        agenda.groups * agenda.sweeps,
        states.shadow,
    )
    for item in range(begin, end):
        child, step, shard = (
            item // shards.count // (last + 1),
            item // shards.count % (last + 1),
            item % shards.count,
        )
        tables = at(scoring.gains, child * scoring.per_child - scoring.least)
        start, size = shards.starts[shard], shards.starts[shard + 1] - shards.starts[shard]
        now, first, row = (
            at(states.now, start),
            at(states.first, start),
            shards.nodes[shard] * shards.elements,
        )
        if not step:
            _start(size, first, now, shadow, states.shadow_step)
        for turn in range(max(step - 1, 0), min(step + 1, last)):
            sweep, group = turn // agenda.groups, turn % agenda.groups
            for rank in range(agenda.bounds[group], agenda.bounds[group + 1]):
                element = agenda.order[row + rank]
                bounds = at(shards.offsets, 2 * (shard * shards.elements + element))
                if bounds[0] == bounds[2]:
                    continue
                own = at(gains, child * agenda.sweeps * per_sweep + row + element)
                before, gain = _choice(own, per_sweep, sweep), 0
                after = _choice(own, per_sweep, sweep + 1) if turn < step else before
                for part in range(3 if shadow else 2):  # F, P, and F again for the shadows
                    side, moved = part & 1, at(now, shadow * (part >> 1))
                    entries, count = (
                        at(shards.entries, bounds[side]),
                        bounds[side + 1] - bounds[side],
                    )
                    case = 2 * before + side
                    if turn == step:
                        gain += _gain(
                            entries, count, moved, at(tables, case * scoring.states), scoring.least
                        )
                    elif after != before:
                        _move(entries, count, moved, scoring.steps[2 * case + after - KEPT])
                if gain:
                    atomic_add(at(own, sweep * per_sweep), gain)
        if step == last:
            count, takers = 0, at(shards.takers, start)
            for position in range(size):
                if now[position] > 0:
                    within = now[position] <= scoring.most_served
                    takers[position] = first_child + child if within else GIVEN_UP
                    first[position], count = OUT, count + within
            served[child * shards.count + shard] = count


@kernel
def route_pairs(begin: int, end: int, shards: Shards, cursors: Pointer, out: Pointer) -> None:
    """Copy the pairs that a child took to `out`, from `cursors[child, shard]` on, in any order."""
    for shard in range(begin, end):
        for position in range(shards.starts[shard], shards.starts[shard + 1]):
            if shards.takers[position] >= 0:
                cursor = at(cursors, shards.takers[position] * shards.count + shard)
                out[cursor[0]] = shards.ids[position]
                cursor[0] += 1
