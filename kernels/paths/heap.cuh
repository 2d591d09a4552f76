// A binary heap of nodes with decrease-key, in one thread's scratch. It breaks ties exactly as
// its twin gpurpc/backends/cpu/twins/paths/heap.py does, so both backends grow the same trees.
#pragma once
#include "../common.cuh"

#define MET 1  // a node's place once it is met but not in the heap; 0 before, position + 2 inside

struct Heap {
    f64* keys;
    i32* nodes;
    i32* places;

    __device__ void put(int position, i32 node, f64 key) const {
        keys[position] = key;
        nodes[position] = node;
        places[node] = position + 2;
    }

    // Insert a node or lower its key. Returns the new size.
    __device__ int push(int size, i32 node, f64 key) const {
        int hole = places[node] - 2;
        if (hole < 0) hole = size++;
        for (; hole && keys[(hole - 1) >> 1] > key; hole = (hole - 1) >> 1) {
            put(hole, nodes[(hole - 1) >> 1], keys[(hole - 1) >> 1]);
        }
        put(hole, node, key);
        return size;
    }

    // Remove the first node. `size` is the size after the removal.
    __device__ i32 pop(int size) const {
        const i32 first = nodes[0];
        const i32 last = nodes[size];
        const f64 key = keys[size];
        int hole = 0;
        for (int child = 1; child < size; hole = child, child = 2 * child + 1) {
            child += keys[child + 1] < keys[child];
            if (key <= keys[child]) break;
            put(hole, nodes[child], keys[child]);
        }
        put(hole, last, key);
        places[first] = MET;
        return first;
    }
};
