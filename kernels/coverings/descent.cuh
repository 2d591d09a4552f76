// Finding the subgraphs G_F of one failure set: the paper's Algorithm 1, for each kind of forest.
// A warp takes the set and its lanes take adjacent trees, so they read or hash adjacent bits.
// All lanes call `visit` together, each with a leaf or with -1. Leaves come in ascending order.
// The twin is gpurpc/backends/cpu/twins/coverings/descent.py.
#pragma once
#include "coins.cuh"
#include "../warp.cuh"

STRUCT Sampler {
    i64 first, stop;
    Coin coin;
    Shape shape;
};

STRUCT Field {
    i64 first, stop, prime, trees, f;
    const i64* binomials;
    const i64* size_starts;
};

// Only a CPU needs it. Here each lane keeps its node in a register.
STRUCT Frontier {
    Scratch<i64> nodes;
    Scratch<u64> words;
};

template <class Visit>
__device__ inline void descend_by_rows(const Sets& sets, i64 item, const BitRows& rows,
                                       const Shape& shape, Visit visit) {
    const auto [trees, height, branching, levels, children] = shape;
    const int size = set_size(sets.of(item), sets.width, rows.first, rows.stop);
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
        visit(node);
    }
}

// The coins at one word that come up for every element of a set.
__device__ inline u64 common_coins(const i32* failed, int size, const Coin& coin, i64 word) {
    u64 bits = ~0ull;
    for (int slot = 0; slot < size && bits; ++slot) {
        bits &= coins_at(coin, row_key(coin, failed[slot]), word);
    }
    return bits;
}

template <class Visit>
__device__ inline void descend_by_coins(const i32* failed, int size, const Sampler& sampler,
                                        i64 first_tree, i64 stop_tree, Visit visit) {
    const Shape& shape = sampler.shape;
    for (i64 tree = first_tree; tree < stop_tree && size >= 0; tree += 32) {
        i64 node = tree + lane_index() < stop_tree ? tree + lane_index() : -1;
        for (int depth = 0; depth < shape.height && node >= 0; ++depth) {
            i64 child = node * shape.branching;
            const i64 last = child + shape.branching;
            for (node = -1; child < last && node < 0; child = (child | 63) + 1) {
                const i64 word = shape.levels[2 * depth] + (child >> 6);
                const u64 coins = common_coins(failed, size, sampler.coin, word);
                const u64 bits = (coins >> (child & 63)) & low_bits(last - child);
                if (bits) node = child + lowest_bit(bits);
            }
        }
        visit(node);
    }
}

// One word of a flat family's subgraphs that remove the whole set. It is 0 past the last.
__device__ inline u64 avoiding(const Sets& sets, i64 item, int size, const BitRows& rows, i64 word,
                               i64 leaves) {
    u64 bits = 64 * word < leaves ? low_bits(leaves - 64 * word) : 0;
    for (int slot = 0; slot < size && bits; ++slot) bits &= rows.of(sets, item, slot)[word];
    return bits;
}

__device__ inline u64 avoiding_by_coins(const i32* failed, int size, const Coin& coin, i64 word,
                                        i64 leaves) {
    if (64 * word >= leaves) return 0;
    return common_coins(failed, size, coin, word) & low_bits(leaves - 64 * word);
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

template <class Visit>
__device__ inline void rank_leaves(const i32* failed, int size, const Field& field, Visit visit) {
    const auto [first, stop, prime, trees, f, binomials, size_starts] = field;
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
        const bool has_leaf = point < trees && distinct <= f;
        visit(has_leaf ? point * size_starts[f + 1] + size_starts[distinct] + rank : -1);
    }
}
