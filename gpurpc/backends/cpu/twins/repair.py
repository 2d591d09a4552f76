"""Updating a shortest-path tree after failures. The twin is kernels/repair.cuh.

Only the nodes below a failed element of the tree can change, and in preorder they are a few
intervals.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, exists, nowhere
from gpurpc.backends.cpu.twins.heap import MET, pop, push
from gpurpc.backends.structs import ENTER, LEAVE, PREORDER, Net, Work

NO_LABEL = 2**63 - 1
LOW = 2**32 - 1  # the half of a label that holds the last edge


class Repair(NamedTuple):
    """A worker's `Work`, divided up for repairs."""

    down: Pointer
    fresh: Pointer  # the new distances of the affected nodes
    affected: Pointer
    roots: Pointer
    heap: Any
    labels: Pointer  # if they exist, they break ties as the walk does


@helper
def open_work(n: int, work: Work) -> Repair:
    heap = at(work.reals, n), at(work.ints, 2 * n), work.places
    return Repair(work.down, work.reals, work.ints, at(work.ints, n), heap, nowhere())


@helper
def other_end(ends: Pointer, edge: int, node: int) -> int:
    return ends[2 * edge] + ends[2 * edge + 1] - node


@helper
def mark(down: Pointer, failed: Pointer, width: int, value: int) -> None:
    for slot in range(width):
        if failed[slot] >= 0:
            down[failed[slot]] = value


@helper
def below(net: Net, tree: Pointer, element: int) -> int:
    """Return the node below an element in a tree, or -1 for an edge that the tree does not use."""
    if element >= net.m:
        return element - net.m
    tail, head = net.ends[2 * element], net.ends[2 * element + 1]
    return tail if tree[tail] == element else head if tree[head] == element else -1


@helper
def find_subtrees(net: Net, tree: Pointer, failed: Pointer, width: int, roots: Pointer) -> int:
    """List in order where the outermost subtrees below failures start in preorder; count them."""
    n = net.n
    found = 0
    for slot in range(width):
        if failed[slot] < 0:
            break
        root = below(net, tree, failed[slot])
        if root < 0 or not tree[LEAVE * n + root]:
            continue
        enter = tree[ENTER * n + root]
        place = found
        while place and roots[place - 1] > enter:
            place -= 1
        if place and roots[place - 1] == enter:  # a node and the edge into it
            continue
        for later in range(found, place, -1):
            roots[later] = roots[later - 1]
        roots[place] = enter
        found += 1
    count = done = 0
    for index in range(found):
        if roots[index] >= done:
            done = subtree_end(n, tree, roots[index])
            roots[count] = roots[index]
            count += 1
    return count


@helper
def subtree_end(n: int, tree: Pointer, start: int) -> int:
    return tree[LEAVE * n + tree[PREORDER * n + start]]


@helper
def find_affected(net: Net, work: Repair, tree: Pointer, failed: Pointer, width: int) -> int:
    """List, in preorder, the nodes whose tree path meets a failure; return their number."""
    count = 0
    for index in range(find_subtrees(net, tree, failed, width, work.roots)):
        for position in range(work.roots[index], subtree_end(net.n, tree, work.roots[index])):
            work.affected[count] = tree[PREORDER * net.n + position]
            count += 1
    return count


@helper
def _relabel(labels: Pointer, node: int, parent: int, edge: int, is_shorter: bool) -> bool:
    """Take the label of a path that is no longer than the node's own, if it is the better one."""
    offered = (labels[parent] | LOW) + 1 + edge
    if is_shorter or offered < labels[node]:
        labels[node] = offered
        return True
    return False


@helper
def _enter(net: Net, work: Repair, source: int, base: Pointer, node: int) -> float:
    """Return the best distance of an affected node by one arc from the other nodes."""
    places = work.heap[2]
    best = np.inf
    for arc in range(net.offsets[net.back + node], net.offsets[net.back + node + 1]):
        other, edge = net.arcs[2 * arc], net.arcs[2 * arc + 1]
        length = base[other] + net.lengths[arc]
        passes_on = (net.no_transit[other] == 0) | (other == source)
        usable = ((places[other] | work.down[edge]) == 0) & passes_on
        if exists(work.labels) and usable & (length <= best) & (length < np.inf):
            _relabel(work.labels, node, other, edge, length < best)
        best = length if usable & (length < best) else best
    return best


@helper
def repair(net: Net, work: Repair, source: int, base: Pointer, count: int) -> None:
    """Set `work.fresh` for the affected nodes, from the distances `base` of all others."""
    down = work.down
    fresh = work.fresh
    places = work.heap[2]
    with_labels = exists(work.labels)
    size = 0
    for index in range(count):
        places[work.affected[index]] = MET
        if with_labels:
            work.labels[work.affected[index]] = NO_LABEL
    for index in range(count):
        node = work.affected[index]
        fresh[node] = np.inf if down[net.m + node] else _enter(net, work, source, base, node)
        if count > 1 and fresh[node] < np.inf and not net.no_transit[node]:
            size = push(work.heap, size, node, fresh[node])
    while size:
        size -= 1
        node = pop(work.heap, size)
        for arc in range(net.offsets[node], net.offsets[node + 1]):
            other, edge = net.arcs[2 * arc], net.arcs[2 * arc + 1]
            length = fresh[node] + net.lengths[arc]
            is_shorter = length < fresh[other]
            may_win = length <= fresh[other] if with_labels else is_shorter
            if not ((places[other] != 0) & may_win) or down[edge] | down[net.m + other]:
                continue
            # Across an edge of weight 0, a node may get fewer hops after it has left the heap.
            if not with_labels or _relabel(work.labels, other, node, edge, is_shorter):
                fresh[other] = length
                if not net.no_transit[other]:
                    size = push(work.heap, size, other, length)
    for index in range(count):
        places[work.affected[index]] = 0
