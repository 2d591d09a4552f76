"""Bundles of closed links that may pay together: those on the route of a trip that suffers.

The closed links are reopened with a toll, and a tree is grown. High tolls give routes that need the
fewest links, and low ones the routes that save most. A *crossing* is a closed edge of that tree.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import ENDS, LOW, POSITIONS, Trees

Bundle = tuple[int, ...]  # links, in ascending order


class HarmedTrips(NamedTuple):
    """The trips from one root that a scenario makes longer or cuts off, and their total loss."""

    root: int
    loss: float
    nodes: NDArray[np.int64]  # where each ends
    volumes: NDArray[np.float64]
    lengths: NDArray[np.float64]  # its distance or, if it is cut off, what that counts for


class Proposals(NamedTuple):
    """A forest of links. Each stands for the bundle of itself and those above it."""

    links: NDArray[np.int32]
    parents: NDArray[np.int32]  # or -1
    costs: NDArray[np.float64]  # of the bundle
    promises: NDArray[np.float64]  # what its own trips would save; 0 if none ends just below it

    def bundle(self, place: int) -> Bundle:
        found = set()
        while place >= 0:
            found.add(int(self.links[place]))
            place = self.parents[place]
        return tuple(sorted(found))

    @classmethod
    def joined(cls, parts: list["Proposals"]) -> "Proposals":
        no_ids, no_numbers = np.zeros(0, np.int32), np.zeros(0)
        shifted = [cls(no_ids, no_ids, no_numbers, no_numbers)]
        count = 0
        for part in parts:
            parents = np.where(part.parents < 0, -1, part.parents + count)
            shifted.append(part._replace(parents=parents))
            count += len(part.links)
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))


class _Subtrees:
    """Subtrees as ranges of positions in preorder, by their starts. Two are nested or apart."""

    def __init__(self, starts: NDArray[Any], stops: NDArray[Any], n: int) -> None:
        self._starts = starts
        self._n = n
        self._by_stop = stops.argsort(kind="stable")
        self._sorted_stops = stops[self._by_stop]
        keys = self._depths(starts) * n + starts
        self._by_depth = keys.argsort()
        self._sorted_keys = keys[self._by_depth]

    def _depths(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        """Return in how many subtrees each position is: those begun, less those ended."""
        begun = self._starts.searchsorted(positions, "right")
        return begun - self._sorted_stops.searchsorted(positions, "right")

    def _last_begun(self, depths: NDArray[Any], positions: NDArray[Any]) -> NDArray[np.int64]:
        """Return the last subtree of each depth that starts up to a position, or -1 for depth 0."""
        places = self._sorted_keys.searchsorted(depths * self._n + positions, "right") - 1
        return np.where(depths > 0, self._by_depth[places], -1)

    def innermost(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        """Return the smallest subtree that has each position, or -1."""
        return self._last_begun(self._depths(positions), positions)

    def parents(self) -> NDArray[np.int64]:
        """Return the smallest subtree around each, or -1."""
        return self._last_begun(self._depths(self._starts) - 1, self._starts)

    def summed(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Add to the value of each subtree those of the subtrees around it."""
        ended = np.append(0, values[self._by_stop].cumsum())
        return values.cumsum() - ended[self._sorted_stops.searchsorted(self._starts, "right")]


def _crossings(tree: Trees, link_of: NDArray[np.int32]) -> tuple[NDArray[np.int32], _Subtrees]:
    """Return the link of each crossing, in preorder, and the subtrees below them."""
    positions = tree.planes[POSITIONS]
    link_into_node = link_of[np.minimum(tree.labels & LOW, len(link_of) - 1)]
    (nodes,) = (link_into_node >= 0).nonzero()
    nodes = nodes[positions[nodes].argsort()]
    starts = positions[nodes]
    return link_into_node[nodes], _Subtrees(starts, tree.planes[ENDS, starts], len(positions))


def proposals_in(
    tree: Trees,
    trips: HarmedTrips,
    link_of: NDArray[np.int32],
    costs: NDArray[np.float64],
    toll: float,
) -> Proposals:
    """Read one tree, in which a crossing had the toll for each unit of its link's cost.

    `link_of` has the link of each closed edge, and otherwise -1, with one more for no edge.
    """
    links, subtrees = _crossings(tree, link_of)
    if not len(links):
        return Proposals.joined([])
    parents = subtrees.parents()
    last_crossings = subtrees.innermost(tree.planes[POSITIONS][trips.nodes])
    (helped,) = (last_crossings >= 0).nonzero()
    tolls = toll * subtrees.summed(costs[links])[last_crossings[helped]]
    new_lengths = tree.distances[trips.nodes[helped]] - tolls
    savings = trips.volumes[helped] * (trips.lengths[helped] - new_lengths)
    just_below = np.bincount(last_crossings[helped], savings, len(links))
    is_paid = (parents >= 0) & (links[parents] == links)  # as along the points on one link
    return Proposals(
        links=links,
        parents=parents.astype(np.int32),
        costs=subtrees.summed(np.where(is_paid, 0, costs[links])),
        promises=np.where(just_below > 0, subtrees.summed(just_below), 0),
    )
