// Choosing subgraphs for pairs with one failure. A launch is one step, and a block one of its teams.
// A warp judges an element, and a whole block applies a change, with atomics in place of shards.
// The twin is gpurpc/backends/cpu/twins/construction/single_greedy.py, which explains the method.
#include "../paths/core.cuh"
#include "../warp.cuh"

enum { GROUPS = 7, SWEEPS = 6, STEPS_PER_SUBGRAPH = 2 * GROUPS * SWEEPS + 2 };
enum { LEAST_WEIGHT = 4, MARGIN = 4, FALLING = (SWEEPS - 1) * GROUPS - 1 };
#define BLOCKED (1ll << 40)
#define LIVE (1ll << 16)
#define LOSS_WEIGHT (1ll << 24)

STRUCT PathIndex {
    i64 elements, paths, shards;
    i64* keys;
    const i64* key_starts;
    i64* key_counts;
    i64* offsets;
    i32* entries;
    i64* crossing;
};

STRUCT Choosing {
    i64 salt, mean_length;
    i64* states;
    i32* spread;
    i32* queue;
    i64* losses;
    i32* changes;
    u8* removed;
    i64* served;
};

// Share first..stop-1 among the warps, or the threads, of a block.
#define FOR_WARPS_IN(index, first, stop) \
    for (i64 index = (first) + (threadIdx.x >> 5); index < (stop); index += blockDim.x >> 5)
#define FOR_THREADS_IN(index, first, stop) for (i64 index = (first) + threadIdx.x; index < (stop); index += blockDim.x)

PER_THREAD void count_uses(i64 begin, i64 end, const i32* __restrict__ path_of, i32* uses) {
    FOR_THREAD_ITEMS(pair) atomicAdd(uses + path_of[pair], 1);
}

PER_WARP void copy_paths(i64 begin, i64 end, Pairs pairs, const i64* __restrict__ chosen, Pairs out) {
    FOR_WARP_ITEMS(path) {
        const i32* from = pairs.paths + pairs.starts[chosen[path]];
        FOR_LANES(hop, out.starts[path + 1] - out.starts[path]) out.paths[out.starts[path] + hop] = from[hop];
    }
}

// A device has a single shard.
PER_BLOCK void index_paths(i64 begin, i64 end, Pairs pairs, const i32* __restrict__ uses, i64 teams,
                           i64 write, PathIndex index) {
    FOR_BLOCK_ITEMS(team) {
        FOR_WARPS_IN(path, index.paths * team / teams, index.paths * (team + 1) / teams) {
            FOR_LANES_IN(place, pairs.starts[path], pairs.starts[path + 1]) {
                const i32 element = pairs.paths[place];
                const u64 cursor = atomicAdd((u64*)index.offsets + element, write ? ~0ull : 1ull);
                if (write) index.entries[cursor - 1] = path;
                if (!write) atomicAdd((u64*)index.crossing + element, (u64)uses[path]);
            }
        }
    }
}

__device__ inline i64 served_in(i64 state) { return state < BLOCKED ? state / LIVE : 0; }
__device__ inline i64 weight_in(i64 state) { return state & (LIVE - 1); }

struct Chooser {
    const Pairs& pairs;
    const PathIndex& index;
    const Choosing& own;

    __device__ i64* keys(i64 element) const { return index.keys + index.key_starts[element]; }

    // By a warp. Returns 1 to remove an element, -1 to put it back, or 0.
    __device__ int judge(i64 element, bool is_removed, i64 turn) const {
        i64 gain = 0;
        FOR_LANES(place, index.key_counts[element]) {
            const i64 state = own.states[keys(element)[place] & LOW];
            if (state < BLOCKED) gain += weight_in(state);
        }
        FOR_LANES_IN(place, index.offsets[element], is_removed ? index.offsets[element + 1] : 0) {
            const i64 state = own.states[index.entries[place]] - BLOCKED;
            gain -= served_in(state) * weight_in(state);
        }
        const i64 left = larger(FALLING - turn, 0ll);
        const i64 surplus = warp_sum(gain) - MARGIN * left * left * index.crossing[element] / (FALLING * FALLING);
        if (is_removed) return surplus < 0 ? -1 : 0;
        return surplus > own.losses[element] / LOSS_WEIGHT;
    }

    // By a block: move `count` paths by a step. The warp of one that then serves other pairs tells
    // its elements. The atomic sees each state exactly once, so the losses add up in any order.
    template <class PathAt>
    __device__ void move(i64 count, i64 step, PathAt path_at) const {
        for (i64 place = threadIdx.x; place - lane_index() < count; place += blockDim.x) {
            const i32 path = place < count ? path_at(place) : -1;
            const i64 before = path < 0 ? BLOCKED - step : (i64)atomicAdd((u64*)own.states + path, (u64)step);
            const i64 more = path < 0 ? 0 : (served_in(before + step) - served_in(before)) * (weight_in(before) * LOSS_WEIGHT + 1);
            for_voters(more != 0, [&](int lane) {
                const i32 moved = __shfl_sync(FULL_WARP, path, lane);
                const u64 change = __shfl_sync(FULL_WARP, more, lane);
                FOR_LANES_IN(hop, pairs.starts[moved], pairs.starts[moved + 1]) atomicAdd((u64*)own.losses + pairs.paths[hop], change);
            });
        }
    }

    __device__ void apply(i64 element) const {
        const i64 change = own.changes[element];
        if (!change) return;
        const i64 first = index.offsets[element];
        move(index.offsets[element + 1] - first, change * BLOCKED, [&](i64 place) { return index.entries[first + place]; });
        move(index.key_counts[element], change * LIVE, [&](i64 place) { return (i32)(u32)keys(element)[place]; });
    }

    // By a warp: drop an element's served pairs, and its loss.
    __device__ void take(i64 element, bool is_removed, i64* served) const {
        const i64 count = is_removed ? index.key_counts[element] : 0;
        i64 kept = 0;
        for (i64 place = lane_index(); place - lane_index() < count; place += 32) {
            const i64 key = place < count ? keys(element)[place] : -1;
            const bool stays = key >= 0 && own.states[key & LOW] >= BLOCKED;
            const u32 votes = __ballot_sync(FULL_WARP, stays);
            if (key >= 0) keys(element)[place] = -1;
            __syncwarp();
            if (stays) keys(element)[kept + votes_below(votes)] = key;
            kept += __popc(votes);
        }
        if (is_removed) __syncwarp();
        if (lane_index()) return;
        index.crossing[element] -= own.losses[element] % LOSS_WEIGHT;
        own.losses[element] = 0;
        if (kept == count) return;
        index.key_counts[element] = kept;
        atomicAdd((u64*)served, (u64)(count - kept));
    }
};

PER_BLOCK void choose_elements(i64 begin, i64 end, Pairs pairs, PathIndex index, i64 teams, Choosing own) {
    const Chooser chooser{pairs, index, own};
    const i64 rows = (index.elements + GROUPS - 1) / GROUPS;
    FOR_BLOCK_ITEMS(item) {
        const i64 subgraph = item / teams / STEPS_PER_SUBGRAPH;
        const i64 step = item / teams % STEPS_PER_SUBGRAPH;
        const i64 team = item % teams;
        const i64 turn = (step - 1) >> 1;
        u8* removed = own.removed + subgraph * index.elements;
        const auto member = [&](i64 row) {
            return GROUPS * row + (turn + (i64)(mix((own.salt + subgraph) * rows + row) >> 32)) % GROUPS;
        };
        if (step == 0) {
            FOR_THREADS_IN(path, index.paths * team / teams, index.paths * (team + 1) / teams) {
                const i64 length = pairs.starts[path + 1] - pairs.starts[path];
                own.states[path] = smaller(LEAST_WEIGHT + length * length / own.mean_length, LIVE - 1);
            }
        } else if (step == STEPS_PER_SUBGRAPH - 1) {
            FOR_WARPS_IN(element, index.elements * team / teams, index.elements * (team + 1) / teams) {
                chooser.take(element, removed[element], own.served + subgraph);
            }
        } else if (step & 1) {
            FOR_WARPS_IN(row, rows * team / teams, rows * (team + 1) / teams) {
                const i64 element = member(row);
                if (element >= index.elements) continue;
                const int change = chooser.judge(element, removed[element], turn);
                __syncwarp();
                if (lane_index()) continue;
                own.changes[element] = change;
                removed[element] += change;
            }
        } else {
            for (i64 row = rows * team / teams; row < rows * (team + 1) / teams; ++row) {
                if (member(row) < index.elements) chooser.apply(member(row));
            }
        }
    }
}
