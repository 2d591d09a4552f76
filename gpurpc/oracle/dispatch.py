"""Answering batches of failure sets in chunks: from tables where they vouch, or by an engine."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Array, Backend, on_device, placed, spans, to_caller, to_host
from gpurpc.backends.batches import FailureSets, Places, normalize
from gpurpc.backends.structs import Queries, Sets, Sums
from gpurpc.cluster import Workers, core_count, worker_count
from gpurpc.costs import QueryLoad
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.errors import TooLargeError, size_text
from gpurpc.graph import Graph, inside
from gpurpc.graph.demands import Demands
from gpurpc.graph.failures import Faults
from gpurpc.oracle.engines import Engines, Estimate
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.oracle.scenarios import Scenarios
from gpurpc.oracle.tables import Tables
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.routes import Routes, packed
from gpurpc.progress import Progress, announce, stage

_MOST_SETS_A_STEP = 1 << 15
_SECONDS_A_STEP = 1.0  # of `impact`, between two reports of progress


class Dispatcher:
    """The batches of one graph. Its callers' ids are those of `asked_about`."""

    def __init__(self, engines: Engines, ends: Ends, cover: Covering | None = None) -> None:
        self.engines = engines
        self.backend = engines.backend
        self.graph: Graph = engines.graph
        self.asked_about = self.graph
        self._limits = None if cover is None else (forest_of(cover).faults, min(cover.f, 2**31))
        self.scenarios = self.between(ends)
        self.tables = None if cover is None else Tables(cover, engines, *ends)

    def between(self, ends: Ends) -> Scenarios:
        return Scenarios(self.engines, ReportedPairs(self.graph, *ends))

    def counting(self, demands: Any) -> Scenarios:
        if demands is None:
            return self.scenarios
        demands = Demands.of(self.graph, to_host(demands))
        return Scenarios(self.engines, ReportedPairs.of_demands(self.graph, demands))

    def _place(self, device: bool) -> Backend:
        """Return where the results of a batch are gathered."""
        return self.backend if device else self.backend.host

    def _room(self, factor: int = 1) -> int:
        room = factor * self.backend.batch_bytes()
        limit = self.engines.max_memory
        return room if limit is None else min(room, int(limit) // 4)

    def _normalized(self, sets: Array, places: Places) -> tuple[Array, Array]:
        graph = self.asked_about
        limits = self._limits or (Faults.of(graph, "both"), graph.m + graph.n)
        return normalize(self.backend, graph, sets, *limits, strict=False, places=places)

    def _parts(self, sets: FailureSets, *sizes: int) -> Iterator[tuple[Places, Array, Array]]:
        for places, padded in sets.parts(*sizes):
            yield places, *self._normalized(padded, places)

    def _queries(self, sources: Array, targets: Array, places: Places, normal: Array) -> Queries:
        rows = (
            ends[places] if isinstance(places, slice) else to_host(ends)[places]
            for ends in (sources, targets)
        )
        starts, ends = (self.backend.put(nodes.astype(np.int32)) for nodes in rows)
        return Queries(starts, ends, Sets.of(normal))

    def distances(self, sources: Array, targets: Array, sets: FailureSets, raw: bool) -> Array:
        """With `raw`, return what the tables alone say."""
        device = sets.on_device or on_device(sources) or on_device(targets)
        place = self._place(sets.on_device)
        result = place.xp.empty(len(sets), np.float64)
        per_query = 32 + (self.tables.bytes_per_query if self.tables else 0)
        # Without tables, the queries of a batch share their sources' trees, so batches are large.
        room = self._room(1 if self.backend.has_own_memory or self.tables else 16)
        for places, normal, statuses in self._parts(sets, room, per_query):
            queries = self._queries(sources, targets, places, normal)
            out = self.backend.xp.full(len(normal), np.inf if raw else np.nan, np.float64)
            if self.tables:
                self.tables.look_up(queries, statuses, raw, out)
            if not raw:
                self._fill(queries, sets.failures, len(sets) / len(normal), out)
            out /= inside(self.graph).units.scale
            result[places] = place.put(out)
        return to_caller(result, device)

    def _fill(self, queries: Queries, failures: float, chunks: float, out: Array) -> None:
        """Answer the queries that have NaN in `out`, in one of so many like `chunks`."""
        xp = self.backend.xp
        waiting = queries.sources[xp.isnan(out)] if self.tables else queries.sources
        if not len(waiting):
            return
        by_source = to_host(xp.bincount(waiting))
        load = QueryLoad(by_source[by_source > 0] * chunks, failures)
        if self.engines.choose(load).engine == "search":
            self.engines.search.fill(queries, by_source, failures, out)
            return
        elimination = self.engines.elimination().for_work(len(waiting))
        found = elimination.backend.put(out)
        elimination.fill(placed(elimination.backend, queries), found)
        out[:] = self.backend.put(found)

    def routes(self, sources: Array, targets: Array, sets: FailureSets) -> Routes:
        """Return the routes on the host."""
        distances = np.empty(len(sets))
        starts, sizes = np.zeros((2, len(sets)), np.int64)
        edges = [np.zeros(0, np.int32)]
        for places, normal, _ in self._parts(sets, self._room(), 500):
            queries = self._queries(sources, targets, places, normal)
            found = self.engines.search.routes(queries.sources, queries.targets, normal)
            distances[places] = found.distances / inside(self.graph).units.scale
            starts[places] = found.indptr[:-1] + sum(map(len, edges))
            sizes[places] = np.diff(found.indptr)
            edges.append(found.edges)
            needed = 24 * sum(map(len, edges))
            if needed > 1 << 24 and needed > memory_budget(
                self.backend.host, self.engines.max_memory
            ):
                raise TooLargeError(
                    f"these routes take more than {size_text(needed)}, which is past max_memory: "
                    "ask for fewer at once"
                )
        return packed(distances, starts, sizes, np.concatenate(edges))

    def matrix(self, sets: FailureSets, scenarios: Scenarios) -> Array:
        place = self._place(sets.on_device)
        shape = len(sets), len(scenarios.pairs.sources), len(scenarios.pairs.targets)
        size = 8 * shape[0] * shape[1] * shape[2]
        if size > 1 << 24 and size > memory_budget(place, None):
            raise TooLargeError(
                f"a matrix of the shape {shape} takes {size_text(size)}, more than is free: ask "
                "for fewer failure sets at once, name `sources` and `targets`, or use `impact`"
            )
        result = place.xp.empty(shape, np.float64)
        estimate = scenarios.choose(len(sets), sets.failures, "matrix")
        self._announce("a matrix", estimate, None)
        engine = scenarios.by(estimate.engine)
        for places, normal, _ in self._parts(sets, self._room(4), 32):
            if isinstance(places, slice):
                engine.matrix(normal, result[places])
                continue
            for some in spans(len(places), self._room(4) * len(sets) // max(size, 1)):
                part = np.empty((some.stop - some.start, *shape[1:]))
                engine.matrix(normal[some], part)
                result[places[some]] = part
        return to_caller(result, sets.on_device)

    def _announce(self, work: str, estimate: Estimate, client: Any) -> None:
        announce(f"{work} by {estimate.engine}", estimate.seconds, core_count(self.backend, client))

    def impact(
        self,
        sets: FailureSets,
        scenarios: Scenarios,
        progress: Progress,
        client: Any,
        engine: str | None = None,
    ) -> Impact:
        """Sum the impact of each set. A caller that names the `engine` gives its own estimate."""
        worker_count(client)
        step = _MOST_SETS_A_STEP
        if engine is None:
            estimate = scenarios.choose(len(sets), sets.failures, "impact")
            self._announce("impact", estimate, client)
            engine = estimate.engine
            step = self._step(scenarios, len(sets), estimate)
        place = self._place(sets.on_device)
        totals = place.xp.empty((4, len(sets)), np.float64)
        worst_pairs = place.xp.empty((2, len(sets)), np.int64)
        done = 0
        with stage(progress, "failure sets", len(sets)) as report:
            if client is None:
                found = self._sums(sets, scenarios, engine, lambda more: report(done + more))
            else:
                found = self._sums_from_cluster(sets, scenarios, engine, step, client)
            for places, sums in found:
                totals[:, places] = place.put(sums.totals).T
                worst_pairs[0, places] = place.put(sums.worst_source)
                worst_pairs[1, places] = place.put(sums.worst_target)
                done += sums.sets
                report(done)
        totals[:2] /= scenarios.pairs.volume_scale
        totals[2] /= scenarios.pairs.volume_scale * inside(self.graph).units.scale
        counts = totals[:2].astype(np.int64) if scenarios.pairs.demands is None else totals[:2]
        columns = counts[0], counts[1], totals[2], totals[3], worst_pairs[0], worst_pairs[1]
        return Impact(*(to_caller(column, sets.on_device) for column in columns))

    def _step(self, scenarios: Scenarios, count: int, estimate: Estimate) -> int:
        """Return how many sets to take at once: enough to outweigh growing the trees again."""
        if estimate.seconds <= _SECONDS_A_STEP:
            return _MOST_SETS_A_STEP
        trees = len(scenarios.pairs.sources) * self.engines.search.reach.tree
        seconds = max(_SECONDS_A_STEP, 20 * trees)
        on_all_workers = self.backend.workers() * count * seconds / estimate.seconds
        return min(_MOST_SETS_A_STEP, 32 * (int(on_all_workers) // 32 + 1))

    def _sums(
        self, sets: FailureSets, scenarios: Scenarios, engine: str, report: Callable[[int], None]
    ) -> Iterator[tuple[Places, Sums]]:
        """Take many sets at once, as each part has the trees of all sources grown again."""
        for places, normal, _ in self._parts(sets, self._room(4), 80):

            def report_share(share: float, count: int = len(normal)) -> None:
                if share < 1:
                    report(int(share * count))

            yield places, scenarios.by(engine).impact(normal, report_share)

    def _sums_from_cluster(
        self, sets: FailureSets, scenarios: Scenarios, engine: str, step: int, client: Any
    ) -> Iterator[tuple[Places, Sums]]:
        step = min(step, max(64, len(sets) // (8 * worker_count(client))))
        under_way: collections.deque[Places] = collections.deque()

        def tasks() -> Iterator[Array]:
            for places, normal, _ in self._parts(sets, self._room(), 80, step):
                under_way.append(places)
                yield to_host(normal)

        job = scenarios.pairs, engine, self.engines.max_memory
        workers = Workers(client, self.backend, Scenarios.on_worker, *job)
        for sums in workers.map("impact_for_client", tasks()):
            yield under_way.popleft(), sums
