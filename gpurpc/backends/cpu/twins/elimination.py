"""Distances under many failure sets at once, with no heap. The twin is kernels/elimination.cu.

Each set is a lane, and all lanes of a group run the fixed min-plus steps of a `Hierarchy`, as in
the customization of Dibbelt, Strasser and Wagner's customizable contraction hierarchies (2016).
A node is dirty if a lane lacks an edge of its subtree. Clean nodes keep their base lengths.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    Pointer,
    at,
    bit_at,
    lowest_bit,
    next_line,
    stack_of_64,
)
from gpurpc.backends.cpu.compiler.lanes import (
    LANES,
    Lanes,
    filled,
    least,
    less_than,
    load,
    plus,
    spread,
    store,
)
from gpurpc.backends.structs import (
    MATRIX_TILE,
    STARTS_AT_ONCE,
    Counted,
    Found,
    Groups,
    Hierarchy,
    Metrics,
    Sets,
    Sums,
    Sweep,
)


@helper
def _words(tree: Hierarchy) -> int:
    return (tree.n >> 6) + 1


@helper
def _clear(tree: Hierarchy, marks: Pointer) -> None:
    for word in range(_words(tree)):
        marks[word] = 0


@helper
def _mark_ancestors(parents: Pointer, marks: Pointer, node: int) -> None:
    while node >= 0 and not bit_at(marks, node):
        marks[node >> 6] |= ONE << np.uint64(node & 63)
        node = parents[node]


@helper
def _next_marked(n: int, marks: Pointer, node: int) -> int:
    """Return the first marked node from this one on, or n."""
    bits = marks[node >> 6] >> np.uint64(node & 63)
    while not bits:
        node = (node | 63) + 1
        if node >= n:
            return n
        bits = marks[node >> 6]
    return node + lowest_bit(bits)


@helper
def _holds(sets: Sets, row: int, element: int) -> bool:
    failed = at(sets.ids, row * sets.width)
    low = 0
    high = sets.width
    while low < high:
        middle = (low + high) >> 1
        if 0 <= failed[middle] < element:
            low = middle + 1
        else:
            high = middle
    return low < sets.width and failed[low] == element


@helper
def _lower(rows: Pointer, row: int, lengths: Lanes) -> None:
    store(rows, row, least(lengths, load(rows, row)))


@helper
def _length_of(base: Pointer, lengths: Pointer, is_dirty: bool, slot: int) -> Lanes:
    return load(lengths, slot) if is_dirty else spread(base, slot)


@helper
def _find_dirty(tree: Hierarchy, sets: Sets, row: int, dirty: Pointer) -> None:
    failed = at(sets.ids, row * sets.width)
    for index in range(sets.width):
        if failed[index] < 0:
            break
        for place in range(tree.first_slots[failed[index]], tree.first_slots[failed[index] + 1]):
            slot = tree.slots[place]
            arc = slot - tree.back if slot >= tree.back else slot
            _mark_ancestors(tree.parents, dirty, tree.tails[arc])


@helper
def _remove(tree: Hierarchy, sets: Sets, row: int, lane: Pointer) -> None:
    """Give one lane's slots the length of the shortest edge that it has left. Nodes come last."""
    failed = at(sets.ids, row * sets.width)
    for index in range(sets.width):
        element = last = failed[index]
        if element < 0:
            break
        for place in range(tree.first_slots[element], tree.first_slots[element + 1]):
            while tree.spares[last] >= 0 and _holds(sets, row, tree.spares[last]):
                last = tree.spares[last]
            lane[LANES * tree.slots[place]] = tree.spare_lengths[last]


@helper
def _apply_summaries(tree: Hierarchy, lengths: Pointer, node: int) -> None:
    first = tree.first_triangles[tree.first_arcs[node]]
    for triangle in range(first, tree.first_triangles[tree.first_arcs[node + 1]]):
        arc = tree.triangles[triangle]
        _lower(lengths, arc, spread(tree.summaries, triangle))
        if tree.back:
            _lower(lengths, tree.back + arc, spread(tree.summaries, tree.back_summaries + triangle))


@helper
def _apply_triangles(tree: Hierarchy, lengths: Pointer, node: int) -> None:
    downwards = at(lengths, LANES * tree.back)
    stop = tree.first_arcs[node + 1]
    for arc in range(tree.first_arcs[node], stop - 1):
        closing = at(tree.triangles, tree.first_triangles[arc] - arc - 1)
        down = load(downwards, arc)
        for other in range(arc + 1, stop):
            _lower(lengths, closing[other], plus(down, load(lengths, other)))
        if tree.back:
            up = load(lengths, arc)
            for other in range(arc + 1, stop):
                _lower(downwards, closing[other], plus(load(downwards, other), up))


@helper
def _customize(
    tree: Hierarchy, groups: Groups, group: int, lengths: Pointer, dirty: Pointer
) -> None:
    n = tree.n
    members = at(groups.members, LANES * group)
    lanes = min(LANES, groups.size - LANES * group)
    _clear(tree, dirty)
    for lane in range(lanes):
        _find_dirty(tree, groups.sets, members[lane], dirty)
    node = _next_marked(n, dirty, 0)
    while node < n:
        for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
            store(lengths, arc, spread(tree.own, arc))
            store(lengths, tree.back + arc, spread(tree.own, tree.back + arc))
        node = _next_marked(n, dirty, node + 1)
    for lane in range(lanes):
        _remove(tree, groups.sets, members[lane], at(lengths, lane))
    node = _next_marked(n, dirty, 0)
    while node < n:
        child = node - 1
        while child >= tree.lowest[node]:
            if not bit_at(dirty, child):
                _apply_summaries(tree, lengths, child)
            child = tree.lowest[child] - 1
        _apply_triangles(tree, lengths, node)
        node = _next_marked(n, dirty, node + 1)


@helper
def _metric_of(tree: Hierarchy, metrics: Metrics, group: int) -> tuple[Pointer, Pointer]:
    slots = tree.back + tree.first_arcs[tree.n]
    lengths = at(next_line(metrics.lengths), group * slots * LANES)  # it has a row to spare
    return lengths, at(metrics.dirty, group * _words(tree))


@kernel
def customize_lanes(begin: int, end: int, tree: Hierarchy, groups: Groups, out: Metrics) -> None:
    """Find each group's dirty nodes, and the lengths of their arcs in each lane."""
    for group in range(begin, end):
        lengths, dirty = _metric_of(tree, out, group)
        _customize(tree, groups, group, lengths, dirty)


@helper
def _climb(
    tree: Hierarchy, lengths: Pointer, dirty: Pointer, way: int, marks: Pointer, labels: Pointer
) -> None:
    """Pass the labels of the marked nodes up, along the slots from `way` on."""
    node = _next_marked(tree.n, marks, 0)
    while node < tree.n:
        label = load(labels, node)
        is_dirty = bit_at(dirty, node) != 0
        for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
            length = _length_of(tree.base, lengths, is_dirty, way + arc)
            _lower(labels, tree.heads[arc], plus(label, length))
        node = _next_marked(tree.n, marks, node + 1)


@kernel
def meet_lanes(
    begin: int,
    end: int,
    tree: Hierarchy,
    groups: Groups,
    ends: Pointer,
    lengths: Pointer,
    labels: Pointer,
    marks: Pointer,
    out: Pointer,
) -> None:
    """Answer a group of queries: customize, sweep up from both ends, and meet.

    A query's row of `ends` has the ranks of its source and target, and the source's element if the
    two are one node, or else -1. `labels` has two rows per node and one more, and `marks` three
    bits per node.
    """
    n = tree.n
    words = _words(tree)
    lengths = next_line(lengths)
    labels = next_line(labels)
    unreached = filled(labels, tree.infinity)
    dirty = at(marks, 2 * words)
    for group in range(begin, end):
        _customize(tree, groups, group, lengths, dirty)
        members = at(groups.members, LANES * group)
        lanes = min(LANES, groups.size - LANES * group)
        for side in range(2):
            reached = at(marks, side * words)
            own = at(labels, side * n * LANES)
            _clear(tree, reached)
            for lane in range(lanes):
                _mark_ancestors(tree.parents, reached, ends[3 * members[lane] + side])
            node = _next_marked(n, reached, 0)
            while node < n:
                store(own, node, unreached)
                node = _next_marked(n, reached, node + 1)
            for lane in range(lanes):
                own[LANES * ends[3 * members[lane] + side] + lane] = 0
            _climb(tree, lengths, dirty, side * tree.back, reached, own)
        best = unreached
        node = _next_marked(n, marks, 0)
        while node < n:
            if bit_at(at(marks, words), node):
                best = least(plus(load(labels, node), load(labels, n + node)), best)
            node = _next_marked(n, marks, node + 1)
        store(labels, 0, best)
        for lane in range(lanes):
            query = members[lane]
            distance: float = np.float64(labels[lane])
            if ends[3 * query + 2] >= 0:
                distance = np.inf if _holds(groups.sets, query, ends[3 * query + 2]) else 0.0
            out[query] = distance if distance < tree.infinity else np.inf


@helper
def _sweep_up(
    tree: Hierarchy, lengths: Pointer, dirty: Pointer, way: int, starts: Pointer, labels: Pointer
) -> None:
    """Label the ancestors of each start, as [start, depth]. Shared ones are read only once."""
    cursors = at(starts, STARTS_AT_ONCE)
    for index in range(STARTS_AT_ONCE):
        cursors[index] = starts[index]
        if starts[index] < tree.n:
            for depth in range(tree.depths[starts[index]]):
                store(labels, index * tree.height + depth, filled(labels, tree.infinity))
            store(labels, index * tree.height + tree.depths[starts[index]], filled(labels, 0.0))
    while True:
        node = tree.n
        for index in range(STARTS_AT_ONCE):
            node = min(node, cursors[index])
        if node == tree.n:
            return
        is_dirty = bit_at(dirty, node) != 0
        for index in range(STARTS_AT_ONCE):
            if cursors[index] != node:
                continue
            cursors[index] = tree.parents[node] if tree.parents[node] >= 0 else tree.n
            own = at(labels, index * tree.height * LANES)
            label = load(own, tree.depths[node])
            for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
                length = _length_of(tree.base, lengths, is_dirty, way + arc)
                _lower(own, tree.head_depths[arc], plus(label, length))


@helper
def _label_from_below(
    tree: Hierarchy, ups: Pointer, starts: Pointer, index: int, node: int
) -> Lanes:
    if tree.lowest[node] <= starts[index] <= node:
        return load(ups, index * tree.height + tree.depths[node])
    return filled(ups, tree.infinity)


@helper
def _pull(
    tree: Hierarchy,
    lengths: Pointer,
    is_dirty: bool,
    way: int,
    starts: Pointer,
    ups: Pointer,
    downs: Pointer,
    node: int,
) -> None:
    """Label a node for all four starts, as [depth, start], from the labels of its ancestors."""
    first = _label_from_below(tree, ups, starts, 0, node)
    second = _label_from_below(tree, ups, starts, 1, node)
    third = _label_from_below(tree, ups, starts, 2, node)
    fourth = _label_from_below(tree, ups, starts, 3, node)
    for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
        length = _length_of(tree.base, lengths, is_dirty, way + arc)
        above = STARTS_AT_ONCE * tree.head_depths[arc]
        first = least(plus(load(downs, above), length), first)
        second = least(plus(load(downs, above + 1), length), second)
        third = least(plus(load(downs, above + 2), length), third)
        fourth = least(plus(load(downs, above + 3), length), fourth)
    row = STARTS_AT_ONCE * tree.depths[node]
    store(downs, row, first)
    store(downs, row + 1, second)
    store(downs, row + 2, third)
    store(downs, row + 3, fourth)


@kernel
def sweep_lanes(
    begin: int,
    end: int,
    tree: Hierarchy,
    groups: Groups,
    metrics: Metrics,
    sweep: Sweep,
    labels: Pointer,
    out: Found,
) -> None:
    """Sweep up from a few starts, and down to all ends: item = group * blocks of starts + block.

    Only a node's ancestors matter to it, so labels go by depth and stay in the cache. `labels`
    has two rows for each depth and start, and one more.
    """
    blocks = (sweep.size + STARTS_AT_ONCE - 1) // STARTS_AT_ONCE
    ups = next_line(labels)
    downs = at(ups, STARTS_AT_ONCE * tree.height * LANES)
    starts = stack_of_64()
    for item in range(begin, end):
        group = item // blocks
        first = item % blocks * STARTS_AT_ONCE
        count = min(STARTS_AT_ONCE, sweep.size - first)
        lengths, dirty = _metric_of(tree, metrics, group)
        found = at(out.values, first * sweep.start_stride * out.stride + LANES * group)
        for index in range(STARTS_AT_ONCE):
            starts[index] = sweep.starts[first + index] if index < count else tree.n
        _sweep_up(tree, lengths, dirty, sweep.outward, starts, ups)
        for visit in range(sweep.visit_count):
            node = sweep.visits[visit]
            _pull(tree, lengths, bit_at(dirty, node) != 0, sweep.inward, starts, ups, downs, node)
            for index in range(count if sweep.visit_ends[visit] >= 0 else 0):
                row = index * sweep.start_stride + sweep.visit_ends[visit] * sweep.end_stride
                label = load(downs, STARTS_AT_ONCE * tree.depths[node] + index)
                store(at(found, row * out.stride), 0, label)
        for index in range(count):  # a node is at 0 from itself, unless it has failed
            if sweep.own_ends[first + index] < 0:
                continue
            row = index * sweep.start_stride + sweep.own_ends[first + index] * sweep.end_stride
            for lane in range(min(LANES, groups.size - LANES * group)):
                member = groups.members[LANES * group + lane]
                is_down = _holds(groups.sets, member, sweep.elements[first + index])
                found[row * out.stride + lane] = tree.infinity if is_down else 0.0


@kernel
def write_matrix(
    begin: int, end: int, found: Found, scale: float, first: int, stride: int, out: Pointer
) -> None:
    """Turn distances into `out[set * stride + first + pair]`: item = tile * groups + group."""
    groups = found.stride // LANES
    for item in range(begin, end):
        start = item // groups * MATRIX_TILE
        group = item % groups
        for lane in range(LANES * group, min(LANES * (group + 1), found.sets)):
            row = at(out, lane * stride + first)
            for pair in range(start, min(start + MATRIX_TILE, found.pairs)):
                distance = np.float64(found.values[pair * found.stride + lane])
                row[pair] = distance / scale if distance < found.infinity else np.inf


@kernel
def lane_impact(
    begin: int, end: int, found: Found, counted: Counted, tolerance: float, shares: Sums
) -> None:
    """Write what a group's sets do to the pairs of one source: item = source * groups + group.

    The shares are as those of `scenario_impact`.
    """
    groups = found.stride // LANES
    for item in range(begin, end):
        source = item // groups
        first = item % groups * LANES
        lanes = min(LANES, found.sets - first)
        place = source * shares.sets + first
        for lane in range(lanes):
            share = at(shares.totals, 4 * (place + lane))
            share[0] = share[1] = share[2] = 0.0
            share[3] = 1.0
            shares.worst_source[place + lane] = counted.sources[source]
            shares.worst_target[place + lane] = -1
        for pair in range(counted.starts[source], counted.starts[source + 1]):
            distances = at(found.values, counted.rows[pair] * found.stride + first)
            base, volume = counted.base[pair], counted.volumes[pair]
            longer = less_than(filled(distances, base * (1 + tolerance)), load(distances, 0))
            longer &= (ONE << np.uint64(lanes)) - ONE
            while longer:
                lane = lowest_bit(longer)
                longer &= longer - ONE
                share = at(shares.totals, 4 * (place + lane))
                distance = np.float64(distances[lane])
                if distance >= found.infinity:
                    share[0] += volume
                    continue
                share[1] += volume
                share[2] += volume * (distance - base)
                stretch = distance / base
                is_lower = counted.targets[pair] < shares.worst_target[place + lane]
                if stretch > share[3] or (stretch == share[3] and is_lower):
                    share[3] = stretch
                    shares.worst_target[place + lane] = counted.targets[pair]
