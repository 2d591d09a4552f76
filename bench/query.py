"""A batch of failure sets, against the paper's loop in numba and against NumPy."""

import numba
import numpy as np

import gpurpc
from bench.harness import Bench, check, duration, in_new_process
from bench.networks import double_failures, random_graph
from gpurpc.backends.base import to_host
from gpurpc.errors import size_text

_SETS = 100_000
_EDGES = 100_000
_NUMPY_SETS = 2_000


@numba.njit(nogil=True)
def paper_loop(masks, starts, trees, branching, sets, out, counts):
    """Descend to the first child that removes F. `masks[node]` is a bitmask over the edges.

    Trees are the outer loop, so that one tree's masks stay in the cache for the whole batch.
    """
    counts[:] = 0
    for tree in range(trees):
        for item in range(len(sets)):
            a = sets[item, 0]
            b = sets[item, 1]
            node = tree
            for start in starts:
                first = node * branching
                node = -1
                for child in range(first, first + branching):
                    mask = masks[start + child]
                    if (mask[a >> 3] >> (a & 7)) & (mask[b >> 3] >> (b & 7)) & 1:
                        node = child
                        break
                if node < 0:
                    break
            if node >= 0:
                out[item, counts[item]] = node
                counts[item] += 1


@numba.njit
def _transposed(rows):
    masks = np.zeros((64 * rows.shape[1], (len(rows) + 7) // 8), np.uint8)
    for word in range(rows.shape[1]):
        for edge in range(len(rows)):
            bits = rows[edge, word]
            for bit in range(64 if bits else 0):
                masks[64 * word + bit, edge >> 3] |= np.uint8(
                    (bits >> np.uint64(bit)) & np.uint64(1)
                ) << (edge & 7)
    return masks


def numpy_descent(rows, starts, trees, branching, sets):
    """The same descent on our own edge-major rows, a whole set at a time."""
    found = []
    for a, b in sets:
        both = np.unpackbits((rows[a] & rows[b]).view(np.uint8), bitorder="little").view(np.bool_)
        nodes = np.arange(trees)
        size = trees
        for start in starts:
            size *= branching
            children = both[start : start + size].reshape(-1, branching)[nodes]
            first = children.argmax(axis=1)
            nodes = (nodes * branching + first)[children[np.arange(len(nodes)), first]]
        found.append(nodes)
    return found


def run(bench: Bench) -> None:
    bench.table(f"Queries: {_SETS:,} failure sets, randomized, f=2, L=32, {_EDGES:,} edges")
    cover = gpurpc.build(random_graph(_EDGES), 2, 32, backend=bench.name)
    sets = double_failures(_EDGES, _SETS)
    forest = cover._forest
    given = bench.backend.put(sets)
    one = bench.seconds(lambda: cover.query(given))
    hits = cover.query(sets)
    rows = to_host(forest.rows)
    shape = 64 * to_host(forest.shape.levels)[:, 0], forest.trees, forest.branching
    masks = _transposed(rows)
    out = np.empty((_SETS, forest.trees), np.int32)
    counts = np.empty(_SETS, np.int64)
    loop = bench.seconds(lambda: paper_loop(masks, *shape, sets, out, counts), repeats=3)
    check(all(np.array_equal(out[i, : counts[i]], hits[i]) for i in range(_SETS)), "the loop")
    against = f"the paper's loop in numba, {duration(loop)}"
    bench.row("one thread", duration(one), against, loop / one, least=5)
    some = sets[:_NUMPY_SETS]
    check(all(map(np.array_equal, numpy_descent(rows, *shape, some), hits)), "NumPy")
    plain = bench.seconds(lambda: numpy_descent(rows, *shape, some)) * _SETS / _NUMPY_SETS
    against = f"NumPy, {duration(plain)} (scaled from {_NUMPY_SETS:,} sets)"
    bench.row("one thread", duration(one), against, plain / one)
    if not bench.has_gpu:
        two = bench.seconds(lambda: cover.query(sets), threads=bench.threads)
        bench.row(f"{bench.threads} threads", duration(two), "one thread", one / two, least=1.6)
        _memory(bench, cover.nbytes + hits.indices.nbytes + hits.indptr.nbytes)
    smaller = gpurpc.build(random_graph(_EDGES // 10), 2, 32, backend=bench.name)
    fewer = bench.backend.put(double_failures(_EDGES // 10, _SETS))
    tenth = bench.seconds(lambda: smaller.query(fewer))
    against = f"10,000 edges, with {forest.trees / smaller._forest.trees:.2f}x fewer trees"
    bench.row("time at ten times the edges", duration(one), against, one / tenth)


def _build_and_query() -> None:
    gpurpc.build(random_graph(_EDGES), 2, 32, backend="cpu").query(double_failures(_EDGES, _SETS))


def _memory(bench: Bench, needed: int) -> None:
    peak = in_new_process(_build_and_query, threads=bench.threads).peak
    against = f"the packed forest plus the output, {size_text(needed)}"
    bench.row("peak memory of the process", size_text(peak), against, peak / needed, most=1.5)
