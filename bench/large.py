"""Certifying road-like graphs, whose long paths make far more core pairs than memory holds."""

import functools

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import Delaunay

import gpurpc
from bench.harness import Bench, check, duration, network
from bench.peers import SciPy

NODES, _SITES, _FAILURES = 3_350, 100, 12


def road_like(n: int) -> gpurpc.Graph:
    """Join random points by a spanning tree of short streets, and a third as many of any length.

    The long ones act as main roads, which bring the hops of a path near those of a real city.
    """
    generator = np.random.default_rng(n)
    points = generator.random((n, 2)) * 200 * np.sqrt(n)
    sides = Delaunay(points).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)
    ends = np.unique(np.sort(sides), axis=0)
    lengths = np.ceil(np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1))
    tree = csgraph.minimum_spanning_tree(coo_array((lengths, ends.T.astype(np.int32)), (n, n)))
    in_tree = tree.tocsr()[ends[:, 0], ends[:, 1]].ravel() > 0
    chosen = np.argsort(np.where(in_tree, 0, generator.uniform(1, 2, len(ends))))
    chosen = np.sort(chosen[: 4 * n // 3])
    return gpurpc.Graph.from_edges(ends[chosen], weights=lengths[chosen])


def check_against_scipy(cover: gpurpc.Covering) -> None:
    """Compare the best subgraph of G_F with G - F, for sampled failures and sources."""
    graph, generator = cover.graph, np.random.default_rng(0)
    peer, sources = SciPy(graph), generator.choice(cover.sources, 8)
    for failed in generator.integers(graph.m, size=(_FAILURES, cover.f)):
        best = np.full((len(sources), graph.n), np.inf)
        for removed in cover.removed(cover.query([failed])[0]):
            check(removed[failed].all(), "a subgraph of G_F keeps a failure")
            np.minimum(best, peer.distances(np.flatnonzero(removed), sources), out=best)
        exact = peer.distances(failed, sources)
        check(np.array_equal(best[:, cover.targets], exact[:, cover.targets]), "the covering")


def certify(bench: Bench, work: str, graph: gpurpc.Graph, **options: object) -> float:
    build = functools.partial(gpurpc.build, graph, 1, backend=bench.name, **options)
    cover, seconds = bench.once(build, threads=2)
    check_against_scipy(cover)
    bench.row(f"{work}: {len(cover):,} subgraphs, L={cover.L}", duration(seconds))
    return seconds


def run(bench: Bench) -> None:
    bench.table("Large certified coverings: f=1, two threads")
    gpurpc.build(network("sndlib/geant"), 1, backend=bench.name)  # compiles
    certify(bench, "backbone/europe in 128 MiB", network("backbone/europe"), max_memory=128 << 20)
    tenth, whole = (certify(bench, f"{n:,} road nodes", road_like(n)) for n in (100, 1000))
    bench.row("time at ten times the nodes", duration(whole), duration(tenth), whole / tenth)
    sites = list(range(_SITES))
    certify(
        bench, f"{_SITES} sites among {NODES:,}", road_like(NODES), sources=sites, targets=sites
    )
