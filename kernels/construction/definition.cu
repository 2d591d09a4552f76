// The definition of a covering, checked for given failure sets. A warp takes one set, and its
// lanes share the arcs of each search. The twin is gpurpc/backends/cpu/twins/construction/definition.py.
#include "../paths/core.cuh"
#include "../csr.cuh"
#include "../sets.cuh"

#define GROUP 63

STRUCT Definition {
    i64 max_hops;
    f64 tolerance;
    Scratch<f64> distances;
    Scratch<i32> queues;
    Scratch<u64> words;
};

// The distances in G - F, which is bit 0 of `kept`.
__device__ inline void search(const Csr& csr, i32 source, const u64* kept, const Frontier& frontier, f64* distance) {
    __syncwarp();
    FOR_LANES(node, csr.n) distance[node] = node == source ? 0 : unreachable();
    frontier.spread(csr, (u64*)distance, source, [&](i32, u64 from, i64 arc, i32 head, i32 edge) {
        return kept[edge] & kept[csr.m + head] & 1 ? bits_of(length_of(from) + csr.lengths[arc]) : ~0ull;
    });
}

// Set `words[v]` to the graphs that have a shortest path of at most `max_hops` edges to v.
__device__ inline void spread(const Csr& csr, i32 source, const f64* distance, const u64* kept,
                              i64 max_hops, f64 tolerance, u64* words, i32* queue) {
    u64* news = words + csr.n;
    u64* from = news + csr.n;
    i32* next = queue + csr.n;
    __syncwarp();
    FOR_LANES(node, csr.n) words[node] = news[node] = node == source ? kept[csr.m + source] : 0;
    if (!lane_index()) queue[0] = source;
    for (int count = 1, hops = 0; count && hops < max_hops; ++hops) {
        __syncwarp();
        FOR_LANES(index, count) {
            from[index] = news[queue[index]];
            news[queue[index]] = 0;
        }
        __syncwarp();
        count = for_arcs(csr, 0, queue, count, next, 0, [&](int index, i64 arc) {
            const int2 to = csr.arc(arc);
            const f64 length = distance[queue[index]] + csr.lengths[arc];
            if (length > distance[to.x] * (1 + tolerance)) return -1;
            u64 fresh = from[index] & kept[to.y] & kept[csr.m + to.x];
            if (length > distance[to.x]) fresh &= ~1ull;
            if (fresh) fresh &= ~atomicOr(words + to.x, fresh);
            return fresh && !csr.no_transit[to.x] && !atomicOr(news + to.x, fresh) ? to.x : -1;
        });
        i32* const done = queue;
        queue = next;
        next = done;
    }
    __syncwarp();
}

PER_WARP void find_unserved(i64 begin, i64 end, Csr csr, Wanted wanted, const i64* __restrict__ slots,
                            Sets sets, HitLists hits, BitRows rows, Definition definition,
                            i64* __restrict__ unserved) {
    const i64 n = csr.n;
    const i64 elements = csr.m + n;
    f64* distance = definition.distances.of(warp_index());
    i32* queues = definition.queues.of(warp_index());
    i32* is_open = queues + 2 * n;
    u64* reached = definition.words.of(warp_index());
    const Frontier frontier{(u64*)distance + n, queues + 3 * n, queues, queues + n};
    FOR_WARP_ITEMS(item) {
        const i32* failed = sets.of(item);
        const i32* listed = hits.indices + hits.indptr[item];
        const i64 count = hits.indptr[item + 1] - hits.indptr[item];
        u64 found = ~0ull;
        for (i64 slot = slots[2 * item], made = 0; slot < slots[2 * item + 1] && found == ~0ull; ++slot) {
            const i32 source = wanted.sources[slot];
            for (i64 group = 0; !group || (found != ~0ull && GROUP * group < count); ++group) {
                u64* masks = reached + 3 * n + group * elements;
                const int lanes = smaller(count - GROUP * group, (i64)GROUP);
                FOR_LANES(element, group == made ? elements : 0) {
                    u64 mask = low_bits(lanes + 1);
                    const u64* row = rows.words + (element - rows.first) * rows.stride;
                    for (int lane = 0; lane < lanes && rows.first <= element && element < rows.stop; ++lane) {
                        mask ^= bit_at(row, listed[GROUP * group + lane]) << (lane + 1);
                    }
                    for (int place = 0; place < sets.width; ++place) mask = failed[place] == element ? 0 : mask;
                    masks[element] = mask;
                }
                made += group == made;
                if (!group) search(csr, source, masks, frontier, distance);
                spread(csr, source, distance, masks, definition.max_hops, definition.tolerance, reached, queues);
                found = ~0ull;
                for (i64 entry = wanted.starts[slot] + lane_index(); entry < wanted.starts[slot + 1]; entry += 32) {
                    const i32 node = wanted.targets[entry];
                    is_open[node] = (group ? is_open[node] : node != source) && reached[node] == 1;
                    if (is_open[node]) found = smaller(found, (u64)entry);
                }
                found = warp_least(found);
            }
        }
        if (!lane_index()) unserved[item] = found;
    }
}
