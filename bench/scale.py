"""A covering of a million edges, whose rows are made as a batch names them."""

import gpurpc
from bench.harness import Bench, check, duration, peak_memory
from bench.networks import double_failures, random_graph
from gpurpc.errors import size_text

_EDGES = 1_000_000
_SETS = 10_000
_MEMORY = 1 << 30


def run(bench: Bench) -> None:
    bench.table(f"Past max_memory: {_EDGES:,} edges, randomized, f=2, L=32, two threads")
    cover = gpurpc.build(random_graph(_EDGES), 2, 32, backend=bench.name, max_memory=_MEMORY)
    sets = double_failures(_EDGES, _SETS)
    some = cover.query(sets)[_SETS - 1][:20]
    check(len(some) and cover.removed(some)[:, sets[-1]].all(), "the subgraphs of the last set")
    forest = f"{len(cover):,} subgraphs, {size_text(cover._forest.packed_bytes)} if kept"
    seconds = bench.seconds(lambda: cover.query(sets), threads=2)
    bench.row(f"{_SETS:,} failure sets ({forest})", duration(seconds))
    peak = peak_memory(
        f"gpurpc.build(random_graph({_EDGES}), 2, 32, backend={bench.name!r}, "
        f"max_memory={_MEMORY}).query(double_failures({_EDGES}, {_SETS}))"
    )
    bench.limit("peak memory of the process", peak / 2**20, 1024, " MiB")
