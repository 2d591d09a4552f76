"""Checking a covering against Definition 1 of the paper, for every source, target and failure set.

There are two ways. The exhaustive one searches G - F under every failure set, and rests on nothing
that the builders use. The other is for flat families that are too large for that. It checks the
core pairs, as `certified` does, and searches the sets left in doubt and some that lie on paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend, Scratch, placed, spans, to_host
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.placement import Task, has_room, keeper, place
from gpurpc.backends.structs import (
    BitRows,
    Definition,
    Family,
    HitLists,
    Removals,
    Sets,
    Wanted,
)
from gpurpc.common.progress import Progress, announce, stage
from gpurpc.covering.checks.misses import FamilyCheck, TooManyMisses, family_of
from gpurpc.covering.checks.single_check import SingleCheck, removals_of
from gpurpc.covering.forests import KINDS, Forest
from gpurpc.covering.forests.forest import State
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.graph import Graph, inside
from gpurpc.paths import walk_costs
from gpurpc.paths.probes import probes_between
from gpurpc.paths.search import Search
from gpurpc.paths.survey import estimate, require_work, work_limit
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import AllBetween, Ids

_MOST_SUSPECTS = 1 << 22  # past this, trying every failure set is no slower
_SETS_AT_ONCE = 4096
_SPOT_CHECKS = 16  # failure sets for each source that are searched though nothing is in doubt
_ARCS_PER_STEP = 100
QUICK_SECONDS = 10.0  # of one core, by estimate

Unserved = tuple[int, int, list[int]]
# Failure sets, and for each the range of a task's sources that it is tried with.
Trials = tuple[NDArray[np.int32], NDArray[np.int64]]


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
    """The result of `Covering.verify`. It is true if `ok` is.

    It is `exhaustive` if the check was to search every failure set, with no use of the builders.
    """

    ok: bool
    counterexample: Counterexample | None
    exhaustive: bool = False

    def __bool__(self) -> bool:
        return self.ok


class _VerifyingJob:
    """Verifies groups of sources."""

    def __init__(
        self,
        backend: Backend,
        walk: Walk,
        tolerance: float,
        forest: Forest | tuple[str, State],
        is_exhaustive: bool,
    ) -> None:
        if not isinstance(forest, Forest):
            kind, (numbers, arrays) = forest
            budget = memory_budget(backend, None)
            forest = KINDS[kind](backend, walk.faults, budget, **numbers, **arrays)
        self._walk = walk
        self._tolerance = tolerance
        self._forest = forest
        words = backend.host.put(forest.leaf_rows())
        self._family: Family | Removals | None = None
        if not is_exhaustive:
            self._family = (removals_of if walk.f == 1 else family_of)(words, forest.leaves)
        self._backend = keeper(backend, 4 * words.nbytes)
        self._rows = BitRows(
            self._backend.put(words), words.shape[1], walk.faults.first, walk.faults.stop
        )
        self._csr = placed(self._backend, walk.csr)

    def unserved(self, sources: Ids) -> Unserved | None:
        wanted = self._walk.pairs.of(sources)
        on_backend = placed(self._backend, wanted)
        for sets, slots in self._trials(wanted):
            found = self._first_entries(on_backend, sets, slots)
            for row in np.flatnonzero(found >= 0)[:1]:
                source, target = divmod(int(wanted.keys[found[row]]), self._csr.n)
                return source, target, sets[row].tolist()
        return None

    def _trials(self, wanted: Wanted) -> Iterator[Trials]:
        walk = self._walk
        batches: Iterable[NDArray[np.int32]] = (
            sets
            for size in range(walk.f + 1)
            for sets in walk.faults.every_set(size, _SETS_AT_ONCE)
        )
        if self._family:
            yield self._spot_checks(wanted)
            with contextlib.suppress(TooManyMisses):
                suspects = self._suspects(self._family, wanted)
                suspects[suspects >= 0] += walk.faults.first
                batches = (suspects[part] for part in spans(len(suspects), _SETS_AT_ONCE))
        for sets in batches:
            yield sets, np.tile(np.array([0, len(wanted.sources)], np.int64), (len(sets), 1))

    def _suspects(self, family: Family | Removals, wanted: Wanted) -> NDArray[np.int32]:
        """Return the sets under which no subgraph keeps the walk's choice among tied paths."""
        walk = self._walk
        backend = self._backend
        if isinstance(family, Removals):
            single = SingleCheck(backend, walk, memory_budget(backend, None) // 2)
            checked = single.misses(wanted.sources.astype(np.int64), family, limit=0)
            return checked.suspects.astype(np.int32)[:, None]
        check = FamilyCheck(backend, walk, family, _MOST_SUSPECTS)
        found = [np.zeros((0, walk.f), np.int32)]
        for batch in walk.batches(backend, wanted, memory_budget(backend, None)):
            found += [to_host(missed.failed) for missed in check.misses(batch, walk.f)]
        return np.unique(np.concatenate(found), axis=0)

    def _spot_checks(self, wanted: Wanted) -> Trials:
        """Draw sets along each source's paths to random targets, to be tried with that source."""
        walk = self._walk
        generator = np.random.default_rng(wanted.sources)
        slots = np.flatnonzero(np.diff(wanted.starts)).repeat(_SPOT_CHECKS)
        entries = generator.integers(wanted.starts[slots], wanted.starts[slots + 1])
        ends = wanted.sources[slots], wanted.targets[entries]
        search = Search(self._backend.host, walk.csr)
        probes = probes_between(search, walk.faults, walk.f, ends, generator)
        return probes.sets, np.column_stack([slots, slots + 1])

    def _first_entries(
        self, wanted: Wanted, sets: NDArray[np.int32], slots: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """Return for each set the first entry that its subgraphs do not serve, or -1."""
        backend = self._backend
        csr = self._csr
        forest = self._forest
        hits = forest.answer(forest.backend.put(sets), host=True)
        if len(sets) > 1 and not has_room(backend, 4 * (hits.indices.nbytes + 32 * len(sets))):
            halves = zip(np.array_split(sets, 2), np.array_split(slots, 2), strict=True)
            return np.concatenate([self._first_entries(wanted, *half) for half in halves])
        groups = int(np.diff(hits.indptr).max(initial=0)) // 63 + 1
        found = backend.xp.empty(len(sets), np.int64)
        definition = Definition(
            self._walk.rules.max_hops,
            self._tolerance,
            Scratch(np.float64, 2 * csr.n),
            Scratch(np.int32, 4 * csr.n, zeroed=True),
            Scratch(np.uint64, 3 * csr.n + groups * (csr.m + csr.n), zeroed=True),
        )
        backend.run(
            "find_unserved",
            len(sets),
            csr,
            wanted,
            backend.put(slots),
            Sets.of(backend.put(sets)),
            placed(backend, HitLists(hits.indptr, hits.indices)),
            self._rows,
            definition,
            found,
            cost=(30 * int(np.diff(slots).max(initial=0)) + 64) * (csr.n + csr.m),
        )
        return to_host(found)


def verify(
    graph: Graph,
    forest: Forest,
    walk: Walk,
    progress: Progress,
    client: Any,
    max_work: float | None,
    exhaustive: bool = False,
) -> Verification:
    """Look for a query that the forest does not serve, by the walk or by trying every set."""
    worker_count(client)
    exhaustive = exhaustive or _suits_every_set(walk, forest, max_work)
    seconds = feasible_seconds(walk, forest, max_work, exhaustive)
    items = min(walk.faults.sets(walk.f), _SETS_AT_ONCE) if exhaustive else walk.pairs.count
    backend = place(forest.backend, Task("verifying", seconds, items))
    announce("verifying", seconds, core_count(backend, client))
    tolerance = inside(graph).units.tolerance
    # Rounded sums differ between the two ends of a path, so there only the builder's end is asked.
    if exhaustive and not tolerance:
        assert isinstance(walk.pairs, AllBetween)
        walk = replace(walk, pairs=walk.pairs.from_both_ends())
    shipped = forest if client is None else (forest.kind, forest.state())
    workers = Workers(client, backend, _VerifyingJob, walk, tolerance, shipped, exhaustive)
    tasks = walk.tasks()  # the same everywhere, and so then is the counterexample
    with stage(progress, "verifying", len(tasks)) as report:
        for done, unserved in enumerate(workers.map("unserved", tasks), 1):
            if unserved:
                source, target, failed = unserved
                ends = graph.nodes[source], graph.nodes[target]
                found = Counterexample(*ends, Failures.of(graph, failed))
                return Verification(False, found, exhaustive)
            report(done)
    return Verification(True, None, exhaustive)


def _arcs_of_every_set(walk: Walk) -> float:
    sets = min(walk.faults.sets(walk.f), 10**200)
    return float(sets * len(walk.pairs.sources) * (walk.csr.n + walk.csr.m))


def _suits_every_set(walk: Walk, forest: Forest, max_work: float | None) -> bool:
    """Core pairs speak only for a flat family, whose G_F shrinks as F grows."""
    arcs = _arcs_of_every_set(walk)
    is_small = arcs <= work_limit(max_work) and walk_costs.definition_seconds(arcs) <= QUICK_SECONDS
    return is_small or not forest.is_flat


def is_quick(walk: Walk, forest: Forest) -> bool:
    """Tell whether `verify` would take only seconds."""
    try:
        exhaustive = _suits_every_set(walk, forest, None)
        return feasible_seconds(walk, forest, None, exhaustive) <= QUICK_SECONDS
    except TooLargeError:
        return False


def feasible_seconds(walk: Walk, forest: Forest, max_work: float | None, exhaustive: bool) -> float:
    """Raise, or return a guess at the seconds on one CPU core."""
    advice = "measure it on a sample, with coverage() or `verify --sample`"
    if exhaustive:
        arcs = _arcs_of_every_set(walk)
        what = (
            f"verification would search from {len(walk.pairs.sources):,} sources "
            f"under {count_text(walk.faults.sets(walk.f))} failure sets"
        )
        require_work(what, arcs / _ARCS_PER_STEP, max_work, advice)
        seconds = walk_costs.definition_seconds(arcs)
    else:
        survey = estimate(walk)
        survey.require_checkable("verification", max_work, advice)
        seconds = walk_costs.walk_seconds(survey) + walk_costs.check_seconds(survey, forest.leaves)
        seconds = walk_costs.single_check_seconds(survey) if walk.f == 1 else seconds
    needed = (1 if exhaustive else 4) * forest.leaves * walk.faults.count // 8
    if needed > memory_budget(forest.backend.host, None):
        raise TooLargeError(
            f"verification needs all {forest.leaves:,} subgraphs in memory, {size_text(needed)}, "
            f"which is more than is free: {advice}"
        )
    return seconds
