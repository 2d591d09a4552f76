"""Repairing a shortest-path tree after failures. The twin is kernels/paths/repair.cuh.

Only the subtrees below the failures can change, and most of their nodes keep their parent: whole
fragments move away from the source by one amount, their shift. This is the ball-and-string idea of
Narváez, Siu and Tzeng (2001). docs/architecture.md has a picture.

A position is *open* while it lies below a failure and is not settled. An arc from a closed position
to an open one *offers* the shift of its tail plus its own slack. The least offer, by shift and then
by tie, settles its head, which is the *top* of a fragment, and all that still hangs below it. A
fragment is one or more *runs* of consecutive positions. They are cut apart at the *stops*: the tops
of earlier fragments, and the positions right below a failure.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper
from gpurpc.backends.cpu.compiler.intrinsics import ALL, ONE, Pointer, at, bit_at, lowest_bit
from gpurpc.backends.cpu.twins.paths.trees import Tree, is_less, position_below
from gpurpc.backends.structs import LOW, Csr, Repairs, Slacks

CUT_OFF = -1  # in place of a run's top


@helper
def mark(down: Pointer, failed: Pointer, width: int, value: int) -> None:
    for slot in range(width):
        if failed[slot] >= 0:
            down[failed[slot]] = value


@helper
def find_subtrees(csr: Csr, tree: Tree, failed: Pointer, width: int, roots: Pointer) -> int:
    """List in order where the outermost subtrees below failures start, and count them."""
    found = 0
    for slot in range(width):
        if failed[slot] < 0:
            break
        root = position_below(csr, tree, failed[slot])
        if root < 0:
            continue
        place = found
        while place and roots[place - 1] > root:
            place -= 1
        if place and root < tree.ends[roots[place - 1]]:
            continue
        for later in range(found, place, -1):
            roots[later] = roots[later - 1]
        roots[place] = root
        found += 1
    count = done = 0
    for index in range(found):
        if roots[index] >= done:
            done = tree.ends[roots[index]]
            roots[count] = roots[index]
            count += 1
    return count


@helper
def _fill(bits: Pointer, first: int, stop: int, is_set: bool) -> None:
    """Set or clear the bits first..stop-1, of which there is at least one."""
    last = (stop - 1) >> 6
    mask = ALL << np.uint64(first & 63)
    for word in range(first >> 6, last):
        bits[word] = bits[word] | mask if is_set else bits[word] & ~mask
        mask = ALL
    mask &= ALL >> np.uint64(-stop & 63)
    bits[last] = bits[last] | mask if is_set else bits[last] & ~mask


@helper
def _next(bits: Pointer, first: int, stop: int, is_set: bool) -> int:
    """Return the first of first..stop-1 whose bit is set, or is clear, or else `stop`."""
    while first < stop:
        word = (bits[first >> 6] if is_set else ~bits[first >> 6]) >> np.uint64(first & 63)
        if word:
            return min(first + lowest_bit(word), stop)
        first = (first | 63) + 1
    return stop


@helper
def _precedes(work: Repairs, shift: float, head: int, other_shift: float, other: int) -> bool:
    is_first = shift < other_shift
    if shift == other_shift:
        is_first = work.offered_ties[head] < work.offered_ties[other]
    return is_first


@helper
def _place(work: Repairs, hole: int, shift: float, head: int) -> None:
    work.offered[hole] = shift
    work.offered_heads[hole] = head
    work.places[head] = hole + 1


@helper
def _rise(work: Repairs, hole: int, shift: float, head: int) -> None:
    """Put an offer into the binary heap of offers, at a hole or above it."""
    while hole:
        parent = (hole - 1) >> 1
        if not _precedes(work, shift, head, work.offered[parent], work.offered_heads[parent]):
            break
        _place(work, hole, work.offered[parent], work.offered_heads[parent])
        hole = parent
    _place(work, hole, shift, head)


@helper
def _drop_least(work: Repairs, size: int) -> None:
    """Remove the first offer. `size` is the size after the removal."""
    shifts = work.offered
    heads = work.offered_heads
    dropped = heads[0]
    hole = 0
    child = 1
    while child < size:  # at `size` lies the offer to be placed
        child += _precedes(work, shifts[child + 1], heads[child + 1], shifts[child], heads[child])
        if child == size:
            break
        _place(work, hole, shifts[child], heads[child])
        hole = child
        child = 2 * child + 1
    _rise(work, hole, shifts[size], heads[size])
    work.places[dropped] = 0


@helper
def _offer(
    work: Repairs, slacks: Slacks, arc: int, shift: float, hops: int, size: int, root: int
) -> int:
    """Let an arc make its offer, and return the new number of offers.

    Taking the offer to `root` would settle all, so no greater one is kept.
    """
    offered = shift + slacks.values[arc]
    tie = hops + slacks.ties[arc]
    if work.places[root] and offered > work.offered[work.places[root] - 1]:
        return size
    head = slacks.ends[2 * arc + 1]
    hole = work.places[head] - 1
    if hole >= 0 and not is_less(offered, tie, work.offered[hole], work.offered_ties[head]):
        return size
    if work.down[tie & LOW]:
        return size
    work.offered_ties[head] = tie
    _rise(work, size if hole < 0 else hole, offered, head)
    return size + (hole < 0)


@helper
def _record(work: Repairs, run: int, first: int, stop: int, top: int, shift: float) -> None:
    work.runs[3 * run] = first
    work.runs[3 * run + 1] = stop
    work.runs[3 * run + 2] = top
    work.shifts[run] = shift


@helper
def _repair_leaf(csr: Csr, tree: Tree, slacks: Slacks, work: Repairs, leaf: int) -> None:
    """Give a lone position its least offer. Most subtrees of a shallow tree are no more."""
    entering = at(slacks.starts, csr.n + 1 + leaf)
    shift = np.inf
    tie = 0
    for arc in range(
        entering[0], entering[0] if work.down[csr.m + tree.nodes[leaf]] else entering[1]
    ):
        is_better = is_less(slacks.values[arc], slacks.ties[arc], shift, tie)
        is_better &= work.down[slacks.ties[arc] & LOW] == 0
        shift = slacks.values[arc] if is_better else shift
        tie = slacks.ties[arc] if is_better else tie
    _record(work, 0, leaf, leaf + 1, leaf if shift < np.inf else CUT_OFF, shift)
    work.ties[0] = tie


@helper
def _close(work: Repairs, run: int, first: int, stop: int, top: int, shift: float) -> None:
    _fill(work.marks, first, stop, False)
    _record(work, run, first, stop, top, shift)


@helper
def _cut_off_rest(work: Repairs, first: int, end: int, count: int) -> int:
    """Make runs of what is still open in a subtree. Return the new number of runs."""
    start = _next(work.marks, first, end, True)
    while start < end:
        stop = _next(work.marks, start, end, False)
        _close(work, count, start, stop, CUT_OFF, np.inf)
        count += 1
        start = _next(work.marks, stop, end, True)
    return count


@helper
def repair(
    csr: Csr, tree: Tree, slacks: Slacks, work: Repairs, failed: Pointer, width: int, subtrees: int
) -> int:
    """Cut the subtrees that `find_subtrees` left in `work.roots` into runs, and count the runs.

    The failures are marked in `work.down`. A run comes after the one that its top now hangs from.
    The runs that are cut off have the shift inf. With `slacks.by_node`, each run that is not cut
    off is one node, whose shift and tie are its new distance and label.
    """
    if subtrees == 1 and tree.ends[work.roots[0]] == work.roots[0] + 1:
        _repair_leaf(csr, tree, slacks, work, work.roots[0])
        return 1
    is_open = work.marks
    stops = at(work.marks, (csr.n >> 6) + 1)
    entering = at(slacks.starts, csr.n + 1)
    left = count = cuts = size = 0
    for index in range(subtrees):
        root = work.roots[index]
        _fill(is_open, root, tree.ends[root], True)
        left += tree.ends[root] - root
    for slot in range(width):
        below = position_below(csr, tree, failed[slot]) if failed[slot] >= 0 else -1
        if below >= 0:
            stops[below >> 6] |= ONE << np.uint64(below & 63)
            cuts += 1 + (failed[slot] >= csr.m)
    sole_root = np.int64(work.roots[0]) if cuts == 1 and not slacks.by_node else csr.n
    for index in range(subtrees):
        root = work.roots[index]
        for arc in range(entering[root], entering[tree.ends[root]]):
            if not bit_at(is_open, slacks.ends[2 * arc]):
                size = _offer(work, slacks, arc, 0.0, 0, size, sole_root)
    for slot in range(width):
        below = position_below(csr, tree, failed[slot]) if failed[slot] >= csr.m else -1
        if below >= 0 and bit_at(is_open, below):
            _close(work, count, below, below + 1, CUT_OFF, np.inf)
            count += 1
            left -= 1
    while left and size:
        shift, top = work.offered[0], np.int64(work.offered_heads[0])
        tie = work.offered_ties[top]
        size -= 1
        _drop_least(work, size)
        if not bit_at(is_open, top):
            continue
        first_run = count
        end = top + 1 if slacks.by_node else np.int64(tree.ends[top])
        first = top
        while first < end:
            stop = _next(stops, max(first, top + 1), end, True)
            if first < stop:
                _close(work, count, first, stop, top, shift)
                work.ties[count] = tie
                count += 1
                left -= stop - first
            first = tree.ends[stop] if stop < end else end
        stops[top >> 6] |= ONE << np.uint64(top & 63)
        hops = tie & ~LOW
        if bit_at(is_open, slacks.ends[2 * top + 1]):
            size = _offer(work, slacks, top, shift, hops, size, sole_root)
        for run in range(first_run, count if left else 0):
            for arc in range(
                slacks.starts[work.runs[3 * run]], slacks.starts[work.runs[3 * run + 1]]
            ):
                if bit_at(is_open, slacks.ends[2 * arc + 1]):
                    size = _offer(work, slacks, arc, shift, hops, size, sole_root)
    for index in range(size):
        work.places[work.offered_heads[index]] = 0
    for index in range(subtrees):
        root = work.roots[index]
        _fill(stops, root, tree.ends[root], False)
        if left:
            count = _cut_off_rest(work, root, tree.ends[root], count)
    return count


@helper
def repair_under(
    csr: Csr, tree: Tree, slacks: Slacks, work: Repairs, failed: Pointer, width: int
) -> int:
    """Find the subtrees below failures that are marked in `work.down`, and repair them."""
    subtrees = find_subtrees(csr, tree, failed, width, work.roots)
    return repair(csr, tree, slacks, work, failed, width, subtrees) if subtrees else 0


@helper
def shifted(slacks: Slacks, distance: float, shift: float) -> float:
    """Return the new distance of a node of a run."""
    return shift if slacks.by_node else distance + shift
