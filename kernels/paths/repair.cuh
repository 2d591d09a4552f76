// Repairing a shortest-path tree after failures, by one warp. Its lanes scan a run's arcs side by
// side. They keep the offers in a plain list, and look for the least together, so there is no heap.
// The twin is gpurpc/backends/cpu/twins/paths/repair.py, which explains the words.
// State: `marks` has a bit for each open position, and one for each stop; the `offered` arrays hold
// the offers that wait; and `runs`, `shifts` and `ties` are the result.
#pragma once
#include "../sets.cuh"
#include "trees.cuh"

enum { CUT_OFF = -1 };

STRUCT Repairs {
    Scratch<u8> down;
    Scratch<u64> marks;
    Scratch<i32> roots;
    Scratch<i32> places;
    Scratch<f64> offered;
    Scratch<i64> offered_ties;
    Scratch<i32> offered_heads;
    Scratch<i32> runs;
    Scratch<f64> shifts;
    Scratch<i64> ties;
};

__device__ inline void mark(u8* down, const i32* failed, i64 width, u8 value) {
    __syncwarp();
    FOR_LANES(slot, width) {
        if (failed[slot] >= 0) down[failed[slot]] = value;
    }
    __syncwarp();
}

// Set or clear the bits first..stop-1.
__device__ inline void fill_bits(u64* bits, int first, int stop, bool is_set) {
    __syncwarp();
    FOR_LANES_IN(word, first >> 6, (stop + 63) >> 6) {
        const u64 mask = low_bits(stop - 64 * word) & ~low_bits(larger(first - 64 * word, 0ll));
        bits[word] = is_set ? bits[word] | mask : bits[word] & ~mask;
    }
    __syncwarp();
}

// The first of first..stop-1 whose bit is set, or is clear, or else `stop`.
__device__ inline int next_bit(const u64* bits, int first, int stop, bool is_set) {
    for (i64 base = first >> 6; first < stop && 64 * base < stop; base += 32) {
        const i64 word = base + lane_index();
        u64 found = 64 * word < stop ? (is_set ? bits[word] : ~bits[word]) : 0;
        found &= ~low_bits(larger(first - 64 * word, 0ll));
        const u32 votes = __ballot_sync(FULL_WARP, found != 0);
        if (votes) return smaller(__shfl_sync(FULL_WARP, (int)(64 * word + lowest_bit(found)), lowest_bit(votes)), stop);
    }
    return stop;
}

struct Offer {
    f64 shift;
    i64 tie;
    i32 head;

    __device__ bool precedes(const Offer& other) const {
        return shift < other.shift || (shift == other.shift && tie < other.tie);
    }
};

struct Run {
    i32 first, stop, top;
    f64 shift;
};

// A warp's part of `Repairs`.
struct Repair {
    const Repairs& all;
    u8* down;

    __device__ Repair(const Repairs& all, u8* down) : all(all), down(down) {}
    __device__ explicit Repair(const Repairs& all) : Repair(all, all.down.of(warp_index())) {}

    __device__ u64* is_open() const { return all.marks.of(warp_index()); }
    __device__ u64* stops() const { return is_open() + all.marks.size / 2; }
    __device__ i32* roots() const { return all.roots.of(warp_index()); }
    __device__ i32* runs() const { return all.runs.of(warp_index()); }
    __device__ i64& tie(int run) const { return all.ties.of(warp_index())[run]; }
    __device__ Run run(int index) const {
        const i32* row = runs() + 3 * index;
        return {row[0], row[1], row[2], all.shifts.of(warp_index())[index]};
    }

    // List in order where the outermost subtrees below failures start. Returns their number.
    __device__ int find_subtrees(const Tree& tree, const i32* failed, i64 width) const {
        const bool shared = width > 4;  // else each lane looks at all, which needs no exchange
        int count = 0;
        __syncwarp();
        for (int done = 0;; ++count) {
            u32 next = ~0u;
            for (i64 slot = shared ? lane_index() : 0; slot < width; slot += shared ? 32 : 1) {
                const i32 root = tree.position_below(failed[slot]);
                if (root >= done) next = smaller(next, (u32)root);
            }
            if (shared) next = warp_least(next);
            if (next == ~0u) break;
            if (!lane_index()) roots()[count] = next;
            done = tree.ends[next];
        }
        __syncwarp();
        return count;
    }

    // Add the offers of the lanes that vote to the first `size`, in lane order. Returns the new size.
    __device__ int keep(bool vote, const Offer& offer, int size) const {
        const u32 votes = __ballot_sync(FULL_WARP, vote);
        const int place = size + votes_below(votes);
        if (vote) {
            all.offered.of(warp_index())[place] = offer.shift;
            all.offered_ties.of(warp_index())[place] = offer.tie;
            all.offered_heads.of(warp_index())[place] = offer.head;
        }
        return size + __popc(votes);
    }

    // Let those of the arcs first..stop-1 make offers that run from a closed position to an open one.
    __device__ int make_offers(const Slacks& slacks, int first, int stop, f64 shift, i64 hops, int size) const {
        for (int arc = first + lane_index(); arc - lane_index() < stop; arc += 32) {
            const int2 own = ((const int2*)slacks.ends)[smaller(arc, stop - 1)];
            Offer offer{0, 0, own.y};
            bool vote = arc < stop && bit_at(is_open(), own.y) && !bit_at(is_open(), own.x);
            if (vote) {
                offer = {shift + slacks.values[arc], hops + slacks.ties[arc], own.y};
                vote = !down[offer.tie & LOW];
            }
            size = keep(vote, offer, size);
        }
        return size;
    }

    // Drop the offers to closed positions, and return the least of the others.
    __device__ Offer least_offer(int& size) const {
        Offer least{unreachable(), NO_LABEL, -1};
        int kept = 0;
        __syncwarp();
        for (int index = lane_index(); index - lane_index() < size; index += 32) {
            const int own = smaller(index, size - 1);
            const Offer offer{all.offered.of(warp_index())[own], all.offered_ties.of(warp_index())[own],
                              all.offered_heads.of(warp_index())[own]};
            const bool stands = index < size && bit_at(is_open(), offer.head);
            if (stands && offer.precedes(least)) least = offer;
            __syncwarp();
            kept = keep(stands, offer, kept);
        }
        size = kept;
        const f64 shift = warp_least(least.shift);
        u32 votes = __ballot_sync(FULL_WARP, least.shift == shift);
        if (kept && __popc(votes) > 1) {
            const i64 tie = warp_least(least.shift == shift ? least.tie : NO_LABEL);
            votes = __ballot_sync(FULL_WARP, least.shift == shift && least.tie == tie);
        }
        const int lane = lowest_bit(votes);
        return {shift, __shfl_sync(FULL_WARP, least.tie, lane), __shfl_sync(FULL_WARP, least.head, lane)};
    }

    __device__ void close(int index, const Run& run, i64 own_tie) const {
        if (!lane_index()) {
            i32* row = runs() + 3 * index;
            row[0] = run.first;
            row[1] = run.stop;
            row[2] = run.top;
            all.shifts.of(warp_index())[index] = run.shift;
            tie(index) = own_tie;
        }
        fill_bits(is_open(), run.first, run.stop, false);
    }

    // Cut the subtrees that `find_subtrees` listed into runs, and return their number.
    __device__ int repair(const Tree& tree, const Slacks& slacks, const i32* failed, i64 width,
                          int subtrees) const {
        const i32* entering = slacks.starts + tree.csr.n + 1;
        int left = 0;
        int count = 0;
        int size = 0;
        for (int index = 0; index < subtrees; ++index) {
            const i32 root = roots()[index];
            fill_bits(is_open(), root, tree.ends[root], true);
            left += tree.ends[root] - root;
        }
        for (int index = 0; index < subtrees; ++index) {
            const i32 root = roots()[index];
            size = make_offers(slacks, entering[root], entering[tree.ends[root]], 0, 0, size);
        }
        for (int slot = lane_index(); slot - lane_index() < width; slot += 32) {
            const i32 below = slot < width ? tree.position_below(failed[slot]) : -1;
            if (below >= 0) atomicOr(stops() + (below >> 6), 1ull << (below & 63));
            for_voters(below >= 0 && failed[slot] >= tree.csr.m, [&](int lane) {
                const i32 own = __shfl_sync(FULL_WARP, below, lane);
                close(count++, {own, own + 1, CUT_OFF, unreachable()}, 0);
                --left;
            });
        }
        while (left) {
            const Offer least = least_offer(size);
            if (!size) break;
            const int top = least.head;
            const int first_run = count;
            const int end = slacks.by_node ? top + 1 : tree.ends[top];
            for (int first = top; first < end;) {
                const int stop = next_bit(stops(), larger(first, top + 1), end, true);
                if (first < stop) close(count++, {first, stop, top, least.shift}, least.tie);
                left -= stop - first;
                first = stop < end ? tree.ends[stop] : end;
            }
            fill_bits(stops(), top, top + 1, true);
            if (!left) break;
            const i64 hops = hops_part(least.tie);
            size = make_offers(slacks, top, top + 1, least.shift, hops, size);
            for (int index = first_run; index < count; ++index) {
                const Run own = run(index);
                size = make_offers(slacks, slacks.starts[own.first], slacks.starts[own.stop], least.shift, hops, size);
            }
        }
        for (int index = 0; index < subtrees; ++index) {
            int first = roots()[index];
            const int end = tree.ends[first];
            fill_bits(stops(), first, end, false);
            while (left && (first = next_bit(is_open(), first, end, true)) < end) {
                const int stop = next_bit(is_open(), first, end, false);
                close(count++, {first, stop, CUT_OFF, unreachable()}, 0);
                left -= stop - first;
            }
        }
        return count;
    }

    // Call `visit(position, run, its number)` for each position of the runs, in any order. Most
    // runs are short, so a lane takes each of those, and the warp shares the others.
    template <class Visit>
    __device__ void for_positions(int count, Visit visit) const {
        for (int base = 0; base < count; base += 32) {
            const int index = base + lane_index();
            const Run own = run(smaller(index, count - 1));
            const bool is_long = own.stop - own.first > 4;
            for (int position = own.first; position < own.stop && index < count && !is_long; ++position) {
                visit(position, own, index);
            }
            for_voters(is_long && index < count, [&](int lane) {
                const Run shared = run(base + lane);
                FOR_LANES_IN(position, shared.first, shared.stop) visit(position, shared, base + lane);
            });
        }
        __syncwarp();
    }
};
