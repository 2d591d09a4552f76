"""The trips that count, as searches from their roots, and what a flood does to them exactly."""

import collections
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, placed, spans, to_host
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Csr, Flooded
from gpurpc.graph import Graph, inside
from gpurpc.graph.demands import Demands
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.costs import tree_seconds
from gpurpc.paths.search import Search, scratch_for

# Blocks have the same size on every backend, so that sums are rounded alike.
_BLOCK_BYTES = 256 << 20
_BYTES_PER_NODE = 100  # of a root in a block
_KEPT_BYTES = 512 << 20
_ITEMS_AT_ONCE = 1 << 20


def _turned(pairs: ReportedPairs) -> ReportedPairs:
    """Return the same trips from their other ends, in the reversed graph."""
    old = pairs.graph
    graph = Graph(old.nodes, old.edges[:, ::-1], old.weights, old.directed, terminals=old.terminals)
    demands = pairs.demands
    if demands is not None:
        order = demands.targets.argsort(kind="stable")
        demands = Demands(demands.targets[order], demands.sources[order], demands.volumes[order])
    counts = pairs.counts
    if counts is not None:
        counts = counts._replace(sources=counts.targets, targets=counts.sources)
    return replace(
        pairs,
        graph=graph,
        sources=pairs.targets,
        targets=pairs.sources,
        demands=demands,
        counts=counts,
    )


def without(csr: Csr, down: NDArray[np.uint8]) -> Csr:
    """Return the graph without the arcs of failed edges, and those into failed nodes."""
    arcs = csr.arcs.reshape(-1, 2)
    is_kept = (down[arcs[:, 1]] | down[csr.m :][arcs[:, 0]]) == 0
    offsets = np.append(0, is_kept.cumsum())[csr.offsets].astype(np.int32)
    kept = np.flatnonzero(is_kept)
    return csr._replace(offsets=offsets, arcs=arcs.take(kept, 0).ravel(), lengths=csr.lengths[kept])


class Trips:
    """Lengths and volumes are in whole units where they can be. `scale` turns a loss back.

    A flood is a byte for each element, which is 1 if it is down, and a key that stands for it.
    """

    def __init__(self, dispatcher: Dispatcher, demands: Any, cut_off_cost: float) -> None:
        pairs = dispatcher.pairs_of(demands)
        self._pairs = _turned(pairs) if len(pairs.targets) < len(pairs.sources) else pairs
        self.roots = self._pairs.sources
        self.csr = csr_of(self._pairs.graph)
        units = inside(pairs.graph).units
        self.cut_off_cost = cut_off_cost * units.scale
        self.volume_scale = pairs.volume_scale
        self.scale = units.scale * pairs.volume_scale
        self.budget = dispatcher.engines.budget
        each = _BYTES_PER_NODE * max(self.csr.n, 1)
        self.budget.require("a search from one source takes", 2 * each, "raise it")
        step = self.budget.share(1 / 4, _BLOCK_BYTES) // each
        self._blocks = list(spans(len(self.roots), step))
        self._backend = dispatcher.backend
        self._searches: dict[str, Search] = {}
        self._kept: collections.OrderedDict[Hashable, Array] = collections.OrderedDict()
        self._kept_bytes = 0

    def _remembered(self, key: Hashable, make: Callable[[], Array]) -> Array:
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key]
        found = self._kept[key] = make()
        self._kept_bytes += found.nbytes
        while self._kept_bytes > self.budget.share(1 / 4, _KEPT_BYTES):
            self._kept_bytes -= self._kept.popitem(last=False)[1].nbytes
        return found

    def search_on(self, csr: Csr, roots: int) -> Search:
        task = Task("repairs", roots * tree_seconds(csr.n, csr.m), roots)
        return Search(place(self._backend, task), csr, self.budget)

    def _distances(self, down: NDArray[np.uint8], part: slice) -> NDArray[np.float64]:
        roots = self.roots[part]
        found = to_host(self.search_on(without(self.csr, down), len(roots)).trees(roots).distances)
        found[down[self.csr.m + roots] > 0] = np.inf
        return found

    def _block(self, key: Hashable, down: NDArray[np.uint8], part: slice) -> Flooded:
        roots = self.roots[part]
        usual = self._remembered(("usual", part.start), lambda: self._distances(0 * down, part))
        volumes = self._remembered(
            ("volumes", part.start), lambda: self._pairs.volumes(roots) * np.isfinite(usual)
        )
        distances = self._remembered((key, part.start), lambda: self._distances(down, part))
        return Flooded(
            len(roots), self.cut_off_cost, roots.astype(np.int32), down, usual, distances, volumes
        )

    def blocks(self, key: Hashable, down: NDArray[np.uint8]) -> Iterator[Flooded]:
        return (self._block(key, down, part) for part in self._blocks)

    def gains(
        self, key: Hashable, down: NDArray[np.uint8], starts: NDArray[Any], edges: NDArray[Any]
    ) -> NDArray[np.float64]:
        """Return what reopening each bundle of edges would save."""
        sums = np.zeros(len(starts) - 1)
        work, cost = scratch_for(self.csr), self.csr.search_cost / 50 + 100
        for flood in self.blocks(key, down) if len(sums) else ():
            items = len(sums) * flood.rows
            backend = place(self._backend, Task("searches", items * cost * 1e-9, items))
            if backend.name not in self._searches:
                self._searches[backend.name] = Search(backend, self.csr, self.budget)
            uploaded, listed = placed(backend, flood), backend.put(edges.astype(np.int32))
            for some in spans(len(sums), self.budget.share(1 / 128, _ITEMS_AT_ONCE) // flood.rows):
                out = backend.xp.empty((some.stop - some.start, flood.rows), np.float64)
                self._searches[backend.name].run(
                    "reopening_gains",
                    out.size,
                    uploaded,
                    backend.put(starts[some.start : some.stop + 1]),
                    listed,
                    work,
                    out,
                    work=work,
                    cost=cost,
                )
                sums[some] += to_host(out).sum(axis=1)
        return sums


def harmed_in(flood: Flooded) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.float64]]:
    """Return the rows and nodes of the trips that a flood harms, and the length of each.

    For one that is cut off, that is its usual length and the cost of being cut off.
    """
    rows, nodes = ((flood.distances > flood.usual) & (flood.volumes > 0)).nonzero()
    lengths = flood.distances[rows, nodes]
    penalized = flood.usual[rows, nodes] + flood.cut_off_cost
    return rows, nodes, np.where(np.isinf(lengths), penalized, lengths)
