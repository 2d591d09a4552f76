"""Building a covering by each method, and measuring it."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu import CPU
from gpurpc.covering.build import build, longest_replacement_path
from gpurpc.covering.covering import forest_of
from gpurpc.covering.methods.parameters import paper_bound
from gpurpc.errors import TooLargeError, whole_number
from gpurpc.failures import Faults
from gpurpc.graph import Graph

CONTESTANTS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in ("flat", "trees", "randomized", "algebraic")},
    "deterministic": {"method": "deterministic"},
    "deterministic-coverage": {"method": "deterministic", "objective": "coverage"},
    "certified": {"method": "certified"},
}
_SETS, _HITS_AT_ONCE = 10_000, 1 << 24


class Measurement(NamedTuple):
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


def compare(
    graph: Graph, f: int, L: int | None, faults: str, names: Iterable[str], **options: Any
) -> Iterator[Measurement]:
    """Yield a row per method, and two for reference.

    |G_F| is taken over all sets of exactly f failures, or over a seeded sample of 10,000.
    """
    failable, f = Faults.of(graph, faults), whole_number("f", f)
    if L is None:
        L = max(1, longest_replacement_path(graph, failable, f, CPU, options.get("progress")))
    size = min(f, failable.count)
    sets = next(failable.every_set(size, _SETS + 1))
    if len(sets) > _SETS:
        generator = np.random.default_rng(options.get("seed", 0))
        draws = [generator.choice(failable.count, size, replace=False) for _ in range(_SETS)]
        sets = failable.first + np.array(draws, np.int32)
    ring = Graph.from_edges([(0, 1), (1, 2), (2, 0)])
    for name in names:
        recipe = options | CONTESTANTS[name]
        try:
            build(ring, 1, 2, **recipe).query([[0]])  # so that compiling is not timed
            yield _measure(name, graph, f, L, faults, recipe, sets)
        except TooLargeError as error:
            yield Measurement(name, L, note=str(error))
    bound = round(paper_bound(graph.n, failable, f, L))
    yield Measurement("paper's bound", L, bound, certain=True, note="for its deterministic trees")
    yield Measurement("one per failure set", L, failable.sets(f), 1.0, 1, certain=True)


def _measure(
    name: str, graph: Graph, f: int, L: int, faults: str, recipe: dict[str, Any], sets: Any
) -> Measurement:
    started = time.perf_counter()
    cover = build(graph, f, L, faults=faults, **recipe)
    built = time.perf_counter()
    parts = np.array_split(sets, 1 + len(sets) * forest_of(cover).trees // _HITS_AT_ONCE)
    hits = np.concatenate([np.diff(cover.query(part).indptr) for part in parts])
    query = (time.perf_counter() - built) / len(sets) * 1e6
    figures = round(float(hits.mean()), 1), int(hits.max()), round(built - started, 4)
    certain = cover.failure_probability == 0
    return Measurement(name, L, len(cover), *figures, round(query, 3), cover.nbytes, certain)
