"""Repairing trees and eliminating, against an earlier release. One thread, with preparation."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import (
    CAIDA,
    city,
    double_failures,
    floods,
    network,
    queries_on_paths,
    road_like,
    sites,
    street_grid,
)
from bench.peers import SciPy
from bench.release import RELEASE, Versions, both_versions

_SOURCES = 32
_FEW_SOURCES = 2
_MOST_FOR_TWO_FAILURES = 10_000  # edges
_NO_LOSS = 0.9
_QUICKEST_AT_QUERIES = "2e25812"


def _harm(graph: gpurpc.Graph, backend: str, sources: np.ndarray, sets: np.ndarray) -> list:
    found = gpurpc.Oracle(graph, sources=sources.tolist(), backend=backend).impact(sets)
    return [found.cut_off, found.longer, found.added, found.worst_stretch]


def _worst(graph: gpurpc.Graph, backend: str, sources: np.ndarray) -> list:
    oracle = gpurpc.Oracle(graph, sources=sources.tolist(), backend=backend)
    return [oracle.worst_failures(2, max_work=np.inf)[1].added]


def _matrix(graph: gpurpc.Graph, backend: str, ends: np.ndarray, sets: np.ndarray) -> list:
    oracle = gpurpc.Oracle(graph, sources=ends.tolist(), targets=ends.tolist(), backend=backend)
    return [oracle.matrix(sets).sum(axis=1)]


def _distances(graph: gpurpc.Graph, backend: str, queries: tuple) -> list:
    return [gpurpc.Oracle(graph, backend=backend).distances(*queries)]


def _compare(
    bench: Bench, versions: Versions, title: str, least: float, *work: object, commit: str = RELEASE
) -> float:
    ours, released = versions.in_turns(*work)
    check(all(map(np.allclose, ours.result, released.result)), title)
    against = f"{commit}, {duration(released.seconds)}"
    bench.row(title, duration(ours.seconds), against, released.seconds / ours.seconds, least=least)
    return ours.seconds


def _city(bench: Bench, versions: Versions, name: str, graph: gpurpc.Graph) -> None:
    bench.table(f"Repairs: {name}, n={graph.n:,}, m={graph.m:,}")
    compare = functools.partial(_compare, bench, versions)
    sources = sites(graph, _SOURCES)
    work = _harm, graph, bench.name, sources, np.arange(graph.m)[:, None]
    one = compare(f"`impact` of every edge, from {_SOURCES} sources", _NO_LOSS, *work)
    floor = bench.seconds(functools.partial(SciPy(graph).distances, [], sources))
    bench.row(
        "the same, as a multiple", "", f"SciPy without failures, {duration(floor)}", one / floor
    )
    two = min(versions.ours.run(*work, threads=bench.threads).seconds for _ in range(4))
    bench.row(f"the same, {bench.threads} threads", duration(two), "one", one / two, least=1.5)
    if graph.m < _MOST_FOR_TWO_FAILURES:
        work = _worst, graph, bench.name, sources[:_FEW_SOURCES]
        compare(f"`ranking(2)` from {_FEW_SOURCES} sources", _NO_LOSS, *work)
    work = _matrix, graph, bench.name, sites(graph, 100), floods(graph, 1000)
    compare("1,000 floods, 100 sites by 100", _NO_LOSS, *work)
    work = _distances, graph, bench.name, queries_on_paths(graph, 4000)
    compare("4,000 distances, two failures on the path", 1, *work)
    with both_versions(_QUICKEST_AT_QUERIES) as others:
        _compare(bench, others, "the same", 1, *work, commit=_QUICKEST_AT_QUERIES)


def _provider(bench: Bench, versions: Versions, name: str) -> None:
    graph = network(name)
    bench.table(f"Repairs: {name}, f=2")
    nodes = np.arange(graph.n)
    sets = double_failures(graph.m, 200_000)
    for title, work, *arguments in (
        ("`impact` of 2,000 sets", _harm, nodes, sets[:2000]),
        ("`matrix` of 200 sets", _matrix, nodes, sets[:200]),
        ("200,000 distances", _distances, (*double_failures(graph.n, len(sets), 1).T, sets)),
        ("`ranking(2)`", _worst, nodes),
    ):
        _compare(bench, versions, title, _NO_LOSS, work, graph, bench.name, *arguments)


def run(bench: Bench) -> None:
    graphs = bench.files or {
        "a generated town": road_like(3350),
        "a generated city": city(),
        "a grid of streets": street_grid(),
    }
    with both_versions() as versions:
        for name, graph in graphs.items():
            _city(bench, versions, name, graph)
        for name in () if bench.files else CAIDA:
            _provider(bench, versions, name)
