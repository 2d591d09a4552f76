"""The walk over all replacement paths of a source. The twin is kernels/paths/walk.cu.

Only a failure on the current path changes it, so a depth-first walk fails one element of the
shortest-path tree at a time, f levels deep, and repairs the subtree below it for all targets at
once. A path is least by length and then by edges, which stays true of it when other elements fail.
Each failure guards the elements before it on its path, so every query (s, t, F) belongs to exactly
one core pair: the one with F' in F and P clear of F.

A walker has one tree, in `distance` and `label`, and a stack of levels. Level d holds:

    changed   the nodes that its failure moved, with their old values, to undo it
    targets   those of them that were targets of level d - 1, and can still be reached
    forks     the unguarded elements on the paths to those, which level d + 1 fails in turn
    planes    the subtrees below the forks, laid out once for all their repairs, with their slacks

Level 0 has no failure, and has changed every node.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, atomic_add
from gpurpc.backends.cpu.twins.paths.repair import CUT_OFF, repair, shifted
from gpurpc.backends.cpu.twins.paths.trees import (
    NO_LABEL,
    Tree,
    first_places,
    grow,
    list_range,
    number,
    parent_of,
    slacks_at,
    tree_with,
    via,
)
from gpurpc.backends.structs import (
    BRANCHES_AND_GUARDS,
    BY_LEVEL,
    FRAME,
    HOPS,
    LONGEST,
    LOW,
    PAIRS_AND_STEPS,
    PLANES,
    PORTIONS_TAKEN,
    UNFINISHED,
    Core,
    Csr,
    Quota,
    Repairs,
    Rules,
    Slacks,
    Walks,
    Wanted,
)

_LEVELS, _PORTION = range(2)  # a walker's own frame
_CHANGED, _FORKS, _TAKEN, _FAILED, _GUARDS = range(5)  # that of a level


@helper
def _open(csr: Csr, f: int, walks: Walks, slot: int) -> Walks:
    """Return one walker's part of each array. Its `frames` start with that of level 0."""
    own = slot * csr.n
    levels = own * (f + 1)
    return Walks(
        at(walks.frames, (slot * (f + 2) + 1) * FRAME),
        at(walks.down, slot * (csr.m + csr.n)),
        at(walks.distance, own),
        at(walks.label, own),
        at(walks.target_depth, own),
        at(walks.entry, own),
        at(walks.step, own),
        at(walks.guarded, own),
        at(walks.places, own),
        at(walks.listed, own),
        at(walks.spare, own),
        at(walks.keys, own),
        at(walks.guards, 2 * own),
        at(walks.changed, levels),
        at(walks.old_distance, levels),
        at(walks.old_label, levels),
        at(walks.old_step, levels),
        at(walks.targets, levels),
        at(walks.forks, 2 * levels),
        at(walks.planes, PLANES * own * f),
    )


@helper
def _tree_of(n: int, walker: Walks, depth: int) -> Tree:
    return tree_with(n, walker.distance, walker.label, at(walker.planes, depth * PLANES * n))


@helper
def _with_failures(work: Repairs, down: Pointer) -> Repairs:
    _, marks, roots, places, offered, offered_ties, heads, runs, shifts, ties = work
    return Repairs(down, marks, roots, places, offered, offered_ties, heads, runs, shifts, ties)


@helper
def _start(csr: Csr, walker: Walks, wanted: Wanted, index: int) -> None:
    """Enter level 0: grow a source's tree, and keep its distances as the level's old ones."""
    heap = walker.keys, walker.spare, walker.places
    grow(csr, wanted.sources[index], walker.distance, walker.label, heap)
    for node in range(csr.n):
        walker.target_depth[node] = walker.step[node] = -1
        walker.changed[node] = node
        walker.old_distance[node] = walker.distance[node]
    for entry in range(wanted.starts[index], wanted.starts[index + 1]):
        walker.target_depth[wanted.targets[entry]] = 0
        walker.entry[wanted.targets[entry]] = entry
    walker.frames[_CHANGED] = csr.n
    walker.frames[_GUARDS] = 0


@helper
def _fail(csr: Csr, rules: Rules, walker: Walks, depth: int, fork: int) -> None:
    """Enter a level: fail the edge into a node, or for n + v the node, and add the guards."""
    frame = at(walker.frames, FRAME * depth)
    label = walker.label
    root = fork - csr.n if fork >= csr.n else fork
    first = 0 if rules.edges_fail else csr.m
    element = csr.m + root if fork >= csr.n else via(label, root)
    walker.down[element] = 1
    walker.changed[depth * csr.n] = root
    frame[_FAILED] = element
    top = frame[_GUARDS - FRAME]
    node = root
    while node >= 0 and not walker.guarded[node]:
        edge = via(label, node)
        if node != root:
            walker.guarded[node] = depth
            if rules.nodes_fail and (edge >= 0 or rules.ends_fail):
                walker.guards[top] = csr.m + node - first
                top += 1
        if rules.edges_fail and edge >= 0 and edge != element:
            walker.guards[top] = edge
            top += 1
        node = parent_of(csr.ends, label, node)
    frame[_GUARDS] = top


@helper
def _leave(csr: Csr, walker: Walks, depth: int) -> None:
    n = csr.n
    frame = at(walker.frames, FRAME * depth)
    changed = at(walker.changed, depth * n)
    for index in range(frame[_CHANGED]):
        node = changed[index]
        walker.distance[node] = walker.old_distance[depth * n + index]
        walker.label[node] = walker.old_label[depth * n + index]
        walker.step[node] = walker.old_step[depth * n + index]
        walker.target_depth[node] = min(walker.target_depth[node], depth - 1)
    walker.down[frame[_FAILED]] = 0
    node = parent_of(csr.ends, walker.label, changed[0])
    while node >= 0 and walker.guarded[node] == depth:
        walker.guarded[node] = 0
        node = parent_of(csr.ends, walker.label, node)


@helper
def _repair(csr: Csr, walker: Walks, slacks: Slacks, work: Repairs, depth: int) -> None:
    """Repair the subtree below a level's failure, and log what its nodes had, in preorder."""
    frame = at(walker.frames, FRAME * depth)
    tree = _tree_of(csr.n, walker, depth - 1)
    root = work.roots[0] = tree.positions[walker.changed[depth * csr.n]]
    frame[_CHANGED] = tree.ends[root] - root
    for run in range(repair(csr, tree, slacks, work, at(frame, _FAILED), 1, 1)):
        top = work.runs[3 * run + 2]
        shift = work.shifts[run]
        hops = work.ties[run] & ~LOW
        for position in range(work.runs[3 * run], work.runs[3 * run + 1]):
            node = tree.nodes[position]
            place = depth * csr.n + position - root
            walker.changed[place] = node
            distance = walker.old_distance[place] = walker.distance[node]
            label = walker.old_label[place] = walker.label[node]
            walker.old_step[place] = walker.step[node]
            walker.step[node] = -1
            walker.distance[node] = shifted(slacks, distance, shift)
            if top == CUT_OFF:
                walker.label[node] = NO_LABEL
            elif top == position:
                walker.label[node] = work.ties[run] + (0 if slacks.by_node else label & ~LOW)
            else:
                walker.label[node] = label + hops


@helper
def _climb(
    ends: Pointer,
    walker: Walks,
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
        node = parent_of(ends, walker.label, nodes[index]) if above else np.int64(nodes[index])
        while node >= 0 and stops[node] == free and not walker.places[node]:
            walker.places[node] = 1
            out[found] = node
            found += 1
            node = parent_of(ends, walker.label, node)
    for index in range(found):
        walker.places[out[index]] = 0
    return found


@helper
def _extend_failures(
    csr: Csr, rules: Rules, walker: Walks, node: int, depth: int, row: Pointer
) -> int:
    """Return the size of a target's F', or -1 if longer paths make its pair needless.

    A subgraph that keeps the path to a child keeps the path to the target, so the pair matters
    only if every such extension fails too. Where one element alone can do that, it joins `row`.

    Only a child c that is a target of this very branch counts. In another branch, ties can give c
    a path that avoids the target t. Proof: let (s, t, F) end here, so F holds this branch's
    failures, no guard, and nothing on the path. If F also spares the hop to c, then (s, c, F) ends
    here too, with the longer path. By induction from the longest paths, a subgraph of G_F keeps it.
    """
    size = extensions = depth
    of_branch = max(depth - 1, 0)  # `_choose` may not have raised a child's depth yet
    if rules.skip_contained and walker.label[node] >> 32 < rules.max_hops:
        for arc in range(csr.offsets[node], csr.offsets[node + 1]):
            child, edge = csr.arcs[2 * arc], csr.arcs[2 * arc + 1]
            if via(walker.label, child) == edge and walker.target_depth[child] >= of_branch:
                extensions += 1
                if extensions > rules.f:
                    return -1
                if rules.edges_fail != rules.nodes_fail:
                    row[size] = edge if rules.edges_fail else child
                    size += 1
    return size


@helper
def _choose(
    csr: Csr, rules: Rules, walker: Walks, depth: int, tally: Pointer, is_own: bool
) -> tuple[int, int]:
    """Find this level's targets: those of the level above whose paths changed and survive.

    Return their number, and that of the places among the changed nodes that are to be `listed`,
    which is none unless the level `is_own`.
    """
    changed = at(walker.changed, depth * csr.n)
    targets = 0
    listed = 0
    for index in range(walker.frames[FRAME * depth + _CHANGED]):
        node = changed[index]
        if walker.target_depth[node] < max(depth - 1, 0):
            continue
        if walker.distance[node] == np.inf:
            counts = rules.ends_fail != 0 or not walker.down[csr.m + node]
            lists = is_own and rules.with_distances != 0 and counts
        else:
            walker.target_depth[node] = depth
            walker.targets[depth * csr.n + targets] = node
            targets += 1
            hops = walker.label[node] >> 32
            tally[LONGEST] = max(tally[LONGEST], hops)
            size = -1
            if is_own and hops <= rules.max_hops:
                size = _extend_failures(csr, rules, walker, node, depth, at(walker.spare, -depth))
            lists = size >= 0
            if lists:
                tally[HOPS] += hops
                tally[BY_LEVEL + size] += 1
        walker.listed[listed] = index
        listed += lists
    return targets, listed


@helper
def _write_steps(csr: Csr, walker: Walks, count: int, first: int, out: Core) -> None:
    """Write the nodes in `spare` as steps: the step before each, the edge into it, and itself."""
    for index in range(count):
        walker.step[walker.spare[index]] = first + index
    for index in range(count):
        node = walker.spare[index]
        row = at(out.steps, 3 * (first + index))
        parent = parent_of(csr.ends, walker.label, node)
        row[0] = -1 if parent < 0 else walker.step[parent]
        row[1] = via(walker.label, node)
        row[2] = node


@helper
def _write_pair(
    csr: Csr, rules: Rules, walker: Walks, depth: int, pair: int, place: int, out: Core
) -> None:
    """Write the core pair of the changed node at `place`."""
    f = rules.f
    node = np.int64(walker.changed[depth * csr.n + place])
    row = at(out.failed, pair * f)
    first = 0 if rules.edges_fail else csr.m
    out.entries[pair] = walker.entry[node]
    for level in range(depth):
        row[level] = walker.frames[FRAME * (level + 1) + _FAILED] - first
    size = _extend_failures(csr, rules, walker, node, depth, row) if depth < f else f
    for slot in range(size, f):
        row[slot] = -1
    if rules.with_paths:
        out.tips[pair] = walker.step[node]
    if rules.with_distances:  # now, before the last failure, and without any
        now = out.distances[3 * pair] = walker.distance[node]
        out.distances[3 * pair + 1] = walker.old_distance[depth * csr.n + place] if depth else now
        out.distances[3 * pair + 2] = walker.old_distance[node]
    if rules.with_paths and rules.with_guards:
        hops = 0
        while via(walker.label, node) >= 0 and not walker.guarded[node]:
            node = parent_of(csr.ends, walker.label, node)
            hops += 1
        out.open_hops[pair] = hops


@helper
def _write_branch(
    walker: Walks, depth: int, first_pair: int, count: int, counters: Pointer, out: Core
) -> int:
    """Write which pairs a branch has, and its guards. Return the guards that the batch now has."""
    guards = walker.frames[FRAME * depth + _GUARDS]
    taken = atomic_add(at(counters, BRANCHES_AND_GUARDS), (1 << 32) + guards)
    row = at(out.branches, 4 * (taken >> 32))
    start = taken & LOW
    row[0] = first_pair
    row[1] = count
    row[2] = start
    row[3] = guards
    for index in range(guards):
        out.guards[start + index] = walker.guards[index]
    return start + guards


@helper
def _write(
    csr: Csr, rules: Rules, walker: Walks, depth: int, count: int, counters: Pointer, out: Core
) -> int:
    """Append the listed pairs to the batch. Return how full the fullest of its arrays now is."""
    steps = 0
    if rules.with_paths:  # find the nodes on their paths that the batch does not have yet
        tips = at(walker.forks, 2 * depth * csr.n)  # free, as this level's forks are not yet known
        for index in range(count):
            tips[index] = walker.changed[depth * csr.n + walker.listed[index]]
        steps = _climb(csr.ends, walker, tips, count, 0, walker.step, -1, walker.spare)
    taken = atomic_add(at(counters, PAIRS_AND_STEPS), (count << 32) + steps)
    first_pair = taken >> 32
    first_step = taken & LOW
    _write_steps(csr, walker, steps, first_step, out)
    for index in range(count):
        _write_pair(csr, rules, walker, depth, first_pair + index, walker.listed[index], out)
    fullest = max(first_pair + count, first_step + steps)
    if rules.with_guards:  # which have twice the room
        guards = _write_branch(walker, depth, first_pair, count, counters, out)
        fullest = max(fullest, (guards + 1) >> 1)
    return fullest


@helper
def _find_forks(csr: Csr, rules: Rules, walker: Walks, depth: int, targets: int) -> int:
    """List the failable, unguarded elements on the paths to this level's targets."""
    n = csr.n
    count = 0
    nodes = at(walker.targets, depth * n)
    forks = at(walker.forks, 2 * depth * n)
    for of_nodes in range(1 - rules.edges_fail, 1 + rules.nodes_fail):
        above = of_nodes * (1 - rules.ends_fail)
        found = _climb(csr.ends, walker, nodes, targets, above, walker.guarded, 0, walker.spare)
        for index in range(found):
            node = walker.spare[index]
            if via(walker.label, node) >= 0 or (of_nodes and rules.ends_fail):
                forks[count] = of_nodes * n + node
                count += 1
    return count


@helper
def _lay_out(
    csr: Csr, rules: Rules, walker: Walks, slacks: Slacks, stack: Pointer, depth: int, source: int
) -> int:
    """Lay out the subtrees below a level's forks, and return their size."""
    tree = _tree_of(csr.n, walker, depth)
    size = 0 if depth else number(csr, tree, source, 0, stack)
    for index in range(walker.frames[FRAME * depth + _FORKS] if depth else 0):
        node = walker.forks[2 * depth * csr.n + index] - (0 if rules.edges_fail else csr.n)
        if node < csr.n and walker.guarded[parent_of(csr.ends, walker.label, node)]:
            size = number(csr, tree, node, size, stack)
    list_range(csr, tree, size, 0, size, walker.down, slacks, first_places(csr))
    return size


@kernel
def walk_on(
    begin: int,
    end: int,
    csr: Csr,
    rules: Rules,
    wanted: Wanted,
    walks: Walks,
    slacks: Slacks,
    scratch: Repairs,
    quota: Quota,
    out: Core,
) -> None:
    """Let each walker go on until its quota is met. It has f of the `slacks`, one for each level.

    A part of a source has the first failures below the nodes that equal it modulo `quota.parts`.
    """
    n = csr.n
    f = rules.f
    parts = quota.parts
    counters = quota.counters
    for slot in range(begin, end):
        walker = _open(csr, f, walks, slot)
        work = _with_failures(scratch, walker.down)
        left = quota.nodes
        fullest = 0
        own = at(walker.frames, -FRAME)
        depth = own[_LEVELS] - 1
        portion = own[_PORTION]
        for node in range(n if depth >= 0 else 0):  # the steps of earlier batches are gone
            walker.step[node] = -1
            for level in range(depth + 1):
                walker.old_step[level * n + node] = -1
        while left > 0 and fullest < quota.room:
            if depth < 0:
                portion = atomic_add(at(counters, PORTIONS_TAKEN), 1)
                if portion >= quota.portions:
                    break
                _start(csr, walker, wanted, portion // parts)
            else:
                frame = at(walker.frames, FRAME * depth)
                if frame[_TAKEN] == frame[_FORKS]:
                    if depth:
                        _leave(csr, walker, depth)
                    depth -= 1
                    continue
                fork = walker.forks[2 * depth * n + frame[_TAKEN]]
                frame[_TAKEN] += 1
                if not depth and (fork - portion) % parts:
                    continue
                _fail(csr, rules, walker, depth + 1, fork)
                _repair(csr, walker, slacks_at(n, slacks, slot * f + depth), work, depth + 1)
            depth += 1
            is_own = depth > 0 or portion % parts == 0
            tally = at(quota.tallies, slot * quota.tally_width)
            targets, listed = _choose(csr, rules, walker, depth, tally, is_own)
            if listed:
                fullest = _write(csr, rules, walker, depth, listed, counters, out)
            frame = at(walker.frames, FRAME * depth)
            frame[_TAKEN] = 0
            frame[_FORKS] = _find_forks(csr, rules, walker, depth, targets) if depth < f else 0
            left -= 1 + frame[_CHANGED]
            if frame[_FORKS]:
                source = wanted.sources[portion // parts]
                own_slacks = slacks_at(n, slacks, slot * f + depth)
                left -= _lay_out(csr, rules, walker, own_slacks, work.runs, depth, source)
        own[_LEVELS] = depth + 1
        own[_PORTION] = portion
        if depth >= 0:
            atomic_add(at(counters, UNFINISHED), 1)
