"""What a walk says about all failure sets at once. The twin is kernels/oracle/outcomes.cu.

A set F passes through a branch of the walk exactly if it holds the branch's failures F' and none of
its guards. All sums are of integers, so neither batches nor their order show in them.
"""

import math

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    Index,
    Pointer,
    at,
    atomic_add,
    atomic_max,
    atomic_min,
    atomic_swap,
    bits_of,
)
from gpurpc.backends.cpu.twins.coverings.coins import mix
from gpurpc.backends.structs import (
    CERTAIN,
    NO_WITNESS,
    Core,
    Extremes,
    Limits,
    Rules,
    Shortlist,
    Terms,
    Volumes,
)


@helper
def _size(failed: Pointer, f: int) -> int:
    size = 0
    while size < f and failed[size] >= 0:
        size += 1
    return size


@kernel
def find_extremes(begin: int, end: int, pairs: Core, f: int, phase: int, out: Extremes) -> None:
    """In three phases, find each entry's longest distance, and a smallest set for it and for a cut.

    Phase 0 raises the distances, phase 1 lowers the ranks of their sets, and phase 2 copies the
    sets of those ranks. A rank is a set's size and then its hash.
    """
    for pair in range(begin, end):
        entry = pairs.entries[pair]
        distance = pairs.distances[3 * pair]
        failed = at(pairs.failed, pair * f)
        is_cut = distance == np.inf
        longest = at(out.longest, entry)
        if phase == 0:
            if failed[0] < 0:
                out.distances[entry] = distance
            if (
                not is_cut
                and longest[0] < bits_of(distance)
                and atomic_max(longest, bits_of(distance)) < bits_of(distance)
            ):
                atomic_swap(at(out.ranks, 2 * entry), NO_WITNESS)
        elif is_cut or longest[0] == bits_of(distance):
            size = _size(failed, f)
            code = np.uint64(0)
            place = 2 * entry + is_cut
            for slot in range(size):
                code += mix(np.uint64(failed[slot] + 1))
            rank = size << 54 | np.int64(code >> np.uint64(10))
            if phase == 1:
                atomic_min(at(out.ranks, place), rank)
            elif out.ranks[place] == rank:
                for slot in range(f):
                    out.sets[place * f + slot] = failed[slot]


@helper
def _is_late(limits: Limits, limit: int, distance: float, base: float) -> bool:
    if distance == np.inf or distance / limits.scale > limits.lengths[limit]:
        return True
    return distance * limits.denominator > base * limits.numerator


@kernel
def weigh_outcomes(
    begin: int,
    end: int,
    pairs: Core,
    rules: Rules,
    m: int,
    chances: Pointer,
    limits: Limits,
    sums: Pointer,
) -> None:
    """For each branch, add to `sums[limit]` the chance now known to be safe, and to be lost.

    Past the limit, all the chance of passing through the branch is lost. Otherwise it is safe if
    the rest of the path stays up too. Chances are in units of 1 / CERTAIN, rounded down.
    """
    for branch in range(begin, end):
        first = pairs.branches[4 * branch]
        count = pairs.branches[4 * branch + 1]
        start = pairs.branches[4 * branch + 2]
        guards = pairs.branches[4 * branch + 3]
        failed = at(pairs.failed, first * rules.f)
        passing = float(CERTAIN)
        size = _size(failed, rules.f)
        for slot in range(size):
            passing *= chances[failed[slot]]
        for guard in range(start, start + guards):
            passing *= 1 - chances[pairs.guards[guard]]
        for pair in range(first, first + count):
            entry = pairs.entries[pair]
            now = pairs.distances[3 * pair]
            before = pairs.distances[3 * pair + 1]
            base = pairs.distances[3 * pair + 2]
            safe = passing
            step = pairs.tips[pair]
            for hop in range(0 if now == np.inf else pairs.open_hops[pair]):
                if rules.nodes_fail and hop:
                    safe *= 1 - chances[pairs.steps[3 * step + 2] + m * rules.edges_fail]
                if rules.edges_fail:
                    safe *= 1 - chances[pairs.steps[3 * step + 1]]
                step = pairs.steps[3 * step]
            for limit in range(limits.starts[entry], limits.starts[entry + 1]):
                if size and _is_late(limits, limit, before, base):
                    continue  # it was lost further up
                lost = _is_late(limits, limit, now, base)
                atomic_add(at(sums, 2 * limit + lost), np.int64(passing if lost else safe))


@helper
def _share(volumes: Volumes, entry: int, distance: float, base: float) -> tuple[int, int, int]:
    """Return what a pair at some distance adds to (cut off, longer, added), rounded up."""
    volume = volumes.values[entry]
    count = math.ceil(volume * volumes.count_scale)
    if distance == np.inf:
        return count, 0, 0
    if distance > base * (1 + volumes.tolerance):
        return 0, count, math.ceil(volume * (distance - base) * volumes.added_scale)
    return 0, 0, 0


@helper
def _choose(count: int, size: int) -> int:
    ways = 1
    for taken in range(size):
        ways = ways * (count - taken) // (taken + 1)
    return ways


@kernel
def sum_changes(
    begin: int, end: int, pairs: Core, f: int, volumes: Volumes, changes: Pointer, counts: Pointer
) -> None:
    """Write each branch's change in (cut off, longer, added), and how many terms that makes."""
    for branch in range(begin, end):
        first = pairs.branches[4 * branch]
        size = _size(at(pairs.failed, first * f), f)
        cut_off = 0
        longer = 0
        added = 0
        for pair in range(first, first + pairs.branches[4 * branch + 1] * (size > 0)):
            own = at(pairs.distances, 3 * pair)
            now = _share(volumes, pairs.entries[pair], own[0], own[2])
            before = _share(volumes, pairs.entries[pair], own[1], own[2])
            cut_off = cut_off + now[0] - before[0]
            longer = longer + now[1] - before[1]
            added = added + now[2] - before[2]
        changes[3 * branch] = cut_off
        changes[3 * branch + 1] = longer
        changes[3 * branch + 2] = added
        counts[branch] = 0
        for more in range(f - size + 1 if cut_off | longer | added else 0):
            counts[branch] += _choose(pairs.branches[4 * branch + 3], more)


@helper
def _inserted(key: int, rank: int, bits: int) -> Index:
    shift = 0
    while (key >> shift) & ((1 << bits) - 1) > rank + 1:
        shift += bits
    return ((key >> shift << bits | rank + 1) << shift) | key & ((1 << shift) - 1)


@kernel
def spread_changes(
    begin: int,
    end: int,
    pairs: Core,
    f: int,
    ranks: Pointer,
    changes: Pointer,
    ends: Pointer,
    out: Terms,
) -> None:
    """Write each branch's terms, up to `ends[branch]`: its change for F' with any few guards.

    By inclusion and exclusion, the sign alternates with the number of those guards.
    """
    for branch in range(begin, end):
        start = ends[branch - 1] if branch else 0
        guards = at(pairs.guards, pairs.branches[4 * branch + 2])
        failed = at(pairs.failed, pairs.branches[4 * branch] * f)
        own = 0
        for slot in range(_size(failed, f)):
            own = _inserted(own, ranks[failed[slot]], out.bits)
        for term in range(start, ends[branch]):
            index = term - start
            more = 0
            guard = pairs.branches[4 * branch + 3]
            key = own
            while index >= _choose(guard, more):
                index -= _choose(guard, more)
                more += 1
            for left in range(more, 0, -1):  # the index-th choice of so many guards
                while _choose(guard, left) > index:
                    guard -= 1
                index -= _choose(guard, left)
                key = _inserted(key, ranks[guards[guard]], out.bits)
            out.keys[term] = key
            for column in range(3):
                out.values[3 * term + column] = changes[3 * branch + column] * (1 - 2 * (more & 1))


@helper
def _first_from(terms: Terms, key: int) -> int:
    low = 0
    high = terms.count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if terms.keys[middle] < key else (low, middle)
    return low


@helper
def _may_beat(out: Shortlist, sums: Pointer) -> bool:
    for place in range(3):
        column = out.columns[place]
        most = sums[column] / out.scales[column] * out.margins[column]
        if most != out.bar[column]:
            return most > out.bar[column]
    return False


@kernel
def shortlist_sets(
    begin: int,
    end: int,
    prefixes: Pointer,
    size: int,
    numbers: Pointer,
    units: int,
    terms: Terms,
    row: Pointer,
    out: Shortlist,
) -> None:
    """Sum the terms of each set that is a prefix of `size` ranks and then one higher rank.

    The first set of prefix i has the number `numbers[i]`. `row` is zeroed, and left so.
    """
    for item in range(begin, end):
        prefix = at(prefixes, item * size)
        cut_off = 0
        longer = 0
        added = 0
        least = prefix[size - 1] + 1 if size else 0
        for subset in range(1 << size):
            key = 0
            for slot in range(size):
                key = key << terms.bits | prefix[slot] + 1 if subset >> slot & 1 else key
            term = _first_from(terms, key)
            if term < terms.count and terms.keys[term] == key:
                own = at(terms.values, 3 * term)
                cut_off += own[0]
                longer += own[1]
                added += own[2]
            key <<= terms.bits
            for term in range(
                _first_from(terms, key + least + 1), _first_from(terms, key + units + 1)
            ):
                sums = at(row, 3 * (terms.keys[term] - key - 1))
                own = at(terms.values, 3 * term)
                sums[0] += own[0]
                sums[1] += own[1]
                sums[2] += own[2]
        for last in range(least, units):
            sums = at(row, 3 * last)
            number = numbers[item] + last - least
            sums[0] += cut_off
            sums[1] += longer
            sums[2] += added
            if out.stride and not number & (out.stride - 1):
                sample = at(out.sample, 2 * (number // out.stride - out.first_sample))
                sample[0] = sums[0] / out.scales[0]
                sample[1] = sums[2] / out.scales[2]
            if _may_beat(out, sums):
                found = at(out.found, 4 * atomic_add(out.count, 1))
                found[0] = sums[0]
                found[1] = sums[1]
                found[2] = sums[2]
                found[3] = number
            sums[0] = sums[1] = sums[2] = 0
