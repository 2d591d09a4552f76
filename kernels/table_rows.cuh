// Finding a pair's row of the distance table, and its minimum over a list of subgraphs.
// `Length`, the type of the table, is defined when a family is compiled.
#pragma once
#include "common.cuh"

__device__ inline i64 table_row(i64 source, i64 target, i64 columns, i64 triangle) {
    if (!triangle) return source * columns + target;
    const i64 high = source < target ? target : source;
    return high * (high + 1) / 2 + smaller(source, target);
}

__device__ inline f64 least_of_hits(const Length* row, const i32* hits, i64 count, f64 infinity) {
    Length best = (Length)infinity;
    for (i64 index = 0; index < count; ++index) best = smaller(best, row[hits[index]]);
    return best < infinity ? (f64)best : unreachable();
}
