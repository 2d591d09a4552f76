"""The three main uses of a GPU, as work of a given size that runs on either backend."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpurpc import Graph, Oracle, build
from gpurpc.graph.labels import as_ids

_SITES = 100


class Use(NamedTuple):
    title: str
    run: Callable[[str], Any]  # takes the name of a backend, and returns what can be compared


def town(side: int) -> Graph:
    """Return a grid that has lost two streets in five, which is about as sparse as real roads."""
    generator = np.random.default_rng(side)
    grid = np.arange(side * side).reshape(side, side)
    ends = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    ends = ends[generator.random(len(ends)) < 0.62]
    return Graph.from_edges(ends, generator.integers(60, 140, len(ends)))


def failure_sets(graph: Graph, count: int, f: int = 2) -> Use:
    """One distance under each set, whose failures all lie on the pair's usual route."""
    generator = np.random.default_rng(0)
    sources, targets = map(as_ids, generator.integers(graph.n, size=(2, min(count, 1000))))
    routes = Oracle(graph, backend="cpu").routes(sources, targets, [[]] * len(sources))
    rows = np.resize(np.flatnonzero(np.diff(routes.indptr)), count)
    sets = routes.edges[
        generator.integers(routes.indptr[rows], routes.indptr[rows + 1], (f, count))
    ].T
    ends = as_ids(sources[rows]), as_ids(targets[rows])
    return Use(
        f"{count:,} distances under {f} failures, {graph.n:,} nodes",
        lambda backend: Oracle(graph, backend=backend).distances(*ends, sets),
    )


def certifying(graph: Graph, f: int = 1) -> Use:
    return Use(
        f"a certified covering for f={f}, {graph.n:,} nodes",
        lambda backend: build(graph, f, backend=backend).fingerprint,
    )


def floods(graph: Graph, count: int, nearest: bool = False) -> Use:
    """Each closes a hundredth of the edges. All nodes are sources for the `nearest` target."""
    generator = np.random.default_rng(0)
    sets = generator.integers(graph.m, size=(count, graph.m // 100 + 1))
    sources, targets = (as_ids(generator.permutation(graph.n)[:_SITES]) for _ in range(2))

    def run(backend: str) -> Any:
        oracle = Oracle(
            graph, sources=None if nearest else sources, targets=targets, backend=backend
        )
        return oracle.nearest(sets) if nearest else oracle.matrix(sets)

    pairs = (
        f"the nearest of {len(targets)} sites"
        if nearest
        else f"{len(sources)} sites by {len(targets)}"
    )
    return Use(f"{count:,} floods, {pairs}, {graph.n:,} nodes", run)
