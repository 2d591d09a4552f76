"""Work that between them launches every kernel in every type, for comparing the bits."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpurpc.backends import get_backend
from gpurpc.backends.base import Scratch, to_host
from gpurpc.backends.budget import Budget
from gpurpc.backends.source import DTYPES, types_of
from gpurpc.backends.structs import Probe, Sets
from gpurpc.covering.build import build
from gpurpc.covering.covering import Covering
from gpurpc.diagnostics.generated import backbone, in_length_type
from gpurpc.diagnostics.jobs import Job
from gpurpc.graph import Graph
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.ranking_task import RankingTask
from gpurpc.oracle.analyses.setting import Setting
from gpurpc.oracle.analyses.summing import BySumming
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.protection.planner import Planner


def struct_arrives(backend_name: str) -> bool:
    """Tell whether a kernel sees each field of a struct, and the arguments on both sides of it."""
    backend = get_backend(backend_name)
    ids = np.array([[1, 2], [3, 4], [5, 6]], np.int32)
    reals = np.array([0.25, -1e300, 7.5])
    integer = -(2**52) - 1  # both of its halves matter, and a float64 holds it
    nested = Sets.of(backend.put(ids))
    probe = Probe(integer, np.pi, nested, Scratch(np.int64, 2), backend.put(reals))
    out = backend.xp.zeros((3, 6), np.float64)
    backend.run("echo_struct", 3, 11, probe, -0.5, out)
    expected = [[11, integer, np.pi, ids[row, 1], reals[row], -0.5] for row in range(3)]
    return to_host(out).tolist() == expected


class Round(NamedTuple):
    """A network's size, the failures for work on all its pairs, and the sets in a batch."""

    nodes: int
    edges: int
    f: int
    sets: int


class Inputs:
    """A round's network, and random queries with two failures each."""

    def __init__(self, size: Round) -> None:
        self.graph = backbone(size.nodes, size.edges)
        self.f = size.f
        generator = np.random.default_rng(0)
        self.sets = generator.integers(-1, size.edges, (size.sets, 2))
        self.few_sets = self.sets[: 8 + size.sets // 100]
        self.sources, self.targets = map(
            as_ids, generator.integers(size.nodes, size=(2, size.sets))
        )
        certified = build(self.graph, size.f, backend="cpu")
        self.removed = certified.removed(range(len(certified)))
        self.L = certified.L


def _as_mask(graph: Graph, sets: NDArray[np.int64]) -> NDArray[np.bool_]:
    mask = np.zeros((len(sets), graph.m + 1), np.bool_)
    np.put_along_axis(mask, sets, True, axis=1)  # the padding marks the last column
    return mask[:, :-1]


def sampling(given: Inputs, backend: str) -> list[Any]:
    trees = min(len(given.sets), 400)
    stored = build(given.graph, 2, 10, backend=backend, trees=trees)
    lean = build(given.graph, 2, 10, backend=backend, trees=trees, max_memory=stored.nbytes - 1)
    flat = build(given.graph, 2, 10, "flat", backend=backend, trees=5000, max_memory=5000)
    huge = build(given.graph, 2, 10, backend=backend, trees=40, height=6, branching=30)
    results = []
    for cover in (stored, lean, flat, huge):
        hits = cover.query(given.sets if cover is stored else given.few_sets)
        results += [hits.indptr, hits.indices, cover.removed(hits.indices[:50_000], packed=True)]
    return results


def queries(given: Inputs, backend: str) -> list[Any]:
    flat = Covering.from_removed(given.graph, given.removed, 2, given.L, backend=backend)
    algebraic = build(given.graph, 2, 3, "algebraic", backend=backend)
    mask = get_backend(backend).put(_as_mask(given.graph, given.sets[:100_000]))
    return [flat.query(given.sets).indices, to_host(algebraic.query(mask).indices)]


def reducing(given: Inputs, backend: str, type_name: str) -> list[Any]:
    """Reduce single values and whole rows, over each kind of forest."""
    trees = min(len(given.sets), 400)
    stored = build(given.graph, 2, 10, backend=backend, trees=trees)
    covers = [
        stored,
        build(given.graph, 2, 10, backend=backend, trees=trees, max_memory=stored.nbytes - 1),
        build(given.graph, 2, 3, "algebraic", backend=backend),
        Covering.from_removed(given.graph, given.removed, 2, given.L, backend=backend),
    ]
    sets = given.sets[:20_000]
    results = []
    for cover in covers:
        values = np.random.default_rng(0).integers(250, size=(len(cover), 3))
        values = values.astype(DTYPES[type_name])
        results += [cover.reduce(sets, values, "max"), cover.reduce(sets, values, columns=1)]
    return results


def certifying(given: Inputs, backend: str) -> list[Any]:
    return [build(given.graph, f, backend=backend).fingerprint for f in range(1, given.f + 1)]


def derandomizing(given: Inputs, backend: str) -> list[Any]:
    options: dict[str, Any] = {"method": "deterministic", "objective": "coverage"}
    return [build(given.graph, given.f, backend=backend, **options).fingerprint]


def verifying(given: Inputs, backend: str) -> list[Any]:
    """Verify a covering, and a family that is too small to be one."""
    covers = (
        Covering.from_removed(given.graph, removed, 1, given.L, backend=backend)
        for removed in (given.removed, given.removed[::8])
    )
    return [repr(cover.verify()) for cover in covers]


def tables(given: Inputs, backend: str, length_type: str) -> list[Any]:
    graph = in_length_type(given.graph, length_type)
    cover = Covering.from_removed(graph, given.removed, 2, given.L, backend=backend)
    oracle = Oracle(cover, engine="search")
    return [oracle.upper_bounds(given.sources, given.targets, given.sets)]


def _answers(given: Inputs, oracle: Oracle, queries: slice) -> list[Any]:
    impact = oracle.impact(get_backend(oracle.backend).put(_as_mask(given.graph, given.few_sets)))
    busy_sources = given.sources[queries] // 4  # each has enough queries to get a tree
    return [
        oracle.distances(busy_sources, given.targets[queries], given.sets[queries]),
        oracle.matrix(given.few_sets[:200]),
        *map(to_host, impact.values()),
    ]


def searching(given: Inputs, backend: str) -> list[Any]:
    oracle = Oracle(given.graph, backend=backend, engine="search")
    routes = oracle.routes(given.sources, given.targets, given.sets)
    return [*_answers(given, oracle, slice(None)), routes.edges]


def eliminating(given: Inputs, backend: str, length_type: str) -> list[Any]:
    graph = in_length_type(given.graph, length_type)
    oracle = Oracle(graph, backend=backend, engine="elimination")
    return _answers(given, oracle, slice(10_000))  # this graph fills up, so each query is slow


def analyses(given: Inputs, backend: str) -> list[Any]:
    oracle = Oracle(given.graph, backend=backend)
    worst = oracle.worst_case(given.f)
    bounds = oracle.availability(0.01, given.f)
    return [*dataclasses.astuple(worst), bounds.low, bounds.high]


def ranking(given: Inputs, backend: str) -> list[Any]:
    """Rank by sums, which an oracle would choose only for larger work."""
    graph = given.graph
    engines = Engines(graph, get_backend(backend), "search", Budget())
    ends = np.arange(graph.n), np.arange(graph.n)
    dispatcher = Dispatcher(engines, ends)
    setting = Setting(graph, engines.csr, engines.backend, ends, engines.budget)
    faults = Faults.of(graph, "edges")
    units = Failables.of(graph, faults)
    question = RankingTask(
        setting, dispatcher, dispatcher.pairs, units, given.f, top=5, by="added", sampled=999
    )
    found = BySumming(question, faults).ranking()
    return [found.sets, found.sample]


def protecting(given: Inputs, backend: str) -> list[Any]:
    graph = given.graph
    planner = Planner(
        Oracle(graph, sources=graph.nodes[:20], backend=backend),
        sets=[np.arange(first, graph.m, 3) for first in (0, 1)],
        chances=np.ones(2),
        edges=sparse.eye_array(graph.m, format="csr"),
        costs=np.ones(graph.m),
        budget=2,
        cut_off_cost=1e4,
        backend=backend,
    )
    return [repr(planner.steps())]


def loads(given: Inputs, backend: str) -> list[Any]:
    graph = given.graph
    oracle = Oracle(graph, targets=graph.nodes[:40], backend=backend)
    floods = np.arange(graph.m + graph.n) % 23 == np.arange(23)[:, None]
    worst = oracle.worst_loads(1, "both")
    return [oracle.loads(floods), worst.worst, worst.failures, worst.cut_off]


def few_pairs(given: Inputs, backend: str) -> list[Any]:
    """Walk with failed nodes too, and with one target for each source."""
    nodes = given.graph.nodes
    pairs = list(zip(nodes[: len(nodes) // 2], nodes[::-1], strict=False))
    worst = Oracle(given.graph, backend=backend).worst_case(2, "both", pairs)
    return list(dataclasses.astuple(worst))


WORKS: dict[str, Callable[[Inputs, str], list[Any]]] = {
    "sampling": sampling,
    "queries": queries,
    **{
        f"reducing in {name}": functools.partial(reducing, type_name=name)
        for name in types_of("reduce")
    },
    "derandomizing": derandomizing,
    "certifying": certifying,
    "verifying": verifying,
    "searching": searching,
    **{
        f"eliminating in {name}": functools.partial(eliminating, length_type=name)
        for name in types_of("elimination")
    },
    **{
        f"tables in {name}": functools.partial(tables, length_type=name)
        for name in types_of("tables")
    },
    "analyses": analyses,
    "ranking": ranking,
    "protecting": protecting,
    "loads": loads,
    "few pairs": few_pairs,
}


@functools.lru_cache(maxsize=1)
def _inputs_of(size: Round) -> Inputs:
    return Inputs(size)


def comparison(name: str, size: Round) -> Job:
    run = functools.partial(WORKS[name], _inputs_of(size))
    return Job(f"{name}, {size.nodes} nodes", run, size._asdict())
