"""The distance to the nearest of several targets, as that from one hub which is joined to them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpurpc.backends.base import Array, to_host
from gpurpc.backends.batches import FailureSets, Places
from gpurpc.graph import Graph, inside
from gpurpc.graph.demands import Demands
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.reported import Ids, ReportedPairs
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.routes import Routes, SomeRoutes
from gpurpc.readers.demands import read_source_volumes
from gpurpc.readers.tables.layout import Dialect


def _with_hub(graph: Graph, targets: Ids) -> Graph:
    """Return the reversed graph with one more node, and an edge of length 0 from it to each target.

    Targets stop being terminals. That changes nothing, as a path through one would end there.
    """
    spokes = np.column_stack([np.full(len(targets), graph.n), targets])
    edges = np.vstack([graph.edges[:, ::-1], spokes])
    weights = np.append(graph.weights, np.zeros(len(targets)))
    terminals = np.setdiff1d(graph.terminals, targets)
    joined = Graph(list(range(graph.n + 1)), edges, weights, graph.directed, terminals=terminals)
    units = inside(graph).units  # the hub makes no path longer, so sums are as exact as they were
    inside(joined).units = replace(units, lengths=np.append(units.lengths, np.zeros(len(targets))))
    return joined


class Nearest(Dispatcher):
    """Answers from the hub to the sources, and turns the answers round."""

    def __init__(self, engines: Engines, ends: Ends) -> None:
        graph = engines.graph
        sources, targets = ends
        self._hub = np.array([graph.n])
        own = Engines(_with_hub(graph, targets), engines.backend, engines.name, engines.budget)
        super().__init__(own, (self._hub, sources))
        self.asked_about = graph

    def _normalized(self, sets: Array, places: Places) -> tuple[Array, Array]:
        normal, statuses = super()._normalized(sets, places)
        m = self.asked_about.m
        spokes = self.graph.m - m  # which come before the nodes among the elements
        return (normal + (normal >= m) * spokes).astype(np.int32), statuses

    def counting(self, demands: Any) -> ReportedPairs:
        """Take `{source: volume}`, or any demands, of which only the sources then matter."""
        if demands is None:
            return self.pairs
        sources, _, volumes, *_ = read_source_volumes(to_host(demands), self.asked_about, Dialect())
        volumes = np.ones(len(sources)) if volumes is None else volumes
        own = Demands.from_ids(self.graph, self._hub.repeat(len(sources)), sources, volumes)
        return ReportedPairs.of_demands(self.graph, own)

    def impact(self, *question: Any, **options: Any) -> Impact:
        found = super().impact(*question, **options)
        found.worst_source[:] = -1
        return replace(found, worst_source=found.worst_target, worst_target=found.worst_source)

    def routes_from(self, sources: Array, sets: FailureSets) -> Routes:
        return self.routes(self._hub.repeat(len(sets)), sources, sets)

    def _some_routes(
        self, sources: Array, targets: Array, sets: FailureSets
    ) -> Iterator[SomeRoutes]:
        for found in super()._some_routes(sources, targets, sets):
            sizes = np.maximum(found.sizes - 1, 0)  # less the edge from the hub
            yield found._replace(starts=found.starts + sizes, sizes=sizes, step=-1)
