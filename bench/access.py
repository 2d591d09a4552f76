"""Active lanes and sectors of the CUDA kernels' loads, counted on the emulator.

The k-th visit of a warp's lanes to one instruction counts as one request, which moves each 32-byte
sector that they touch. Caches are ignored. This is a model, and no measurement of a GPU.
"""

import functools
from collections.abc import Callable

import numpy as np

import gpurpc
from bench.harness import CAIDA, Bench, double_failures, kernel_seconds, network
from tests import emulator

_SHARE, _LANES, _MOVED = 1 / 20, 0.5, 3

# Takes a backend and the number of sources to work from. The emulator gets only a few.
Work = Callable[[str, int], object]


def _works(graph: gpurpc.Graph) -> dict[str, Work]:
    sets, (starts, ends) = double_failures(graph.m, 10**5), double_failures(graph.n, 10**5, 1).T
    nodes = np.random.default_rng(0).permutation(graph.nodes).tolist()
    family = gpurpc.build(graph, 2, sources=nodes[:40], backend="cpu")
    removed = family.removed(range(len(family)))

    def search(backend: str, count: int) -> gpurpc.Oracle:
        return gpurpc.Oracle(graph, sources=nodes[:count], backend=backend)

    def tables(backend: str, count: int) -> None:
        own = gpurpc.Covering.from_removed(graph, removed, 2, family.L, backend=backend)
        oracle, size = gpurpc.Oracle(own, sources=nodes[:count]), 1000 * min(count, 100)
        oracle.upper_bounds(np.resize(oracle.sources, size), ends[:size], sets[:size])

    def distances(backend: str, count: int) -> None:
        oracle, size = search(backend, graph.n), 1000 * min(count, 100)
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
        "`worst_failures`": lambda backend, count: search(backend, count).worst_failures(2),
        "`worst_case`": lambda backend, count: search(backend, count).worst_case(2),
        "`availability`": lambda backend, count: search(
            backend, 1 if count < graph.n else count
        ).availability(0.001),
    }


def run(bench: Bench) -> None:
    graph = network(CAIDA[1])
    print(f"\n### Loads on {CAIDA[1]}, f=2: a model, counted on the emulator\n")
    print(
        "| work | kernel | share on the CPU | active lanes | bytes moved per byte asked | target |"
    )
    print("|---" * 6 + "|")
    for name, work in _works(graph).items():
        work("cpu", 4)  # compiles
        whole, seconds = kernel_seconds(bench, functools.partial(work, "cpu", graph.n))
        with emulator.installed(count_traffic=True) as device:
            work("cuda", 4)
        for kernel, spent in seconds.most_common():
            if spent >= _SHARE * whole and (counts := device.traffic[kernel])["requests"]:
                lanes = counts["lanes"] / counts["requests"] / 32
                moved = 32 * counts["sectors"] / counts["bytes_asked"]
                missed = lanes < _LANES or moved > _MOVED
                bench.missed += [f"loads of {kernel} in {name}"] * missed
                print(
                    f"| {name} | `{kernel}` | {spent / whole:.0%} | {lanes:.0%} | {moved:.1f} "
                    f"| ≥ {_LANES:.0%}, ≤ {_MOVED}{' **missed**' * missed} |",
                    flush=True,
                )
