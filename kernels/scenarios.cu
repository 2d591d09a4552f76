// All distances under a failure set: a warp repairs one tree for one set.
// The twin is gpurpc/backends/cpu/twins/scenarios.py.
#include "repair.cuh"

STRUCT Matrix {
    f64* values;
    i64 rows, first_row, columns;
    const i32* column_of;
    const f64* unchanged;
    f64 scale;
};

PER_WARP void scenario_matrix(i64 begin, i64 end, Net net, Trees trees, i64 tree_count, Sets sets,
                              Work work, Matrix out) {
    const Repair repair(net, work);
    FOR_WARP_ITEMS(item) {
        const i64 scenario = item / tree_count, slot = item % tree_count;
        f64* row = out.values + (scenario * out.rows + out.first_row + slot) * out.columns;
        FOR_LANES(column, out.columns) row[column] = out.unchanged[slot * out.columns + column];
        const int count = repair.under(net, Tree(net, trees, slot), sets.of(scenario), sets.width);
        FOR_LANES(index, count) {
            const i32 node = repair.affected[index];
            const i32 column = out.column_of[node];
            if (column >= 0) row[column] = repair.fresh(node) / out.scale;
        }
    }
}

PER_WARP void scenario_impact(i64 begin, i64 end, Net net, Trees trees, Sets sets,
                              const f64* __restrict__ volumes, f64 tolerance, Work work,
                              Sums shares) {
    const Repair repair(net, work);
    const auto meets_tree = [&](i64 item) {
        const Tree tree(net, trees, item / shares.sets);
        bool meets = false;
        for (i64 slot = 0; slot < sets.width; ++slot) {
            meets |= tree.below(net, sets.of(item % shares.sets)[slot]).y > 0;
        }
        shares.worst_source[item] = -1;
        return meets;
    };
    for_hard_items(begin, end, meets_tree, [&](i64 item) {
        const Tree tree(net, trees, item / shares.sets);
        const f64* volume = volumes + item / shares.sets * net.n;
        const i32* failed = sets.of(item % shares.sets);
        const int count = repair.find_affected(net, tree, failed, sets.width);
        bool counts = false;
        FOR_LANES(index, count) counts |= volume[repair.affected[index]] != 0;
        if (!__any_sync(FULL_WARP, counts)) return;
        mark(repair.down, failed, sets.width, FAILED);
        repair.run(net, tree.source(), tree.base, count);
        mark(repair.down, failed, sets.width, 0);
        f64 cut_off = 0;
        f64 longer = 0;
        f64 added = 0;
        f64 worst = 1;
        i32 target = -1;
        for (int base = 0; base < count; base += 32) {
            const int index = base + lane_index();
            const i32 node = repair.affected[smaller(index, count - 1)];
            const f64 weight = volume[node];
            const f64 now = repair.fresh(node);
            const f64 was = tree.base[node];
            // All lanes add the terms one by one, in the order of the CPU.
            for_voters(index < count && weight != 0 && now > was * (1 + tolerance), [&](int lane) {
                const f64 term = __shfl_sync(FULL_WARP, weight, lane);
                const f64 length = __shfl_sync(FULL_WARP, now, lane);
                if (length == unreachable()) {
                    cut_off += term;
                    return;
                }
                const f64 before = __shfl_sync(FULL_WARP, was, lane);
                longer += term;
                added += term * (length - before);
                if (length / before > worst) {
                    worst = length / before;
                    target = repair.affected[base + lane];
                }
            });
        }
        const int lane = lane_index();
        const f64 own = lane == 0 ? cut_off : lane == 1 ? longer : lane == 2 ? added : worst;
        if (lane < 4) shares.totals[4 * item + lane] = own;
        if (lane == 0) {
            shares.worst_source[item] = tree.source();
            shares.worst_target[item] = target;
        }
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
