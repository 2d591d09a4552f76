"""What reopening some closed edges would save. The twin is kernels/oracle/reopening.cu."""

import numpy as np

from gpurpc.backends.cpu.compiler import kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at
from gpurpc.backends.cpu.twins.paths.heap import pop, push
from gpurpc.backends.structs import Csr, Flooded, SearchScratch


@kernel
def reopening_gains(
    begin: int,
    end: int,
    csr: Csr,
    flood: Flooded,
    starts: Pointer,
    edges: Pointer,
    work: SearchScratch,
    out: Pointer,
) -> None:
    """Write the loss that each bundle saves each root. Bundle b has `edges` from `starts[b]` on.

    The search starts at the tails of those edges, and goes on only where it shortens a distance.
    That finds every new distance. Take a shorter path, and on it the last node v whose distance is
    unchanged. The next edge must be a reopened one, or the node after v would be unchanged too. So
    the search starts at v, and every later node is one where it goes on.
    """
    n = csr.n
    is_reopened, places, distance, met = work
    heap = at(distance, n), at(met, n), places
    for item in range(begin, end):
        bundle = item // flood.rows
        row = item % flood.rows
        old = at(flood.distances, row * n)
        size = 0
        count = 0
        for place in range(starts[bundle], starts[bundle + 1]):
            is_reopened[edges[place]] = 1
            for side in range(1 if csr.back else 2):
                tail = csr.ends[2 * edges[place] + side]
                if old[tail] < np.inf and not places[tail]:
                    met[count] = tail
                    count += 1
                    distance[tail] = old[tail]
                    size = push(heap, size, tail, old[tail])
        gain = 0.0
        while size:
            size -= 1
            node = pop(heap, size)
            reached = distance[node]
            felt = old[node]
            if felt == np.inf:
                felt = flood.usual[row * n + node] + flood.cut_off_cost
            gain += flood.volumes[row * n + node] * (felt - reached)
            if csr.no_transit[node] and node != flood.roots[row]:
                continue
            for arc in range(csr.offsets[node], csr.offsets[node + 1]):
                other = csr.arcs[2 * arc]
                edge = csr.arcs[2 * arc + 1]
                length = reached + csr.lengths[arc]
                if length >= (distance[other] if places[other] else old[other]):
                    continue
                if flood.down[csr.m + other] or (flood.down[edge] and not is_reopened[edge]):
                    continue
                if not places[other]:
                    met[count] = other
                    count += 1
                distance[other] = length
                size = push(heap, size, other, length)
        out[item] = gain
        for index in range(count):
            places[met[index]] = 0
        for place in range(starts[bundle], starts[bundle + 1]):
            is_reopened[edges[place]] = 0
