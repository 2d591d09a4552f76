"""The distance to the nearest of several targets, as that from one hub which is joined to them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, spans, to_host
from gpurpc.backends.batches import FailureSets, Places
from gpurpc.graph import Graph, inside
from gpurpc.graph.demands import Demands
from gpurpc.graph.frames import source_volumes_in
from gpurpc.graph.weights import EXACT_LIMIT, Units
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.reported import Ids, ReportedPairs
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.routes import Routes, SomeRoutes

_IN_CACHE = 1 << 15  # distances


def with_hub(graph: Graph, targets: Ids, units: Units | None = None) -> Graph:
    """Return the reversed graph with one more node, and an edge of length 0 from it to each target.

    Targets stop being terminals. That changes nothing, as a path through one would end there.
    Any `units` have other lengths, for the edges and then for those spokes.
    """
    spokes = np.column_stack([np.full(len(targets), graph.n), targets])
    edges = np.vstack([graph.edges[:, ::-1], spokes])
    usual = inside(graph).units  # the hub makes no path longer, so sums are as exact as they were
    units = units or replace(usual, lengths=np.append(usual.lengths, np.zeros(len(targets))))
    terminals = np.setdiff1d(graph.terminals, targets)
    weights = units.lengths / units.scale
    joined = Graph(list(range(graph.n + 1)), edges, weights, graph.directed, terminals=terminals)
    inside(joined).units = units
    return joined


class Nearest(Dispatcher):
    """Answers from the hub to the sources, and turns the answers round."""

    def __init__(self, engines: Engines, ends: Ends, units: Units | None = None) -> None:
        graph = engines.graph
        sources, targets = ends
        self._hub = np.array([graph.n])
        joined = with_hub(graph, targets, units)
        hub_engines = Engines(joined, engines.backend, engines.name, engines.budget)
        super().__init__(hub_engines, (self._hub, sources))
        self.asked_about = graph

    def _normalized(self, sets: Array, places: Places) -> tuple[Array, Array]:
        normal, statuses = super()._normalized(sets, places)
        m = self.asked_about.m
        spokes = self.graph.m - m  # which come before the nodes among the elements
        return (normal + (normal >= m) * spokes).astype(np.int32), statuses

    def pairs_of(self, demands: Any) -> ReportedPairs:
        """Take `{source: volume}`, or any demands, of which only the sources then matter."""
        if demands is None:
            return self.pairs
        sources, volumes = source_volumes_in(to_host(demands), self.asked_about)
        from_hub = Demands.from_ids(self.graph, self._hub.repeat(len(sources)), sources, volumes)
        return ReportedPairs.of_demands(self.graph, from_hub)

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


class NearestTargets(Nearest):
    """Tells which target is nearest, by the last bits of a distance.

    Lengths are whole multiples of K, and the spoke to target i has the length i < K. A shortest
    path from the hub takes one spoke, so it is K d + i: least by the distance d, and then by i.

    Attributes:
        is_exact: False if lengths had to be rounded to keep that sum below 2^53. A target may then
            be further than the nearest by that rounding, which is 2^-52 K of the longest path for
            each edge.
    """

    def __init__(self, engines: Engines, ends: Ends) -> None:
        units = inside(engines.graph).units
        self._targets = ends[1]
        self._base = 1 << max(len(self._targets) - 1, 0).bit_length()
        self._scale = units.scale
        room = EXACT_LIMIT / self._base / 2
        self.is_exact = units.exact and units.longest_path < room
        factor = 1 if self.is_exact else room / (units.longest_path or 1)
        lengths = np.append(np.rint(units.lengths * factor) * self._base, range(len(ends[1])))
        longest = (units.longest_path * factor + engines.graph.n * (factor != 1) + 1) * self._base
        super().__init__(engines, ends, Units(lengths, 1.0, True, longest))

    def find(self, sets: FailureSets) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return the distances, which are right if `is_exact`, and the targets or -1."""
        distances = to_host(self.matrix(sets, self.pairs))[:, 0]
        targets = np.empty(distances.shape, np.int64)
        choices = np.append(self._targets, -1)
        for part in spans(len(distances), _IN_CACHE // (distances.shape[1] + 1)):
            sums = distances[part]
            whole = np.floor(sums / self._base)
            with np.errstate(invalid="ignore"):
                places = np.fmin(sums - whole * self._base, len(self._targets))  # NaN is no way
            targets[part] = choices[places.astype(np.intp)]
            distances[part] = whole / self._scale
        return distances, targets
