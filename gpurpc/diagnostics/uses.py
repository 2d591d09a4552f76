"""The main uses of a GPU, with their preparation. There is one for each kind of device cost."""

import dataclasses
from typing import Any

import numpy as np

from gpurpc.covering.build import build
from gpurpc.covering.covering import covering_state, restored_covering
from gpurpc.diagnostics.jobs import Job
from gpurpc.graph import Graph
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle

_SITES = 100


def _sizes(graph: Graph, **more: int) -> dict[str, int]:
    return {"nodes": graph.n, "edges": graph.m, **more}


def failure_sets(graph: Graph, count: int, engine: str = "auto") -> Job:
    """One distance under each set, whose two failures lie on the pair's usual route."""
    generator = np.random.default_rng(0)
    sources, targets = map(as_ids, generator.integers(graph.n, size=(2, min(count, 1000))))
    routes = Oracle(graph, backend="cpu").routes(sources, targets, [[]] * len(sources))
    rows = np.resize(np.flatnonzero(np.diff(routes.indptr)), count)
    places = generator.integers(routes.indptr[rows], routes.indptr[rows + 1], (2, count))
    sets = routes.edges[places].T

    def run(backend: str) -> Any:
        oracle = Oracle(graph, backend=backend, engine=engine)
        return oracle.distances(as_ids(sources[rows]), as_ids(targets[rows]), sets)

    title = f"{count:,} distances under 2 failures, {graph.n:,} nodes"
    return Job(title, run, _sizes(graph, sets=count))


def routes(graph: Graph, count: int) -> Job:
    generator = np.random.default_rng(0)
    sources, targets = map(as_ids, generator.integers(graph.n, size=(2, count)))
    sets = generator.integers(graph.m, size=(count, 2))

    def run(backend: str) -> Any:
        return Oracle(graph, backend=backend).routes(sources, targets, sets).edges

    return Job(f"{count:,} routes, {graph.n:,} nodes", run, _sizes(graph, sets=count))


def floods(graph: Graph, count: int, nearest: bool = False, engine: str = "auto") -> Job:
    """Each closes a hundredth of the edges. All nodes are sources for the `nearest` target."""
    generator = np.random.default_rng(0)
    sets = generator.integers(graph.m, size=(count, graph.m // 100 + 1))
    sources, targets = (as_ids(generator.permutation(graph.n)[:_SITES]) for _ in range(2))

    def run(backend: str) -> Any:
        if nearest:
            return Oracle(graph, targets=targets, backend=backend, engine=engine).nearest(sets)
        oracle = Oracle(graph, sources=sources, targets=targets, backend=backend, engine=engine)
        return oracle.matrix(sets)

    if nearest:
        pairs = f"the nearest of {len(targets)} sites"
    else:
        pairs = f"{len(sources)} sites by {len(targets)}"
    return Job(f"{count:,} floods, {pairs}, {graph.n:,} nodes", run, _sizes(graph, sets=count))


def single_failures(graph: Graph) -> Job:
    """The impact of each edge on all pairs, by repairing trees."""

    def run(backend: str) -> Any:
        oracle = Oracle(graph, backend=backend, engine="search")
        return list(oracle.impact(np.arange(graph.m)[:, None]).values())

    return Job(f"the impact of each edge, {graph.n:,} nodes", run, _sizes(graph, sets=graph.m))


def worst_cases(graph: Graph, f: int = 2) -> Job:
    def run(backend: str) -> Any:
        return list(dataclasses.astuple(Oracle(graph, backend=backend).worst_case(f)))

    return Job(f"each pair's worst case for f={f}, {graph.n:,} nodes", run, _sizes(graph, f=f))


def ranking(graph: Graph, f: int = 3) -> Job:
    def run(backend: str) -> Any:
        return Oracle(graph, backend=backend).ranking(f, by="added").sets

    return Job(f"ranking all sets of {f} failures, {graph.n:,} nodes", run, _sizes(graph, f=f))


def certifying(graph: Graph, f: int = 1) -> Job:
    def run(backend: str) -> Any:
        return build(graph, f, backend=backend).fingerprint

    return Job(f"a certified covering for f={f}, {graph.n:,} nodes", run, _sizes(graph, f=f))


def verifying(graph: Graph) -> Job:
    """Search under every single failure, in a sampled covering."""
    state = covering_state(build(graph, 1, 8, backend="cpu"))

    def run(backend: str) -> Any:
        return repr(restored_covering(graph, *state, backend).verify(exhaustive=True))

    return Job(f"verifying a covering for f=1, {graph.n:,} nodes", run, _sizes(graph, f=1))
