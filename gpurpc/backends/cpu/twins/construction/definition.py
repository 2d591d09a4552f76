"""The definition of a covering, checked for given failure sets.

The twin is kernels/construction/definition.cu.

A plain search finds the distances in G - F. It uses no tree, repair or walk, so that it cannot
share a mistake of the builders. A breadth-first search of at most L levels then follows the edges
on shortest paths. Bit 0 of its words stands for G - F, and the other 63 for subgraphs of G_F.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    ZERO,
    Pointer,
    at,
    bit_at,
    load_alone,
    low_bits,
)
from gpurpc.backends.cpu.twins.paths.heap import Heap, pop, push
from gpurpc.backends.structs import BitRows, Csr, Definition, HitLists, Sets, Wanted

GROUP = 63


@helper
def _search(csr: Csr, source: int, kept: Pointer, heap: Heap, distance: Pointer) -> None:
    """Find the distances in G - F, by Dijkstra's algorithm."""
    places = heap[2]
    for node in range(csr.n):
        distance[node] = np.inf
        places[node] = 0
    distance[source] = 0.0
    size = push(heap, 0, source, 0.0)
    while size:
        size -= 1
        node = pop(heap, size)
        passes = node == source or not csr.no_transit[node]
        for arc in range(csr.offsets[node], csr.offsets[node + 1] if passes else 0):
            other = csr.arcs[2 * arc]
            length = distance[node] + csr.lengths[arc]
            if length < distance[other] and kept[csr.arcs[2 * arc + 1]] & kept[csr.m + other] & ONE:
                distance[other] = length
                size = push(heap, size, other, length)


@helper
def _spread(
    csr: Csr,
    source: int,
    distance: Pointer,
    kept: Pointer,
    max_hops: int,
    tolerance: float,
    words: Pointer,
    queues: Pointer,
) -> None:
    """Set `words[v]` to the graphs that have a shortest path of at most `max_hops` edges to v."""
    n = csr.n
    for node in range(n):
        words[node] = ZERO
    news = at(words, n)
    later = at(words, 2 * n)
    queue = queues
    following = at(queues, n)
    words[source] = news[source] = kept[csr.m + source]
    queue[0] = source
    count = 1
    hops = 0
    while count:
        added = 0
        for index in range(count):
            node = queue[index]
            bits = news[node]
            news[node] = ZERO
            passes = hops < max_hops and (hops == 0 or not csr.no_transit[node])
            for arc in range(csr.offsets[node], csr.offsets[node + 1] if passes else 0):
                other = csr.arcs[2 * arc]
                length = distance[node] + csr.lengths[arc]
                if length > distance[other] * (1 + tolerance):
                    continue
                fresh = bits & kept[csr.arcs[2 * arc + 1]] & kept[csr.m + other] & ~words[other]
                if length > distance[other]:  # a tie within rounding may serve, but is not asked
                    fresh &= ~ONE
                if fresh:
                    if not later[other]:
                        following[added] = other
                        added += 1
                    later[other] |= fresh
                    words[other] |= fresh
        news, later, queue, following = later, news, following, queue
        count = added
        hops += 1


@helper
def _keeping(
    rows: BitRows, hits: Pointer, count: int, failed: Pointer, width: int, csr: Csr, masks: Pointer
) -> None:
    """Mark for each element which of G - F and some subgraphs have it. None may use one of F."""
    for element in range(csr.m + csr.n):
        mask = low_bits(count + 1)
        row = at(rows.words, (element - rows.first) * rows.stride)
        for lane in range(count if rows.first <= element < rows.stop else 0):
            mask ^= bit_at(row, load_alone(hits, lane)) << np.uint64(lane + 1)
        masks[element] = mask
    for slot in range(width):
        if failed[slot] >= 0:
            masks[failed[slot]] = ZERO


@kernel
def find_unserved(
    begin: int,
    end: int,
    csr: Csr,
    wanted: Wanted,
    slots: Pointer,
    sets: Sets,
    hits: HitLists,
    rows: BitRows,
    definition: Definition,
    unserved: Pointer,
) -> None:
    """Write to `unserved[i]` the first entry that the subgraphs of set i do not serve, or -1.

    Set i is tried with the sources from the place `slots[i, 0]` to before `slots[i, 1]`.
    """
    n = csr.n
    max_hops, tolerance, distance, queues, words = definition
    is_open = at(queues, 2 * n)
    heap = at(distance, n), queues, at(queues, 3 * n)
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        listed = at(hits.indices, hits.indptr[item])
        count = hits.indptr[item + 1] - hits.indptr[item]
        made = 0
        found = -1
        for slot in range(slots[2 * item], slots[2 * item + 1]):
            source = wanted.sources[slot]
            for group in range(max(1, (count + GROUP - 1) // GROUP)):
                masks = at(words, 3 * n + group * (csr.m + n))
                if group == made:
                    lanes = min(GROUP, count - GROUP * group)
                    made += 1
                    _keeping(rows, at(listed, GROUP * group), lanes, failed, sets.width, csr, masks)
                if group == 0:
                    _search(csr, source, masks, heap, distance)
                _spread(csr, source, distance, masks, max_hops, tolerance, words, queues)
                found = -1
                for entry in range(wanted.starts[slot + 1] - 1, wanted.starts[slot] - 1, -1):
                    node = wanted.targets[entry]
                    was_open = is_open[node] != 0 if group else node != source
                    is_open[node] = was_open and words[node] == ONE
                    found = entry if is_open[node] else found
                if found < 0:
                    break
            if found >= 0:
                break
        unserved[item] = found
