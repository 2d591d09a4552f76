"""Rows of a sampled forest: bit x of an element's row says that tree node x removes it.

A row holds the levels one after another. The twin is kernels/coverings/sampling.cu.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ZERO,
    Pointer,
    as_bytes,
    at,
    bit_at,
    load_alone,
    low_bits,
    prefetch,
)
from gpurpc.backends.cpu.compiler.simd import BLOCK, counting_block, load_block, store_block
from gpurpc.backends.cpu.twins.coverings.coins import coins_at, row_key
from gpurpc.backends.structs import Coin, Shape

_AHEAD = 1 << 15  # words; the next row arrives from memory while this one is computed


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
    _, height, branching, levels, _ = shape
    for item in range(begin, end):
        if elements[item] < 0:
            continue
        key = row_key(coin, elements[item])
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
                bits = coins_at(coin, key, counting_block() + np.uint64(start + word))
                store_block(at(level, word), bits & load_block(at(level, word)) if depth else bits)
            for word in range(blocks, words):
                last = coins_at(coin, key, np.uint64(start + word))
                level[word] = last & level[word] if depth else last
            level[words - 1] &= ALL >> np.uint64(-nodes & 63)
