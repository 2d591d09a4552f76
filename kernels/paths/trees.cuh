// Growing a shortest-path tree and laying it out, by one warp, a whole frontier at a time.
// The twin is gpurpc/backends/cpu/twins/paths/trees.py.
#pragma once
#include "../csr.cuh"

enum { POSITIONS, NODES, ENDS, PLANES };
#define NO_LABEL 0x7fffffffffffffffll
#define HOP (1ll << 32)

STRUCT Trees {
    f64* distances;
    i64* labels;
    i32* planes;
};

// An arc between two positions. One that is not listed has no head.
struct Slack {
    int tail = -1, head = -1;
    f64 value = 0;
    i64 tie = 0;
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
    __device__ void put(i64 place, const Slack& slack) const {
        ((int2*)ends)[place] = {slack.tail, slack.head};
        values[place] = larger(slack.value, 0.0);
        ties[place] = slack.tie;
    }
    __device__ f64 shifted(f64 distance, f64 shift) const { return by_node ? shift : distance + shift; }
};

STRUCT SearchScratch {
    Scratch<u8> down;
    Scratch<i32> places;
    Scratch<f64> reals;
    Scratch<i32> ints;
};

__device__ inline i64 hops_part(i64 label) { return label & ~(i64)LOW; }

struct Tree {
    const Csr& csr;
    f64* distance;
    i64* label;
    i32* positions;
    i32* nodes;
    i32* ends;

    __device__ Tree(const Csr& csr, f64* distance, i64* label, i32* planes)
        : csr(csr), distance(distance), label(label), positions(planes + POSITIONS * csr.n),
          nodes(planes + NODES * csr.n), ends(planes + ENDS * csr.n) {}
    __device__ Tree(const Csr& csr, const Trees& trees, i64 slot)
        : Tree(csr, trees.distances + slot * csr.n, trees.labels + slot * csr.n,
               trees.planes + slot * PLANES * csr.n) {}

    __device__ i32 source() const { return nodes[0]; }
    __device__ i32 via(i32 node) const { return (u32)label[node]; }
    __device__ i32 parent(i32 node) const { return via(node) < 0 ? -1 : csr.other_end(via(node), node); }
    __device__ bool passes_on(i32 node) const { return !csr.no_transit[node] || label[node] == (i64)LOW; }

    // Where the subtree below an element starts, or -1 if the tree lacks the element.
    __device__ i32 position_below(i64 element) const {
        if (element < 0) return -1;
        if (element >= csr.m) return positions[element - csr.m];
        const int2 own = ((const int2*)csr.ends)[element];
        return via(own.x) == element ? positions[own.x] : via(own.y) == element ? positions[own.y] : -1;
    }

    // First the distances, and then the least labels along the arcs that keep them.
    __device__ void grow(i32 source, const Frontier& frontier) const {
        FOR_LANES(node, csr.n) {
            distance[node] = node == source ? 0 : unreachable();
            label[node] = node == source ? (i64)LOW : NO_LABEL;
        }
        frontier.spread(csr, (u64*)distance, source, [&](i32, u64 from, i64 arc, i32, i32) {
            return bits_of(length_of(from) + csr.lengths[arc]);
        });
        frontier.spread(csr, (u64*)label, source, [&](i32 tail, u64 from, i64 arc, i32 head, i32 edge) {
            return distance[tail] + csr.lengths[arc] == distance[head] ? (from | LOW) + 1 + edge : ~0ull;
        });
    }

    // Number the subtrees of the first `roots` nodes of `order`, which has room for 2n, and return
    // their size. It goes down by levels, up to add the sizes, and down again to share out positions.
    __device__ int number(i32* order, int roots) const {
        i32* level_ends = order + csr.n;
        int levels = 0;
        int size = roots;
        __syncwarp();
        for (int done = 0; done < size; ++levels) {
            const int from = done;
            done = size;
            if (!lane_index()) level_ends[levels] = done;
            size = for_arcs(csr, 0, order + from, done - from, order, size, [&](int, i64 arc) {
                const int2 to = csr.arc(arc);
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
        for (int level = 1; level < levels; ++level) {
            place_children(order + level_ends[level - 1], level_ends[level] - level_ends[level - 1]);
        }
        __syncwarp();
        return size;
    }

    // Each follows its parent and its elder siblings, which are next to it in `children`.
    __device__ void place_children(const i32* children, int count) const {
        for (int index = lane_index(); index - lane_index() < count; index += 32) {
            __syncwarp();
            const i32 node = children[smaller(index, count - 1)];
            const i32 above = parent(node);
            const i32 elder = index && index < count && parent(children[index - 1]) == above ? children[index - 1] : -1;
            const int size = index < count ? positions[node] : 0;
            const int before = warp_prefix_sum(size) - size;
            const bool leads = elder < 0 || !lane_index();  // its siblings in this round
            const int start = !leads ? 0 : elder < 0 ? positions[above] + 1 : ends[positions[elder]];
            const int leader = 31 - __clz(__ballot_sync(FULL_WARP, leads) & low_bits(lane_index() + 1));
            const int position = __shfl_sync(FULL_WARP, start - before, leader) + before;
            if (index < count) place(node, position);
        }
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
        return (u32)position < (u32)size && nodes[position] == node ? position : csr.n;
    }

    // An arc from a position to another. One of those to its parent goes to the position's own
    // place instead, and claims it in `starts`.
    __device__ Slack leaving(const Slacks& slacks, int size, int tail, i64 arc) const {
        const i32 node = nodes[tail];
        const int2 to = csr.arc(arc);
        if (!passes_on(node) || (via(to.x) == to.y && !slacks.by_node)) return {};
        const int head = position_in(size, to.x);
        if (head == csr.n) return {};
        const f64 length = csr.lengths[arc];
        const f64 value = slacks.by_node ? length : distance[node] + length - distance[to.x];
        const i64 hops = slacks.by_node ? 0 : hops_part(label[node]) - hops_part(label[to.x]);
        const Slack slack{tail, head, value, hops + HOP + to.y};
        if (to.x != parent(node) || atomicExch(slacks.starts + tail, 1)) return slack;
        slacks.put(tail, slack);
        return {};
    }

    // An arc into a position, from outside its subtree.
    __device__ Slack entering(const Slacks& slacks, int size, int head, i64 arc) const {
        const i32 node = nodes[head];
        const int2 from = csr.arc(arc);
        if (from.y == via(node) || distance[from.x] == unreachable() || !passes_on(from.x)) return {};
        const int tail = position_in(size, from.x);
        if (head <= tail && tail < ends[head]) return {};
        const f64 before = slacks.by_node ? 0 : distance[node];
        const i64 hops_before = slacks.by_node ? 0 : hops_part(label[node]);
        const i64 tie = hops_part(label[from.x]) - hops_before + HOP + from.y;
        return {tail, head, distance[from.x] + csr.lengths[arc] - before, tie};
    }

    // List `slack_of(position, arc)` for the `lists` of the positions first..stop-1, a lane to an
    // arc, from `place` on. Returns the next place.
    template <class SlackOf>
    __device__ int list_arcs(const Slacks& slacks, i64 lists, i32* starts, int first, int stop, int place,
                             SlackOf slack_of) const {
        for (int base = first; base < stop; base += 32) {
            const ArcRow row(csr, lists, nodes + base, stop - base);
            int start = place;
            for (int done = 0; done < row.total; done += 32) {
                const int2 own = row.find(done + lane_index());
                const Slack slack = done + lane_index() < row.total ? slack_of(base + own.x, own.y) : Slack{};
                const u32 votes = __ballot_sync(FULL_WARP, slack.head >= 0);
                if (slack.head >= 0) slacks.put(place + votes_below(votes), slack);
                start += __popc(votes & low_bits(larger(row.before - done, 0)));
                place += __popc(votes);
            }
            __syncwarp();
            if (lane_index() < row.used) starts[base + lane_index()] = start;
        }
        if (!lane_index()) starts[stop] = place;
        __syncwarp();
        return place;
    }

    __device__ int2 first_places() const { return {(int)csr.n, (int)csr.n + csr.offsets[csr.n]}; }

    // List the arcs of the positions first..stop-1, of `size` in all. Returns the next `places`.
    __device__ int2 list_range(const Slacks& slacks, int size, int first, int stop, int2 places) const {
        FOR_LANES_IN(position, first, stop) {  // no arc to its parent, so far
            ((int2*)slacks.ends)[position] = {(int)position, (int)position};
            slacks.starts[position] = 0;
        }
        __syncwarp();
        const auto out_of = [&](int tail, i64 arc) { return leaving(slacks, size, tail, arc); };
        const auto into = [&](int head, i64 arc) { return entering(slacks, size, head, arc); };
        places.x = list_arcs(slacks, 0, slacks.starts, first, stop, places.x, out_of);
        places.y = list_arcs(slacks, csr.back, slacks.starts + csr.n + 1, first, stop, places.y, into);
        return places;
    }
};
