// Shortest paths without tables: a warp runs one search. As ties decide a path, its
// lanes scan the arcs together and lane 0 applies what they find in order, as the CPU does.
// The twin is gpurpc/backends/cpu/twins/paths/search.py.
#include "heap.cuh"
#include "repair.cuh"

// Offer each arc of a list to `may_improve(arc)` in some lane, and then those that pass to
// `improve(arc)` in lane 0.
template <class Test, class Improve>
__device__ inline void scan(const i32* list, Test may_improve, Improve improve) {
    const int stop = list[1];
    for (int base = list[0]; base < stop; base += 32) {
        const int arc = base + lane_index();
        u32 votes = __ballot_sync(FULL_WARP, arc < stop && may_improve(arc));
        if (!votes) continue;
        __syncwarp();
        for (; votes && !lane_index(); votes &= votes - 1) improve(base + lowest_bit(votes));
        __syncwarp();
    }
}

// Pop in lane 0, and tell the others.
__device__ inline i32 pop_for_all(const Heap& heap, int size) {
    __syncwarp();
    const i32 node = lane_index() ? 0 : heap.pop(size);
    __syncwarp();
    return __shfl_sync(FULL_WARP, node, 0);
}

STRUCT RouteLists {
    i64 room;
    i64* used;
    i64* starts;
    i64* sizes;
    i32* edges;
};

// List the edges from `source` over `middle` to `target`, and tell whether they had room. `via` has
// the trees of both searches.
__device__ inline bool write_route(const Csr& csr, const i32* via, i32 source, i32 middle,
                                   i32 target, i64 item, const RouteLists& routes) {
    const i32* behind = via + csr.n;
    i64 size = 0;
    for (i32 node = middle; node != source; node = csr.other_end(via[node], node)) ++size;
    const i64 first_half = size;
    for (i32 node = middle; node != target; node = csr.other_end(behind[node], node)) ++size;
    const i64 start = atomicAdd((u64*)routes.used, (u64)size);
    if (start + size > routes.room) return false;
    routes.starts[item] = start;
    routes.sizes[item] = size;
    i32* edge = routes.edges + start + first_half;
    for (i32 node = middle; node != source; node = csr.other_end(via[node], node)) *--edge = via[node];
    edge += first_half;
    for (i32 node = middle; node != target; node = csr.other_end(behind[node], node)) *edge++ = behind[node];
    return true;
}

PER_WARP void search_pairs(i64 begin, i64 end, Csr csr, Queries queries, SearchScratch work, f64* out,
                           RouteLists routes, i64* all_met) {
    const i64 n = csr.n;
    const i64 m = csr.m;
    const i64 worker = warp_index();
    u8* down = work.down.of(worker);
    f64* distance = work.reals.of(worker);
    f64* keys = distance + 2 * n;
    i32* via = work.ints.of(worker);
    i32* met = via + 2 * n;
    i32* nodes = via + 4 * n;
    i32* places = work.places.of(worker);
    const auto is_open = [&](i64 item) { return out[item] != out[item]; };
    for_hard_items(begin, end, is_open, [&](i64 item) {
        if (routes.room && (i64)warp_reserve((u64*)routes.used, 0) > routes.room) return;
        const i32 source = queries.sources[item];
        const i32 target = queries.targets[item];
        mark(down, queries.sets.of(item), queries.sets.width, 1);
        const bool alive = !down[m + source] && !down[m + target];
        // `middle` and `count` are right in lane 0 only.
        int middle = alive && source == target ? source : -1;
        int count = 0;
        int balance = 0;
        int forward = alive;
        int backward = alive;
        f64 best = middle < 0 ? unreachable() : 0;
        if (alive && !lane_index()) {
            distance[source] = distance[n + target] = 0;
            met[count++] = source;
            met[count++] = n + target;
            Heap{keys, nodes, places}.push(0, source, 0);
            Heap{keys + n, nodes + n, places + n}.push(0, target, 0);
        }
        __syncwarp();
        while (forward && backward && keys[0] + keys[n] < best) {
            const i32* out_list = csr.offsets + nodes[0];
            const i32* in_list = csr.offsets + csr.back + nodes[n];
            const int ahead = out_list[1] - out_list[0];
            const int behind = in_list[1] - in_list[0];
            const i64 own = balance + ahead > behind ? n : 0;
            const i64 facing = n - own;
            int size = (own ? backward : forward) - 1;
            balance += own ? -behind - 1 : ahead + 1;
            const Heap heap{keys + own, nodes + own, places + own};
            const i32 node = pop_for_all(heap, size);
            const f64 reached = distance[own + node];
            const f64 bound = keys[facing];
            const auto promising = [&](int arc) {
                const int2 to = csr.arc(arc);
                const f64 length = reached + csr.lengths[arc];
                if (places[own + to.x] && length >= distance[own + to.x]) return false;
                if (!places[facing + to.x] && length + bound >= best) return false;
                if (csr.no_transit[to.x] & TERMINAL && to.x != (own ? source : target)) return false;
                return !down[to.y] && !down[m + to.x];
            };
            scan(own ? in_list : out_list, promising, [&](int arc) {
                if (!promising(arc)) return;
                const int2 to = csr.arc(arc);
                const f64 length = reached + csr.lengths[arc];
                if (!places[own + to.x]) met[count++] = own + to.x;
                distance[own + to.x] = length;
                via[own + to.x] = to.y;
                size = heap.push(size, to.x, length);
                if (places[facing + to.x] && length + distance[facing + to.x] < best) {
                    best = length + distance[facing + to.x];
                    middle = to.x;
                }
            });
            best = __shfl_sync(FULL_WARP, best, 0);
            size = __shfl_sync(FULL_WARP, size, 0);
            if (own) backward = size; else forward = size;
        }
        if (!lane_index()) {
            const bool has_route = routes.room && middle >= 0;
            if (!has_route || write_route(csr, via, source, middle, target, item, routes)) {
                out[item] = best;
            }
            atomicAdd((u64*)all_met, (u64)count);
        }
        count = __shfl_sync(FULL_WARP, count, 0);
        mark(down, queries.sets.of(item), queries.sets.width, 0);
        FOR_LANES(index, count) places[met[index]] = 0;
    });
}
