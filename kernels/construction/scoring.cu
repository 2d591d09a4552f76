// The method of conditional expectations. A block takes one shard of the pairs. A step applies the
// decisions that the last one's sums imply, and adds up the next gains. Where a node has several
// shards, each step is a launch. Otherwise a block takes all the steps, and a level is one launch.
// The twin is gpurpc/backends/cpu/twins/construction/scoring.py.
#include "../paths/core.cuh"
#include "../warp.cuh"

enum { KEPT = 1, REMOVED = 2, WAITING = -1, GIVEN_UP = -2, OUT = -(1 << 30), STALE_AT = 5 };

STRUCT Shards {
    i64 count, elements;
    const i32* starts;
    const i32* nodes;
    const i32* ids;
    i32* takers;
    i64* offsets;
    u16* entries;
};

STRUCT States {
    i32* first;
    i32* now;
    const i32* by_length;
    i64 per_failure, shadow, shadow_step;
};

STRUCT Agenda {
    i64 nodes;
    const i32* order;
    i64 groups;
    const i32* bounds;
    i64 sweeps, steps_at_once;
};

STRUCT Scoring {
    const i64* gains;
    const i32* steps;
    i64 least, states, per_child, most_served;
};

#define FOR_POSITIONS(position, shard)                                                 \
    for (i64 position = shards.starts[shard] + threadIdx.x, stop = shards.starts[shard + 1]; \
         position < stop; position += blockDim.x)

PER_BLOCK void index_pairs(i64 begin, i64 end, Pairs pairs, i64 f, Shards shards,
                           const u8* __restrict__ above, i64 write, i64* lengths, i64 longest,
                           States states) {
    FOR_BLOCK_ITEMS(shard) {
        u64* cursors = (u64*)shards.offsets + 3 * shard * shards.elements;
        const u8* matters = above + shards.nodes[shard] * shards.elements;
        const i64 first = shards.starts[shard];
        FOR_POSITIONS(position, shard) {
            const auto enter = [&](i64 list) {
                const u64 place = atomicAdd(cursors + list, write ? ~0ull : 1ull);
                if (write) shards.entries[place - 1] = position - first;
                return 1;
            };
            const i64 id = shards.ids[position];
            const i64* bounds = pairs.starts + pairs.path_of[id];
            int length = 0;
            int failures = 0;
            for (i64 index = bounds[0], last = bounds[1]; index < last; ++index) {
                const i64 element = pairs.paths[index];
                if (matters[element]) length += enter(3 * element + 1);
            }
            for (i64 slot = 0; slot < f; ++slot) {
                const i64 element = pairs.failed[id * f + slot];
                if (element >= 0) failures += enter(3 * element);
            }
            if (write) {
                states.first[position] = states.by_length[length] + failures * states.per_failure;
                shards.takers[position] = WAITING;
            } else {
                u64* counts = (u64*)lengths + 2 * (shard * (longest + 1) + length);
                atomicAdd(counts, 1ull), atomicAdd(counts + 1, (u64)failures);
            }
        }
    }
}

__device__ inline int choice_after(const i64* gains, i64 per_sweep, int sweeps) {
    int choice = sweeps ? KEPT : 0;
    for (int sweep = 0; sweep < sweeps; ++sweep) {
        const i64 gain = gains[sweep * per_sweep];
        choice = gain > 0 ? REMOVED : gain < 0 ? KEPT : choice;
    }
    return choice;
}

// Share a group's elements among the warps of a block, and a few elements' entries too. Calls
// `visit(element, its entries in F, those in P, their end, the stride between a lane's entries)`.
template <class Visit>
__device__ inline void for_group(const Shards& shards, const Agenda& agenda, i64 shard, i64 group,
                                 Visit visit) {
    const i32* order = agenda.order + shards.nodes[shard] * shards.elements + agenda.bounds[group];
    const int count = agenda.bounds[group + 1] - agenda.bounds[group];
    const int warps = blockDim.x >> 5;
    const int sharing = larger(warps / count, 1);
    for (int task = threadIdx.x >> 5; task < count * sharing; task += warps) {
        const i64 element = order[task / sharing];
        const i64* bounds = shards.offsets + 3 * (shard * shards.elements + element);
        const i64 first = bounds[0] + 32 * (task % sharing);
        if (first < bounds[2]) visit(element, first + lane_index(), bounds[1], bounds[2], 32 * sharing);
    }
}

// Drop the pairs that wait no longer from a shard's lists. A warp takes an element.
__device__ inline void weed(const Shards& shards, i64 shard, const i32* first) {
    for (i64 element = threadIdx.x >> 5; element < shards.elements; element += blockDim.x >> 5) {
        i64* bounds = shards.offsets + 3 * (shard * shards.elements + element);
        const i64 middle = bounds[1];
        const i64 stop = bounds[2];
        i64 kept = bounds[0];
        i64 in_sets = kept;
        for (i64 base = kept; base < stop; base += 32) {
            const i64 index = base + lane_index();
            const i64 position = index < stop ? shards.entries[index] : -1;
            const bool waits = position >= 0 && first[position] != OUT;
            const u32 votes = __ballot_sync(FULL_WARP, waits);
            __syncwarp();
            if (waits) shards.entries[kept + votes_below(votes)] = position;
            kept += __popc(votes);
            in_sets += __popcll(votes & low_bits(larger(middle - base, 0ll)));
        }
        __syncwarp();
        if (!lane_index()) {
            bounds[1] = in_sets;
            bounds[2] = kept;
        }
    }
}

// Give a child the pairs that it leaves alive, and add those that it serves to `served`.
__device__ inline void take(const Shards& shards, i64 shard, const States& states, i64 child,
                            i64 most_served, i64* served) {
    __shared__ int staleness;
    if (!threadIdx.x) staleness = 0;
    __syncthreads();
    int count = 0;
    int stale = 0;
    FOR_POSITIONS(position, shard) {
        stale -= states.first[position] != OUT;
        if (states.now[position] <= 0) continue;
        const bool within = states.now[position] <= most_served;
        shards.takers[position] = within ? child : GIVEN_UP;
        states.first[position] = OUT;
        count += within;
        stale += STALE_AT;
    }
    count = warp_sum(count);
    stale = warp_sum(stale);
    if (!lane_index()) atomicAdd((u64*)served, (u64)count), atomicAdd(&staleness, stale);
    __syncthreads();
    if (staleness > 0) weed(shards, shard, states.first + shards.starts[shard]);
    __syncthreads();
}

PER_BLOCK void decide_elements(i64 begin, i64 end, Shards shards, States states, Agenda agenda,
                               Scoring scoring, i64 first_child, i64* gains, i64* served) {
    const i64 per_sweep = agenda.nodes * shards.elements;
    const i64 last = agenda.groups * agenda.sweeps;
    const i64 shadow = states.shadow;
    FOR_BLOCK_ITEMS(item) for (i64 done = 0; done < agenda.steps_at_once; ++done) {
        const i64 child = (item / shards.count + done) / (last + 1);
        const i64 step = (item / shards.count + done) % (last + 1);
        const i64 shard = item % shards.count;
        if (done) __syncthreads();
        const i64* tables = scoring.gains + child * scoring.per_child;
        i32* now = states.now + shards.starts[shard];
        i64* own = gains + child * agenda.sweeps * per_sweep + shards.nodes[shard] * shards.elements;
        if (step == 0) {
            FOR_POSITIONS(position, shard) {
                states.now[position] = states.first[position];
                if (shadow) states.now[shadow + position] = states.first[position] + states.shadow_step;
            }
        } else {
            const int sweep = (step - 1) / agenda.groups;
            for_group(shards, agenda, shard, (step - 1) % agenda.groups,
                      [&](i64 element, i64 index, i64 middle, i64 stop, int stride) {
                const int before = choice_after(own + element, per_sweep, sweep);
                const int after = choice_after(own + element, per_sweep, sweep + 1);
                const i32* steps = scoring.steps + 4 * before + after - KEPT;
                const i32 in_set = steps[0];
                const i32 on_path = steps[2];
                if (!on_path) stop = middle;
                for (; index < stop && after != before; index += stride) {
                    i32* state = now + shards.entries[index];
                    atomicAdd(state, index < middle ? in_set : on_path);
                    if (shadow && index < middle) atomicAdd(state + shadow, in_set);
                }
            });
        }
        __syncthreads();
        if (step < last) {
            const int sweep = step / agenda.groups;
            for_group(shards, agenda, shard, step % agenda.groups,
                      [&](i64 element, i64 index, i64 middle, i64 stop, int stride) {
                const i64* table = tables + 2 * choice_after(own + element, per_sweep, sweep) * scoring.states;
                const auto gain_of = [&](i64 state, bool on_path) {
                    return table[on_path * scoring.states + larger(state - scoring.least, 0ll)];
                };
                i64 gain = 0;
                for (; index < stop; index += stride) {
                    const i32* state = now + shards.entries[index];
                    gain += gain_of(*state, index >= middle);
                    if (shadow && index < middle) gain += gain_of(state[shadow], false);
                }
                gain = warp_sum(gain);
                if (!lane_index()) atomicAdd((u64*)own + sweep * per_sweep + element, (u64)gain);
            });
        } else {
            take(shards, shard, states, first_child + child, scoring.most_served,
                 served + child * shards.count + shard);
        }
    }
}

PER_BLOCK void route_pairs(i64 begin, i64 end, Shards shards, i64* cursors, i32* __restrict__ out) {
    FOR_BLOCK_ITEMS(shard) {
        FOR_POSITIONS(position, shard) {
            const i64 child = shards.takers[position];
            if (child < 0) continue;
            out[atomicAdd((u64*)cursors + child * shards.count + shard, 1ull)] = shards.ids[position];
        }
    }
}
