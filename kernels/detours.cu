// Single pairs under failures, from their source's tree. A search meets few nodes, of few arcs each,
// so one thread runs it. The twin is gpurpc/backends/cpu/twins/detours.py.
#include "core.cuh"
#include "heap.cuh"
#include "repair.cuh"

STRUCT PairWalks {
    i64* frames;
    f64* distances;
    i32* failed;
    i32* path;
    i32* guarded;
    i32* guards;
    u8* down;
    i32* places;
    f64* reals;
    i32* ints;
};

enum { GIVEN_UP = -2 };
enum { LEVELS, PORTION };                        // a walker's own frame
enum { OPEN, POSITION, GUARDS, RUN, SOLVED };  // that of a level

struct Detour {
    const Net& net;
    Tree tree;
    u8* down;
    i32* places;
    f64* remaining;
    i32* onward;

    __device__ i32* met() const { return onward + net.n; }
    __device__ i32* roots() const { return onward + 2 * net.n; }

    // List in order where the outermost subtrees below failures start. Returns their number.
    __device__ int find_subtrees(const i32* failed, i64 width) const {
        int found = 0;
        for (i64 slot = 0; slot < width; ++slot) {
            const i32 root = tree.position_below(failed[slot]);
            if (root < 0) continue;
            int place = found;
            while (place && roots()[place - 1] > root) --place;
            if (place && roots()[place - 1] == root) continue;
            for (int later = found++; later > place; --later) roots()[later] = roots()[later - 1];
            roots()[place] = root;
        }
        int count = 0;
        for (int index = 0, done = 0; index < found; ++index) {
            if (roots()[index] < done) continue;
            done = tree.ends[roots()[index]];
            roots()[count++] = roots()[index];
        }
        return count;
    }

    __device__ bool is_hit(int subtrees, i32 node) const {
        const i32 position = tree.positions[node];
        int low = 0;
        for (int high = subtrees; low < high;) {
            const int middle = (low + high) >> 1;
            if (roots()[middle] <= position) low = middle + 1; else high = middle;
        }
        return low && position < tree.ends[roots()[low - 1]];
    }

    // Returns the node at which a shortest path leaves the tree, and the nodes that were met.
    __device__ int2 search(const i32* failed, i64 width, i32 target, i64 most) const {
        const i32 source = tree.source();
        if (down[net.m + source] || down[net.m + target]) return {CUT_OFF, 0};
        if (tree.distance[target] == unreachable()) return {CUT_OFF, 0};
        const int subtrees = find_subtrees(failed, width);
        if (!is_hit(subtrees, target)) return {target, 0};
        const Heap heap{remaining + net.n, onward + 3 * net.n, places};
        remaining[target] = 0;
        met()[0] = target;
        int size = heap.push(0, target, tree.distance[target]);
        int count = 1;
        i32 fork = CUT_OFF;
        for (f64 best = unreachable(); size && heap.keys[0] < best;) {
            if (count > most) {
                fork = GIVEN_UP;
                break;
            }
            const i32 node = heap.pop(--size);
            for (int arc = net.offsets[net.back + node]; arc < net.offsets[net.back + node + 1]; ++arc) {
                const int2 from = net.arc(arc);
                const f64 length = remaining[node] + net.lengths[arc];
                const f64 key = tree.distance[from.x] + length;
                const i32 place = places[from.x];
                if (key >= best || place == MET || (place && length >= remaining[from.x])) continue;
                if (down[from.y] || down[net.m + from.x] || !net.passes_on(from.x, source)) continue;
                onward[from.x] = arc;
                if (!place && !is_hit(subtrees, from.x)) {
                    best = key;
                    fork = from.x;
                    continue;
                }
                if (!place) met()[count++] = from.x;
                remaining[from.x] = length;
                size = heap.push(size, from.x, key);
            }
        }
        for (int index = 0; index < count; ++index) places[met()[index]] = 0;
        return {fork, count};
    }

    __device__ f64 distance(i32 fork, i32 target) const {
        if (fork < 0) return unreachable();
        f64 sum = tree.distance[fork];
        for (i32 node = fork; node != target; node = net.other_end(net.arc(onward[node]).y, node)) {
            sum += net.lengths[onward[node]];
        }
        return sum;
    }

    // List a path from its target back to its last guarded node. Returns those hops.
    __device__ int keep_open_end(const i32* guarded, i32 fork, i32 target, i32* path) const {
        int hops = 0;
        i32 node = fork;
        for (; node != target; node = net.other_end(met()[hops++], node)) {
            met()[hops] = net.arc(onward[node]).y;
        }
        int count = 0;
        for (; tree.via(node) >= 0 && !guarded[node]; ++count) {
            const i32 edge = count < hops ? met()[hops - 1 - count] : tree.via(node);
            path[2 * count] = edge;
            path[2 * count + 1] = node;
            node = net.other_end(edge, node);
        }
        return count;
    }
};

PER_THREAD void tree_distances(i64 begin, i64 end, Net net, const i32* __restrict__ tree_of,
                               Trees trees, Queries queries, i64 most_met, Work work, f64* out,
                               i64* all_met) {
    const i64 worker = thread_index();
    const i64 width = queries.sets.width;
    FOR_THREAD_ITEMS(item) {
        const i32 slot = tree_of[queries.sources[item]];
        const i32 target = queries.targets[item];
        if (slot < 0 || out[item] == out[item]) continue;
        const Tree tree(net, trees, slot);
        const i32* failed = queries.sets.of(item);
        const i32 position = tree.positions[target];
        bool is_hit = false;
        for (i64 index = 0; index < width; ++index) {
            const i32 root = tree.position_below(failed[index]);
            is_hit |= root >= 0 && root <= position && position < tree.ends[root];
        }
        if (!is_hit) {
            out[item] = tree.distance[target];
            continue;
        }
        const Detour detour{net, tree, work.down.of(worker), work.places.of(worker),
                            work.reals.of(worker), work.ints.of(worker)};
        for (i64 index = 0; index < width && failed[index] >= 0; ++index) detour.down[failed[index]] = 1;
        const int2 found = detour.search(failed, width, target, most_met);
        for (i64 index = 0; index < width && failed[index] >= 0; ++index) detour.down[failed[index]] = 0;
        if (found.x != GIVEN_UP) out[item] = detour.distance(found.x, target);
        atomicAdd((u64*)all_met, (u64)found.y);
    }
}

struct PairWalker {
    const Net& net;
    const Rules& rules;
    const PairWalks& walks;
    i64 slot;

    __device__ i64* frame(int depth) const {
        return walks.frames + FRAME * (slot * (rules.f + 2) + depth + 1);
    }
    __device__ i32* path(int depth) const { return walks.path + 2 * net.n * (slot * (rules.f + 1) + depth); }
    __device__ f64* distances() const { return walks.distances + slot * (rules.f + 1); }
    __device__ i32* failed() const { return walks.failed + slot * (rules.f + 1); }
    __device__ i32* guarded() const { return walks.guarded + slot * net.n; }
    __device__ i32* guards() const { return walks.guards + 2 * slot * net.n; }
    __device__ u8* down() const { return walks.down + slot * (net.m + net.n); }
    __device__ i64 first() const { return rules.edges_fail ? 0 : net.m; }
    __device__ Detour detour(const Tree& tree) const {
        const i64 own = slot * net.n;
        return {net, tree, down(), walks.places + own, walks.reals + 2 * own, walks.ints + 4 * own};
    }

    __device__ bool is_in_series(const i32* hops, i64 hop) const {
        if (!hop) return false;
        const i32 entering = hops[2 * hop];
        const i32 node = hops[2 * hop + 1];
        const i32 leaving = hops[2 * hop - 2];
        const i32 after = hops[2 * hop - 1];
        const i32 before = net.other_end(entering, node);
        for (int arc = net.offsets[net.back + node]; arc < net.offsets[net.back + node + 1]; ++arc) {
            if (net.arc(arc).y != entering && net.arc(arc).x != after) return false;
        }
        for (int arc = net.offsets[node]; arc < net.offsets[node + 1]; ++arc) {
            if (net.arc(arc).y != leaving && net.arc(arc).x != before) return false;
        }
        return true;
    }

    // A level's current element if it can fail, or else -1.
    __device__ i64 element(int depth, i32 source) const {
        const i64 position = frame(depth)[POSITION];
        const bool is_source = position == 2 * frame(depth)[OPEN];
        if (position & 1) return rules.edges_fail ? path(depth)[position - 1] : -1;
        if (!rules.nodes_fail || ((!position || is_source) && !rules.ends_fail)) return -1;
        return net.m + (is_source ? source : path(depth)[position + 1]);
    }

    __device__ void pass_position(int depth, i32 source) const {
        i64* own = frame(depth);
        const i64 position = own[POSITION];
        const i64 passed = element(depth, source);
        const bool is_source = position == 2 * own[OPEN];
        if (passed >= 0) {
            down()[passed] = 0;
            guards()[own[GUARDS]++] = passed - first();
        }
        if (!is_source && !(position & 1)) guarded()[path(depth)[position + 1]] = 1;
        if (is_source || !is_in_series(path(depth), position >> 1)) {
            ++own[RUN];
            own[SOLVED] = 0;
        }
        --own[POSITION];
    }

    __device__ i64 solve(const Detour& detour, int depth, i32 target) const {
        const int2 found = detour.search(failed(), depth, target, net.n);
        const f64 distance = detour.distance(found.x, target);
        distances()[depth] = depth ? larger(distance, distances()[depth - 1]) : distance;
        const bool is_used = found.x >= 0 && (depth < rules.f || rules.with_paths);
        frame(depth)[OPEN] = is_used ? detour.keep_open_end(guarded(), found.x, target, path(depth)) : 0;
        return 3 * found.y + frame(depth)[OPEN];
    }

    __device__ i64 write(int depth, i64 entry, const Quota& quota, const Core& out) const {
        const i64 steps = frame(depth)[OPEN] * rules.with_paths;
        u64 taken = atomicAdd(quota.counter(PAIRS_AND_STEPS), (1ull << 32) + steps);
        const i64 pair = taken >> 32;
        const i64 first_step = taken & LOW;
        out.entries[pair] = entry;
        for (int level = 0; level < rules.f; ++level) {
            out.failed[pair * rules.f + level] = level < depth ? failed()[level] - first() : -1;
        }
        out.distances[3 * pair] = distances()[depth];
        out.distances[3 * pair + 1] = distances()[larger(depth - 1, 0)];
        out.distances[3 * pair + 2] = distances()[0];
        for (i64 hop = 0; hop < steps; ++hop) {
            i32* row = out.steps + 3 * (first_step + hop);
            row[0] = hop + 1 < steps ? first_step + hop + 1 : -1;
            row[1] = path(depth)[2 * hop];
            row[2] = path(depth)[2 * hop + 1];
        }
        if (rules.with_paths) out.tips[pair] = first_step;
        const i64 fullest = larger(pair + 1, first_step + steps);
        if (!rules.with_guards) return fullest;
        if (rules.with_paths) out.open_hops[pair] = steps;
        const i64 count = frame(depth)[GUARDS];
        taken = atomicAdd(quota.counter(BRANCHES_AND_GUARDS), (1ull << 32) + count);
        const i64 start = taken & LOW;
        i32* row = out.branches + 4 * (taken >> 32);
        row[0] = pair;
        row[1] = 1;
        row[2] = start;
        row[3] = count;
        for (i64 index = 0; index < count; ++index) out.guards[start + index] = guards()[index];
        return larger(fullest, (start + count + 1) >> 1);
    }
};

PER_THREAD void walk_pairs(i64 begin, i64 end, Net net, Rules rules, Wanted wanted, i64 first_entry,
                           const i32* __restrict__ tree_of, Trees trees, PairWalks walks,
                           Quota quota, Core out) {
    FOR_THREAD_ITEMS(slot) {
        const PairWalker walker{net, rules, walks, slot};
        i64* progress = walker.frame(-1);
        i64* tally = quota.tallies + slot * quota.tally_width;
        int depth = progress[LEVELS] - 1;
        i64 portion = progress[PORTION];
        for (i64 left = quota.nodes, fullest = 0; left > 0 && fullest < quota.room;) {
            if (depth < 0) portion = atomicAdd(quota.counter(PORTIONS_TAKEN), 1ull);
            if (portion >= quota.portions) break;
            const i64 index = portion / quota.parts, part = portion % quota.parts;
            const Detour detour = walker.detour(Tree(net, trees, tree_of[index]));
            const i32 source = detour.tree.source();
            const i32 target = wanted.targets[first_entry + index];
            i64* frame = walker.frame(depth);
            if (depth >= 0 && frame[POSITION] < 0) {
                for (i64 hop = 0; depth < rules.f && hop < frame[OPEN]; ++hop) {
                    walker.guarded()[walker.path(depth)[2 * hop + 1]] = 0;
                }
                if (--depth >= 0) walker.pass_position(depth, source);
                continue;
            }
            if (depth >= 0) {
                const i64 element = walker.element(depth, source);
                if (element < 0 || (!depth && frame[RUN] % quota.parts != part)) {
                    walker.pass_position(depth, source);
                    continue;
                }
                walker.failed()[depth] = element;
                walker.down()[element] = 1;
            }
            if (depth < 0 || !frame[SOLVED]) left -= walker.solve(detour, depth + 1, target);
            i64* own = walker.frame(++depth);
            own[GUARDS] = depth ? frame[GUARDS] : 0;
            own[RUN] = own[SOLVED] = 0;
            frame[SOLVED] = 1;
            const bool goes_on = depth < rules.f && walker.distances()[depth] != unreachable();
            own[POSITION] = goes_on ? 2 * own[OPEN] - (depth > 0) : -1;
            left -= 1 + own[OPEN];
            if (!depth && part) continue;
            fullest = walker.write(depth, first_entry + index, quota, out);
            tally[LONGEST] = larger(tally[LONGEST], own[OPEN]);
            tally[HOPS] += own[OPEN];
            ++tally[BY_LEVEL + depth];
        }
        progress[LEVELS] = depth + 1;
        progress[PORTION] = portion;
        if (depth >= 0) atomicAdd(quota.counter(UNFINISHED), 1ull);
    }
}
