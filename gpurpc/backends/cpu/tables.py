"""Distance tables with one entry per (source, target, subgraph). The twin is kernels/tables.cu.

A row holds the distances of one pair in all subgraphs. `infinity` is at most half the largest
value of an integer type, so that adding a length to it cannot overflow.
"""

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import (
    ONE,
    Pointer,
    at,
    helper,
    kernel,
    load_alone,
    low_bits,
    lowest_bit,
    prefetch,
)
from gpurpc.backends.cpu.query import avoiding, set_size
from gpurpc.backends.cpu.repair import PLANES, SETTLED, open_net
from gpurpc.backends.cpu.simd import LANES, copy_lanes, relax_lanes

_AHEAD = 8  # queries whose table rows are already on their way from memory


@helper
def table_row(source: int, target: int, columns: int, triangle: int) -> int:
    """Return the row for two positions in the tables' lists of sources and targets."""
    if not triangle:
        return source * columns + target
    high = max(source, target)
    return (high * (high + 1) >> 1) + min(source, target)


@helper
def least_of_hits(row: Pointer, hits: Pointer, count: int, infinity: float) -> float:
    best = infinity
    for index in range(count):
        best = min(best, np.float64(row[load_alone(hits, index)]))
    return best if best < infinity else np.inf


@kernel
def fill_tables(
    begin: int,
    end: int,
    n: int,
    m: int,
    back: int,
    offsets: Array,
    arcs: Array,
    lengths: Array,
    ends: Array,
    trees: Array,
    first_source: int,
    targets: Array,
    columns: int,
    triangle: int,
    removed: Array,
    leaves: int,
    infinity: float,
    first_row: int,
    lanes: Array,
    stale: Array,
    table: Array,
) -> None:
    """Search from one source in 64 subgraphs at once: item = tree * words + word.

    `removed[word, element]` marks the subgraphs without an element. Nodes are visited in order of
    their distance without failures, again and again, until no label falls.
    """
    net = open_net(n, m, back, offsets, arcs, lengths, ends)
    words, changed = (leaves + 63) >> 6, at(stale, 0)
    # Start at a cache line; the scratch has 64 values to spare.
    distance = at(lanes, -np.int64(lanes.ctypes.data) % 64 // lanes.itemsize)
    for item in range(begin, end):
        tree, word = item // words, item % words
        order, gone = at(trees, (tree * PLANES + SETTLED) * n), at(removed, word * (m + n))
        for index in range(n * LANES):
            distance[index] = infinity
        source = order[0]
        bits = ~gone[m + source]
        while bits:
            distance[source * LANES + lowest_bit(bits)] = 0
            bits &= bits - ONE
        changed[source], again = 1, True
        while again:
            again = False
            for rank in range(n):
                node = order[rank]
                if node < 0:
                    break
                if not changed[node]:
                    continue
                changed[node], again = 0, True
                here = at(distance, node * LANES)
                for arc in range(net.offsets[node], net.offsets[node + 1]):
                    other = net.arcs[2 * arc]
                    present = ~(gone[net.arcs[2 * arc + 1]] | gone[m + other])
                    there = at(distance, other * LANES)
                    changed[other] |= relax_lanes(there, here, net.lengths[arc], present)
        position, used = first_source + tree, min(LANES, leaves - LANES * word)
        row = table_row(position, 0, columns, triangle) - first_row
        for column in range(position + 1 if triangle else columns):
            out = at(table, (row + column) * leaves + LANES * word)
            found = at(distance, targets[column] * LANES)
            if used == LANES:
                copy_lanes(out, found)
            else:
                for lane in range(used):
                    out[lane] = found[lane]


@helper
def _row_for(
    source: int, target: int, positions: Pointer, columns: int, triangle: int, back: int
) -> int:
    """Return the row for two nodes, or -1. `positions[v]` is v's place as a source and target."""
    if not back and (positions[2 * source] < 0 or positions[2 * target + 1] < 0):
        source, target = target, source
    row, column = positions[2 * source], positions[2 * target + 1]
    return -1 if row < 0 or column < 0 else table_row(row, column, columns, triangle)


@kernel
def table_distances(
    begin: int,
    end: int,
    m: int,
    back: int,
    positions: Array,
    columns: int,
    triangle: int,
    first_row: int,
    stop_row: int,
    table: Array,
    base: Array,
    leaves: int,
    infinity: float,
    flat: int,
    rows: Array,
    stride: int,
    first: int,
    stop: int,
    indptr: Array,
    indices: Array,
    sources: Array,
    targets: Array,
    sets: Array,
    width: int,
    verdicts: Array,
    trusted: float,
    raw: int,
    out: Array,
) -> None:
    """Take the minimum over G_F, for the queries whose row lies in this part of the table.

    G_F comes from `rows` for a `flat` family, and otherwise from `indptr` and `indices`. Unless
    the `raw` estimate is wanted, it is written only if it is sure: it equals `base`, the distance
    without failures, or the set is within the covering's limits and it is at most `trusted`.
    """
    places, masks = at(positions, 0), at(rows, 0)
    words = (leaves + 63) >> 6
    for item in range(begin, end):
        if flat and item + _AHEAD < end:
            coming = item + _AHEAD
            row = _row_for(sources[coming], targets[coming], places, columns, triangle, back)
            failed = at(sets, coming * width)
            size = set_size(failed, width, first, stop)
            if first_row <= row < stop_row and size >= 0:
                prefetch(at(base, row - first_row))
                entries = at(table, (row - first_row) * leaves)
                bits = avoiding(masks, stride, failed, size, first, 0, leaves)
                for _ in range(4):
                    prefetch(at(entries, lowest_bit(bits)))
                    bits &= bits - ONE
        source, failed = sources[item], at(sets, item * width)
        if source == targets[item]:
            out[item] = 0.0
            for slot in range(width):
                if failed[slot] == m + source:
                    out[item] = np.inf
            continue
        row = _row_for(source, targets[item], places, columns, triangle, back)
        if not first_row <= row < stop_row:
            continue
        entries, floor = at(table, (row - first_row) * leaves), base[row - first_row]
        if flat:
            size, best = set_size(failed, width, first, stop), infinity
            for word in range(words if size >= 0 else 0):
                bits = avoiding(masks, stride, failed, size, first, word, leaves)
                bits &= low_bits(leaves - 64 * word)
                while bits:
                    best = min(best, np.float64(entries[64 * word + lowest_bit(bits)]))
                    bits &= bits - ONE
                if best == floor:
                    break
            best = best if best < infinity else np.inf
        else:
            count = indptr[item + 1] - indptr[item]
            best = least_of_hits(entries, at(indices, indptr[item]), count, infinity)
        if raw or best == floor or (verdicts[item] == 0 and best <= trusted):
            out[item] = best
