"""Growing shortest-path trees, and laying them out for repairs. The twin is kernels/paths/trees.cu.

A tree is laid out in preorder, with the children of a node in the order of its arcs. A subtree is
then a range of positions, and the arcs that leave it or enter it are ranges too.
"""

from typing import NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Index, Pointer, at
from gpurpc.backends.cpu.twins.paths.heap import Heap, pop, push
from gpurpc.backends.structs import (
    ENDS,
    LOW,
    NODES,
    PLANES,
    POSITIONS,
    Csr,
    SearchScratch,
    Slacks,
    Trees,
)

NO_LABEL = 2**63 - 1
HOP = 2**32  # in a label or a tie


class Tree(NamedTuple):
    """One of some `Trees`, or the part of a walker's tree that is laid out."""

    distance: Pointer
    label: Pointer
    positions: Pointer
    nodes: Pointer
    ends: Pointer


@helper
def tree_with(n: int, distance: Pointer, label: Pointer, planes: Pointer) -> Tree:
    positions = at(planes, POSITIONS * n)
    return Tree(distance, label, positions, at(planes, NODES * n), at(planes, ENDS * n))


@helper
def tree_at(n: int, trees: Trees, slot: int) -> Tree:
    planes = at(trees.planes, slot * PLANES * n)
    return tree_with(n, at(trees.distances, slot * n), at(trees.labels, slot * n), planes)


@helper
def slacks_at(n: int, slacks: Slacks, slot: int) -> Slacks:
    first = slot * slacks.room
    starts = at(slacks.starts, slot * 2 * (n + 1))
    ends = at(slacks.ends, 2 * first)
    return Slacks(
        slacks.room, slacks.by_node, starts, ends, at(slacks.values, first), at(slacks.ties, first)
    )


@helper
def other_end(ends: Pointer, edge: int, node: int) -> int:
    return ends[2 * edge] + ends[2 * edge + 1] - node


@helper
def via(label: Pointer, node: int) -> Index:
    """Return the edge into a node, or -1."""
    return np.int64(np.int32(label[node] & LOW))


@helper
def parent_of(ends: Pointer, label: Pointer, node: int) -> Index:
    edge = via(label, node)
    return -1 if edge < 0 else other_end(ends, edge, node)


@helper
def position_below(csr: Csr, tree: Tree, element: int) -> Index:
    """Return where the subtree below an element starts, or -1 if the tree lacks the element."""
    if element >= csr.m:
        return tree.positions[element - csr.m]
    for side in range(2):
        node = csr.ends[2 * element + side]
        if via(tree.label, node) == element:
            return tree.positions[node]
    return -1


@helper
def grow(csr: Csr, source: int, distance: Pointer, label: Pointer, heap: Heap) -> None:
    """Run Dijkstra's algorithm without failures. It leaves the heap's places zeroed."""
    _, _, places = heap
    for node in range(csr.n):
        distance[node] = np.inf
        label[node] = NO_LABEL
    distance[source] = 0.0
    label[source] = LOW
    size = push(heap, 0, source, 0.0)
    while size:
        size -= 1
        node = pop(heap, size)
        places[node] = 0
        reached = distance[node]
        onward = (label[node] | LOW) + 1
        for arc in range(csr.offsets[node], csr.offsets[node + 1]):
            other = csr.arcs[2 * arc]
            length = reached + csr.lengths[arc]
            if length > distance[other]:
                continue
            offered = onward + csr.arcs[2 * arc + 1]
            # Across an edge of weight 0, a node may get fewer hops after it has left the heap.
            if length < distance[other] or offered < label[other]:
                distance[other] = length
                label[other] = offered
                if not csr.no_transit[other]:
                    size = push(heap, size, other, length)


@helper
def _passes_on(csr: Csr, label: Pointer, node: int) -> bool:
    return (csr.no_transit[node] == 0) | (label[node] == LOW)


@helper
def number(csr: Csr, tree: Tree, root: int, size: int, stack: Pointer) -> int:
    """Give the subtree of `root` the positions from `size` on, and return where they end."""
    first = size
    stack[0] = root
    stack[1] = first
    height = 1
    while height:
        height -= 1
        node = stack[2 * height]
        tree.positions[node] = size
        tree.nodes[size] = node
        tree.ends[size] = stack[2 * height + 1]  # its parent's position, for now
        last = csr.offsets[node + 1] if _passes_on(csr, tree.label, node) else 0
        for arc in range(last - 1, csr.offsets[node] - 1, -1):
            stack[2 * height] = csr.arcs[2 * arc]
            stack[2 * height + 1] = size
            height += via(tree.label, csr.arcs[2 * arc]) == csr.arcs[2 * arc + 1]
        size += 1
    for position in range(first, size):
        stack[position - first] = position + 1
    for position in range(size - 1, first - 1, -1):
        parent = tree.ends[position] - first
        tree.ends[position] = stack[position - first]
        stack[parent] = max(stack[parent], tree.ends[position])
    return size


@helper
def _position_in(n: int, tree: Tree, size: int, node: int) -> Index:
    """Return a node's position, or n. A node outside the layout may have any stale one."""
    position = np.int64(tree.positions[node])
    return position if 0 <= position < size and tree.nodes[position] == node else n


@helper
def is_less(shift: float, tie: int, other_shift: float, other_tie: int) -> bool:
    return (shift < other_shift) | ((shift == other_shift) & (tie < other_tie))


@helper
def _put(slacks: Slacks, place: int, tail: int, head: int, slack: float, tie: int) -> None:
    slacks.ends[2 * place] = tail
    slacks.ends[2 * place + 1] = head
    slacks.values[place] = slack
    slacks.ties[place] = tie


@helper
def _list_leaving(csr: Csr, tree: Tree, size: int, tail: int, slacks: Slacks, place: int) -> int:
    """List the arcs from a position to others, from `place` on. Return the next free place."""
    node = tree.nodes[tail]
    slacks.starts[tail] = place
    slacks.ends[2 * tail + 1] = tail  # no arc to its parent, so far
    if not _passes_on(csr, tree.label, node) or size == 1:
        return place
    parent = parent_of(csr.ends, tree.label, node)
    for arc in range(csr.offsets[node], csr.offsets[node + 1]):
        other, edge = csr.arcs[2 * arc], csr.arcs[2 * arc + 1]
        if via(tree.label, other) == edge and not slacks.by_node:
            continue
        head = _position_in(csr.n, tree, size, other)
        if head == csr.n:
            continue
        slack = csr.lengths[arc]
        tie = HOP + edge
        if not slacks.by_node:
            # An inexact distance may have been rounded up.
            slack = max(tree.distance[node] + slack - tree.distance[other], 0.0)
            tie += (tree.label[node] | LOW) - (tree.label[other] | LOW)
        if other == parent:
            _put(slacks, tail, tail, head, slack, tie)
            parent = -1
        else:
            _put(slacks, place, tail, head, slack, tie)
            place += 1
    return place


@helper
def _list_entering(
    csr: Csr, tree: Tree, size: int, head: int, down: Pointer, slacks: Slacks, place: int
) -> int:
    """List the arcs into a position, from `place` on. Return the next free place.

    Of those from outside the layout, which no repair will change, only the least is kept.
    """
    node = tree.nodes[head]
    own_edge = via(tree.label, node)
    slacks.starts[csr.n + 1 + head] = place
    before = 0.0 if slacks.by_node else tree.distance[node]
    hops_before = 0 if slacks.by_node else tree.label[node] & ~LOW
    least = np.inf
    least_tie = 0
    for arc in range(csr.offsets[csr.back + node], csr.offsets[csr.back + node + 1]):
        other, edge = csr.arcs[2 * arc], csr.arcs[2 * arc + 1]
        if (edge == own_edge) | (down[edge] != 0) | (not _passes_on(csr, tree.label, other)):
            continue
        slack = max(tree.distance[other] + csr.lengths[arc] - before, 0.0)
        tie = (tree.label[other] & ~LOW) - hops_before + HOP + edge
        tail = _position_in(csr.n, tree, size, other)
        if tail == csr.n:
            is_least = is_less(slack, tie, least, least_tie) & (slack < np.inf)
            least = slack if is_least else least
            least_tie = tie if is_least else least_tie
        elif not head <= tail < tree.ends[head]:
            _put(slacks, place, tail, head, slack, tie)
            place += 1
    if least < np.inf:
        _put(slacks, place, csr.n, head, least, least_tie)
        place += 1
    return place


@helper
def first_places(csr: Csr) -> tuple[int, Index]:
    """Return where the arcs by tail start, and where those by head do."""
    return csr.n, csr.n + np.int64(csr.offsets[csr.n])


@helper
def list_range(
    csr: Csr,
    tree: Tree,
    size: int,
    first: int,
    stop: int,
    down: Pointer,
    slacks: Slacks,
    places: tuple[int, int],
) -> tuple[int, int]:
    """List the arcs of the positions first..stop-1, of `size` in all. Return the next `places`."""
    leaving, entering = places
    for position in range(first, stop):
        leaving = _list_leaving(csr, tree, size, position, slacks, leaving)
        entering = _list_entering(csr, tree, size, position, down, slacks, entering)
    slacks.starts[stop] = leaving
    slacks.starts[csr.n + 1 + stop] = entering
    return leaving, entering


@kernel
def grow_trees(
    begin: int, end: int, csr: Csr, sources: Pointer, work: SearchScratch, trees: Trees
) -> None:
    """Find each source's tree without failures, and number it."""
    n = csr.n
    for item in range(begin, end):
        tree = tree_at(n, trees, item)
        grow(csr, sources[item], tree.distance, tree.label, (work.reals, work.ints, work.places))
        for node in range(n):
            tree.positions[node] = -1
        number(csr, tree, sources[item], 0, work.ints)


@kernel
def list_slacks(
    begin: int, end: int, csr: Csr, trees: Trees, may_fail: Pointer, down: Pointer, out: Slacks
) -> None:
    """List the arcs of each tree's subtrees below the elements that `may_fail` marks.

    `down` is a zeroed byte for each edge, as nothing has failed yet.
    """
    for item in range(begin, end):
        tree = tree_at(csr.n, trees, item)
        slacks = slacks_at(csr.n, out, item)
        size = tree.ends[0]
        places = first_places(csr)
        position = 0
        while position < size:
            node = tree.nodes[position]
            if may_fail[csr.m + node] or (position and may_fail[via(tree.label, node)]):
                places = list_range(
                    csr, tree, size, position, tree.ends[position], down, slacks, places
                )
                position = tree.ends[position]
            else:
                position += 1
