"""The coins of a sampled forest. The twin is kernels/coverings/coins.cuh.

Each element has a coin for each tree node, and a node removes the element if its own coin and those
of its ancestors come up. Every word of coins is a hash of (seed, element, position), so any part
of a forest can be made alone, and threads, chunks and backends agree.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper
from gpurpc.backends.cpu.compiler.intrinsics import Word
from gpurpc.backends.structs import Coin

# Saved coverings are regenerated from their seed, so these constants are part of the file format.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_DIGIT_STEP = np.uint64(0xD1B54A32D192ED03)


@helper
def mix(x: Word) -> Word:
    """The SplitMix64 finalizer, on a word or a block."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def row_key(coin: Coin, element: int) -> Word:
    return mix(mix(np.uint64(coin.seed) + _GOLDEN) + np.uint64(element) * _GOLDEN)


@helper
def coins_at(coin: Coin, key: Word, word: Word) -> Word:
    """Return the 64 coins at one word of a row, or at each of a block of words.

    Each comes up with probability numerator / 2^digits. A fair bit is ORed in for each binary digit
    1 of the numerator, from the lowest up, and ANDed in for each 0.
    """
    counter = (word * _GOLDEN) ^ key
    bits = mix(counter)
    for digit in range(1, coin.digits):
        counter += _DIGIT_STEP
        fresh = mix(counter)
        bits = bits | fresh if (coin.numerator >> min(digit, 63)) & 1 else bits & fresh
    return bits
