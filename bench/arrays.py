"""Getting a covering's sets out, and combining values over G_F."""

import functools
import time
import tracemalloc

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import double_failures, random_graph
from bench.release import both_versions
from gpurpc.errors import counted, size_text

_RELEASE = "4111ec4"
_F, _L = 2, 8
_SETS = 100_000
_WIDE = 32  # values in a row


def _by_booleans(cover: gpurpc.Covering) -> np.ndarray:
    return np.packbits(cover.removed(range(len(cover))), axis=1, bitorder="little")


def _released_way(graph: gpurpc.Graph, backend: str) -> tuple[float, int]:
    cover = gpurpc.build(graph, _F, _L, backend=backend)
    cover.removed([0])
    started = time.perf_counter()
    octets = _by_booleans(cover)
    return time.perf_counter() - started, int(octets.sum(dtype=np.int64))


def _query_then_reduceat(
    cover: gpurpc.Covering, sets: np.ndarray, values: np.ndarray, parts: int
) -> np.ndarray:
    results = []
    for some in np.array_split(sets, parts):
        hits = cover.query(some)
        results.append(np.minimum.reduceat(values.take(hits.indices, axis=0), hits.indptr[:-1]))
    return np.concatenate(results)


def _reducing(bench: Bench, cover: gpurpc.Covering, count: int, width: int) -> None:
    """The peer takes the batch whole, as users write it, and in parts that stay in the cache."""
    sets = double_failures(cover.graph.m, count)
    values = np.random.default_rng(0).random((len(cover), width)).squeeze()
    ours = functools.partial(cover.reduce, sets, values)
    title = f"`reduce` of {counted(width, 'value')} for {count:,} sets"
    for how, parts in (("whole", 1), ("in parts", count * width // 500)):
        theirs = functools.partial(_query_then_reduceat, cover, sets, values, parts)
        check(np.array_equal(ours(), theirs()), "reduce")
        fused, peer = bench.in_turns((ours, 1), (theirs, 1), rounds=3)
        against = f"`query` and `reduceat` {how}, {duration(peer)}"
        bench.row(f"{title} ({how})", duration(fused), against, peer / fused, least=2)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    bench.limit("its memory on the host", peak / 2**20, 64, " MiB")


def _packing(bench: Bench, cover: gpurpc.Covering) -> None:
    packed = functools.partial(cover.removed, packed=True)
    octets = packed().view(np.uint8)
    check(np.array_equal(octets[:, : -(-cover.graph.m // 8)], _by_booleans(cover)), "packed rows")
    ours, booleans = bench.in_turns((packed, 1), (lambda: _by_booleans(cover), 1), rounds=3)
    title = f"all packed rows, {size_text(octets.nbytes)}"
    against = f"`packbits` of today's booleans, {duration(booleans)}"
    bench.row(title, duration(ours), against, booleans / ours)
    with both_versions(_RELEASE) as versions:
        seconds, total = versions.released.run(_released_way, cover.graph, bench.name).result
    check(total == octets.sum(dtype=np.int64), "the release's rows")
    against = f"`packbits` of the booleans of {_RELEASE}, {duration(seconds)}"
    bench.row("the same", duration(ours), against, seconds / ours, least=10)


def run(bench: Bench) -> None:
    for name, graph in (bench.files or {"a random graph": random_graph(26_000)}).items():
        cover = gpurpc.build(graph, _F, _L, backend=bench.name)
        bench.table(f"Arrays: {name}, f={_F}, L={_L}, {len(cover):,} subgraphs, one thread")
        _reducing(bench, cover, _SETS, 1)
        _reducing(bench, cover, _SETS // 20, _WIDE)
        _packing(bench, cover)
