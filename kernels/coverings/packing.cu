// The sets A_x of some tree nodes, as packed rows. A warp takes one word of elements for a run of
// nodes. Each lane holds the bits of two elements, and two ballots turn them into a node's word.
// The twin is gpurpc/backends/cpu/twins/coverings/packing.py.
#include "descent.cuh"

STRUCT PackedSets {
    const i64* nodes;
    i64 count, run, words;
    u64* out;
};

// AND the bits of one level into an item's words. Node x stands for its ancestor x / `below`.
// `bits_of(element, word)` gives an element's bits for 64 nodes, or 0 if it cannot fail.
template <class BitsOf>
__device__ inline void pack_level(const PackedSets& sets, i64 item, i64 below, bool is_first,
                                  BitsOf bits_of) {
    const i64 element_word = item % sets.words;
    const i64 first = item / sets.words * sets.run;
    i64 held = -1;
    u64 low = 0;
    u64 high = 0;
    for (i64 row = first; row < smaller(first + sets.run, sets.count); ++row) {
        const i64 node = below == 1 ? sets.nodes[row] : sets.nodes[row] / below;
        if (node >> 6 != held) {
            held = node >> 6;
            low = bits_of(64 * element_word + lane_index(), held);
            high = bits_of(64 * element_word + 32 + lane_index(), held);
        }
        const u64 bits = __ballot_sync(FULL_WARP, (low >> (node & 63)) & 1) |
                         (u64)__ballot_sync(FULL_WARP, (high >> (node & 63)) & 1) << 32;
        u64* out = sets.out + row * sets.words + element_word;
        if (lane_index() == 0) *out = is_first ? bits : *out & bits;
    }
}

PER_WARP void pack_stored(i64 begin, i64 end, BitRows rows, i64 level_word, Frontier frontier,
                          PackedSets sets) {
    FOR_WARP_ITEMS(item) {
        pack_level(sets, item, 1, true, [&](i64 element, i64 word) -> u64 {
            if (element < rows.first || element >= rows.stop) return 0;
            return rows.words[(element - rows.first) * rows.stride + level_word + word];
        });
    }
}

PER_WARP void pack_sampled(i64 begin, i64 end, Sampler sampler, i64 depth, Frontier frontier,
                           PackedSets sets) {
    FOR_WARP_ITEMS(item) {
        i64 below = 1;
        for (i64 level = depth - 1; level >= 0; --level) {
            const i64 level_word = sampler.shape.levels[2 * level];
            pack_level(sets, item, below, level == depth - 1, [&](i64 element, i64 word) -> u64 {
                if (element < sampler.first || element >= sampler.stop) return 0;
                return coins_at(sampler.coin, row_key(sampler.coin, element), level_word + word);
            });
            below *= sampler.shape.branching;
        }
    }
}
