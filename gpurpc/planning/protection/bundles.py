"""Bundles of closed links that may pay together: those on the route of a trip that suffers.

The closed links are reopened with a toll, and a tree is grown. High tolls give routes that need the
fewest links, and low ones the routes that save most.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import ENDS, LOW, POSITIONS, Trees

Bundle = tuple[int, ...]  # links, in ascending order


class HarmedTrips(NamedTuple):
    """The harmed trips from one root."""

    nodes: NDArray[np.int64]
    volumes: NDArray[np.float64]
    felt: NDArray[np.float64]  # their distance or, if they are cut off, what counts for it


class Proposals(NamedTuple):
    """A forest of links. Each stands for the bundle of itself and those above it."""

    links: NDArray[np.int32]
    parents: NDArray[np.int32]  # or -1
    costs: NDArray[np.float64]
    promises: NDArray[np.float64]  # what its own trips would save; 0 if none ends just below it

    def bundle(self, place: int) -> Bundle:
        found = set()
        while place >= 0:
            found.add(int(self.links[place]))
            place = self.parents[place]
        return tuple(sorted(found))

    @classmethod
    def joined(cls, parts: list["Proposals"]) -> "Proposals":
        shifted, count = [cls(*np.zeros((2, 0), np.int32), *np.zeros((2, 0)))], 0
        for part in parts:
            shifted.append(
                part._replace(parents=np.where(part.parents < 0, -1, part.parents + count))
            )
            count += len(part.links)
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))


class _Subtrees:
    """Some subtrees as ranges of positions in preorder, so any two are nested or apart."""

    def __init__(self, starts: NDArray[Any], stops: NDArray[Any], n: int) -> None:
        self._starts, self._n = starts, n
        self._closing = stops.argsort(kind="stable")
        self._stops = stops[self._closing]
        keys = self._depths(starts) * n + starts
        self._by_depth = keys.argsort()
        self._keys = keys[self._by_depth]

    def _depths(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        return self._starts.searchsorted(positions, "right") - self._stops.searchsorted(
            positions, "right"
        )

    def innermost(self, positions: NDArray[Any], skipped: int = 0) -> NDArray[np.int64]:
        """Return the smallest subtree with each position, after so many others, or -1."""
        depths = self._depths(positions) - skipped
        places = self._keys.searchsorted(depths * self._n + positions, "right") - 1
        return np.where(depths > 0, self._by_depth[places], -1)

    def summed(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Add to the value of each subtree those of the subtrees around it."""
        closed = np.append(0, values[self._closing].cumsum())
        return values.cumsum() - closed[self._stops.searchsorted(self._starts, "right")]


def proposals_in(
    tree: Trees,
    sufferers: HarmedTrips,
    link_of: NDArray[np.int32],
    costs: NDArray[np.float64],
    toll: float,
) -> Proposals:
    """Read one tree, in which a link had the toll for each unit of its cost.

    `link_of` has the link of each closed edge, and otherwise -1, with one more for no edge.
    """
    positions = tree.planes[POSITIONS]
    links = link_of[np.minimum(tree.labels & LOW, len(link_of) - 1)]
    (below,) = (links >= 0).nonzero()
    below = below[positions[below].argsort()]
    if not len(below):
        return Proposals.joined([])
    starts, links = positions[below], links[below]
    subtrees = _Subtrees(starts, tree.planes[ENDS, starts], len(positions))
    paid = subtrees.summed(costs[links])
    lasts = subtrees.innermost(positions[sufferers.nodes])
    (helped,) = (lasts >= 0).nonzero()
    lengths = tree.distances[sufferers.nodes[helped]] - toll * paid[lasts[helped]]
    saved = sufferers.volumes[helped] * (sufferers.felt[helped] - lengths)
    own = np.bincount(lasts[helped], saved, len(below))
    parents = subtrees.innermost(starts, skipped=1).astype(np.int32)
    return Proposals(links, parents, paid, subtrees.summed(own) * (own > 0))
