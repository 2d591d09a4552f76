"""The subgraphs G_F of each failure set in a batch. The twin is kernels/coverings/query.cu.

descent.py finds them. A set that holds an element without a row has no subgraph.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ONE,
    ZERO,
    Pointer,
    at,
    copy_values,
    count_bits,
    lowest_bit,
)
from gpurpc.backends.cpu.compiler.simd import LANES, nonzero_lanes
from gpurpc.backends.cpu.twins.coverings.descent import (
    append_bits,
    avoiding,
    descend_by_coins,
    descend_by_rows,
    intersect_by_coins,
    rank_leaves,
    set_size,
)
from gpurpc.backends.structs import (
    FRONTIER_NODES,
    TREES_AT_ONCE,
    BitRows,
    Field,
    Frontier,
    Sampler,
    Sets,
    Shape,
    Tiles,
)


@kernel
def list_marks(
    begin: int, end: int, marks: Pointer, columns: int, width: int, sets: Pointer, sizes: Pointer
) -> None:
    """Count the marks in each row of bytes. With a `width`, also list them, padded with -1."""
    for item in range(begin, end):
        row = at(marks, item * columns)
        listed = at(sets, item * width)
        size = 0
        for first in range(0, columns, LANES):
            bits = nonzero_lanes(at(row, first)) if first + LANES <= columns else ZERO
            for column in range(first, columns if first + LANES > columns else 0):
                bits |= np.uint64(row[column] != 0) << np.uint64(column - first)
            while bits:
                if width:
                    listed[size] = first + lowest_bit(bits)
                size += 1
                bits &= bits - ONE
        for slot in range(size, width):
            listed[slot] = -1
        sizes[item] = size


@kernel
def normalize_sets(
    begin: int,
    end: int,
    given: Pointer,
    width: int,
    elements: int,
    first: int,
    stop: int,
    f: int,
    sets: Pointer,
    statuses: Pointer,
) -> None:
    """Sort each set, drop repeats, pad with -1, and judge it as backends/batches.py lists."""
    room = max(width, 1)
    for item in range(begin, end):
        source = at(given, item * width)
        row = at(sets, item * room)
        size = 0
        status = 0
        for slot in range(width):
            element = source[slot]
            if element < 0 or element >= elements:
                status = status if element == -1 else 3
                continue
            if element < first or element >= stop:
                status = max(status, 2)
            place = size
            while place and row[place - 1] > element:
                place -= 1
            if place and row[place - 1] == element:
                continue
            for later in range(size, place, -1):
                row[later] = row[later - 1]
            row[place] = element
            size += 1
        for slot in range(size, room):
            row[slot] = -1
        statuses[item] = max(status, 1 if size > f else 0)


@kernel
def descend(
    begin: int, end: int, sets: Sets, rows: BitRows, shape: Shape, reached: Pointer, counts: Pointer
) -> None:
    """Write the leaves that the first-child descent reaches to `reached[i, :counts[i]]`."""
    for item in range(begin, end):
        base = item * sets.width
        failed = at(sets.ids, base)
        size = set_size(failed, sets.width, rows.first, rows.stop)
        leaves = at(reached, item * shape.trees)
        counts[item] = 0
        if size >= 0:
            counts[item] = descend_by_rows(failed, size, base, rows, shape, 0, shape.trees, leaves)


@kernel
def intersect(
    begin: int,
    end: int,
    sets: Sets,
    rows: BitRows,
    leaves: int,
    write: int,
    counts: Pointer,
    starts: Pointer,
    indices: Pointer,
) -> None:
    """For a flat family: count each set's subgraphs or, with `write`, list them from `starts`."""
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        size = set_size(failed, sets.width, rows.first, rows.stop)
        out = at(indices, starts[item] if write else 0)
        found = 0
        for word in range((leaves + 63) >> 6 if size >= 0 else 0):
            bits = avoiding(rows, failed, size, item * sets.width, word, leaves)
            if write:
                found = append_bits(out, found, word, bits)
            else:
                found += count_bits(bits)
        counts[item] = found


@kernel
def query_sampled(
    begin: int, end: int, sets: Sets, sampler: Sampler, frontier: Frontier, tiles: Tiles
) -> None:
    """List the subgraphs of one set in one tile of a sampled forest, which has no rows."""
    is_flat = sampler.shape.height == 1 and sampler.shape.branching == 1
    step = FRONTIER_NODES if is_flat else TREES_AT_ONCE
    for item in range(begin, end):
        failed = at(sets.ids, item // tiles.per_set * sets.width)
        size = set_size(failed, sets.width, sampler.first, sampler.stop)
        first_tree = item % tiles.per_set * tiles.trees
        stop_tree = min(first_tree + tiles.trees, sampler.shape.trees) if size >= 0 else 0
        found = 0
        for tree in range(first_tree, stop_tree, step):
            if is_flat:
                count = intersect_by_coins(failed, size, sampler, tree, frontier)
            else:
                count = descend_by_coins(failed, size, sampler, tree, frontier)
            if found + count <= tiles.room:
                copy_values(at(tiles.leaves, tiles.starts[item] + found), frontier.nodes, count)
            found += count
        tiles.counts[item] = found


@kernel
def rank_sets(
    begin: int, end: int, sets: Sets, field: Field, reached: Pointer, counts: Pointer
) -> None:
    """As `descend`, for the algebraic family, whose leaves are int64."""
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        size = set_size(failed, sets.width, field.first, field.stop)
        trees = field.trees if size >= 0 else 0
        counts[item] = rank_leaves(failed, size, field, 0, trees, at(reached, item * field.trees))
