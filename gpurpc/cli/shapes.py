"""Failure sets and routes as the geometries of GeoJSON."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Graph
from gpurpc.errors import InputError
from gpurpc.graph import inside, is_on_earth, lines_of
from gpurpc.graph.earth import Points
from gpurpc.paths.routes import Routes, nodes_along

Shape = dict[str, Any] | None


def _pieces(line: Points) -> list[list[list[float]]]:
    """Return a line without its unknown and repeated points, cut at the antimeridian."""
    line = line[np.isfinite(line).all(axis=1)]
    if len(line) > 2:
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
    pieces: list[list[list[float]]] = [[]]
    start = 0
    for at in np.flatnonzero(np.abs(np.diff(line[:, 0])) > 180).tolist():
        (x, y), (next_x, next_y) = line[at : at + 2].tolist()
        side = math.copysign(180, x)
        crossing = y + (next_y - y) * (side - x) / (next_x + 2 * side - x or 1)
        pieces[-1] += [*line[start : at + 1].tolist(), [side, crossing]]
        pieces.append([[-side, crossing]])
        start = at + 1
    pieces[-1] += line[start:].tolist()
    return [piece for piece in pieces if piece[1:]]


def _wrapped(points: Points) -> Points:
    return np.where(np.abs(points) > 180, (points + 180) % 360 - 180, points)


class Shapes:
    """Nodes without coordinates are left out of every shape."""

    def __init__(self, graph: Graph) -> None:
        if not is_on_earth(graph):
            lack = "none" if graph.positions is None else "other coordinates"
            advice = "" if graph.positions is None else "name their system with --crs, or "
            raise InputError(
                f"GeoJSON needs longitudes and latitudes, but the nodes have {lack}: {advice}write "
                "CSV or Parquet instead"
            )
        self._graph = graph
        self._lines = lines_of(graph)

    def _of_route(self, source: int, route: NDArray[Any]) -> Shape:
        edges = self._graph.edges
        is_turned = edges[route, 0] != np.array(nodes_along(source, route, edges))[:-1]
        pieces = _pieces(_wrapped(self._lines.take(route, is_turned).points))
        if pieces[1:]:
            return {"type": "MultiLineString", "coordinates": pieces}
        return {"type": "LineString", "coordinates": pieces[0]} if pieces else None

    def of_routes(self, sources: NDArray[Any], routes: Routes) -> list[Shape]:
        return list(map(self._of_route, sources.tolist(), routes))

    def of_set(self, elements: Iterable[int]) -> Shape:
        graph = self._graph
        listed = np.array([one for one in elements if one >= 0], np.int64)
        links = np.unique(inside(graph).links.first_arcs[listed[listed < graph.m]])
        lines = [one for line in self._lines.take(links).split() for one in _pieces(_wrapped(line))]
        places = _wrapped(np.asarray(graph.positions)[listed[listed >= graph.m] - graph.m])
        points = places[np.isfinite(places).all(axis=1)].tolist()
        parts: list[Any] = [{"type": "MultiLineString", "coordinates": lines}] * bool(lines)
        parts += [{"type": "MultiPoint", "coordinates": points}] * bool(points)
        if parts[1:]:
            return {"type": "GeometryCollection", "geometries": parts}
        return next(iter(parts), None)
