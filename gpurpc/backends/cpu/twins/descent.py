"""Finding the subgraphs G_F of one failure set: the paper's Algorithm 1, for each kind of forest.

Each helper takes a range of trees, writes the leaves that it reaches in ascending order, and
returns their number. Siblings are adjacent bits, so the first child that removes all of F is the
lowest bit of the AND of |F| words. The twin is kernels/descent.cuh.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    at,
    bits_from,
    load_alone,
    low_bits,
    lowest_bit,
)
from gpurpc.backends.cpu.compiler.simd import BLOCK, empty_block, load_block, store_block
from gpurpc.backends.cpu.twins.coins import coins_at, row_key
from gpurpc.backends.structs import (
    FRONTIER_NODES,
    TREES_AT_ONCE,
    BitRows,
    Coin,
    Field,
    Frontier,
    Sampler,
    Shape,
)

_WINDOW = 56  # bits that `bits_from` always delivers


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


@helper
def descend_by_rows(
    failed: Pointer,
    size: int,
    base: int,
    rows: BitRows,
    shape: Shape,
    first_tree: int,
    stop_tree: int,
    nodes: Pointer,
) -> int:
    """Descend through stored rows. `base` is the set's first slot in its batch.

    All trees descend one level at a time, which keeps many loads in flight.
    """
    trees, height, branching, levels, children = shape
    alive = stop_tree - first_tree
    for index in range(alive):
        nodes[index] = first_tree + index
    bounds = children
    parents = trees
    for depth in range(height):
        level = levels[2 * depth]
        kept = 0
        if 0 < size <= 2 and 0 < branching <= _WINDOW:
            first_row = at(_row_of(rows, failed, 0, base), level)
            last_row = at(_row_of(rows, failed, size - 1, base), level)
            window = low_bits(branching)
            for index in range(alive):
                child = nodes[index] * branching
                bits = bits_from(first_row, child) & bits_from(last_row, child) & window
                nodes[kept] = child + lowest_bit(bits)
                kept += bits != ZERO
        else:
            for index in range(alive):
                node = nodes[index]
                child = node * branching if branching else bounds[node]
                last = child + branching if branching else bounds[node + 1]
                while True:
                    bits = low_bits(min(last - child, _WINDOW))
                    for slot in range(size):
                        bits &= bits_from(at(_row_of(rows, failed, slot, base), level), child)
                    if last - child <= _WINDOW or bits:
                        break
                    child += _WINDOW
                nodes[kept] = child + lowest_bit(bits)
                kept += bits != ZERO
        alive = kept
        bounds = at(bounds, parents + 1)
        parents = levels[2 * depth + 1]
    return alive


@helper
def _common_coins(failed: Pointer, size: int, coin: Coin, words: Pointer, count: int) -> None:
    """Replace `count` positions in a row by the coins there that come up for every failure."""
    for index in range(0, count, BLOCK):
        positions = load_block(at(words, index))
        bits = empty_block() | ALL
        for slot in range(size):
            bits = bits & coins_at(coin, row_key(coin, load_alone(failed, slot)), positions)
        store_block(at(words, index), bits)


@helper
def _first_children(
    failed: Pointer, size: int, sampler: Sampler, level: int, alive: int, frontier: Frontier
) -> int:
    """Replace each node of the frontier by its first child that removes the set, or drop it.

    In each round, a node that has found none tries the rest of one word of its children. Neighbours
    often need the same word, which is then hashed once.
    """
    branching = sampler.shape.branching
    nodes = frontier.nodes
    children = at(nodes, TREES_AT_ONCE)  # the next one to try, and in the end the one that fits
    seeking = at(nodes, 2 * TREES_AT_ONCE)  # places in `nodes`
    word_of = at(nodes, 3 * TREES_AT_ONCE)  # for each that is seeking, its place in `words`
    for place in range(alive):
        children[place] = nodes[place] * branching
        seeking[place] = place
    count = alive
    while count:
        last_word = -1
        previous = -1
        for index in range(count):
            word = children[seeking[index]] >> 6
            last_word += word != previous
            frontier.words[last_word] = np.uint64(level + word)
            word_of[index] = last_word
            previous = word
        _common_coins(failed, size, sampler.coin, frontier.words, last_word + 1)
        left = 0
        for index in range(count):
            place = seeking[index]
            child = children[place]
            bits = frontier.words[word_of[index]] >> np.uint64(child & 63)
            # Without a bit, this is the next word's start. A bit past the last child is a miss.
            child = min(child + lowest_bit(bits), (child | 63) + 1)
            children[place] = child
            seeking[left] = place
            left += (bits == ZERO) & (child < (nodes[place] + 1) * branching)
        count = left
    kept = 0
    for place in range(alive):
        is_found = children[place] < (nodes[place] + 1) * branching
        nodes[kept] = children[place]
        kept += is_found
    return kept


@helper
def descend_by_coins(
    failed: Pointer, size: int, sampler: Sampler, first_tree: int, frontier: Frontier
) -> int:
    """Descend through up to TREES_AT_ONCE trees, and leave the leaves in `frontier.nodes`.

    The query stands at a node that removes all of F. A child removes an element if its parent does
    and its own coin comes up. So only the coins of that node's children matter, and no row is made.
    """
    alive = min(TREES_AT_ONCE, sampler.shape.trees - first_tree)
    for index in range(alive):
        frontier.nodes[index] = first_tree + index
    for depth in range(sampler.shape.height):
        level = sampler.shape.levels[2 * depth]
        alive = _first_children(failed, size, sampler, level, alive, frontier)
    return alive


@helper
def avoiding(rows: BitRows, failed: Pointer, size: int, base: int, word: int, leaves: int) -> Word:
    """Return one word of the subgraphs in a flat family that remove the whole set."""
    bits = ALL if size else low_bits(leaves - 64 * word)
    for slot in range(size):
        bits &= _row_of(rows, failed, slot, base)[word]
    return bits


@helper
def append_bits(out: Pointer, count: int, word: int, bits: Word) -> int:
    """Append the subgraphs that a word marks to a list of `count`, and return its new length."""
    while bits:
        out[count] = 64 * word + lowest_bit(bits)
        count += 1
        bits &= bits - ONE
    return count


@helper
def intersect_by_coins(
    failed: Pointer, size: int, sampler: Sampler, first_leaf: int, frontier: Frontier
) -> int:
    """Scan up to FRONTIER_NODES subgraphs of a flat family; list those of G_F in the frontier."""
    leaves = min(sampler.shape.trees, first_leaf + FRONTIER_NODES)
    first_word = first_leaf >> 6
    words = (leaves - first_leaf + 63) >> 6
    for index in range(words):
        frontier.words[index] = np.uint64(first_word + index)
    _common_coins(failed, size, sampler.coin, frontier.words, words)
    frontier.words[words - 1] &= ALL >> np.uint64(-leaves & 63)
    found = 0
    for index in range(words):
        found = append_bits(frontier.nodes, found, first_word + index, frontier.words[index])
    return found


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


@helper
def rank_leaves(
    failed: Pointer, size: int, field: Field, first_tree: int, stop_tree: int, leaves: Pointer
) -> int:
    """For the algebraic family: find, by its rank, each tree's leaf for the set's own values."""
    first, _, prime, _, f, binomials, size_starts = field
    found = 0
    for point in range(first_tree, stop_tree):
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
            leaves[found] = point * size_starts[f + 1] + size_starts[distinct] + rank
            found += 1
    return found
