"""Certifying all pairs, against an earlier release. One thread, unless stated."""

import numpy as np

import gpurpc
from bench.harness import Bench, Run, duration
from bench.large import check_against_scipy
from bench.networks import CAIDA, network, road_like
from bench.release import RELEASE, Versions, both_versions


def _certify(graph: gpurpc.Graph, backend: str, f: int) -> tuple[np.ndarray, int]:
    cover = gpurpc.build(graph, f, backend=backend, max_memory=None if f == 1 else 2 << 30)
    return cover.removed(range(len(cover))), cover.L


def _compare(
    bench: Bench,
    versions: Versions,
    graph: gpurpc.Graph,
    f: int,
    speed: float,
    size: float,
    rounds: int = 1,
) -> tuple[Run, Run]:
    versions.in_turns(_certify, network(CAIDA[0]), bench.name, f, rounds=1)  # compiles
    ours, released = versions.in_turns(_certify, graph, bench.name, f, rounds=rounds)
    removed, hops = ours.result
    check_against_scipy(gpurpc.Covering.from_removed(graph, removed, f, hops))
    against = f"{RELEASE}, {duration(released.seconds)}"
    bench.row("time", duration(ours.seconds), against, released.seconds / ours.seconds, least=speed)
    before = len(released.result[0])
    bench.row("subgraphs", f"{len(removed):,}", f"{before:,}", len(removed) / before, most=size)
    return ours, released


def run(bench: Bench) -> None:
    with both_versions() as versions:
        for name, graph in (bench.files or {"a generated town": road_like(2000)}).items():
            bench.table(f"Certifying {name}, n={graph.n:,}, m={graph.m:,}, f=1")
            ours, released = _compare(bench, versions, graph, 1, speed=0.9, size=1.1)
            work = f"peak memory, where {RELEASE} takes {released.peak / 2**20:,.0f} MiB"
            bench.limit(work, ours.peak / 2**20, 2048, " MiB")
            two = versions.ours.run(_certify, graph, bench.name, 1, threads=bench.threads).seconds
            bench.row(
                f"{bench.threads} threads", duration(two), "one", ours.seconds / two, least=1.6
            )
        for n in () if bench.files else (400, 550):
            bench.table(f"Certifying a generated town, n={n}, f=2, in 2 GiB")
            ours, _ = _compare(bench, versions, road_like(n), 2, speed=1.5, size=1.05)
            bench.limit("peak memory", ours.peak / 2**20, 2048, " MiB")
        for name in () if bench.files else CAIDA:
            bench.table(f"Certifying {name}, f=2")
            _compare(bench, versions, network(name), 2, speed=0.9, size=1.1, rounds=3)
