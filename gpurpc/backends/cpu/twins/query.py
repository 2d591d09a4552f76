"""The subgraphs G_F of each failure set in a batch. The twin is kernels/query.cu.

Rows are edge-major with siblings adjacent, so the first child that removes all of F is the lowest
set bit of the AND of |F| words. A set that holds an element without a row has no subgraph.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    at,
    bits_from,
    copy_values,
    count_bits,
    load_alone,
    low_bits,
    lowest_bit,
)
from gpurpc.backends.cpu.compiler.simd import LANES, nonzero_lanes
from gpurpc.backends.structs import BitRows, Field, Sets, Shape

_WINDOW = 56  # bits that `bits_from` always delivers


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


@helper
def set_size(failed: Pointer, width: int, first: int, stop: int) -> int:
    """Return the size of a normalized set, or -1 if it reaches outside first..stop-1."""
    size = 0
    while size < width and failed[size] >= 0:
        size += 1
    return -1 if size and (failed[0] < first or failed[size - 1] >= stop) else size


@helper
def _row_of(rows: BitRows, failed: Pointer, slot: int, base: int) -> Pointer:
    row = base + slot if rows.per_slot else load_alone(failed, slot) - rows.first
    return at(rows.words, row * rows.stride)


@kernel
def descend(
    begin: int, end: int, sets: Sets, rows: BitRows, shape: Shape, reached: Pointer, counts: Pointer
) -> None:
    """Write the leaves that the first-child descent reaches to `reached[i, :counts[i]]`.

    All trees descend one level at a time, which keeps many loads in flight.
    """
    trees, height, branching, levels, children = shape
    width = sets.width
    for item in range(begin, end):
        failed = at(sets.ids, item * width)
        frontier = at(reached, item * trees)
        size = set_size(failed, width, rows.first, rows.stop)
        alive = trees if size >= 0 else 0
        for tree in range(alive):
            frontier[tree] = tree
        bounds = children
        parents = trees
        base = item * width
        for depth in range(height):
            level = levels[2 * depth]
            kept = 0
            if 0 < size <= 2 and 0 < branching <= _WINDOW:
                one = at(_row_of(rows, failed, 0, base), level)
                two = at(_row_of(rows, failed, size - 1, base), level)
                window = low_bits(branching)
                for index in range(alive):
                    child = frontier[index] * branching
                    bits = bits_from(one, child) & bits_from(two, child) & window
                    frontier[kept] = child + lowest_bit(bits)
                    kept += bits != ZERO
            else:
                for index in range(alive):
                    node = frontier[index]
                    child = node * branching if branching else bounds[node]
                    last = child + branching if branching else bounds[node + 1]
                    while True:
                        bits = low_bits(min(last - child, _WINDOW))
                        for slot in range(size):
                            bits &= bits_from(at(_row_of(rows, failed, slot, base), level), child)
                        if last - child <= _WINDOW or bits:
                            break
                        child += _WINDOW
                    frontier[kept] = child + lowest_bit(bits)
                    kept += bits != ZERO
            alive = kept
            bounds = at(bounds, parents + 1)
            parents = levels[2 * depth + 1]
        counts[item] = alive


@helper
def avoiding(rows: BitRows, failed: Pointer, size: int, base: int, word: int, leaves: int) -> Word:
    """Return one word of the subgraphs in a flat family that remove the whole set."""
    bits = ALL if size else low_bits(leaves - 64 * word)
    for slot in range(size):
        bits &= _row_of(rows, failed, slot, base)[word]
    return bits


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
            if not write:
                found += count_bits(bits)
                continue
            while bits:
                out[found] = 64 * word + lowest_bit(bits)
                found += 1
                bits &= bits - ONE
        counts[item] = found


@helper
def _evaluate(element: int, point: int, prime: int) -> Index:
    """Read the digits of `element` in base `prime` as a polynomial, and evaluate it."""
    rest = np.uint64(element)
    value = ZERO
    power = ONE
    base = np.uint64(prime)
    while rest:
        value = (value + rest % base * power) % base
        power = power * np.uint64(point) % base
        rest //= base
    return np.int64(value)


@kernel
def rank_sets(
    begin: int,
    end: int,
    sets: Sets,
    first: int,
    stop: int,
    field: Field,
    reached: Pointer,
    counts: Pointer,
) -> None:
    """For the algebraic family: find, by its rank, each tree's leaf for the set's own values."""
    prime, trees, f, binomials, size_starts = field
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        size = set_size(failed, sets.width, first, stop)
        found = 0
        for point in range(trees if size >= 0 else 0):
            previous = -1
            distinct = 0
            rank = 0
            while distinct < size and distinct <= f:
                least = prime
                for slot in range(size):
                    value = _evaluate(failed[slot] - first, point, prime)
                    if previous < value < least:
                        least = value
                if least == prime:
                    break
                if distinct < f:
                    rank += binomials[distinct * prime + least]
                previous = least
                distinct += 1
            if distinct <= f:
                leaf = point * size_starts[f + 1] + size_starts[distinct] + rank
                reached[item * trees + found] = leaf
                found += 1
        counts[item] = found


@kernel
def gather_hits(
    begin: int,
    end: int,
    reached: Pointer,
    trees: int,
    counts: Pointer,
    starts: Pointer,
    indices: Pointer,
) -> None:
    """Copy `reached[i, :counts[i]]` to `indices[starts[i]:]`."""
    for item in range(begin, end):
        copy_values(at(indices, starts[item]), at(reached, item * trees), counts[item])
