// Updating a shortest-path tree after failures, by one warp.
// The twin is gpurpc/backends/cpu/twins/repair.py.
#pragma once
#include "net.cuh"
#include "sets.cuh"

enum { VIA, ENTER, LEAVE, PREORDER, SETTLED, PLANES };
enum { FAILED = 1, AFFECTED = 2 };  // the bits of `down`

STRUCT Trees {
    f64* distances;
    i32* planes;
};

STRUCT Work {
    Scratch<u8> down;
    Scratch<i32> places;
    Scratch<f64> reals;
    Scratch<i32> ints;
};

struct Tree {
    i64 n;
    const f64* base;
    const i32* planes;

    __device__ Tree(const Net& net, const Trees& trees, i64 slot)
        : n(net.n), base(trees.distances + slot * n), planes(trees.planes + slot * PLANES * n) {}

    __device__ i32 at(int plane, i64 index) const { return planes[plane * n + index]; }
    __device__ i32 source() const { return at(SETTLED, 0); }

    // The interval in preorder below an element. It is empty if the tree lacks the element.
    __device__ int2 below(const Net& net, i64 element) const {
        i32 root = element - net.m;
        if (element < 0) return {0, 0};
        if (element < net.m) {
            const int2 ends = ((const int2*)net.ends)[element];
            root = at(VIA, ends.x) == element ? ends.x : at(VIA, ends.y) == element ? ends.y : -1;
        }
        return root < 0 ? int2{0, 0} : int2{at(ENTER, root), at(LEAVE, root)};
    }
};

__device__ inline void mark(u8* down, const i32* failed, i64 width, u8 value) {
    __syncwarp();
    FOR_LANES(slot, width) {
        if (failed[slot] >= 0) down[failed[slot]] = value;
    }
    __syncwarp();
}

// A warp's `Work`, divided up for repairs.
struct Repair {
    u8* down;
    u64* labels;  // the new distances of the affected nodes
    i32* affected;
    Frontier frontier;

    __device__ Repair(const Net& net, const Work& work)
        : down(work.down.of(warp_index())),
          labels((u64*)work.reals.of(warp_index())),
          affected(work.ints.of(warp_index())),
          frontier{labels + net.n, work.places.of(warp_index()), affected + net.n,
                   affected + 2 * net.n} {}

    __device__ Repair(u8* down, u64* labels, i32* affected, Frontier frontier)
        : down(down), labels(labels), affected(affected), frontier(frontier) {}

    __device__ f64 fresh(i32 node) const { return length_of(labels[node]); }

    // List, in preorder, the nodes whose tree path meets a failure. Returns their number.
    __device__ int find_affected(const Net& net, const Tree& tree, const i32* failed,
                                 i64 width) const {
        const bool shared = width > 4;  // else each lane looks at all, which needs no exchange
        int count = 0;
        __syncwarp();
        for (int done = 0;;) {
            u64 next = ~0ull;
            for (i64 slot = shared ? lane_index() : 0; slot < width; slot += shared ? 32 : 1) {
                const int2 span = tree.below(net, failed[slot]);
                if (span.y > done) next = smaller(next, (u64)span.x << 32 | span.y);
            }
            if (shared) next = warp_least(next);
            if (next == ~0ull) break;
            const int enter = next >> 32;
            done = (u32)next;
            FOR_LANES(index, done - enter) affected[count + index] = tree.at(PREORDER, enter + index);
            count += done - enter;
        }
        __syncwarp();
        return count;
    }

    // Label the `count` affected nodes, as the least that `offer` makes of the labels `base` of all
    // other nodes and then of their own. The failures are marked in `down`.
    template <class Offer>
    __device__ void settle(const Net& net, i32 source, const u64* base, u64* own, u64 none,
                           int count, Offer offer) const {
        u8* state = down + net.m;
        FOR_LANES(index, count) {
            own[affected[index]] = none;
            state[affected[index]] |= AFFECTED;
        }
        __syncwarp();
        for_arcs(net, net.back, affected, count, nullptr, 0, [&](int index, i64 arc) {
            const int2 from = net.arc(arc);
            const i32 node = affected[index];
            if (state[node] == AFFECTED && !state[from.x] && !down[from.y] &&
                net.passes_on(from.x, source) && base[from.x] != none) {
                atomicMin(own + node, offer(from.x, base[from.x], arc, node, from.y));
            }
            return -1;
        });
        const int queued = count > 1 ? frontier.gather(net, affected, count, own, none) : 0;
        frontier.spread(net, own, queued, [&](i32 tail, u64 label, i64 arc, i32 head, i32 edge) {
            const bool usable = state[head] == AFFECTED && !down[edge];
            return usable ? offer(tail, label, arc, head, edge) : ~0ull;
        });
        FOR_LANES(index, count) state[affected[index]] &= FAILED;
        __syncwarp();
    }

    __device__ void run(const Net& net, i32 source, const f64* base, int count) const {
        const auto longer = [&](i32, u64 label, i64 arc, i32, i32) {
            return bits_of(length_of(label) + net.lengths[arc]);
        };
        settle(net, source, (const u64*)base, labels, bits_of(unreachable()), count, longer);
    }

    // All of it, for one tree and one set. Returns the number of affected nodes.
    __device__ int under(const Net& net, const Tree& tree, const i32* failed, i64 width) const {
        const int count = find_affected(net, tree, failed, width);
        if (count) {
            mark(down, failed, width, FAILED);
            run(net, tree.source(), tree.base, count);
            mark(down, failed, width, 0);
        }
        return count;
    }
};
