// Failure sets, and the rows of a forest that they select.
#pragma once
#include "common.cuh"

STRUCT Sets {
    const i32* ids;
    i64 width;

    __device__ const i32* of(i64 item) const { return ids + item * width; }
};

STRUCT Queries {
    const i32* sources;
    const i32* targets;
    Sets sets;
};

STRUCT Sums {
    i64 sets;
    f64* totals;
    i32* worst_source;
    i32* worst_target;
};

STRUCT HitLists {
    const i64* indptr;
    const i32* indices;
};

STRUCT BitRows {
    const u64* words;
    i64 stride, first, stop, per_slot;

    __device__ const u64* of(const Sets& sets, i64 item, int slot) const {
        return words + stride * (per_slot ? item * sets.width + slot : sets.of(item)[slot] - first);
    }
};

STRUCT Shape {
    i64 trees, height, branching;
    const i64* levels;
    const i32* children;

    __device__ bool is_flat() const { return height == 1 && branching == 1; }
};

// The size of a normalized set, or -1 if it reaches outside first..stop-1.
__device__ inline int set_size(const i32* failed, i64 width, i64 first, i64 stop) {
    int size = 0;
    while (size < width && failed[size] >= 0) ++size;
    return size && (failed[0] < first || failed[size - 1] >= stop) ? -1 : size;
}
