"""Where lines meet: at shared vertices, and where an end lies on another line, on one level.

Here a vertex has three coordinates. Its height is NaN if it is unknown.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from gpurpc.geometry.earth import along, distances_between, distinct
from gpurpc.geometry.lines import Lines
from gpurpc.geometry.segments import Projections, Segments, concatenated

HEADROOM = 2.0  # metres; roads that differ by more in height pass over one another
_ON_A_LINE = 0.1  # metres; six decimals of a degree put an end nearly so far off


def parts_of(count: int, pairs: NDArray[Any]) -> tuple[int, NDArray[np.int32]]:
    marks = np.ones(len(pairs), np.bool_)
    return csgraph.connected_components(coo_array((marks, pairs.T), (count, count)), False)


def end_vertices(lines: Lines) -> NDArray[np.int64]:
    return np.column_stack([lines.starts[:-1], lines.starts[1:] - 1]).ravel()


def _numbered(order: NDArray[Any], is_new: NDArray[np.bool_]) -> NDArray[np.int64]:
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(np.append(0, is_new))
    return numbers


def places_of(lines: Lines, on_earth: bool) -> NDArray[np.int64]:
    """Number the vertices by their place on the map. 180°E is 180°W."""
    points = lines.points[:, :2].copy()
    if on_earth:
        points[points[:, 0] >= 180, 0] -= 360
    return distinct(points)[1]


def by_level(lines: Lines, places: NDArray[np.int64], layers: NDArray[Any]) -> NDArray[np.int64]:
    """Number apart the vertices at one place that differ in height, or whose lines differ in layer.

    A bridge comes down to the road at its ends. So a layer that only ends at a place joins another.
    """
    heights = lines.points[:, 2]
    if not np.isnan(heights).all():
        order = np.lexsort([heights, places])
        is_new = (np.diff(places[order]) != 0) | (np.diff(heights[order]) > HEADROOM)
        places = _numbered(order, is_new)
    if not np.ptp(layers):
        return places
    own = layers[lines.owners]
    order = np.lexsort([own, np.abs(own), places])
    groups = _numbered(order, (np.diff(places[order]) != 0) | (np.diff(own[order]) != 0))
    is_inner = np.ones(len(places), np.bool_)
    is_inner[end_vertices(lines)] = False
    passes = np.bincount(groups, is_inner)[groups] > 0
    lowest = np.full(places.max() + 1, groups.max() + 1)
    np.minimum.at(lowest, places[passes], groups[passes])
    others = np.where(lowest[places] > groups.max(), lowest[places] + places, lowest[places])
    return np.where(passes, groups, others)


class Touches:
    """Finds the lines that an end is on or near, unless it is one of their vertices already."""

    def __init__(self, lines: Lines, on_earth: bool, layers: NDArray[Any]) -> None:
        self._lines, self._on_earth, self._layers = lines, on_earth, layers
        self._owners = lines.owners
        # Whoever drew a long segment may have taken it as a great circle or as a straight line.
        readings = (False, True) if on_earth else (False,)
        self._segments = [Segments(lines, on_earth, is_straight) for is_straight in readings]
        self._steps = lines.steps(on_earth)
        usual = np.median(self._steps[self._steps > 0]) if self._steps.any() else 0
        self.tolerance = min(_ON_A_LINE, float(usual) / 100)

    def of(self, ends: NDArray[np.int64], nodes: NDArray[Any], reach: float) -> Projections:
        """Return the foot of each end's node on each such line. `points` are the ends' vertices."""
        points, count = self._lines.points, len(self._layers)
        ends = ends[np.unique(nodes[ends], return_index=True)[1]]
        projections = concatenated([own.near(points[ends, :2], reach) for own in self._segments])
        projections = projections._replace(points=ends[projections.points])
        own = nodes[projections.points]
        projections = projections.take(
            (own != nodes[projections.heads]) & (own != nodes[projections.heads + 1])
        )
        (involved,) = np.isin(nodes, nodes[projections.points]).nonzero()
        present = nodes[involved].astype(np.int64) * count + self._owners[involved]
        keys = nodes[projections.points].astype(np.int64) * count + self._owners[projections.heads]
        is_new = ~np.isin(keys, present) & self._are_level(projections)
        return projections.take(is_new).nearest_by(keys[is_new])

    def _are_level(self, projections: Projections) -> NDArray[np.bool_]:
        heights = self._lines.points[:, 2]
        below = (
            heights[projections.heads] * (1 - projections.fractions)
            + heights[projections.heads + 1] * projections.fractions
        )
        is_at_end = np.isin(self.vertices_at(projections), end_vertices(self._lines))
        same_layer = (
            self._layers[self._owners[projections.points]]
            == self._layers[self._owners[projections.heads]]
        )
        return ~(np.abs(heights[projections.points] - below) > HEADROOM) & (same_layer | is_at_end)

    def vertices_at(self, projections: Projections) -> NDArray[np.int64]:
        """Return the vertex that each foot all but is, or -1."""
        is_late = projections.fractions > 0.5
        off = (
            np.where(is_late, 1 - projections.fractions, projections.fractions)
            * self._steps[projections.heads]
        )
        return np.where(off <= self.tolerance, projections.heads + is_late, -1)

    def joined(
        self, projections: Projections, nodes: NDArray[Any]
    ) -> tuple[Lines, NDArray[np.int32]]:
        """Return the lines with a vertex at each foot, and the node of each of their vertices."""
        lines, count = self._lines, int(nodes.max()) + 1
        vertices = self.vertices_at(projections)
        pairs = [np.column_stack([nodes[projections.points], nodes[vertices]])[vertices >= 0]]
        projections = projections.take(vertices < 0)
        projections = projections.take(np.lexsort([projections.fractions, projections.heads]))
        apart = np.diff(projections.fractions, prepend=0) * self._steps[projections.heads]
        is_new = (np.diff(projections.heads, prepend=-1) != 0) | (apart > self.tolerance)
        new = projections.take(is_new)
        pairs.append(
            np.column_stack([nodes[projections.points], nodes[new.points][is_new.cumsum() - 1]])
        )
        places = lines.points[new.points]
        ends = lines.points[new.heads, :2], lines.points[new.heads + 1, :2]
        is_off = new.gaps > self.tolerance
        places[is_off, :2] = along(*ends, new.fractions, self._on_earth)[is_off]
        starts = lines.starts + new.heads.searchsorted(lines.starts)
        nodes = np.insert(nodes, new.heads + 1, nodes[new.points])
        lines = Lines(np.insert(lines.points, new.heads + 1, places, axis=0), starts)
        return lines, parts_of(count, np.vstack(pairs))[1][nodes]

    def gaps_to_ends(self, projections: Projections) -> NDArray[np.float64]:
        """Return how far each point is from the nearer end of the line that it touches."""
        ends = self._lines.ends()[self._owners[projections.heads]]
        points = self._lines.points[projections.points, :2]
        return np.minimum(
            *(distances_between(points, ends[:, at], self._on_earth) for at in (0, 1))
        )


def cuts_of(lines: Lines, nodes: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the inner vertices that are junctions: a line ends there, or three ways lead away.

    Two lines that run together, such as the two directions of a street, share every vertex.
    """
    ends = end_vertices(lines)
    count = int(nodes.max()) + 1
    is_new = np.diff(nodes, prepend=-1) != 0  # a repeated vertex counts once
    is_new[lines.starts[:-1]] = True
    is_shared = np.bincount(nodes[is_new], minlength=count) > 1
    heads = lines.heads()
    ways = np.column_stack([nodes[heads], nodes[heads + 1]])[is_new[heads + 1]].astype(np.int64)
    is_junction = np.bincount(nodes[ends], minlength=count) > 0
    is_open = is_shared & ~is_junction
    ways = np.vstack([ways[is_open[ways[:, 0]]], ways[is_open[ways[:, 1]], ::-1]])
    is_junction |= np.bincount(np.unique(ways @ [count, 1]) // count, minlength=count) > 2
    runs = is_new.cumsum()
    is_outer = np.bincount(runs[ends], minlength=runs[-1] + 1) > 0
    return is_new & is_junction[nodes] & ~is_outer[runs]
