"""The subgraphs G_F of each failure set in a batch. The twin is kernels/query.cu.

Rows are edge-major with siblings adjacent, so the first child that removes all of F is the lowest
set bit of the AND of |F| words. Element e has the row e - first; with `private_rows`, rows were
made for this batch alone and slot j of set i has the row i * width + j. A set that holds an
element outside first..stop-1 has no subgraph.
"""

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import (
    ALL,
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    at,
    bits_from,
    count_bits,
    helper,
    kernel,
    load_alone,
    low_bits,
    lowest_bit,
)

_WINDOW = 56  # bits that `bits_from` always delivers


@kernel
def normalize_sets(
    begin: int,
    end: int,
    given: Array,
    width: int,
    elements: int,
    first: int,
    stop: int,
    f: int,
    sets: Array,
    verdicts: Array,
) -> None:
    """Sort each set, drop repeats, pad with -1, and judge it as backends/batches.py lists."""
    room = max(width, 1)
    for item in range(begin, end):
        source, row = at(given, item * width), at(sets, item * room)
        size, verdict = 0, 0
        for slot in range(width):
            element = source[slot]
            if element < 0 or element >= elements:
                verdict = verdict if element == -1 else 3
                continue
            if element < first or element >= stop:
                verdict = max(verdict, 2)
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
        verdicts[item] = max(verdict, 1 if size > f else 0)


@helper
def set_size(failed: Pointer, width: int, first: int, stop: int) -> int:
    """Return the size of a normalized set, or -1 if it reaches outside first..stop-1."""
    size = 0
    while size < width and failed[size] >= 0:
        size += 1
    return -1 if size and (failed[0] < first or failed[size - 1] >= stop) else size


@helper
def _row_of(failed: Pointer, slot: int, first: int, private_rows: int, base: int) -> int:
    return base + slot if private_rows else load_alone(failed, slot) - first


@kernel
def descend(
    begin: int,
    end: int,
    sets: Array,
    width: int,
    first: int,
    stop: int,
    rows: Array,
    stride: int,
    private_rows: int,
    trees: int,
    height: int,
    levels: Array,
    branching: int,
    children: Array,
    reached: Array,
    counts: Array,
) -> None:
    """Write the leaves that the first-child descent reaches to `reached[i, :counts[i]]`.

    All trees descend one level at a time, which keeps many loads in flight. With `branching` 0,
    `children` holds, level after level, where each node's children begin, and then their end.
    """
    for item in range(begin, end):
        failed, frontier = at(sets, item * width), at(reached, item * trees)
        size = set_size(failed, width, first, stop)
        alive = trees if size >= 0 else 0
        for tree in range(alive):
            frontier[tree] = tree
        bounds, parents, base = at(children, 0), trees, item * width
        for depth in range(height):
            level = at(rows, levels[2 * depth])
            kept = 0
            if 0 < size <= 2 and 0 < branching <= _WINDOW:
                one = at(level, _row_of(failed, 0, first, private_rows, base) * stride)
                two = at(level, _row_of(failed, size - 1, first, private_rows, base) * stride)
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
                            row = _row_of(failed, slot, first, private_rows, base)
                            bits &= bits_from(at(level, row * stride), child)
                        if last - child <= _WINDOW or bits:
                            break
                        child += _WINDOW
                    frontier[kept] = child + lowest_bit(bits)
                    kept += bits != ZERO
            alive = kept
            bounds, parents = at(bounds, parents + 1), levels[2 * depth + 1]
        counts[item] = alive


@helper
def avoiding(
    rows: Pointer, stride: int, failed: Pointer, size: int, first: int, word: int, leaves: int
) -> Word:
    """Return one word of the subgraphs in a flat family that remove the whole set."""
    bits = ALL if size else low_bits(leaves - 64 * word)
    for slot in range(size):
        bits &= rows[(load_alone(failed, slot) - first) * stride + word]
    return bits


@kernel
def intersect(
    begin: int,
    end: int,
    sets: Array,
    width: int,
    first: int,
    stop: int,
    rows: Array,
    stride: int,
    private_rows: int,
    leaves: int,
    write: int,
    counts: Array,
    starts: Array,
    indices: Array,
) -> None:
    """For a flat family: count each set's subgraphs or, with `write`, list them from `starts`."""
    for item in range(begin, end):
        failed = at(sets, item * width)
        size = set_size(failed, width, first, stop)
        out, found = at(indices, starts[item] if write else 0), 0
        for word in range((leaves + 63) >> 6 if size >= 0 else 0):
            bits = low_bits(leaves - 64 * word)
            for slot in range(size):
                bits &= rows[
                    _row_of(failed, slot, first, private_rows, item * width) * stride + word
                ]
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
    rest, value, power, base = np.uint64(element), ZERO, ONE, np.uint64(prime)
    while rest:
        value = (value + rest % base * power) % base
        power = power * np.uint64(point) % base
        rest //= base
    return np.int64(value)


@kernel
def rank_sets(
    begin: int,
    end: int,
    sets: Array,
    width: int,
    first: int,
    stop: int,
    prime: int,
    trees: int,
    f: int,
    binomials: Array,
    size_starts: Array,
    reached: Array,
    counts: Array,
) -> None:
    """For the algebraic family: find, by its rank, each tree's leaf for the set's own values.

    `binomials[i, v]` is C(v, i + 1), and the sets of s values start at leaf `size_starts[s]`.
    """
    for item in range(begin, end):
        failed = at(sets, item * width)
        size = set_size(failed, width, first, stop)
        found = 0
        for point in range(trees if size >= 0 else 0):
            previous, distinct, rank = -1, 0, 0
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
    begin: int, end: int, reached: Array, trees: int, counts: Array, starts: Array, indices: Array
) -> None:
    """Copy `reached[i, :counts[i]]` to `indices[starts[i]:]`."""
    for item in range(begin, end):
        source, target = at(reached, item * trees), at(indices, starts[item])
        for index in range(counts[item]):
            target[index] = source[index]
