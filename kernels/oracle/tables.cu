// Distance tables with one entry per (source, target, subgraph).
// The twin is gpurpc/backends/cpu/twins/oracle/tables.py.
#include "../csr.cuh"
#include "../sets.cuh"

#ifndef Length  // the launcher defines it as the type of the table
#define Length u32
#endif

STRUCT DistanceTable {
    Length* values;
    i64 leaves, columns, triangle;
    f64 infinity;

    __device__ i64 row(i64 source, i64 target) const {
        if (!triangle) return source * columns + target;
        const i64 high = larger(source, target);
        return high * (high + 1) / 2 + smaller(source, target);
    }
};

// A warp takes one source and 64 subgraphs, two to a lane. Each lane pulls labels along the same
// arcs as its neighbours and touches only its own, so loads are coalesced and nothing is shared.
PER_WARP void fill_tables(i64 begin, i64 end, Csr csr, const i32* __restrict__ orders,
                          i64 first_source, const i32* __restrict__ targets, const u64* __restrict__ removed,
                          Scratch<Length> lanes, Scratch<u8> stale, DistanceTable tile) {
    const int lane = lane_index();
    const i64 n = csr.n;
    const i64 m = csr.m;
    const i64 leaves = tile.leaves;
    const i64 words = (leaves + 63) >> 6;
    Length* distance = lanes.of(warp_index()) + lane;
    FOR_WARP_ITEMS(item) {
        const i64 tree = item / words, word = item % words;
        const i32* order = orders + tree * n;
        const u64* gone = removed + word * (m + n);
        for (i64 index = 0; index < 2 * n; ++index) distance[32 * index] = (Length)tile.infinity;
        const i64 source = order[0];
        if (!(gone[m + source] >> lane & 1)) distance[64 * source] = 0;
        if (!(gone[m + source] >> (lane + 32) & 1)) distance[64 * source + 32] = 0;
        for (bool changed = true; __any_sync(FULL_WARP, changed);) {
            changed = false;
            for (i64 rank = 1; rank < n; ++rank) {
                const i64 node = order[rank];
                const i32* list = csr.offsets + csr.back + node;
                const Length old_low = distance[64 * node];
                const Length old_high = distance[64 * node + 32];
                Length low = old_low;
                Length high = old_high;
                for (int arc = list[0]; arc < list[1]; ++arc) {
                    const int2 from = csr.arc(arc);
                    if (!csr.passes_on(from.x, source)) continue;
                    const u64 absent = (gone[from.y] | gone[m + node]) >> lane;
                    const Length length = (Length)csr.lengths[arc];
                    const Length via_low = distance[64ll * from.x] + length;
                    const Length via_high = distance[64ll * from.x + 32] + length;
                    if (!(absent & 1)) low = smaller(low, via_low);
                    if (!(absent >> 32 & 1)) high = smaller(high, via_high);
                }
                changed |= low != old_low || high != old_high;
                distance[64 * node] = low;
                distance[64 * node + 32] = high;
            }
        }
        const i64 position = first_source + tree;
        const i64 leaf = 64 * word + lane;
        const i64 row = tile.row(position, 0) - tile.row(first_source, 0);
        for (i64 column = 0; column < (tile.triangle ? position + 1 : tile.columns); ++column) {
            Length* out = tile.values + (row + column) * leaves;
            if (leaf < leaves) out[leaf] = distance[64ll * targets[column]];
            if (leaf + 32 < leaves) out[leaf + 32] = distance[64ll * targets[column] + 32];
        }
    }
}

// A warp takes one query, and its lanes read adjacent entries of the row.
PER_WARP void table_distances(i64 begin, i64 end, Csr csr, const i32* __restrict__ positions,
                              DistanceTable distances, const f64* __restrict__ base, BitRows rows,
                              HitLists hits, Queries queries, const u8* __restrict__ statuses,
                              f64 trusted, i64 raw, f64* __restrict__ out) {
    const Sets sets = queries.sets;
    const int lane = lane_index();
    FOR_WARP_ITEMS(item) {
        const i64 source = queries.sources[item];
        const i64 target = queries.targets[item];
        if (source == target) {
            bool failed = false;
            for (i64 slot = 0; slot < sets.width; ++slot) failed |= sets.of(item)[slot] == csr.m + source;
            if (!lane) out[item] = failed ? unreachable() : 0;
            continue;
        }
        const bool swap = !csr.back && (positions[2 * source] < 0 || positions[2 * target + 1] < 0);
        const i32 from = positions[2 * (swap ? target : source)];
        const i32 to = positions[2 * (swap ? source : target) + 1];
        if (from < 0 || to < 0) continue;
        const i64 row = distances.row(from, to);
        const i64 leaves = distances.leaves;
        const Length* entries = distances.values + row * leaves;
        const f64 floor = base[row];
        f64 best = distances.infinity;
        if (rows.stride) {
            const int size = set_size(sets.of(item), sets.width, rows.first, rows.stop);
            for (i64 word = 0; 64 * word < leaves && size >= 0; ++word) {
                u64 bits = low_bits(leaves - 64 * word);
                for (int slot = 0; slot < size; ++slot) bits &= rows.of(sets, item, slot)[word];
                for (int leaf = lane; leaf < 64 && bits; leaf += 32) {
                    const f64 entry = entries[smaller(64 * word + leaf, leaves - 1)];
                    if (bits >> leaf & 1) best = smaller(best, entry);
                }
                if (__any_sync(FULL_WARP, best == floor)) break;
            }
        } else {
            const i32* listed = hits.indices + hits.indptr[item];
            FOR_LANES(index, hits.indptr[item + 1] - hits.indptr[item]) {
                best = smaller(best, (f64)entries[listed[index]]);
            }
        }
        best = __any_sync(FULL_WARP, best == floor) ? floor : warp_least(best);
        if (best == distances.infinity) best = unreachable();
        if (lane) continue;
        if (raw || best == floor || (statuses[item] == 0 && best <= trusted)) out[item] = best;
    }
}
