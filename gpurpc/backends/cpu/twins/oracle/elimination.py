"""Distances under many failure sets at once, with no heap.

The twin is kernels/oracle/elimination.cu.

Each set is a lane, and all lanes of a group run the fixed min-plus steps of a `Hierarchy`, as in
the customization of Dibbelt, Strasser and Wagner's customizable contraction hierarchies (2016).
A node is dirty if a lane lacks an edge of its subtree. Clean nodes keep their base lengths.
"""

from typing import NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    Pointer,
    at,
    atomic_max,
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


class Metric(NamedTuple):
    """One group's part of `Metrics`."""

    lengths: Pointer
    dirty: Pointer
    shifts: Pointer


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
def _rows_of(metric: Metric, node: int, way: int) -> Pointer:
    """Return where a dirty node's lengths would start if its arcs were the first of all."""
    return at(metric.lengths, LANES * np.int64(metric.shifts[2 * node + way]))


@helper
def _length_of(base: Pointer, rows: Pointer, is_dirty: bool, arc: int) -> Lanes:
    return load(rows, arc) if is_dirty else spread(base, arc)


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
def _mark_dirty(tree: Hierarchy, groups: Groups, group: int, dirty: Pointer) -> None:
    _clear(tree, dirty)
    for member in range(groups.lanes * group, min(groups.lanes * (group + 1), groups.size)):
        _find_dirty(tree, groups.sets, groups.members[member], dirty)


@helper
def _degree(tree: Hierarchy, node: int) -> int:
    return tree.first_arcs[node + 1] - tree.first_arcs[node]


@kernel
def count_dirty(
    begin: int, end: int, tree: Hierarchy, groups: Groups, marks: Pointer, most: Pointer
) -> None:
    """Raise `most[0]` to the rows of lengths that each group needs. `marks` has a bit per node."""
    for group in range(begin, end):
        _mark_dirty(tree, groups, group, marks)
        rows = 0
        node = _next_marked(tree.n, marks, 0)
        while node < tree.n:
            rows += _degree(tree, node) * (2 if tree.back else 1)
            node = _next_marked(tree.n, marks, node + 1)
        atomic_max(most, rows)


@helper
def _reset(tree: Hierarchy, metric: Metric) -> None:
    """Give each dirty node its rows, with the lengths of its own edges."""
    rows = 0
    node = _next_marked(tree.n, metric.dirty, 0)
    while node < tree.n:
        for way in range(2 if tree.back else 1):
            metric.shifts[2 * node + way] = metric.shifts[2 * node + 1] = (
                rows - tree.first_arcs[node]
            )
            for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
                store(metric.lengths, rows, spread(tree.own, way * tree.back + arc))
                rows += 1
        node = _next_marked(tree.n, metric.dirty, node + 1)


@helper
def _remove(tree: Hierarchy, sets: Sets, row: int, metric: Metric, lane: int) -> None:
    """Give one lane's slots the length of the shortest edge that it has left. Nodes come last."""
    failed = at(sets.ids, row * sets.width)
    for index in range(sets.width):
        element = last = failed[index]
        if element < 0:
            break
        for place in range(tree.first_slots[element], tree.first_slots[element + 1]):
            while tree.spares[last] >= 0 and _holds(sets, row, tree.spares[last]):
                last = tree.spares[last]
            way = np.int64(tree.slots[place] >= tree.back)
            arc = tree.slots[place] - way * tree.back
            _rows_of(metric, tree.tails[arc], way)[LANES * arc + lane] = tree.spare_lengths[last]


@helper
def _apply_summaries(tree: Hierarchy, metric: Metric, node: int) -> None:
    for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1] - 1):
        for way in range(2 if tree.back else 1):
            rows = _rows_of(metric, tree.heads[arc], way)
            summaries = at(tree.summaries, way * tree.back_summaries)
            for triangle in range(tree.first_triangles[arc], tree.first_triangles[arc + 1]):
                _lower(rows, tree.triangles[triangle], spread(summaries, triangle))


@helper
def _apply_triangles(tree: Hierarchy, metric: Metric, node: int) -> None:
    """All arcs that one arc closes with the later ones belong to its head."""
    upwards = _rows_of(metric, node, 0)
    downwards = _rows_of(metric, node, 1)
    stop = tree.first_arcs[node + 1]
    for arc in range(tree.first_arcs[node], stop - 1):
        closing = at(tree.triangles, tree.first_triangles[arc] - arc - 1)
        rows = _rows_of(metric, tree.heads[arc], 0)
        down = load(downwards, arc)
        for other in range(arc + 1, stop):
            _lower(rows, closing[other], plus(down, load(upwards, other)))
        if tree.back:
            rows = _rows_of(metric, tree.heads[arc], 1)
            up = load(upwards, arc)
            for other in range(arc + 1, stop):
                _lower(rows, closing[other], plus(load(downwards, other), up))


@helper
def _customize(tree: Hierarchy, groups: Groups, group: int, metric: Metric) -> None:
    n = tree.n
    _mark_dirty(tree, groups, group, metric.dirty)
    _reset(tree, metric)
    for lane in range(min(LANES, groups.size - LANES * group)):
        _remove(tree, groups.sets, groups.members[LANES * group + lane], metric, lane)
    node = _next_marked(n, metric.dirty, 0)
    while node < n:
        child = node - 1
        while child >= tree.lowest[node]:
            if not bit_at(metric.dirty, child):
                _apply_summaries(tree, metric, child)
            child = tree.lowest[child] - 1
        _apply_triangles(tree, metric, node)
        node = _next_marked(n, metric.dirty, node + 1)


@helper
def _metric_of(tree: Hierarchy, metrics: Metrics, group: int) -> Metric:
    lengths = at(next_line(metrics.lengths), group * metrics.rows * LANES)
    return Metric(
        lengths, at(metrics.dirty, group * _words(tree)), at(metrics.shifts, 2 * group * tree.n)
    )


@kernel
def customize_lanes(
    begin: int, end: int, tree: Hierarchy, groups: Groups, teams: int, out: Metrics
) -> None:
    """Find each group's dirty nodes, and the lengths of their arcs in each lane.

    On a CPU, `teams` is 1 and an item is a group. A device may share a group among more blocks. Its
    items then run by step, group and team, with PREPARING_STEPS and one step for each height.
    """
    for group in range(begin, end):
        _customize(tree, groups, group, _metric_of(tree, out, group))


@helper
def _climb(tree: Hierarchy, metric: Metric, way: int, marks: Pointer, labels: Pointer) -> None:
    """Pass the labels of the marked nodes up, along the lengths of one way."""
    base = at(tree.base, way * tree.back)
    node = _next_marked(tree.n, marks, 0)
    while node < tree.n:
        label = load(labels, node)
        is_dirty = bit_at(metric.dirty, node) != 0
        rows = _rows_of(metric, node, way)
        for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
            _lower(labels, tree.heads[arc], plus(label, _length_of(base, rows, is_dirty, arc)))
        node = _next_marked(tree.n, marks, node + 1)


@kernel
def meet_lanes(
    begin: int,
    end: int,
    tree: Hierarchy,
    groups: Groups,
    ends: Pointer,
    lengths: Pointer,
    shifts: Pointer,
    labels: Pointer,
    marks: Pointer,
    out: Pointer,
) -> None:
    """Answer a group of queries: customize, sweep up from both ends, and meet.

    A query's row of `ends` has the ranks of its source and target, and the source's element if the
    two are one node, or else -1. `lengths` and `shifts` are one group's `Metrics`. `labels` has
    two rows per node and one more, or on a device per depth. `marks` has three bits per node.
    """
    n = tree.n
    words = _words(tree)
    labels = next_line(labels)
    unreached = filled(labels, tree.infinity)
    metric = Metric(next_line(lengths), at(marks, 2 * words), shifts)
    for group in range(begin, end):
        _customize(tree, groups, group, metric)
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
            _climb(tree, metric, side, reached, own)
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
def _sweep_up(tree: Hierarchy, metric: Metric, way: int, starts: Pointer, labels: Pointer) -> None:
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
        is_dirty = bit_at(metric.dirty, node) != 0
        rows = _rows_of(metric, node, way)
        for index in range(STARTS_AT_ONCE):
            if cursors[index] != node:
                continue
            cursors[index] = tree.parents[node] if tree.parents[node] >= 0 else tree.n
            own = at(labels, index * tree.height * LANES)
            label = load(own, tree.depths[node])
            for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
                length = _length_of(at(tree.base, way * tree.back), rows, is_dirty, arc)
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
    metric: Metric,
    way: int,
    starts: Pointer,
    ups: Pointer,
    downs: Pointer,
    node: int,
) -> None:
    """Label a node for all four starts, as [depth, start], from the labels of its ancestors."""
    is_dirty = bit_at(metric.dirty, node) != 0
    rows = _rows_of(metric, node, way)
    first = _label_from_below(tree, ups, starts, 0, node)
    second = _label_from_below(tree, ups, starts, 1, node)
    third = _label_from_below(tree, ups, starts, 2, node)
    fourth = _label_from_below(tree, ups, starts, 3, node)
    for arc in range(tree.first_arcs[node], tree.first_arcs[node + 1]):
        length = _length_of(at(tree.base, way * tree.back), rows, is_dirty, arc)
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


@helper
def _to_itself(tree: Hierarchy, groups: Groups, group: int, element: int, row: Pointer) -> None:
    """A node is at 0 from itself, unless it has failed."""
    for lane in range(min(LANES, groups.size - LANES * group)):
        is_down = _holds(groups.sets, groups.members[LANES * group + lane], element)
        row[lane] = tree.infinity if is_down else 0.0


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
    """Sweep up from a few starts, and down to a piece of the ends, by group, starts and piece.

    Only a node's ancestors matter to it, so labels go by depth and stay in the cache. `labels`
    has two rows for each depth and start, and one more.
    """
    blocks = (sweep.size + STARTS_AT_ONCE - 1) // STARTS_AT_ONCE
    ups = next_line(labels)
    downs = at(ups, STARTS_AT_ONCE * tree.height * LANES)
    starts = stack_of_64()
    for item in range(begin, end):
        piece = item % sweep.pieces
        group = item // sweep.pieces // blocks
        first = item // sweep.pieces % blocks * STARTS_AT_ONCE
        count = min(STARTS_AT_ONCE, sweep.size - first)
        metric = _metric_of(tree, metrics, group)
        found = at(out.values, first * sweep.start_stride * out.stride + LANES * group)
        for index in range(STARTS_AT_ONCE):
            starts[index] = sweep.starts[first + index] if index < count else tree.n
        _sweep_up(tree, metric, sweep.outward, starts, ups)
        for visit in range(sweep.visit_starts[piece], sweep.visit_starts[piece + 1]):
            node = sweep.visits[visit]
            to = sweep.visit_ends[visit]
            _pull(tree, metric, sweep.inward, starts, ups, downs, node)
            for index in range(count if to >= 0 else 0):
                row = at(found, (index * sweep.start_stride + to * sweep.end_stride) * out.stride)
                store(row, 0, load(downs, STARTS_AT_ONCE * tree.depths[node] + index))
                if sweep.own_ends[first + index] == to:
                    _to_itself(tree, groups, group, sweep.elements[first + index], row)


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
