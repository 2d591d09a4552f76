"""Shortest paths without tables. The twin is kernels/paths/search.cu.

Distances are in the graph's units. In `out`, NaN marks a query that is still to be answered.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, atomic_add, atomic_load
from gpurpc.backends.cpu.twins.paths.heap import pop, push
from gpurpc.backends.cpu.twins.paths.repair import mark
from gpurpc.backends.cpu.twins.paths.trees import other_end
from gpurpc.backends.structs import TERMINAL, Csr, Queries, RouteLists, SearchScratch


@helper
def _write_route(
    csr: Csr, via: Pointer, source: int, middle: int, target: int, item: int, routes: RouteLists
) -> bool:
    """List the edges from `source` over `middle` to `target`, and tell whether they had room.

    `via` has the trees of both searches.
    """
    behind = at(via, csr.n)
    first_half = _hops(csr.ends, via, middle, source)
    size = first_half + _hops(csr.ends, behind, middle, target)
    start = atomic_add(routes.used, size)
    if start + size > routes.room:
        return False
    routes.starts[item] = start
    routes.sizes[item] = size
    node = middle
    for place in range(start + first_half - 1, start - 1, -1):
        routes.edges[place] = via[node]
        node = other_end(csr.ends, via[node], node)
    node = middle
    for place in range(start + first_half, start + size):
        routes.edges[place] = behind[node]
        node = other_end(csr.ends, behind[node], node)
    return True


@helper
def _hops(ends: Pointer, via: Pointer, node: int, root: int) -> int:
    hops = 0
    while node != root:
        node = other_end(ends, via[node], node)
        hops += 1
    return hops


@kernel
def search_pairs(
    begin: int,
    end: int,
    csr: Csr,
    queries: Queries,
    work: SearchScratch,
    out: Pointer,
    routes: RouteLists,
    all_met: Pointer,
) -> None:
    """Answer queries by Dijkstra's algorithm from both ends.

    If `routes` are wanted, a query whose route finds no room is left unanswered. The nodes that
    the searches meet are added to `all_met`.
    """
    n = csr.n
    m = csr.m
    back = csr.back
    sources, targets, (sets, width) = queries
    broken, places, distance, via = work
    keys = at(distance, 2 * n)
    met = at(via, 2 * n)
    nodes = at(via, 4 * n)
    total = 0
    for item in range(begin, end):
        if out[item] == out[item] or (routes.room and atomic_load(routes.used) > routes.room):
            continue
        source = sources[item]
        target = targets[item]
        failed = at(sets, item * width)
        mark(broken, failed, width, 1)
        best = np.inf
        middle = -1
        count = 0
        forward = 0
        backward = 0
        balance = 0
        if not (broken[m + source] | broken[m + target]):
            distance[source] = distance[n + target] = 0.0
            met[0] = source
            met[1] = n + target
            count = 2
            forward = push((keys, nodes, places), 0, source, 0.0)
            backward = push((at(keys, n), at(nodes, n), at(places, n)), 0, target, 0.0)
            if source == target:
                best = 0.0
                middle = source
        while forward and backward and keys[0] + keys[n] < best:
            # The side goes on that will then have scanned fewer arcs.
            ahead = csr.offsets[nodes[0] + 1] - csr.offsets[nodes[0]]
            behind = csr.offsets[back + nodes[n] + 1] - csr.offsets[back + nodes[n]]
            own = 0
            lists = 0
            size = forward - 1
            if balance + ahead > behind:
                own = n
                lists = back
                size = backward - 1
            balance += -behind - 1 if own else ahead + 1
            facing = n - own
            heap = at(keys, own), at(nodes, own), at(places, own)
            node = pop(heap, size)
            reached = distance[own + node]
            bound = keys[facing]
            for arc in range(csr.offsets[lists + node], csr.offsets[lists + node + 1]):
                other = csr.arcs[2 * arc]
                length = reached + csr.lengths[arc]
                if places[own + other] and length >= distance[own + other]:
                    continue
                edge = csr.arcs[2 * arc + 1]
                if not places[facing + other] and length + bound >= best:
                    continue
                if broken[edge] | broken[m + other]:
                    continue
                if csr.no_transit[other] & TERMINAL and other != (source if own else target):
                    continue
                if not places[own + other]:
                    met[count] = own + other
                    count += 1
                distance[own + other] = length
                via[own + other] = edge
                size = push(heap, size, other, length)
                if places[facing + other] and length + distance[facing + other] < best:
                    best = length + distance[facing + other]
                    middle = other
            forward, backward = (forward, size) if own else (size, backward)
        has_route = routes.room > 0 and middle >= 0
        if not has_route or _write_route(csr, via, source, middle, target, item, routes):
            out[item] = best
        total += count
        for index in range(count):
            places[met[index]] = 0
        mark(broken, failed, width, 0)
    atomic_add(all_met, total)
