// The check of core pairs against a flat family. A lane settles a pair that has all its failures.
// A warp takes any other: its lanes follow the same further failures, and try 32 adjacent elements
// as the last. The twin is gpurpc/backends/cpu/twins/construction/check.py.
// State: a `Case` is one core pair with the failures chosen so far. For each of those, `alive` has
// a row of bits: the subgraphs that keep the path, and remove all failures up to that one.
#include "../paths/core.cuh"
#include "../warp.cuh"

STRUCT Family {
    i64 elements, leaves;
    const u64* rows;
    i64 row_words;
    const u64* planes;
    const u64* columns;
    i64 column_words;
};

// One core pair.
struct Case {
    const Core& pairs;
    const Rules& rules;
    const Family& family;
    i64 m, pair;
    int core = 0;
    u64 key;

    __device__ Case(const Core& pairs, const Rules& rules, const Family& family, i64 m, i64 pair,
                    const i64* keys, i64 salt)
        : pairs(pairs), rules(rules), family(family), m(m), pair(pair) {
        key = mix(mix(salt) + keys[pairs.entries[pair]]);
        for (; core < rules.f && given()[core] >= 0; ++core) key = mix(key + given()[core]);
    }

    __device__ const i32* given() const { return pairs.failed + pair * rules.f; }
    __device__ i64 phase(i64 element) const { return mix(key + (element + 2)) >> 1; }

    // Call `visit(element)` along the path, and return its length.
    template <class Visit>
    __device__ int along(Visit visit) const {
        int length = 0;
        for (i64 step = pairs.tips[pair]; step >= 0;) {
            const i32* row = pairs.steps + 3 * step;
            if (rules.nodes_fail) visit(row[2] + m * rules.edges_fail), ++length;
            step = row[0];
            if (rules.edges_fail && step >= 0) visit(row[1]), ++length;
        }
        return length;
    }

    // One word of the subgraphs that keep the path and remove F'.
    __device__ u64 alive(i64 word) const {
        const u64* rows = family.rows + word;
        u64 bits = low_bits(family.leaves - 64 * word);
        for (int slot = 0; slot < core; ++slot) bits &= rows[given()[slot] * family.row_words];
        if (bits) along([&](i64 element) { bits &= ~rows[element * family.row_words]; });
        return bits;
    }

    __device__ bool holds(i64 element) const {
        bool found = false;
        for (int slot = 0; slot < core; ++slot) found |= given()[slot] == element;
        along([&](i64 own) { found |= own == element; });
        return found;
    }

    // Write the path, and return its number.
    __device__ i64 write_path(const Misses& out) const {
        const i64 length = along([](i64) {});
        const u64 taken = atomicAdd((u64*)out.counts + 1, (1ull << 36) + length);
        const i64 number = taken >> 36;
        i64 place = taken & low_bits(36);
        if (number < out.most_pairs && place + length <= out.most_elements) {
            along([&](i64 element) { out.pairs.paths[place++] = element; });
            out.pairs.starts[number + 1] = place;
        }
        return number;
    }

    // Write the first `size` of `chosen`, and `last` unless it is -1, as a sorted set.
    __device__ void record(const Misses& out, i64 slot, i64 path, const i32* chosen, int size,
                           i32 last) const {
        if (slot >= out.most_pairs) return;
        out.pairs.path_of[slot] = path;
        i32* row = out.pairs.failed + slot * rules.f;
        for (int index = 0; index < rules.f; ++index) {
            const i32 element = index < size ? chosen[index] : index == size ? last : -1;
            int place = index;
            for (; element >= 0 && place && row[place - 1] > element; --place) row[place] = row[place - 1];
            row[place] = element;
        }
    }
};

PER_WARP void find_misses(i64 begin, i64 end, Core pairs, const i64* __restrict__ keys, Rules rules,
                          i64 m, i64 size, Family family, Thinning thinning, Scratch<u64> words,
                          Scratch<i32> ints, Scratch<i64> members, Misses out) {
    const i64 elements = family.elements;
    const i64 used = (family.leaves + 63) >> 6;
    u64* stack = words.of(warp_index());
    i32* chosen = ints.of(warp_index());
    const auto total_for = [&](const Case& own) {
        return own.core == size ? size : smaller(size, elements - own.along([](i64) {}));
    };
    const auto has_choices = [&](i64 pair) {
        const Case own(pairs, rules, family, m, pair, keys, thinning.salt);
        const i64 rate = thinning.stride * (own.core == size ? thinning.sparsity : 1);
        if (own.core > size || (size - own.core < 2 && own.phase(-1) % rate)) return false;
        if (own.core < total_for(own)) return true;
        for (i64 word = 0; word < used; ++word) {
            if (own.alive(word)) return false;
        }
        const i64 slot = atomicAdd((u64*)out.counts, 1ull);
        own.record(out, slot, own.write_path(out), own.given(), own.core, -1);
        return false;
    };
    for_hard_items(begin, end, has_choices, [&](i64 pair) {
        const Case own(pairs, rules, family, m, pair, keys, thinning.salt);
        const int core = own.core;
        const int total = total_for(own);
        i64 path = -1;
        __syncwarp();
        FOR_LANES(word, used) stack[core * used + word] = own.alive(word);
        FOR_LANES(slot, core) chosen[slot] = own.given()[slot];
        // The failure number `depth` is to be `start` or later.
        for (i64 depth = core, start = 0; depth >= core;) {
            __syncwarp();
            u64* alive = stack + depth * used;
            if (depth < total - 1) {
                const i64 step = depth == core ? thinning.stride : 1;
                start += (own.phase(-1) % step + step - start % step) % step;
                while (start < elements && own.holds(start)) start += step;
                if (start < elements) {
                    FOR_LANES(word, used) {
                        alive[used + word] = alive[word] & family.rows[start * family.row_words + word];
                    }
                    if (!lane_index()) chosen[depth] = start;
                    ++depth, ++start;
                    continue;
                }
            } else {
                const i64 step = smaller(thinning.sparsity, elements);
                start += (own.phase(start) - start) & (thinning.sparsity - 1);
                for (i64 base = start; base < elements; base += 32 * step) {
                    const i64 last = base + lane_index() * step;
                    bool open = last < elements;
                    for (i64 word = 0; word < used && open; ++word) {
                        open = !(alive[word] & family.planes[word * elements + last]);
                    }
                    open = open && !own.holds(last);
                    const u32 votes = __ballot_sync(FULL_WARP, open);
                    if (!votes) continue;
                    if (path < 0) path = __shfl_sync(FULL_WARP, lane_index() ? 0 : own.write_path(out), 0);
                    const i64 slot = warp_reserve((u64*)out.counts, __popc(votes)) + votes_below(votes);
                    if (open) own.record(out, slot, path, chosen, depth, last);
                }
            }
            if (--depth >= core) start = chosen[depth] + 1;
            __syncwarp();
        }
    });
}
