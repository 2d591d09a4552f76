"""The bit-parallel check of core pairs against a flat family. The twin is kernels/check.cu.

Every query is a core pair (P, F') with further failures outside P. Of the subgraphs that keep P
and remove F', one must remove those too. All but the last are fixed in ascending order; the last
is settled for 512 elements at once by an OR over the subgraphs that are left.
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
    atomic_add,
    bit_at,
    count_bits,
    helper,
    kernel,
    load_alone,
    low_bits,
    lowest_bit,
)
from gpurpc.backends.cpu.sampling import mix
from gpurpc.backends.cpu.simd import BLOCK, is_full, load_block, store_block

_STEP = 2 * BLOCK  # words of a column that are ORed together; columns are padded to it


@helper
def _record(
    slot: int, pair: int, chosen: Pointer, size: int, f: int, pairs: Pointer, sets: Pointer
) -> None:
    pairs[slot] = pair
    row = at(sets, slot * f)
    for index in range(size):
        place = index
        while place and row[place - 1] > chosen[index]:
            row[place] = row[place - 1]
            place -= 1
        row[place] = chosen[index]
    for index in range(size, f):
        row[index] = -1


@helper
def _phase(salt: int, pair: int, element: int) -> Index:
    return np.int64(mix(mix(np.uint64(salt + pair)) + np.uint64(element + 2)) >> ONE)


@helper
def _sampled(word: int, phase: int, sparsity: int) -> Word:
    """Mark, in one word, every element that equals `phase` modulo the power of two `sparsity`."""
    shift = (phase - 64 * word) & (sparsity - 1)
    return (ALL // low_bits(sparsity)) << np.uint64(shift) if shift < 64 else ZERO


@helper
def _all_removed(
    alive: Pointer, words: int, columns: Pointer, column_words: int, settled: Pointer
) -> bool:
    """OR `_STEP` words of the alive subgraphs into `settled`, and stop once that is full."""
    low, high = load_block(settled), load_block(at(settled, BLOCK))
    for word in range(words):
        bits, group = alive[word], at(columns, 64 * word * column_words)
        while bits:
            column = at(group, lowest_bit(bits) * column_words)
            low = low | load_block(column)
            high = high | load_block(at(column, BLOCK))
            bits &= bits - ONE
        if is_full(low & high):
            return True
    store_block(settled, low)
    store_block(at(settled, BLOCK), high)
    return False


@kernel
def find_misses(
    begin: int,
    end: int,
    starts: Array,
    paths: Array,
    failed: Array,
    f: int,
    size: int,
    salt: int,
    stride: int,
    sparsity: int,
    elements: int,
    leaves: int,
    rows: Array,
    columns: Array,
    column_words: int,
    alive_stack: Array,
    masks: Array,
    chosen_scratch: Array,
    found: Array,
    capacity: int,
    missed_pairs: Array,
    missed_sets: Array,
) -> None:
    """List, in any order, each way to extend a pair to `size` failures that no subgraph serves.

    `rows` has a row per element and `columns` one per subgraph. `found[0]` counts all misses,
    but only `capacity` are written. A pair with too few elements outside its path takes them all.

    To list an even sample of one miss in `stride * sparsity`, the first further failure runs over
    one residue class modulo `stride`, and the last over one modulo `sparsity`. Pairs that have no
    such failures to choose are skipped at the same rates.
    """
    words = (leaves + 63) >> 6
    chosen, taken, settled = at(chosen_scratch, 0), at(masks, 0), at(masks, column_words)
    out_pairs, out_sets = at(missed_pairs, 0), at(missed_sets, 0)
    for pair in range(begin, end):
        path, length = at(paths, starts[pair]), starts[pair + 1] - starts[pair]
        core = 0
        while core < f and failed[pair * f + core] >= 0:
            chosen[core] = failed[pair * f + core]
            core += 1
        total = min(size, elements - length)
        phase = _phase(salt, pair, -1)
        if core > total or (
            total - core < 2 and phase % (stride * (sparsity if core == total else 1))
        ):
            continue
        served = False
        for word in range(words):
            bits = low_bits(leaves - 64 * word)
            for slot in range(core):
                bits &= rows[load_alone(chosen, slot) * words + word]
            for slot in range(length):
                bits &= ~rows[load_alone(path, slot) * words + word]
            alive_stack[core * words + word] = bits
            if bits and core == total:
                served = True
                break
        if core == total:
            if not served:
                slot = atomic_add(found, 1)
                if slot < capacity:
                    _record(slot, pair, chosen, total, f, out_pairs, out_sets)
            continue
        for word in range(column_words):
            taken[word] = ~low_bits(max(elements - 64 * word, 0))
        for slot in range(length + core):
            element = path[slot] if slot < length else chosen[slot - length]
            taken[element >> 6] |= ONE << np.uint64(element & 63)
        depth, start = core, 0  # the failure number `depth` is to be `start` or later
        while depth >= core:
            alive = at(alive_stack, depth * words)
            if depth < total - 1:
                step = stride if depth == core else 1
                if step > 1:
                    start += (phase % step + step - start % step) % step
                while start < elements and bit_at(taken, start):
                    start += step
                if start < elements:
                    for word in range(words):
                        alive[words + word] = alive[word] & rows[start * words + word]
                    chosen[depth] = start
                    depth += 1
                    start += 1
                    continue
            else:
                # The first step starts at a block, and the padding leaves room for the last.
                for base in range((start >> 9) * BLOCK, (elements + 63) >> 6, _STEP):
                    for word in range(_STEP):
                        settled[word] = taken[base + word]
                    for word in range((start >> 6) - base + 1):
                        settled[word] |= low_bits(start - 64 * (base + word))
                    if sparsity > 1:
                        offset = _phase(salt, pair, start)
                        for word in range(_STEP):
                            settled[word] |= ~_sampled(base + word, offset, sparsity)
                    if _all_removed(alive, words, at(columns, base), column_words, settled):
                        continue
                    count = 0
                    for word in range(_STEP):
                        count += count_bits(~settled[word])
                    slot = atomic_add(found, count)
                    for word in range(_STEP if slot + count <= capacity else 0):
                        bits = ~settled[word]
                        while bits != ZERO:
                            chosen[depth] = 64 * (base + word) + lowest_bit(bits)
                            _record(slot, pair, chosen, total, f, out_pairs, out_sets)
                            slot += 1
                            bits &= bits - ONE
            depth -= 1
            start = chosen[max(depth, 0)] + 1
