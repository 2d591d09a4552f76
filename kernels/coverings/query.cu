// The subgraphs G_F of each failure set, as descent.cuh finds them. A ballot packs their ids.
// The twin is gpurpc/backends/cpu/twins/coverings/query.py.
#include "descent.cuh"

STRUCT Tiles {
    i64 per_set, trees, room;
    const i64* starts;
    i64* counts;
    i64* leaves;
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
    FOR_WARP_ITEMS(item) {
        i32* leaves = reached + item * shape.trees;
        int found = 0;
        descend_by_rows(sets, item, rows, shape,
                        [&](i64 leaf) { found = append(leaves, found, leaf); });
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
            u64 bits = avoiding(sets, item, size, rows, word, leaves);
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

// List a flat family's subgraphs in one tile, as far as they fit the room. Returns their number.
__device__ inline i64 intersect_by_coins(const i32* failed, int size, const Coin& coin, i64 first,
                                         i64 stop, i64* out, i64 room) {
    i64 found = 0;
    for (i64 base = first >> 6; 64 * base < stop && size >= 0; base += 32) {
        const i64 word = base + lane_index();
        u64 bits = avoiding_by_coins(failed, size, coin, word, stop);
        const int through = warp_prefix_sum(__popcll(bits));
        i64 place = found + through - __popcll(bits);
        for (; bits && place < room; bits &= bits - 1) out[place++] = 64 * word + lowest_bit(bits);
        found += __shfl_sync(FULL_WARP, through, 31);
    }
    return found;
}

PER_WARP void query_sampled(i64 begin, i64 end, Sets sets, Sampler sampler, Frontier frontier,
                            Tiles tiles) {
    FOR_WARP_ITEMS(item) {
        const i32* failed = sets.of(item / tiles.per_set);
        const int size = set_size(failed, sets.width, sampler.first, sampler.stop);
        const i64 first = item % tiles.per_set * tiles.trees;
        const i64 stop = smaller(first + tiles.trees, sampler.shape.trees);
        i64* out = tiles.leaves + tiles.starts[item];
        i64 found = 0;
        if (sampler.shape.is_flat()) {
            found = intersect_by_coins(failed, size, sampler.coin, first, stop, out, tiles.room);
        } else {
            descend_by_coins(failed, size, sampler, first, stop,
                             [&](i64 leaf) { found = append(out, found, leaf); });
        }
        if (lane_index() == 0) tiles.counts[item] = found;
    }
}

PER_WARP void rank_sets(i64 begin, i64 end, Sets sets, Field field, i64* __restrict__ reached,
                        i64* __restrict__ counts) {
    FOR_WARP_ITEMS(item) {
        const int size = set_size(sets.of(item), sets.width, field.first, field.stop);
        i64* leaves = reached + item * field.trees;
        int found = 0;
        rank_leaves(sets.of(item), size, field,
                    [&](i64 leaf) { found = append(leaves, found, leaf); });
        if (lane_index() == 0) counts[item] = found;
    }
}
