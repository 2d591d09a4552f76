"""Updating a shortest-path tree after failures. The twin is kernels/repair.cuh.

Only the nodes below a failed element of the tree can change, and in preorder they are a few
intervals. A tree is five planes of n int32, at the offsets below.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiling import helper
from gpurpc.backends.cpu.heap import MET, pop, push
from gpurpc.backends.cpu.intrinsics import Pointer, at
from gpurpc.backends.structs import Net, Work

VIA = 0  # per node: the edge from its parent, or -1
ENTER, LEAVE = 1, 2  # per node: its subtree's interval in preorder, empty if it is not reached
PREORDER = 3  # the nodes in preorder
SETTLED = 4  # the nodes by distance, then -1
PLANES = 5


class Repair(NamedTuple):
    """A worker's `Work`, divided up for repairs."""

    down: Pointer
    fresh: Pointer  # the new distances of the affected nodes
    affected: Pointer
    roots: Pointer
    heap: Any


@helper
def open_work(n: int, work: Work) -> Repair:
    heap = at(work.reals, n), at(work.ints, 2 * n), work.places
    return Repair(work.down, work.reals, work.ints, at(work.ints, n), heap)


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
def find_affected(net: Net, work: Repair, tree: Pointer, failed: Pointer, width: int) -> int:
    """List, in preorder, the nodes whose tree path meets a failure; return their number."""
    n, roots, found = net.n, work.roots, 0
    for slot in range(width):
        element = failed[slot]
        if element < 0:
            break
        root = below(net, tree, element)
        if root < 0 or not tree[LEAVE * n + root]:
            continue
        # A node under a failed tree edge is listed already, so there are at most n roots.
        if element >= net.m and tree[root] >= 0 and work.down[tree[root]]:
            continue
        place, enter = found, tree[ENTER * n + root]
        while place and roots[place - 1] > enter:
            roots[place] = roots[place - 1]
            place -= 1
        roots[place] = enter
        found += 1
    count = done = 0
    for index in range(found):
        if roots[index] >= done:
            done = tree[LEAVE * n + tree[PREORDER * n + roots[index]]]
            for position in range(roots[index], done):
                work.affected[count] = tree[PREORDER * n + position]
                count += 1
    return count


@helper
def repair(net: Net, work: Repair, source: int, base: Pointer, count: int) -> None:
    """Set `work.fresh` for the affected nodes, from the distances `base` of all others."""
    down, fresh, places, size = work.down, work.fresh, work.heap[2], 0
    for index in range(count):
        places[work.affected[index]] = MET
    for index in range(count):
        node, best = work.affected[index], np.inf
        if not down[net.m + node]:
            for arc in range(net.offsets[net.back + node], net.offsets[net.back + node + 1]):
                other = net.arcs[2 * arc]
                length = base[other] + net.lengths[arc]
                blocked = places[other] | down[net.arcs[2 * arc + 1]]
                usable = (blocked == 0) & ((net.sealed[other] == 0) | (other == source))
                best = length if usable & (length < best) else best
        fresh[node] = best
        if count > 1 and best < np.inf and not net.sealed[node]:
            size = push(work.heap, size, node, best)
    while size:
        size -= 1
        node = pop(work.heap, size)
        for arc in range(net.offsets[node], net.offsets[node + 1]):
            other, length = net.arcs[2 * arc], fresh[node] + net.lengths[arc]
            shorter = (places[other] != 0) & (length < fresh[other])
            if shorter and not (down[net.arcs[2 * arc + 1]] | down[net.m + other]):
                fresh[other] = length
                if not net.sealed[other]:
                    size = push(work.heap, size, other, length)
    for index in range(count):
        places[work.affected[index]] = 0
