"""Answering batches of failure sets in chunks: from tables where they vouch, or by search."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Array, Backend, on_device, spans, to_caller, to_host
from gpurpc.backends.batches import normalize
from gpurpc.backends.structs import Queries, Sets, Sums
from gpurpc.cluster import Workers, worker_count
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.errors import (
    TooLargeError,
    size_text,
)
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults, padded
from gpurpc.oracle.demands import Demands
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.scenarios import Scenarios
from gpurpc.oracle.tables import Tables
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import Ends, query_nodes
from gpurpc.paths.search import Search
from gpurpc.progress import Progress, stage

_SETS_PER_IMPACT_STEP = 1 << 15


class Engine:
    def __init__(self, graph: Graph, cover: Covering | None, backend: Backend, ends: Ends) -> None:
        self.graph, self.backend, (self.sources, self.targets) = graph, backend, ends
        self._limits = Faults.of(graph, "both"), graph.m + graph.n
        if cover is not None:
            self._limits = forest_of(cover).faults, min(cover.f, 2**31)
        self.search = Search(backend, net_of(graph))
        self._scenarios = Scenarios(self.search, graph, *ends)
        self.tables = None if cover is None else Tables(cover, self.search, *ends)

    def _place(self, device: bool) -> Backend:
        """Return where the results of a batch are gathered."""
        return self.backend if device else self.backend.host

    def _batches(self, sets: Array, step: int) -> Iterator[tuple[slice, Array, Array]]:
        for part in spans(len(sets), step):
            given = self.backend, self.graph, sets[part], *self._limits
            yield part, *normalize(*given, strict=False, offset=part.start)

    def distances(self, sources: Any, targets: Any, failures: Any, raw: bool) -> Array:
        """With `raw`, return what the tables alone say."""
        backend, sets = self.backend, padded(failures)
        device = any(map(on_device, (sources, targets, sets)))
        starts = query_nodes(self.graph, "sources", sources, len(sets))
        ends = query_nodes(self.graph, "targets", targets, len(sets))
        place = self._place(device)
        result = place.xp.empty(len(sets), np.float64)
        per_row = 32 + 12 * sets.shape[1] + (self.tables.bytes_per_query if self.tables else 0)
        # Without tables, the queries of a batch share their sources' trees, so batches are large.
        room = backend.batch_bytes() * (1 if backend.has_own_memory or self.tables else 16)
        for part, normal, statuses in self._batches(sets, room // per_row):
            pairs = [backend.put(nodes[part].astype(np.int32)) for nodes in (starts, ends)]
            queries = Queries(pairs[0], pairs[1], Sets.of(normal))
            out = backend.xp.full(len(normal), np.inf if raw else np.nan, np.float64)
            if self.tables:
                self.tables.look_up(queries, statuses, raw, out)
            if not raw:
                self.search.fill(queries, out)
            out /= inside(self.graph).units.scale
            result[part] = place.put(out)
        return to_caller(result, device)

    def matrix(self, failures: Any) -> Array:
        sets = padded(failures)
        place = self._place(on_device(sets))
        shape = len(sets), len(self.sources), len(self.targets)
        size = 8 * shape[0] * shape[1] * shape[2]
        if size > 1 << 24 and size > memory_budget(place, None):
            raise TooLargeError(
                f"a matrix of the shape {shape} takes {size_text(size)}, more than is free: ask "
                "for fewer failure sets at once, name `sources` and `targets`, or use `impact`"
            )
        result = place.xp.empty(shape, np.float64)
        step = self.backend.batch_bytes() // (32 + 12 * sets.shape[1])
        for part, normal, _ in self._batches(sets, step):
            self._scenarios.matrix(normal, result[part])
        return to_caller(result, on_device(sets))

    def counting(self, demands: Any) -> Scenarios:
        if demands is None:
            return self._scenarios
        return Scenarios(
            self.search, self.graph, self.sources, self.targets, Demands.of(self.graph, demands)
        )

    def impact(self, sets: Array, scenarios: Scenarios, progress: Progress, client: Any) -> Impact:
        processes = worker_count(client)
        per_set = 80 + 12 * sets.shape[1]
        step = min(_SETS_PER_IMPACT_STEP, self.backend.batch_bytes() // per_set)
        results: Iterator[Sums]
        if client is None:
            batches = self._batches(sets, step)
            results = (scenarios.impact(normal) for _, normal, _ in batches)
        else:
            batches = self._batches(sets, min(step, max(64, len(sets) // (8 * processes))))
            workers = Workers(
                client, self.backend, Scenarios.on_worker, self.graph, *scenarios.pairs
            )
            results = workers.map("impact_for_client", (to_host(batch[1]) for batch in batches))
        place = self._place(on_device(sets))
        totals = place.xp.empty((4, len(sets)), np.float64)
        worst_pairs, done = place.xp.empty((2, len(sets)), np.int64), 0
        with stage(progress, "failure sets", len(sets)) as report:
            for sums in results:
                part = slice(done, done := done + sums.sets)
                totals[:, part] = place.put(sums.totals).T
                worst_pairs[0, part] = place.put(sums.worst_source)
                worst_pairs[1, part] = place.put(sums.worst_target)
                report(done)
        totals[2] /= inside(self.graph).units.scale
        counts = totals[:2].astype(np.int64) if scenarios.demands is None else totals[:2]
        columns = counts[0], counts[1], totals[2], totals[3], worst_pairs[0], worst_pairs[1]
        return Impact(*(to_caller(column, on_device(sets)) for column in columns))
