"""The walk over all replacement paths of a source. The twin is kernels/walk.cu.

Only a failure on the current path changes it, so a depth-first walk fails one element of the
shortest-path tree at a time, f levels deep, and repairs the subtree below it for all targets at
once. Paths are least by (length, edges, id of the last edge), which stays true of a path when
other elements fail. A branch guards the elements before its own, so every query (s, t, F) belongs
to exactly one core pair: the one with F' in F and P clear of F.
"""

from typing import NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiling import helper, kernel
from gpurpc.backends.cpu.heap import MET, pop, push
from gpurpc.backends.cpu.intrinsics import Index, Pointer, at, atomic_add
from gpurpc.backends.structs import Core, Net, Rules, Walks, Wanted

_NO_LABEL = 2**63 - 1
_LOW = 2**32 - 1
# The first frame of a walker, and then the frame of each level.
_LEVELS, _JOB = range(2)
_CHANGED, _BRANCHES, _TAKEN, _FAILED, _GUARDS = range(5)
_FRAME = 8


class Walker(NamedTuple):
    """One walker's part of `Walks`. Unless it says otherwise, each array has a value per node."""

    frames: Pointer  # from that of level 0
    down: Pointer  # per element
    distance: Pointer
    label: Pointer  # the edges on the node's path times 2^32, plus the last of them
    target_depth: Pointer  # the deepest level at which it is still a target, or -1
    entry: Pointer
    step: Pointer  # in the current batch, or -1
    guarded: Pointer  # the level from which it and the edge into it are guards, or 0
    places: Pointer  # zeroed between uses
    listed: Pointer
    spare: Pointer
    guards: Pointer  # a stack of up to 2n elements
    keys: Pointer
    levels: (
        Pointer  # five planes each: the changed nodes, their steps, the targets, two of branches
    )
    old_distance: Pointer  # a plane per level
    old_label: Pointer


@helper
def _open(net: Net, f: int, walks: Walks, slot: int) -> Walker:
    n = net.n
    ints, reals = at(walks.ints, slot * (14 + 5 * f) * n), at(walks.reals, slot * (f + 3) * n)
    labels = at(walks.labels, slot * (f + 2) * n)
    frames, down = (
        at(walks.frames, (slot * (f + 2) + 1) * _FRAME),
        at(walks.down, slot * (net.m + n)),
    )
    return Walker(
        frames,
        down,
        reals,
        labels,
        ints,
        at(ints, n),
        at(ints, 2 * n),
        at(ints, 3 * n),
        at(ints, 4 * n),
        at(ints, 5 * n),
        at(ints, 6 * n),
        at(ints, 7 * n),
        at(reals, n),
        at(ints, 9 * n),
        at(reals, 2 * n),
        at(labels, n),
    )


@helper
def _via(label: Pointer, node: int) -> Index:
    return np.int64(np.int32(label[node] & _LOW))


@helper
def _parent(ends: Pointer, label: Pointer, node: int) -> Index:
    edge = _via(label, node)
    return -1 if edge < 0 else ends[2 * edge] + ends[2 * edge + 1] - node


@helper
def _start(n: int, walker: Walker, wanted: Wanted, index: int) -> None:
    """Begin with a source. All other nodes are to be repaired, and come after it in the list."""
    source, changed = wanted.sources[index], walker.levels
    for node in range(n):
        walker.target_depth[node] = walker.step[node] = -1
        changed[node] = node
    changed[source], changed[0] = 0, source
    for entry in range(wanted.starts[index], wanted.starts[index + 1]):
        walker.target_depth[wanted.targets[entry]], walker.entry[wanted.targets[entry]] = 0, entry
    walker.distance[source], walker.label[source] = 0.0, _LOW
    walker.frames[_CHANGED], walker.frames[_GUARDS] = n, 0


@helper
def _fail(net: Net, rules: Rules, walker: Walker, depth: int, branch: int) -> None:
    """Enter a level: fail the edge into a node, or for n + v the node, and list its subtree."""
    frame, label = at(walker.frames, _FRAME * depth), walker.label
    root, first = branch % net.n, 0 if rules.edges_fail else net.m
    element = net.m + root if branch >= net.n else _via(label, root)
    walker.down[element], frame[_FAILED] = 1, element
    top, node = frame[_GUARDS - _FRAME], root
    while node >= 0 and not walker.guarded[node]:
        edge = _via(label, node)
        if node != root:
            walker.guarded[node] = depth
            if rules.nodes_fail and (edge >= 0 or rules.ends_fail):
                walker.guards[top] = net.m + node - first
                top += 1
        if rules.edges_fail and edge >= 0 and edge != element:
            walker.guards[top] = edge
            top += 1
        node = _parent(net.ends, label, node)
    changed, count, index = at(walker.levels, 5 * depth * net.n), 1, 0
    changed[0] = root
    while index < count:
        node = changed[index]
        index += 1
        for arc in range(net.offsets[node], net.offsets[node + 1]):
            if _via(label, net.arcs[2 * arc]) == net.arcs[2 * arc + 1]:
                changed[count] = net.arcs[2 * arc]
                count += 1
    frame[_CHANGED], frame[_GUARDS] = count, top


@helper
def _leave(net: Net, walker: Walker, depth: int) -> None:
    n, frame = net.n, at(walker.frames, _FRAME * depth)
    changed = at(walker.levels, 5 * depth * n)
    for index in range(frame[_CHANGED]):
        node = changed[index]
        walker.distance[node] = walker.old_distance[depth * n + index]
        walker.label[node], walker.step[node] = (
            walker.old_label[depth * n + index],
            changed[n + index],
        )
        walker.target_depth[node] = min(walker.target_depth[node], depth - 1)
    walker.down[frame[_FAILED]] = 0
    node = _parent(net.ends, walker.label, changed[0])
    while node >= 0 and walker.guarded[node] == depth:
        walker.guarded[node] = 0
        node = _parent(net.ends, walker.label, node)


@helper
def _offer(
    distance: Pointer, label: Pointer, node: int, parent: int, edge: int, length: float
) -> bool:
    """Take a path into `node`, which is no longer than its own, if it is better."""
    offered = (label[parent] | _LOW) + 1 + edge
    if length < distance[node] or offered < label[node]:
        distance[node], label[node] = length, offered
        return True
    return False


@helper
def _repair(net: Net, walker: Walker, source: int, depth: int) -> int:
    """Search the changed nodes anew, and log what they had. Return the arcs that were scanned."""
    n, m, back, offsets, arcs, lengths, _, sealed = net
    distance, label, down, places = walker.distance, walker.label, walker.down, walker.places
    changed, count = at(walker.levels, 5 * depth * n), walker.frames[_FRAME * depth + _CHANGED]
    heap, size, work, first = (walker.keys, walker.spare, places), 0, 0, 0 if depth else 1
    for index in range(first, count):
        node = changed[index]
        walker.old_distance[depth * n + index] = distance[node]
        walker.old_label[depth * n + index], changed[n + index] = label[node], walker.step[node]
        distance[node], label[node], walker.step[node], places[node] = np.inf, _NO_LABEL, -1, MET
    for index in range(first, count):
        node = changed[index]
        start, stop = offsets[back + node], offsets[back + node + 1]
        work += 8 + stop - start
        for arc in range(start, start if down[m + node] else stop):
            other, edge = arcs[2 * arc], arcs[2 * arc + 1]
            length = distance[other] + lengths[arc]
            usable = (places[other] == 0) & (length <= distance[node]) & (length < np.inf)
            if usable and not down[edge] and (not sealed[other] or other == source):
                _offer(distance, label, node, other, edge, length)
        if count > 1 and distance[node] < np.inf and not sealed[node]:
            size = push(heap, size, node, distance[node])
    while size:
        size -= 1
        node = pop(heap, size)
        for arc in range(offsets[node], offsets[node + 1]):
            other, edge = arcs[2 * arc], arcs[2 * arc + 1]
            length = distance[node] + lengths[arc]
            usable = (places[other] != 0) & (length <= distance[other])
            # Across an edge of weight 0, a node may get fewer hops after it has left the heap.
            if usable and not (down[edge] | down[m + other]):  # noqa: SIM102
                if _offer(distance, label, other, node, edge, length) and not sealed[other]:
                    size = push(heap, size, other, length)
    for index in range(first, count):
        places[changed[index]] = 0
    return work


@helper
def _climb(
    ends: Pointer,
    walker: Walker,
    nodes: Pointer,
    count: int,
    above: int,
    stops: Pointer,
    free: int,
    out: Pointer,
) -> int:
    """List once each node on the paths to `nodes`, or to their parents, while `stops` is `free`."""
    found = 0
    for index in range(count):
        node = _parent(ends, walker.label, nodes[index]) if above else np.int64(nodes[index])
        while node >= 0 and stops[node] == free and not walker.places[node]:
            walker.places[node], out[found] = 1, node
            found += 1
            node = _parent(ends, walker.label, node)
    for index in range(found):
        walker.places[out[index]] = 0
    return found


@helper
def _extend_failures(
    net: Net, rules: Rules, walker: Walker, node: int, depth: int, row: Pointer
) -> int:
    """Return the size of a target's F', or -1 if longer paths make its pair needless.

    A subgraph that keeps the path to a child keeps the path to the target, so the pair matters
    only if every such extension fails too. Where one element alone can do that, it joins `row`.
    """
    size = extensions = depth
    if rules.skip_contained and walker.label[node] >> 32 < rules.max_hops:
        for arc in range(net.offsets[node], net.offsets[node + 1]):
            child, edge = net.arcs[2 * arc], net.arcs[2 * arc + 1]
            if _via(walker.label, child) == edge and walker.target_depth[child] >= 0:
                extensions += 1
                if extensions > rules.f:
                    return -1
                if rules.edges_fail != rules.nodes_fail:
                    row[size] = edge if rules.edges_fail else child
                    size += 1
    return size


@helper
def _choose(
    net: Net, rules: Rules, walker: Walker, depth: int, tally: Pointer, is_own: bool
) -> tuple[int, int]:
    """Find this level's targets: those of the level above whose paths changed and survive.

    Return their number, and that of the places among the changed nodes that are to be `listed`,
    which is none unless the level `is_own`.
    """
    changed, targets, listed = at(walker.levels, 5 * depth * net.n), 0, 0
    for index in range(walker.frames[_FRAME * depth + _CHANGED]):
        node = changed[index]
        if walker.target_depth[node] < max(depth - 1, 0):
            continue
        if walker.distance[node] == np.inf:
            counts = rules.ends_fail != 0 or not walker.down[net.m + node]
            lists = is_own and rules.with_distances != 0 and counts
        else:
            walker.target_depth[node], changed[2 * net.n + targets] = depth, node
            targets += 1
            hops = walker.label[node] >> 32
            tally[0] = max(tally[0], hops)
            size = -1
            if is_own and hops <= rules.max_hops:
                size = _extend_failures(net, rules, walker, node, depth, at(walker.spare, -depth))
            lists = size >= 0
            if lists:
                tally[1] += hops
                tally[2 + size] += 1
        walker.listed[listed] = index
        listed += lists
    return targets, listed


@helper
def _write(
    net: Net,
    rules: Rules,
    walker: Walker,
    depth: int,
    count: int,
    base: Pointer,
    counters: Pointer,
    out: Core,
) -> int:
    """Append the listed pairs to the batch. Return how full the fullest of its arrays now is."""
    n, f, label = net.n, rules.f, walker.label
    changed, steps = at(walker.levels, 5 * depth * n), 0
    if rules.with_paths:
        for index in range(count):  # the branches of this level are not yet known
            changed[3 * n + index] = changed[walker.listed[index]]
        steps = _climb(
            net.ends, walker, at(changed, 3 * n), count, 0, walker.step, -1, walker.spare
        )
    taken = atomic_add(at(counters, 1), (count << 32) + steps)
    first_pair, first_step = taken >> 32, taken & _LOW
    for index in range(steps):
        walker.step[walker.spare[index]] = first_step + index
    for index in range(steps):
        node, row = walker.spare[index], at(out.steps, 3 * (first_step + index))
        parent = _parent(net.ends, label, node)
        row[0], row[1], row[2] = -1 if parent < 0 else walker.step[parent], _via(label, node), node
    for index in range(count):
        pair, place = first_pair + index, walker.listed[index]
        node, row = np.int64(changed[place]), at(out.failed, pair * f)
        out.entries[pair] = walker.entry[node]
        for level in range(depth):
            row[level] = walker.frames[_FRAME * (level + 1) + _FAILED] - (
                0 if rules.edges_fail else net.m
            )
        size = _extend_failures(net, rules, walker, node, depth, row) if depth < f else f
        for slot in range(size, f):
            row[slot] = -1
        if rules.with_paths:
            out.tips[pair] = walker.step[node]
        if rules.with_distances:
            now = out.distances[3 * pair] = walker.distance[node]
            out.distances[3 * pair + 1] = walker.old_distance[depth * n + place] if depth else now
            out.distances[3 * pair + 2] = base[node]
        if rules.with_paths and rules.with_guards:
            hops = 0
            while _via(label, node) >= 0 and not walker.guarded[node]:
                node, hops = _parent(net.ends, label, node), hops + 1
            out.open_hops[pair] = hops
    fullest = max(first_pair + count, first_step + steps)
    if rules.with_guards:
        guards = walker.frames[_FRAME * depth + _GUARDS]
        taken = atomic_add(at(counters, 2), (1 << 32) + guards)
        row, start = at(out.branches, 4 * (taken >> 32)), taken & _LOW
        row[0], row[1], row[2], row[3] = first_pair, count, start, guards
        for index in range(guards):
            out.guards[start + index] = walker.guards[index]
        fullest = max(fullest, (start + guards + 1) >> 1)
    return fullest


@helper
def _find_branches(net: Net, rules: Rules, walker: Walker, depth: int, targets: int) -> int:
    """List the failable, unguarded elements on the paths to this level's targets."""
    n, count = net.n, 0
    nodes, branches = at(walker.levels, (5 * depth + 2) * n), at(walker.levels, (5 * depth + 3) * n)
    for of_nodes in range(1 - rules.edges_fail, 1 + rules.nodes_fail):
        above = of_nodes * (1 - rules.ends_fail)
        for index in range(
            _climb(net.ends, walker, nodes, targets, above, walker.guarded, 0, walker.spare)
        ):
            node = walker.spare[index]
            if _via(walker.label, node) >= 0 or (of_nodes and rules.ends_fail):
                branches[count] = of_nodes * n + node
                count += 1
    return count


@kernel
def walk_on(
    begin: int,
    end: int,
    net: Net,
    rules: Rules,
    wanted: Wanted,
    jobs: int,
    parts: int,
    walks: Walks,
    budget: int,
    room: int,
    counters: Pointer,
    tallies: Pointer,
    out: Core,
) -> None:
    """Let each walker go on, until it has scanned `budget` arcs or filled the batch past `room`.

    Job j is the source j // parts, with the first failures below the nodes that equal j modulo
    `parts`. Past `room`, the batch has space for n more pairs and steps, and 2n guards, a walker.

    `counters` has the jobs taken, the pairs times 2^32 plus the steps, the branches times 2^32
    plus the guards, and the walkers that stopped before the end. A walker's row of `tallies`,
    f + 11 wide, has the most edges on a path, the edges of all listed paths, and the pairs by size
    of F'.
    """
    n, f = net.n, rules.f
    for slot in range(begin, end):
        walker, left, fullest = _open(net, f, walks, slot), budget, 0
        own, base = at(walker.frames, -_FRAME), walker.old_distance
        depth, job = own[_LEVELS] - 1, own[_JOB]
        for node in range(n if depth >= 0 else 0):  # the steps of earlier batches are gone
            walker.step[node] = -1
            for level in range(depth + 1):
                walker.levels[(5 * level + 1) * n + node] = -1
        while left > 0 and fullest < room:
            if depth < 0:
                job = atomic_add(counters, 1)
                if job >= jobs:
                    break
                _start(n, walker, wanted, job // parts)
            else:
                frame = at(walker.frames, _FRAME * depth)
                if frame[_TAKEN] == frame[_BRANCHES]:
                    if depth:
                        _leave(net, walker, depth)
                    depth -= 1
                    continue
                branch = walker.levels[(5 * depth + 3) * n + frame[_TAKEN]]
                frame[_TAKEN] += 1
                if not depth and (branch - job) % parts:
                    continue
                _fail(net, rules, walker, depth + 1, branch)
            depth += 1
            left -= _repair(net, walker, wanted.sources[job // parts], depth)
            for node in range(0 if depth else n):
                base[node] = walker.distance[node]
            is_own = depth > 0 or job % parts == 0
            tally = at(tallies, slot * (f + 11))
            targets, listed = _choose(net, rules, walker, depth, tally, is_own)
            if listed:
                fullest = _write(net, rules, walker, depth, listed, base, counters, out)
            frame = at(walker.frames, _FRAME * depth)
            frame[_TAKEN] = 0
            frame[_BRANCHES] = (
                _find_branches(net, rules, walker, depth, targets) if depth < f else 0
            )
        own[_LEVELS], own[_JOB] = depth + 1, job
        if depth >= 0:
            atomic_add(at(counters, 3), 1)
