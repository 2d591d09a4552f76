// All distances under a failure set: only pairs whose tree path meets a failure are looked at.
// The twin is gpurpc/backends/cpu/scenarios.py.
#include "repair.cuh"
#include "table_rows.cuh"

// A warp takes one row. Its lanes copy the row and correct it together; lane 0 walks the tree.
PER_WARP void scenario_matrix(i64 begin, i64 end, i64 n, i64 m, i64 back,
                              const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                              const f64* __restrict__ lengths, const i32* __restrict__ ends,
                              const f64* __restrict__ distances, const i32* __restrict__ trees,
                              i64 tree_count, i64 first_source, const i32* __restrict__ column_of,
                              i64 columns, const i32* __restrict__ sets, i64 width,
                              const u8* __restrict__ verdicts, const i64* __restrict__ indptr,
                              const i32* __restrict__ indices, const Length* __restrict__ table,
                              i64 leaves, i64 triangle, f64 infinity, u8* down, f64* reals,
                              i32* ints, f64 scale, const f64* __restrict__ unchanged, i64 out_rows,
                              i64 out_first, f64* out) {
    const Net net = OPEN_NET;
    const Work work(warp_index(), n, m, down, reals, ints);
    FOR_WARP_ITEMS(item) {
        const i64 scenario = item / tree_count, slot = item % tree_count;
        f64* row = out + (scenario * out_rows + out_first + slot) * columns;
        for (i64 column = lane_index(); column < columns; column += 32) {
            row[column] = unchanged[slot * columns + column];
        }
        const bool searched = !leaves || verdicts[scenario];
        int count = 0;
        if (lane_index() == 0) {
            const i32* failed = sets + scenario * width;
            mark(work.down, failed, width, 1);
            count = find_affected(net, work, trees + slot * PLANES * n, failed, width);
            if (searched) repair(net, work, distances + slot * n, count);
            mark(work.down, failed, width, 0);
        }
        __syncwarp();
        count = __shfl_sync(FULL_WARP, count, 0);
        for (int index = lane_index(); index < count; index += 32) {
            const i32 node = work.affected[index], column = column_of[node];
            if (column < 0) continue;
            f64 length = work.fresh[node];
            if (!searched) {
                const i64 pair = table_row(first_source + slot, column, columns, triangle);
                length = least_of_hits(table + pair * leaves, indices + indptr[scenario],
                                       indptr[scenario + 1] - indptr[scenario], infinity);
            }
            row[column] = length / scale;
        }
        __syncwarp();
    }
}

// A thread takes one failure set, so that its sums are added in the same order as on the CPU.
PER_THREAD void scenario_impact(i64 begin, i64 end, i64 n, i64 m, i64 back,
                                const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                                const f64* __restrict__ lengths, const i32* __restrict__ ends,
                                const f64* __restrict__ distances, const i32* __restrict__ trees,
                                i64 tree_count, i64 first_source, const i32* __restrict__ column_of,
                                i64 columns, const i32* __restrict__ sets, i64 width,
                                const u8* __restrict__ verdicts, const i64* __restrict__ indptr,
                                const i32* __restrict__ indices, const Length* __restrict__ table,
                                i64 leaves, i64 triangle, f64 infinity, u8* down, f64* reals,
                                i32* ints, const f64* __restrict__ volumes, f64 tolerance,
                                f64* __restrict__ totals, i32* __restrict__ worst_pairs) {
    const Net net = OPEN_NET;
    const Work work(thread_index(), n, m, down, reals, ints);
    FOR_THREAD_ITEMS(item) {
        const i32* failed = sets + item * width;
        f64* total = totals + 4 * item;
        f64 cut_off = total[0], longer = total[1], added = total[2], worst = total[3];
        const bool searched = !leaves || verdicts[item];
        mark(work.down, failed, width, 1);
        for (i64 slot = 0; slot < tree_count; ++slot) {
            const i32* tree = trees + slot * PLANES * n;
            const f64* base = distances + slot * n;
            const int count = find_affected(net, work, tree, failed, width);
            bool repaired = false;
            for (int index = 0; index < count; ++index) {
                const i32 node = work.affected[index];
                const f64 volume = volumes[slot * n + node];
                if (volume == 0) continue;
                f64 length;
                if (searched) {
                    if (!repaired) repair(net, work, base, count);
                    repaired = true;
                    length = work.fresh[node];
                } else {
                    const i64 pair =
                        table_row(first_source + slot, column_of[node], columns, triangle);
                    length = least_of_hits(table + pair * leaves, indices + indptr[item],
                                           indptr[item + 1] - indptr[item], infinity);
                }
                if (length == unreachable()) {
                    cut_off += volume;
                } else if (length > base[node] * (1 + tolerance)) {
                    longer += volume;
                    added += volume * (length - base[node]);
                    if (length / base[node] > worst) {
                        worst = length / base[node];
                        worst_pairs[2 * item] = tree[SETTLED * n];
                        worst_pairs[2 * item + 1] = node;
                    }
                }
            }
        }
        mark(work.down, failed, width, 0);
        total[0] = cut_off, total[1] = longer, total[2] = added, total[3] = worst;
    }
}
