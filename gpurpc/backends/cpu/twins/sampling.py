"""Rows of a sampled forest: bit x of an element's row says that tree node x removes it.

Every word is a function of (seed, element, position), so threads, chunks and backends agree.
A row holds the levels one after another. The twin is kernels/sampling.cu.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ONE,
    ZERO,
    Pointer,
    Word,
    as_bytes,
    at,
    bit_at,
    load_alone,
    low_bits,
    prefetch,
)
from gpurpc.backends.cpu.compiler.simd import BLOCK, counting_block, load_block, store_block
from gpurpc.backends.structs import Coin, Shape

# Saved coverings are regenerated from their seed, so these constants are part of the file format.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_DIGIT_STEP = np.uint64(0xD1B54A32D192ED03)

_AHEAD = 1 << 15  # words; the next row arrives from memory while this one is computed


@helper
def mix(x: Word) -> Word:
    """The SplitMix64 finalizer, on a word or a block."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def _row_key(seed: int, element: int) -> Word:
    return mix(mix(np.uint64(seed) + _GOLDEN) + np.uint64(element) * _GOLDEN)


@helper
def _biased(key: Word, position: Word, numerator: int, digits: int) -> Word:
    """Return bits that are set with probability numerator / 2^digits, for an odd numerator."""
    counter = (position * _GOLDEN) ^ key
    bits = mix(counter)
    for digit in range(1, digits):
        counter += _DIGIT_STEP
        fresh = mix(counter)
        bits = bits | fresh if (numerator >> digit) & 1 else bits & fresh
    return bits


@helper
def _inherit(level: Pointer, nodes: int, parents: Pointer, branching: int, spread: Pointer) -> None:
    """Give each node its parent's bit. Block b of `spread` has the bits of the byte b, widened."""
    if branching > 64:  # a word has at most two parents
        parent = 0
        left = branching
        for word in range((nodes + 63) >> 6):
            own = low_bits(left)
            following = bit_at(parents, parent + (left < 64))
            level[word] = own * bit_at(parents, parent) | ~own * following
            parent += left <= 64
            left = left - 64 + branching * (left <= 64)
        return
    # A byte of parents has `branching` bytes of children. Each block overwrites the last's excess.
    source = as_bytes(parents)
    target = as_bytes(level)
    size = (nodes + 7) >> 3
    blocks = max(0, (size - 8 * BLOCK) // branching + 1)
    for index in range(blocks):
        store_block(at(target, index * branching), load_block(at(spread, BLOCK * source[index])))
    for index in range(blocks, (size - 1) // branching + 1):
        widened = as_bytes(at(spread, BLOCK * source[index]))
        for byte in range(min(branching, size - index * branching)):
            target[index * branching + byte] = load_alone(widened, byte)


@kernel
def sample_rows(
    begin: int,
    end: int,
    elements: Pointer,
    coin: Coin,
    shape: Shape,
    spread: Pointer,
    stride: int,
    rows: Pointer,
) -> None:
    """Fill row i for `elements[i]`, unless that is -1."""
    seed, numerator, digits = coin
    _, height, branching, levels, _ = shape
    for item in range(begin, end):
        if elements[item] < 0:
            continue
        key = _row_key(seed, elements[item])
        row = at(rows, item * stride)
        row[stride - 1] = ZERO
        for depth in range(height):
            start, nodes = levels[2 * depth], levels[2 * depth + 1]
            level = at(row, start)
            words = (nodes + 63) >> 6
            if depth:
                _inherit(level, nodes, at(row, levels[2 * depth - 2]), branching, spread)
            blocks = words - words % BLOCK
            for word in range(0, blocks, BLOCK):
                prefetch(at(level, word + min(stride, _AHEAD)))
                bits = _biased(key, counting_block() + np.uint64(start + word), numerator, digits)
                store_block(at(level, word), bits & load_block(at(level, word)) if depth else bits)
            for word in range(blocks, words):
                last = _biased(key, np.uint64(start + word), numerator, digits)
                level[word] = last & level[word] if depth else last
            level[words - 1] &= ALL >> np.uint64(-nodes & 63)


@kernel
def sample_columns(
    begin: int,
    end: int,
    first: int,
    coin: Coin,
    shape: Shape,
    leaves: Pointer,
    count: int,
    removed: Pointer,
) -> None:
    """Set `removed[i, j]` to the bit of element first+i in `leaves[j]`, making no row."""
    seed, numerator, digits = coin
    _, height, branching, levels, _ = shape
    for item in range(begin, end):
        key = _row_key(seed, first + item)
        for column in range(count):
            node = leaves[column]
            bit = ONE
            for depth in range(height - 1, -1, -1):
                word = _biased(key, np.uint64(levels[2 * depth] + (node >> 6)), numerator, digits)
                bit &= word >> np.uint64(node & 63)
                node //= branching
            removed[item * count + column] = bit


@kernel
def read_columns(
    begin: int,
    end: int,
    rows: Pointer,
    stride: int,
    leaf_word: int,
    leaves: Pointer,
    count: int,
    removed: Pointer,
) -> None:
    """Set `removed[i, j]` to the bit of `leaves[j]` in row i."""
    for item in range(begin, end):
        row = at(rows, item * stride + leaf_word)
        for column in range(count):
            removed[item * count + column] = bit_at(row, leaves[column])
