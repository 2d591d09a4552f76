"""Answering batches of failure sets in chunks: from tables where they vouch, or by an engine.

Sets are checked where they lie. They move only once `Engines` has chosen where they are to run.
"""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import memory_budget
from gpurpc.backends.base import (
    Array,
    Backend,
    flatnonzero,
    on_device,
    placed,
    spans,
    to_caller,
    to_host,
)
from gpurpc.backends.batches import FailureSets, Places, normalize
from gpurpc.backends.budget import Budget
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Queries, Sets, Sums
from gpurpc.common.progress import Progress, announce, stage
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.errors import TooLargeError, size_text
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults
from gpurpc.graph.frames import demands_in
from gpurpc.oracle.engines import Choice, Engines
from gpurpc.oracle.engines.tables import Tables
from gpurpc.oracle.engines.workloads import MatrixWorkload, QueryWorkload
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.reported import Ids, PointCounts, ReportedPairs
from gpurpc.paths import costs
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.routes import Routes, SomeRoutes, assembled

_SECONDS_A_TASK = 1.0  # of `impact` on a cluster
_BYTES_PER_QUERY = 80  # while it is answered, apart from its set
_BYTES_PER_ROUTE = 500
_BYTES_PER_SUM = 120  # of one set's impact


def _rows_on_host(array: Array, rows: Ids) -> NDArray[Any]:
    return to_host(array.take(to_caller(rows, on_device(array)), axis=0))


class Dispatcher:
    """The batches of one graph. Its callers' ids are those of `asked_about`.

    Attributes:
        pairs: those between the oracle's own sources and targets.
    """

    def __init__(self, engines: Engines, ends: Ends, cover: Covering | None = None) -> None:
        self.engines = engines
        self.backend = engines.backend
        self.graph: Graph = engines.graph
        self.asked_about = self.graph
        self._limits = None if cover is None else (forest_of(cover).faults, min(cover.f, 2**31))
        self.pairs = ReportedPairs(self.graph, *ends)
        self.tables = None if cover is None else Tables(cover, engines, *ends)

    def pairs_of(self, demands: Any) -> ReportedPairs:
        if demands is None:
            return self.pairs
        if isinstance(demands, PointCounts):
            return replace(self.pairs, counts=demands)
        return ReportedPairs.of_demands(self.graph, demands_in(to_host(demands), self.graph))

    def _home(self, device: bool) -> Backend:
        """Return where a batch is checked, and its results are gathered."""
        return self.backend if device else self.backend.host

    def _room(self, backend: Backend, factor: int = 1) -> int:
        """Return the bytes for a chunk of sets. A CPU can take `factor` times its usual batch."""
        wanted = backend.batch_bytes() * (1 if backend.has_own_memory else factor)
        return self.engines.budget.share(1 / 4, wanted)

    def _normalized(self, sets: Array, places: Places) -> tuple[Array, Array]:
        graph = self.asked_about
        faults, f = self._limits or (Faults.of(graph, "both"), graph.m + graph.n)
        home = self._home(on_device(sets))
        return normalize(home, graph, sets, faults, f, strict=False, places=places)

    def _parts(self, sets: FailureSets, *sizes: int) -> Iterator[tuple[Places, Array, Array]]:
        for places, padded in sets.parts(*sizes):
            yield places, *self._normalized(padded, places)

    def _sample(self, sets: FailureSets) -> NDArray[np.int32]:
        places, padded = sets.sample()
        return self._normalized(padded, places)[0]

    @staticmethod
    def _queries(sources: Array, targets: Array, places: Places, normal: Array) -> Queries:
        rows = (
            ends[places] if isinstance(places, slice) else to_host(ends)[places]
            for ends in (sources, targets)
        )
        starts, ends = (nodes.astype(np.int32) for nodes in rows)
        return Queries(starts, ends, Sets.of(normal))

    def choose_for_queries(self, sources: Ids, targets: Ids, sets: FailureSets) -> Choice:
        """Return the choice for `distances` of each pair under each set."""
        sample = self._sample(sets)
        each = max(1, min(len(sample), 4096 // max(len(sources), 1)))
        starts, ends = (nodes.astype(np.int32).repeat(each) for nodes in (sources, targets))

        def pick(rows: Ids) -> Queries:
            return Queries(starts[rows], ends[rows], Sets.of(sample[rows * 7919 % len(sample)]))

        search = self.engines.search(self.backend.host)
        return self.engines.choose(
            QueryWorkload(search, starts, sets.failures, pick, len(sets) / each)
        )

    def choose(
        self,
        pairs: ReportedPairs,
        sets: FailureSets,
        purpose: str,
        count: float | None = None,
        engine: str | None = None,
    ) -> Choice:
        """Return the choice for a "matrix" or "impact" of some sets, or of `count` like them."""
        workload = MatrixWorkload(
            self.engines.tree_sample(pairs),
            len(sets) if count is None else count,
            sets.failures,
            lambda: self._sample(sets),
            len(pairs.sources),
            len(pairs.targets),
            purpose,
            may_round=not pairs.has_whole_volumes,
        )
        return self.engines.choose(workload, engine)

    def distances(self, sources: Array, targets: Array, sets: FailureSets, raw: bool) -> Array:
        """With `raw`, return what the tables alone say."""
        home = self._home(sets.on_device)
        result = home.xp.empty(len(sets), np.float64)
        per_query = _BYTES_PER_QUERY + (self.tables.bytes_per_query if self.tables else 0)
        # Without tables, the queries of a batch share their sources' trees, so batches are large.
        room = self._room(self.backend, 1 if self.tables else 16)
        for places, normal, statuses in self._parts(sets, room, per_query):
            queries = self._queries(sources, targets, places, normal)
            out = home.xp.full(len(normal), np.inf if raw else np.nan, np.float64)
            if self.tables:
                out = self.tables.look_up(queries, statuses, raw, out)
            if not raw:
                out = self._answer_rest(queries, sets.failures, len(sets) / len(normal), out)
            result[places] = home.put(out)
        result /= inside(self.graph).units.scale
        return to_caller(result, sets.on_device or on_device(sources) or on_device(targets))

    def _answer_rest(self, queries: Queries, failures: float, chunks: float, out: Array) -> Array:
        """Compute the distances that the tables left as NaN, and return all of them.

        The engine is chosen for the whole batch, which is `chunks` times this chunk.
        """
        waiting = np.arange(len(out))
        if self.tables:
            xp = self._home(on_device(out)).xp
            waiting = to_host(flatnonzero(xp.isnan(out)))
        if not len(waiting):
            return out

        def pick(rows: Ids) -> Queries:
            arrays = queries.sources, queries.targets, queries.sets.ids
            starts, ends, ids = (_rows_on_host(array, waiting[rows]) for array in arrays)
            return Queries(starts, ends, Sets.of(ids))

        sources = (
            _rows_on_host(queries.sources, waiting) if self.tables else to_host(queries.sources)
        )
        workload = QueryWorkload(
            self.engines.search(self.backend.host), sources, failures, pick, chunks
        )
        choice = self.engines.choose(workload)
        self.engines.charge(choice, 1 / chunks)
        if choice.engine == "elimination":
            elimination = self.engines.elimination(choice.backend)
            out = elimination.backend.put(out)
            elimination.fill(placed(elimination.backend, queries), out)
            return out
        search = self.engines.search(choice.backend)
        busy = workload.worth_a_tree()
        uploaded = placed(choice.backend, queries)
        out = choice.backend.put(out)
        if len(busy):
            search.by_trees(uploaded, busy, workload.most_met, out)
        search.from_both_ends(uploaded, out)
        return out

    def routes(self, sources: Array, targets: Array, sets: FailureSets) -> Routes:
        """Return the routes on the host."""
        return assembled(len(sets), self._some_routes(sources, targets, sets))

    def _some_routes(
        self, sources: Array, targets: Array, sets: FailureSets
    ) -> Iterator[SomeRoutes]:
        """Yield routes in parts, each with the rows of its queries, and in the user's lengths."""
        seconds = len(sets) * costs.route_seconds(self.graph.n, self.graph.m)
        backend = place(self.backend, Task("searches", seconds, len(sets)))
        search = self.engines.search(backend)
        edges = 0
        for places, normal, _ in self._parts(sets, self._room(backend), _BYTES_PER_ROUTE):
            rows = np.arange(places.start, places.stop) if isinstance(places, slice) else places
            for found in search.routes(
                placed(backend, self._queries(sources, targets, places, normal))
            ):
                edges += len(found.edges)
                # They are there twice while they are put in order, beside the work that does it.
                self.engines.budget.require(
                    "these routes take more than", 12 * edges, "ask for fewer at once"
                )
                distances = found.distances / inside(self.graph).units.scale
                yield found._replace(rows=rows[found.rows], distances=distances)

    def matrix(self, sets: FailureSets, pairs: ReportedPairs) -> Array:
        """Return distances (sets, sources, targets), on the device if the sets are there."""
        home = self._home(sets.on_device)
        shape = len(sets), len(pairs.sources), len(pairs.targets)
        size = 8 * shape[0] * shape[1] * shape[2]
        if size > 1 << 24 and size > memory_budget(home, None):
            raise TooLargeError(
                f"a matrix of the shape {shape} takes {size_text(size)}, more than is free: ask "
                "for fewer failure sets at once, name `sources` and `targets`, or use `impact`"
            )
        result = home.xp.empty(shape, np.float64)
        choice = self.choose(pairs, sets, "matrix")
        self.engines.charge(choice)
        self._announce("a matrix", choice, None)
        engine = self.engines.between(pairs, choice)
        room = self._room(engine.backend, 4)
        for places, normal, _ in self._parts(sets, room, 32):
            if isinstance(places, slice):
                engine.matrix(normal, result[places])
                continue
            for some in spans(len(places), room * len(sets) // max(2 * size, 1)):
                part = np.empty((some.stop - some.start, *shape[1:]))
                engine.matrix(normal[some], part)
                result[places[some]] = part
        return to_caller(result, sets.on_device)

    def _announce(self, work: str, choice: Choice, client: Any) -> None:
        announce(f"{work} by {choice.engine}", choice.seconds, core_count(choice.backend, client))

    def impact(
        self,
        sets: FailureSets,
        pairs: ReportedPairs,
        progress: Progress = None,
        client: Any = None,
        choice: Choice | None = None,
    ) -> Impact:
        """Sum the impact of each set. A caller that has made the `choice` has announced it too."""
        worker_count(client)
        if choice is None:
            choice = self.choose(pairs, sets, "impact")
            self.engines.charge(choice)
            self._announce("impact", choice, client)
        home = self._home(sets.on_device)
        totals = home.xp.empty((4, len(sets)), np.float64)
        worst_pairs = home.xp.empty((2, len(sets)), np.int64)
        done = 0
        with stage(progress, "failure sets", len(sets)) as report:
            if client is None:
                found = self._sums(sets, pairs, choice, lambda more: report(done + more))
            else:
                found = self._sums_from_cluster(sets, pairs, choice, client)
            for places, sums in found:
                totals[:, places] = home.put(sums.totals).T
                worst_pairs[0, places] = home.put(sums.worst_source)
                worst_pairs[1, places] = home.put(sums.worst_target)
                done += sums.sets
                report(done)
        totals[:2] /= pairs.volume_scale
        totals[2] /= pairs.volume_scale * inside(self.graph).units.scale
        counts = totals[:2].astype(np.int64) if pairs.demands is None else totals[:2]
        columns = counts[0], counts[1], totals[2], totals[3], worst_pairs[0], worst_pairs[1]
        return Impact(*(to_caller(column, sets.on_device) for column in columns))

    def _sums(
        self, sets: FailureSets, pairs: ReportedPairs, choice: Choice, report: Callable[[int], None]
    ) -> Iterator[tuple[Places, Sums]]:
        """Take many sets at once, as each part has the trees of all sources grown again."""
        engine = self.engines.between(pairs, choice)
        for places, normal, _ in self._parts(sets, self._room(engine.backend, 8), _BYTES_PER_SUM):

            def report_share(share: float, count: int = len(normal)) -> None:
                if share < 1:
                    report(int(share * count))

            yield places, engine.impact(normal, report_share)

    def _sums_from_cluster(
        self, sets: FailureSets, pairs: ReportedPairs, choice: Choice, client: Any
    ) -> Iterator[tuple[Places, Sums]]:
        """Yield the sums of one task after another. Each is long enough to pay for its trees."""
        # A task must outweigh growing the trees again, but each worker must get one.
        trees = len(pairs.sources) * costs.tree_seconds(self.graph.n, self.graph.m)
        tasks = min(choice.seconds / max(_SECONDS_A_TASK, 20 * trees), 8 * worker_count(client))
        step = max(64, -(-len(sets) // max(int(tasks), 2 * worker_count(client))))
        under_way: collections.deque[Places] = collections.deque()

        def chunks() -> Iterator[Array]:
            for places, normal, _ in self._parts(
                sets, self._room(self.backend.host), _BYTES_PER_SUM, step
            ):
                under_way.append(places)
                yield to_host(normal)

        workers = Workers(
            client, self.backend, _ImpactJob, pairs, choice.engine, self.engines.budget.limit
        )
        for sums in workers.map("sums", chunks()):
            yield under_way.popleft(), sums


class _ImpactJob:
    """A worker's part of `impact`."""

    def __init__(
        self, backend: Backend, pairs: ReportedPairs, engine: str, limit: int | None
    ) -> None:
        engines = Engines(pairs.graph, backend, engine, Budget(limit))
        self._engine = engines.between(pairs, Choice(engine, 0.0, backend))

    def sums(self, sets: NDArray[np.int32]) -> Sums:
        parts = spans(len(sets), self._engine.backend.batch_bytes() // (64 + sets[0].nbytes))
        sums = (self._engine.impact(sets[part], lambda _: None) for part in parts)
        columns = zip(*(map(to_host, part[1:]) for part in sums), strict=True)
        return Sums(len(sets), *map(np.concatenate, columns))
