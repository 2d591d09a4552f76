"""Packed bits on the host: bit i is bit i % 64 of word i // 64, and spare bits are zero."""

import numpy as np
from numpy.typing import NDArray


def words_for(bits: int) -> int:
    return -(-bits // 64)


def pack(bits: NDArray[np.bool_], words: int | None = None) -> NDArray[np.uint64]:
    """Pack each row of a matrix, into as few words as it takes or into so many."""
    rows, count = bits.shape
    packed = np.zeros((rows, 8 * (words_for(count) if words is None else words)), np.uint8)
    packed[:, : -(-count // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack(words: NDArray[np.uint64], count: int) -> NDArray[np.bool_]:
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=count, bitorder="little").view(np.bool_)
