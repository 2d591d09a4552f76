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
def sort_by_failure(
    begin: int, end: int, order: Array, failed: Array, slot: int, cursors: Array, out: Array
) -> None:
    """Make one pass of a counting sort. `cursors[e + 1]` is where the pairs with element e go."""
    for item in range(begin, end):
        cursor = at(cursors, failed[order[item], slot] + 1)
        out[cursor[0]] = order[item]
        cursor[0] += 1


@kernel
def mark_implied(
    begin: int, end: int, bounds: Array, path_of: Array, links: Array, seen: Array, implied: Array
) -> None:
    """In each group of pairs with the same F, mark repeated paths and those inside another."""
    for group in range(begin, end):
        for item in range(bounds[group], bounds[group + 1]):
            seen[links[path_of[item], 1] + 1] = seen[links[path_of[item], 2] + 1] = group
        for item in range(bounds[group], bounds[group + 1]):
            mark = at(seen, links[path_of[item], 0] + 1)
            implied[item], mark[0] = mark[0] == group, group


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

    Only the elements marked in `removed` matter. `sizes[:, i]` counts those in F and in P.
    """
    cursor, entry, matters, run = at(cursors, 0), at(entries, 0), at(removed, 0), begin
    while run < end:  # neighbours mostly share their path, which is then read once
        number, after = path_of[ids[run]], run + 1
        while after < end and path_of[ids[after]] == number:
            after += 1
        kept = 0
        for index in range(starts[number], starts[number + 1]):
            element = paths[index]
            count = (after - run) * matters[element]
            for offset in range(count if write else 0):
                entry[cursor[2 * element + 1] + offset] = run + offset
            cursor[2 * element + 1] += count
            kept += matters[element]
        for item in range(run, after):
            failures = 0
            for slot in range(failed.shape[1]):
                element = failed[ids[item], slot]
                if element >= 0:
                    if write:
                        entry[cursor[2 * element]] = item
                    cursor[2 * element] += 1
                    failures += 1
            sizes[0, item], sizes[1, item] = failures, kept
        run = after
