// Rows of a sampled forest. A warp makes one row, 32 adjacent words at a time.
// The twin is gpurpc/backends/cpu/twins/sampling.py; the constants are part of the file format.
#include "sets.cuh"

STRUCT Coin {
    i64 seed, numerator, digits;
};

#define GOLDEN 0x9E3779B97F4A7C15ull
#define DIGIT_STEP 0xD1B54A32D192ED03ull

__device__ inline u64 row_key(i64 seed, i64 element) {
    return mix(mix((u64)seed + GOLDEN) + (u64)element * GOLDEN);
}

// Bits that are set with probability numerator / 2^digits, for an odd numerator.
__device__ inline u64 biased(u64 key, u64 position, i64 numerator, int digits) {
    u64 counter = (position * GOLDEN) ^ key;
    u64 bits = mix(counter);
    for (int digit = 1; digit < digits; ++digit) {
        counter += DIGIT_STEP;
        bits = (numerator >> digit) & 1 ? bits | mix(counter) : bits & mix(counter);
    }
    return bits;
}

// The parents' bits, each repeated `branching` times, for one word of their children.
__device__ inline u64 inherited(const u64* parents, i64 parent_count, u32 word, u32 branching,
                                const u64* spread) {
    const u32 parent = 64 * word / branching;
    i64 filled = branching - 64 * word % branching;
    u64 mask = low_bits(filled) * bit_at(parents, parent);
    for (i64 next = parent + 1; filled < 64 && next < parent_count; next += 8) {
        // The second word is read only if it belongs to the parents' level, which is finished.
        const int shift = next & 63;
        u64 byte = parents[next >> 6] >> shift;
        if (shift > 56 && (next | 63) + 1 < parent_count) {
            byte |= parents[(next >> 6) + 1] << (64 - shift);
        }
        mask |= spread[8 * (byte & 255)] << filled;
        filled += 8 * (i64)branching;
    }
    return mask;
}

PER_WARP void sample_rows(i64 begin, i64 end, const i32* __restrict__ elements, Coin coin,
                          Shape shape, const u64* __restrict__ spread, i64 stride, u64* rows) {
    const auto [seed, numerator, digits] = coin;
    const i64 height = shape.height;
    const i64 branching = shape.branching;
    const i64* levels = shape.levels;
    FOR_WARP_ITEMS(item) {
        if (elements[item] < 0) continue;
        const u64 key = row_key(seed, elements[item]);
        u64* row = rows + item * stride;
        for (int depth = 0; depth < height; ++depth) {
            const i64 start = levels[2 * depth];
            const i64 nodes = levels[2 * depth + 1];
            for (i64 word = lane_index(); 64 * word < nodes; word += 32) {
                u64 bits = low_bits(nodes - 64 * word);
                if (depth) {
                    bits &= inherited(row + levels[2 * depth - 2], levels[2 * depth - 1], word,
                                      branching, spread);
                }
                row[start + word] = bits & biased(key, start + word, numerator, digits);
            }
            __syncwarp();
        }
        if (lane_index() == 0) row[stride - 1] = 0;
    }
}

PER_THREAD void sample_columns(i64 begin, i64 end, i64 first, Coin coin, Shape shape,
                               const i64* __restrict__ leaves, i64 count,
                               u8* __restrict__ removed) {
    const auto [seed, numerator, digits] = coin;
    const i64 height = shape.height;
    const i64 branching = shape.branching;
    const i64* levels = shape.levels;
    FOR_THREAD_ITEMS(item) {
        const u64 key = row_key(seed, first + item);
        for (i64 column = 0; column < count; ++column) {
            u32 node = leaves[column];
            u64 bit = 1;
            for (int depth = height - 1; depth >= 0; --depth) {
                bit &= biased(key, levels[2 * depth] + (node >> 6), numerator, digits) >>
                       (node & 63);
                node /= (u32)branching;
            }
            removed[item * count + column] = bit;
        }
    }
}

PER_WARP void read_columns(i64 begin, i64 end, const u64* __restrict__ rows, i64 stride,
                           i64 leaf_word, const i64* __restrict__ leaves, i64 count,
                           u8* __restrict__ removed) {
    FOR_WARP_ITEMS(item) {
        for (i64 column = lane_index(); column < count; column += 32) {
            removed[item * count + column] =
                bit_at(rows + item * stride + leaf_word, leaves[column]);
        }
    }
}
