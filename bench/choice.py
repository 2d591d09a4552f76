"""Whether `auto` finds the best way where counts mislead. One thread, with preparation."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import city, queries_on_paths, street_grid

_ALONG_ONE_ROUTE = 3000
_MOST_LINKS = 20_000


def _compare(bench: Bench, graph: gpurpc.Graph, work: str, *queries: np.ndarray) -> None:
    def answer(engine: str) -> np.ndarray:
        return gpurpc.Oracle(graph, backend=bench.name, engine=engine).distances(*queries)

    def by_routes() -> None:
        gpurpc.Oracle(graph, backend=bench.name).routes(*queries)

    ways = {name: functools.partial(answer, name) for name in ("auto", "search", "elimination")}
    found = [way() for way in ways.values()]
    check(all(np.array_equal(found[0], other) for other in found), work)
    ways["routes"] = by_routes
    times = dict(
        zip(ways, bench.in_turns(*((way, 1) for way in ways.values()), rounds=2), strict=True)
    )
    auto = times.pop("auto")
    best = min(times, key=times.get)
    bench.row(work, duration(auto), f"{best}, {duration(times[best])}", auto / times[best], most=2)


def run(bench: Bench) -> None:
    graphs = bench.files or {"a grid of streets": street_grid(100), "roads": city(122_000)}
    generator = np.random.default_rng(0)
    for name, graph in graphs.items():
        bench.table(f"Time by `auto`, against the best way: {name}, n={graph.n:,}")
        links = np.tile(np.arange(min(graph.m, _MOST_LINKS)), 2)
        work = f"the detours of {len(links) // 2:,} links, asked twice"
        _compare(bench, graph, work, *graph.edges[links].T, links[:, None])
        sources, targets, _ = queries_on_paths(graph, 1)
        route = gpurpc.Oracle(graph).routes(sources, targets, [[]])[0]
        sets = generator.choice(route, (_ALONG_ONE_ROUTE, 2))
        work = f"{len(sets):,} double failures along one route"
        _compare(bench, graph, work, sources.repeat(len(sets)), targets.repeat(len(sets)), sets)
