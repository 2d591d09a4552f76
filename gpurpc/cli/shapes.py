"""Failure sets and routes as the geometries of GeoJSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpurpc import Graph
from gpurpc.errors import InputError
from gpurpc.graph import inside
from gpurpc.paths.routes import Routes, nodes_along

Shape = dict[str, Any] | None


class Shapes:
    """Nodes without coordinates are left out of every shape."""

    def __init__(self, graph: Graph, on_earth: bool) -> None:
        places = graph.positions
        if places is None or not on_earth or (np.abs(places) > (180, 90)).any():
            lack = "none" if places is None else "other coordinates"
            raise InputError(
                f"GeoJSON needs longitudes and latitudes, but the nodes have {lack}: write CSV or "
                "Parquet instead"
            )
        self._graph = graph
        self._places = places

    def _points(self, nodes: Any) -> list[list[float]]:
        points = self._places[nodes]
        return points[np.isfinite(points).all(axis=1)].tolist()

    def of_routes(self, sources: Any, routes: Routes) -> list[Shape]:
        lines = (
            self._points(nodes_along(source, route, self._graph.edges))
            for source, route in zip(sources.tolist(), routes, strict=True)
        )
        return [{"type": "LineString", "coordinates": line} if line[1:] else None for line in lines]

    def of_set(self, elements: Iterable[int]) -> Shape:
        graph = self._graph
        listed = np.array([one for one in elements if one >= 0], np.int64)
        links = np.unique(inside(graph).links.first_arcs[listed[listed < graph.m]])
        lines = [line for line in map(self._points, graph.edges[links]) if len(line) == 2]
        points = self._points(listed[listed >= graph.m] - graph.m)
        parts: list[Any] = [{"type": "MultiLineString", "coordinates": lines}] * bool(lines)
        parts += [{"type": "MultiPoint", "coordinates": points}] * bool(points)
        return (
            {"type": "GeometryCollection", "geometries": parts}
            if parts[1:]
            else next(iter(parts), None)
        )
