"""Single pairs under failures, from their source's tree. The twin is kernels/oracle/detours.cu.

A search runs backwards from the target, by A* with the tree's distances as potentials. It ends at
a node whose tree path no failure meets, so it never leaves the failed subtrees, and it mostly keeps
to a narrow band along the path.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, atomic_add
from gpurpc.backends.cpu.twins.paths.heap import MET, pop, push
from gpurpc.backends.cpu.twins.paths.repair import find_subtrees, mark
from gpurpc.backends.cpu.twins.paths.trees import Tree, other_end, tree_at
from gpurpc.backends.structs import (
    Csr,
    Queries,
    SearchScratch,
    Trees,
)

_CUT_OFF = -1
_GIVEN_UP = -2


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
def _open(n: int, trees: Trees, slot: int, work: SearchScratch) -> Detour:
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
    csr: Csr, detour: Detour, failed: Pointer, width: int, target: int, most: int
) -> tuple[int, int]:
    """Return the node at which a shortest path leaves the tree, and the nodes that were met.

    The failures are marked in `down`. It gives up after meeting more than `most` nodes.
    """
    m = csr.m
    tree, down, remaining, onward, met, roots, heap = detour
    keys, _, places = heap
    base = tree.distance
    source = tree.nodes[0]
    if down[m + source] or down[m + target] or base[target] == np.inf:
        return _CUT_OFF, 0
    subtrees = find_subtrees(csr, tree, failed, width, roots)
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
        for arc in range(csr.offsets[csr.back + node], csr.offsets[csr.back + node + 1]):
            other = csr.arcs[2 * arc]
            length = remaining[node] + csr.lengths[arc]
            key = base[other] + length
            if (
                key >= best
                or places[other] == MET
                or (places[other] and length >= remaining[other])
            ):
                continue
            if down[csr.arcs[2 * arc + 1]] | down[m + other]:
                continue
            if csr.no_transit[other] and other != source:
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
def _distance(csr: Csr, detour: Detour, fork: int, target: int) -> float:
    """Add up a path from the source on, as every other search does."""
    if fork < 0:
        return np.inf
    node = fork
    distance = detour.tree.distance[node]
    while node != target:
        arc = detour.onward[node]
        distance += csr.lengths[arc]
        node = other_end(csr.ends, csr.arcs[2 * arc + 1], node)
    return distance


@helper
def _may_be_hit(csr: Csr, tree: Tree, failed: Pointer, width: int, target: int) -> bool:
    """Tell whether a target lies below a failed node, or below the later end of a failed edge.

    Most queries end here, and their trees are seldom in the cache, so this reads little of them.
    """
    position = tree.positions[target]
    is_below = False
    for index in range(width):
        element = failed[index]
        if element < 0:
            break
        one = element - csr.m if element >= csr.m else csr.ends[2 * element]
        other = one if element >= csr.m else csr.ends[2 * element + 1]
        root = max(tree.positions[one], tree.positions[other], 0)
        is_below |= (root <= position) & (position < tree.ends[root])
    return is_below


@kernel
def tree_distances(
    begin: int,
    end: int,
    csr: Csr,
    tree_of: Pointer,
    trees: Trees,
    queries: Queries,
    most_met: int,
    work: SearchScratch,
    out: Pointer,
    all_met: Pointer,
) -> None:
    """Answer the queries whose source has a tree, unless that means meeting too many nodes.

    The nodes that the searches meet are added to `all_met`.
    """
    n = csr.n
    total = 0
    width = queries.sets.width
    for item in range(begin, end):
        slot = tree_of[queries.sources[item]]
        target = queries.targets[item]
        if slot < 0 or out[item] == out[item]:
            continue
        detour = _open(n, trees, slot, work)
        failed = at(queries.sets.ids, item * width)
        if not _may_be_hit(csr, detour.tree, failed, width, target):
            out[item] = detour.tree.distance[target]
            continue
        mark(work.down, failed, width, 1)
        fork, met = _search(csr, detour, failed, width, target, most_met)
        total += met
        mark(work.down, failed, width, 0)
        if fork != _GIVEN_UP:
            out[item] = _distance(csr, detour, fork, target)
    atomic_add(all_met, total)
