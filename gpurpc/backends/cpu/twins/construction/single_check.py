"""Checking a flat family under single failures. The twin is kernels/construction/single_check.cu.

No path is stored unless it is missed. Each position of a source's tree has a row of bits, for the
subgraphs that keep its path. A failure e then has two kinds of query:

    off the path  The tips outside e's subtree keep their paths. Those that every subgraph without e
                  has lost are missed. One more test serves the targets above e.
    on the path   The subtree below e is repaired, and the row of the subgraphs without e is passed
                  down each run. A target whose row ends up empty is missed.

Of the missed targets along one path, only the deepest is listed, as serving it serves them all.

The state is a `Trace` for each source's tree, which `trace_family` fills once:

    parents, anchors   by position: its parent, and the nearest target above it
    targets_before     by position: counts that tell at once what a subtree holds; so do tips_before
    tips               the positions of the targets that have no target below them
    steps, paths       by position: the subgraphs that keep its last step, and its whole path
    lost               by subgraph: the tips whose path it does not keep

docs/architecture.md has a picture.
"""

from typing import NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    at,
    atomic_add,
    atomic_load,
    atomic_max,
    atomic_replace,
    atomic_swap,
    count_bits,
    low_bits,
    lowest_bit,
    next_line,
    stack_of_64,
)
from gpurpc.backends.cpu.compiler.simd import BLOCK, empty_block, is_full, load_block, store_block
from gpurpc.backends.cpu.twins.coverings.coins import mix
from gpurpc.backends.cpu.twins.paths.repair import CUT_OFF, repair
from gpurpc.backends.cpu.twins.paths.trees import (
    Tree,
    other_end,
    parent_of,
    position_below,
    slacks_at,
    tree_at,
    via,
)
from gpurpc.backends.structs import (
    ANCHORS,
    LOW,
    PARENTS,
    TARGETS_BEFORE,
    TIPS,
    TIPS_BEFORE,
    TRACE_PLANES,
    Csr,
    Removals,
    Repairs,
    Rules,
    SingleMisses,
    Slacks,
    Thinning,
    Traces,
    Trees,
)

_MISSED, _MISSED_BELOW = 1, 2  # what is known of a repaired position


class Trace(NamedTuple):
    """One tree's part of `Traces`."""

    parents: Pointer
    targets_before: Pointer
    tips_before: Pointer
    tips: Pointer
    anchors: Pointer
    steps: Pointer
    paths: Pointer
    lost: Pointer


class Failure(NamedTuple):
    """One failure in one tree. The positions root..stop-1 lie below it."""

    element: int  # among those that can fail, or -1 for no failure
    slot: int
    root: int
    stop: int
    key: Word  # for thinning
    sparsity: int


@helper
def _trace_at(n: int, family: Removals, traces: Traces, slot: int) -> Trace:
    size = n + 1
    planes = at(traces.planes, slot * TRACE_PLANES * size)
    return Trace(
        at(planes, PARENTS * size),
        at(planes, TARGETS_BEFORE * size),
        at(planes, TIPS_BEFORE * size),
        at(planes, TIPS * size),
        at(planes, ANCHORS * size),
        at(traces.steps, slot * n * family.words),
        at(traces.paths, slot * n * family.words),
        at(traces.lost, slot * family.subgraphs * traces.tip_words),
    )


@helper
def _keeping(csr: Csr, rules: Rules, family: Removals, edge: int, node: int, word: int) -> Word:
    """Return one word of the subgraphs that keep an edge, unless it is -1, and a node."""
    kept = low_bits(max(family.subgraphs - 64 * word, 0))
    if rules.edges_fail and edge >= 0:
        kept &= ~family.rows[edge * family.words + word]
    if rules.nodes_fail:
        kept &= ~family.rows[(csr.m * rules.edges_fail + node) * family.words + word]
    return kept


@helper
def _transpose(square: Pointer) -> None:
    """Mirror 64 words of 64 bits, by swapping ever smaller blocks."""
    size = 32
    mask = low_bits(32)
    while size:
        for row in range(64):
            if not row & size:
                swapped = ((square[row] >> np.uint64(size)) ^ square[row + size]) & mask
                square[row] ^= swapped << np.uint64(size)
                square[row + size] ^= swapped
        size >>= 1
        mask ^= mask << np.uint64(size)


@helper
def _find_lost(family: Removals, trace: Trace, tips: int, tip_words: int, square: Pointer) -> None:
    for first in range(0, tips, 64):
        for word in range((family.subgraphs + 63) >> 6):
            for row in range(64):
                tip = trace.tips[min(first + row, tips - 1)]
                square[row] = ~trace.paths[tip * family.words + word]
            _transpose(square)
            for row in range(min(64, family.subgraphs - 64 * word)):
                trace.lost[(64 * word + row) * tip_words + (first >> 6)] = square[row]


@kernel
def trace_family(
    begin: int,
    end: int,
    csr: Csr,
    rules: Rules,
    trees: Trees,
    is_target: Pointer,
    family: Removals,
    square: Pointer,
    out: Traces,
) -> None:
    """Find each tree's tips, and which subgraphs keep which of its paths. `square` has 64 words."""
    n = csr.n
    words = family.words
    for item in range(begin, end):
        tree = tree_at(n, trees, item)
        trace = _trace_at(n, family, out, item)
        size = tree.ends[0]
        trace.targets_before[0] = trace.tips_before[0] = 0
        for position in range(size):
            node = tree.nodes[position]
            parent = tree.positions[parent_of(csr.ends, tree.label, node)] if position else -1
            trace.parents[position] = parent
            trace.targets_before[position + 1] = (
                trace.targets_before[position] + is_target[item * n + node]
            )
            is_listed = is_target[item * n + node] != 0 and tree.label[node] >> 32 <= rules.max_hops
            trace.tips_before[position + 1] = trace.tips_before[position] + is_listed  # for now
            trace.anchors[position] = -1
            if position:
                is_anchor = trace.tips_before[parent + 1] > trace.tips_before[parent]
                trace.anchors[position] = parent if is_anchor else trace.anchors[parent]
            for word in range(words):
                step = _keeping(csr, rules, family, via(tree.label, node), node, word)
                trace.steps[position * words + word] = step
                above = trace.paths[parent * words + word] if position else ALL
                trace.paths[position * words + word] = step & above
        tips = 0
        for position in range(size):
            listed = trace.tips_before[position + 1]
            is_tip = trace.tips_before[position] < listed == trace.tips_before[tree.ends[position]]
            trace.tips_before[position] = tips
            trace.tips[tips] = position
            tips += is_tip
        trace.tips_before[size] = tips
        _find_lost(family, trace, tips, out.tip_words, square)


@helper
def _path_length(rules: Rules, hops: int) -> int:
    return hops * (rules.edges_fail + rules.nodes_fail) + rules.nodes_fail


@helper
def _write_path(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    trace: Trace,
    position: int,
    hops: int,
    moved: tuple[int, int, Pointer],
    out: SingleMisses,
) -> Index:
    """Write the path to a position, and return its number.

    `moved` has a range of positions, and for each of those its new parent and edge.
    """
    first, stop, hangs = moved
    misses = out.misses
    length = _path_length(rules, hops)
    taken = atomic_add(at(misses.counts, 1), (1 << 36) + length)
    number = taken >> 36
    place = taken & ((1 << 36) - 1)
    if number >= misses.most_pairs or place + length > misses.most_elements:
        return number
    misses.pairs.starts[number + 1] = place + length
    while position >= 0:
        node = tree.nodes[position]
        is_moved = first <= position < stop
        edge = np.int64(hangs[3 * (position - first) + 1]) if is_moved else via(tree.label, node)
        if rules.nodes_fail:
            misses.pairs.paths[place] = csr.m * rules.edges_fail + node
            place += 1
        if rules.edges_fail and edge >= 0:
            misses.pairs.paths[place] = edge
            place += 1
        position = hangs[3 * (position - first)] if is_moved else trace.parents[position]
    return number


@helper
def _reserve(failure: Failure, elements: int, count: int, out: SingleMisses) -> Index:
    """Count some misses, and return their place, or -1 if they have no room."""
    out.is_suspect[failure.element if failure.element >= 0 else elements] = 1
    place = atomic_add(out.misses.counts, count)
    return place if place + count <= out.misses.most_pairs else -1


@helper
def _record_unmoved(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    trace: Trace,
    failure: Failure,
    position: int,
    place: int,
    out: SingleMisses,
) -> None:
    """List a miss of the tree's own path to a position. The first of them writes the path."""
    index = failure.slot * csr.n + position
    number = at(out.numbers, index)
    if atomic_load(number) == -1 and atomic_replace(number, -1, -2) == -1:
        hops = tree.label[tree.nodes[position]] >> 32
        atomic_swap(
            number, _write_path(csr, rules, tree, trace, position, hops, (0, 0, trace.parents), out)
        )
    out.misses.pairs.path_of[place] = -1 - index
    out.misses.pairs.failed[place] = failure.element


@helper
def _is_sampled(failure: Failure, number: int) -> bool:
    return (failure.key + np.uint64(number)) & np.uint64(failure.sparsity - 1) == ZERO


@helper
def _list_subgraphs(family: Removals, element: int, tip_words: int, members: Pointer) -> int:
    """List where the rows of `lost` start for the subgraphs without an element, latest first."""
    count = 0
    for word in range(((family.subgraphs + 63) >> 6) - 1, -1, -1):
        bits = family.rows[element * family.words + word]
        while bits:
            members[count] = (64 * word + lowest_bit(bits)) * tip_words
            count += 1
            bits &= bits - ONE
    return count


@helper
def _check_tips(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    trace: Trace,
    family: Removals,
    failure: Failure,
    members: Pointer,
    count: int,
    missed: Pointer,
    out: SingleMisses,
) -> None:
    """List the tips outside a failure's subtree that all of its `count` subgraphs have lost."""
    tips = trace.tips_before[tree.ends[0]]
    first, stop = trace.tips_before[failure.root], trace.tips_before[failure.stop]
    phase = np.int64(-failure.key & np.uint64(failure.sparsity - 1))
    sampled = ALL // low_bits(failure.sparsity) << np.uint64(phase & 63)
    for base in range(0, (tips + 63) >> 6, BLOCK):
        lost = empty_block() ^ ALL
        for member in range(count):
            lost = lost & load_block(at(trace.lost, members[member] + base))
            if is_full(lost ^ ALL):
                break
        if is_full(lost ^ ALL):
            continue
        store_block(missed, lost)
        for word in range(base, base + BLOCK):
            start = 64 * word
            if (start ^ phase) & (failure.sparsity - 1) & -64:
                continue
            below = low_bits(max(stop - start, 0)) & ~low_bits(max(first - start, 0))
            bits = (
                np.uint64(missed[word - base]) & sampled & low_bits(max(tips - start, 0)) & ~below
            )
            place = _reserve(failure, family.elements, count_bits(bits), out) if bits else -1
            while bits and place >= 0:
                tip = trace.tips[start + lowest_bit(bits)]
                _record_unmoved(csr, rules, tree, trace, failure, tip, place, out)
                place += 1
                bits &= bits - ONE


@helper
def _check_one(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    trace: Trace,
    family: Removals,
    failure: Failure,
    position: int,
    out: SingleMisses,
) -> None:
    """List the tree's own path to a position, unless a subgraph without the failure keeps it."""
    serving = ZERO
    for word in range(family.words):
        removing = (
            family.rows[failure.element * family.words + word] if failure.element >= 0 else ALL
        )
        serving |= removing & trace.paths[position * family.words + word]
    if not serving and _is_sampled(failure, position):
        place = _reserve(failure, family.elements, 1, out)
        if place >= 0:
            _record_unmoved(csr, rules, tree, trace, failure, position, place, out)


@helper
def _hops_of(tree: Tree, slacks: Slacks, position: int, tie: int) -> int:
    return (tie >> 32) + (0 if slacks.by_node else tree.label[tree.nodes[position]] >> 32)


@helper
def _pass_rows(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    slacks: Slacks,
    trace: Trace,
    family: Removals,
    failure: Failure,
    work: Repairs,
    runs: int,
    rows: Pointer,
    hangs: Pointer,
) -> tuple[int, int]:
    """Pass the subgraphs without a failure down its runs. Return the misses, and the most hops.

    For each position from the root on, `rows` gets those that serve it, and `hangs` its new parent,
    the edge from that, and whether it is missed.
    """
    words = family.words
    root = failure.root
    missed = longest = 0
    for run in range(runs):
        top = work.runs[3 * run + 2]
        tie = work.ties[run]
        for position in range(work.runs[3 * run], work.runs[3 * run + 1] if top != CUT_OFF else 0):
            row = at(rows, (position - root) * words)
            own = at(hangs, 3 * (position - root))
            node = tree.nodes[position]
            serving = empty_block()
            if position == top:
                edge = own[1] = tie & LOW
                parent = own[0] = tree.positions[other_end(csr.ends, edge, node)]
                is_inside = root <= parent < failure.stop
                above = (
                    at(rows, (parent - root) * words)
                    if is_inside
                    else at(trace.paths, parent * words)
                )
                for word in range(words):
                    step = _keeping(csr, rules, family, edge, node, word)
                    row[word] = above[word] & step & family.rows[failure.element * words + word]
                for word in range(0, words, BLOCK):
                    serving = serving | load_block(at(row, word))
            else:
                own[0] = trace.parents[position]
                own[1] = via(tree.label, node)
                above = at(rows, (own[0] - root) * words)
                for word in range(0, words, BLOCK):
                    block = load_block(at(above, word)) & load_block(
                        at(trace.steps, position * words + word)
                    )
                    store_block(at(row, word), block)
                    serving = serving | block
            hops = _hops_of(tree, slacks, position, tie)
            is_target = trace.targets_before[position + 1] - trace.targets_before[position]
            longest = max(longest, hops * is_target)
            own[2] = is_target & is_full(serving ^ ALL) & (hops <= rules.max_hops)
            missed += own[2]
    return missed, longest


@helper
def _list_moved(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    slacks: Slacks,
    trace: Trace,
    elements: int,
    failure: Failure,
    work: Repairs,
    runs: int,
    hangs: Pointer,
    out: SingleMisses,
) -> None:
    """List the missed positions of a repair that have no missed one below them."""
    root = failure.root
    for run in range(runs - 1, -1, -1):
        if work.runs[3 * run + 2] == CUT_OFF:
            continue
        for position in range(work.runs[3 * run + 1] - 1, work.runs[3 * run] - 1, -1):
            own = at(hangs, 3 * (position - root))
            if own[2] and root <= own[0] < failure.stop:
                hangs[3 * (own[0] - root) + 2] |= _MISSED_BELOW
            if own[2] != _MISSED or not _is_sampled(failure, position):
                continue
            place = _reserve(failure, elements, 1, out)
            if place >= 0:
                hops = _hops_of(tree, slacks, position, work.ties[run])
                moved = root, failure.stop, hangs
                out.misses.pairs.path_of[place] = _write_path(
                    csr, rules, tree, trace, position, hops, moved, out
                )
                out.misses.pairs.failed[place] = failure.element


@helper
def _check_no_failure(
    csr: Csr,
    rules: Rules,
    tree: Tree,
    trace: Trace,
    family: Removals,
    failure: Failure,
    out: SingleMisses,
) -> int:
    """Check the paths that leave no element to fail. Return the most hops to a target."""
    longest = 0
    for position in range(tree.ends[0]):
        hops = tree.label[tree.nodes[position]] >> 32
        if trace.targets_before[position + 1] > trace.targets_before[position]:
            longest = max(longest, hops)
        is_tip = trace.tips_before[position + 1] > trace.tips_before[position]
        if is_tip and _path_length(rules, hops) == family.elements:
            _check_one(csr, rules, tree, trace, family, failure, position, out)
    return longest


@kernel
def check_failures(
    begin: int,
    end: int,
    csr: Csr,
    rules: Rules,
    trees: Trees,
    slacks: Slacks,
    family: Removals,
    traces: Traces,
    thinning: Thinning,
    work: Repairs,
    words: Pointer,
    ints: Pointer,
    out: SingleMisses,
) -> None:
    """List, in any order, the deepest misses: item = tree * (elements + 1) + element + 1.

    The element -1 is no failure. To list an even sample, one failure of each source in `stride` is
    checked, and one of its misses in `sparsity` is kept, by a hash of the source and the failure.
    `words` has n + 2 rows, and `ints` 3n values and one for each subgraph.
    """
    first = 0 if rules.edges_fail else csr.m
    missed = next_line(words)
    rows = at(missed, BLOCK)
    failed = stack_of_64()
    longest = 0
    for item in range(begin, end):
        slot = item // (family.elements + 1)
        element = item % (family.elements + 1) - 1
        tree = tree_at(csr.n, trees, slot)
        key = mix(mix(np.uint64(thinning.salt + tree.nodes[0])) + np.uint64(element + 1))
        if thinning.stride > 1 and np.int64(key >> np.uint64(40)) % thinning.stride:
            continue
        trace = _trace_at(csr.n, family, traces, slot)
        root = position_below(csr, tree, first + element) if element >= 0 else -1
        stop = tree.ends[root] if root >= 0 else 0
        failure = Failure(element, slot, max(root, 0), stop, key, thinning.sparsity)
        if element < 0:
            longest = max(longest, _check_no_failure(csr, rules, tree, trace, family, failure, out))
            continue
        count = _list_subgraphs(family, element, traces.tip_words, ints)
        _check_tips(csr, rules, tree, trace, family, failure, ints, count, missed, out)
        if root <= 0 or trace.targets_before[stop] == trace.targets_before[root]:
            continue
        if trace.anchors[root] >= 0 and trace.tips_before[stop] > trace.tips_before[root]:
            _check_one(csr, rules, tree, trace, family, failure, trace.anchors[root], out)
        own = slacks_at(csr.n, slacks, slot)
        failed[0] = first + element
        work.roots[0] = root
        work.down[first + element] = 1
        runs = repair(csr, tree, own, work, failed, 1, 1)
        work.down[first + element] = 0
        misses, hops = _pass_rows(
            csr, rules, tree, own, trace, family, failure, work, runs, rows, ints
        )
        longest = max(longest, hops)
        if misses:
            _list_moved(
                csr, rules, tree, own, trace, family.elements, failure, work, runs, ints, out
            )
    atomic_max(out.longest, longest)
