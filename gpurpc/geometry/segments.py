"""Finding the places on lines that are near some points, in near linear time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gpurpc.geometry.earth import Points, along, distances_between, in_space, steps_for
from gpurpc.geometry.lines import Lines

_AT_ONCE = 1 << 18  # pieces, or pairs of a point and a piece
_FIRST_NEIGHBOURS = 8


class Projections(NamedTuple):
    """Point `points[i]` is `gaps[i]` from a place on the segment from vertex `heads[i]`."""

    points: NDArray[np.int64]
    heads: NDArray[np.int64]
    fractions: NDArray[np.float64]  # of the segment
    gaps: NDArray[np.float64]

    def take(self, rows: NDArray[Any]) -> "Projections":
        return Projections(*(column[rows] for column in self))

    def nearest_by(self, keys: NDArray[Any]) -> "Projections":
        """Keep the nearest foot for each key, and of equals the first on the lines."""
        order = np.lexsort([self.heads, self.gaps, keys])
        return self.take(order[np.diff(keys[order], prepend=-1) != 0])


def concatenated(parts: list[Projections]) -> Projections:
    none = np.zeros(0, np.int64)
    return Projections(
        *map(np.concatenate, zip(Projections(none, none, none / 1, none / 1), *parts, strict=True))
    )


class Segments:
    """The segments of some lines, in pieces that are short enough for their middles to find them.

    On the earth a segment is a great circle, unless it is taken as `straight_in_degrees`. Of those,
    only the segments are kept for which that makes a difference.
    """

    def __init__(self, lines: Lines, on_earth: bool, straight_in_degrees: bool = False) -> None:
        self._points = lines.points[:, :2]
        self._on_earth = on_earth
        self._is_curved = on_earth and not straight_in_degrees
        heads = lines.heads()
        lengths = distances_between(self._points[heads], self._points[heads + 1], on_earth)
        counts = steps_for(lengths) if on_earth else np.ones(len(heads), np.int64)
        is_kept = np.isfinite(lengths) & (counts > straight_in_degrees)
        heads, lengths, counts = heads[is_kept], lengths[is_kept], counts[is_kept]
        usual = 2 * lengths.sum() / max(len(lengths), 1) or 1
        counts = np.maximum(counts, np.ceil(lengths / usual).astype(np.int64))
        self.heads = heads.repeat(counts)
        self.lengths = (lengths / counts).repeat(counts)
        self._shares = (1 / counts).repeat(counts)
        self._starts = np.arange(len(self.heads)) - (counts.cumsum() - counts).repeat(counts)
        self._starts = self._starts * self._shares

    def _at(self, pieces: NDArray[Any], share: float) -> Points:
        heads = self.heads[pieces]
        fractions = self._starts[pieces] + share * self._shares[pieces]
        return along(self._points[heads], self._points[heads + 1], fractions, self._is_curved)

    def middles(self) -> Points:
        return self._at(np.arange(len(self.heads)), 0.5)

    def _tree(self, points: Points) -> Any:
        return KDTree(in_space(points, self._on_earth), balanced_tree=False, compact_nodes=False)

    def _projections(
        self, places: NDArray[Any], points: NDArray[Any], pieces: NDArray[Any]
    ) -> Projections:
        starts, stops = (in_space(self._at(pieces, share), self._on_earth) for share in (0, 1))
        steps, offsets = stops - starts, places[points] - starts
        squares = (steps * steps).sum(axis=1)
        shares = np.clip((steps * offsets).sum(axis=1) / np.where(squares, squares, 1), 0, 1)
        gaps = np.linalg.norm(offsets - shares[:, None] * steps, axis=1)
        fractions = self._starts[pieces] + shares * self._shares[pieces]
        return Projections(points, self.heads[pieces], fractions, gaps)

    def near(self, points: Points, reach: float) -> Projections:
        """Return the feet of some points on all pieces that are within reach of them."""
        point_tree = self._tree(points)
        sizes = np.frexp(self.lengths + 2 * reach)[1]  # pieces of about one size share a search
        found = []
        for size in np.unique(sizes):
            (alike,) = (sizes == size).nonzero()
            for pieces in np.array_split(alike, len(alike) // _AT_ONCE + 1):
                radius = self.lengths[pieces].max() / 2 * 1.001 + reach
                middles = self._tree(self._at(pieces, 0.5))
                pairs = point_tree.sparse_distance_matrix(middles, radius, output_type="ndarray")
                for some in np.array_split(pairs, len(pairs) // _AT_ONCE + 1):
                    projections = self._projections(point_tree.data, some["i"], pieces[some["j"]])
                    found.append(projections.take(projections.gaps <= reach))
        return concatenated(found)

    def nearest(self, points: Points) -> Projections:
        """Return the nearest foot of each point, in order.

        No place on a piece is further from its middle than `half`. So once the furthest middle that
        was tried is that much beyond the best foot, no other piece can beat it.
        """
        tree = self._tree(self.middles())
        places = in_space(points, self._on_earth)
        half = self.lengths.max() / 2
        waiting = np.arange(len(points))
        count = _FIRST_NEIGHBOURS
        found = []
        while len(waiting):
            count = min(count, tree.n)
            unsure = []
            for some in np.array_split(waiting, -(-len(waiting) // max(_AT_ONCE // count, 1))):
                spans, pieces = (
                    column.reshape(-1, count) for column in tree.query(places[some], count)
                )
                rows, columns = (spans <= spans[:, :1] + 1.001 * half).nonzero()
                projections = self._projections(places, some[rows], pieces[rows, columns])
                projections = projections.nearest_by(projections.points)
                is_sure = (spans[:, -1] - half > projections.gaps) | (count == tree.n)
                found.append(projections.take(is_sure))
                unsure.append(some[~is_sure])
            waiting = np.concatenate(unsure)
            count *= 4
        projections = concatenated(found)
        return projections.take(projections.points.argsort())
