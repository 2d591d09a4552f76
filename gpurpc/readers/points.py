"""Homes, hospitals and depots as points, each snapped to the nearest node."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.graph import Graph, is_on_earth
from gpurpc.graph.earth import Points, distances_between, nearest
from gpurpc.graph.headings import coordinate_columns
from gpurpc.readers.geometry import Shapes, beside, package, points_in
from gpurpc.readers.tables.layout import geometry_column
from gpurpc.readers.tables.numbers import is_number
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Text

_FAR = 10  # times the distance between the ends of a median link
_MOST_NAMED = 5


def place_columns(text: Text, header: list[str], rows: list[list[str]]) -> list[int]:
    """Return the column of shapes, or the two of coordinates, or none."""
    if (shapes := geometry_column(text, header, rows)) >= 0:
        return [shapes]
    pairs = coordinate_columns(header)
    found = pairs.get("") or (next(iter(pairs.values())) if len(pairs) == 1 else ())
    cells = ("".join(row[at : at + 1]) for row in rows for at in found)
    return list(found) if any(map(is_number, cells)) else []


def _points(table: Table, columns: list[int], decimal: str | None) -> tuple[Points, str | None]:
    """Return each row's point, or the middle of its shape, such as a building's."""
    if len(columns) == 2:
        return points_in(table, columns, decimal)
    shapely = package("shapely", table.text.name)
    shapes = Shapes.of(table)
    middles, rows = shapely.get_coordinates(shapely.centroid(shapes.shapes), return_index=True)
    points = np.full((len(table), 2), np.nan)
    points[rows] = middles
    return points, shapes.crs


def snapped(
    table: Table, columns: list[int], graph: Graph, names: list[str], decimal: str | None
) -> NDArray[np.int64]:
    """Return the node of each row, among those that have a link. Say how far the points moved."""
    place = table.text.name
    points, crs = _points(table, columns, decimal)
    for row in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise table.complain(row, "has no place: fill it in, or remove the row")
    points = beside(graph, points, crs, place)
    if not len(points):
        return np.zeros(0, np.int64)
    on_earth = is_on_earth(graph)
    positions = np.asarray(graph.positions)
    has_link = np.bincount(graph.edges.ravel(), minlength=graph.n) > 0
    nodes = nearest(
        np.where(has_link[:, None] | (not graph.m), positions, np.nan), points, on_earth
    )
    moves = distances_between(points, positions[nodes], on_earth)
    unit = " m" * on_earth
    farthest = f"the farthest, {names[moves.argmax()]!r}, moved {moves.max():,.0f}{unit}"
    log.info(
        f"{place}: snapped {len(nodes):,} points to {len(np.unique(nodes)):,} nodes; {farthest}"
    )
    spans = distances_between(positions[graph.edges[:, 0]], positions[graph.edges[:, 1]], on_earth)
    spans = spans[spans > 0]
    if len(spans) and (is_far := moves > _far(spans)).any():
        log.warning(
            f"{place}: {is_far.sum():,} of the points are far from this network, whose median link "
            f"spans {np.median(spans):,.0f}{unit}, and {farthest}; check their coordinates, as "
            "distances leave that way out"
        )
    (apart,) = np.isin(nodes, graph.unreachable()).nonzero()
    if len(apart):
        listed = ", ".join(repr(names[row]) for row in apart[:_MOST_NAMED])
        log.warning(
            f"{place}: {len(apart):,} of the points are at nodes that are cut off before anything "
            f"fails: {listed}{', ...' * (len(apart) > _MOST_NAMED)}"
        )
    return nodes


def _far(spans: NDArray[np.float64]) -> float:
    """Return the move that is many usual links long, or longer than the longest."""
    return float(min(max(_FAR * np.median(spans), np.quantile(spans, 0.99)), spans.max()))
