// The method of conditional expectations. Each decision depends on the one before, so a single
// block makes them all: its threads share the pairs that hold an element, add up integer scores,
// and move those pairs' states, with no trip to the host in between.
// The twin is gpurpc/backends/cpu/scoring.py.
#include "common.cuh"

#define KEPT 1
#define REMOVED 2

__device__ inline i64 gain_of(const i64* scores, i32 state, i32 kept, i32 removed) {
    return scores[state + removed > 0 ? state + removed : 0] -
           scores[state + kept > 0 ? state + kept : 0];
}

ONE_BLOCK void decide_elements(i64 begin, i64 end, const i64* __restrict__ starts,
                               const i32* __restrict__ entries, i32* states, i64 shadow,
                               const i64* __restrict__ scores, const i32* __restrict__ steps,
                               u8* choices) {
    __shared__ i64 warp_gains[16];
    for (i64 item = begin; item < end; ++item) {
        const i64 first = starts[2 * item] + threadIdx.x;
        const i64 middle = starts[2 * item + 1], last = starts[2 * item + 2];
        const int before = choices[item];
        const i32* step = steps + 4 * before;
        i64 gain = 0;
        for (i64 index = first; index < last; index += blockDim.x) {
            const int on_path = index >= middle;
            const i32 pair = entries[index];
            gain += gain_of(scores, states[pair], step[2 * on_path], step[2 * on_path + 1]);
            if (shadow && !on_path) gain += gain_of(scores, states[pair + shadow], step[0], step[1]);
        }
        gain = warp_prefix_sum(gain);
        if (lane_index() == 31) warp_gains[threadIdx.x >> 5] = gain;
        __syncthreads();
        gain = 0;
        for (u32 warp = 0; warp < blockDim.x >> 5; ++warp) gain += warp_gains[warp];
        const int remove = gain > 0 || (gain == 0 && before == REMOVED);
        if (KEPT + remove != before) {
            if (threadIdx.x == 0) choices[item] = KEPT + remove;
            for (i64 index = first; index < last; index += blockDim.x) {
                const int on_path = index >= middle;
                states[entries[index]] += step[2 * on_path + remove];
                if (shadow && !on_path) states[entries[index] + shadow] += step[remove];
            }
        }
        __syncthreads();
    }
}
