"""Listing the core pairs (P, F') of one source. This runs on the host under either backend.

Only a failure on the current path changes it, so a depth-first walk fails one element of the
shortest-path tree at a time, f levels deep, and repairs the subtree below it for all targets at
once. Paths are least by (length, edges, id of the last edge), which stays true of a path when
other elements fail. A branch guards the elements before its own, so every query (s, t, F) belongs
to exactly one core pair: the one with F' in F and P clear of F.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.heap import MET, pop, push
from gpurpc.backends.cpu.jit import at, helper, kernel

# Slots of `Walk.status`.
DEPTH, STAMP, LONGEST, PAIRS = range(4)
NOT_STARTED, FINISHED = -2, -1
# Slots of `Walk.frames[depth]`.
_TARGETS, _LISTED, _BRANCHES, _TAKEN, _CHANGED, _FAILED = range(6)


class Rules(NamedTuple):
    f: int
    max_hops: int  # longer paths are followed, but not listed
    edges_fail: bool
    nodes_fail: bool
    skip_contained: bool  # leave out what a longer path from the same source implies
    with_source: bool  # list the path of no edges too


class Walk(NamedTuple):
    """All state of a walk, so that it can stop at any pair and go on later."""

    status: Array
    frames: Array
    distance: Array
    hops: Array
    via: Array  # the tree edge into each node
    parent: Array
    down: Array
    guarded: Array
    target_depth: Array  # the deepest level at which a node is still a target
    stamps: Array
    targets: Array
    branches: Array  # (element, the node below it)
    undo_nodes: Array  # (node, hops, via, parent)
    undo_distance: Array
    heap_keys: Array
    heap_nodes: Array
    heap_places: Array

    @classmethod
    def start(cls, n: int, m: int, f: int, wanted: Array) -> "Walk":
        """Return the state for a walk to the targets that are marked in `wanted`."""

        def ints(*shape: int) -> Array:
            return np.zeros(shape, np.int32)

        return cls(
            np.array([NOT_STARTED, 0, 0, 0], np.int64),
            np.zeros((f + 1, 6), np.int64),
            np.zeros(n),
            ints(n),
            ints(n),
            ints(n),
            np.zeros(m + n, np.uint8),
            ints(m + n),
            wanted.astype(np.int32) - 1,
            np.zeros(m + n, np.int64),
            ints(f + 1, n),
            ints(f + 1, 2 * n, 2),
            ints(f + 1, n, 4),
            np.zeros((f + 1, n)),
            np.zeros(n + 1),
            ints(n + 1),
            ints(n),
        )


@helper
def _repair(net: Any, walk: Walk, source: int, root: int, depth: int) -> int:
    """Search anew the subtree of `root`, or all nodes at depth 0. Return the work done."""
    offsets, arcs, lengths = at(net.offsets, 0), at(net.arcs, 0), at(net.lengths, 0)
    distance, hops, via = at(walk.distance, 0), at(walk.hops, 0), at(walk.via, 0)
    parent, down, places = at(walk.parent, 0), at(walk.down, 0), at(walk.heap_places, 0)
    undo, undo_distance = at(walk.undo_nodes, 4 * depth * net.n), walk.undo_distance[depth]
    heap = at(walk.heap_keys, 0), at(walk.heap_nodes, 0), places
    count = 1 if depth else net.n
    for index in range(count):
        undo[4 * index] = root if depth else index
    index = work = 0
    while index < count:
        node = undo[4 * index]
        undo[4 * index + 1], undo[4 * index + 2] = hops[node], via[node]
        undo[4 * index + 3], undo_distance[index] = parent[node], distance[node]
        distance[node], via[node], places[node] = np.inf, -1, MET
        index += 1
        if depth:
            work += 8 + offsets[node + 1] - offsets[node]
            for arc in range(offsets[node], offsets[node + 1]):
                if via[arcs[2 * arc]] == arcs[2 * arc + 1]:
                    undo[4 * count] = arcs[2 * arc]
                    count += 1
    walk.frames[depth, _CHANGED] = count
    size = 0
    if not depth:
        distance[source], hops[source] = 0.0, 0
        size = push(heap, size, source, 0.0)
    for index in range(count if depth else 0):
        node = undo[4 * index]
        if down[net.m + node]:
            continue
        for arc in range(offsets[net.back + node], offsets[net.back + node + 1]):
            other, edge = arcs[2 * arc], arcs[2 * arc + 1]
            if not places[other] and not down[edge]:
                _offer(walk, node, other, edge, distance[other] + lengths[arc])
        if via[node] >= 0:
            size = push(heap, size, node, distance[node])
    while size:
        size -= 1
        node = pop(heap, size)
        for arc in range(offsets[node], offsets[node + 1]):
            other, edge = arcs[2 * arc], arcs[2 * arc + 1]
            length = distance[node] + lengths[arc]
            usable = length <= distance[other] and places[other] and not down[edge]
            # Across an edge of weight 0, a node may get fewer hops after it has left the heap.
            if usable and not down[net.m + other] and _offer(walk, other, node, edge, length):
                size = push(heap, size, other, length)
    for index in range(count):
        places[undo[4 * index]] = 0
    return work if depth else net.n + net.m


@helper
def _offer(walk: Walk, node: int, parent: int, edge: int, length: float) -> bool:
    """Take a path into `node` if it is better. Tell whether its length or hops fell."""
    distance, hops, via = at(walk.distance, 0), at(walk.hops, 0), at(walk.via, 0)
    if length > distance[node] or length == np.inf:
        return False
    steps = hops[parent] + 1
    fell = length < distance[node] or steps < hops[node]
    if fell or (steps == hops[node] and edge < via[node]):
        distance[node], hops[node], via[node] = length, steps, edge
        at(walk.parent, 0)[node] = parent
    return fell


@helper
def _enter(walk: Walk, depth: int) -> None:
    """Start a level: its targets are those of the level above whose paths changed and survive."""
    count = 0
    for index in range(walk.frames[depth, _CHANGED]):
        node = walk.undo_nodes[depth, index, 0]
        if walk.target_depth[node] >= max(depth - 1, 0) and walk.distance[node] < np.inf:
            walk.target_depth[node] = depth
            walk.targets[depth, count] = node
            walk.status[LONGEST] = max(walk.status[LONGEST], walk.hops[node])
            count += 1
    walk.frames[depth, _TARGETS], walk.frames[depth, _LISTED] = count, 0
    walk.frames[depth, _BRANCHES], walk.frames[depth, _TAKEN] = -1, 0


@helper
def _leave(walk: Walk, depth: int) -> None:
    for index in range(walk.frames[depth, _CHANGED]):
        undo = walk.undo_nodes[depth, index]
        node = undo[0]
        walk.hops[node], walk.via[node], walk.parent[node] = undo[1], undo[2], undo[3]
        walk.distance[node] = walk.undo_distance[depth, index]
        walk.target_depth[node] = min(walk.target_depth[node], depth - 1)


@helper
def _find_branches(m: int, rules: Rules, walk: Walk, source: int, depth: int) -> int:
    """List the failable, unguarded elements on the paths to this level's targets."""
    walk.status[STAMP] += 1
    stamp, count = walk.status[STAMP], 0
    branches = walk.branches[depth]
    for index in range(walk.frames[depth, _TARGETS]):
        node = walk.targets[depth, index]
        while node != source and walk.stamps[walk.via[node]] != stamp:
            edge, parent = walk.via[node], walk.parent[node]
            walk.stamps[edge] = stamp
            if rules.edges_fail and not walk.guarded[edge]:
                branches[count, 0], branches[count, 1] = edge, node
                count += 1
            inner = parent != source and walk.stamps[m + parent] != stamp
            if rules.nodes_fail and inner and not walk.guarded[m + parent]:
                walk.stamps[m + parent] = stamp
                branches[count, 0], branches[count, 1] = m + parent, parent
                count += 1
            node = parent
    return count


@helper
def _switch(m: int, walk: Walk, source: int, depth: int, change: int) -> int:
    """Fail (+1) or restore (-1) the branch last taken at `depth`; return the node below it."""
    branch = walk.branches[depth, walk.frames[depth, _TAKEN] - 1]
    element, root = branch[0], branch[1]
    walk.frames[depth, _FAILED] = element
    walk.down[element] = change > 0
    node = root
    while node != source:
        walk.guarded[walk.via[node]] += change
        node = walk.parent[node]
        walk.guarded[m + node] += change
    return root


@helper
def _write_failures(
    net: Any, rules: Rules, walk: Walk, target: int, depth: int, first: int, row: Array
) -> bool:
    """Write F' for a target, or return False if longer paths make its pair needless.

    A subgraph that keeps the path to a child keeps the path to the target, so the pair matters
    only if every such extension fails too. Where one element alone can do that, it joins F'.
    """
    for level in range(depth):
        row[level] = walk.frames[level, _FAILED] - first
    size = extensions = depth
    if rules.skip_contained and walk.hops[target] < rules.max_hops:
        for arc in range(net.offsets[target], net.offsets[target + 1]):
            child, edge = net.arcs[2 * arc], net.arcs[2 * arc + 1]
            if walk.via[child] != edge or walk.target_depth[child] < 0:
                continue
            extensions += 1
            if extensions > rules.f:
                return False
            if rules.edges_fail != rules.nodes_fail:
                row[size] = (edge if rules.edges_fail else net.m + child) - first
                size += 1
    for slot in range(size, rules.f):
        row[slot] = -1
    return True


@kernel
def advance(
    net: Any,
    rules: Rules,
    walk: Walk,
    source: int,
    budget: int,
    starts: Array,
    paths: Array,
    failed: Array,
) -> None:
    """Walk on until the output is full, about `budget` steps are done, or the walk ends.

    Pair i has the path `paths[starts[i]:starts[i + 1]]` and the failures `failed[i]`, as indices
    among the failable elements. Their number is left in `walk.status[PAIRS]`.
    """
    first = 0 if rules.edges_fail else net.m
    depth, pairs, used = walk.status[DEPTH], 0, 0
    root = source if depth == NOT_STARTED else -1
    depth = 0 if depth == NOT_STARTED else depth
    starts[0] = 0
    while depth != FINISHED:
        frame = walk.frames[depth]
        if root >= 0:
            budget -= _repair(net, walk, source, root, depth)
            _enter(walk, depth)
            root = -1
        if budget <= 0:
            break
        if frame[_LISTED] < frame[_TARGETS]:
            node = walk.targets[depth, frame[_LISTED]]
            if pairs == len(failed) or used + 2 * walk.hops[node] + 1 > len(paths):
                break
            frame[_LISTED] += 1
            if walk.hops[node] > rules.max_hops or (node == source and not rules.with_source):
                continue
            if not _write_failures(net, rules, walk, node, depth, first, failed[pairs]):
                continue
            while True:
                if rules.nodes_fail:
                    paths[used] = net.m + node - first
                    used += 1
                if node == source:
                    break
                if rules.edges_fail:
                    paths[used] = walk.via[node]
                    used += 1
                node = walk.parent[node]
            pairs += 1
            starts[pairs] = used
            continue
        if frame[_BRANCHES] < 0 and depth < rules.f:
            frame[_BRANCHES] = _find_branches(net.m, rules, walk, source, depth)
        if frame[_TAKEN] < frame[_BRANCHES]:
            frame[_TAKEN] += 1
            root = _switch(net.m, walk, source, depth, 1)
            depth += 1
        else:
            _leave(walk, depth)
            depth -= 1
            if depth != FINISHED:
                _switch(net.m, walk, source, depth, -1)
    walk.status[DEPTH], walk.status[PAIRS] = depth, pairs
