"""Single pairs under failures, from their source's tree. The twin is kernels/detours.cu.

A search runs backwards from the target, by A* with the tree's distances as potentials. It ends at
a node whose tree path no failure meets, so it never leaves the failed subtrees, and it mostly keeps
to a narrow band along the path.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, atomic_add
from gpurpc.backends.cpu.twins.heap import MET, pop, push
from gpurpc.backends.cpu.twins.repair import find_subtrees, mark
from gpurpc.backends.cpu.twins.trees import Tree, other_end, tree_at, via
from gpurpc.backends.structs import (
    BRANCHES_AND_GUARDS,
    BY_LEVEL,
    FRAME,
    HOPS,
    LONGEST,
    LOW,
    PAIRS_AND_STEPS,
    PORTIONS_TAKEN,
    UNFINISHED,
    Core,
    Net,
    PairWalks,
    Queries,
    Quota,
    Rules,
    Trees,
    Wanted,
    Work,
)

_CUT_OFF = -1
_GIVEN_UP = -2
_LEVELS, _PORTION = range(2)  # a walker's own frame
_OPEN, _POSITION, _GUARDS, _RUN, _SOLVED = range(5)  # that of a level


class Detour(NamedTuple):
    """A source's tree, and the scratch of one search."""

    tree: Tree
    down: Pointer
    remaining: Pointer  # per node: its distance to the target
    onward: Pointer  # per node: the entering arc by which it was reached from the target
    met: Pointer
    roots: Pointer
    heap: Any


@helper
def _open(n: int, trees: Trees, slot: int, work: Work) -> Detour:
    heap = at(work.reals, n), at(work.ints, 3 * n), work.places
    ints = work.ints
    tree = tree_at(n, trees, slot)
    return Detour(tree, work.down, work.reals, ints, at(ints, n), at(ints, 2 * n), heap)


@helper
def _is_hit(detour: Detour, subtrees: int, node: int) -> bool:
    position = detour.tree.positions[node]
    low, high = 0, subtrees
    while low < high:
        middle = (low + high) >> 1
        if detour.roots[middle] <= position:
            low = middle + 1
        else:
            high = middle
    return low > 0 and position < detour.tree.ends[detour.roots[low - 1]]


@helper
def _search(
    net: Net, detour: Detour, failed: Pointer, width: int, target: int, most: int
) -> tuple[int, int]:
    """Return the node at which a shortest path leaves the tree, and the nodes that were met.

    The failures are marked in `down`. It gives up after meeting more than `most` nodes.
    """
    m = net.m
    tree, down, remaining, onward, met, roots, heap = detour
    keys, _, places = heap
    base = tree.distance
    source = tree.nodes[0]
    if down[m + source] or down[m + target] or base[target] == np.inf:
        return _CUT_OFF, 0
    subtrees = find_subtrees(net, tree, failed, width, roots)
    if not _is_hit(detour, subtrees, target):
        return target, 0
    remaining[target] = 0.0
    met[0] = target
    count = size = push(heap, 0, target, base[target])
    best = np.inf
    fork = _CUT_OFF
    while size and keys[0] < best:
        if count > most:
            fork = _GIVEN_UP
            break
        size -= 1
        node = pop(heap, size)
        for arc in range(net.offsets[net.back + node], net.offsets[net.back + node + 1]):
            other = net.arcs[2 * arc]
            length = remaining[node] + net.lengths[arc]
            key = base[other] + length
            if (
                key >= best
                or places[other] == MET
                or (places[other] and length >= remaining[other])
            ):
                continue
            if down[net.arcs[2 * arc + 1]] | down[m + other]:
                continue
            if net.no_transit[other] and other != source:
                continue
            onward[other] = arc
            if not places[other]:
                if not _is_hit(detour, subtrees, other):
                    best = key
                    fork = other
                    continue
                met[count] = other
                count += 1
            remaining[other] = length
            size = push(heap, size, other, key)
    for index in range(count):
        places[met[index]] = 0
    return fork, count


@helper
def _distance(net: Net, detour: Detour, fork: int, target: int) -> float:
    """Add up a path from the source on, as every other search does."""
    if fork < 0:
        return np.inf
    node = fork
    distance = detour.tree.distance[node]
    while node != target:
        arc = detour.onward[node]
        distance += net.lengths[arc]
        node = other_end(net.ends, net.arcs[2 * arc + 1], node)
    return distance


@helper
def _may_be_hit(net: Net, tree: Tree, failed: Pointer, width: int, target: int) -> bool:
    """Tell whether a target lies below a failed node, or below the later end of a failed edge.

    Most queries end here, and their trees are seldom in the cache, so this reads little of them.
    """
    position = tree.positions[target]
    is_below = False
    for index in range(width):
        element = failed[index]
        if element < 0:
            break
        one = element - net.m if element >= net.m else net.ends[2 * element]
        other = one if element >= net.m else net.ends[2 * element + 1]
        root = max(tree.positions[one], tree.positions[other], 0)
        is_below |= (root <= position) & (position < tree.ends[root])
    return is_below


@kernel
def tree_distances(
    begin: int,
    end: int,
    net: Net,
    tree_of: Pointer,
    trees: Trees,
    queries: Queries,
    most_met: int,
    work: Work,
    out: Pointer,
    all_met: Pointer,
) -> None:
    """Answer the queries whose source has a tree, unless that means meeting too many nodes.

    The nodes that the searches meet are added to `all_met`.
    """
    n = net.n
    total = 0
    width = queries.sets.width
    for item in range(begin, end):
        slot = tree_of[queries.sources[item]]
        target = queries.targets[item]
        if slot < 0 or out[item] == out[item]:
            continue
        detour = _open(n, trees, slot, work)
        failed = at(queries.sets.ids, item * width)
        if not _may_be_hit(net, detour.tree, failed, width, target):
            out[item] = detour.tree.distance[target]
            continue
        mark(work.down, failed, width, 1)
        fork, met = _search(net, detour, failed, width, target, most_met)
        total += met
        mark(work.down, failed, width, 0)
        if fork != _GIVEN_UP:
            out[item] = _distance(net, detour, fork, target)
    atomic_add(all_met, total)


@helper
def _walker_of(net: Net, f: int, walks: PairWalks, slot: int) -> PairWalks:
    """Return one walker's part of each array. Its `frames` start with that of level 0."""
    own = slot * net.n
    return PairWalks(
        at(walks.frames, (slot * (f + 2) + 1) * FRAME),
        at(walks.distances, slot * (f + 1)),
        at(walks.failed, slot * (f + 1)),
        at(walks.path, 2 * own * (f + 1)),
        at(walks.guarded, own),
        at(walks.guards, 2 * own),
        at(walks.down, slot * (net.m + net.n)),
        at(walks.places, own),
        at(walks.reals, 2 * own),
        at(walks.ints, 4 * own),
    )


@helper
def _keep_open_end(
    net: Net, detour: Detour, guarded: Pointer, fork: int, target: int, path: Pointer
) -> int:
    """List a path from its target back to its last guarded node; return those hops.

    The guards hold a shortest path to that node, which takes the place of the rest.
    """
    hops = 0
    node = fork
    while node != target:
        edge = net.arcs[2 * detour.onward[node] + 1]
        node = other_end(net.ends, edge, node)
        detour.met[hops] = edge
        hops += 1
    count = 0
    while via(detour.tree.label, node) >= 0 and not guarded[node]:
        edge = detour.met[hops - 1 - count] if count < hops else via(detour.tree.label, node)
        path[2 * count] = edge
        path[2 * count + 1] = node
        node = other_end(net.ends, edge, node)
        count += 1
    return count


@helper
def _is_in_series(net: Net, path: Pointer, hop: int) -> bool:
    """Tell whether the only way on through the node at the end of a hop is the next hop."""
    if not hop:  # the target
        return False
    entering, node = path[2 * hop], path[2 * hop + 1]
    leaving, after = path[2 * hop - 2], path[2 * hop - 1]
    before = other_end(net.ends, entering, node)
    for arc in range(net.offsets[net.back + node], net.offsets[net.back + node + 1]):
        if net.arcs[2 * arc + 1] != entering and net.arcs[2 * arc] != after:
            return False
    for arc in range(net.offsets[node], net.offsets[node + 1]):
        if net.arcs[2 * arc + 1] != leaving and net.arcs[2 * arc] != before:
            return False
    return True


@helper
def _element_at(
    net: Net, rules: Rules, path: Pointer, position: int, hops: int, source: int
) -> int:
    """Return the element at a position of an open end if it can fail, or else -1.

    Positions run down to the target at 0. Even ones are nodes, and the highest may be the source.
    """
    if position & 1:
        return path[position - 1] if rules.edges_fail else -1
    is_an_end = position == 0 or position == 2 * hops
    if not rules.nodes_fail or (is_an_end and not rules.ends_fail):
        return -1
    return net.m + (source if position == 2 * hops else path[position + 1])


@helper
def _pass_position(net: Net, rules: Rules, walker: PairWalks, depth: int, source: int) -> None:
    """Make a guard of a level's current element, and go on to the next."""
    frame = at(walker.frames, FRAME * depth)
    path = at(walker.path, 2 * depth * net.n)
    position, hops = frame[_POSITION], frame[_OPEN]
    element = _element_at(net, rules, path, position, hops, source)
    if element >= 0:
        walker.down[element] = 0
        walker.guards[frame[_GUARDS]] = element - (0 if rules.edges_fail else net.m)
        frame[_GUARDS] += 1
    if position < 2 * hops and not position & 1:
        walker.guarded[path[position + 1]] = 1
    # A node in series and the edges on both its sides share one detour.
    if position == 2 * hops or not _is_in_series(net, path, position >> 1):
        frame[_RUN] += 1
        frame[_SOLVED] = 0
    frame[_POSITION] -= 1


@helper
def _write(
    net: Net, rules: Rules, walker: PairWalks, depth: int, entry: int, quota: Quota, out: Core
) -> int:
    """Append a level's pair to the batch. Return how full the fullest of its arrays now is."""
    frame = at(walker.frames, FRAME * depth)
    path = at(walker.path, 2 * depth * net.n)
    steps = frame[_OPEN] * rules.with_paths
    taken = atomic_add(at(quota.counters, PAIRS_AND_STEPS), (1 << 32) + steps)
    pair = taken >> 32
    first_step = taken & LOW
    out.entries[pair] = entry
    for level in range(rules.f):
        element = walker.failed[level] - (0 if rules.edges_fail else net.m)
        out.failed[pair * rules.f + level] = element if level < depth else -1
    out.distances[3 * pair] = walker.distances[depth]
    out.distances[3 * pair + 1] = walker.distances[max(depth - 1, 0)]
    out.distances[3 * pair + 2] = walker.distances[0]
    for hop in range(steps):
        row = at(out.steps, 3 * (first_step + hop))
        row[0] = first_step + hop + 1 if hop + 1 < steps else -1
        row[1], row[2] = path[2 * hop], path[2 * hop + 1]
    if rules.with_paths:
        out.tips[pair] = first_step
    if not rules.with_guards:
        return max(pair + 1, first_step + steps)
    if rules.with_paths:
        out.open_hops[pair] = steps
    guards = frame[_GUARDS]
    taken = atomic_add(at(quota.counters, BRANCHES_AND_GUARDS), (1 << 32) + guards)
    row = at(out.branches, 4 * (taken >> 32))
    start = taken & LOW
    row[0] = pair
    row[1] = 1
    row[2] = start
    row[3] = guards
    for index in range(guards):
        out.guards[start + index] = walker.guards[index]
    return max(max(pair + 1, first_step + steps), (start + guards + 1) >> 1)


@helper
def _solve(
    net: Net, rules: Rules, walker: PairWalks, detour: Detour, depth: int, target: int
) -> int:
    """Find a level's distance and, if it will be used, its open end. Return about the work."""
    fork, met = _search(net, detour, walker.failed, depth, target, net.n)
    distance = _distance(net, detour, fork, target)
    walker.distances[depth] = max(distance, walker.distances[depth - 1]) if depth else distance
    hops = 0
    if fork >= 0 and (depth < rules.f or rules.with_paths):
        path = at(walker.path, 2 * depth * net.n)
        hops = _keep_open_end(net, detour, walker.guarded, fork, target, path)
    walker.frames[FRAME * depth + _OPEN] = hops
    return 3 * met + hops


@kernel
def walk_pairs(
    begin: int,
    end: int,
    net: Net,
    rules: Rules,
    wanted: Wanted,
    first_entry: int,
    tree_of: Pointer,
    trees: Trees,
    walks: PairWalks,
    quota: Quota,
    out: Core,
) -> None:
    """Walk as `walk_on` does with distances, but for one entry at a time, from `first_entry` on.

    Ties between paths go by the search, and only the open end of a path gets steps. A part of an
    entry has the first failures whose run of elements in series equals it modulo `quota.parts`.
    """
    for slot in range(begin, end):
        walker = _walker_of(net, rules.f, walks, slot)
        work = Work(walker.down, walker.places, walker.reals, walker.ints)
        progress = at(walker.frames, -FRAME)
        tally = at(quota.tallies, slot * quota.tally_width)
        depth = progress[_LEVELS] - 1
        portion = progress[_PORTION]
        left = quota.nodes
        fullest = 0
        while left > 0 and fullest < quota.room:
            if depth < 0:
                portion = atomic_add(at(quota.counters, PORTIONS_TAKEN), 1)
                if portion >= quota.portions:
                    break
            index = portion // quota.parts
            part = portion % quota.parts
            detour = _open(net.n, trees, tree_of[index], work)
            source, target = detour.tree.nodes[0], wanted.targets[first_entry + index]
            frame = at(walker.frames, FRAME * depth)
            if depth >= 0:
                path = at(walker.path, 2 * depth * net.n)
                if frame[_POSITION] < 0:
                    for hop in range(frame[_OPEN] if depth < rules.f else 0):
                        walker.guarded[path[2 * hop + 1]] = 0
                    depth -= 1
                    if depth >= 0:
                        _pass_position(net, rules, walker, depth, source)
                    continue
                element = _element_at(net, rules, path, frame[_POSITION], frame[_OPEN], source)
                if element < 0 or (not depth and frame[_RUN] % quota.parts != part):
                    _pass_position(net, rules, walker, depth, source)
                    continue
                walker.failed[depth] = element
                walker.down[element] = 1
            if depth < 0 or not frame[_SOLVED]:
                left -= _solve(net, rules, walker, detour, depth + 1, target)
            depth += 1
            own = at(walker.frames, FRAME * depth)
            own[_GUARDS] = frame[_GUARDS] if depth else 0
            own[_RUN] = own[_SOLVED] = 0
            frame[_SOLVED] = 1
            goes_on = depth < rules.f and walker.distances[depth] < np.inf
            own[_POSITION] = 2 * own[_OPEN] - (depth > 0) if goes_on else -1
            left -= 1 + own[_OPEN]
            if depth or not part:
                fullest = _write(net, rules, walker, depth, first_entry + index, quota, out)
                tally[LONGEST] = max(tally[LONGEST], own[_OPEN])
                tally[HOPS] += own[_OPEN]
                tally[BY_LEVEL + depth] += 1
        progress[_LEVELS] = depth + 1
        progress[_PORTION] = portion
        if depth >= 0:
            atomic_add(at(quota.counters, UNFINISHED), 1)
