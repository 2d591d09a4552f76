// Combining the values of the subgraphs G_F while they are found, so that no list is written.
// The twin is gpurpc/backends/cpu/twins/coverings/reduce.py.
#include "descent.cuh"

#ifndef Value  // the launcher defines it as the type of the values
#define Value f64
#endif

STRUCT Reduction {
    const Value* values;
    i64 stride, width, is_max;
    const i64* columns;
    Value* out;
};

// One set's result. With a width of 1, each lane keeps its best, and they meet at the end.
// Otherwise the lanes share the columns of each leaf's row.
struct Fold {
    const Value* values;
    i64 stride, width;
    bool is_max;
    Value* out;
    Value best;

    __device__ Fold(const Reduction& all, i64 item)
        : values(all.values + all.columns[item]), stride(all.stride), width(all.width),
          is_max(all.is_max), out(all.out + item * all.width), best(all.width == 1 ? *out : 0) {}

    // NaN wins, as in NumPy.
    __device__ Value better(Value old, Value value) const {
        return (is_max ? value > old : value < old) || value != value ? value : old;
    }

    __device__ void add(i64 leaf) {
        if (width == 1) {
            if (leaf >= 0) best = better(best, values[leaf * stride]);
            return;
        }
        for_voters(leaf >= 0, [&](int lane) {
            const Value* row = values + __shfl_sync(FULL_WARP, leaf, lane) * stride;
            FOR_LANES(column, width) out[column] = better(out[column], row[column]);
        });
    }

    // Add the leaves of a flat family, of which each lane has one word.
    __device__ void add_word(i64 word, u64 bits) {
        for (; __any_sync(FULL_WARP, bits != 0); bits &= bits - 1) {
            add(bits ? 64 * word + lowest_bit(bits) : -1);
        }
    }

    __device__ void finish() {
        if (width != 1) return;
        for (int mask = 16; mask; mask /= 2) {
            best = better(best, (Value)__shfl_xor_sync(FULL_WARP, +best, mask));
        }
        __syncwarp();
        if (lane_index() == 0) *out = best;
    }
};

PER_WARP void reduce_stored(i64 begin, i64 end, Sets sets, BitRows rows, Shape shape,
                            Frontier frontier, Reduction reduction) {
    FOR_WARP_ITEMS(item) {
        Fold fold(reduction, item);
        if (shape.is_flat()) {
            const int size = set_size(sets.of(item), sets.width, rows.first, rows.stop);
            for (i64 base = 0; 64 * base < shape.trees && size >= 0; base += 32) {
                const i64 word = base + lane_index();
                fold.add_word(word, avoiding(sets, item, size, rows, word, shape.trees));
            }
        } else {
            descend_by_rows(sets, item, rows, shape, [&](i64 leaf) { fold.add(leaf); });
        }
        fold.finish();
    }
}

PER_WARP void reduce_sampled(i64 begin, i64 end, Sets sets, Sampler sampler, Frontier frontier,
                             Reduction reduction) {
    const i64 trees = sampler.shape.trees;
    FOR_WARP_ITEMS(item) {
        const i32* failed = sets.of(item);
        const int size = set_size(failed, sets.width, sampler.first, sampler.stop);
        Fold fold(reduction, item);
        if (sampler.shape.is_flat()) {
            for (i64 base = 0; 64 * base < trees && size >= 0; base += 32) {
                const i64 word = base + lane_index();
                fold.add_word(word, avoiding_by_coins(failed, size, sampler.coin, word, trees));
            }
        } else {
            descend_by_coins(failed, size, sampler, 0, trees, [&](i64 leaf) { fold.add(leaf); });
        }
        fold.finish();
    }
}

PER_WARP void reduce_algebraic(i64 begin, i64 end, Sets sets, Field field, Frontier frontier,
                               Reduction reduction) {
    FOR_WARP_ITEMS(item) {
        const int size = set_size(sets.of(item), sets.width, field.first, field.stop);
        Fold fold(reduction, item);
        rank_leaves(sets.of(item), size, field, [&](i64 leaf) { fold.add(leaf); });
        fold.finish();
    }
}
