"""Dropping the pairs that others imply. The twin is kernels/construction/pruning.cu.

Hash tables are filled by many workers at once. Which of two equal things gets into a table
depends on their order, but what is left in the end does not.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    Index,
    Pointer,
    at,
    atomic_add,
    atomic_load,
    atomic_replace,
    load_alone,
)
from gpurpc.backends.cpu.twins.coverings.coins import mix
from gpurpc.backends.structs import COUNT, MARK, Pairs, Selection


@helper
def _home(values: Pointer, count: int, slots: int) -> Index:
    """Hash some elements, in any order, to one of fewer than 2^32 slots."""
    code = np.uint64(count)
    for index in range(count):
        code += mix(np.uint64(load_alone(values, index) + 2))
    return np.int64((code >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32))


@helper
def _held(slot: Pointer, item: int) -> int:
    """Return what a slot holds. An empty one first gets `item`, unless that is -1."""
    held = atomic_load(slot)
    if held < 0 <= item:
        held = atomic_replace(slot, -1, item)
    return item if held < 0 else held


@kernel
def link_paths(
    begin: int, end: int, pairs: Pairs, step: int, table: Pointer, slots: int, links: Pointer
) -> None:
    """With `step` 0, set `links[i, 0]` to one of the paths that equal path i, read either way.

    Then, with the elements per hop, set `links[i, 1:]` to the paths that are path i less its last
    or first hop, or -1.
    """
    for item in range(begin, end):
        length = pairs.starts[item + 1] - pairs.starts[item] - step
        for side in range(1, 3) if step else range(0, 1):
            path = at(pairs.paths, pairs.starts[item] + step * (side == 2))
            found = -1
            slot = _home(path, length, slots)
            while length >= 0:
                found = _held(at(table, slot), -1 if step else item)
                if found < 0:
                    break
                other = at(pairs.paths, pairs.starts[found])
                forward = backward = pairs.starts[found + 1] - pairs.starts[found] == length
                for index in range(length if forward else 0):
                    forward &= load_alone(other, index) == path[index]
                    backward &= other[length - 1 - index] == path[index]
                if forward or backward:
                    break
                slot = slot + 1 if slot + 1 < slots else 0
            links[3 * item + side] = found


@kernel
def mark_implied(
    begin: int,
    end: int,
    pairs: Pairs,
    f: int,
    links: Pointer,
    phase: int,
    regions: Pointer,
    table: Pointer,
    needed: Pointer,
) -> None:
    """Clear `needed` for repeats, and for pairs whose path is another's less a hop, under one F.

    Each path has a hash table of its pairs, `table[regions[p]:regions[p + 1]]`, which keeps the
    look-ups of neighbouring pairs together. COUNT adds its size to `regions[p + 1]`, empties it
    and sets `needed`. INSERT fills it, and MARK looks in those of the shorter paths.
    """
    run = 0
    for item in range(begin, end):
        own = at(links, 3 * pairs.path_of[item])
        failed = at(pairs.failed, item * f)
        if phase == COUNT:
            table[2 * item] = table[2 * item + 1] = -1
            needed[item] = 1
            run += 2
            if item + 1 == end or pairs.path_of[item + 1] != pairs.path_of[item]:
                atomic_add(at(regions, own[0] + 1), run)
                run = 0
            continue
        code = _home(failed, f, 1 << 31)
        for side in range(1, 3) if phase == MARK else range(0, 1):
            if own[side] < 0:
                continue
            start = regions[own[side]]
            slots = regions[own[side] + 1] - start
            slot = code * slots >> 31
            while slots:
                found = _held(at(table, start + slot), -1 if side else item)
                if found < 0 or found == item:
                    break
                same = True
                for index in range(f):
                    same &= load_alone(pairs.failed, found * f + index) == failed[index]
                if same:
                    needed[found if side else item] = 0
                    break
                slot = slot + 1 if slot + 1 < slots else 0


@kernel
def select_pairs(
    begin: int,
    end: int,
    pairs: Pairs,
    f: int,
    selection: Selection,
    places: Pointer,
    write: int,
    out: Pairs,
) -> None:
    """Count in `places[i + 1]` the selected pairs of tile i.

    Then, with `write`, copy them in order to `out`, from `places[i]` on.
    """
    marks, wanted, size, tile = selection
    for item in range(begin, end):
        pair = item * tile
        place = places[item] if write else 0
        if write:
            stop = places[item + 1]
            while place < stop:  # with no branch on the mark: the next pair overwrites a wrong one
                out.path_of[place] = pairs.path_of[pair]
                for slot in range(f):
                    out.failed[place * f + slot] = pairs.failed[pair * f + slot]
                place += marks[pair] == wanted
                pair += 1
        else:
            for index in range(pair, min(pair + tile, size)):
                place += marks[index] == wanted
            places[item + 1] = place
