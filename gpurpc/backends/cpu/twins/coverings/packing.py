"""The sets A_x of some tree nodes, as packed rows. The twin is kernels/coverings/packing.cu.

A forest has a row for each element, and the result has one for each node. So these kernels gather
64 elements' words for 64 nodes, transpose that square of bits, and keep it while the next nodes lie
in it. An item is one word of elements for a run of nodes, as `PackedSets` says.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import ZERO, Pointer, load_alone
from gpurpc.backends.cpu.twins.coverings.coins import coins_at, row_key
from gpurpc.backends.structs import BitRows, Frontier, PackedSets, Sampler


@helper
def _swap_corners(square: Pointer, half: int, low_halves: int) -> None:
    """In each block of 2 * `half` rows and columns, swap the two corners off its diagonal."""
    for top in range(0, 64, 2 * half):
        for row in range(top, top + half):
            upper = square[row] >> np.uint64(half)
            differing = (upper ^ square[row + half]) & np.uint64(low_halves)
            square[row] ^= differing << np.uint64(half)
            square[row + half] ^= differing


@helper
def _transpose(square: Pointer) -> None:
    """Turn bit j of word i into bit i of word j, for 64 words."""
    _swap_corners(square, 32, 0x00000000FFFFFFFF)
    _swap_corners(square, 16, 0x0000FFFF0000FFFF)
    _swap_corners(square, 8, 0x00FF00FF00FF00FF)
    _swap_corners(square, 4, 0x0F0F0F0F0F0F0F0F)
    _swap_corners(square, 2, 0x3333333333333333)
    _swap_corners(square, 1, 0x5555555555555555)


@kernel
def pack_stored(
    begin: int, end: int, rows: BitRows, level_word: int, frontier: Frontier, sets: PackedSets
) -> None:
    """Fill the sets from the level that starts at `level_word` in each row."""
    square = frontier.words
    for item in range(begin, end):
        element_word = item % sets.words
        first_row = item // sets.words * sets.run
        held = -1
        for row in range(first_row, min(first_row + sets.run, sets.count)):
            node = sets.nodes[row]
            if node >> 6 != held:
                held = node >> 6
                for bit in range(64):
                    element = 64 * element_word + bit
                    square[bit] = ZERO
                    if rows.first <= element < rows.stop:
                        start = (element - rows.first) * rows.stride
                        square[bit] = load_alone(rows.words, start + level_word + held)
                _transpose(square)
            sets.out[row * sets.words + element_word] = square[node & 63]


@helper
def _coin_square(sampler: Sampler, element_word: int, word: int, square: Pointer) -> None:
    """Fill `square[x]` with the coins of 64 elements, for each node x of one word of a row."""
    for bit in range(64):
        element = 64 * element_word + bit
        square[bit] = ZERO
        if sampler.first <= element < sampler.stop:
            square[bit] = coins_at(sampler.coin, row_key(sampler.coin, element), np.uint64(word))
    _transpose(square)


@kernel
def pack_sampled(
    begin: int, end: int, sampler: Sampler, depth: int, frontier: Frontier, sets: PackedSets
) -> None:
    """Fill the sets of nodes at a depth of 1 or more: the AND of their own and ancestors' coins."""
    square = frontier.words
    for item in range(begin, end):
        element_word = item % sets.words
        first_row = item // sets.words * sets.run
        below = 1  # the nodes at `depth` for each one at this level
        for level in range(depth - 1, -1, -1):
            held = -1
            for row in range(first_row, min(first_row + sets.run, sets.count)):
                node = sets.nodes[row] // below
                if node >> 6 != held:
                    held = node >> 6
                    word = sampler.shape.levels[2 * level] + held
                    _coin_square(sampler, element_word, word, square)
                place = row * sets.words + element_word
                bits = square[node & 63]
                sets.out[place] = bits if level == depth - 1 else sets.out[place] & bits
            below *= sampler.shape.branching
