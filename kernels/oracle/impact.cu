// All distances under a failure set: a warp repairs one tree for one set.
// The twin is gpurpc/backends/cpu/twins/oracle/impact.py.
#include "../paths/repair.cuh"

STRUCT Matrix {
    f64* values;
    i64 rows, first_row, columns;
    const i32* column_of;
    const f64* unchanged;
    f64 scale;
};

STRUCT TargetVolumes {
    i64 is_whole;
    f64 tolerance;
    f64* volumes;
    f64* before;
    f64* farthest;

    __device__ TargetVolumes at(i64 n, i64 slot) const {
        return {is_whole, tolerance, volumes + slot * n, before + slot * (n + 1), farthest + slot};
    }
};

#define ROUNDING (1 + 0x1p-48)

PER_WARP void scenario_matrix(i64 begin, i64 end, Csr csr, Trees trees, Slacks slacks, Sets sets,
                              i64 set_count, Repairs work, Matrix out) {
    const Repair repair(work);
    FOR_WARP_ITEMS(item) {
        const i64 slot = item / set_count;
        const i64 scenario = item % set_count;
        const Tree tree(csr, trees, slot);
        const i32* failed = sets.of(scenario);
        f64* row = out.values + (scenario * out.rows + out.first_row + slot) * out.columns;
        FOR_LANES(column, out.columns) row[column] = out.unchanged[slot * out.columns + column];
        const int subtrees = repair.find_subtrees(tree, failed, sets.width);
        if (!subtrees) continue;
        mark(repair.down, failed, sets.width, 1);
        const int runs = repair.repair(tree, slacks.at(csr.n, slot), failed, sets.width, subtrees);
        mark(repair.down, failed, sets.width, 0);
        repair.for_positions(runs, [&](int position, const Run& run, int) {
            const i32 node = tree.nodes[position];
            const i32 column = out.column_of[node];
            if (column >= 0) row[column] = (tree.distance[node] + run.shift) / out.scale;
        });
    }
}

PER_WARP void sum_volumes(i64 begin, i64 end, Csr csr, Trees trees, const f64* __restrict__ volumes,
                          TargetVolumes out) {
    FOR_WARP_ITEMS(item) {
        const Tree tree(csr, trees, item);
        const TargetVolumes own = out.at(csr.n, item);
        const int size = tree.ends[0];
        f64 total = 0;
        f64 farthest = 0;
        for (int position = lane_index(); position - lane_index() < size; position += 32) {
            const i32 node = tree.nodes[smaller(position, size - 1)];
            const f64 volume = position < size ? volumes[item * csr.n + node] : 0;
            const f64 through = total + warp_prefix_sum(out.is_whole ? volume : (f64)(volume != 0));
            if (position < size) {
                own.volumes[position] = volume;
                own.before[position + 1] = through;
            }
            total = __shfl_sync(FULL_WARP, through, 31);
            farthest = larger(farthest, tree.distance[node]);
        }
        farthest = -warp_least(-farthest);
        if (lane_index()) continue;
        own.before[0] = 0;
        own.farthest[0] = farthest;
    }
}

// The volume of the nodes of a run whose distance grows by more than the tolerance.
__device__ inline f64 volume_moved(const Tree& tree, const TargetVolumes& counted, const Run& run) {
    f64 volume = counted.before[run.stop] - counted.before[run.first];
    if (volume == 0 || (counted.is_whole && run.shift > counted.tolerance * counted.farthest[0])) return volume;
    volume = 0;
    for (int position = run.first; position < run.stop; ++position) {
        if (run.shift > counted.tolerance * tree.distance[tree.nodes[position]]) volume += counted.volumes[position];
    }
    return volume;
}

// Improve the worst stretch and its lowest target by a run.
__device__ inline void find_most_stretched(const Tree& tree, const TargetVolumes& counted, const Run& run,
                                           f64& worst, i32& target) {
    for (int position = run.first; position < run.stop;) {
        const i32 node = tree.nodes[position];
        const f64 distance = tree.distance[node];
        const int end = tree.ends[position];
        if (counted.before[end] == counted.before[position] || (distance + run.shift) * ROUNDING < worst * distance) {
            position = end;
            continue;
        }
        if (counted.volumes[position] != 0 && run.shift > counted.tolerance * distance) {
            const f64 stretch = (distance + run.shift) / distance;
            if (stretch > worst || (stretch == worst && node < target)) {
                worst = stretch;
                target = node;
            }
        }
        ++position;
    }
}

// A lane takes a run, and then all lanes add the terms one by one, in the order of the CPU.
__device__ inline i32 write_share(const Tree& tree, const TargetVolumes& counted, const Repair& repair, int runs,
                                  f64* share) {
    f64 cut_off = 0;
    f64 longer = 0;
    f64 added = 0;
    f64 worst = 1;
    i32 target = -1;
    for (int index = lane_index(); index - lane_index() < runs; index += 32) {
        const Run run = repair.run(smaller(index, runs - 1));
        const f64 volume = index < runs && run.shift != 0 ? volume_moved(tree, counted, run) : 0;
        if (volume != 0 && run.shift != unreachable()) find_most_stretched(tree, counted, run, worst, target);
        for_voters(volume != 0, [&](int lane) {
            const f64 term = __shfl_sync(FULL_WARP, volume, lane);
            const f64 shift = __shfl_sync(FULL_WARP, run.shift, lane);
            if (shift == unreachable()) {
                cut_off += term;
            } else {
                longer += term;
                added += term * shift;
            }
        });
    }
    const f64 most = -warp_least(-worst);
    const int lane = lane_index();
    if (lane < 4) share[lane] = lane == 0 ? cut_off : lane == 1 ? longer : lane == 2 ? added : most;
    return warp_least(worst == most ? (u32)target : ~0u);
}

PER_WARP void scenario_impact(i64 begin, i64 end, Csr csr, Trees trees, Slacks slacks, Sets sets,
                              TargetVolumes counted, Repairs work, Sums shares) {
    const Repair repair(work);
    const auto meets_volume = [&](i64 item) {
        const Tree tree(csr, trees, item / shares.sets);
        const f64* before = counted.at(csr.n, item / shares.sets).before;
        bool meets = false;
        for (i64 slot = 0; slot < sets.width && !meets; ++slot) {
            const i32 root = tree.position_below(sets.of(item % shares.sets)[slot]);
            meets = root >= 0 && before[tree.ends[root]] != before[root];
        }
        shares.worst_source[item] = meets ? tree.source() : -1;
        return meets;
    };
    for_hard_items(begin, end, meets_volume, [&](i64 item) {
        const i64 slot = item / shares.sets;
        const Tree tree(csr, trees, slot);
        const i32* failed = sets.of(item % shares.sets);
        const int subtrees = repair.find_subtrees(tree, failed, sets.width);
        mark(repair.down, failed, sets.width, 1);
        const int runs = repair.repair(tree, slacks.at(csr.n, slot), failed, sets.width, subtrees);
        mark(repair.down, failed, sets.width, 0);
        const i32 target = write_share(tree, counted.at(csr.n, slot), repair, runs, shares.totals + 4 * item);
        if (!lane_index()) shares.worst_target[item] = target;
    });
}

PER_THREAD void add_shares(i64 begin, i64 end, Sums shares, i64 tree_count, Sums sums) {
    FOR_THREAD_ITEMS(item) {
        f64* total = sums.totals + 4 * item;
        f64 cut_off = total[0];
        f64 longer = total[1];
        f64 added = total[2];
        f64 worst = total[3];
        for (i64 place = item; place < tree_count * shares.sets; place += shares.sets) {
            if (shares.worst_source[place] < 0) continue;
            const f64* share = shares.totals + 4 * place;
            cut_off += share[0];
            longer += share[1];
            added += share[2];
            if (share[3] > worst) {
                worst = share[3];
                sums.worst_source[item] = shares.worst_source[place];
                sums.worst_target[item] = shares.worst_target[place];
            }
        }
        total[0] = cut_off;
        total[1] = longer;
        total[2] = added;
        total[3] = worst;
    }
}
