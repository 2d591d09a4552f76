"""Host-side work on lists of pairs: dropping implied ones, and indexing them by element.

Each function takes a range of items, so that the caller can stay responsive to Ctrl-C.
"""

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import Index, Pointer, at, helper, kernel
from gpurpc.backends.cpu.sampling import mix


@helper
def _path_slot(table: Array, starts: Array, paths: Array, path: Pointer, length: int) -> Index:
    """Find the slot of a path, read in either direction, or the empty slot that is its to take."""
    code = np.uint64(length)
    for index in range(length):
        code += mix(np.uint64(path[index] + 1))
    slot = np.int64(mix(code) >> np.uint64(1)) & (len(table) - 1)
    while table[slot] >= 0:
        other = at(paths, starts[table[slot]])
        forward = backward = starts[table[slot] + 1] - starts[table[slot]] == length
        for index in range(length if forward else 0):
            forward &= other[index] == path[index]
            backward &= other[length - 1 - index] == path[index]
        if forward or backward:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def link_paths(
    begin: int, end: int, step: int, starts: Array, paths: Array, table: Array, links: Array
) -> None:
    """With `step` 0, set `links[i, 0]` to the first path equal to path i. Then, with the elements
    per hop, set `links[i, 1:]` to the paths that are path i less its first or last hop, or -1.
    """
    for item in range(begin, end):
        path, length = at(paths, starts[item]), starts[item + 1] - starts[item]
        for side in range(2 if step else 1):
            if length < step:
                continue
            slot = _path_slot(table, starts, paths, at(path, side * step), length - step)
            if table[slot] < 0 and not step:
                table[slot] = item
            links[item, 1 + side if step else 0] = table[slot]


@kernel
def mark_implied(
    begin: int,
    end: int,
    inserting: bool,
    path_of: Array,
    failed: Array,
    links: Array,
    table: Array,
    implied: Array,
) -> None:
    """While `inserting`, mark repeated pairs. Then mark those inside a pair with the same F."""
    for item in range(begin, end):
        code = np.uint64(0)
        for slot in range(failed.shape[1]):
            code = mix(code + np.uint64(failed[item, slot] + 2))
        for link in range(0 if inserting else 1, 1 if inserting else 3):
            path = links[path_of[item], link]
            if path < 0:
                continue
            place = np.int64(mix(code + np.uint64(path)) >> np.uint64(1)) & (len(table) - 1)
            while table[place] >= 0:
                other = table[place]
                same = True
                for slot in range(failed.shape[1]):
                    same &= failed[other, slot] == failed[item, slot]
                if same and links[path_of[other], 0] == path:
                    implied[item if inserting else other] = True
                    break
                place = (place + 1) & (len(table) - 1)
            if inserting and table[place] < 0:
                table[place] = item


@kernel
def copy_paths(
    begin: int, end: int, ids: Array, starts: Array, paths: Array, new_starts: Array, out: Array
) -> None:
    for item in range(begin, end):
        source, target = at(paths, starts[ids[item]]), at(out, new_starts[item])
        for index in range(new_starts[item + 1] - new_starts[item]):
            target[index] = source[index]


@kernel
def index_pairs(
    begin: int,
    end: int,
    ids: Array,
    starts: Array,
    paths: Array,
    path_of: Array,
    failed: Array,
    removed: Array,
    write: bool,
    cursors: Array,
    entries: Array,
    sizes: Array,
) -> None:
    """Count, or with `write` list, the pairs that have element e in F (2e) and in P (2e + 1).

    Only the elements marked in `removed` matter. `sizes[i]` gets how many of them F and P hold.
    """
    cursor, entry, matters = at(cursors, 0), at(entries, 0), at(removed, 0)
    for item in range(begin, end):
        pair = ids[item]
        failures = kept = 0
        for slot in range(failed.shape[1]):
            element = failed[pair, slot]
            if element >= 0:
                if write:
                    entry[cursor[2 * element]] = item
                cursor[2 * element] += 1
                failures += 1
        path = at(paths, starts[path_of[pair]])
        for index in range(starts[path_of[pair] + 1] - starts[path_of[pair]]):
            element = path[index]
            if write and matters[element]:
                entry[cursor[2 * element + 1]] = item
            cursor[2 * element + 1] += matters[element]
            kept += matters[element]
        sizes[item, 0], sizes[item, 1] = failures, kept
