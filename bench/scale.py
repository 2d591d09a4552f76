"""A covering of a million edges, which keeps no rows."""

import gpurpc
from bench.harness import Bench, check, duration, in_new_process
from bench.networks import double_failures, random_graph
from gpurpc.errors import size_text

_EDGES = 1_000_000
_SETS = 10_000
_MEMORY = 1 << 30


def _cover(backend: str) -> gpurpc.Covering:
    return gpurpc.build(random_graph(_EDGES), 2, 32, backend=backend, max_memory=_MEMORY)


def _query(backend: str) -> None:
    _cover(backend).query(double_failures(_EDGES, _SETS))


def run(bench: Bench) -> None:
    bench.table(
        f"Past max_memory: {_EDGES:,} edges, randomized, f=2, L=32, {bench.threads} threads"
    )
    cover = _cover(bench.name)
    sets = double_failures(_EDGES, _SETS)
    some = cover.query(sets)[_SETS - 1][:20]
    check(len(some) and cover.removed(some)[:, sets[-1]].all(), "the subgraphs of the last set")
    forest = f"{len(cover):,} subgraphs, {size_text(cover._forest.packed_bytes)} if kept"
    seconds = bench.seconds(lambda: cover.query(sets), threads=bench.threads)
    bench.row(f"{_SETS:,} failure sets ({forest})", duration(seconds))
    peak = in_new_process(_query, bench.name, threads=bench.threads).peak
    bench.limit("peak memory of the process", peak / 2**20, 1024, " MiB")
