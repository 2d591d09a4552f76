"""Certifying road-like graphs, whose long paths make far more core pairs than memory holds."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration, forget_peak, peak_resident_bytes
from bench.networks import network, road_like, sites
from bench.peers import SciPy

_NODES = 3_350
_SITES = 100
_FAILURES = 12


def check_against_scipy(cover: gpurpc.Covering) -> None:
    """Compare the best subgraph of G_F with G - F, for sampled failures and sources."""
    graph = cover.graph
    generator = np.random.default_rng(0)
    peer = SciPy(graph)
    sources = generator.choice(cover.sources, 8)
    for failed in generator.integers(graph.m, size=(_FAILURES, cover.f)):
        best = np.full((len(sources), graph.n), np.inf)
        for removed in cover.removed(cover.query([failed])[0]):
            check(removed[failed].all(), "a subgraph of G_F keeps a failure")
            np.minimum(best, peer.distances(np.flatnonzero(removed), sources), out=best)
        exact = peer.distances(failed, sources)
        check(np.array_equal(best[:, cover.targets], exact[:, cover.targets]), "the covering")


def certify(bench: Bench, work: str, graph: gpurpc.Graph, f: int = 1, **options: object) -> float:
    build = functools.partial(gpurpc.build, graph, f, backend=bench.name, **options)
    forget_peak()
    cover, seconds = bench.once(build, threads=bench.threads)
    peak = f"a peak of {peak_resident_bytes() / 2**20:,.0f} MiB"
    check_against_scipy(cover)
    bench.row(f"{work}: {len(cover):,} subgraphs, L={cover.L}", f"{duration(seconds)}, {peak}")
    return seconds


def _between_sites(bench: Bench, name: str, graph: gpurpc.Graph, count: int, f: int) -> None:
    nodes = sites(graph, count)
    certify(bench, f"{count} sites of {name}", graph, f, sources=nodes, targets=nodes)


def run(bench: Bench) -> None:
    bench.table(
        f"Large certified coverings: f={bench.f if bench.files else 1}, {bench.threads} threads"
    )
    gpurpc.build(network("sndlib/geant"), 1, backend=bench.name)  # compiles
    for name, graph in bench.files.items():
        if bench.sites:
            _between_sites(bench, name, graph, bench.sites, bench.f)
        else:
            certify(bench, name, graph, bench.f)
    if bench.files:
        return
    certify(bench, "backbone/europe in 128 MiB", network("backbone/europe"), max_memory=128 << 20)
    _between_sites(bench, f"{_NODES:,} road nodes", road_like(_NODES), _SITES, 1)
