// Distance tables with one entry per (source, target, subgraph).
// The twin is gpurpc/backends/cpu/tables.py.
#include "repair.cuh"
#include "table_rows.cuh"

// A warp takes one source and 64 subgraphs, two to a lane. Each lane pulls labels along the same
// arcs as its neighbours and touches only its own, so loads are coalesced and nothing is shared.
PER_WARP void fill_tables(i64 begin, i64 end, i64 n, i64 m, i64 back,
                          const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                          const f64* __restrict__ lengths, const i32* __restrict__ ends,
                          const i32* __restrict__ trees, i64 first_source,
                          const i32* __restrict__ targets, i64 columns, i64 triangle,
                          const u64* __restrict__ removed, i64 leaves, f64 infinity, i64 first_row,
                          Length* lanes, u8* stale, Length* __restrict__ table) {
    const Net net = OPEN_NET;
    const int lane = lane_index();
    const i64 words = (leaves + 63) >> 6;
    Length* distance = lanes + warp_index() * (n + 1) * 64 + lane;
    FOR_WARP_ITEMS(item) {
        const i64 tree = item / words, word = item % words;
        const i32* order = trees + (tree * PLANES + SETTLED) * n;
        const u64* gone = removed + word * (m + n);
        for (i64 index = 0; index < 2 * n; ++index) distance[32 * index] = (Length)infinity;
        const i64 source = order[0];
        if (!(gone[m + source] >> lane & 1)) distance[64 * source] = 0;
        if (!(gone[m + source] >> (lane + 32) & 1)) distance[64 * source + 32] = 0;
        for (bool changed = true; __any_sync(FULL_WARP, changed);) {
            changed = false;
            for (i64 rank = 1; rank < n && order[rank] >= 0; ++rank) {
                const i64 node = order[rank];
                Length low = distance[64 * node], high = distance[64 * node + 32];
                for (int arc = offsets[back + node]; arc < offsets[back + node + 1]; ++arc) {
                    const u64 absent = (gone[net.edge(arc)] | gone[m + node]) >> lane;
                    const Length* from = distance + 64 * (i64)net.head(arc);
                    const Length length = (Length)lengths[arc];
                    if (!(absent & 1)) low = smaller(low, (Length)(from[0] + length));
                    if (!(absent >> 32 & 1)) high = smaller(high, (Length)(from[32] + length));
                }
                changed |= low != distance[64 * node] || high != distance[64 * node + 32];
                distance[64 * node] = low;
                distance[64 * node + 32] = high;
            }
        }
        const i64 position = first_source + tree, leaf = 64 * word + lane;
        const i64 row = table_row(position, 0, columns, triangle) - first_row;
        for (i64 column = 0; column < (triangle ? position + 1 : columns); ++column) {
            Length* out = table + (row + column) * leaves;
            if (leaf < leaves) out[leaf] = distance[64 * (i64)targets[column]];
            if (leaf + 32 < leaves) out[leaf + 32] = distance[64 * (i64)targets[column] + 32];
        }
    }
}

PER_THREAD void table_distances(i64 begin, i64 end, i64 m, i64 back,
                                const i32* __restrict__ positions, i64 columns, i64 triangle,
                                i64 first_row, i64 stop_row, const Length* __restrict__ table,
                                const f64* __restrict__ base, i64 leaves, f64 infinity, i64 flat,
                                const u64* __restrict__ rows, i64 stride, i64 first, i64 stop,
                                const i64* __restrict__ indptr, const i32* __restrict__ indices,
                                const i32* __restrict__ sources, const i32* __restrict__ targets,
                                const i32* __restrict__ sets, i64 width,
                                const u8* __restrict__ verdicts, f64 trusted, i64 raw,
                                f64* __restrict__ out) {
    FOR_THREAD_ITEMS(item) {
        const i32* failed = sets + item * width;
        const i64 source = sources[item], target = targets[item];
        if (source == target) {
            f64 length = 0;
            for (i64 slot = 0; slot < width; ++slot) {
                if (failed[slot] == m + source) length = unreachable();
            }
            out[item] = length;
            continue;
        }
        const bool swap = !back && (positions[2 * source] < 0 || positions[2 * target + 1] < 0);
        const i32 from = positions[2 * (swap ? target : source)];
        const i32 to = positions[2 * (swap ? source : target) + 1];
        const i64 row = from < 0 || to < 0 ? -1 : table_row(from, to, columns, triangle);
        if (row < first_row || row >= stop_row) continue;
        const Length* entries = table + (row - first_row) * leaves;
        const f64 floor = base[row - first_row];
        f64 best = infinity;
        if (flat) {
            const int size = set_size(failed, width, first, stop);
            for (i64 word = 0; 64 * word < leaves && size >= 0 && best != floor; ++word) {
                u64 bits = low_bits(leaves - 64 * word);
                for (int slot = 0; slot < size; ++slot) {
                    bits &= rows[(failed[slot] - first) * stride + word];
                }
                for (; bits; bits &= bits - 1) {
                    best = smaller(best, (f64)entries[64 * word + lowest_bit(bits)]);
                }
            }
            if (best == infinity) best = unreachable();
        } else {
            const i64 count = indptr[item + 1] - indptr[item];
            best = least_of_hits(entries, indices + indptr[item], count, infinity);
        }
        if (raw || best == floor || (verdicts[item] == 0 && best <= trusted)) out[item] = best;
    }
}
