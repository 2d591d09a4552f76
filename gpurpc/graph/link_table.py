"""Where each edge runs, and which edge runs back along it. This is decided here, once.

Snapping, pairing, hazards and the shapes of results all ask this table. None finds a link again by
its ends, which would go wrong on loops, parallel streets and roundabouts.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import Points, are_degrees, distances_between
from gpurpc.geometry.lines import Ground, Lines
from gpurpc.graph.links import reverse_arcs, within_courses

Ids = NDArray[np.int64]
Fractions = NDArray[np.float64]


class LinkTable:
    """Each column has a row for each edge, and is made when it is first needed."""

    def __init__(
        self,
        edges: Ids,
        directed: bool,
        partners: Ids | None,
        positions: Points | None,
        ground: Ground,
    ) -> None:
        self._edges = edges
        self._directed = directed
        self._partners = np.full(len(edges), -1) if partners is None else partners
        self._positions = positions
        self._ground = ground

    @cached_property
    def is_on_earth(self) -> bool:
        """Whether the nodes have longitudes and latitudes."""
        if self._positions is None or not self._ground.may_be_degrees:
            return False
        return bool(np.isfinite(self._positions).any()) and are_degrees(self._positions)

    @cached_property
    def lines(self) -> Lines:
        """From each edge's first node to its second: straight, unless the graph's file drew it."""
        return self._ground.lines or Lines.straight(np.asarray(self._positions)[self._edges])

    def _paired(self, partners: Ids, weights: NDArray[np.float64] | None) -> Ids:
        """Pair more arcs with a reverse: first those along one line, and then any."""
        if self._ground.lines is not None:
            groups = within_courses(np.where(partners < 0, 0, -1), self.lines.courses())
            partners = np.maximum(partners, reverse_arcs(self._edges, groups, weights))
        others = reverse_arcs(self._edges, np.where(partners < 0, 0, -1), weights)
        return np.maximum(partners, others)

    def all_partners(self, weights: NDArray[np.float64]) -> Ids:
        """Return each arc's partner, if every arc that has a reverse is one link with it."""
        return self._paired(self._partners, weights)

    @cached_property
    def ways_back(self) -> Ids:
        """The edge on which one can turn round at any point of an edge, or -1 on a one-way road.

        That is the edge itself in an undirected graph, and on a two-way loop.
        """
        edges = np.arange(len(self._edges))
        if not self._directed:
            return edges
        known = self._partners
        guessed = np.where(known < 0, self._paired(known, None), -1)
        is_road = self.lines.run_together(known, self.is_on_earth, is_loose=True)
        is_road |= self.lines.run_together(guessed, self.is_on_earth, is_loose=False)
        ways_back = np.where(is_road, np.maximum(known, guessed), -1)
        return np.where(self._two_way_loops(), edges, ways_back)

    @cached_property
    def _first_listings(self) -> Ids:
        """For each loop the first one that takes the same course. Any other edge has itself."""
        (loops,) = (self._edges[:, 0] == self._edges[:, 1]).nonzero()
        courses = self.lines.take(loops).courses()
        firsts = np.arange(len(self._edges))
        firsts[loops] = loops[np.unique(courses, return_index=True)[1]][courses]
        return firsts

    def _two_way_loops(self) -> NDArray[np.bool_]:
        """Mark the loops whose row says so, or that are listed once for each direction."""
        marks = np.bincount(self._first_listings)[self._first_listings] > 1
        stated = self._ground.two_way_loops
        return marks if stated is None else marks | stated

    def on_first_listings(self, edges: Ids, fractions: Fractions) -> tuple[Ids, Fractions]:
        """Take places along edges. Move those on a loop that is listed twice to its first listing.

        Otherwise two points on that one road could reach each other only through its node.
        """
        firsts = self._first_listings[edges]
        (moved,) = (firsts != edges).nonzero()

        def places(listings: Ids, shares: Fractions) -> Points:
            return self.lines.locate(listings[moved], shares[moved], self.is_on_earth)[0]

        here = places(edges, fractions)
        ahead, behind = (
            distances_between(here, places(firsts, shares), self.is_on_earth)
            for shares in (fractions, 1 - fractions)
        )
        turned = fractions.copy()
        turned[moved] = np.where(behind < ahead, 1 - fractions[moved], fractions[moved])
        return firsts, turned
