"""Finding the subgraphs G_F of one failure set: the paper's Algorithm 1, for each kind of forest.

Each helper takes a range of trees, writes the leaves that it reaches in ascending order, and
returns their number. Siblings are adjacent bits, so the first child that removes all of F is the
lowest bit of the AND of |F| words. The twin is kernels/coverings/descent.cuh.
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
from gpurpc.backends.cpu.compiler.simd import (
    BLOCK,
    counting_block,
    empty_block,
    load_block,
    store_block,
)
from gpurpc.backends.cpu.twins.coverings.coins import coins_at, row_key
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
    is_narrow = 0 < size <= 2 and 0 < branching <= _WINDOW
    for index in range(0 if is_narrow else alive):
        nodes[index] = first_tree + index
    bounds = children
    parents = trees
    for depth in range(height):
        level = levels[2 * depth]
        kept = 0
        if is_narrow:
            first_row = at(_row_of(rows, failed, 0, base), level)
            last_row = at(_row_of(rows, failed, size - 1, base), level)
            window = low_bits(branching)
            for index in range(alive):
                child = (nodes[index] if depth else first_tree + index) * branching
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
def _common_coins(failed: Pointer, size: int, coin: Coin, positions: Word) -> Word:
    """Return the coins that come up for every failure, at a block of positions in a row."""
    bits = empty_block() | ALL
    for slot in range(size):
        bits = bits & coins_at(coin, row_key(coin, load_alone(failed, slot)), positions)
    return bits


@helper
def _hash_run(failed: Pointer, size: int, coin: Coin, first: int, count: int, out: Pointer) -> None:
    """Write the common coins of `count` consecutive words, rounded up to whole blocks."""
    for index in range(0, count, BLOCK):
        positions = counting_block() + np.uint64(first + index)
        store_block(at(out, index), _common_coins(failed, size, coin, positions))


@helper
def _children_of_roots(
    failed: Pointer, size: int, sampler: Sampler, first_tree: int, trees: int, frontier: Frontier
) -> int:
    """Take the first step, with at most _WINDOW children. Adjacent roots share their words."""
    branching = sampler.shape.branching
    first_child = first_tree * branching  # at the start of a word, as TREES_AT_ONCE is whole words
    words = (trees * branching + 63) >> 6
    _hash_run(failed, size, sampler.coin, first_child >> 6, words, frontier.words)
    window = low_bits(branching)
    kept = 0
    for child in range(0, trees * branching, branching):
        bits = bits_from(frontier.words, child) & window
        frontier.nodes[kept] = first_child + child + lowest_bit(bits)
        kept += bits != ZERO
    return kept


@helper
def _try_further_words(
    failed: Pointer, size: int, coin: Coin, level: int, count: int, frontier: Frontier
) -> None:
    """Settle the nodes whose children run on into later words. One that has none becomes -1."""
    nodes = frontier.nodes
    places = at(nodes, TREES_AT_ONCE)
    lasts = at(nodes, 2 * TREES_AT_ONCE)
    words = frontier.words
    while count:
        for index in range(count):
            words[index] = np.uint64(level + (nodes[places[index]] >> 6))
        for index in range(0, count, BLOCK):
            positions = load_block(at(words, index))
            store_block(at(words, index), _common_coins(failed, size, coin, positions))
        left = 0
        for index in range(count):
            place = places[index]
            last = lasts[index]
            child = nodes[place] + lowest_bit(words[index])  # the next word's first, if none is set
            nodes[place] = child | -np.int64(child >= last)
            places[left] = place
            lasts[left] = last
            left += (words[index] == ZERO) & (child < last)
        count = left


@helper
def _first_children(
    failed: Pointer, size: int, sampler: Sampler, level: int, alive: int, frontier: Frontier
) -> int:
    """Replace each node of the frontier by its first child that removes the set, or drop it.

    Most are settled by the word of their first child. The loops have no branches, as the coins
    would make each a guess.
    """
    branching = sampler.shape.branching
    nodes = frontier.nodes
    places = at(nodes, TREES_AT_ONCE)  # of the nodes that are not yet settled
    lasts = at(nodes, 2 * TREES_AT_ONCE)  # the end of their children
    for index in range(0, alive, BLOCK):
        children = load_block(at(nodes, index)) * np.uint64(branching)
        positions = (children >> np.uint64(6)) + np.uint64(level)
        store_block(at(frontier.words, index), _common_coins(failed, size, sampler.coin, positions))
    kept = 0
    unsettled = 0
    for index in range(alive):
        first = nodes[index] * branching
        bits = frontier.words[index] >> np.uint64(first & 63)
        # The first child that fits, or else the first that lies in the next word.
        child = first + lowest_bit(bits | ~(ALL >> np.uint64(first & 63)))
        is_alive = child < first + branching
        nodes[kept] = child
        places[unsettled] = kept
        lasts[unsettled] = first + branching
        unsettled += is_alive & (bits == ZERO)
        kept += is_alive
    if not unsettled:
        return kept
    _try_further_words(failed, size, sampler.coin, level, unsettled, frontier)
    alive = 0
    for index in range(kept):
        node = nodes[index]
        nodes[alive] = node
        alive += node >= 0
    return alive


@helper
def descend_by_coins(
    failed: Pointer, size: int, sampler: Sampler, first_tree: int, frontier: Frontier
) -> int:
    """Descend through up to TREES_AT_ONCE trees, and leave the leaves in `frontier.nodes`.

    The query stands at a node that removes all of F. A child removes an element if its parent does
    and its own coin comes up. So only the coins of that node's children matter, and no row is made.
    """
    shape = sampler.shape
    alive = min(TREES_AT_ONCE, shape.trees - first_tree)
    depth = 0
    if shape.branching <= _WINDOW:
        alive = _children_of_roots(failed, size, sampler, first_tree, alive, frontier)
        depth = 1
    else:
        for index in range(alive):
            frontier.nodes[index] = first_tree + index
    while depth < shape.height:
        alive = _first_children(failed, size, sampler, shape.levels[2 * depth], alive, frontier)
        depth += 1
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
    _hash_run(failed, size, sampler.coin, first_word, words, frontier.words)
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
