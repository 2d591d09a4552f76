"""Active lanes and sectors of the CUDA kernels' loads, counted on the emulator.

The k-th visit of a warp's lanes to one instruction counts as one request, which moves each 32-byte
sector that they touch. Caches are ignored. This is a model, and no measurement of a GPU.
"""

import functools
from collections.abc import Callable

import numpy as np

import gpurpc
from bench.harness import Bench, kernel_seconds
from bench.networks import CAIDA, city, double_failures, floods, network, queries_on_paths, sites
from gpurpc.backends.source import kernel_signatures
from tests import emulator

_SHARE = 1 / 20  # of the CPU's time; kernels with less are not listed
# The least share of active lanes, and the most bytes moved per byte asked.
_BY_SEARCH = 0.5, 3
_BY_ELIMINATION = 0.8, 1.5
_CITY_NODES = 10_000

# Takes a backend and the number of sources to work from. The emulator gets only a few.
SearchScratch = Callable[[str, int], object]


def _works(graph: gpurpc.Graph) -> dict[str, SearchScratch]:
    sets = double_failures(graph.m, 10**5)
    starts, ends = double_failures(graph.n, 10**5, 1).T
    nodes = np.random.default_rng(0).permutation(graph.nodes).tolist()
    family = gpurpc.build(graph, 2, sources=nodes[:40], backend="cpu")
    removed = family.removed(range(len(family)))

    def search(backend: str, count: int) -> gpurpc.Oracle:
        return gpurpc.Oracle(graph, sources=nodes[:count], backend=backend, engine="search")

    def tables(backend: str, count: int) -> None:
        own = gpurpc.Covering.from_removed(graph, removed, 2, family.L, backend=backend)
        oracle = gpurpc.Oracle(own, sources=nodes[:count], engine="search")
        size = 1000 * min(count, 100)
        oracle.upper_bounds(np.resize(oracle.sources, size), ends[:size], sets[:size])

    def distances(backend: str, count: int) -> None:
        oracle = search(backend, graph.n)
        size = 1000 * min(count, 100)
        oracle.distances(starts[:size] % count, ends[:size], sets[:size])
        oracle.distances(starts[:300], ends[:300], sets[:300])

    def certifying(backend: str, count: int) -> None:
        few = {"sources": nodes[:2], "targets": nodes[2:4], "max_memory": 24 << 20}
        gpurpc.build(graph, 2, backend=backend, **(few if count < graph.n else {}))

    def sampling(backend: str, count: int) -> None:
        gpurpc.build(graph, 2, 32, backend=backend).query(sets[: 100 * count])

    return {
        "sampling and queries": sampling,
        "certifying": certifying,
        "tables": tables,
        "distances by search": distances,
        "`matrix`": lambda backend, count: search(backend, count).matrix(sets[:200]),
        "`impact`": lambda backend, count: search(backend, count).impact(sets[:1000]),
        "`ranking`": lambda backend, count: search(backend, count).worst_failures(2),
        "`worst_case`": lambda backend, count: search(backend, count).worst_case(2),
        "`availability`": lambda backend, count: search(
            backend, 1 if count < graph.n else count
        ).availability(0.001),
    }


def _city_works(graph: gpurpc.Graph) -> dict[str, SearchScratch]:
    sets = floods(graph, 2048)
    queries = queries_on_paths(graph, 2048)
    ends = {"sources": sites(graph, 100), "targets": sites(graph, 100, 1)}
    prepared = functools.cache(
        lambda backend: gpurpc.Oracle(graph, backend=backend, engine="elimination", **ends)
    )

    def every_edge(backend: str, count: int) -> None:
        sources = sites(graph, min(count, 32))
        oracle = gpurpc.Oracle(graph, sources=sources, backend=backend, engine="search")
        oracle.impact(np.arange(0, graph.m, 1 if count == graph.n else 50)[:, None])

    return {
        "`impact` of single edges, by search": every_edge,
        "`matrix`": lambda backend, count: prepared(backend).matrix(sets[: 8 * count]),
        "`impact`": lambda backend, count: prepared(backend).impact(sets[: 8 * count]),
        "`distances`": lambda backend, count: prepared(backend).distances(
            *(part[: 32 * count] for part in queries)
        ),
    }


def _count(bench: Bench, title: str, works: dict[str, SearchScratch], n: int) -> None:
    print(f"\n### Loads on {title}: a model, counted on the emulator\n")
    print("| work | kernel | share on the CPU | active lanes | moved per byte asked | target |")
    print("|---" * 6 + "|")
    with emulator.installed(count_traffic=True) as device:
        for name, work in works.items():
            work("cpu", 4)  # compiles
            whole, seconds = kernel_seconds(bench, functools.partial(work, "cpu", n))
            device.traffic.clear()
            work("cuda", 4)
            for kernel, spent in seconds.most_common():
                counts = device.traffic[kernel]
                if spent < _SHARE * whole or not counts["requests"]:
                    continue
                lanes = counts["lanes"] / counts["requests"] / 32
                moved = 32 * counts["sectors"] / counts["bytes_asked"]
                eliminates = kernel_signatures()[kernel].family == "elimination"
                least, most = _BY_ELIMINATION if eliminates else _BY_SEARCH
                missed = lanes < least or moved > most
                bench.missed += [f"loads of {kernel} in {name}"] * missed
                print(
                    f"| {name} | `{kernel}` | {spent / whole:.0%} | {lanes:.0%} | {moved:.1f} "
                    f"| ≥ {least:.0%}, ≤ {most}{' **missed**' * missed} |",
                    flush=True,
                )


def run(bench: Bench) -> None:
    graph = city(_CITY_NODES)
    title = f"a city of {graph.n:,} nodes"
    _count(bench, title, _city_works(graph), graph.n)
    graph = network(CAIDA[1])
    _count(bench, f"{CAIDA[1]}, f=2", _works(graph), graph.n)
