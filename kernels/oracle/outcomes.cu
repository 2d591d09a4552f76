// What a walk says about all failure sets at once. The twin is gpurpc/backends/cpu/twins/oracle/outcomes.py.
#include "../paths/core.cuh"
#include "../csr.cuh"

#define CERTAIN 4611686018427387904.0
#define NO_WITNESS 0x7fffffffffffffffull

STRUCT Extremes {
    f64* distances;
    i64* longest;
    i64* ranks;
    i32* sets;
};

STRUCT Limits {
    const i64* starts;
    const f64* lengths;
    f64 scale, numerator, denominator;

    __device__ bool is_late(i64 limit, f64 distance, f64 base) const {
        if (distance == unreachable() || distance / scale > lengths[limit]) return true;
        return distance * denominator > base * numerator;
    }
};

STRUCT Volumes {
    const f64* values;
    f64 count_scale, added_scale, tolerance;
};

STRUCT Terms {
    i64 count, bits;
    i64* keys;
    i64* values;
};

STRUCT Shortlist {
    const i32* columns;
    const f64* scales;
    const f64* margins;
    const f64* bar;
    i64* count;
    i64* found;
    i64 stride, first_sample;
    f64* sample;
};

struct Branch {
    i32 first, count, start, guards, size;
    const i32* failed;

    __device__ Branch(const Core& pairs, i64 f, i64 index) {
        const i32* row = pairs.branches + 4 * index;
        first = row[0];
        count = row[1];
        start = row[2];
        guards = row[3];
        failed = pairs.failed + first * f;
        for (size = 0; size < f && failed[size] >= 0;) ++size;
    }
};

PER_THREAD void find_extremes(i64 begin, i64 end, Core pairs, i64 f, i64 phase, Extremes out) {
    FOR_THREAD_ITEMS(pair) {
        const i64 entry = pairs.entries[pair];
        const u64 bits = bits_of(pairs.distances[3 * pair]);
        const i32* failed = pairs.failed + pair * f;
        const bool is_cut = bits == bits_of(unreachable());
        u64* longest = (u64*)out.longest + entry;
        u64* best = (u64*)out.ranks + 2 * entry + is_cut;
        if (phase == 0) {
            if (failed[0] < 0) out.distances[entry] = length_of(bits);
            if (!is_cut && atomicMax(longest, bits) < bits) atomicExch(best, NO_WITNESS);
        } else if (is_cut || *longest == bits) {
            u64 size = 0;
            u64 code = 0;
            for (; (i64)size < f && failed[size] >= 0; ++size) code += mix(failed[size] + 1);
            const u64 rank = size << 54 | code >> 10;
            if (phase == 1) {
                atomicMin(best, rank);
            } else if (*best == rank) {
                for (i64 slot = 0; slot < f; ++slot) out.sets[(2 * entry + is_cut) * f + slot] = failed[slot];
            }
        }
    }
}

PER_WARP void weigh_outcomes(i64 begin, i64 end, Core pairs, Rules rules, i64 m,
                             const f64* __restrict__ chances, Limits limits, i64* sums) {
    FOR_WARP_ITEMS(item) {
        const Branch branch(pairs, rules.f, item);
        f64 passing = CERTAIN;
        for (int slot = 0; slot < branch.size; ++slot) passing *= chances[branch.failed[slot]];
        for (int guard = 0; guard < branch.guards; ++guard) {
            passing *= 1 - chances[pairs.guards[branch.start + guard]];
        }
        FOR_LANES(index, branch.count) {
            const i64 pair = branch.first + index;
            const i64 entry = pairs.entries[pair];
            const f64 now = pairs.distances[3 * pair];
            const f64 before = pairs.distances[3 * pair + 1];
            const f64 base = pairs.distances[3 * pair + 2];
            const i64 hops = now == unreachable() ? 0 : pairs.open_hops[pair];
            f64 safe = passing;
            for (i64 hop = 0, step = pairs.tips[pair]; hop < hops; ++hop) {
                const i32* row = pairs.steps + 3 * step;
                if (rules.nodes_fail && hop) safe *= 1 - chances[row[2] + m * rules.edges_fail];
                if (rules.edges_fail) safe *= 1 - chances[row[1]];
                step = row[0];
            }
            for (i64 limit = limits.starts[entry]; limit < limits.starts[entry + 1]; ++limit) {
                if (branch.size && limits.is_late(limit, before, base)) continue;
                const bool lost = limits.is_late(limit, now, base);
                atomicAdd((u64*)sums + 2 * limit + lost, (u64)(lost ? passing : safe));
            }
        }
    }
}

__device__ inline i64 rounded_up(f64 value) { return (i64)value + ((f64)(i64)value < value); }

__device__ inline i64 choose(i64 count, i64 size) {
    i64 ways = 1;
    for (i64 taken = 0; taken < size; ++taken) ways = ways * (count - taken) / (taken + 1);
    return ways;
}

PER_WARP void sum_changes(i64 begin, i64 end, Core pairs, i64 f, Volumes volumes,
                          i64* __restrict__ changes, i64* __restrict__ counts) {
    FOR_WARP_ITEMS(item) {
        const Branch branch(pairs, f, item);
        i64 cut_off = 0;
        i64 longer = 0;
        i64 added = 0;
        FOR_LANES(index, branch.size ? branch.count : 0) {
            const f64* own = pairs.distances + 3 * (branch.first + index);
            const f64 volume = volumes.values[pairs.entries[branch.first + index]];
            const f64 base = own[2];
            for (int sign = 1; sign >= -1; sign -= 2) {
                const f64 distance = own[sign < 0];
                const i64 count = sign * rounded_up(volume * volumes.count_scale);
                if (distance == unreachable()) {
                    cut_off += count;
                } else if (distance > base * (1 + volumes.tolerance)) {
                    longer += count;
                    added += sign * rounded_up(volume * (distance - base) * volumes.added_scale);
                }
            }
        }
        cut_off = warp_sum(cut_off);
        longer = warp_sum(longer);
        added = warp_sum(added);
        if (lane_index()) continue;
        changes[3 * item] = cut_off;
        changes[3 * item + 1] = longer;
        changes[3 * item + 2] = added;
        i64 terms = 0;
        for (i64 more = 0; more <= f - branch.size; ++more) terms += choose(branch.guards, more);
        counts[item] = cut_off | longer | added ? terms : 0;
    }
}

__device__ inline i64 inserted(i64 key, i64 rank, i64 bits) {
    i64 shift = 0;
    while ((i64)(key >> shift & low_bits(bits)) > rank + 1) shift += bits;
    return (key >> shift << bits | (rank + 1)) << shift | (key & low_bits(shift));
}

// Most branches make one term, which a lane writes. The warp shares those of the others.
PER_WARP void spread_changes(i64 begin, i64 end, Core pairs, i64 f, const i32* __restrict__ ranks,
                             const i64* __restrict__ changes, const i64* __restrict__ ends,
                             Terms out) {
    const auto write_terms = [&](i64 item, i64 from, i64 stride) {
        const Branch branch(pairs, f, item);
        const i64 start = item ? ends[item - 1] : 0;
        i64 own = 0;
        for (int slot = 0; slot < branch.size; ++slot) own = inserted(own, ranks[branch.failed[slot]], out.bits);
        for (i64 term = start + from; term < ends[item]; term += stride) {
            i64 index = term - start;
            i64 more = 0;
            i64 guard = branch.guards;
            i64 key = own;
            for (; index >= choose(guard, more); ++more) index -= choose(guard, more);
            for (i64 left = more; left; --left) {
                while (choose(guard, left) > index) --guard;
                index -= choose(guard, left);
                key = inserted(key, ranks[pairs.guards[branch.start + guard]], out.bits);
            }
            out.keys[term] = key;
            for (int column = 0; column < 3; ++column) {
                out.values[3 * term + column] = changes[3 * item + column] * (1 - 2 * (more & 1));
            }
        }
    };
    const auto has_many = [&](i64 item) {
        const bool many = ends[item] - (item ? ends[item - 1] : 0) > 1;
        if (!many) write_terms(item, 0, 1);
        return many;
    };
    for_hard_items(begin, end, has_many, [&](i64 item) { write_terms(item, lane_index(), 32); });
}

__device__ inline i64 first_from(const Terms& terms, i64 key) {
    i64 low = 0;
    for (i64 high = terms.count; low < high;) {
        const i64 middle = (low + high) >> 1;
        if (terms.keys[middle] < key) low = middle + 1; else high = middle;
    }
    return low;
}

__device__ inline bool may_beat(const Shortlist& out, const i64* sums) {
    for (int place = 0; place < 3; ++place) {
        const i32 column = out.columns[place];
        const f64 most = sums[column] / out.scales[column] * out.margins[column];
        if (most != out.bar[column]) return most > out.bar[column];
    }
    return false;
}

// A warp takes a prefix, and its lanes take the ranks that can follow it. The sums are unsigned, as
// they may wrap around on the way.
PER_WARP void shortlist_sets(i64 begin, i64 end, const i32* __restrict__ prefixes, i64 size,
                             const i64* __restrict__ numbers, i64 units, Terms terms,
                             Scratch<i64> row, Shortlist out) {
    u64* totals = (u64*)row.of(warp_index());
    FOR_WARP_ITEMS(item) {
        const i32* prefix = prefixes + item * size;
        const i64 least = size ? prefix[size - 1] + 1 : 0;
        u64 cut_off = 0;
        u64 longer = 0;
        u64 added = 0;
        for (i64 subset = 0; subset < 1ll << size; ++subset) {
            i64 key = 0;
            for (i64 slot = 0; slot < size; ++slot) {
                if (subset >> slot & 1) key = key << terms.bits | (prefix[slot] + 1);
            }
            if (const i64 term = first_from(terms, key); term < terms.count && terms.keys[term] == key) {
                const i64* own = terms.values + 3 * term;
                cut_off += own[0];
                longer += own[1];
                added += own[2];
            }
            key <<= terms.bits;
            const i64 first = first_from(terms, key + least + 1);
            const i64 values = 3 * (first_from(terms, key + units + 1) - first);
            __syncwarp();
            FOR_LANES(index, values) {
                totals[3 * (terms.keys[first + index / 3] - key - 1) + index % 3] += terms.values[3 * first + index];
            }
        }
        __syncwarp();
        FOR_LANES(index, units - least) {
            u64* own = totals + 3 * (least + index);
            own[0] += cut_off;
            own[1] += longer;
            own[2] += added;
            const i64* sums = (i64*)own;
            const i64 number = numbers[item] + index;
            if (out.stride && !(number & (out.stride - 1))) {
                f64* sample = out.sample + 2 * (number / out.stride - out.first_sample);
                sample[0] = sums[0] / out.scales[0];
                sample[1] = sums[2] / out.scales[2];
            }
            if (may_beat(out, sums)) {
                i64* found = out.found + 4 * atomicAdd((u64*)out.count, 1ull);
                found[0] = sums[0];
                found[1] = sums[1];
                found[2] = sums[2];
                found[3] = number;
            }
            own[0] = own[1] = own[2] = 0;
        }
    }
}
