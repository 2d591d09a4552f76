// Distances under many failure sets at once, with no heap. A set is a lane of every warp that works
// on its group, and lengths lie as [row, lane], so each access is coalesced or uniform.
// The twin is gpurpc/backends/cpu/twins/oracle/elimination.py.
#include "../sets.cuh"
#include "../warp.cuh"

#ifndef Length  // the launcher defines it as u32 or f64
#define Length u32
#endif

enum { LANES = 32, STARTS_AT_ONCE = 4, MATRIX_TILE = 32, PREPARING_STEPS = 3 };

STRUCT Hierarchy {
    i64 n, height, back, back_summaries;
    f64 infinity;
    const i32* parents;
    const i32* depths;
    const i32* lowest;
    const i32* first_arcs;
    const i32* tails;
    const i32* heads;
    const i32* head_depths;
    const i64* first_triangles;
    const i32* triangles;
    const i32* by_height;
    const i32* height_starts;
    const Length* own;
    const Length* base;
    const Length* summaries;
    const i32* first_slots;
    const i32* slots;
    const i32* spares;
    const Length* spare_lengths;

    __device__ i64 words() const { return (n >> 6) + 1; }
    __device__ int degree(i64 node) const { return first_arcs[node + 1] - first_arcs[node]; }
};

STRUCT Groups {
    Sets sets;
    const i64* members;
    i64 size, lanes;

    // The row of this lane's set, or -1.
    __device__ i64 member(i64 group) const {
        const i64 place = LANES * group + lane_index();
        return place < size ? members[place] : -1;
    }
};

STRUCT Metrics {
    i64 rows;
    Length* lengths;
    u64* dirty;
    i32* shifts;
};

STRUCT Sweep {
    i64 size;
    const i32* starts;
    const i32* elements;
    const i32* own_ends;
    i64 outward, inward, pieces;
    const i32* visit_starts;
    const i32* visits;
    const i32* visit_ends;
    i64 start_stride, end_stride;
};

STRUCT Found {
    Length* values;
    i64 pairs, sets, stride;
    f64 infinity;
};

STRUCT Counted {
    const i32* sources;
    const i64* starts;
    const i32* rows;
    const i32* targets;
    const f64* volumes;
    const f64* base;
};

#define FOR_BLOCK_WARPS(index, from, stop) \
    for (i64 index = (from) + (threadIdx.x >> 5); index < (stop); index += blockDim.x >> 5)

// Lengths are never negative, so the bits of a float are in the same order as it is.
__device__ inline void lower(u32* target, u32 length) { atomicMin(target, length); }
__device__ inline void lower(f64* target, f64 length) {
    atomicMin((u64*)target, (u64)__double_as_longlong(length));
}

__device__ inline bool holds(const Sets& sets, i64 row, i32 element) {
    const i32* failed = sets.of(row);
    i64 low = 0;
    for (i64 high = sets.width; low < high;) {
        const i64 middle = (low + high) >> 1;
        if ((u32)failed[middle] < (u32)element) low = middle + 1; else high = middle;
    }
    return low < sets.width && failed[low] == element;
}

__device__ inline void clear(const Hierarchy& tree, u64* marks) {
    __syncthreads();
    for (i64 word = threadIdx.x; word < tree.words(); word += blockDim.x) marks[word] = 0;
    __syncthreads();
}

__device__ inline void mark_ancestors(const Hierarchy& tree, u64* marks, i32 node) {
    for (; node >= 0; node = tree.parents[node]) {
        const u64 bit = 1ull << (node & 63);
        if (atomicOr(marks + (node >> 6), bit) & bit) return;
    }
}

// Call `visit(node)` in all lanes for each marked node of one word, in order.
template <class Visit>
__device__ inline void for_marked(u64 bits, i64 word, Visit visit) {
    for (; bits; bits &= bits - 1) visit(64 * word + lowest_bit(bits));
}

// The blocks that share a step of one group, and which of them this is.
struct Team {
    i64 own, all;

    __device__ i64 thread() const { return own * blockDim.x + threadIdx.x; }
    __device__ i64 threads() const { return all * blockDim.x; }
};

// Call `visit(lane, row, element)` for each failure of a group, one to a thread.
template <class Visit>
__device__ inline void for_failures(const Groups& groups, i64 group, Team team, Visit visit) {
    const i64 width = groups.sets.width;
    const i64 lanes = smaller((i64)LANES, groups.size - LANES * group);
    for (i64 place = team.thread(); place < lanes * width; place += team.threads()) {
        const i64 row = groups.members[LANES * group + place / width];
        const i32 element = groups.sets.of(row)[place % width];
        if (element >= 0) visit(place / width, row, element);
    }
}

// By a whole block: mark a group's dirty nodes, and give them their rows unless `shifts` is null.
// The first warp returns the number of those rows.
__device__ inline int find_dirty(const Hierarchy& tree, const Groups& groups, i64 group, u64* dirty, i32* shifts) {
    clear(tree, dirty);
    for_failures(groups, group, {0, 1}, [&](i64, i64, i32 element) {
        for (int place = tree.first_slots[element]; place < tree.first_slots[element + 1]; ++place) {
            const i64 slot = tree.slots[place];
            mark_ancestors(tree, dirty, tree.tails[slot >= tree.back ? slot - tree.back : slot]);
        }
    });
    __syncthreads();
    int rows = 0;
    for (i64 word = 0; word < 2 * tree.words() && threadIdx.x < LANES; ++word) {
        const u32 bits = ((const u32*)dirty)[word];
        if (!bits) continue;
        const i64 node = 32 * word + lane_index();
        const int degree = bits >> lane_index() & 1 ? tree.degree(node) : 0;
        const int own = tree.back ? 2 * degree : degree;
        const int through = rows + warp_prefix_sum(own);
        if (shifts && degree) {
            const int past = through - tree.first_arcs[node];
            ((int2*)shifts)[node] = {past - own, past - degree};
        }
        rows = __shfl_sync(FULL_WARP, through, 31);
    }
    return rows;
}

PER_BLOCK void count_dirty(i64 begin, i64 end, Hierarchy tree, Groups groups, Scratch<u64> marks, i64* most) {
    FOR_BLOCK_ITEMS(group) {
        const int rows = find_dirty(tree, groups, group, marks.of(blockIdx.x), nullptr);
        if (!threadIdx.x) atomicMax((u64*)most, (u64)rows);
    }
}

// The lengths of one node's arcs in one way, as one lane sees them.
struct Lengths {
    Length* rows;  // null if the node is clean
    const Length* base;

    __device__ Length operator[](i64 arc) const { return rows ? rows[LANES * arc] : base[arc]; }
};

// One group's part of `Metrics`.
struct Metric {
    const Hierarchy& tree;
    Length* lengths;
    u64* dirty;
    i32* shifts;

    __device__ Length* rows(i64 node, i64 way) const { return lengths + (i64)LANES * shifts[2 * node + way]; }
    __device__ Lengths of(i64 node, i64 way) const {
        return {bit_at(dirty, node) ? rows(node, way) + lane_index() : nullptr, tree.base + way * tree.back};
    }

    __device__ void reset(Team team) const {
        for (i64 word = team.thread() >> 5; word < tree.words(); word += team.threads() >> 5) {
            for_marked(dirty[word], word, [&](i64 node) {
                for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
                    rows(node, 0)[LANES * arc + lane_index()] = tree.own[arc];
                    rows(node, 1)[LANES * arc + lane_index()] = tree.own[tree.back + arc];
                }
            });
        }
    }

    // A node's failure and an edge's can meet in one slot, so the longer length wins.
    __device__ void remove(const Sets& sets, i64 lane, i64 row, i32 element) const {
        i32 last = element;
        for (int place = tree.first_slots[element]; place < tree.first_slots[element + 1]; ++place) {
            while (tree.spares[last] >= 0 && holds(sets, row, tree.spares[last])) last = tree.spares[last];
            const i64 way = tree.slots[place] >= tree.back;
            const i64 arc = tree.slots[place] - way * tree.back;
            raise(rows(tree.tails[arc], way) + LANES * arc + lane, tree.spare_lengths[last]);
        }
    }
    __device__ static void raise(u32* target, u32 length) { atomicMax(target, length); }
    __device__ static void raise(f64* target, f64 length) {
        atomicMax((u64*)target, (u64)__double_as_longlong(length));
    }

    // The triangles that an arc has with the later arcs of its tail, or their summaries.
    __device__ void close(i64 arc) const {
        const i64 first = tree.first_triangles[arc];
        const i64 count = tree.first_triangles[arc + 1] - first;
        if (!count) return;
        const Lengths up = of(tree.tails[arc], 0);
        const Lengths down = of(tree.tails[arc], 1);
        Length* closed_up = rows(tree.heads[arc], 0) + lane_index();
        Length* closed_down = rows(tree.heads[arc], 1) + lane_index();
        const Length own_up = up[arc];
        const Length own_down = down[arc];
        for (i64 index = 0; index < count; ++index) {
            const i64 closing = LANES * (i64)tree.triangles[first + index];
            const i64 other = arc + 1 + index;
            lower(closed_up + closing, up.rows ? own_down + up[other] : tree.summaries[first + index]);
            if (!tree.back) continue;
            const i64 mirror = tree.back_summaries + first + index;
            lower(closed_down + closing, up.rows ? down[other] + own_up : tree.summaries[mirror]);
        }
    }

    // Nodes of one height are independent, apart from the arcs that they lower. Warps take turns at
    // the arcs, so that they share even the few of a single node.
    __device__ void close_height(i64 height, Team team) const {
        const i64 warps = team.threads() >> 5;
        const i64 stop = tree.height_starts[height + 1];
        for (i64 first = tree.height_starts[height] + (team.thread() >> 5); first < stop; first += 32 * warps) {
            const i64 place = first + warps * lane_index();
            const i32 arc = tree.by_height[smaller(place, stop - 1)];
            for_voters(place < stop && bit_at(dirty, tree.parents[tree.tails[arc]]), [&](int lane) {
                close(__shfl_sync(FULL_WARP, arc, lane));
            });
        }
    }

    __device__ void take_step(const Groups& groups, i64 group, i64 step, Team team) const {
        if (step == 0 && !team.own) find_dirty(tree, groups, group, dirty, shifts);
        if (step == 1) reset(team);
        const auto fail = [&](i64 lane, i64 row, i32 element) { remove(groups.sets, lane, row, element); };
        if (step == 2) for_failures(groups, group, team, fail);
        if (step >= PREPARING_STEPS) close_height(step - PREPARING_STEPS, team);
    }

    // All steps, by one block.
    __device__ void customize(const Groups& groups, i64 group) const {
        for (i64 step = 0; step < PREPARING_STEPS + tree.height; ++step) {
            take_step(groups, group, step, {0, 1});
            __syncthreads();
        }
    }
};

__device__ inline Metric metric_of(const Hierarchy& tree, const Metrics& all, i64 group) {
    return {tree, all.lengths + group * all.rows * LANES, all.dirty + group * tree.words(), all.shifts + 2 * group * tree.n};
}

PER_BLOCK void customize_lanes(i64 begin, i64 end, Hierarchy tree, Groups groups, i64 teams, Metrics out) {
    const i64 count = (groups.size + LANES - 1) / LANES;
    FOR_BLOCK_ITEMS(item) {
        const i64 group = item / teams % count;
        const Metric metric = metric_of(tree, out, group);
        if (teams == 1) metric.customize(groups, group);
        else metric.take_step(groups, group, item / teams / count, {item % teams, teams});
    }
}

__device__ inline bool is_below(const Hierarchy& tree, i32 start, i64 node) {
    return tree.lowest[node] <= start && start <= node;
}

// Label the ancestors of each lane's `start`, by a whole block whose warps share a node's arcs. A
// lane has one ancestor at each depth, so its labels go by depth.
__device__ inline void climb(const Metric& metric, i64 way, i32 start, u64* marks, Length* labels) {
    const Hierarchy& tree = metric.tree;
    clear(tree, marks);
    if (threadIdx.x < LANES) mark_ancestors(tree, marks, start);
    FOR_BLOCK_WARPS(depth, 0, tree.height) {
        labels[LANES * depth] = start >= 0 && depth == tree.depths[start] ? (Length)0 : (Length)tree.infinity;
    }
    __syncthreads();
    for (i64 word = 0; word < tree.words(); ++word) {
        for_marked(marks[word], word, [&](i64 node) {
            const Length own = labels[(i64)LANES * tree.depths[node]];
            const Length label = is_below(tree, start, node) ? own : (Length)tree.infinity;
            FOR_BLOCK_WARPS(arc, tree.first_arcs[node], tree.first_arcs[node + 1]) {
                Length& above = labels[(i64)LANES * tree.head_depths[arc]];
                above = smaller(above, (Length)(label + metric.of(node, way)[arc]));
            }
            __syncthreads();
        });
    }
}

PER_BLOCK void meet_lanes(i64 begin, i64 end, Hierarchy tree, Groups groups,
                          const i32* __restrict__ ends, Scratch<Length> lengths, Scratch<i32> shifts,
                          Scratch<Length> labels, Scratch<u64> marks, f64* __restrict__ out) {
    u64* ahead = marks.of(blockIdx.x);
    u64* behind = ahead + tree.words();
    const Metric metric{tree, lengths.of(blockIdx.x), behind + tree.words(), shifts.of(blockIdx.x)};
    Length* from_source = labels.of(blockIdx.x) + lane_index();
    Length* to_target = from_source + LANES * tree.height;
    FOR_BLOCK_ITEMS(group) {
        metric.customize(groups, group);
        const i64 query = groups.member(group);
        const i32 source = query < 0 ? -1 : ends[3 * query];
        const i32 target = query < 0 ? -1 : ends[3 * query + 1];
        climb(metric, 0, source, ahead, from_source);
        climb(metric, 1, target, behind, to_target);
        if (threadIdx.x >= LANES || query < 0) continue;
        Length best = (Length)tree.infinity;
        for (i64 word = 0; word < tree.words(); ++word) {
            for_marked(ahead[word] & behind[word], word, [&](i64 node) {
                const i64 row = (i64)LANES * tree.depths[node];
                const Length through = from_source[row] + to_target[row];
                if (is_below(tree, source, node) && is_below(tree, target, node)) best = smaller(best, through);
            });
        }
        const i32 itself = ends[3 * query + 2];
        if (itself >= 0) best = holds(groups.sets, query, itself) ? (Length)tree.infinity : (Length)0;
        out[query] = best < tree.infinity ? best : unreachable();
    }
}

// Label the ancestors of one start by their depth, in this lane's own column.
__device__ inline void sweep_up(const Metric& metric, i64 way, i32 start, Length* labels) {
    const Hierarchy& tree = metric.tree;
    for (i64 depth = 0; depth < tree.depths[start]; ++depth) labels[LANES * depth] = (Length)tree.infinity;
    labels[(i64)LANES * tree.depths[start]] = 0;
    for (i32 node = start; node >= 0; node = tree.parents[node]) {
        const Length label = labels[(i64)LANES * tree.depths[node]];
        const Lengths lengths = metric.of(node, way);
        for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
            Length& above = labels[(i64)LANES * tree.head_depths[arc]];
            above = smaller(above, (Length)(label + lengths[arc]));
        }
    }
}

// Each lane touches only its own column of the labels, so nothing is shared.
PER_WARP void sweep_lanes(i64 begin, i64 end, Hierarchy tree, Groups groups, Metrics metrics,
                          Sweep sweep, Scratch<Length> labels, Found out) {
    const i64 blocks = (sweep.size + STARTS_AT_ONCE - 1) / STARTS_AT_ONCE;
    const i64 per_start = LANES * tree.height;
    Length* ups = labels.of(warp_index()) + lane_index();
    Length* downs = ups + STARTS_AT_ONCE * per_start;
    FOR_WARP_ITEMS(item) {
        const i64 piece = item % sweep.pieces;
        const i64 group = item / sweep.pieces / blocks;
        const i64 first = item / sweep.pieces % blocks * STARTS_AT_ONCE;
        const i64 member = groups.member(group);
        const int count = smaller((i64)STARTS_AT_ONCE, sweep.size - first);
        const Metric metric = metric_of(tree, metrics, group);
        const auto found = [&](int index, i64 to) -> Length& {
            const i64 row = (first + index) * sweep.start_stride + to * sweep.end_stride;
            return out.values[row * out.stride + LANES * group + lane_index()];
        };
        for (int index = 0; index < count; ++index) {
            sweep_up(metric, sweep.outward, sweep.starts[first + index], ups + index * per_start);
        }
        for (i64 visit = sweep.visit_starts[piece]; visit < sweep.visit_starts[piece + 1]; ++visit) {
            const i32 node = sweep.visits[visit];
            const i32 to = sweep.visit_ends[visit];
            const i64 depth = tree.depths[node];
            const Lengths lengths = metric.of(node, sweep.inward);
            Length best[STARTS_AT_ONCE];
#pragma unroll
            for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                const i32 start = index < count ? sweep.starts[first + index] : -1;
                best[index] = is_below(tree, start, node) ? ups[index * per_start + LANES * depth] : (Length)tree.infinity;
            }
            for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
                const Length length = lengths[arc];
                const Length* above = downs + (i64)LANES * tree.head_depths[arc];
#pragma unroll
                for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                    best[index] = smaller(best[index], (Length)(above[index * per_start] + length));
                }
            }
#pragma unroll
            for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                downs[index * per_start + LANES * depth] = best[index];
                if (to < 0 || index >= count) continue;
                if (sweep.own_ends[first + index] == to && member >= 0) {
                    const bool is_down = holds(groups.sets, member, sweep.elements[first + index]);
                    best[index] = is_down ? (Length)tree.infinity : (Length)0;
                }
                found(index, to) = best[index];
            }
        }
    }
}

// A tile is turned in shared memory, so that both its loads and its stores are coalesced.
PER_BLOCK void write_matrix(i64 begin, i64 end, Found found, f64 scale, i64 first, i64 stride,
                            f64* __restrict__ out) {
    __shared__ Length tile[MATRIX_TILE][LANES + 1];
    const i64 groups = found.stride / LANES;
    FOR_BLOCK_ITEMS(item) {
        const i64 start = item / groups * MATRIX_TILE, first_set = item % groups * LANES;
        const i64 pairs = smaller((i64)MATRIX_TILE, found.pairs - start);
        __syncthreads();
        FOR_BLOCK_WARPS(pair, 0, pairs) {
            tile[pair][lane_index()] = found.values[(start + pair) * found.stride + first_set + lane_index()];
        }
        __syncthreads();
        FOR_BLOCK_WARPS(set, 0, smaller((i64)LANES, found.sets - first_set)) {
            if (lane_index() >= pairs) continue;
            const f64 distance = tile[lane_index()][set];
            f64* row = out + (first_set + set) * stride + first + start;
            row[lane_index()] = distance < found.infinity ? distance / scale : unreachable();
        }
    }
}

PER_WARP void lane_impact(i64 begin, i64 end, Found found, Counted counted, f64 tolerance,
                          Sums shares) {
    const i64 groups = found.stride / LANES;
    FOR_WARP_ITEMS(item) {
        const i64 source = item / groups, set = item % groups * LANES + lane_index();
        if (set >= found.sets) continue;
        f64 cut_off = 0;
        f64 longer = 0;
        f64 added = 0;
        f64 worst = 1;
        i32 target = -1;
        for (i64 pair = counted.starts[source]; pair < counted.starts[source + 1]; ++pair) {
            const f64 distance = found.values[counted.rows[pair] * found.stride + set];
            const f64 base = counted.base[pair];
            const f64 volume = counted.volumes[pair];
            if (distance >= found.infinity) {
                cut_off += volume;
            } else if (distance > base * (1 + tolerance)) {
                longer += volume;
                added += volume * (distance - base);
                if (distance / base > worst || (distance / base == worst && counted.targets[pair] < target)) {
                    worst = distance / base;
                    target = counted.targets[pair];
                }
            }
        }
        const i64 place = source * shares.sets + set;
        f64* share = shares.totals + 4 * place;
        share[0] = cut_off;
        share[1] = longer;
        share[2] = added;
        share[3] = worst;
        shares.worst_source[place] = counted.sources[source];
        shares.worst_target[place] = target;
    }
}
