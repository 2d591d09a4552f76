"""The definition of a covering, checked for given failure sets. The twin is kernels/definition.cu.

A breadth-first search of at most L levels follows the edges that lie on shortest paths of G - F.
Bit 0 of its words stands for G - F itself, and the other 63 for subgraphs of G_F.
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
from gpurpc.backends.cpu.twins.repair import find_affected, mark, open_work, repair
from gpurpc.backends.structs import PLANES, BitRows, HitLists, Net, Sets, Trees, Wanted, Work

GROUP = 63


@helper
def _spread(
    net: Net,
    source: int,
    distance: Pointer,
    kept: Pointer,
    max_hops: int,
    tolerance: float,
    words: Pointer,
    queues: Pointer,
) -> None:
    """Set `words[v]` to the graphs that have a shortest path of at most `max_hops` edges to v."""
    n = net.n
    for node in range(n):
        words[node] = ZERO
    news = at(words, n)
    later = at(words, 2 * n)
    queue = queues
    following = at(queues, n)
    words[source] = news[source] = kept[net.m + source]
    queue[0] = source
    count = 1
    hops = 0
    while count:
        added = 0
        for index in range(count):
            node = queue[index]
            bits = news[node]
            news[node] = ZERO
            passes = hops < max_hops and (hops == 0 or not net.no_transit[node])
            for arc in range(net.offsets[node], net.offsets[node + 1] if passes else 0):
                other = net.arcs[2 * arc]
                length = distance[node] + net.lengths[arc]
                if length > distance[other] * (1 + tolerance):
                    continue
                fresh = bits & kept[net.arcs[2 * arc + 1]] & kept[net.m + other] & ~words[other]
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
    rows: BitRows, hits: Pointer, count: int, down: Pointer, elements: int, masks: Pointer
) -> None:
    """Mark for each element which of G - F and some subgraphs have it."""
    for element in range(elements):
        mask = low_bits(count + 1) ^ np.uint64(down[element])
        row = at(rows.words, (element - rows.first) * rows.stride)
        for lane in range(count if rows.first <= element < rows.stop else 0):
            mask ^= bit_at(row, load_alone(hits, lane)) << np.uint64(lane + 1)
        masks[element] = mask


@kernel
def find_unserved(
    begin: int,
    end: int,
    net: Net,
    wanted: Wanted,
    tree_count: int,
    trees: Trees,
    max_hops: int,
    tolerance: float,
    sets: Sets,
    hits: HitLists,
    rows: BitRows,
    work: Work,
    words: Pointer,
    unserved: Pointer,
) -> None:
    """Write to `unserved[i]` the first entry that the subgraphs of set i do not serve, or -1.

    `work` is for two sides. `words` is zeroed, and has 3n words and m + n for each 63 subgraphs.
    """
    n = net.n
    elements = net.m + net.n
    own = open_work(net.n, work)
    distance = at(work.reals, 2 * n)
    is_open = at(work.ints, 5 * n)
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        listed = at(hits.indices, hits.indptr[item])
        count = hits.indptr[item + 1] - hits.indptr[item]
        made = 0
        found = -1
        mark(own.down, failed, sets.width, 1)
        for slot in range(tree_count):
            source = wanted.sources[slot]
            base = at(trees.distances, slot * n)
            affected = find_affected(
                net, own, at(trees.planes, slot * PLANES * n), failed, sets.width
            )
            repair(net, own, source, base, affected)
            for node in range(n):
                distance[node] = base[node]
            for index in range(affected):
                distance[own.affected[index]] = own.fresh[own.affected[index]]
            for group in range(max(1, (count + GROUP - 1) // GROUP)):
                masks = at(words, 3 * n + group * elements)
                if group == made:
                    lanes = min(GROUP, count - GROUP * group)
                    made += 1
                    _keeping(rows, at(listed, GROUP * group), lanes, own.down, elements, masks)
                _spread(
                    net, source, distance, masks, max_hops, tolerance, words, at(work.ints, 3 * n)
                )
                found = -1
                for entry in range(wanted.starts[slot + 1] - 1, wanted.starts[slot] - 1, -1):
                    node = wanted.targets[entry]
                    is_open[node] = (is_open[node] != 0 if group else node != source) and words[
                        node
                    ] == ONE
                    found = entry if is_open[node] else found
                if found < 0:
                    break
            if found >= 0:
                break
        unserved[item] = found
        mark(own.down, failed, sets.width, 0)
