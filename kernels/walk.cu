// The walk over all replacement paths. A warp is a walker, with its own tree and undo log; its
// lanes share the arcs of each repair. The twin is gpurpc/backends/cpu/walk.py.
#include "core.cuh"
#include "repair.cuh"

STRUCT Walks {
    i64* frames;
    u8* down;
    i32* ints;
    f64* reals;
    i64* labels;
};

#define NO_LABEL 0x7fffffffffffffffull
#define LOW 0xffffffffull
enum { LEVELS, JOB, FRAME = 8 };
enum { CHANGED, BRANCHES, TAKEN, FAILURE, GUARDS };
// Planes of n int32: those of a walker, and then those of each level.
enum { TARGET_DEPTH, ENTRY, STEP, GUARDED, PLACES, LISTED, SPARE, GUARD_STACK, FIRST_LEVEL = 9 };
enum { NODES, OLD_STEPS, TARGETS, OPTIONS, PER_LEVEL = 5 };

struct Walker {
    const Net& net;
    const Rules& rules;
    i64* frames;
    u8* down;
    i32* ints;
    f64* distance;
    u64* label;

    __device__ i32* plane(i64 which) const { return ints + which * net.n; }
    __device__ i32* level(i64 depth, int which) const {
        return plane(FIRST_LEVEL + PER_LEVEL * depth + which);
    }
    __device__ i64* frame(int depth) const { return frames + FRAME * (depth + 1); }
    __device__ f64* old_distance(int depth) const { return distance + (2 + depth) * net.n; }
    __device__ u64* old_label(int depth) const { return label + (1 + depth) * net.n; }
    __device__ i32 via(i32 node) const { return (u32)label[node]; }
    __device__ i32 parent(i32 node) const {
        const i32 edge = via(node);
        return edge < 0 ? -1 : net.other_end(edge, node);
    }
    __device__ i64 first() const { return rules.edges_fail ? 0 : net.m; }

    __device__ void start(const Wanted& wanted, i64 index) const {
        const i32 source = wanted.sources[index];
        FOR_LANES(node, net.n) {
            plane(TARGET_DEPTH)[node] = plane(STEP)[node] = -1;
            level(0, NODES)[node] = !node ? source : node == source ? 0 : node;
        }
        __syncwarp();
        for (i64 entry = wanted.starts[index] + lane_index(); entry < wanted.starts[index + 1]; entry += 32) {
            plane(TARGET_DEPTH)[wanted.targets[entry]] = 0;
            plane(ENTRY)[wanted.targets[entry]] = entry;
        }
        if (lane_index()) return;
        distance[source] = 0, label[source] = LOW;
        frame(0)[CHANGED] = net.n, frame(0)[GUARDS] = 0;
    }

    // One lane's part of entering a level.
    __device__ void guard(int depth, i32 root, i64 element) const {
        down[element] = FAILED, frame(depth)[FAILURE] = element, level(depth, NODES)[0] = root;
        i64 top = frame(depth - 1)[GUARDS];
        for (i32 node = root; node >= 0 && !plane(GUARDED)[node]; node = parent(node)) {
            const i32 edge = via(node);
            if (node != root) {
                plane(GUARDED)[node] = depth;
                if (rules.nodes_fail && (edge >= 0 || rules.ends_fail)) {
                    plane(GUARD_STACK)[top++] = net.m + node - first();
                }
            }
            if (rules.edges_fail && edge >= 0 && edge != element) plane(GUARD_STACK)[top++] = edge;
        }
        frame(depth)[GUARDS] = top;
    }

    __device__ void fail(int depth, i64 branch) const {
        const i32 root = branch % net.n;
        if (!lane_index()) guard(depth, root, branch >= net.n ? net.m + root : via(root));
        __syncwarp();
        i32* nodes = level(depth, NODES);
        int count = 1;
        for (int done = 0; done < count;) {
            const int from = done;
            done = count;
            count = for_arcs(net, 0, nodes + from, done - from, nodes, count, [&](int, i64 arc) {
                const int2 to = net.arc(arc);
                return via(to.x) == to.y ? to.x : -1;
            });
        }
        if (!lane_index()) frame(depth)[CHANGED] = count;
    }

    __device__ void leave(int depth) const {
        FOR_LANES(index, frame(depth)[CHANGED]) {
            const i32 node = level(depth, NODES)[index];
            distance[node] = old_distance(depth)[index], label[node] = old_label(depth)[index];
            plane(STEP)[node] = level(depth, OLD_STEPS)[index];
            plane(TARGET_DEPTH)[node] = smaller(plane(TARGET_DEPTH)[node], depth - 1);
        }
        __syncwarp();
        if (lane_index()) return;
        down[frame(depth)[FAILURE]] = 0;
        i32 node = parent(level(depth, NODES)[0]);
        for (; node >= 0 && plane(GUARDED)[node] == depth; node = parent(node)) plane(GUARDED)[node] = 0;
    }

    // First the distances, and then the least labels along the arcs that keep them. Returns about
    // the arcs that one pass scans.
    __device__ i64 repair(i32 source, int depth) const {
        const int skipped = !depth, count = frame(depth)[CHANGED] - skipped;
        const Frontier frontier{(u64*)distance + net.n, plane(PLACES), plane(LISTED), plane(SPARE)};
        const Repair work(down, (u64*)distance, level(depth, NODES) + skipped, frontier);
        int arcs = 0;
        FOR_LANES(index, count) {
            const i32 node = work.affected[index];
            old_distance(depth)[index] = distance[node], old_label(depth)[index] = label[node];
            level(depth, OLD_STEPS)[index] = plane(STEP)[node], plane(STEP)[node] = -1;
            arcs += 8 + net.offsets[net.back + node + 1] - net.offsets[net.back + node];
        }
        work.run(net, source, distance, count);
        work.settle(net, source, label, label, NO_LABEL, count,
                    [&](i32 tail, u64 own, i64 arc, i32 head, i32 edge) {
                        const bool tight = distance[tail] + net.lengths[arc] == distance[head];
                        return tight ? (own | LOW) + 1 + edge : ~0ull;
                    });
        return warp_sum(arcs);
    }

    // List once each node on the paths to `start(i)`, while `stops` is `free`, in the plane SPARE.
    template <class Start>
    __device__ int climb(int count, Start start, const i32* stops, i32 free) const {
        int found = 0;
        __syncwarp();
        for (int index = lane_index(); index - lane_index() < count; index += 32) {
            for (i32 node = index < count ? start(index) : -1; __any_sync(FULL_WARP, node >= 0);) {
                if (node >= 0 && (stops[node] != free || atomicExch(plane(PLACES) + node, 1))) node = -1;
                found = append(plane(SPARE), found, node);
                if (node >= 0) node = parent(node);
            }
        }
        __syncwarp();
        FOR_LANES(index, found) plane(PLACES)[plane(SPARE)[index]] = 0;
        return found;
    }

    // The size of a target's F', or -1. The elements that join it go to `row`, if there is one.
    __device__ int extend_failures(i32 node, int depth, i32* row) const {
        int size = depth, extensions = depth;
        if (!rules.skip_contained || (i64)(label[node] >> 32) >= rules.max_hops) return size;
        for (int arc = net.offsets[node]; arc < net.offsets[node + 1]; ++arc) {
            const int2 to = net.arc(arc);
            if (via(to.x) != to.y || plane(TARGET_DEPTH)[to.x] < 0) continue;
            if (++extensions > rules.f) return -1;
            if (rules.edges_fail == rules.nodes_fail) continue;
            if (row) row[size] = rules.edges_fail ? to.y : to.x;
            ++size;
        }
        return size;
    }

    // Returns the numbers of targets and of listed places.
    __device__ int2 choose(int depth, u64* tally, bool is_own) const {
        const int count = frame(depth)[CHANGED];
        int targets = 0, listed = 0;
        for (int index = lane_index(); index - lane_index() < count; index += 32) {
            const i32 node = index < count ? level(depth, NODES)[index] : -1;
            const bool wanted = node >= 0 && plane(TARGET_DEPTH)[node] >= larger(depth - 1, 0);
            const bool reached = wanted && distance[node] != unreachable();
            bool lists = wanted && !reached && is_own && rules.with_distances &&
                         (rules.ends_fail || !down[net.m + node]);
            if (reached) {
                const u64 hops = label[node] >> 32;
                atomicMax(tally, hops);
                const bool short_enough = is_own && (i64)hops <= rules.max_hops;
                const int size = short_enough ? extend_failures(node, depth, nullptr) : -1;
                lists = size >= 0;
                if (lists) atomicAdd(tally + 1, hops), atomicAdd(tally + 2 + size, 1ull);
            }
            targets = append(level(depth, TARGETS), targets, reached ? node : -1);
            listed = append(plane(LISTED), listed, lists ? index : -1);
        }
        __syncwarp();
        FOR_LANES(index, targets) plane(TARGET_DEPTH)[level(depth, TARGETS)[index]] = depth;
        __syncwarp();
        return {targets, listed};
    }

    __device__ void write_pair(int depth, i64 pair, i32 place, const Core& out) const {
        i32 node = level(depth, NODES)[place], *row = out.failed + pair * rules.f;
        out.entries[pair] = plane(ENTRY)[node];
        for (int slot = 0; slot < depth; ++slot) row[slot] = frame(slot + 1)[FAILURE] - first();
        const int size = depth < rules.f ? extend_failures(node, depth, row) : rules.f;
        for (int slot = size; slot < rules.f; ++slot) row[slot] = -1;
        if (rules.with_paths) out.tips[pair] = plane(STEP)[node];
        if (rules.with_distances) {
            out.distances[3 * pair] = distance[node];
            out.distances[3 * pair + 1] = depth ? old_distance(depth)[place] : distance[node];
            out.distances[3 * pair + 2] = old_distance(0)[node];
        }
        if (!rules.with_paths || !rules.with_guards) return;
        int hops = 0;
        for (; via(node) >= 0 && !plane(GUARDED)[node]; node = parent(node)) ++hops;
        out.open_hops[pair] = hops;
    }

    __device__ i64 write(int depth, int count, u64* counters, const Core& out) const {
        const auto listed = [&](int index) { return level(depth, NODES)[plane(LISTED)[index]]; };
        const int steps = rules.with_paths ? climb(count, listed, plane(STEP), -1) : 0;
        u64 taken = warp_reserve(counters + 1, ((u64)count << 32) + steps);
        const i64 first_pair = taken >> 32, first_step = taken & LOW;
        FOR_LANES(index, steps) plane(STEP)[plane(SPARE)[index]] = first_step + index;
        __syncwarp();
        FOR_LANES(index, steps) {
            const i32 node = plane(SPARE)[index], above = parent(node);
            i32* row = out.steps + 3 * (first_step + index);
            row[0] = above < 0 ? -1 : plane(STEP)[above], row[1] = via(node), row[2] = node;
        }
        FOR_LANES(index, count) write_pair(depth, first_pair + index, plane(LISTED)[index], out);
        const i64 fullest = larger(first_pair + count, first_step + steps);
        if (!rules.with_guards) return fullest;
        const i64 guards = frame(depth)[GUARDS];
        taken = warp_reserve(counters + 2, (1ull << 32) + guards);
        const i64 start = taken & LOW;
        i32* row = out.branches + 4 * (taken >> 32);
        if (!lane_index()) row[0] = first_pair, row[1] = count, row[2] = start, row[3] = guards;
        FOR_LANES(index, guards) out.guards[start + index] = plane(GUARD_STACK)[index];
        return larger(fullest, (start + guards + 1) >> 1);
    }

    __device__ int find_branches(int depth, int targets) const {
        int count = 0;
        for (int of_nodes = !rules.edges_fail; of_nodes <= rules.nodes_fail; ++of_nodes) {
            const auto start = [&](int index) {
                const i32 node = level(depth, TARGETS)[index];
                return of_nodes && !rules.ends_fail ? parent(node) : node;
            };
            const int found = climb(targets, start, plane(GUARDED), 0);
            for (int index = lane_index(); index - lane_index() < found; index += 32) {
                const i32 node = index < found ? plane(SPARE)[index] : -1;
                const bool fails = node >= 0 && (via(node) >= 0 || (of_nodes && rules.ends_fail));
                count = append(level(depth, OPTIONS), count, fails ? of_nodes * net.n + node : -1);
            }
        }
        return count;
    }
};

PER_WARP void walk_on(i64 begin, i64 end, Net net, Rules rules, Wanted wanted, i64 jobs, i64 parts,
                      Walks walks, i64 budget, i64 room, i64* counters, i64* tallies, Core out) {
    const i64 n = net.n, f = rules.f;
    FOR_WARP_ITEMS(slot) {
        const Walker walker{net,
                            rules,
                            walks.frames + slot * (f + 2) * FRAME,
                            walks.down + slot * (net.m + n),
                            walks.ints + slot * (14 + 5 * f) * n,
                            walks.reals + slot * (f + 3) * n,
                            (u64*)walks.labels + slot * (f + 2) * n};
        int depth = walker.frames[LEVELS] - 1;
        i64 job = walker.frames[JOB];
        FOR_LANES(node, depth >= 0 ? n : 0) {  // the steps of earlier batches are gone
            walker.plane(STEP)[node] = -1;
            for (int level = 0; level <= depth; ++level) walker.level(level, OLD_STEPS)[node] = -1;
        }
        for (i64 left = budget, fullest = 0; left > 0 && fullest < room;) {
            __syncwarp();
            if (depth < 0) {
                job = warp_reserve((u64*)counters, 1);
                if (job >= jobs) break;
                walker.start(wanted, job / parts);
            } else {
                const i64 stop = walker.frame(depth)[BRANCHES];
                const i32* options = walker.level(depth, OPTIONS);
                i64 taken = walker.frame(depth)[TAKEN];
                while (!depth && taken < stop && (options[taken] - job) % parts) ++taken;
                __syncwarp();
                if (taken == stop) {
                    if (depth) walker.leave(depth);
                    --depth;
                    continue;
                }
                if (!lane_index()) walker.frame(depth)[TAKEN] = taken + 1;
                walker.fail(depth + 1, options[taken]);
            }
            __syncwarp();
            left -= walker.repair(wanted.sources[job / parts], ++depth);
            FOR_LANES(node, depth ? 0 : n) walker.old_distance(0)[node] = walker.distance[node];
            u64* tally = (u64*)tallies + slot * (f + 11);
            const int2 chosen = walker.choose(depth, tally, depth || job % parts == 0);
            if (chosen.y) fullest = walker.write(depth, chosen.y, (u64*)counters, out);
            const int branches = depth < f ? walker.find_branches(depth, chosen.x) : 0;
            if (!lane_index()) walker.frame(depth)[TAKEN] = 0, walker.frame(depth)[BRANCHES] = branches;
        }
        __syncwarp();
        if (lane_index()) continue;
        walker.frames[LEVELS] = depth + 1, walker.frames[JOB] = job;
        if (depth >= 0) atomicAdd((u64*)counters + 3, 1ull);
    }
}
