"""What the CUDA backend would launch, read and allocate on a device of 108 multiprocessors.

This is a model: the real backend plans each launch, and the CPU's twins do the work.
"""

import numpy as np

import gpurpc
from bench.harness import Bench, check
from bench.networks import CAIDA, city, network, road_like
from gpurpc.backends import get_backend
from gpurpc.diagnostics import uses
from gpurpc.diagnostics.jobs import Job
from gpurpc.errors import size_text
from tests.emulator.model import modelled

_MULTIPROCESSORS = 108
_MOST_CERTIFIED = 4000  # nodes; larger networks get only the other uses
_DETERMINISTIC_LAUNCHES = 2882 // 5
_LAUNCHES_AT_TWO = 62  # for each subgraph of the smaller ISP; so many took commit a2d58a5


def _count(use: Job) -> tuple[object, object]:
    with modelled(_MULTIPROCESSORS) as device:
        get_backend("cuda")
        device.launches.clear()
        device.blocks.clear()
        result = use.run("cuda")
    kernels = ", ".join(
        f"`{name}` {len(blocks):,} of {np.median(blocks):,.0f}"
        for name, blocks in device.blocks.items()
    )
    cells = f"{device.launches.total():,}", f"{device.reads:,}", size_text(device.peak), kernels
    print(f"| {use.title} | {' | '.join(cells)} |", flush=True)
    return result, device


def _building(graph: gpurpc.Graph, f: int, method: str = "certified") -> Job:
    title = f"`{method}`, f={f}, {graph.n:,} nodes"
    return Job(title, lambda backend: gpurpc.build(graph, f, method=method, backend=backend), {})


def run(bench: Bench) -> None:
    print(f"\n### A model of a device of {_MULTIPROCESSORS} multiprocessors, which is no GPU\n")
    print(
        "| work | launches | reads | peak memory | launches of each kernel, of a median of blocks |"
    )
    print("|---" * 5 + "|")
    limits = []
    for graph in bench.files.values() or [city()]:
        _, device = _count(uses.failure_sets(graph, 10_000))
        limits.append(
            (f"memory of 10,000 distances, {graph.n:,} nodes", device.peak / 1e6, 1000, " MB")
        )
        for nearest in (False, True):
            _count(uses.floods(graph, 2000, nearest))
    small = [graph for graph in bench.files.values() if graph.n <= _MOST_CERTIFIED]
    for graph in small if bench.files else map(road_like, (1000, 2000)):
        cover, device = _count(_building(graph, bench.f))
        if graph.n <= 1000:
            check(
                cover.fingerprint == gpurpc.build(graph, bench.f, backend="cpu").fingerprint,
                "the model",
            )
        if bench.f == 1:
            limits.append(
                (
                    f"launches for each subgraph, {graph.n:,} nodes",
                    device.launches.total() / len(cover),
                    100,
                    "",
                )
            )
    if not bench.files:
        cover, device = _count(_building(network(CAIDA[0]), 2))
        each = device.launches.total() / len(cover)
        limits.append(("launches for each subgraph of an ISP, f=2", each, _LAUNCHES_AT_TWO, ""))
        _, device = _count(_building(network("sndlib/polska"), 2, "deterministic"))
        limits.append(
            (
                "launches of `deterministic` on polska",
                device.launches.total(),
                _DETERMINISTIC_LAUNCHES,
                "",
            )
        )
    bench.table("The targets of the model")
    for limit in limits:
        bench.limit(*limit)
