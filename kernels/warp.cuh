// What the lanes of a warp do together. The whole warp must call each of these.
#pragma once
#include "common.cuh"

// The sum over this lane and the lanes below it.
template <class T>
__device__ inline T warp_prefix_sum(T value) {
    for (int distance = 1; distance < 32; distance *= 2) {
        const T below = __shfl_up_sync(FULL_WARP, value, distance);
        if (lane_index() >= distance) value += below;
    }
    return value;
}

template <class T>
__device__ inline T warp_sum(T value) {
    for (int mask = 16; mask; mask /= 2) value += __shfl_xor_sync(FULL_WARP, value, mask);
    return value;
}

template <class T>
__device__ inline T warp_least(T value) {
    for (int mask = 16; mask; mask /= 2) {
        value = smaller(value, __shfl_xor_sync(FULL_WARP, value, mask));
    }
    return value;
}

// Add to a counter once for the whole warp, and return what it was.
__device__ inline u64 warp_reserve(u64* counter, u64 amount) {
    return __shfl_sync(FULL_WARP, lane_index() ? 0 : atomicAdd(counter, amount), 0);
}

__device__ inline int votes_below(u32 votes) { return __popc(votes & ((1u << lane_index()) - 1)); }

// Append each lane's value unless it is negative, in lane order. Returns the new length.
template <class T>
__device__ inline int append(T* list, int length, i64 value) {
    const u32 votes = __ballot_sync(FULL_WARP, value >= 0);
    if (value >= 0) list[length + votes_below(votes)] = value;
    return length + __popc(votes);
}

// Call `visit(lane)` in all lanes, for each lane that votes, in lane order.
template <class Visit>
__device__ inline void for_voters(bool vote, Visit visit) {
    for (u32 votes = __ballot_sync(FULL_WARP, vote); votes; votes &= votes - 1) {
        visit(lowest_bit(votes));
    }
}

// For kernels whose items are mostly trivial: one lane runs `is_hard(item)`, which settles an easy
// item, and the warp runs `solve(item)` on the others. Few items are spread over many warps.
template <class IsHard, class Solve>
__device__ inline void for_hard_items(i64 begin, i64 end, IsHard is_hard, Solve solve) {
    const i64 warps = thread_total() >> 5;
    const i64 tile = smaller((end - begin + warps - 1) / warps, 32ll);
    for (i64 base = begin + warp_index() * tile; base < end; base += warps * tile) {
        const bool hard = lane_index() < smaller(tile, end - base) && is_hard(base + lane_index());
        __syncwarp();
        for_voters(hard, [&](int lane) { solve(base + lane); });
    }
}
