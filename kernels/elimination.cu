// Distances under many failure sets at once, with no heap. A set is a lane of every warp that works
// on its group, and lengths lie as [slot, lane], so each access is coalesced or uniform.
// The twin is gpurpc/backends/cpu/twins/elimination.py.
#include "sets.cuh"
#include "warp.cuh"

#ifndef Length  // the launcher defines it as u32 or f64
#define Length u32
#endif

enum { LANES = 32, STARTS_AT_ONCE = 4, MATRIX_TILE = 32 };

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
};

STRUCT Groups {
    Sets sets;
    const i64* members;
    i64 size;

    // The row of this lane's set, or -1.
    __device__ i64 member(i64 group) const {
        const i64 place = LANES * group + lane_index();
        return place < size ? members[place] : -1;
    }
};

STRUCT Metrics {
    Length* lengths;
    u64* dirty;
};

STRUCT Sweep {
    i64 size;
    const i32* starts;
    const i32* elements;
    const i32* own_ends;
    i64 outward, inward, visit_count;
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

// One group's lengths, as one lane sees them.
struct Metric {
    const Hierarchy& tree;
    Length* lengths;
    u64* dirty;

    __device__ Length& at(i64 slot) const { return lengths[LANES * slot + lane_index()]; }
    __device__ Length length(bool is_dirty, i64 slot) const {
        return is_dirty ? at(slot) : tree.base[slot];
    }

    // Call `visit(lane, row, element)` for each failure of a group, one to a thread.
    template <class Visit>
    __device__ void for_failures(const Groups& groups, i64 group, Visit visit) const {
        const i64 width = groups.sets.width;
        const i64 lanes = smaller((i64)LANES, groups.size - LANES * group);
        for (i64 place = threadIdx.x; place < lanes * width; place += blockDim.x) {
            const i64 row = groups.members[LANES * group + place / width];
            const i32 element = groups.sets.of(row)[place % width];
            if (element >= 0) visit(place / width, row, element);
        }
        __syncthreads();
    }

    // A node's failure and an edge's can meet in one slot, so the longer length wins.
    __device__ void remove(const Sets& sets, i64 lane, i64 row, i32 element) const {
        i32 last = element;
        for (int place = tree.first_slots[element]; place < tree.first_slots[element + 1]; ++place) {
            while (tree.spares[last] >= 0 && holds(sets, row, tree.spares[last])) last = tree.spares[last];
            raise(lengths + (i64)LANES * tree.slots[place] + lane, tree.spare_lengths[last]);
        }
    }
    __device__ static void raise(u32* target, u32 length) { atomicMax(target, length); }
    __device__ static void raise(f64* target, f64 length) {
        atomicMax((u64*)target, (u64)__double_as_longlong(length));
    }

    // The triangles that an arc has with the later arcs of its tail, or their summaries.
    __device__ void close(i64 arc, bool is_dirty) const {
        const i64 first = tree.first_triangles[arc];
        const i64 count = tree.first_triangles[arc + 1] - first;
        const Length up = length(is_dirty, arc);
        const Length down = length(is_dirty, tree.back + arc);
        for (i64 index = 0; index < count; ++index) {
            const i64 closing = tree.triangles[first + index];
            const i64 other = arc + 1 + index;
            lower(&at(closing), is_dirty ? down + at(other) : tree.summaries[first + index]);
            if (!tree.back) continue;
            const i64 mirror = tree.back_summaries + first + index;
            lower(&at(tree.back + closing), is_dirty ? at(tree.back + other) + up : tree.summaries[mirror]);
        }
    }

    // By a whole block. Nodes of one height are independent, apart from the arcs that they lower.
    __device__ void customize(const Groups& groups, i64 group) const {
        clear(tree, dirty);
        for_failures(groups, group, [&](i64, i64, i32 element) {
            for (int place = tree.first_slots[element]; place < tree.first_slots[element + 1]; ++place) {
                const i64 slot = tree.slots[place];
                mark_ancestors(tree, dirty, tree.tails[slot >= tree.back ? slot - tree.back : slot]);
            }
        });
        FOR_BLOCK_WARPS(word, 0, tree.words()) {
            for_marked(dirty[word], word, [&](i64 node) {
                for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
                    at(arc) = tree.own[arc];
                    at(tree.back + arc) = tree.own[tree.back + arc];
                }
            });
        }
        __syncthreads();
        for_failures(groups, group, [&](i64 lane, i64 row, i32 element) {
            remove(groups.sets, lane, row, element);
        });
        const i64 warp = threadIdx.x >> 5;
        const i64 warps = blockDim.x >> 5;
        for (i64 height = 0; height < tree.height; ++height) {
            // Warps take turns at the arcs, so that they share even the few of a single node.
            const i64 stop = tree.height_starts[height + 1];
            for (i64 first = tree.height_starts[height] + warp; first < stop; first += 32 * warps) {
                const i64 place = first + warps * lane_index();
                const i32 arc = tree.by_height[smaller(place, stop - 1)];
                const i32 tail = tree.tails[arc];
                const bool is_dirty = bit_at(dirty, tail);
                for_voters(place < stop && bit_at(dirty, tree.parents[tail]), [&](int lane) {
                    close(__shfl_sync(FULL_WARP, arc, lane), __shfl_sync(FULL_WARP, (int)is_dirty, lane));
                });
            }
            __syncthreads();
        }
    }
};

__device__ inline Metric metric_of(const Hierarchy& tree, const Metrics& metrics, i64 group) {
    const i64 slots = tree.back + tree.first_arcs[tree.n];
    return {tree, metrics.lengths + group * slots * LANES, metrics.dirty + group * tree.words()};
}

PER_BLOCK void customize_lanes(i64 begin, i64 end, Hierarchy tree, Groups groups, Metrics out) {
    FOR_BLOCK_ITEMS(group) metric_of(tree, out, group).customize(groups, group);
}

// Label the ancestors of each lane's `start`, by a whole block whose warps share a node's arcs.
__device__ inline void climb(const Metric& metric, i64 way, i32 start, u64* marks, Length* labels) {
    const Hierarchy& tree = metric.tree;
    clear(tree, marks);
    if (threadIdx.x < LANES) mark_ancestors(tree, marks, start);
    __syncthreads();
    FOR_BLOCK_WARPS(word, 0, tree.words()) {
        for_marked(marks[word], word, [&](i64 node) {
            labels[LANES * node] = node == start ? (Length)0 : (Length)tree.infinity;
        });
    }
    __syncthreads();
    for (i64 word = 0; word < tree.words(); ++word) {
        for_marked(marks[word], word, [&](i64 node) {
            const Length label = labels[LANES * node];
            const bool is_dirty = bit_at(metric.dirty, node);
            FOR_BLOCK_WARPS(arc, tree.first_arcs[node], tree.first_arcs[node + 1]) {
                Length& above = labels[(i64)LANES * tree.heads[arc]];
                above = smaller(above, (Length)(label + metric.length(is_dirty, way + arc)));
            }
            __syncthreads();
        });
    }
}

PER_BLOCK void meet_lanes(i64 begin, i64 end, Hierarchy tree, Groups groups,
                          const i32* __restrict__ ends, Scratch<Length> lengths,
                          Scratch<Length> labels, Scratch<u64> marks, f64* __restrict__ out) {
    u64* ahead = marks.of(blockIdx.x);
    u64* behind = ahead + tree.words();
    const Metric metric{tree, lengths.of(blockIdx.x), behind + tree.words()};
    Length* from_source = labels.of(blockIdx.x) + lane_index();
    Length* to_target = from_source + LANES * tree.n;
    FOR_BLOCK_ITEMS(group) {
        metric.customize(groups, group);
        const i64 query = groups.member(group);
        climb(metric, 0, query < 0 ? -1 : ends[3 * query], ahead, from_source);
        climb(metric, tree.back, query < 0 ? -1 : ends[3 * query + 1], behind, to_target);
        if (threadIdx.x >= LANES || query < 0) continue;
        Length best = (Length)tree.infinity;
        for (i64 word = 0; word < tree.words(); ++word) {
            for_marked(ahead[word] & behind[word], word, [&](i64 node) {
                best = smaller(best, (Length)(from_source[LANES * node] + to_target[LANES * node]));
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
        const bool is_dirty = bit_at(metric.dirty, node);
        for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
            Length& above = labels[(i64)LANES * tree.head_depths[arc]];
            above = smaller(above, (Length)(label + metric.length(is_dirty, way + arc)));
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
        const i64 group = item / blocks, first = item % blocks * STARTS_AT_ONCE;
        const int count = smaller((i64)STARTS_AT_ONCE, sweep.size - first);
        const Metric metric = metric_of(tree, metrics, group);
        const auto found = [&](int index, i64 to) -> Length& {
            const i64 row = (first + index) * sweep.start_stride + to * sweep.end_stride;
            return out.values[row * out.stride + LANES * group + lane_index()];
        };
        for (int index = 0; index < count; ++index) {
            sweep_up(metric, sweep.outward, sweep.starts[first + index], ups + index * per_start);
        }
        for (i64 visit = 0; visit < sweep.visit_count; ++visit) {
            const i32 node = sweep.visits[visit];
            const i32 to = sweep.visit_ends[visit];
            const i64 depth = tree.depths[node];
            const bool is_dirty = bit_at(metric.dirty, node);
            Length best[STARTS_AT_ONCE];
#pragma unroll
            for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                const i32 start = index < count ? sweep.starts[first + index] : -1;
                const bool is_below = tree.lowest[node] <= start && start <= node;
                best[index] = is_below ? ups[index * per_start + LANES * depth] : (Length)tree.infinity;
            }
            for (i64 arc = tree.first_arcs[node]; arc < tree.first_arcs[node + 1]; ++arc) {
                const Length length = metric.length(is_dirty, sweep.inward + arc);
                const Length* above = downs + (i64)LANES * tree.head_depths[arc];
#pragma unroll
                for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                    best[index] = smaller(best[index], (Length)(above[index * per_start] + length));
                }
            }
#pragma unroll
            for (int index = 0; index < STARTS_AT_ONCE; ++index) {
                downs[index * per_start + LANES * depth] = best[index];
                if (to >= 0 && index < count) found(index, to) = best[index];
            }
        }
        const i64 member = groups.member(group);
        for (int index = 0; index < count && member >= 0; ++index) {
            const i32 to = sweep.own_ends[first + index];
            if (to < 0) continue;
            const bool is_down = holds(groups.sets, member, sweep.elements[first + index]);
            found(index, to) = is_down ? (Length)tree.infinity : (Length)0;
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
