"""Checking a covering against the definition, for every source, target and failure set."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.adjacency import Adjacency
from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend, spans
from gpurpc.backends.cpu import CPU, pool
from gpurpc.cluster import Workers, worker_count
from gpurpc.covering.forests import KINDS, Forest
from gpurpc.covering.forests.base import State, words_for
from gpurpc.covering.misses import FamilyCheck, TooManyMisses
from gpurpc.covering.replacement_paths import ReplacementPaths
from gpurpc.covering.survey import estimate
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.graph import Graph
from gpurpc.progress import Progress, stage
from gpurpc.search import Search, Trees

_MOST_SUSPECTS = 1 << 20  # past this, trying every failure set is no slower
_SETS_AT_ONCE = 4096
_MAX_STEPS = 1e14

Unserved = tuple[int, int, list[int]]


class Failures(tuple[Any, ...]):
    """Failed edges, as `(u, v)` or `(u, v, k)`, and then failed nodes, by their labels.

    `edges` and `nodes` hold them apart, ready for `Graph.failure_set`; `ids` has the element ids.
    """

    edges: tuple[tuple[Hashable, ...], ...]
    nodes: tuple[Hashable, ...]
    ids: tuple[int, ...]

    @classmethod
    def of(cls, graph: Graph, ids: Iterable[int]) -> Failures:
        elements = tuple(sorted(int(element) for element in ids if element >= 0))
        edges = tuple(graph._edge_label(element) for element in elements if element < graph.m)
        nodes = tuple(graph.nodes[element - graph.m] for element in elements[len(edges) :])
        failures = cls(edges + nodes)
        failures.edges, failures.nodes, failures.ids = edges, nodes, elements
        return failures


class Counterexample(NamedTuple):
    """A query with a shortest path of at most L edges, none of which is in a subgraph of G_F."""

    source: Hashable
    target: Hashable
    failures: Failures


@dataclass(frozen=True)
class Verification:
    """The result of `Covering.verify`. It is true if `ok` is."""

    ok: bool
    counterexample: Counterexample | None

    def __bool__(self) -> bool:
        return self.ok


class _Job:
    """Verifies groups of sources.

    A flat family is first checked against the core pairs, which fix one of any tied paths. Only
    the failure sets that this leaves in doubt are then searched by the definition. In other
    forests, G_F does not shrink as F grows, so every failure set is searched.
    """

    def __init__(
        self,
        backend: Backend,
        paths: ReplacementPaths,
        tolerance: float,
        forest: Forest | tuple[str, State],
    ) -> None:
        if not isinstance(forest, Forest):
            kind, (numbers, arrays) = forest
            budget = memory_budget(backend, None)
            forest = KINDS[kind](backend, paths.faults, budget, **numbers, **arrays)
        self._paths, self._tolerance, self._forest = paths, tolerance, forest
        self._rows = CPU.put(forest.leaf_words(slice(0, words_for(forest.leaves))))
        self._check = FamilyCheck(backend, self._rows, forest.leaves) if forest.is_flat else None

    def unserved(self, sources: NDArray[np.int64]) -> Unserved | None:
        paths = self._paths
        trees = Search(CPU, paths.net).trees(sources)
        if self._check:
            try:
                return self._first(sources, trees, self._suspects(self._check, sources))
            except TooManyMisses:
                pass
        every_set = (
            sets
            for size in range(paths.f + 1)
            for sets in paths.faults.every_set(size, _SETS_AT_ONCE)
        )
        return self._first(sources, trees, every_set)

    def _suspects(self, check: FamilyCheck, sources: NDArray[np.int64]) -> Iterable[Any]:
        for core, _ in self._paths.batches(sources):
            missed = np.unique(check.misses(core, self._paths.f, _MOST_SUSPECTS).failed, axis=0)
            missed[missed >= 0] += self._paths.faults.first
            yield from (missed[part] for part in spans(len(missed), _SETS_AT_ONCE))

    def _first(
        self, sources: NDArray[np.int64], trees: Trees, batches: Iterable[NDArray[np.int32]]
    ) -> Unserved | None:
        for sets in batches:
            found = self._search(sources, trees, sets)
            for row in np.flatnonzero(found[:, 0] >= 0)[:1]:
                return int(found[row, 0]), int(found[row, 1]), sets[row].tolist()
        return None

    def _search(self, sources: NDArray[np.int64], trees: Trees, sets: NDArray[np.int32]) -> Any:
        from gpurpc.backends.cpu.definition import GROUP, find_unserved

        paths, forest, (n, m) = self._paths, self._forest, self._paths.net[:2]
        hits = forest.answer(forest.backend.put(sets), host=True)
        groups = int(np.diff(hits.indptr).max()) // GROUP + 1
        found = np.full((len(sets), 2), -1, np.int64)
        given = paths.net, sources, *trees, paths.ranks, paths.max_hops, self._tolerance, sets
        family = hits.indptr, hits.indices, self._rows, paths.faults.first

        def start_worker() -> Any:
            sizes = m + n, 2 * n, 4 * n, groups * (m + n), 3 * n, 2 * n, n, n
            scratch = tuple(map(np.zeros, sizes, ("u1", "f8", "i4", "u8", "u8", "i4", "f8", "?")))
            return lambda begin, end: find_unserved(begin, end, *given, *family, scratch, found)

        pool.run_chunks(start_worker, len(sets), (10 * len(sources) + 64) * (n + m))
        return found


def verify(
    graph: Graph, forest: Forest, f: int, L: int, progress: Progress, client: Any
) -> Verification:
    worker_count(client)
    paths = ReplacementPaths(Adjacency.of(graph), graph._units.exact, forest.faults, f, L)
    _require_feasible(paths, forest)
    shipped = forest if client is None else (forest.kind, forest.state())
    workers = Workers(client, forest.backend, _Job, paths, graph._units.tolerance, shipped)
    tasks = paths.tasks()
    with stage(progress, "verifying", len(tasks)) as report:
        for done, unserved in enumerate(workers.map("unserved", tasks), 1):
            if unserved:
                source, target, failed = unserved
                ends = graph.nodes[source], graph.nodes[target]
                return Verification(False, Counterexample(*ends, Failures.of(graph, failed)))
            report(done)
    return Verification(True, None)


def _require_feasible(paths: ReplacementPaths, forest: Forest) -> None:
    n, m, sets = paths.net.n, paths.net.m, paths.faults.sets(paths.f)
    advice = "rely on the covering's failure_probability"
    if forest.is_flat:
        estimate(paths).require_checkable("verification", advice)
    elif sets * n * (n + m) > _MAX_STEPS:
        raise TooLargeError(
            f"verification would search from {n:,} sources under each of {count_text(sets)} "
            f"failure sets, which takes days or more: use a flat family, such as "
            f"method='certified', or {advice}"
        )
    needed = (1 + forest.is_flat) * forest.leaves * paths.faults.count // 8
    if needed > memory_budget(CPU, None):
        raise TooLargeError(
            f"verification needs all {forest.leaves:,} subgraphs in memory, {size_text(needed)}, "
            f"which is more than is free: {advice}"
        )
