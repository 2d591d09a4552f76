"""The definition of a covering, checked for given failure sets. This runs on the host.

A breadth-first search of at most L levels follows the edges that lie on shortest paths of G - F.
Bit 0 of its words stands for G - F itself, and the other 63 for subgraphs of G_F.
"""

from typing import Any

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import ONE, ZERO, Pointer, at, bit_at, helper, kernel, low_bits
from gpurpc.backends.cpu.repair import (
    PLANES,
    Net,
    find_affected,
    mark,
    open_net,
    open_work,
    repair,
)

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
    news, later, queue, following = at(words, n), at(words, 2 * n), queues, at(queues, n)
    words[source] = news[source] = kept[net.m + source]
    queue[0], count, hops = source, 1, 0
    while count:
        added = 0
        for index in range(count):
            node = queue[index]
            bits, news[node] = news[node], ZERO
            for arc in range(net.offsets[node], net.offsets[node + 1] if hops < max_hops else 0):
                other, length = net.arcs[2 * arc], distance[node] + net.lengths[arc]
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


@kernel
def find_unserved(
    begin: int,
    end: int,
    adjacency: Any,
    sources: Array,
    distances: Array,
    trees: Array,
    ranks: Array,
    max_hops: int,
    tolerance: float,
    sets: Array,
    indptr: Array,
    indices: Array,
    rows: Array,
    first: int,
    scratch: Any,
    unserved: Array,
) -> None:
    """Write a source and a target that G_F does not serve to `unserved[i]`, if there are any."""
    net = open_net(*adjacency)
    down, reals, ints, kept, words, queues, distance, is_open = scratch
    n, elements, width = net.n, net.m + net.n, sets.shape[1]
    work = open_work(n, down, reals, ints)
    for item in range(begin, end):
        failed, hits = at(sets, item * width), at(indices, indptr[item])
        count, made = indptr[item + 1] - indptr[item], 0
        mark(work.down, failed, width, 1)
        for slot in range(len(sources)):
            source, base = sources[slot], at(distances, slot * n)
            affected = find_affected(net, work, at(trees, slot * PLANES * n), failed, width)
            repair(net, work, base, affected)
            for node in range(n):
                distance[node] = base[node]
            for index in range(affected):
                distance[work.affected[index]] = work.fresh[work.affected[index]]
            group, target = 0, 0
            while target >= 0 and (group == 0 or GROUP * group < count):
                masks = at(kept, group * elements)
                if group == made:
                    made += 1
                    lanes = min(GROUP, count - GROUP * group)
                    for element in range(elements):
                        mask = low_bits(lanes + 1) ^ np.uint64(down[element])
                        row = at(rows, (element - first) * rows.shape[1])
                        for lane in range(lanes if 0 <= element - first < len(rows) else 0):
                            mask ^= bit_at(row, hits[GROUP * group + lane]) << np.uint64(lane + 1)
                        masks[element] = mask
                _spread(
                    net,
                    source,
                    at(distance, 0),
                    masks,
                    max_hops,
                    tolerance,
                    at(words, 0),
                    at(queues, 0),
                )
                target = -1
                for node in range(n):
                    if group == 0:
                        is_open[node] = ranks[node] > ranks[source] or (net.back and node != source)
                    is_open[node] &= words[node] == ONE
                    target = node if is_open[node] else target
                group += 1
            if target >= 0:
                unserved[item, 0], unserved[item, 1] = source, target
                break
        mark(work.down, failed, width, 0)
