// Closing the gaps between lists of subgraphs. The twin is gpurpc/backends/cpu/twins/coverings/hits.py.
#include "../common.cuh"

#ifndef Value  // the launcher defines it as i32 or i64
#define Value i32
#endif

PER_WARP void gather_hits(i64 begin, i64 end, const Value* __restrict__ reached, i64 room,
                          const i64* __restrict__ counts, const i64* __restrict__ starts,
                          Value* __restrict__ indices) {
    FOR_WARP_ITEMS(item) {
        for (i64 index = lane_index(); index < counts[item]; index += 32) {
            indices[starts[item] + index] = reached[item * room + index];
        }
    }
}
