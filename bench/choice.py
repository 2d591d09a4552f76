"""The choices themselves: each kind of batch by `auto`, and by each way forced. One thread.

One oracle takes five batches of a kind, and its preparation is timed. A ranking is asked once.
"""

import functools
import math
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np

import gpurpc
from bench import networks
from bench.harness import Bench, check, duration
from gpurpc.oracle.analyses.summing import BySumming

_BATCHES = 5
_WITHIN = 1.5
_HOPELESS = 30  # seconds; a walk that is estimated at more is not run
_MOST_RANKED = 1e7  # sets times sources

Ask = Callable[[gpurpc.Oracle], np.ndarray]


def _batches(graph: gpurpc.Graph) -> Iterator[tuple[str, dict, Ask]]:
    """Yield each kind of batch: its name, the oracle's sources and targets, and the question."""
    far = networks.queries_on_paths(graph, 1000)
    yield "1,000 distances, two failures on the path", {}, lambda one: one.distances(*far)
    few = [part[:100] for part in far]
    yield "100 such distances", {}, lambda one: one.distances(*few)
    shared = networks.queries_on_paths(graph, 1000, networks.sites(graph, 4))
    yield "1,000 from four sources", {}, lambda one: one.distances(*shared)
    links = np.arange(min(graph.m, 2000))
    around = *graph.edges[links].T, links[:, None]
    yield f"the detours of {len(links):,} links", {}, lambda one: one.distances(*around)
    ends = {"sources": networks.sites(graph, 20), "targets": networks.sites(graph, 20, 1)}
    floods = networks.floods(graph, 32)
    yield "32 floods, 20 sites by 20", ends, lambda one: one.matrix(floods)
    yield (
        "32 floods, all to the nearest",
        {"targets": ends["targets"]},
        lambda one: one.nearest(floods),
    )
    doubles = networks.double_failures(graph.m, 2000)
    yield "`impact` of 2,000 double failures", ends, lambda one: one.impact(doubles).added


def _compare(bench: Bench, work: str, ways: dict[str, Callable[[], np.ndarray]]) -> None:
    found = {name: bench.once(way) for name, way in ways.items()}
    check(all(np.array_equal(found["auto"][0], one) for one, _ in found.values()), work)
    times = {name: seconds for name, (_, seconds) in found.items()}
    close = [name for name in ways if name == "auto" or times[name] < 3 * min(times.values())]
    again = bench.in_turns(*((ways[name], 1) for name in close), rounds=2)
    times |= {name: min(times[name], one) for name, one in zip(close, again, strict=True)}
    auto = times.pop("auto")
    against = ", ".join(f"{name} {duration(seconds)}" for name, seconds in times.items())
    bench.row(work, duration(auto), against, auto / min(times.values()), most=_WITHIN)


def _engines(bench: Bench, graph: gpurpc.Graph) -> None:
    def answer(engine: str, ends: dict, ask: Ask) -> np.ndarray:
        oracle = gpurpc.Oracle(graph, backend=bench.name, engine=engine, **ends)
        return [ask(oracle) for _ in range(_BATCHES)][-1]

    engines = ["auto", "search", "elimination"]
    try:
        gpurpc.Oracle(graph, engine="elimination")
    except gpurpc.TooLargeError:
        engines.pop()
    for work, *batch in _batches(graph):
        _compare(bench, work, {name: functools.partial(answer, name, *batch) for name in engines})


def _rankings(bench: Bench, graph: gpurpc.Graph) -> None:
    def rank(ends: dict, seconds: float | None) -> np.ndarray:
        oracle = gpurpc.Oracle(graph, backend=bench.name, **ends)
        own = BySumming.seconds if seconds is None else seconds
        with mock.patch.object(BySumming, "seconds", own):
            return oracle.ranking(2, max_work=np.inf).sets

    few, some = networks.sites(graph, 4), networks.sites(graph, 4, 1)
    questions = {
        "4 sites by 4": {"sources": few, "targets": some},
        "4 sites to all": {"sources": few},
    }
    for name, ends in (questions | {"all pairs": {}}).items():
        if math.comb(graph.m, 2) * len(ends.get("sources", range(graph.n))) > _MOST_RANKED:
            continue
        ways = {"auto": None, "the walk": 0.0, "trying each": math.inf}
        if _walk_is_hopeless(graph, ends):
            del ways["the walk"]
        ways = {way: functools.partial(rank, ends, own) for way, own in ways.items()}
        _compare(bench, f"`ranking(2)`, {name}", ways)


def _walk_is_hopeless(graph: gpurpc.Graph, ends: dict) -> bool:
    """Tell whether the walk alone is estimated at more than `_HOPELESS` seconds."""
    seen = []
    spy = property(lambda own, real=BySumming.seconds: seen.append(real.fget(own)) or math.inf)
    with mock.patch.object(BySumming, "seconds", spy):
        gpurpc.Oracle(graph, backend="cpu", **ends).ranking(2, max_work=np.inf)
    return any(seconds > _HOPELESS for seconds in seen)


def run(bench: Bench) -> None:
    graphs = bench.files or {
        "a path": networks.path(1000),
        "a tree": networks.tree(3000),
        "a ring": networks.ring(500),
        "a grid of streets": networks.street_grid(70),
        "a town": networks.road_like(1000),
        "an ISP": networks.network(networks.CAIDA[1]),
        "a random graph": networks.random_graph(100_000),
    }
    for name, graph in graphs.items():
        bench.table(f"Time by `auto`, against the best way: {name}, n={graph.n:,}, m={graph.m:,}")
        _engines(bench, graph)
        _rankings(bench, graph)
