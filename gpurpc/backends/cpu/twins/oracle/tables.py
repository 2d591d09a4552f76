"""Distance tables with one entry per (source, target, subgraph).

The twin is kernels/oracle/tables.cu.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    ZERO,
    Pointer,
    Word,
    at,
    copy_values,
    item_bytes,
    load_alone,
    low_bits,
    lowest_bit,
    next_line,
    prefetch,
    stack_of_64,
)
from gpurpc.backends.cpu.compiler.simd import LANES, copy_lanes, least_lane, relax_lanes
from gpurpc.backends.cpu.twins.coverings.descent import avoiding, set_size
from gpurpc.backends.structs import BitRows, Csr, DistanceTable, HitLists, Queries

_MOST_LINES = 32  # of a row that are fetched ahead


@helper
def _table_row(source: int, target: int, columns: int, triangle: int) -> int:
    """Return the row for two positions in the tables' lists of sources and targets."""
    if not triangle:
        return source * columns + target
    high = max(source, target)
    return (high * (high + 1) >> 1) + min(source, target)


@helper
def _least_of_hits(row: Pointer, hits: Pointer, count: int, infinity: float) -> float:
    best = infinity
    for index in range(count):
        best = min(best, np.float64(row[load_alone(hits, index)]))
    return best if best < infinity else np.inf


@kernel
def fill_tables(
    begin: int,
    end: int,
    csr: Csr,
    orders: Pointer,
    first_source: int,
    targets: Pointer,
    removed: Pointer,
    lanes: Pointer,
    stale: Pointer,
    tile: DistanceTable,
) -> None:
    """Search from one source in 64 subgraphs at once: item = tree * words + word.

    `removed[word, element]` marks the subgraphs without an element. Nodes are visited again and
    again, until no label falls, as they come in the source's row of `orders`: it first, and then
    the others by distance. The tile starts with the row of the source at the position
    `first_source`.
    """
    n = csr.n
    m = csr.m
    table, leaves, columns, triangle, infinity = tile
    words = (leaves + 63) >> 6
    changed = stale
    first_row = _table_row(first_source, 0, columns, triangle)
    distance = next_line(lanes)  # the scratch has 64 values to spare
    for item in range(begin, end):
        tree = item // words
        word = item % words
        order = at(orders, tree * n)
        gone = at(removed, word * (m + n))
        for lane in range(LANES):
            distance[lane] = infinity
        for node in range(1, n):
            copy_lanes(at(distance, node * LANES), distance)
        source = order[0]
        bits = ~gone[m + source]
        while bits:
            distance[source * LANES + lowest_bit(bits)] = 0
            bits &= bits - ONE
        changed[source] = 1
        again = True
        while again:
            again = False
            for rank in range(n):
                node = order[rank]
                if not changed[node]:
                    continue
                changed[node] = 0
                if rank and csr.no_transit[node]:
                    continue
                again = True
                here = at(distance, node * LANES)
                for arc in range(csr.offsets[node], csr.offsets[node + 1]):
                    other = csr.arcs[2 * arc]
                    present = ~(gone[csr.arcs[2 * arc + 1]] | gone[m + other])
                    there = at(distance, other * LANES)
                    changed[other] |= relax_lanes(there, here, csr.lengths[arc], present)
        position = first_source + tree
        used = min(LANES, leaves - LANES * word)
        row = _table_row(position, 0, columns, triangle) - first_row
        for column in range(position + 1 if triangle else columns):
            out = at(table, (row + column) * leaves + LANES * word)
            found = at(distance, targets[column] * LANES)
            if used == LANES:
                copy_lanes(out, found)
            else:
                copy_values(out, found, used)


@helper
def _row_for(
    source: int, target: int, positions: Pointer, columns: int, triangle: int, back: int
) -> int:
    """Return the row for two nodes, or -1. `positions[v]` is v's place as a source and target."""
    if not back and (positions[2 * source] < 0 or positions[2 * target + 1] < 0):
        source, target = target, source
    row, column = positions[2 * source], positions[2 * target + 1]
    return -1 if row < 0 or column < 0 else _table_row(row, column, columns, triangle)


@helper
def _least_of_word(row: Pointer, leaves: int, word: int, bits: Word, best: float) -> float:
    """Lower `best` by the entries that one word of subgraphs marks, reading only within the row."""
    start = min(LANES * word, leaves - LANES)
    if start >= 0 and bits:
        return least_lane(at(row, start), bits << np.uint64(LANES * word - start), best)
    bits &= low_bits(leaves)
    while bits:
        best = min(best, np.float64(row[lowest_bit(bits)]))
        bits &= bits - ONE
    return best


@kernel
def table_distances(
    begin: int,
    end: int,
    csr: Csr,
    positions: Pointer,
    distances: DistanceTable,
    base: Pointer,
    rows: BitRows,
    hits: HitLists,
    queries: Queries,
    statuses: Pointer,
    trusted: float,
    raw: int,
    out: Pointer,
) -> None:
    """Take the minimum over G_F, for the queries that have a row in the table.

    G_F comes from the `rows` of a flat family or, if their stride is 0, from `hits`. Unless
    the `raw` estimate is wanted, it is written only if it is sure: it equals `base`, the distance
    without failures, or the set is within the covering's limits and it is at most `trusted`.
    """
    table, leaves, columns, triangle, infinity = distances
    sources, targets, (sets, width) = queries
    indptr, indices = hits
    flat = rows.stride
    row_at = stack_of_64()
    words = (leaves + 63) >> 6
    per_line = 64 // item_bytes(table)
    # Each pass over 64 queries asks memory for what the next one reads. Most queries are settled
    # by the first word of subgraphs.
    for block in range(begin, end, 64):
        waiting = ZERO
        for item in range(block, min(block + 64, end)):
            source = sources[item]
            row = _row_for(source, targets[item], positions, columns, triangle, csr.back)
            if source == targets[item]:
                out[item] = 0.0
                for slot in range(width):
                    if load_alone(at(sets, item * width), slot) == csr.m + source:
                        out[item] = np.inf
            elif row >= 0:
                row_at[item - block] = row
                waiting |= ONE << np.uint64(item - block)
                prefetch(at(base, row))
                for leaf in range(0, LANES + 1, per_line):
                    prefetch(at(table, row * leaves + leaf))
        for last in range(0 if flat and words > 1 else 1, 2):
            todo = waiting
            while todo:
                index = lowest_bit(todo)
                todo &= todo - ONE
                item = block + index
                row = row_at[index]
                entries = at(table, row * leaves)
                best = infinity
                if last and todo:
                    coming = at(table, row_at[lowest_bit(todo)] * leaves)
                    for leaf in range(LANES, min(leaves, _MOST_LINES * per_line), per_line):
                        prefetch(at(coming, leaf))
                if flat:
                    failed = at(sets, item * width)
                    size = set_size(failed, width, rows.first, rows.stop)
                    for word in range(0 if size < 0 else words if last else 1):
                        bits = avoiding(rows, failed, size, 0, word, leaves)
                        best = _least_of_word(entries, leaves, word, bits, best)
                        if best == base[row]:
                            break
                    best = best if best < infinity else np.inf
                else:
                    count = indptr[item + 1] - indptr[item]
                    best = _least_of_hits(entries, at(indices, indptr[item]), count, infinity)
                sure = best == base[row]
                if sure or (last and (raw or (statuses[item] == 0 and best <= trusted))):
                    out[item] = best
                waiting &= ~(np.uint64(sure) << np.uint64(index))
