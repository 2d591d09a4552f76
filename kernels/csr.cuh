// A graph, and searches in which the lanes of a warp share its arcs.
#pragma once
#include "warp.cuh"

#define TERMINAL 1

STRUCT Csr {
    i64 n, m, back;
    const i32* offsets;
    const i32* arcs;
    const f64* lengths;
    const i32* ends;
    const u8* no_transit;

    __device__ i32 other_end(i64 edge, i32 node) const {
        return ends[2 * edge] + ends[2 * edge + 1] - node;
    }
    // An arc's head and edge, in one load.
    __device__ int2 arc(i64 index) const { return ((const int2*)arcs)[index]; }
    __device__ bool passes_on(i32 node, i32 source) const { return !no_transit[node] || node == source; }
};

// The arcs in the lists `lists + nodes[i]` of at most 32 nodes, numbered in one row, so that the
// lanes can share them whatever the degrees. Lane i knows where list i lies in the row.
struct ArcRow {
    int used, total;
    int before, through;  // the arcs in front of this lane's list, and up to its end
    int shift;            // from their numbers to their places in the graph

    __device__ ArcRow(const Csr& csr, i64 lists, const i32* nodes, int count) : used(smaller(count, 32)) {
        const i32* list = csr.offsets + lists + nodes[smaller(lane_index(), used - 1)];
        const int stop = list[1];
        const int degree = stop - list[0];
        through = used == 1 ? degree : warp_prefix_sum(lane_index() < used ? degree : 0);
        total = used == 1 ? degree : __shfl_sync(FULL_WARP, through, 31);
        before = through - degree;
        shift = stop - through;
    }

    // The i of a number, and its arc. The whole warp must call it.
    __device__ int2 find(int number) const {
        int owner = 0;  // the first lane whose arcs reach past `number`
        for (int step = 16; step; step /= 2) {
            if (step >= used) continue;
            if (__shfl_sync(FULL_WARP, through, owner + step - 1) <= number) owner += step;
        }
        return {owner, number + (used == 1 ? shift : __shfl_sync(FULL_WARP, shift, owner))};
    }
};

// Call `visit(i, arc)` for each arc in the lists `lists + nodes[i]`, 32 at a time. A node that it
// returns, or nothing for -1, is appended to `out`; returns its new length.
template <class Visit>
__device__ inline int for_arcs(const Csr& csr, i64 lists, const i32* nodes, int count, i32* out,
                               int length, Visit visit) {
    for (int base = 0; base < count; base += 32) {
        const ArcRow row(csr, lists, nodes + base, count - base);
        for (int number = lane_index(); number - lane_index() < row.total; number += 32) {
            const int2 own = row.find(number);
            const i32 found = number < row.total ? visit(base + own.x, own.y) : -1;
            if (out) length = append(out, length, found);
        }
    }
    __syncwarp();
    return length;
}

// A label-correcting search. Labels only ever fall, to a result that depends on no order.
struct Frontier {
    u64* from;    // the label of each node in the queue, as of the start of the round
    i32* queued;  // per node; left zeroed
    i32* queue;
    i32* next;

    // Start from one node. `offer(node, label, arc, head, edge)` is the label that an arc offers its
    // head, or ~0 for none.
    template <class Offer>
    __device__ void spread(const Csr& csr, u64* labels, i32 source, Offer offer) const {
        if (!lane_index()) queue[0] = source;
        int count = 1;
        for (i32 *now = queue, *later = next; count;) {
            __syncwarp();
            FOR_LANES(index, count) {
                from[index] = labels[now[index]];
                queued[now[index]] = 0;
            }
            __syncwarp();
            count = for_arcs(csr, 0, now, count, later, 0, [&](int index, i64 arc) {
                const int2 to = csr.arc(arc);
                const u64 label = offer(now[index], from[index], arc, to.x, to.y);
                if (label == ~0ull || atomicMin(labels + to.x, label) <= label) return -1;
                return csr.no_transit[to.x] || atomicExch(queued + to.x, 1) ? -1 : to.x;
            });
            i32* const done = now;
            now = later;
            later = done;
        }
    }
};

// Lengths are never negative, so their bits are in the same order as they are.
__device__ inline u64 bits_of(f64 length) { return __double_as_longlong(length); }
__device__ inline f64 length_of(u64 bits) { return __longlong_as_double(bits); }
