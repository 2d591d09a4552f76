"""Where the end of one line lies on another, between its vertices or beside one.

Vertices and `nodes` are as in junctions.py. A *touch* is the projection of an end on such a line.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import along, distances_between
from gpurpc.geometry.lines import Lines
from gpurpc.geometry.segments import Projections, Segments, concatenated
from gpurpc.readers.geo.junctions import HEADROOM, end_vertices, lowest_of_each, parts_of

_ON_A_LINE = 0.1  # metres; six decimals of a degree put an end nearly so far off


class TouchFinder:
    """Attributes:
    tolerance: how far an end may be from a line, or a touch from a vertex, and still be on it.
    """

    def __init__(self, lines: Lines, on_earth: bool, layers: NDArray[Any]) -> None:
        self._lines = lines
        self._on_earth = on_earth
        self._layers = layers
        self._owners = lines.owners
        # Whoever drew a long segment may have taken it as a great circle or as a straight line.
        readings = (False, True) if on_earth else (False,)
        self._segments = [Segments(lines, on_earth, is_straight) for is_straight in readings]
        self._steps = lines.steps(on_earth)
        usual = np.median(self._steps[self._steps > 0]) if self._steps.any() else 0
        self.tolerance = min(_ON_A_LINE, float(usual) / 100)

    def find(self, nodes: NDArray[Any], reach: float) -> Projections:
        """Return the nearest touch of each end's node on each line. Its `points` are vertices."""
        ends = end_vertices(self._lines)
        ends = ends[np.unique(nodes[ends], return_index=True)[1]]
        points = self._lines.points[ends, :2]
        touches = concatenated([segments.near(points, reach) for segments in self._segments])
        touches = touches._replace(points=ends[touches.points])
        touches = touches.take(~self._is_on_that_line(touches, nodes))
        touches = touches.take(self._fit_by_height(touches))
        touches = touches.take(self._fit_by_layer(touches, nodes))
        return touches.nearest_by(self._keys(nodes[touches.points], touches.heads))

    def _keys(self, some_nodes: NDArray[Any], vertices: NDArray[Any]) -> NDArray[np.int64]:
        """Return one number for each pair of a node and the line of a vertex."""
        return some_nodes.astype(np.int64) * len(self._layers) + self._owners[vertices]

    def _is_on_that_line(self, touches: Projections, nodes: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the touches whose node is a vertex of the touched line already."""
        node = nodes[touches.points]
        marks = (node == nodes[touches.heads]) | (node == nodes[touches.heads + 1])
        (rest,) = (~marks).nonzero()  # few, so that the full test below is quick
        (vertices,) = np.isin(nodes, node[rest]).nonzero()
        present = self._keys(nodes[vertices], vertices)
        marks[rest] = np.isin(self._keys(node[rest], touches.heads[rest]), present)
        return marks

    def _fit_by_height(self, touches: Projections) -> NDArray[np.bool_]:
        """Mark the touches on one level. What has no height meets only the lowest that it could."""
        heights = self._lines.points[:, 2]
        of_end = heights[touches.points]
        of_line = heights[touches.heads] * (1 - touches.fractions)
        of_line += heights[touches.heads + 1] * touches.fractions
        along_segment = touches.fractions * self._steps[touches.heads]
        spots = touches.heads + 1j * np.rint(along_segment / (self.tolerance or 1))
        end_level = np.where(np.isnan(of_end), lowest_of_each(touches.points, of_line), of_end)
        line_level = np.where(np.isnan(of_line), lowest_of_each(spots, of_end), of_line)
        return ~(np.abs(end_level - line_level) > HEADROOM)

    def _fit_by_layer(self, touches: Projections, nodes: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the touches in one layer, those of two ends, and those where a bridge comes down.

        A bridge or a tunnel comes to the road where it ends, unless another line goes on from it.
        """
        ends = end_vertices(self._lines)
        of_end = self._layers[self._owners[touches.points]]
        of_line = self._layers[self._owners[touches.heads]]
        is_loose = np.bincount(nodes[ends])[nodes[touches.points]] == 1
        comes_to_the_road = is_loose & (of_end != 0) & (of_line == 0)
        return (of_end == of_line) | np.isin(self._vertices_at(touches), ends) | comes_to_the_road

    def _vertices_at(self, touches: Projections) -> NDArray[np.int64]:
        """Return the vertex that each touch all but is, or -1."""
        is_late = touches.fractions > 0.5
        share = np.where(is_late, 1 - touches.fractions, touches.fractions)
        is_there = share * self._steps[touches.heads] <= self.tolerance
        return np.where(is_there, touches.heads + is_late, -1)

    def _new_vertices(
        self, touches: Projections, nodes: NDArray[Any]
    ) -> tuple[Projections, NDArray[Any]]:
        """Return one touch for each spot between two vertices, and the nodes (k, 2) that meet."""
        touches = touches.take(np.lexsort([touches.fractions, touches.heads]))
        apart = np.diff(touches.fractions, prepend=0) * self._steps[touches.heads]
        is_first = (np.diff(touches.heads, prepend=-1) != 0) | (apart > self.tolerance)
        firsts = touches.take(is_first)
        meeting = nodes[touches.points], nodes[firsts.points][is_first.cumsum() - 1]
        return firsts, np.column_stack(meeting)

    def _with_vertices(self, touches: Projections) -> Lines:
        """Return the lines with a vertex for each touch: the end itself, if that is on the line."""
        lines = self._lines
        places = lines.points[touches.points]
        starts, stops = lines.points[touches.heads, :2], lines.points[touches.heads + 1, :2]
        is_off = touches.gaps > self.tolerance
        places[is_off, :2] = along(starts, stops, touches.fractions, self._on_earth)[is_off]
        points = np.insert(lines.points, touches.heads + 1, places, axis=0)
        return Lines(points, lines.starts + touches.heads.searchsorted(lines.starts))

    def joined(self, touches: Projections, nodes: NDArray[Any]) -> tuple[Lines, NDArray[np.int32]]:
        """Return the lines with a vertex at each touch, and the node of each of their vertices."""
        vertices = self._vertices_at(touches)
        at_vertices = np.column_stack([nodes[touches.points], nodes[vertices]])[vertices >= 0]
        new, between_vertices = self._new_vertices(touches.take(vertices < 0), nodes)
        _, merged = parts_of(int(nodes.max()) + 1, np.vstack([at_vertices, between_vertices]))
        return self._with_vertices(new), merged[np.insert(nodes, new.heads + 1, nodes[new.points])]

    def gaps_to_ends(self, touches: Projections) -> NDArray[np.float64]:
        """Return how far each end is from the nearer end of the line that it touches."""
        ends = self._lines.ends()[self._owners[touches.heads]]
        points = self._lines.points[touches.points, :2]
        to_first = distances_between(points, ends[:, 0], self._on_earth)
        return np.minimum(to_first, distances_between(points, ends[:, 1], self._on_earth))
