"""Queries on coverings that keep no rows, against the release that made rows for each query.

`python -m bench.descent FILE.png` draws their time and the size of G_F against L and f.
"""

import math
import sys
import time
import tracemalloc
from typing import NamedTuple

import numpy as np

import gpurpc
from bench.harness import Bench, Settings, check, duration
from bench.networks import random_graph
from bench.release import Versions, both_versions

_RELEASE = "4111ec4"
_EDGES = 100_000
_TOO_LITTLE = 1 << 30  # for all rows; the release needs f rows for one query
# f, L, the sets in a batch, and how many times the release's speed is the target.
_CASES = ((2, 32, 5000, 3), (2, 256, 100, 50), (2, 1024, 8, 1000), (3, 128, 8, 500))
_LONGEST_SCAN = 3e9  # subgraphs of a flat family that the figure still measures


def _sets(f: int, count: int) -> np.ndarray:
    generator = np.random.default_rng(f)
    return np.array([generator.choice(_EDGES, f, replace=False) for _ in range(count)])


def _query(graph: gpurpc.Graph, backend: str, f: int, L: int, count: int, memory: int | None):
    """Return the seconds of a query alone, whether rows are kept, and a checksum of its hits."""
    cover = gpurpc.build(graph, f, L, backend=backend, max_memory=memory)
    sets = _sets(f, count)
    started = time.perf_counter()
    hits = cover.query(sets)
    seconds = time.perf_counter() - started
    return seconds, cover.nbytes > 0, (hits.indptr.tolist(), int(hits.indices.sum(dtype=np.int64)))


def _against_the_release(
    bench: Bench, versions: Versions, case: tuple, memory: int | None, least: float
) -> None:
    f, L, count = case
    work = _query, random_graph(_EDGES), bench.name, f, L, count, memory
    rounds = [[version.run(*work).result for version in versions] for _ in range(4)]
    ours, released = (min(results) for results in zip(*rounds, strict=True))
    check(ours[1:] == released[1:] and ours[1] == (memory is None), f"f={f}, L={L}")
    title = f"f={f}, L={L:,}, {'no' if memory else 'stored'} rows, each of {count:,} sets"
    against = f"{_RELEASE}, {duration(released[0] / count)}"
    bench.row(title, duration(ours[0] / count), against, released[0] / ours[0], least=least)


def _largest(bench: Bench) -> None:
    cover = gpurpc.build(random_graph(_EDGES), 4, 256, backend=bench.name)
    one_set = _sets(4, 1)
    seconds = bench.seconds(lambda: cover.query(one_set))
    tracemalloc.start()
    (leaves,) = cover.query(one_set)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check(cover.removed(leaves[::500])[:, one_set[0]].all(), "the subgraphs for f=4")
    title = f"one query at f=4, L=256, among {len(cover):.2g} subgraphs"
    bench.limit(title, seconds * 1e3, 100, " ms")
    bench.limit("its memory on the host", peak / 1024, 4096, " KiB")


def run(bench: Bench) -> None:
    bench.table(f"Queries in `randomized`: {_EDGES:,} edges, one thread")
    _largest(bench)
    with both_versions(_RELEASE) as versions:
        for *case, least in _CASES:
            _against_the_release(bench, versions, tuple(case), _TOO_LITTLE, least)
        _against_the_release(bench, versions, (2, 32, 50_000), None, least=0.9)


class _Point(NamedTuple):
    L: int
    seconds: float
    hits: float
    trees: int
    steps: int  # the paper's bound on the time


def _point(bench: Bench, graph: gpurpc.Graph, f: int, L: int, **recipe) -> _Point:
    cover = gpurpc.build(graph, f, L, max_memory=1 << 24, backend=bench.name, **recipe)
    cover.query(_sets(f, 1))
    once = bench.once(lambda: cover.query(_sets(f, 1)))[1]
    sets = _sets(f, int(np.clip(0.1 / once, 1, 2000)))
    hits, _ = bench.once(lambda: cover.query(sets))
    seconds = bench.seconds(lambda: cover.query(sets), repeats=3) / len(sets)
    steps = f * cover.trees * cover.height * cover.branching
    return _Point(L, seconds, len(hits.indices) / len(sets), cover.trees, steps)


def _flat_size(graph: gpurpc.Graph, f: int, L: int) -> int:
    return len(gpurpc.build(graph, f, L, "flat", p=f / (L + f), max_memory=1 << 24))


def draw(bench: Bench, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    graph = random_graph(_EDGES)
    lengths = [2**power for power in range(4, 13)]
    figure = Figure((10, 4.4), layout="constrained")
    times, sizes = figure.subplots(1, 2)
    keys = []
    for f, colour in zip((1, 2, 3, 4), ("#0072b2", "#009e73", "#e69f00", "#cc3311"), strict=True):
        trees = [_point(bench, graph, f, L) for L in lengths]
        scanned = [L for L in lengths if _flat_size(graph, f, L) <= _LONGEST_SCAN]
        flat = [_point(bench, graph, f, L, method="flat", p=f / (L + f)) for L in scanned]
        print(f"f={f}", *trees, *flat, sep="\n")
        per_step = trees[0].seconds / trees[0].steps
        times.plot(lengths, [point.seconds for point in trees], "-o", color=colour, markersize=3)
        times.plot(lengths, [point.steps * per_step for point in trees], ":", color=colour)
        times.plot(scanned, [point.seconds for point in flat], "--", color=colour)
        sizes.plot(lengths, [point.hits for point in trees], "-o", color=colour, markersize=3)
        sizes.plot(lengths, [point.trees for point in trees], ":", color=colour)
        sizes.plot(scanned, [point.hits for point in flat], "--", color=colour)
        keys.append(Line2D([], [], color=colour, linewidth=5, label=f"f = {f}"))
    times.set(title="Seconds for one query", yscale="log")
    sizes.set(title="Subgraphs in $G_F$", yscale="log")
    for axes in (times, sizes):
        axes.set(xscale="log", xlabel="L")
        axes.set_xticks(lengths[::2], map(str, lengths[::2]))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    styles = {
        "-": "the paper's trees, measured",
        ":": r"its bounds: $fKh\alpha$ steps (scaled to L = 16), and K",
        "--": "a flat family's scan, measured",
    }
    keys += [
        Line2D([], [], color="black", linestyle=style, label=text) for style, text in styles.items()
    ]
    figure.legend(
        handles=keys, loc="outside lower center", ncols=math.ceil(len(keys) / 2), frameon=False
    )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Bench(Settings("cpu", 1, [], None, 1, None)), sys.argv[1])
