"""Scenarios with some of their links protected: their loss, and what protecting more would save."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import to_host
from gpurpc.backends.structs import Trees
from gpurpc.planning.protection.bundles import Bundle, HarmedTrips, Proposals, proposals_in
from gpurpc.planning.protection.trips import Trips, suffering, without

_TOLLS = 0.0, 0.02, 0.2, 2.0, 1000.0  # for a link of the mean cost, in typical trips
_MOST_ROOTS = 12  # whose trips propose bundles: those that suffer most


class Choices:
    """The links that may be protected.

    Attributes:
        edges: sparse, with a row of edges for each link.
        link_of: for each edge its link or -1, and one more -1.
    """

    def __init__(self, trips: Trips, edges: Any, costs: NDArray[np.float64]) -> None:
        self.trips, self.edges, self.costs = trips, edges, costs
        self.link_of = np.full(trips.csr.m + 1, -1, np.int32)
        self.link_of[edges.indices] = np.arange(len(costs)).repeat(np.diff(edges.indptr))

    def edges_of(self, links: Iterable[int]) -> NDArray[np.int32]:
        starts, edges = self.edges.indptr, self.edges.indices
        return np.concatenate([edges[:0], *(edges[starts[one] : starts[one + 1]] for one in links)])


class Flood:
    """One scenario, in which some links are protected.

    Attributes:
        links: those that it closes, and that could be protected too.
        loss, cut_off: in the units of the trips.
    """

    def __init__(self, choices: Choices, elements: NDArray[Any], protected: Iterable[int]) -> None:
        self._choices, self._trips = choices, choices.trips
        self._elements, self._reopened = elements, choices.edges_of(protected)
        self._key = object()
        self._gains: dict[Bundle, float] = {(): 0.0}
        down = self._down()
        closed = choices.link_of[np.flatnonzero(down[: self._trips.csr.m])]
        self.links = np.unique(closed[closed >= 0])
        self.loss = self.cut_off = 0.0
        self._worst: list[tuple[float, int, HarmedTrips]] = []
        usual = volume = 0.0
        for block in self._trips.blocks(self._key, down):
            rows, nodes, felt = suffering(block)
            volumes, before = block.volumes[rows, nodes], block.usual[rows, nodes]
            losses = np.bincount(rows, volumes * (felt - before), block.rows)
            self.loss += float(losses.sum())
            self.cut_off += float(volumes[np.isinf(block.distances[rows, nodes])].sum())
            usual, volume = usual + float((volumes * before).sum()), volume + float(volumes.sum())
            for row in np.argsort(-losses, kind="stable")[:_MOST_ROOTS].tolist():
                own = slice(*rows.searchsorted([row, row + 1]))
                trips = HarmedTrips(nodes[own].copy(), volumes[own].copy(), felt[own].copy())
                self._worst += [(losses[row], block.roots[row], trips)] * bool(losses[row])
            self._worst = sorted(self._worst, key=lambda root: -root[0])[:_MOST_ROOTS]
        self._typical_trip = (usual or self.loss) / (volume or 1)

    def _down(self) -> NDArray[np.uint8]:
        down = np.zeros(self._trips.csr.m + self._trips.csr.n, np.uint8)
        down[self._elements] = 1
        down[self._reopened] = 0
        return down

    @functools.cached_property
    def single_gains(self) -> NDArray[np.float64]:
        """What each of `links` would save alone."""
        own = self._choices.edges[self.links]
        return self._trips.gains(self._key, self._down(), own.indptr.astype(np.int64), own.indices)

    def gains(self, bundles: Sequence[Bundle]) -> NDArray[np.float64]:
        """Return what each bundle would save. Each has only links of this flood."""
        if new := [one for one in dict.fromkeys(bundles) if one not in self._gains]:
            edges = list(map(self._choices.edges_of, new))
            starts = np.cumsum([0, *map(len, edges)], dtype=np.int64)
            found = self._trips.gains(self._key, self._down(), starts, np.concatenate(edges))
            self._gains.update(zip(new, found.tolist(), strict=True))
        return np.array([self._gains[one] for one in bundles])

    @functools.cached_property
    def proposals(self) -> Proposals:
        choices, m = self._choices, self._trips.csr.m
        down = self._down()
        link_of = np.where(np.append(down[:m], 0), choices.link_of, -1)
        down[:m] &= link_of[:m] < 0
        worst = [(root, trips) for _, root, trips in self._worst if not down[m + root]]
        if not worst or not len(self.links):
            return Proposals.joined([])
        csr = without(self._trips.csr, down)
        costs = np.append(choices.costs, 0)[link_of][csr.arcs[1::2]]
        roots = np.array([root for root, _ in worst])
        found = []
        for trips_a_link in _TOLLS:
            toll = trips_a_link * self._typical_trip / (choices.costs.mean() or 1)
            tolled = csr._replace(lengths=csr.lengths + toll * costs)
            trees = [*map(to_host, self._trips.search_on(tolled, len(roots)).trees(roots))]
            for (_, trips), *tree in zip(worst, *trees, strict=True):
                found.append(proposals_in(Trees(*tree), trips, link_of, choices.costs, toll))
        return Proposals.joined(found)
