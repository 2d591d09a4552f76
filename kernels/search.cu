// Shortest paths without tables: one thread runs one search, in scratch of its own.
// The twin is gpurpc/backends/cpu/search.py.
#include "repair.cuh"

PER_THREAD void grow_trees(i64 begin, i64 end, i64 n, i64 m, i64 back,
                           const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                           const f64* __restrict__ lengths, const i32* __restrict__ ends,
                           const i32* __restrict__ sources, u8* down, f64* reals, i32* ints,
                           f64* distances, i32* trees) {
    const Net net = OPEN_NET;
    const Heap heap = Work(thread_index(), n, m, down, reals, ints).heap;
    FOR_THREAD_ITEMS(item) {
        f64* distance = distances + item * n;
        i32* via = trees + item * PLANES * n;
        i32 *enter = via + ENTER * n, *leave = via + LEAVE * n;
        i32 *preorder = via + PREORDER * n, *settled = via + SETTLED * n;
        for (int node = 0; node < n; ++node) {
            distance[node] = unreachable();
            enter[node] = leave[node] = 0;
            via[node] = preorder[node] = settled[node] = -1;
        }
        distance[sources[item]] = 0;
        int count = 0;
        for (int size = heap.push(0, sources[item], 0); size;) {
            const i32 node = settled[count++] = heap.pop(--size);
            for (int arc = offsets[node]; arc < offsets[node + 1]; ++arc) {
                const f64 length = distance[node] + lengths[arc];
                if (length >= distance[net.head(arc)]) continue;
                distance[net.head(arc)] = length;
                via[net.head(arc)] = net.edge(arc);
                size = heap.push(size, net.head(arc), length);
            }
        }
        for (int index = count - 1; index > 0; --index) {  // `leave` first counts descendants
            const i32 node = settled[index];
            leave[net.other_end(via[node], node)] += leave[node] + 1;
        }
        for (int index = 0; index < count; ++index) {  // then it is the next free place below
            const i32 node = settled[index];
            if (index) {
                const i32 parent = net.other_end(via[node], node);
                enter[node] = leave[parent];
                leave[parent] += leave[node] + 1;
            }
            leave[node] = enter[node] + 1;
            preorder[enter[node]] = node;
            heap.places[node] = 0;
        }
    }
}

PER_THREAD void tree_distances(i64 begin, i64 end, i64 n, i64 m, i64 back,
                               const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                               const f64* __restrict__ lengths, const i32* __restrict__ ends,
                               const i32* __restrict__ tree_of, const f64* __restrict__ distances,
                               const i32* __restrict__ trees, const i32* __restrict__ sources,
                               const i32* __restrict__ targets, const i32* __restrict__ sets,
                               i64 width, i64 most_affected, u8* down, f64* reals, i32* ints,
                               f64* __restrict__ out) {
    const Net net = OPEN_NET;
    const Work work(thread_index(), n, m, down, reals, ints);
    FOR_THREAD_ITEMS(item) {
        const i64 slot = tree_of[sources[item]], target = targets[item];
        if (slot < 0 || out[item] == out[item]) continue;
        const f64* base = distances + slot * n;
        const i32 *tree = trees + slot * PLANES * n, *failed = sets + item * width;
        const i32 position = tree[ENTER * n + target];
        bool hit = false;
        i64 affected = 0;
        for (i64 index = 0; index < width && failed[index] >= 0; ++index) {
            const i32 root = net.below(tree, failed[index]);
            if (root < 0) continue;
            hit |= tree[ENTER * n + root] <= position && position < tree[LEAVE * n + root];
            affected += tree[LEAVE * n + root] - tree[ENTER * n + root];
        }
        if (!hit || base[target] == unreachable()) {
            out[item] = base[target];
        } else if (affected <= most_affected) {
            mark(work.down, failed, width, 1);
            repair(net, work, base, find_affected(net, work, tree, failed, width));
            mark(work.down, failed, width, 0);
            out[item] = work.fresh[target];
        }
    }
}

// The edges from `source` over `middle` to `target`, then -1. `via` has both searches' trees.
__device__ inline void write_path(const Net& net, const i32* via, i32 source, i32 middle,
                                  i32 target, i32* path) {
    int hops = 0;
    if (middle >= 0) {
        for (i32 node = middle; node != source; node = net.other_end(via[node], node)) ++hops;
        for (i32 node = middle, index = hops; index; node = net.other_end(via[node], node)) {
            path[--index] = via[node];
        }
        via += net.n;
        for (i32 node = middle; node != target && hops < net.n - 1;) {
            path[hops++] = via[node];
            node = net.other_end(via[node], node);
        }
    }
    while (hops < net.n) path[hops++] = -1;
}

PER_THREAD void search_pairs(i64 begin, i64 end, i64 n, i64 m, i64 back,
                             const i32* __restrict__ offsets, const i32* __restrict__ arcs,
                             const f64* __restrict__ lengths, const i32* __restrict__ ends,
                             const i32* __restrict__ sources, const i32* __restrict__ targets,
                             const i32* __restrict__ sets, i64 width, u8* down, f64* reals,
                             i32* ints, f64* __restrict__ out, i64 with_paths,
                             i32* __restrict__ paths) {
    const Net net = OPEN_NET;
    down += thread_index() * (m + n);
    f64 *distance = reals + thread_index() * 4 * n, *keys = distance + 2 * n;
    i32 *via = ints + thread_index() * 8 * n, *met = via + 2 * n;
    i32 *nodes = via + 4 * n, *places = via + 6 * n;
    FOR_THREAD_ITEMS(item) {
        if (out[item] == out[item]) continue;
        const i32 source = sources[item], target = targets[item];
        mark(down, sets + item * width, width, 1);
        f64 best = unreachable();
        int middle = -1, count = 0, forward = 0, backward = 0, balance = 0;
        if (!down[m + source] && !down[m + target]) {
            distance[source] = distance[n + target] = 0;
            met[count++] = source;
            met[count++] = n + target;
            forward = Heap{keys, nodes, places}.push(0, source, 0);
            backward = Heap{keys + n, nodes + n, places + n}.push(0, target, 0);
            if (source == target) best = 0, middle = source;
        }
        while (forward && backward && keys[0] + keys[n] < best) {
            const int ahead = offsets[nodes[0] + 1] - offsets[nodes[0]];
            const int behind = offsets[back + nodes[n] + 1] - offsets[back + nodes[n]];
            const int own = balance + ahead > behind ? net.n : 0, facing = net.n - own;
            const int lists = own ? net.back : 0;
            int size = (own ? backward : forward) - 1;
            balance += own ? -behind - 1 : ahead + 1;
            const Heap heap{keys + own, nodes + own, places + own};
            const i32 node = heap.pop(size);
            const f64 reached = distance[own + node], bound = keys[facing];
            for (int arc = offsets[lists + node]; arc < offsets[lists + node + 1]; ++arc) {
                const i32 other = net.head(arc);
                const f64 length = reached + lengths[arc];
                if (places[own + other] && length >= distance[own + other]) continue;
                if (!places[facing + other] && length + bound >= best) continue;
                if (down[net.edge(arc)] || down[m + other]) continue;
                if (!places[own + other]) met[count++] = own + other;
                distance[own + other] = length;
                via[own + other] = net.edge(arc);
                size = heap.push(size, other, length);
                if (places[facing + other] && length + distance[facing + other] < best) {
                    best = length + distance[facing + other];
                    middle = other;
                }
            }
            if (own) backward = size; else forward = size;
        }
        out[item] = best;
        if (with_paths) write_path(net, via, source, middle, target, paths + item * n);
        while (count) places[met[--count]] = 0;
        mark(down, sets + item * width, width, 0);
    }
}
