// What a walk takes and lists.
#pragma once
#include "../common.cuh"

STRUCT Wanted {
    const i32* sources;
    const i64* starts;
    const i32* targets;
    const i64* keys;
};

STRUCT Rules {
    i64 f, max_hops, edges_fail, nodes_fail, ends_fail, skip_contained;
    i64 with_paths, with_distances, with_guards;
};

enum { PORTIONS_TAKEN, PAIRS_AND_STEPS, BRANCHES_AND_GUARDS, UNFINISHED };
enum { LONGEST, HOPS, BY_LEVEL };
enum { FRAME = 8 };

STRUCT Quota {
    i64 portions, parts, nodes, room;
    i64* counters;
    i64* tallies;
    i64 tally_width;

    __device__ u64* counter(int which) const { return (u64*)counters + which; }
};

STRUCT Core {
    i32* entries;
    i32* failed;
    i32* tips;
    i32* steps;
    f64* distances;
    i32* open_hops;
    i32* branches;
    i32* guards;
};

STRUCT Thinning {
    i64 salt, stride, sparsity;
};

STRUCT Pairs {
    i64* starts;
    i32* paths;
    i32* path_of;
    i32* failed;
};

STRUCT Misses {
    Pairs pairs;
    i64 most_pairs, most_elements;
    i64* counts;
};
