"""Routes, and the worst case of a few pairs, on road networks. One thread."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import city, queries_on_paths, sites, street_grid
from bench.peers import SciPy

_ROUTES = 10_000
_SOURCES = 100  # so few that their distances come from trees
_PAIRS = {1: 8, 2: 2}  # for each f
_SCIPY_SETS = 300  # for each pair, at f=2


def _routes(bench: Bench, graph: gpurpc.Graph, work: str, *queries: np.ndarray) -> None:
    oracle = gpurpc.Oracle(graph, backend=bench.name, engine="search")
    routes, routing = bench.once(functools.partial(oracle.routes, *queries))
    oracle.distances(*(part[:100] for part in queries))  # compiles
    distances, searching = bench.once(functools.partial(oracle.distances, *queries))
    lengths = [graph.weights[route].sum() if len(route) else np.inf for route in routes]
    check(np.array_equal(lengths, distances), "the lengths of the routes")
    check(not any(np.isin(*own).any() for own in zip(queries[2], routes, strict=True)), "a route")
    against = f"searching for their distances, {duration(searching)}"
    bench.row(work, duration(routing), against, routing / searching, most=3)


def _with_scipy(peer: SciPy, source: int, target: int, sets: list[list[int]]) -> float:
    found = [peer.distances(failed, source)[target] for failed in sets]
    return max((distance for distance in found if distance < np.inf), default=0.0)


def _against_scipy(bench: Bench, graph: gpurpc.Graph, f: int, case: dict) -> float:
    """Return the time of a search for each edge of each path. At f=2, it is scaled from a few."""
    oracle = gpurpc.Oracle(graph)
    peer = SciPy(graph)
    seconds = 0.0
    for source, target, distance, longest, cause, _ in zip(*case.values(), strict=True):
        if distance == np.inf:
            continue
        sets = [[edge] for edge in oracle.routes(source, target, [[]])[0]]
        timed = sets
        if f == 2:
            detours = zip(sets, oracle.routes(source, target, sets), strict=True)
            sets += [[*first, edge] for first, route in detours for edge in route]
            timed = sets[:: len(sets) // _SCIPY_SETS + 1]
        timed = [*timed, cause[cause >= 0]]
        found, spent = bench.once(functools.partial(_with_scipy, peer, source, target, timed))
        check(found == longest, "the longest detour")
        seconds += spent * len(sets) / len(timed)
    return seconds


def _worst_case(bench: Bench, graph: gpurpc.Graph, f: int) -> None:
    count = _PAIRS[f]
    labels = [graph.nodes[node] for node in sites(graph, 2 * count)]
    pairs = list(zip(labels[:count], labels[count:], strict=True))

    def ask(f: int = f) -> dict:
        oracle = gpurpc.Oracle(graph, backend=bench.name)
        return oracle.worst_case(f, pairs=pairs, max_work=np.inf)

    ask(1)  # compiles
    case, ours = bench.once(ask)
    peer = _against_scipy(bench, graph, f, case)
    against = f"SciPy for each edge of the path, {duration(peer / count)}"
    work = f"`worst_case`, f={f}, each of {count} pairs"
    bench.row(work, duration(ours / count), against + " (from a sample)" * (f > 1), peer / ours)


def run(bench: Bench) -> None:
    graphs = bench.files or {"a generated city": city(), "a grid of streets": street_grid()}
    for name, graph in graphs.items():
        bench.table(f"Detours: {name}, n={graph.n:,}, m={graph.m:,}, one thread")
        _routes(bench, graph, f"time for {_ROUTES:,} routes", *queries_on_paths(graph, _ROUTES))
        from_few = queries_on_paths(graph, _ROUTES, sites(graph, _SOURCES))
        _routes(bench, graph, f"the same, from only {_SOURCES} sources", *from_few)
        for f in _PAIRS:
            _worst_case(bench, graph, f)
