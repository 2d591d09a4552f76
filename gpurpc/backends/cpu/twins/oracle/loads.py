"""The load on each arc under failures. The twin is kernels/oracle/loads.cu.

Each node shares what it holds for a target equally among its tight arcs. Volumes are integers, and
a share is rounded up. So sums do not depend on their order, and an arc's load is 0 only if no
traffic takes it. A row of loads has 2m + 1 entries: the arcs, and then the volume that is cut off.

Why `reroute_demands` may look at only a part of the graph:

1. Failures lengthen no path that avoids them. So a node keeps its distance exactly if it is up and
   has a tight arc that is up and leads to a node that keeps its own. The others are *lost*.
2. A lost node's distance grows. So a node that is not lost gains no tight arc, and sends nothing to
   a lost one. Its tight arcs are those of before that it has left.
3. Hence traffic runs from lost nodes to nearer lost nodes, and on to the others in their old order.
   A node that has all its arcs, and whose volume is as before, sends what it did.
4. If no failed arc or node carried traffic, then no node that has traffic lost an arc: all that
   lies on its shortest paths carries some, as shares are rounded up. Then nothing changes.
"""

from typing import Any

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, atomic_add, lowest_bit
from gpurpc.backends.cpu.twins.paths.heap import pop, push
from gpurpc.backends.structs import NO_PATH, Flows, ReroutingScratch, Sets, TrafficGraph

LOST = 1  # in `arcs_left`


@helper
def _row_of(flows: Flows, graph: TrafficGraph, row: int) -> Flows:
    first = row * graph.n
    return Flows(
        1,
        at(flows.targets, row),
        at(flows.distances, first),
        at(flows.volumes, first),
        at(flows.shares, first),
        at(flows.order, first),
        at(flows.places, first),
        at(flows.tight_starts, first + row),
        at(flows.tight, row * graph.m),
    )


@helper
def _may_enter(graph: TrafficGraph, flow: Flows, node: int) -> bool:
    return not graph.is_terminal[node] or node == flow.targets[0]


@helper
def _is_tight(graph: TrafficGraph, flow: Flows, arc: int) -> bool:
    head = graph.ends[arc ^ 1]
    by_this_arc = flow.distances[head] + graph.lengths[arc >> 1]
    return flow.distances[graph.ends[arc]] == by_this_arc and _may_enter(graph, flow, head)


@helper
def _share(volume: int, arcs: int) -> int:
    if arcs == 1:
        return volume
    return int(np.int64(np.uint64(volume + arcs - 1) // np.uint64(arcs)))


@helper
def _search_to_target(graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch) -> int:
    """Fill the distances, the order and the places. Return the first place that has a node."""
    heap = at(scratch.lengths, graph.n), at(scratch.nodes, 3 * graph.n), scratch.heap_places
    for node in range(graph.n):
        flow.distances[node] = NO_PATH
    flow.distances[flow.targets[0]] = 0
    size = push(heap, 0, flow.targets[0], flow.distances[flow.targets[0]])
    place = graph.n
    while size:
        size -= 1
        node = pop(heap, size)
        place -= 1
        flow.order[place] = node
        flow.places[node] = place
        if not _may_enter(graph, flow, node):
            continue
        for index in range(graph.entering_starts[node], graph.entering_starts[node + 1]):
            arc = graph.entering[index]
            tail = graph.ends[arc]
            length = flow.distances[node] + graph.lengths[arc >> 1]
            if length < flow.distances[tail]:
                flow.distances[tail] = length
                size = push(heap, size, tail, length)
    for node in range(graph.n):
        scratch.heap_places[node] = 0
    return place


@helper
def _list_tight_arcs(graph: TrafficGraph, flow: Flows) -> None:
    count = 0
    for node in range(graph.n):
        flow.tight_starts[node] = count
        for index in range(graph.leaving_starts[node], graph.leaving_starts[node + 1]):
            if _is_tight(graph, flow, graph.leaving[index]):
                flow.tight[count] = graph.leaving[index]
                count += 1
    flow.tight_starts[graph.n] = count


@kernel
def route_demands(
    begin: int,
    end: int,
    graph: TrafficGraph,
    flows: Flows,
    scratch: ReroutingScratch,
    loads: Pointer,
) -> None:
    """Fill each row of `flows`, whose volumes start as the demands, and add to a row of `loads`."""
    for row in range(begin, end):
        flow = _row_of(flows, graph, row)
        first_place = _search_to_target(graph, flow, scratch)
        _list_tight_arcs(graph, flow)
        cut_off = 0
        for node in range(graph.n):
            flow.shares[node] = 0
            if flow.distances[node] == NO_PATH:
                cut_off += flow.volumes[node]
                flow.volumes[node] = 0
        atomic_add(at(loads, 2 * graph.m), cut_off)
        for place in range(first_place, graph.n - 1):  # the last is the target
            node = flow.order[place]
            start = flow.tight_starts[node]
            stop = flow.tight_starts[node + 1]
            share = _share(flow.volumes[node], stop - start)
            flow.shares[node] = share
            for index in range(start, stop):
                arc = flow.tight[index]
                flow.volumes[graph.ends[arc ^ 1]] += share
                atomic_add(at(loads, arc), share)


@helper
def _carried_traffic(graph: TrafficGraph, flow: Flows, failed: Pointer, count: int) -> bool:
    for slot in range(count):
        element = failed[slot]
        if element >= graph.m:
            if flow.volumes[element - graph.m]:
                return True
            continue
        for arc in range(2 * element, 2 * element + graph.directions):
            if _is_tight(graph, flow, arc) and flow.volumes[graph.ends[arc]]:
                return True
    return False


@helper
def _take_arcs(
    n: int, flow: Flows, scratch: ReroutingScratch, node: int, arcs: int, counts: tuple[int, int]
) -> tuple[int, int]:
    """Take up to so many tight arcs from a node. Return how many nodes are touched, and lost."""
    touched, lost = counts
    left = scratch.arcs_left[node]
    if left == LOST:
        return touched, lost
    if not left:
        left = LOST + flow.tight_starts[node + 1] - flow.tight_starts[node]
        scratch.nodes[touched] = node
        touched += 1
    left = max(left - arcs, LOST)
    scratch.arcs_left[node] = left
    if left == LOST:
        scratch.nodes[n + lost] = node
        lost += 1
    return touched, lost


@helper
def _find_lost(
    graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, failed: Pointer, count: int
) -> tuple[int, int]:
    """List the touched nodes, which lose a tight arc, and the lost ones. Return both counts."""
    counts: tuple[Any, Any] = np.int64(0), np.int64(0)
    for slot in range(count):
        element = failed[slot]
        if element >= graph.m:
            if flow.distances[element - graph.m] < NO_PATH:
                counts = _take_arcs(graph.n, flow, scratch, element - graph.m, graph.m, counts)
            continue
        for arc in range(2 * element, 2 * element + graph.directions):
            if _is_tight(graph, flow, arc):
                counts = _take_arcs(graph.n, flow, scratch, graph.ends[arc], 1, counts)
    done = 0
    while done < counts[1]:
        node = scratch.nodes[graph.n + done]
        done += 1
        if not _may_enter(graph, flow, node):
            continue
        for index in range(graph.entering_starts[node], graph.entering_starts[node + 1]):
            arc = graph.entering[index]
            tail = graph.ends[arc]
            is_tight = flow.distances[tail] == flow.distances[node] + graph.lengths[arc >> 1]
            if is_tight and not scratch.down[arc >> 1]:
                counts = _take_arcs(graph.n, flow, scratch, tail, 1, counts)
    return counts


@helper
def _wait(flow: Flows, scratch: ReroutingScratch, node: int) -> None:
    place = flow.places[node]
    scratch.waiting[place >> 6] |= np.uint64(1) << np.uint64(place & 63)


@helper
def _send(
    graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, arc: int, more: int, loads: Pointer
) -> None:
    head = graph.ends[arc ^ 1]
    atomic_add(at(loads, arc), more)
    scratch.changes[head] += more
    _wait(flow, scratch, head)


@helper
def _withdraw(
    graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, touched: int, loads: Pointer
) -> None:
    """Take back all that the touched nodes sent."""
    for entry in range(touched):
        node = scratch.nodes[entry]
        _wait(flow, scratch, node)
        if flow.shares[node]:
            for index in range(flow.tight_starts[node], flow.tight_starts[node + 1]):
                _send(graph, flow, scratch, flow.tight[index], -flow.shares[node], loads)


@helper
def _way_by(graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, arc: int) -> int:
    """Return the length of the best way that is known to start with an arc, or NO_PATH or more."""
    head = graph.ends[arc ^ 1]
    if scratch.down[arc >> 1] or not _may_enter(graph, flow, head):
        return NO_PATH
    if scratch.arcs_left[head] == LOST:
        return scratch.lengths[head] + graph.lengths[arc >> 1]
    return flow.distances[head] + graph.lengths[arc >> 1]


@helper
def _search_lost(graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, lost: int) -> int:
    """Find the new distances of the lost nodes. List those that have one, and return how many."""
    n = graph.n
    heap = at(scratch.lengths, n), at(scratch.nodes, 3 * n), scratch.heap_places
    for entry in range(lost):
        scratch.lengths[scratch.nodes[n + entry]] = NO_PATH
    size = 0
    for entry in range(lost):
        node = scratch.nodes[n + entry]
        if scratch.down[graph.m + node]:
            continue
        best = NO_PATH
        for index in range(graph.leaving_starts[node], graph.leaving_starts[node + 1]):
            arc = graph.leaving[index]
            if scratch.arcs_left[graph.ends[arc ^ 1]] != LOST:
                best = min(best, _way_by(graph, flow, scratch, arc))
        if best < NO_PATH:
            scratch.lengths[node] = best
            size = push(heap, size, node, best)
    found = 0
    while size:
        size -= 1
        node = pop(heap, size)
        scratch.nodes[2 * n + found] = node
        found += 1
        if not _may_enter(graph, flow, node):
            continue
        for index in range(graph.entering_starts[node], graph.entering_starts[node + 1]):
            arc = graph.entering[index]
            tail = graph.ends[arc]
            length = scratch.lengths[node] + graph.lengths[arc >> 1]
            if scratch.arcs_left[tail] != LOST or length >= scratch.lengths[tail]:
                continue
            if not scratch.down[arc >> 1] and not scratch.down[graph.m + tail]:
                scratch.lengths[tail] = length
                size = push(heap, size, tail, length)
    return found


@helper
def _send_from_lost(
    graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, found: int, loads: Pointer
) -> None:
    """Pass on the volumes of the lost nodes that have a new path, the farthest first."""
    for entry in range(found - 1, -1, -1):
        node = scratch.nodes[2 * graph.n + entry]
        volume = flow.volumes[node] + scratch.changes[node]
        if not volume:
            continue
        start = graph.leaving_starts[node]
        stop = graph.leaving_starts[node + 1]
        arcs = 0
        last = 0
        for index in range(start, stop):
            if _way_by(graph, flow, scratch, graph.leaving[index]) == scratch.lengths[node]:
                arcs += 1
                last = index
        share = _share(volume, arcs)
        _send(graph, flow, scratch, graph.leaving[last], share, loads)
        for index in range(start, last if arcs > 1 else start):
            if _way_by(graph, flow, scratch, graph.leaving[index]) == scratch.lengths[node]:
                _send(graph, flow, scratch, graph.leaving[index], share, loads)


@helper
def _pass_on(
    graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, node: int, loads: Pointer
) -> None:
    """Pass on the change in the volume of a node that has kept its distance."""
    volume = flow.volumes[node] + scratch.changes[node]
    start = flow.tight_starts[node]
    stop = flow.tight_starts[node + 1]
    if scratch.arcs_left[node]:  # it has withdrawn all that it sent
        share = _share(volume, scratch.arcs_left[node] - LOST)
        for index in range(start, stop):
            arc = flow.tight[index]
            if not scratch.down[arc >> 1] and scratch.arcs_left[graph.ends[arc ^ 1]] != LOST:
                _send(graph, flow, scratch, arc, share, loads)
    elif start < stop and scratch.changes[node]:
        more = _share(volume, stop - start) - flow.shares[node]
        for index in range(start, stop):
            _send(graph, flow, scratch, flow.tight[index], more, loads)


@helper
def _sweep(graph: TrafficGraph, flow: Flows, scratch: ReroutingScratch, loads: Pointer) -> None:
    """Go through the waiting nodes, the farthest first. Each makes only nearer ones wait."""
    cut_off = 0
    for word in range(graph.n // 64 + 1):
        while scratch.waiting[word]:
            bits = scratch.waiting[word]
            scratch.waiting[word] = bits & (bits - np.uint64(1))
            node = flow.order[64 * word + np.int64(lowest_bit(bits))]
            if scratch.arcs_left[node] != LOST:
                _pass_on(graph, flow, scratch, node, loads)
            elif scratch.lengths[node] == NO_PATH:  # all that it holds now is its own demand
                cut_off += flow.volumes[node] + scratch.changes[node]
            scratch.changes[node] = 0
    if cut_off:
        atomic_add(at(loads, 2 * graph.m), cut_off)


@kernel
def reroute_demands(
    begin: int,
    end: int,
    graph: TrafficGraph,
    flows: Flows,
    sets: Sets,
    set_count: int,
    scratch: ReroutingScratch,
    changes: Pointer,
) -> None:
    """Add to each set's row of `changes` what it does to the loads of the traffic to each target.

    Item i is the set i % set_count, and the row i // set_count of `flows`.
    """
    row = begin // set_count
    number = begin % set_count - 1
    for _ in range(begin, end):
        number += 1
        if number == set_count:
            row += 1
            number = 0
        flow = _row_of(flows, graph, row)
        failed = at(sets.ids, number * sets.width)
        count = 0
        while count < sets.width and failed[count] >= 0:
            count += 1
        if not _carried_traffic(graph, flow, failed, count):
            continue
        loads = at(changes, number * (2 * graph.m + 1))
        for slot in range(count):
            scratch.down[failed[slot]] = 1
        touched, lost = _find_lost(graph, flow, scratch, failed, count)
        _withdraw(graph, flow, scratch, touched, loads)
        found = _search_lost(graph, flow, scratch, lost)
        _send_from_lost(graph, flow, scratch, found, loads)
        _sweep(graph, flow, scratch, loads)
        for entry in range(touched):
            scratch.arcs_left[scratch.nodes[entry]] = 0
            scratch.heap_places[scratch.nodes[entry]] = 0
        for slot in range(count):
            scratch.down[failed[slot]] = 0


@kernel
def keep_largest_changes(
    begin: int,
    end: int,
    changes: Pointer,
    set_count: int,
    width: int,
    first_number: int,
    largest: Pointer,
) -> None:
    """Raise `largest`, of the shape (3, width), by the rows of `changes`. An item is a column.

    Its rows are the change, the number of the first set that causes it, and that set's last column.
    """
    for number in range(set_count):
        row = at(changes, number * width)
        for column in range(begin, end):
            if row[column] > largest[column]:
                largest[column] = row[column]
                largest[width + column] = first_number + number
                largest[2 * width + column] = row[width - 1]
