"""Checking a covering against the definition, for every source, target and failure set."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc import costs
from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend, Scratch, placed, spans, to_host
from gpurpc.backends.structs import (
    BitRows,
    Definition,
    Family,
    HitLists,
    Removals,
    Sets,
    Slacks,
    Trees,
    Wanted,
)
from gpurpc.cluster import Workers, core_count, worker_count
from gpurpc.covering.forests import KINDS, Forest
from gpurpc.covering.forests.base import State, words_for
from gpurpc.covering.misses import FamilyCheck, TooManyMisses, family_of
from gpurpc.covering.single_check import SingleCheck, removals_of
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.graph import Graph, inside
from gpurpc.paths.repair import list_slacks, repair_scratch, room_for_slacks, slack_bytes
from gpurpc.paths.search import Search
from gpurpc.paths.survey import estimate, require_work
from gpurpc.paths.walk import Walk
from gpurpc.progress import Progress, announce, stage

_MOST_SUSPECTS = 1 << 22  # past this, trying every failure set is no slower
_SETS_AT_ONCE = 4096
_SPOT_CHECKS = 16  # failure sets of each task that are searched though nothing is in doubt
_ARCS_PER_STEP = 100  # a search is mostly spared, or shared by 63 subgraphs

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
        edges = tuple(
            inside(graph).links.label(element) for element in elements if element < graph.m
        )
        nodes = tuple(graph.nodes[element - graph.m] for element in elements[len(edges) :])
        failures = cls(edges + nodes)
        failures.edges = edges
        failures.nodes = nodes
        failures.ids = elements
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


class _VerifyingJob:
    """Verifies groups of sources.

    A flat family is first checked against the core pairs, which fix one of any tied paths. The
    failure sets that this leaves in doubt are then searched by the definition, and so are a few
    others, as a check that does not rest on the walk. In other forests, G_F does not shrink as F
    grows, so every failure set is searched.
    """

    def __init__(
        self, backend: Backend, walk: Walk, tolerance: float, forest: Forest | tuple[str, State]
    ) -> None:
        if not isinstance(forest, Forest):
            kind, (numbers, arrays) = forest
            budget = memory_budget(backend, None)
            forest = KINDS[kind](backend, walk.faults, budget, **numbers, **arrays)
        self._walk = walk
        self._tolerance = tolerance
        self._forest = forest
        words = backend.host.put(forest.leaf_words(slice(0, words_for(forest.leaves))))
        self._family: Family | Removals | None = None
        if forest.is_flat:
            self._family = (removals_of if walk.f == 1 else family_of)(words, forest.leaves)
        self._backend = backend if backend.can_keep(4 * words.nbytes) else backend.host
        self._rows = BitRows(
            self._backend.put(words), words.shape[1], walk.faults.first, walk.faults.stop
        )
        self._search = Search(self._backend, walk.net)

    def unserved(self, sources: NDArray[np.int64]) -> Unserved | None:
        batches = self._in_doubt(sources)
        backend = self._backend
        net = self._search.net
        may_fail = backend.xp.full(net.m + net.n, 1, np.uint8)
        for part in spans(len(sources), self._search.trees_at_once(slack_bytes(net))):
            wanted = self._walk.pairs.of(sources[part])
            trees = self._search.trees(sources[part])
            slacks = room_for_slacks(backend.xp, net, len(trees.planes), self._tolerance > 0)
            list_slacks(backend, net, trees, may_fail, slacks)
            for sets in batches():
                found = self._first_entries(wanted, trees, slacks, sets)
                for row in np.flatnonzero(found >= 0)[:1]:
                    source, target = divmod(int(wanted.keys[found[row]]), net.n)
                    return source, target, sets[row].tolist()
        return None

    def _in_doubt(self, sources: NDArray[np.int64]) -> Callable[[], Iterator[NDArray[np.int32]]]:
        """Return a function that yields the failure sets to search, in batches."""
        walk = self._walk
        faults = self._walk.faults
        if self._family:
            with contextlib.suppress(TooManyMisses):
                sets = np.concatenate(
                    [self._suspects(self._family, sources), self._spot_checks(sources)]
                )
                sets[sets >= 0] += faults.first
                return lambda: (sets[part] for part in spans(len(sets), _SETS_AT_ONCE))
        return lambda: (
            sets for size in range(walk.f + 1) for sets in faults.every_set(size, _SETS_AT_ONCE)
        )

    def _suspects(self, family: Family | Removals, sources: NDArray[np.int64]) -> NDArray[np.int32]:
        walk = self._walk
        backend = self._backend
        if isinstance(family, Removals):
            single = SingleCheck(self._backend, walk, memory_budget(self._backend, None) // 2)
            return single.misses(sources, family, limit=0).suspects.astype(np.int32)[:, None]
        check = FamilyCheck(backend, walk, family, _MOST_SUSPECTS)
        found = [np.zeros((0, walk.f), np.int32)]
        for batch in walk.batches(backend, walk.pairs.of(sources), memory_budget(backend, None)):
            found += [to_host(missed.failed) for missed in check.misses(batch, walk.f)]
        return np.unique(np.concatenate(found), axis=0)

    def _spot_checks(self, sources: NDArray[np.int64]) -> NDArray[np.int32]:
        generator = np.random.default_rng(sources)
        count = self._walk.faults.count
        f = self._walk.f
        drawn = [
            generator.choice(count, f, replace=False) for _ in range(_SPOT_CHECKS * (count >= f))
        ]
        return np.sort(np.array(drawn, np.int32).reshape(-1, f))

    def _first_entries(
        self, wanted: Wanted, trees: Trees, slacks: Slacks, sets: NDArray[np.int32]
    ) -> NDArray[np.int64]:
        """Return for each set the first entry that its subgraphs do not serve, or -1."""
        backend = self._backend
        net = self._search.net
        forest = self._forest
        hits = forest.answer(forest.backend.put(sets), host=True)
        if len(sets) > 1 and not backend.can_keep(4 * (hits.indices.nbytes + 32 * len(sets))):
            halves = np.array_split(sets, 2)
            return np.concatenate(
                [self._first_entries(wanted, trees, slacks, half) for half in halves]
            )
        groups = int(np.diff(hits.indptr).max()) // 63 + 1
        sources = len(wanted.sources)
        found = backend.xp.empty(len(sets), np.int64)
        definition = Definition(
            self._walk.rules.max_hops,
            self._tolerance,
            Scratch(np.float64, net.n),
            Scratch(np.int32, 3 * net.n),
            Scratch(np.uint64, 3 * net.n + groups * (net.m + net.n), zeroed=True),
        )
        backend.run(
            "find_unserved",
            len(sets),
            net,
            placed(backend, wanted),
            sources,
            trees,
            slacks,
            Sets.of(backend.put(sets)),
            placed(backend, HitLists(hits.indptr, hits.indices)),
            self._rows,
            repair_scratch(net),
            definition,
            found,
            cost=(10 * sources + 64) * (net.n + net.m),
        )
        return to_host(found)


def verify(
    graph: Graph,
    forest: Forest,
    walk: Walk,
    progress: Progress,
    client: Any,
    max_work: float | None,
) -> Verification:
    worker_count(client)
    seconds = _require_feasible(walk, forest, max_work)
    backend = forest.backend.for_work(int(seconds * 1e6), 1e3)
    announce("verifying", seconds, core_count(backend, client))
    shipped = forest if client is None else (forest.kind, forest.state())
    workers = Workers(client, backend, _VerifyingJob, walk, inside(graph).units.tolerance, shipped)
    tasks = walk.tasks()  # the same everywhere, and so then is the counterexample
    with stage(progress, "verifying", len(tasks)) as report:
        for done, unserved in enumerate(workers.map("unserved", tasks), 1):
            if unserved:
                source, target, failed = unserved
                ends = graph.nodes[source], graph.nodes[target]
                return Verification(False, Counterexample(*ends, Failures.of(graph, failed)))
            report(done)
    return Verification(True, None)


def _require_feasible(walk: Walk, forest: Forest, max_work: float | None) -> float:
    """Raise, or return a guess at the seconds on one CPU core."""
    sources = len(walk.pairs.sources)
    sets = walk.faults.sets(walk.f)
    advice = "rely on the covering's failure_probability"
    if forest.is_flat:
        survey = estimate(walk)
        survey.require_checkable("verification", max_work, advice)
        seconds = costs.walk_seconds(survey) + costs.check_seconds(survey, forest.leaves)
        seconds = costs.single_check_seconds(survey) if walk.f == 1 else seconds
    else:
        arcs = min(sets, 10**200) * sources * (walk.net.n + walk.net.m)
        what = (
            f"verification would search from {sources:,} sources "
            f"under {count_text(sets)} failure sets"
        )
        require_work(
            what,
            arcs / _ARCS_PER_STEP,
            max_work,
            f"use a flat family such as method='certified', or {advice}",
        )
        seconds = costs.definition_seconds(arcs)
    needed = (1 + 3 * forest.is_flat) * forest.leaves * walk.faults.count // 8
    if needed > memory_budget(forest.backend.host, None):
        raise TooLargeError(
            f"verification needs all {forest.leaves:,} subgraphs in memory, {size_text(needed)}, "
            f"which is more than is free: {advice}"
        )
    return seconds
