// The subgraphs G_F of each failure set. A warp takes one set and its lanes take adjacent trees,
// so they read adjacent bits of the same rows; a ballot packs the leaves that they reach.
// The twin is gpurpc/backends/cpu/twins/query.py.
#include "sets.cuh"
#include "warp.cuh"

STRUCT Field {
    i64 prime, trees, f;
    const i64* binomials;
    const i64* size_starts;
};

PER_WARP void list_marks(i64 begin, i64 end, const u8* __restrict__ marks, i64 columns, i64 width,
                         i32* __restrict__ sets, i64* __restrict__ sizes) {
    FOR_WARP_ITEMS(item) {
        i32* row = sets + item * width;
        int size = 0;
        for (i64 column = lane_index(); column - lane_index() < columns; column += 32) {
            const bool is_marked = column < columns && marks[item * columns + column];
            const u32 votes = __ballot_sync(FULL_WARP, is_marked);
            if (is_marked && width) row[size + votes_below(votes)] = column;
            size += __popc(votes);
        }
        FOR_LANES(slot, width - size) row[size + slot] = -1;
        if (!lane_index()) sizes[item] = size;
    }
}

PER_THREAD void normalize_sets(i64 begin, i64 end, const i64* __restrict__ given, i64 width,
                               i64 elements, i64 first, i64 stop, i64 f, i32* __restrict__ sets,
                               u8* __restrict__ statuses) {
    const i64 room = width ? width : 1;
    FOR_THREAD_ITEMS(item) {
        i32* row = sets + item * room;
        int size = 0;
        int status = 0;
        for (i64 slot = 0; slot < width; ++slot) {
            const i64 element = given[item * width + slot];
            if (element < 0 || element >= elements) {
                if (element != -1) status = 3;
                continue;
            }
            if ((element < first || element >= stop) && status < 2) status = 2;
            int place = size;
            while (place && row[place - 1] > element) --place;
            if (place && row[place - 1] == element) continue;
            for (int later = size; later > place; --later) row[later] = row[later - 1];
            row[place] = element;
            ++size;
        }
        for (i64 slot = size; slot < room; ++slot) row[slot] = -1;
        statuses[item] = status ? status : size > f;
    }
}

PER_WARP void descend(i64 begin, i64 end, Sets sets, BitRows rows, Shape shape,
                      i32* __restrict__ reached, i64* __restrict__ counts) {
    const auto [trees, height, branching, levels, children] = shape;
    FOR_WARP_ITEMS(item) {
        const int size = set_size(sets.of(item), sets.width, rows.first, rows.stop);
        int found = 0;
        for (i64 tree = 0; tree < trees && size >= 0; tree += 32) {
            i64 node = tree + lane_index() < trees ? tree + lane_index() : -1;
            i64 bounds = 0;
            i64 parents = trees;
            for (int depth = 0; depth < height && node >= 0; ++depth) {
                i64 child = branching ? node * branching : children[bounds + node];
                const i64 last = branching ? child + branching : children[bounds + node + 1];
                for (node = -1; child < last && node < 0; child += 64) {
                    u64 bits = low_bits(last - child);
                    for (int slot = 0; slot < size; ++slot) {
                        bits &= bits_from(rows.of(sets, item, slot) + levels[2 * depth], child);
                    }
                    if (bits) node = child + lowest_bit(bits);
                }
                bounds += parents + 1;
                parents = levels[2 * depth + 1];
            }
            found = append(reached + item * trees, found, node);
        }
        if (lane_index() == 0) counts[item] = found;
    }
}

PER_WARP void intersect(i64 begin, i64 end, Sets sets, BitRows rows, i64 leaves, i64 write,
                        i64* __restrict__ counts, const i64* __restrict__ starts,
                        i32* __restrict__ indices) {
    FOR_WARP_ITEMS(item) {
        const int size = set_size(sets.of(item), sets.width, rows.first, rows.stop);
        int found = 0;
        for (i64 base = 0; 64 * base < leaves && size >= 0; base += 32) {
            const i64 word = base + lane_index();
            u64 bits = 64 * word < leaves ? low_bits(leaves - 64 * word) : 0;
            for (int slot = 0; slot < size && bits; ++slot) bits &= rows.of(sets, item, slot)[word];
            const int through = warp_prefix_sum(__popcll(bits));
            if (write) {
                i32* out = indices + starts[item] + found + through - __popcll(bits);
                for (; bits; bits &= bits - 1) *out++ = 64 * word + lowest_bit(bits);
            }
            found += __shfl_sync(FULL_WARP, through, 31);
        }
        if (lane_index() == 0) counts[item] = found;
    }
}

// The digits of `element` in base `prime`, read as a polynomial and evaluated at `point`.
__device__ inline i64 evaluate(u32 element, u64 point, u32 prime) {
    u64 value = 0;
    u64 power = 1;
    for (; element; element /= prime) {
        value = (value + element % prime * power) % prime;
        power = power * point % prime;
    }
    return value;
}

PER_WARP void rank_sets(i64 begin, i64 end, Sets sets, i64 first, i64 stop, Field field,
                        i32* __restrict__ reached, i64* __restrict__ counts) {
    const auto [prime, trees, f, binomials, size_starts] = field;
    FOR_WARP_ITEMS(item) {
        const i32* failed = sets.of(item);
        const int size = set_size(failed, sets.width, first, stop);
        int found = 0;
        for (i64 tree = 0; tree < trees && size >= 0; tree += 32) {
            const i64 point = tree + lane_index();
            i64 previous = -1;
            i64 rank = 0;
            int distinct = 0;
            for (; distinct < size && distinct <= f; ++distinct) {
                i64 least = prime;
                for (int slot = 0; slot < size; ++slot) {
                    const i64 value = evaluate(failed[slot] - first, point, prime);
                    if (previous < value && value < least) least = value;
                }
                if (least == prime) break;
                if (distinct < f) rank += binomials[distinct * prime + least];
                previous = least;
            }
            const i64 leaf = point < trees && distinct <= f
                                 ? point * size_starts[f + 1] + size_starts[distinct] + rank
                                 : -1;
            found = append(reached + item * trees, found, leaf);
        }
        if (lane_index() == 0) counts[item] = found;
    }
}

PER_WARP void gather_hits(i64 begin, i64 end, const i32* __restrict__ reached, i64 trees,
                          const i64* __restrict__ counts, const i64* __restrict__ starts,
                          i32* __restrict__ indices) {
    FOR_WARP_ITEMS(item) {
        for (i64 index = lane_index(); index < counts[item]; index += 32) {
            indices[starts[item] + index] = reached[item * trees + index];
        }
    }
}
