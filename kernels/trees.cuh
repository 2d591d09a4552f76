// Growing a shortest-path tree and laying it out, by one warp, a whole frontier at a time.
// The twin is gpurpc/backends/cpu/twins/trees.py.
#pragma once
#include "net.cuh"

enum { POSITIONS, NODES, ENDS, PLANES };
#define NO_LABEL 0x7fffffffffffffffll
#define HOP (1ll << 32)

STRUCT Trees {
    f64* distances;
    i64* labels;
    i32* planes;
};

STRUCT Slacks {
    i64 room, by_node;
    i32* starts;
    i32* ends;
    f64* values;
    i64* ties;

    __device__ Slacks at(i64 n, i64 slot) const {
        const i64 first = slot * room;
        return {room, by_node, starts + slot * 2 * (n + 1), ends + 2 * first, values + first, ties + first};
    }
    __device__ void put(i64 place, int tail, int head, f64 slack, i64 tie) const {
        ((int2*)ends)[place] = {tail, head};
        values[place] = larger(slack, 0.0);
        ties[place] = tie;
    }
    __device__ f64 shifted(f64 distance, f64 shift) const { return by_node ? shift : distance + shift; }
};

STRUCT Work {
    Scratch<u8> down;
    Scratch<i32> places;
    Scratch<f64> reals;
    Scratch<i32> ints;
};

__device__ inline i64 hops_part(i64 label) { return label & ~(i64)LOW; }

struct Tree {
    const Net& net;
    f64* distance;
    i64* label;
    i32* positions;
    i32* nodes;
    i32* ends;

    __device__ Tree(const Net& net, f64* distance, i64* label, i32* planes)
        : net(net), distance(distance), label(label), positions(planes + POSITIONS * net.n),
          nodes(planes + NODES * net.n), ends(planes + ENDS * net.n) {}
    __device__ Tree(const Net& net, const Trees& trees, i64 slot)
        : Tree(net, trees.distances + slot * net.n, trees.labels + slot * net.n,
               trees.planes + slot * PLANES * net.n) {}

    __device__ i32 source() const { return nodes[0]; }
    __device__ i32 via(i32 node) const { return (u32)label[node]; }
    __device__ i32 parent(i32 node) const { return via(node) < 0 ? -1 : net.other_end(via(node), node); }
    __device__ bool passes_on(i32 node) const { return !net.no_transit[node] || label[node] == (i64)LOW; }

    // Where the subtree below an element starts, or -1 if the tree lacks the element.
    __device__ i32 position_below(i64 element) const {
        if (element < 0) return -1;
        if (element >= net.m) return positions[element - net.m];
        const int2 own = ((const int2*)net.ends)[element];
        return via(own.x) == element ? positions[own.x] : via(own.y) == element ? positions[own.y] : -1;
    }

    // First the distances, and then the least labels along the arcs that keep them.
    __device__ void grow(i32 source, const Frontier& frontier) const {
        FOR_LANES(node, net.n) {
            distance[node] = node == source ? 0 : unreachable();
            label[node] = node == source ? (i64)LOW : NO_LABEL;
        }
        frontier.spread(net, (u64*)distance, source, [&](i32, u64 from, i64 arc, i32, i32) {
            return bits_of(length_of(from) + net.lengths[arc]);
        });
        frontier.spread(net, (u64*)label, source, [&](i32 tail, u64 from, i64 arc, i32 head, i32 edge) {
            return distance[tail] + net.lengths[arc] == distance[head] ? (from | LOW) + 1 + edge : ~0ull;
        });
    }

    // Number the subtrees of the first `roots` nodes of `order`, which has room for 2n, and return
    // their size. It goes down by levels, up to add the sizes, and down again to share out positions.
    __device__ int number(i32* order, int roots) const {
        i32* level_ends = order + net.n;
        int levels = 0;
        int size = roots;
        __syncwarp();
        for (int done = 0; done < size; ++levels) {
            const int from = done;
            done = size;
            if (!lane_index()) level_ends[levels] = done;
            size = for_arcs(net, 0, order + from, done - from, order, size, [&](int, i64 arc) {
                const int2 to = net.arc(arc);
                return via(to.x) == to.y ? to.x : -1;
            });
        }
        FOR_LANES(index, size) positions[order[index]] = 1;  // its subtree's size, until it has one
        for (int level = levels - 1; level > 0; --level) {
            __syncwarp();
            FOR_LANES_IN(index, level_ends[level - 1], level_ends[level]) {
                atomicAdd(positions + parent(order[index]), positions[order[index]]);
            }
        }
        __syncwarp();
        for (int index = 0, next = 0; index < roots && !lane_index(); ++index) next = place(order[index], next);
        for (int level = 0; level < levels - 1; ++level) {
            __syncwarp();
            FOR_LANES_IN(index, level ? level_ends[level - 1] : 0, level_ends[level]) {
                const i32 node = order[index];
                const int stop = net.offsets[node + 1];
                for (int arc = net.offsets[node], next = positions[node] + 1; arc < stop; ++arc) {
                    const int2 to = net.arc(arc);
                    if (via(to.x) == to.y) next = place(to.x, next);
                }
            }
        }
        __syncwarp();
        return size;
    }

    __device__ int place(i32 node, int position) const {
        const int end = position + positions[node];
        positions[node] = position;
        nodes[position] = node;
        return ends[position] = end;
    }

    // A node's position, or n. A node outside the layout may have any stale one.
    __device__ int position_in(int size, i32 node) const {
        const i32 position = positions[node];
        return (u32)position < (u32)size && nodes[position] == node ? position : net.n;
    }

    // Count the arcs from a position to others and, unless `place` is -1, list them from there.
    __device__ int list_leaving(const Slacks& slacks, int size, int tail, int place) const {
        const i32 node = nodes[tail];
        i32 above = parent(node);
        int count = 0;
        if (place >= 0) ((int2*)slacks.ends)[tail] = {tail, tail};  // no arc to its parent, so far
        const int stop = passes_on(node) && size > 1 ? net.offsets[node + 1] : 0;
        for (int arc = net.offsets[node]; arc < stop; ++arc) {
            const int2 to = net.arc(arc);
            if (via(to.x) == to.y && !slacks.by_node) continue;
            const int head = position_in(size, to.x);
            if (head == net.n) continue;
            const bool is_upward = to.x == above;
            if (place >= 0) {
                const f64 length = net.lengths[arc];
                const f64 slack = slacks.by_node ? length : distance[node] + length - distance[to.x];
                const i64 hops = slacks.by_node ? 0 : hops_part(label[node]) - hops_part(label[to.x]);
                slacks.put(is_upward ? tail : place + count, tail, head, slack, hops + HOP + to.y);
            }
            if (is_upward) above = -1; else ++count;
        }
        return count;
    }

    // The same for the arcs into a position.
    __device__ int list_entering(const Slacks& slacks, int size, int head, int place) const {
        const i32 node = nodes[head];
        const f64 before = slacks.by_node ? 0 : distance[node];
        const i64 hops_before = slacks.by_node ? 0 : hops_part(label[node]);
        const int stop = net.offsets[net.back + node + 1];
        int count = 0;
        for (int arc = net.offsets[net.back + node]; arc < stop; ++arc) {
            const int2 from = net.arc(arc);
            if (from.y == via(node) || distance[from.x] == unreachable() || !passes_on(from.x)) continue;
            const int tail = position_in(size, from.x);
            if (head <= tail && tail < ends[head]) continue;
            if (place >= 0) {
                const i64 tie = hops_part(label[from.x]) - hops_before + HOP + from.y;
                slacks.put(place + count, tail, head, distance[from.x] + net.lengths[arc] - before, tie);
            }
            ++count;
        }
        return count;
    }

    __device__ int2 first_places() const { return {(int)net.n, (int)net.n + net.offsets[net.n]}; }

    // List the arcs of the positions first..stop-1, a lane to each. Returns the next `places`.
    __device__ int2 list_range(const Slacks& slacks, int size, int first, int stop, int2 places) const {
        for (int base = first; base < stop; base += 32) {
            const int position = base + lane_index();
            const int leaving = position < stop ? list_leaving(slacks, size, position, -1) : 0;
            const int entering = position < stop ? list_entering(slacks, size, position, -1) : 0;
            const u64 through = warp_prefix_sum((u64)entering << 32 | leaving);
            if (position < stop) {
                const int by_tail = slacks.starts[position] = places.x + (u32)through - leaving;
                const int by_head = slacks.starts[net.n + 1 + position] = places.y + (through >> 32) - entering;
                list_leaving(slacks, size, position, by_tail);
                list_entering(slacks, size, position, by_head);
            }
            const u64 total = __shfl_sync(FULL_WARP, through, 31);
            places = {places.x + (int)(u32)total, places.y + (int)(total >> 32)};
        }
        if (!lane_index()) {
            slacks.starts[stop] = places.x;
            slacks.starts[net.n + 1 + stop] = places.y;
        }
        __syncwarp();
        return places;
    }
};
