// Rows of a sampled forest. A warp makes one row, 32 adjacent words at a time.
// The twin is gpurpc/backends/cpu/twins/coverings/sampling.py.
#include "coins.cuh"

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
    const i64 height = shape.height;
    const i64 branching = shape.branching;
    const i64* levels = shape.levels;
    FOR_WARP_ITEMS(item) {
        if (elements[item] < 0) continue;
        const u64 key = row_key(coin, elements[item]);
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
                row[start + word] = bits & coins_at(coin, key, start + word);
            }
            __syncwarp();
        }
        if (lane_index() == 0) row[stride - 1] = 0;
    }
}
