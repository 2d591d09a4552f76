// Updating a shortest-path tree after failures, by one thread.
// The twin is gpurpc/backends/cpu/repair.py, which describes the planes of a tree.
#pragma once
#include "heap.cuh"

enum { VIA, ENTER, LEAVE, PREORDER, SETTLED, PLANES };

struct Net {
    i32 n, m, back;
    const i32* offsets;
    const i32* arcs;
    const f64* lengths;
    const i32* ends;

    __device__ i32 other_end(i32 edge, i32 node) const {
        return ends[2 * (i64)edge] + ends[2 * (i64)edge + 1] - node;
    }
    __device__ i32 head(i64 arc) const { return arcs[2 * arc]; }
    __device__ i32 edge(i64 arc) const { return arcs[2 * arc + 1]; }

    // The node below an element in a tree, or -1 for an edge that the tree does not use.
    __device__ i32 below(const i32* tree, i64 element) const {
        if (element >= m) return element - m;
        if (tree[ends[2 * element]] == element) return ends[2 * element];
        return tree[ends[2 * element + 1]] == element ? ends[2 * element + 1] : -1;
    }
};

#define OPEN_NET Net{(i32)n, (i32)m, (i32)back, offsets, arcs, lengths, ends}

__device__ inline void mark(u8* down, const i32* failed, i64 width, u8 value) {
    for (i64 slot = 0; slot < width && failed[slot] >= 0; ++slot) down[failed[slot]] = value;
}

// One worker's share of scratch of m + n bytes, 2n float64 and 4n int32.
struct Work {
    u8* down;
    f64* fresh;
    i32* affected;
    i32* roots;
    Heap heap;

    __device__ Work(i64 worker, i64 n, i64 m, u8* bytes, f64* reals, i32* ints)
        : down(bytes + worker * (m + n)),
          fresh(reals + worker * 2 * n),
          affected(ints + worker * 4 * n),
          roots(affected + n),
          heap{fresh + n, affected + 2 * n, affected + 3 * n} {}
};

// List, in preorder, the nodes whose tree path meets a failure. Returns their number.
__device__ inline int find_affected(const Net& net, const Work& work, const i32* tree,
                                    const i32* failed, i64 width) {
    const i64 n = net.n;
    int found = 0, count = 0, done = 0;
    for (i64 slot = 0; slot < width && failed[slot] >= 0; ++slot) {
        const i32 root = net.below(tree, failed[slot]);
        if (root < 0 || !tree[LEAVE * n + root]) continue;
        if (failed[slot] >= net.m && tree[root] >= 0 && work.down[tree[root]]) continue;
        const i32 enter = tree[ENTER * n + root];
        int place = found++;
        for (; place && work.roots[place - 1] > enter; --place) {
            work.roots[place] = work.roots[place - 1];
        }
        work.roots[place] = enter;
    }
    for (int index = 0; index < found; ++index) {
        if (work.roots[index] < done) continue;
        done = tree[LEAVE * n + tree[PREORDER * n + work.roots[index]]];
        for (int position = work.roots[index]; position < done; ++position) {
            work.affected[count++] = tree[PREORDER * n + position];
        }
    }
    return count;
}

// Set `work.fresh` for the affected nodes, from the distances `base` of all others.
__device__ inline void repair(const Net& net, const Work& work, const f64* base, int count) {
    i32* places = work.heap.places;
    int size = 0;
    for (int index = 0; index < count; ++index) places[work.affected[index]] = MET;
    for (int index = 0; index < count; ++index) {
        const i32 node = work.affected[index];
        f64 best = unreachable();
        const int stop = work.down[net.m + node] ? 0 : net.offsets[net.back + node + 1];
        for (int arc = net.offsets[net.back + node]; arc < stop; ++arc) {
            if (places[net.head(arc)] || work.down[net.edge(arc)]) continue;
            best = smaller(best, base[net.head(arc)] + net.lengths[arc]);
        }
        work.fresh[node] = best;
        if (count > 1 && best < unreachable()) size = work.heap.push(size, node, best);
    }
    while (size) {
        const i32 node = work.heap.pop(--size);
        for (int arc = net.offsets[node]; arc < net.offsets[node + 1]; ++arc) {
            const i32 other = net.head(arc);
            const f64 length = work.fresh[node] + net.lengths[arc];
            if (!places[other] || length >= work.fresh[other]) continue;
            if (work.down[net.edge(arc)] || work.down[net.m + other]) continue;
            work.fresh[other] = length;
            size = work.heap.push(size, other, length);
        }
    }
    for (int index = 0; index < count; ++index) places[work.affected[index]] = 0;
}
