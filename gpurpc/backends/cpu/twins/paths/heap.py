"""A binary heap of nodes with decrease-key, in the caller's scratch.

The twin is kernels/paths/heap.cuh.

A heap is the pointers (keys, nodes, places). `places[v]` is 0 for a node that the search has not
met, `MET` for one that it has met but that is not in the heap, and otherwise its position plus 2.
"""

from gpurpc.backends.cpu.compiler import helper
from gpurpc.backends.cpu.compiler.intrinsics import Pointer

MET = 1

Heap = tuple[Pointer, Pointer, Pointer]


@helper
def push(heap: Heap, size: int, node: int, key: float) -> int:
    """Insert a node or lower its key; return the new size."""
    keys, nodes, places = heap
    hole = places[node] - 2
    if hole < 0:
        hole = size
        size += 1
    while hole:
        parent = (hole - 1) >> 1
        if keys[parent] <= key:
            break
        keys[hole], nodes[hole] = keys[parent], nodes[parent]
        places[nodes[hole]] = hole + 2
        hole = parent
    keys[hole] = key
    nodes[hole] = node
    places[node] = hole + 2
    return size


@helper
def pop(heap: Heap, size: int) -> int:
    """Remove and return the first node. `size` is the size after the removal."""
    keys, nodes, places = heap
    first = nodes[0]
    key = keys[size]
    last = nodes[size]
    hole = 0
    child = 1
    while child < size:
        child += keys[child + 1] < keys[child]  # at `size` lies the key being placed
        if key <= keys[child]:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        places[nodes[hole]] = hole + 2
        hole = child
        child = 2 * child + 1
    keys[hole] = key
    nodes[hole] = last
    places[last] = hole + 2
    places[first] = MET
    return first
