"""RoutingKit's customizable contraction hierarchy, in each of the ways that may be its fastest."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import routingkit_cch as rk

import gpurpc
from bench.harness import Bench
from bench.peers import arcs_of
from gpurpc.paths.elimination import order

Sets = list[list[int]]

_ABSENT = 2**31 - 1


class RoutingKit:
    """A hierarchy that takes failures by customizing all of its metric, or only a part."""

    def __init__(self, graph: gpurpc.Graph, ranks: np.ndarray, in_part: bool, name: str) -> None:
        self.name = f"RoutingKit CCH ({name}, customized in {'part' if in_part else 'full'})"
        tails, heads, self._lengths = (array.tolist() for array in arcs_of(graph))
        self._mirror = 0 if graph.directed else graph.m
        self._hierarchy = rk.CCH(np.argsort(ranks).tolist(), tails, heads, False)
        self._metric = rk.CCHMetric(self._hierarchy, self._lengths)
        self._under = self._in_part if in_part else self._in_full

    def _arcs(self, edges: list[int]) -> list[int]:
        return edges + [self._mirror + edge for edge in edges] if self._mirror else edges

    def _in_part(self, sets: Sets) -> Iterator[None]:
        """One update both restores the last set's edges and fails this one's."""
        update = rk.CCHMetricPartialUpdater(self._hierarchy).apply
        restoring: dict[int, int] = {}
        for arcs in map(self._arcs, sets):
            update(self._metric, restoring | dict.fromkeys(arcs, _ABSENT))
            yield
            restoring = {arc: self._lengths[arc] for arc in arcs}
        update(self._metric, restoring)

    def _in_full(self, sets: Sets) -> Iterator[None]:
        lengths = list(self._lengths)
        for arcs in map(self._arcs, sets):
            for arc in arcs:
                lengths[arc] = _ABSENT
            self._metric.reset(lengths)
            yield
            for arc in arcs:
                lengths[arc] = self._lengths[arc]

    def distances(self, sources: list[int], targets: list[int], sets: Sets) -> list[float]:
        rows = zip(self._under(sets), sources, targets, strict=True)
        found = [rk.CCHQuery(self._metric).run(s, t).distance for _, s, t in rows]
        return [math.inf if distance is None else distance for distance in found]

    def matrix(self, sources: list[int], targets: list[int], sets: Sets) -> list[list[list]]:
        """Return None where there is no path."""
        return [
            list(map(rk.CCHOneToMany(self._metric, targets).distances_from, sources))
            for _ in self._under(sets)
        ]


def variants(graph: gpurpc.Graph) -> list[RoutingKit]:
    """The package's own orders are worse than either of these, or need coordinates."""
    ends = graph.edges[graph.edges[:, 0] != graph.edges[:, 1]]
    neighbours = order.neighbours_of(graph.n, *ends.T)
    orders = {
        "nested dissection": order.by_nested_dissection(neighbours),
        "minimum degree": order.by_minimum_degree(neighbours),
    }
    return [
        RoutingKit(graph, orders[name], in_part, name)
        for name, in_part in itertools.product(orders, (True, False))
    ]


def fastest(bench: Bench, peers: list[RoutingKit], trial: Callable) -> RoutingKit:
    """Return the variant that does best on a small share of some work."""
    runs = [(functools.partial(trial, peer), 1) for peer in peers]
    return peers[int(np.argmin(bench.in_turns(*runs, rounds=3)))]
