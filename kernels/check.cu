// The bit-parallel check of core pairs. A warp takes one pair. All lanes follow the same fixed
// failures, and each settles the last failure for its own word of elements, so a subgraph's
// column is read in one coalesced load. The twin is gpurpc/backends/cpu/check.py.
#include "common.cuh"

// Append the first `size` of `chosen`, and `last` unless it is -1, as a sorted set.
__device__ inline void record(i64 slot, i64 pair, const i32* chosen, int size, i32 last, i64 f,
                              i32* pairs, i32* sets) {
    pairs[slot] = pair;
    i32* row = sets + slot * f;
    const int total = size + (last >= 0);
    for (int index = 0; index < total; ++index) {
        const i32 element = index < size ? chosen[index] : last;
        int place = index;
        for (; place && row[place - 1] > element; --place) row[place] = row[place - 1];
        row[place] = element;
    }
    for (int index = total; index < f; ++index) row[index] = -1;
}

__device__ inline i64 phase_of(i64 salt, i64 pair, i64 element) {
    return mix(mix(salt + pair) + (element + 2)) >> 1;
}

// Every element of one word that equals `phase` modulo the power of two `sparsity`.
__device__ inline u64 sampled(i64 word, i64 phase, i64 sparsity) {
    const i64 shift = (phase - 64 * word) & (sparsity - 1);
    return shift < 64 ? ~0ull / low_bits(sparsity) << shift : 0;
}

PER_WARP void find_misses(i64 begin, i64 end, const i64* __restrict__ starts,
                          const i32* __restrict__ paths, const i32* __restrict__ failed, i64 f,
                          i64 size, i64 salt, i64 stride, i64 sparsity, i64 elements, i64 leaves,
                          const u64* __restrict__ rows,
                          const u64* __restrict__ columns, i64 column_words, u64* alive_stack,
                          u64* masks, i32* chosen_scratch, i64* found, i64 capacity,
                          i32* __restrict__ missed_pairs, i32* __restrict__ missed_sets) {
    const int lane = lane_index(), words = (leaves + 63) >> 6;
    alive_stack += warp_index() * (f + 1) * words;
    u64* taken = masks + warp_index() * 2 * column_words;
    i32* chosen = chosen_scratch + warp_index() * f;
    FOR_WARP_ITEMS(pair) {
        const i32* path = paths + starts[pair];
        const i32* given = failed + pair * f;
        const int length = starts[pair + 1] - starts[pair];
        const int core = set_size(given, f, 0, elements), total = smaller(size, elements - length);
        const i64 phase = phase_of(salt, pair, -1);
        if (core > total) continue;
        if (total - core < 2 && phase % (stride * (core == total ? sparsity : 1))) continue;
        __syncwarp();
        bool served = false;
        for (int word = lane; word < words; word += 32) {
            u64 bits = low_bits(leaves - 64 * (i64)word);
            for (int slot = 0; slot < core; ++slot) bits &= rows[(i64)given[slot] * words + word];
            for (int slot = 0; slot < length; ++slot) bits &= ~rows[(i64)path[slot] * words + word];
            alive_stack[core * words + word] = bits;
            served |= bits != 0;
        }
        if (core == total) {
            if (!__any_sync(FULL_WARP, served) && lane == 0) {
                const i64 slot = atomicAdd((u64*)found, 1ull);
                if (slot < capacity) {
                    record(slot, pair, given, core, -1, f, missed_pairs, missed_sets);
                }
            }
            continue;
        }
        for (i64 word = lane; 64 * word < elements; word += 32) {
            u64 bits = ~low_bits(elements - 64 * word);
            for (int slot = 0; slot < length + core; ++slot) {
                const i32 element = slot < length ? path[slot] : given[slot - length];
                if (element >> 6 == word) bits |= 1ull << (element & 63);
            }
            taken[word] = bits;
        }
        for (int slot = lane; slot < core; slot += 32) chosen[slot] = given[slot];
        // The failure number `depth` is to be `start` or later.
        for (i64 depth = core, start = 0; depth >= core;) {
            __syncwarp();
            u64* alive = alive_stack + depth * words;
            if (depth < total - 1) {
                const i64 step = depth == core ? stride : 1;
                if (step > 1) start += (phase % step + step - start % step) % step;
                while (start < elements && bit_at(taken, start)) start += step;
                if (start < elements) {
                    for (int word = lane; word < words; word += 32) {
                        alive[words + word] = alive[word] & rows[start * words + word];
                    }
                    if (lane == 0) chosen[depth] = start;
                    ++depth;
                    ++start;
                    continue;
                }
            } else {
                for (i64 own = (start >> 6) + lane; 64 * own < elements; own += 32) {
                    u64 open = ~taken[own] & ~(start > 64 * own ? low_bits(start - 64 * own) : 0);
                    if (sparsity > 1) open &= sampled(own, phase_of(salt, pair, start), sparsity);
                    for (int word = 0; word < words && open; ++word) {
                        const u64* group = columns + 64 * word * column_words + own;
                        for (u64 bits = alive[word]; bits && open; bits &= bits - 1) {
                            open &= ~group[lowest_bit(bits) * column_words];
                        }
                    }
                    if (!open) continue;
                    i64 slot = atomicAdd((u64*)found, (u64)__popcll(open));
                    for (; open && slot < capacity; open &= open - 1, ++slot) {
                        record(slot, pair, chosen, depth, 64 * own + lowest_bit(open), f,
                               missed_pairs, missed_sets);
                    }
                }
            }
            if (--depth >= core) start = chosen[depth] + 1;
        }
    }
}
