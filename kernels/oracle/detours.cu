// Single pairs under failures, from their source's tree. A search meets few nodes, of few arcs each,
// so one thread runs it. The twin is gpurpc/backends/cpu/twins/oracle/detours.py.
#include "../paths/heap.cuh"
#include "../paths/repair.cuh"

enum { GIVEN_UP = -2 };

struct Detour {
    const Csr& csr;
    Tree tree;
    u8* down;
    i32* places;
    f64* remaining;
    i32* onward;

    __device__ i32* met() const { return onward + csr.n; }
    __device__ i32* roots() const { return onward + 2 * csr.n; }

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
        if (down[csr.m + source] || down[csr.m + target]) return {CUT_OFF, 0};
        if (tree.distance[target] == unreachable()) return {CUT_OFF, 0};
        const int subtrees = find_subtrees(failed, width);
        if (!is_hit(subtrees, target)) return {target, 0};
        const Heap heap{remaining + csr.n, onward + 3 * csr.n, places};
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
            for (int arc = csr.offsets[csr.back + node]; arc < csr.offsets[csr.back + node + 1]; ++arc) {
                const int2 from = csr.arc(arc);
                const f64 length = remaining[node] + csr.lengths[arc];
                const f64 key = tree.distance[from.x] + length;
                const i32 place = places[from.x];
                if (key >= best || place == MET || (place && length >= remaining[from.x])) continue;
                if (down[from.y] || down[csr.m + from.x] || !csr.passes_on(from.x, source)) continue;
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
        for (i32 node = fork; node != target; node = csr.other_end(csr.arc(onward[node]).y, node)) {
            sum += csr.lengths[onward[node]];
        }
        return sum;
    }
};

PER_THREAD void tree_distances(i64 begin, i64 end, Csr csr, const i32* __restrict__ tree_of,
                               Trees trees, Queries queries, i64 most_met, SearchScratch work, f64* out,
                               i64* all_met) {
    const i64 worker = thread_index();
    const i64 width = queries.sets.width;
    FOR_THREAD_ITEMS(item) {
        const i32 slot = tree_of[queries.sources[item]];
        const i32 target = queries.targets[item];
        if (slot < 0 || out[item] == out[item]) continue;
        const Tree tree(csr, trees, slot);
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
        const Detour detour{csr, tree, work.down.of(worker), work.places.of(worker),
                            work.reals.of(worker), work.ints.of(worker)};
        for (i64 index = 0; index < width && failed[index] >= 0; ++index) detour.down[failed[index]] = 1;
        const int2 found = detour.search(failed, width, target, most_met);
        for (i64 index = 0; index < width && failed[index] >= 0; ++index) detour.down[failed[index]] = 0;
        if (found.x != GIVEN_UP) out[item] = detour.distance(found.x, target);
        atomicAdd((u64*)all_met, (u64)found.y);
    }
}
