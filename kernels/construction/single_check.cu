// Checking a flat family under single failures. A warp takes one failure in one tree. Its lanes
// share the words of a row of bits, so each passes its own words down the runs with no exchange.
// The twin is gpurpc/backends/cpu/twins/construction/single_check.py, which explains the method.
// State: `Traces` holds, for each tree, the subgraphs that keep each position's path, and for each
// subgraph the tips that it loses. A warp adds the rows of the positions that its repair has moved.
#include "../paths/core.cuh"
#include "../paths/repair.cuh"

enum { PARENTS, TARGETS_BEFORE, TIPS_BEFORE, TIPS, ANCHORS, TRACE_PLANES };
enum { MISSED = 1, MISSED_BELOW = 2 };

STRUCT Removals {
    i64 elements, subgraphs, words;
    const u64* rows;
};

STRUCT Traces {
    i32* planes;
    u64* steps;
    u64* paths;
    i64 tip_words;
    u64* lost;
};

STRUCT SingleMisses {
    Misses misses;
    i32* numbers;
    i32* is_suspect;
    i64* longest;
};

// One tree, with its part of `Traces`.
struct Trace {
    const Csr& csr;
    const Rules& rules;
    const Removals& family;
    const Traces& all;
    Tree tree;
    i64 slot;

    __device__ i32* plane(int which) const { return all.planes + (slot * TRACE_PLANES + which) * (csr.n + 1); }
    __device__ u64* step(i64 position) const { return all.steps + (slot * csr.n + position) * family.words; }
    __device__ u64* path(i64 position) const { return all.paths + (slot * csr.n + position) * family.words; }
    __device__ u64* lost(i64 subgraph) const { return all.lost + (slot * family.subgraphs + subgraph) * all.tip_words; }
    __device__ int count(int which, int first, int stop) const { return plane(which)[stop] - plane(which)[first]; }
    __device__ int hops(int position) const { return tree.label[tree.nodes[position]] >> 32; }
    __device__ i64 path_length(i64 hops) const { return hops * (rules.edges_fail + rules.nodes_fail) + rules.nodes_fail; }

    // One word of the subgraphs that keep an edge, unless it is -1, and a node.
    __device__ u64 keeping(i32 edge, i32 node, i64 word) const {
        u64 kept = low_bits(larger(family.subgraphs - 64 * word, 0ll));
        if (rules.edges_fail && edge >= 0) kept &= ~family.rows[edge * family.words + word];
        if (rules.nodes_fail) kept &= ~family.rows[(csr.m * rules.edges_fail + node) * family.words + word];
        return kept;
    }

    // Fill a plane with the number of earlier positions that vote. Those go to `voters`, if given.
    template <class Votes>
    __device__ void count_before(int which, i32* voters, Votes votes) const {
        const int size = tree.ends[0];
        int total = 0;
        for (int position = lane_index(); position - lane_index() <= size; position += 32) {
            const bool vote = position < size && votes(position);
            const u32 all_votes = __ballot_sync(FULL_WARP, vote);
            if (position <= size) plane(which)[position] = total + votes_below(all_votes);
            if (vote && voters) voters[total + votes_below(all_votes)] = position;
            total += __popc(all_votes);
        }
        __syncwarp();
    }

    // A lane takes a tip, and ballots turn the rows of 32 tips into half a word of each subgraph.
    __device__ void find_lost() const {
        const int tips = plane(TIPS_BEFORE)[tree.ends[0]];
        for (int first = 0; first < tips; first += 32) {
            const u32* row = (const u32*)path(plane(TIPS)[smaller(first + lane_index(), tips - 1)]);
            for (int base = 0; base < family.subgraphs; base += 32) {
                const u32 kept = row[base >> 5];
                u32 own = 0;
                for (int bit = 0; bit < 32; ++bit) {
                    const u32 votes = __ballot_sync(FULL_WARP, !(kept >> bit & 1));
                    if (bit == lane_index()) own = votes;
                }
                if (base + lane_index() < family.subgraphs) ((u32*)lost(base + lane_index()))[first >> 5] = own;
            }
        }
    }
};

PER_WARP void trace_family(i64 begin, i64 end, Csr csr, Rules rules, Trees trees,
                           const u8* __restrict__ is_target, Removals family, Scratch<u64> square,
                           Traces out) {
    FOR_WARP_ITEMS(item) {
        const Trace trace{csr, rules, family, out, Tree(csr, trees, item), item};
        const Tree& tree = trace.tree;
        const int size = tree.ends[0];
        const u8* targets = is_target + item * csr.n;
        const auto is_listed = [&](int position) {
            return targets[tree.nodes[position]] && trace.hops(position) <= rules.max_hops;
        };
        FOR_LANES(position, size) {
            trace.plane(PARENTS)[position] = position ? tree.positions[tree.parent(tree.nodes[position])] : -1;
        }
        trace.count_before(TARGETS_BEFORE, nullptr, [&](int position) { return targets[tree.nodes[position]] != 0; });
        trace.count_before(ANCHORS, nullptr, is_listed);  // for now
        trace.count_before(TIPS_BEFORE, trace.plane(TIPS), [&](int position) {
            return is_listed(position) && trace.count(ANCHORS, position, tree.ends[position]) == 1;
        });
        for (int position = 0; position < size; ++position) {
            const i32 node = tree.nodes[position];
            const i32 parent = trace.plane(PARENTS)[position];
            if (!lane_index()) {
                trace.plane(ANCHORS)[position] = parent < 0 || is_listed(parent) ? parent : trace.plane(ANCHORS)[parent];
            }
            FOR_LANES(word, family.words) {
                const u64 step = trace.step(position)[word] = trace.keeping(tree.via(node), node, word);
                trace.path(position)[word] = position ? step & trace.path(parent)[word] : step;
            }
        }
        __syncwarp();
        trace.find_lost();
    }
}

// One failure in one tree. The positions root..stop-1 lie below it.
struct Failure {
    const Trace& trace;
    const SingleMisses& out;
    i32 element, root, stop;
    u64 key;
    i64 sparsity;
    i32* hangs;  // for each position below: its new parent, the edge from that, and whether it is missed

    __device__ bool is_sampled(i64 number) const { return !((key + number) & (sparsity - 1)); }
    __device__ bool is_below(int position) const { return root <= position && position < stop; }
    __device__ i32* hang(int position) const { return hangs + 3 * (position - root); }
    __device__ u64 removing(i64 word) const {
        return element < 0 ? ~0ull : trace.family.rows[element * trace.family.words + word];
    }

    // Write the path to a position, before or after the repair, and return its number.
    __device__ i32 write_path(int position, int hops, bool is_repaired) const {
        const Misses& misses = out.misses;
        const i64 length = trace.path_length(hops);
        const u64 taken = atomicAdd((u64*)misses.counts + 1, (1ull << 36) + length);
        const i64 number = taken >> 36;
        i64 place = taken & low_bits(36);
        if (number >= misses.most_pairs || place + length > misses.most_elements) return number;
        misses.pairs.starts[number + 1] = place + length;
        while (position >= 0) {
            const i32 node = trace.tree.nodes[position];
            const bool is_moved = is_repaired && is_below(position);
            const i32 edge = is_moved ? hang(position)[1] : trace.tree.via(node);
            if (trace.rules.nodes_fail) misses.pairs.paths[place++] = trace.csr.m * trace.rules.edges_fail + node;
            if (trace.rules.edges_fail && edge >= 0) misses.pairs.paths[place++] = edge;
            position = is_moved ? hang(position)[0] : trace.plane(PARENTS)[position];
        }
        return number;
    }

    // Count some misses, and return their place, or -1 if they have no room.
    __device__ i64 reserve(int count) const {
        atomicOr(out.is_suspect + (element < 0 ? trace.family.elements : element), 1);
        const i64 place = atomicAdd((u64*)out.misses.counts, (u64)count);
        return place + count <= out.misses.most_pairs ? place : -1;
    }

    __device__ void record(i64 place, i32 path) const {
        out.misses.pairs.path_of[place] = path;
        out.misses.pairs.failed[place] = element;
    }

    // List a miss of the tree's own path to a position. The first of them writes the path.
    __device__ void record_unmoved(int position, i64 place) const {
        const i64 index = trace.slot * trace.csr.n + position;
        if (atomicCAS(out.numbers + index, -1, -2) == -1) {
            atomicExch(out.numbers + index, write_path(position, trace.hops(position), false));
        }
        record(place, -1 - index);
    }

    // A lane takes 64 tips, and ANDs the rows of the subgraphs without the failure until none is left.
    __device__ void check_tips() const {
        const i64 tips = trace.plane(TIPS_BEFORE)[trace.tree.ends[0]];
        const i64 phase = -key & (sparsity - 1);
        FOR_LANES(word, (tips + 63) >> 6) {
            const i64 start = 64 * word;
            if ((start ^ phase) & (sparsity - 1) & -64) continue;
            const u64 below = low_bits(larger(trace.plane(TIPS_BEFORE)[stop] - start, 0ll)) &
                              ~low_bits(larger(trace.plane(TIPS_BEFORE)[root] - start, 0ll));
            u64 lost = ~0ull / low_bits(sparsity) << (phase & 63) & low_bits(tips - start) & ~below;
            for (i64 part = (trace.family.subgraphs + 63) >> 6; part-- && lost;) {
                for (u64 bits = removing(part); bits && lost; bits &= bits - 1) {
                    lost &= trace.lost(64 * part + lowest_bit(bits))[word];
                }
            }
            for (i64 place = lost ? reserve(__popcll(lost)) : -1; lost && place >= 0; lost &= lost - 1) {
                record_unmoved(trace.plane(TIPS)[start + lowest_bit(lost)], place++);
            }
        }
    }

    // List the tree's own path to a position, unless a subgraph without the failure keeps it.
    __device__ void check_one(int position) const {
        bool is_served = false;
        FOR_LANES(word, trace.family.words) is_served |= (removing(word) & trace.path(position)[word]) != 0;
        if (__any_sync(FULL_WARP, is_served) || lane_index() || !is_sampled(position)) return;
        const i64 place = reserve(1);
        if (place >= 0) record_unmoved(position, place);
    }

    // Check the paths that leave no element to fail. Returns the most hops that this lane saw.
    __device__ int check_no_failure() const {
        const int size = trace.tree.ends[0];
        int longest = 0;
        for (int base = 0; base < size; base += 32) {
            const int position = smaller(base + lane_index(), size - 1);
            const int hops = trace.hops(position);
            if (trace.count(TARGETS_BEFORE, position, position + 1)) longest = larger(longest, hops);
            const bool is_tip = base + lane_index() < size && trace.count(TIPS_BEFORE, position, position + 1);
            for_voters(is_tip && trace.path_length(hops) == trace.family.elements, [&](int lane) { check_one(base + lane); });
        }
        return longest;
    }

    __device__ int new_hops(const Slacks& slacks, int position, i64 tie) const {
        return (tie >> 32) + (slacks.by_node ? 0 : trace.hops(position));
    }

    // Pass the subgraphs without the failure down its runs. Returns the misses, and the most hops.
    __device__ int2 pass_rows(const Slacks& slacks, const Repair& repair, int runs, u64* rows) const {
        const Tree& tree = trace.tree;
        const i64 words = trace.family.words;
        int missed = 0;
        int longest = 0;
        for (int index = 0; index < runs; ++index) {
            const Run run = repair.run(index);
            const i64 tie = repair.tie(index);
            for (int position = run.first; position < run.stop && run.top != CUT_OFF; ++position) {
                const bool is_top = position == run.top;
                const i32 node = tree.nodes[position];
                const i32 edge = is_top ? (i32)(u32)tie : tree.via(node);
                const i32 parent = is_top ? tree.positions[trace.csr.other_end(edge, node)] : trace.plane(PARENTS)[position];
                const u64* above = is_below(parent) ? rows + (parent - root) * words : trace.path(parent);
                u64 serving = 0;
                FOR_LANES(word, words) {
                    const u64 step = is_top ? trace.keeping(edge, node, word) & removing(word) : trace.step(position)[word];
                    serving |= rows[(position - root) * words + word] = above[word] & step;
                }
                const int hops = new_hops(slacks, position, tie);
                const bool is_target = trace.count(TARGETS_BEFORE, position, position + 1);
                const bool is_missed = !__any_sync(FULL_WARP, serving != 0) && is_target && hops <= trace.rules.max_hops;
                if (is_target) longest = larger(longest, hops);
                missed += is_missed;
                if (lane_index() < 3) hang(position)[lane_index()] = lane_index() == 0 ? parent : lane_index() == 1 ? edge : is_missed;
            }
        }
        __syncwarp();
        return {missed, longest};
    }

    // List the missed positions of a repair that have no missed one below them.
    __device__ void list_moved(const Slacks& slacks, const Repair& repair, int runs) const {
        for (int index = runs - 1; index >= 0 && !lane_index(); --index) {
            const Run run = repair.run(index);
            for (int position = run.stop - 1; position >= run.first && run.top != CUT_OFF; --position) {
                if (hang(position)[2] && is_below(hang(position)[0])) hang(hang(position)[0])[2] |= MISSED_BELOW;
            }
        }
        __syncwarp();
        repair.for_positions(runs, [&](int position, const Run& run, int index) {
            if (run.top == CUT_OFF || hang(position)[2] != MISSED || !is_sampled(position)) return;
            const i64 place = reserve(1);
            if (place >= 0) record(place, write_path(position, new_hops(slacks, position, repair.tie(index)), true));
        });
    }
};

PER_WARP void check_failures(i64 begin, i64 end, Csr csr, Rules rules, Trees trees, Slacks slacks,
                             Removals family, Traces traces, Thinning thinning, Repairs work,
                             Scratch<u64> words, Scratch<i32> ints, SingleMisses out) {
    const Repair repair(work);
    const i64 first = rules.edges_fail ? 0 : csr.m;
    i32* failed = ints.of(warp_index());
    int longest = 0;
    FOR_WARP_ITEMS(item) {
        const i64 slot = item / (family.elements + 1);
        const i32 element = item % (family.elements + 1) - 1;
        const Trace trace{csr, rules, family, traces, Tree(csr, trees, slot), slot};
        const u64 key = mix(mix(thinning.salt + trace.tree.source()) + (element + 1));
        if ((key >> 40) % thinning.stride) continue;
        const i32 root = element < 0 ? -1 : trace.tree.position_below(first + element);
        const i32 stop = root < 0 ? 0 : trace.tree.ends[root];
        const Failure failure{trace, out, element, larger(root, 0), stop, key, thinning.sparsity, failed + 1};
        if (element < 0) {
            longest = larger(longest, failure.check_no_failure());
            continue;
        }
        failure.check_tips();
        if (root <= 0 || !trace.count(TARGETS_BEFORE, root, stop)) continue;
        const i32 anchor = trace.plane(ANCHORS)[root];
        if (anchor >= 0 && trace.count(TIPS_BEFORE, root, stop)) failure.check_one(anchor);
        __syncwarp();
        if (!lane_index()) {
            failed[0] = first + element;
            repair.roots()[0] = root;
        }
        const Slacks own = slacks.at(csr.n, slot);
        mark(repair.down, failed, 1, 1);
        const int runs = repair.repair(trace.tree, own, failed, 1, 1);
        mark(repair.down, failed, 1, 0);
        const int2 found = failure.pass_rows(own, repair, runs, words.of(warp_index()));
        longest = larger(longest, found.y);
        if (found.x) failure.list_moved(own, repair, runs);
    }
    if (longest) atomicMax((u64*)out.longest, (u64)longest);
}
