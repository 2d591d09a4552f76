"""Whether `auto` chooses well where elimination may not pay. Preparation is included."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import CAIDA, double_failures, network, random_graph, sites

_RANDOM_EDGES = 1_000_000


def _compare(bench: Bench, graph: gpurpc.Graph, work: str, *question: object, **ends) -> None:
    def answer(engine: str) -> np.ndarray:
        oracle = gpurpc.Oracle(graph, backend=bench.name, engine=engine, **ends)
        found = getattr(oracle, work)(*question)
        return found.added if work == "impact" else found

    check(np.array_equal(answer("auto"), answer("search")), work)
    runs = [(functools.partial(answer, engine), 1) for engine in ("auto", "search")]
    auto, search = bench.in_turns(*runs, rounds=5)
    title = f"`{work}` under {len(question[-1]):,} sets"
    bench.row(title, duration(auto), f"search, {duration(search)}", search / auto, least=0.9)


def run(bench: Bench) -> None:
    for name in (*CAIDA, "backbone/europe"):
        graph = network(name)
        bench.table(f"The choice of an engine: {name}, f=2, one thread")
        sets = double_failures(graph.m, 200_000)
        for count in (2_000, 200_000):
            ends = double_failures(graph.n, count, 1).T
            _compare(bench, graph, "distances", *ends, sets[:count])
        _compare(bench, graph, "matrix", sets[:50])
        _compare(bench, graph, "impact", sets[:2_000])
    graph = random_graph(_RANDOM_EDGES)
    bench.table(f"The choice of an engine: {_RANDOM_EDGES:,} random edges, f=2, one thread")
    sets = double_failures(graph.m, 4_000)
    _compare(bench, graph, "distances", *double_failures(graph.n, len(sets), 1).T, sets)
    ends = {"sources": sites(graph, 20), "targets": sites(graph, 100, 1)}
    _compare(bench, graph, "impact", sets, **ends)
