// Shortest-path trees without failures, ready for repairs. A warp takes a source.
// The twin is gpurpc/backends/cpu/twins/paths/trees.py.
#include "trees.cuh"

PER_WARP void grow_trees(i64 begin, i64 end, Csr csr, const i32* __restrict__ sources, SearchScratch work,
                         Trees trees) {
    i32* lists = work.ints.of(warp_index());
    const Frontier frontier{(u64*)work.reals.of(warp_index()), work.places.of(warp_index()), lists, lists + csr.n};
    FOR_WARP_ITEMS(item) {
        const Tree tree(csr, trees, item);
        tree.grow(sources[item], frontier);
        FOR_LANES(node, csr.n) tree.positions[node] = -1;
        if (!lane_index()) lists[0] = sources[item];
        tree.number(lists, 1);
    }
}

PER_WARP void list_slacks(i64 begin, i64 end, Csr csr, Trees trees, const u8* __restrict__ may_fail,
                          Scratch<u8> down, Slacks out) {
    FOR_WARP_ITEMS(item) {
        const Tree tree(csr, trees, item);
        const int size = tree.ends[0];
        int2 places = tree.first_places();
        for (int first = 0; first < size;) {
            const int position = first + lane_index();
            const i32 node = tree.nodes[smaller(position, size - 1)];
            const bool fails = position < size && (may_fail[csr.m + node] || (position && may_fail[tree.via(node)]));
            const u32 votes = __ballot_sync(FULL_WARP, fails);
            first += votes ? lowest_bit(votes) : 32;
            if (!votes) continue;
            places = tree.list_range(out.at(csr.n, item), size, first, tree.ends[first], places);
            first = tree.ends[first];
        }
    }
}
