// The walk over all replacement paths. A warp is a walker, with its own tree and undo log; its
// lanes share the nodes of each level, and the arcs of each repair.
// The twin is gpurpc/backends/cpu/twins/paths/walk.py, which has the details.
// State: one tree (`distance`, `label`) and a stack of levels. Each level has the nodes that its
// failure changed, with their old values; the targets among them; the forks that are left to fail;
// and the subtrees below those, laid out for repairs. `frames` says where a walker goes on.
#include "core.cuh"
#include "repair.cuh"

STRUCT Walks {
    i64* frames;
    u8* down;
    f64* distance;
    i64* label;
    i32* target_depth;
    i32* entry;
    i32* step;
    i32* guarded;
    i32* places;
    i32* listed;
    i32* spare;
    f64* keys;
    i32* guards;
    i32* changed;
    f64* old_distance;
    i64* old_label;
    i32* old_step;
    i32* targets;
    i32* forks;
    i32* planes;
};

enum { LEVELS, PORTION };                         // a walker's own frame
enum { CHANGED, FORKS, TAKEN, FAILURE, GUARDS };  // that of a level

struct Walker {
    const Csr& csr;
    const Rules& rules;
    const Walks& walks;
    i64 slot;
    u8* down;
    f64* distance;
    i64* label;

    __device__ Walker(const Csr& csr, const Rules& rules, const Walks& walks, i64 slot)
        : csr(csr), rules(rules), walks(walks), slot(slot),
          down(walks.down + slot * (csr.m + csr.n)),
          distance(own(walks.distance)),
          label(own(walks.label)) {}

    // This walker's part of an array, with `each` values per node.
    template <class T>
    __device__ T* own(T* all, int each = 1) const { return all + slot * each * csr.n; }
    template <class T>
    __device__ T* level(T* all, i64 depth, int each = 1) const {
        return all + (slot * (rules.f + 1) + depth) * each * csr.n;
    }
    __device__ i64* frame(int depth) const {
        return walks.frames + FRAME * (slot * (rules.f + 2) + depth + 1);
    }
    __device__ i32 via(i32 node) const { return (u32)label[node]; }
    __device__ i32 parent(i32 node) const {
        const i32 edge = via(node);
        return edge < 0 ? -1 : csr.other_end(edge, node);
    }
    __device__ i64 first() const { return rules.edges_fail ? 0 : csr.m; }

    __device__ Tree tree(int depth) const {
        return {csr, distance, label, walks.planes + (slot * rules.f + depth) * PLANES * csr.n};
    }

    __device__ void start(const Wanted& wanted, i64 index) const {
        const Frontier frontier{(u64*)own(walks.keys), own(walks.places), own(walks.listed), own(walks.spare)};
        tree(0).grow(wanted.sources[index], frontier);
        FOR_LANES(node, csr.n) {
            own(walks.target_depth)[node] = own(walks.step)[node] = -1;
            level(walks.changed, 0)[node] = node;
            level(walks.old_distance, 0)[node] = distance[node];
        }
        __syncwarp();
        for (i64 entry = wanted.starts[index] + lane_index(); entry < wanted.starts[index + 1]; entry += 32) {
            own(walks.target_depth)[wanted.targets[entry]] = 0;
            own(walks.entry)[wanted.targets[entry]] = entry;
        }
        if (lane_index()) return;
        frame(0)[CHANGED] = csr.n;
        frame(0)[GUARDS] = 0;
    }

    // One lane's part of entering a level.
    __device__ void guard(int depth, i32 root, i64 element) const {
        down[element] = 1;
        frame(depth)[FAILURE] = element;
        i64 top = frame(depth - 1)[GUARDS];
        for (i32 node = root; node >= 0 && !own(walks.guarded)[node]; node = parent(node)) {
            const i32 edge = via(node);
            if (node != root) {
                own(walks.guarded)[node] = depth;
                if (rules.nodes_fail && (edge >= 0 || rules.ends_fail)) {
                    own(walks.guards, 2)[top++] = csr.m + node - first();
                }
            }
            if (rules.edges_fail && edge >= 0 && edge != element) own(walks.guards, 2)[top++] = edge;
        }
        frame(depth)[GUARDS] = top;
    }

    // Enter a level: fail a fork, repair the subtree below it, and log what its nodes had.
    __device__ void fail(int depth, i64 fork, const Slacks& slacks, const Repair& repair) const {
        const Tree above = tree(depth - 1);
        const i32 top = fork % csr.n;
        const i32 element = fork >= csr.n ? csr.m + top : via(top);
        const i32 root = above.positions[top];
        i32* failed = own(walks.spare);
        if (!lane_index()) {
            guard(depth, top, element);
            frame(depth)[CHANGED] = above.ends[root] - root;
            repair.roots()[0] = root;
            failed[0] = element;
        }
        __syncwarp();
        const int runs = repair.repair(above, slacks, failed, 1, 1);
        repair.for_positions(runs, [&](int position, const Run& run, int index) {
            const i32 node = above.nodes[position];
            const int place = position - root;
            level(walks.changed, depth)[place] = node;
            const f64 was = level(walks.old_distance, depth)[place] = distance[node];
            const i64 old = level(walks.old_label, depth)[place] = label[node];
            level(walks.old_step, depth)[place] = own(walks.step)[node];
            own(walks.step)[node] = -1;
            distance[node] = slacks.shifted(was, run.shift);
            const i64 tie = repair.tie(index);
            const i64 of_top = tie + (slacks.by_node ? 0 : hops_part(old));
            label[node] = run.top == CUT_OFF ? NO_LABEL : run.top == position ? of_top : old + hops_part(tie);
        });
    }

    __device__ void leave(int depth) const {
        FOR_LANES(index, frame(depth)[CHANGED]) {
            const i32 node = level(walks.changed, depth)[index];
            distance[node] = level(walks.old_distance, depth)[index];
            label[node] = level(walks.old_label, depth)[index];
            own(walks.step)[node] = level(walks.old_step, depth)[index];
            own(walks.target_depth)[node] = smaller(own(walks.target_depth)[node], depth - 1);
        }
        __syncwarp();
        if (lane_index()) return;
        down[frame(depth)[FAILURE]] = 0;
        i32 node = parent(level(walks.changed, depth)[0]);
        for (; node >= 0 && own(walks.guarded)[node] == depth; node = parent(node)) own(walks.guarded)[node] = 0;
    }

    // List once each node on the paths to `start(i)`, while `stops` is `free`, in `spare`.
    template <class Start>
    __device__ int climb(int count, Start start, const i32* stops, i32 free) const {
        int found = 0;
        __syncwarp();
        for (int index = lane_index(); index - lane_index() < count; index += 32) {
            for (i32 node = index < count ? start(index) : -1; __any_sync(FULL_WARP, node >= 0);) {
                if (node >= 0 && (stops[node] != free || atomicExch(own(walks.places) + node, 1))) node = -1;
                found = append(own(walks.spare), found, node);
                if (node >= 0) node = parent(node);
            }
        }
        __syncwarp();
        FOR_LANES(index, found) own(walks.places)[own(walks.spare)[index]] = 0;
        return found;
    }

    // The size of a target's F', or -1. The elements that join it go to `row`, if there is one.
    // Only children that are targets of this branch count; the twin has the proof.
    __device__ int extend_failures(i32 node, int depth, i32* row) const {
        int size = depth;
        int extensions = depth;
        if (!rules.skip_contained || label[node] >> 32 >= rules.max_hops) return size;
        for (int arc = csr.offsets[node]; arc < csr.offsets[node + 1]; ++arc) {
            const int2 to = csr.arc(arc);
            if (via(to.x) != to.y || own(walks.target_depth)[to.x] < larger(depth - 1, 0)) continue;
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
        int targets = 0;
        int listed = 0;
        for (int index = lane_index(); index - lane_index() < count; index += 32) {
            const i32 node = index < count ? level(walks.changed, depth)[index] : -1;
            const bool wanted = node >= 0 && own(walks.target_depth)[node] >= larger(depth - 1, 0);
            const bool reached = wanted && distance[node] != unreachable();
            bool lists = wanted && !reached && is_own && rules.with_distances &&
                         (rules.ends_fail || !down[csr.m + node]);
            if (reached) {
                const u64 hops = label[node] >> 32;
                atomicMax(tally + LONGEST, hops);
                const bool short_enough = is_own && (i64)hops <= rules.max_hops;
                const int size = short_enough ? extend_failures(node, depth, nullptr) : -1;
                lists = size >= 0;
                if (lists) atomicAdd(tally + HOPS, hops);
                if (lists) atomicAdd(tally + BY_LEVEL + size, 1ull);
            }
            targets = append(level(walks.targets, depth), targets, reached ? node : -1);
            listed = append(own(walks.listed), listed, lists ? index : -1);
        }
        __syncwarp();
        FOR_LANES(index, targets) own(walks.target_depth)[level(walks.targets, depth)[index]] = depth;
        __syncwarp();
        return {targets, listed};
    }

    __device__ void write_pair(int depth, i64 pair, i32 place, const Core& out) const {
        i32 node = level(walks.changed, depth)[place];
        i32* row = out.failed + pair * rules.f;
        out.entries[pair] = own(walks.entry)[node];
        for (int slot = 0; slot < depth; ++slot) row[slot] = frame(slot + 1)[FAILURE] - first();
        const int size = depth < rules.f ? extend_failures(node, depth, row) : rules.f;
        for (int slot = size; slot < rules.f; ++slot) row[slot] = -1;
        if (rules.with_paths) out.tips[pair] = own(walks.step)[node];
        if (rules.with_distances) {
            out.distances[3 * pair] = distance[node];
            out.distances[3 * pair + 1] = depth ? level(walks.old_distance, depth)[place] : distance[node];
            out.distances[3 * pair + 2] = level(walks.old_distance, 0)[node];
        }
        if (!rules.with_paths || !rules.with_guards) return;
        int hops = 0;
        for (; via(node) >= 0 && !own(walks.guarded)[node]; node = parent(node)) ++hops;
        out.open_hops[pair] = hops;
    }

    __device__ i64 write(int depth, int count, const Quota& quota, const Core& out) const {
        const auto listed = [&](int index) { return level(walks.changed, depth)[own(walks.listed)[index]]; };
        const int steps = rules.with_paths ? climb(count, listed, own(walks.step), -1) : 0;
        u64 taken = warp_reserve(quota.counter(PAIRS_AND_STEPS), ((u64)count << 32) + steps);
        const i64 first_pair = taken >> 32;
        const i64 first_step = taken & LOW;
        FOR_LANES(index, steps) own(walks.step)[own(walks.spare)[index]] = first_step + index;
        __syncwarp();
        FOR_LANES(index, steps) {
            const i32 node = own(walks.spare)[index];
            const i32 above = parent(node);
            i32* row = out.steps + 3 * (first_step + index);
            row[0] = above < 0 ? -1 : own(walks.step)[above];
            row[1] = via(node);
            row[2] = node;
        }
        FOR_LANES(index, count) write_pair(depth, first_pair + index, own(walks.listed)[index], out);
        const i64 fullest = larger(first_pair + count, first_step + steps);
        if (!rules.with_guards) return fullest;
        const i64 guards = frame(depth)[GUARDS];
        taken = warp_reserve(quota.counter(BRANCHES_AND_GUARDS), (1ull << 32) + guards);
        const i64 start = taken & LOW;
        i32* row = out.branches + 4 * (taken >> 32);
        if (!lane_index()) {
            row[0] = first_pair;
            row[1] = count;
            row[2] = start;
            row[3] = guards;
        }
        FOR_LANES(index, guards) out.guards[start + index] = own(walks.guards, 2)[index];
        return larger(fullest, (start + guards + 1) >> 1);
    }

    __device__ int find_forks(int depth, int targets) const {
        int count = 0;
        for (int of_nodes = !rules.edges_fail; of_nodes <= rules.nodes_fail; ++of_nodes) {
            const auto start = [&](int index) {
                const i32 node = level(walks.targets, depth)[index];
                return of_nodes && !rules.ends_fail ? parent(node) : node;
            };
            const int found = climb(targets, start, own(walks.guarded), 0);
            for (int index = lane_index(); index - lane_index() < found; index += 32) {
                const i32 node = index < found ? own(walks.spare)[index] : -1;
                const bool fails = node >= 0 && (via(node) >= 0 || (of_nodes && rules.ends_fail));
                count = append(level(walks.forks, depth, 2), count, fails ? of_nodes * csr.n + node : -1);
            }
        }
        __syncwarp();
        return count;
    }

    // Lay out the subtrees below a level's forks, and return their size. `order` has room for 2n.
    __device__ int lay_out(int depth, int forks, i32 source, const Slacks& slacks, i32* order) const {
        int roots = depth ? 0 : append(order, 0, lane_index() ? -1 : source);
        for (int index = lane_index(); depth && index - lane_index() < forks; index += 32) {
            const i64 node = index < forks ? level(walks.forks, depth, 2)[index] - (rules.edges_fail ? 0 : csr.n) : csr.n;
            roots = append(order, roots, node < csr.n && own(walks.guarded)[parent(node)] ? node : -1);
        }
        const int size = tree(depth).number(order, roots);
        tree(depth).list_range(slacks, size, 0, size, tree(depth).first_places());
        return size;
    }
};

PER_WARP void walk_on(i64 begin, i64 end, Csr csr, Rules rules, Wanted wanted, Walks walks,
                      Slacks slacks, Repairs scratch, Quota quota, Core out) {
    const i64 n = csr.n;
    const i64 f = rules.f;
    const i64 parts = quota.parts;
    FOR_WARP_ITEMS(slot) {
        const Walker walker(csr, rules, walks, slot);
        const Repair repair(scratch, walker.down);
        i64* progress = walker.frame(-1);
        int depth = progress[LEVELS] - 1;
        i64 portion = progress[PORTION];
        FOR_LANES(node, depth >= 0 ? n : 0) {  // the steps of earlier batches are gone
            walker.own(walks.step)[node] = -1;
            for (int level = 0; level <= depth; ++level) walker.level(walks.old_step, level)[node] = -1;
        }
        for (i64 left = quota.nodes, fullest = 0; left > 0 && fullest < quota.room;) {
            __syncwarp();
            if (depth < 0) {
                portion = warp_reserve(quota.counter(PORTIONS_TAKEN), 1);
                if (portion >= quota.portions) break;
                walker.start(wanted, portion / parts);
            } else {
                const i64 stop = walker.frame(depth)[FORKS];
                const i32* options = walker.level(walks.forks, depth, 2);
                i64 taken = walker.frame(depth)[TAKEN];
                while (!depth && taken < stop && (options[taken] - portion) % parts) ++taken;
                __syncwarp();
                if (taken == stop) {
                    if (depth) walker.leave(depth);
                    --depth;
                    continue;
                }
                if (!lane_index()) walker.frame(depth)[TAKEN] = taken + 1;
                walker.fail(depth + 1, options[taken], slacks.at(n, slot * f + depth), repair);
            }
            __syncwarp();
            left -= 1 + walker.frame(++depth)[CHANGED];
            u64* tally = (u64*)quota.tallies + slot * quota.tally_width;
            const int2 chosen = walker.choose(depth, tally, depth || portion % parts == 0);
            if (chosen.y) fullest = walker.write(depth, chosen.y, quota, out);
            const int forks = depth < f ? walker.find_forks(depth, chosen.x) : 0;
            if (!lane_index()) {
                walker.frame(depth)[TAKEN] = 0;
                walker.frame(depth)[FORKS] = forks;
            }
            if (!forks) continue;
            left -= walker.lay_out(depth, forks, wanted.sources[portion / parts], slacks.at(n, slot * f + depth), repair.runs());
        }
        __syncwarp();
        if (lane_index()) continue;
        progress[LEVELS] = depth + 1;
        progress[PORTION] = portion;
        if (depth >= 0) atomicAdd(quota.counter(UNFINISHED), 1ull);
    }
}
