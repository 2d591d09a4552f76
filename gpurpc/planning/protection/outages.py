"""Scenarios with some of their links protected: their loss, and what protecting more would save."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import to_host
from gpurpc.backends.structs import Csr, Flooded, Trees
from gpurpc.planning.protection.affordable import AffordableRoutes
from gpurpc.planning.protection.bundles import Bundle, HarmedTrips, Proposals, proposals_in
from gpurpc.planning.protection.trips import Trips, harmed_in, without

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
        return np.concatenate(
            [edges[:0], *(edges[starts[link] : starts[link + 1]] for link in links)]
        )


class Outage:
    """One scenario, in which some links are protected.

    Attributes:
        links: those that it closes, and that could be protected too.
        loss, cut_off: in the units of the trips.
        worst_trips: those of the roots that lose most, the worst first.
    """

    def __init__(self, choices: Choices, elements: NDArray[Any], protected: Iterable[int]) -> None:
        self._choices = choices
        self._trips = choices.trips
        self._elements = elements
        self._reopened = choices.edges_of(protected)
        self._key = object()  # under which the trips keep this outage's distances
        self._gains: dict[Bundle, float] = {(): 0.0}
        closed = self._closed_links()
        self.links = np.unique(closed[closed >= 0])
        self.loss = 0.0
        self.cut_off = 0.0
        self.worst_trips: list[HarmedTrips] = []
        self._harmed_volume = 0.0
        self._usual_length = 0.0  # of the harmed trips, times their volumes
        for block in self._trips.blocks(self._key, self._down()):
            self._add_harm(block)

    def _down(self) -> NDArray[np.uint8]:
        """Return a byte for each element, which is 1 if it is down."""
        down = np.zeros(self._trips.csr.m + self._trips.csr.n, np.uint8)
        down[self._elements] = 1
        down[self._reopened] = 0
        return down

    def _closed_links(self) -> NDArray[np.int32]:
        """Return `Choices.link_of` for the edges that are down, and -1 for the others."""
        is_down = np.append(self._down()[: self._trips.csr.m], 0)
        return np.where(is_down, self._choices.link_of, -1)

    def _add_harm(self, block: Flooded) -> None:
        """Add what the trips of some roots suffer, and keep the roots that suffer most."""
        rows, nodes, lengths = harmed_in(block)
        volumes, usual = block.volumes[rows, nodes], block.usual[rows, nodes]
        losses = np.bincount(rows, volumes * (lengths - usual), block.rows)
        self.loss += float(losses.sum())
        self.cut_off += float(volumes[np.isinf(block.distances[rows, nodes])].sum())
        self._harmed_volume += float(volumes.sum())
        self._usual_length += float((volumes * usual).sum())
        for row in np.argsort(-losses, kind="stable")[:_MOST_ROOTS].tolist():
            if losses[row]:
                of_root = np.arange(*rows.searchsorted([row, row + 1]))
                root = int(block.roots[row])
                self.worst_trips.append(
                    HarmedTrips(
                        root, losses[row], nodes[of_root], volumes[of_root], lengths[of_root]
                    )
                )
        self.worst_trips = sorted(self.worst_trips, key=lambda trips: -trips.loss)[:_MOST_ROOTS]

    @functools.cached_property
    def single_gains(self) -> NDArray[np.float64]:
        """What each of `links` would save alone."""
        edges = self._choices.edges[self.links]
        starts = edges.indptr.astype(np.int64)
        return self._trips.gains(self._key, self._down(), starts, edges.indices)

    def gains(self, bundles: Sequence[Bundle]) -> NDArray[np.float64]:
        """Return what each bundle would save. Each has only links of this outage."""
        if new := [bundle for bundle in dict.fromkeys(bundles) if bundle not in self._gains]:
            edges = list(map(self._choices.edges_of, new))
            starts = np.cumsum([0, *map(len, edges)], dtype=np.int64)
            found = self._trips.gains(self._key, self._down(), starts, np.concatenate(edges))
            self._gains.update(zip(new, found.tolist(), strict=True))
        return np.array([self._gains[bundle] for bundle in bundles])

    def helpable_trips(self) -> list[HarmedTrips]:
        """Return the worst trips, unless nothing can be protected or their root itself is down."""
        is_down = self._down()[self._trips.csr.m :]
        return [trips for trips in self.worst_trips if len(self.links) and not is_down[trips.root]]

    def _with_links_reopened(self) -> Csr:
        """Return the graph without what is down and cannot be protected."""
        down = self._down()
        down[: self._trips.csr.m] &= self._closed_links()[:-1] < 0
        return without(self._trips.csr, down)

    def affordable_routes(self) -> AffordableRoutes:
        return AffordableRoutes(
            self._with_links_reopened(), self._closed_links(), self._choices.costs
        )

    @functools.cached_property
    def proposals(self) -> Proposals:
        """The bundles on the routes of the worst trips, under each of the tolls."""
        worst = self.helpable_trips()
        if not worst:
            return Proposals.joined([])
        costs, link_of = self._choices.costs, self._closed_links()
        csr = self._with_links_reopened()
        cost_of_arc = np.append(costs, 0)[link_of][csr.arcs[1::2]]
        typical_trip = (self._usual_length or self.loss) / (self._harmed_volume or 1)
        roots = np.array([trips.root for trips in worst])
        found = []
        for trips_a_link in _TOLLS:
            toll = trips_a_link * typical_trip / (costs.mean() or 1)
            tolled = csr._replace(lengths=csr.lengths + toll * cost_of_arc)
            trees = Trees(*map(to_host, self._trips.search_on(tolled, len(roots)).trees(roots)))
            for row, trips in enumerate(worst):
                tree = Trees(trees.distances[row], trees.labels[row], trees.planes[row])
                found.append(proposals_in(tree, trips, link_of, costs, toll))
        return Proposals.joined(found)
