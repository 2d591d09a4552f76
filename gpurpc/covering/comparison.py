"""Building a covering by each method, and measuring it."""

import math
import time
import timeit
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.common.progress import Progress
from gpurpc.common.record import Record
from gpurpc.covering.build import build, longest_replacement_path
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.covering.lower_bound import lower_bound
from gpurpc.covering.methods.parameters import NO_ROWS, paper_bound, tuned_p
from gpurpc.covering.plan import plan, problems
from gpurpc.errors import TooLargeError, explains_errors, one_of, whole_number
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.failures import Faults

CONTESTANTS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in ("flat", "trees", "randomized", "algebraic")},
    "deterministic": {"method": "deterministic"},
    "deterministic-coverage": {"method": "deterministic", "objective": "coverage"},
    "certified": {"method": "certified"},
    "flat-tuned": {"method": "flat"},  # with the best p for each problem
}
LOWER_BOUND = "lower bound"
_SETS = 10_000
_HITS_AT_ONCE = 1 << 24
_TOO_BRIEF = 0.05  # seconds, for a single timing to be believed
_QUERY_SECONDS = 2.0  # after which no more sets are tried
_MOST_TREES = 1 << 30  # past which a single query takes longer than that


@dataclass(frozen=True, eq=False)
class Measurement(Record):
    """One row of `gpurpc compare`. Hits are |G_F|. What is not `built` is planned, or a bound.

    The figures are for the first seed. Those that end in `_low` and `_high` span all `seeds`.
    """

    method: str
    L: int
    subgraphs: int | None = None
    mean_hits: float | None = None
    max_hits: int | None = None
    build_seconds: float | None = None
    query_microseconds: float | None = None
    memory_bytes: int | None = None
    certain: bool | None = None
    note: str = ""
    f: int = 0
    built: bool = False
    seeds: int | None = None
    subgraphs_low: int | None = None
    subgraphs_high: int | None = None
    mean_hits_low: float | None = None
    mean_hits_high: float | None = None


@explains_errors
def compare(
    graph: Graph,
    f: int | Iterable[int] = 2,
    L: int | Iterable[int] | None = None,
    faults: str = "edges",
    *,
    methods: Iterable[str] | None = None,
    seed: int = 0,
    backend: str = "auto",
    max_memory: float | None = None,
    max_work: float | None = None,
    progress: Progress = None,
    seeds: int = 1,
) -> list[Measurement]:
    """Build and measure a covering by each method, for each f and L, and add three bounds.

    |G_F| and the query time are taken over all sets of exactly f failures, or over a seeded sample
    of 10,000, or over as many of those as two seconds allow. A method that does not fit is not
    built: its row has the planned size, and the reason as its note.

    Args:
        methods: any of those of `build`, "deterministic-coverage" and "flat-tuned"; by default all.
        seeds: how many, from `seed` on, to try each method with whose result depends on it.
        f, L: one value each, or lists, of which every combination is tried.
        graph, faults, seed, backend, max_memory, max_work, progress: as for `build`.

    Returns:
        A row for each method, bound and problem. Rows are dicts with attributes.

    >>> rows = compare(Graph.from_edges([(0, 1), (1, 2), (2, 0)]), f=1, methods=["certified"])
    >>> rows[0].method, rows[0].subgraphs
    ('certified', 3)
    """
    require_graph(graph)
    listed = CONTESTANTS if methods is None else [methods] if isinstance(methods, str) else methods
    names = [one_of("methods", name, CONTESTANTS) for name in listed]
    failable = Faults.of(graph, faults)
    limits: dict[str, Any] = {"backend": backend, "max_memory": max_memory, "max_work": max_work}
    rows = []
    whole_number("seeds", seeds)
    options = limits | {"seed": whole_number("seed", seed, 0), "progress": progress}
    for size, hops in problems(f, L):
        if hops is None:
            hops = max(
                1,
                longest_replacement_path(
                    graph, failable, size, get_backend(backend), progress, None, max_work
                ),
            )
        sets = _some_sets(failable, size, seed)
        for name in names:
            recipe = options | CONTESTANTS[name]
            if name == "flat-tuned":
                recipe["p"] = tuned_p(failable, size, hops)
            tries = 1 if recipe["method"] in ("algebraic", "deterministic") else seeds
            recipes = (recipe | {"seed": (seed + more) % 2**64} for more in range(tries))
            try:
                found = [
                    _measure(name, graph, size, hops, faults, seeded, sets) for seeded in recipes
                ]
                rows.append(_with_spread(found))
            except TooLargeError as error:
                planned = {
                    row.method: row for row in plan(graph, size, hops, faults, **limits)
                }.get(name)
                rows.append(
                    Measurement(
                        name, hops, planned.subgraphs if planned else None, note=str(error), f=size
                    )
                )
        rows += _bounds(graph, failable, size, hops)
    return rows


def _with_spread(found: list[Measurement]) -> Measurement:
    spread = {
        f"{column}_{end}": pick(measured[column] for measured in found)
        for column in ("subgraphs", "mean_hits")
        for end, pick in (("low", min), ("high", max))
    }
    return replace(found[0], seeds=len(found), **spread)


def _bounds(graph: Graph, faults: Faults, f: int, L: int) -> Iterator[Measurement]:
    bound = round(paper_bound(graph.n, faults, f, L))
    yield Measurement(
        "paper's bound", L, bound, certain=True, note="for its deterministic trees", f=f
    )
    yield Measurement("one per failure set", L, faults.sets(f), 1.0, 1, certain=True, f=f)
    yield Measurement(
        LOWER_BOUND, L, lower_bound(L, f), note="for the worst graph, not for this one", f=f
    )


def _some_sets(faults: Faults, f: int, seed: int) -> NDArray[np.int32]:
    size = min(f, faults.count)
    generator = np.random.default_rng(seed)
    if math.comb(faults.count, size) <= _SETS:
        return generator.permutation(next(faults.every_set(size, _SETS)))
    draws = [generator.choice(faults.count, size, replace=False) for _ in range(_SETS)]
    return faults.first + np.array(draws, np.int32)


def _timed_queries(cover: Covering, sets: NDArray[np.int32]) -> tuple[NDArray[np.int64], float]:
    """Return |G_F| for as many of the sets as there is time for, and the seconds for each."""
    cover.query(sets[:1])  # so that loading a kernel is not timed
    hits = []
    seconds = 0.0
    done = 0
    while done < len(sets) and seconds < _QUERY_SECONDS:
        step = max(1, _HITS_AT_ONCE // max(cover.trees, 1) if cover.nbytes else done)
        started = time.perf_counter()
        hits.append(np.diff(cover.query(sets[done : done + step]).indptr))
        seconds = seconds + time.perf_counter() - started
        done = done + len(hits[-1])
    if seconds < _TOO_BRIEF:
        seconds = min(timeit.repeat(lambda: cover.query(sets), number=1, repeat=7))
    return np.concatenate(hits), seconds / done


def _measure(
    name: str,
    graph: Graph,
    f: int,
    L: int,
    faults: str,
    recipe: dict[str, Any],
    sets: NDArray[np.int32],
) -> Measurement:
    """Build one covering, and time it and its queries. Raise if either is too large."""
    triangle = Graph.from_edges([(0, 1), (1, 2), (2, 0)])
    build(triangle, 1, 2, **recipe)  # so that compiling is not timed
    started = time.perf_counter()
    cover = build(graph, f, L, faults=faults, **recipe)
    seconds = time.perf_counter() - started
    if cover.trees > _MOST_TREES:
        raise TooLargeError(f"each query would visit {cover.trees:,} trees")
    hits, each = _timed_queries(cover, sets)
    return Measurement(
        method=name,
        L=L,
        subgraphs=len(cover),
        mean_hits=round(float(hits.mean()), 1),
        max_hits=int(hits.max()),
        build_seconds=round(seconds, 4),
        query_microseconds=round(each * 1e6, 3),
        memory_bytes=cover.nbytes,
        certain=not cover.failure_probability,
        note=NO_ROWS if cover.nbytes < forest_of(cover).full_bytes else "",
        f=f,
        built=True,
    )
