"""Failure sets and routes as the geometries of GeoJSON."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import Points
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.paths.routes import Routes, nodes_along

Shape = dict[str, Any] | None
GEOMETRY = "geometry"  # the column of shapes
_KINDS = ["Point", "LineString", "", "MultiPoint", "MultiLineString", "", "GeometryCollection"]


def _pieces(line: Points, longest: float) -> list[list[list[float]]]:
    """Return a line without its unknown and repeated points, cut at the antimeridian."""
    line = line[np.isfinite(line).all(axis=1)]
    if len(line) > 2:
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
    pieces: list[list[list[float]]] = [[]]
    start = 0
    for at in np.flatnonzero(np.abs(np.diff(line[:, 0])) > longest).tolist():
        (x, y), (next_x, next_y) = line[at : at + 2].tolist()
        side = math.copysign(180, x)
        crossing = y + (next_y - y) * (side - x) / (next_x + 2 * side - x or 1)
        pieces[-1] += [*line[start : at + 1].tolist(), [side, crossing]]
        pieces.append([[-side, crossing]])
        start = at + 1
    pieces[-1] += line[start:].tolist()
    return [piece for piece in pieces if piece[1:]]


def as_binary(shape: Shape) -> bytes | None:
    """Return a shape as well-known binary."""
    if shape is None:
        return None
    kind = shape["type"]
    start = struct.pack("<BI", 1, _KINDS.index(kind) + 1)
    if kind in ("Point", "LineString"):
        points = np.array(shape["coordinates"], "<f8")
        count = b"" if kind == "Point" else struct.pack("<I", len(points))
        return start + count + points.tobytes()
    parts = shape.get("geometries") or [
        {"type": kind.removeprefix("Multi"), "coordinates": part} for part in shape["coordinates"]
    ]
    return (
        start + struct.pack("<I", len(parts)) + b"".join(as_binary(part) or b"" for part in parts)
    )


class PointShapes(Sequence[Shape]):
    """Many points, which become shapes only when asked. An unknown place is no shape."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self.is_known = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, index: Any) -> Any:
        is_known = self.is_known[index]
        return {"type": "Point", "coordinates": self._points[index].tolist()} if is_known else None

    def as_binary(self) -> NDArray[Any]:
        ones = np.ones(len(self))  # the order of bytes, and the kind of shape
        return np.rec.fromarrays([ones, ones, *self._points.T], np.dtype("u1,<u4,<f8,<f8"))


class Tracer:
    """Traces shapes on a graph that has positions. Nodes without any are left out."""

    def __init__(self, graph: Graph) -> None:
        self.is_on_earth = is_on_earth(graph)
        self._graph = graph
        self._lines = lines_of(graph)

    def _wrapped(self, points: Points) -> Points:
        is_past = (np.abs(points) > 180) & self.is_on_earth
        return np.where(is_past, (points + 180) % 360 - 180, points)

    def _pieces(self, line: Points) -> list[list[list[float]]]:
        return _pieces(self._wrapped(line), 180 if self.is_on_earth else math.inf)

    def _of_route(self, source: int, route: NDArray[Any]) -> Shape:
        edges = self._graph.edges
        is_turned = edges[route, 0] != np.array(nodes_along(source, route, edges))[:-1]
        pieces = self._pieces(self._lines.take(route, is_turned).points)
        if pieces[1:]:
            return {"type": "MultiLineString", "coordinates": pieces}
        return {"type": "LineString", "coordinates": pieces[0]} if pieces else None

    def of_arc(self, edge: int, is_turned: bool) -> Shape:
        """Return an edge's line, or that line the other way."""
        pieces = self._pieces(self._lines.take(np.array([edge]), is_turned).points)
        return {"type": "MultiLineString", "coordinates": pieces} if pieces else None

    def of_points(self, points: Points) -> PointShapes:
        return PointShapes(self._wrapped(points))

    def of_routes(self, sources: NDArray[Any], routes: Routes) -> list[Shape]:
        return list(map(self._of_route, sources.tolist(), routes))

    def of_set(self, elements: Iterable[int]) -> Shape:
        graph = self._graph
        listed = np.array([element for element in elements if element >= 0], np.int64)
        links = inside(graph).links.of_edges(listed[listed < graph.m])
        lines = [piece for line in self._lines.take(links).split() for piece in self._pieces(line)]
        places = self._wrapped(np.asarray(graph.positions)[listed[listed >= graph.m] - graph.m])
        points = places[np.isfinite(places).all(axis=1)].tolist()
        kinds = {"MultiLineString": lines, "MultiPoint": points}
        parts = [{"type": kind, "coordinates": found} for kind, found in kinds.items() if found]
        if parts[1:]:
            return {"type": "GeometryCollection", "geometries": parts}
        return next(iter(parts), None)
