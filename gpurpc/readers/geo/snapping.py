"""Homes, hospitals and depots as points, each snapped to the nearest node or line."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import coordinate_columns
from gpurpc.common.messages import note, warn
from gpurpc.errors import counted
from gpurpc.geometry.earth import Points, distances_between, nearest
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.readers.geo.shapes import Shapes, points_in
from gpurpc.readers.geo.systems import beside, package
from gpurpc.readers.tables.layout import Dialect, geometry_column
from gpurpc.readers.tables.numbers import is_number
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Text, option

_FAR = 10  # times the distance between the ends of a median link
_MOST_NAMED = 5
_AT_AN_END = 1e-6  # of a link's length
_CLEARLY_NEARER = 0.8
_LARGEST_COORDINATE = 1e15  # past this, it is a fill value


class LinkPlaces(NamedTuple):
    """Point i lies `fractions[i]` of the way along `edges[i]`. For the edge -1, it is at a node."""

    edges: NDArray[np.int64]
    fractions: NDArray[np.float64]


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


def nearest_places(graph: Graph, points: Points) -> tuple[LinkPlaces, NDArray[np.float64]]:
    """Return the nearest place on any link, and how far it is."""
    from gpurpc.geometry.segments import Segments  # loads SciPy

    lines, on_earth = lines_of(graph), is_on_earth(graph)
    projections = Segments(lines, on_earth).nearest(points)
    steps, edges = np.nan_to_num(lines.steps(on_earth)), lines.owners[projections.heads]
    reached = steps.cumsum() - steps
    start, stop = reached[lines.starts[edges]], reached[lines.starts[edges + 1] - 1]
    way = reached[projections.heads] + projections.fractions * steps[projections.heads] - start
    fractions = way / np.where(stop > start, stop - start, 1)
    edges, fractions = inside(graph).link_table.on_first_listings(edges, fractions)
    return LinkPlaces(edges, fractions), projections.gaps


def _warn_of_other_roads(
    table: Table, graph: Graph, points: Points, nodes: NDArray[np.int64], names: list[str]
) -> None:
    """The nearest node may lie on a motorway or across a river, and not on a point's own road."""
    place = table.text.name
    link_places, gaps = nearest_places(graph, points)
    moves = distances_between(points, np.asarray(graph.positions)[nodes], is_on_earth(graph))
    is_astray = (graph.edges[link_places.edges] != nodes[:, None]).all(axis=1)
    (astray,) = (is_astray & (gaps < _CLEARLY_NEARER * moves)).nonzero()
    if len(astray):
        warn(
            "other-road",
            place,
            f"for {len(astray):,} of the points, such as {names[astray[0]]!r}, the nearest node "
            "is on another road than their nearest",
            f"give lines to {option('snap')} to put them on that road, or nodes to keep this",
            rows=table.positions(astray),
        )


def snapped(
    table: Table, columns: list[int], graph: Graph, names: list[str], dialect: Dialect
) -> tuple[NDArray[np.int64], Points, LinkPlaces | None]:
    """Return the node of each row, among those that have a link, its point, and any spot on a link.

    The node of a point on a link is the nearer end. Say how far the points moved.
    """
    place = table.text.name
    points, crs = _points(table, columns, dialect.decimal)
    for row in np.flatnonzero(~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1))[:1]:
        raise table.complain(row, "has no place: fill it in, or remove the row")
    points = beside(graph, points, crs, place)
    on_earth = is_on_earth(graph)
    positions = np.asarray(graph.positions)
    link_places = None
    if dialect.snap == "lines" and np.isfinite(positions[graph.edges]).all(axis=(1, 2)).any():
        (edges, fractions), moves = nearest_places(graph, points)
        nodes = graph.edges[edges, (fractions > 0.5).astype(np.int64)]
        link_places = LinkPlaces(
            np.where(np.abs(fractions - 0.5) < 0.5 - _AT_AN_END, edges, -1), fractions
        )
        reached = counted(len(np.unique(edges)), "link")
    else:
        has_link = np.bincount(graph.edges.ravel(), minlength=graph.n) > 0
        usable = np.where(has_link[:, None] | (not graph.m), positions, np.nan)
        nodes = nearest(usable, points, on_earth)
        moves = distances_between(points, positions[nodes], on_earth)
        reached = counted(len(np.unique(nodes)), "node")
        if dialect.snap is None and graph.m and inside(graph).ground.lines:
            _warn_of_other_roads(table, graph, points, nodes, names)
    unit = " m" if on_earth else ""
    farthest = f"the farthest, {names[moves.argmax()]!r}, moved {moves.max():,.0f}{unit}"
    note(place, f"snapped {counted(len(nodes), 'point')} to {reached}; {farthest}")
    spans = distances_between(positions[graph.edges[:, 0]], positions[graph.edges[:, 1]], on_earth)
    spans = spans[spans > 0]
    if len(spans) and (is_far := moves > _far(spans)).any():
        warn(
            "far-points",
            place,
            f"{is_far.sum():,} of the points are far from this network, whose median link spans "
            f"{np.median(spans):,.0f}{unit}, and {farthest}",
            "check their coordinates, as distances leave that way out",
            rows=table.positions(is_far.nonzero()[0]),
        )
    (apart,) = np.isin(nodes, graph.unreachable()).nonzero()
    if len(apart):
        listed = ", ".join(repr(names[row]) for row in apart[:_MOST_NAMED])
        if len(apart) > _MOST_NAMED:
            listed += ", ..."
        warn(
            "unreachable-points",
            place,
            f"{len(apart):,} of the points are at nodes that are cut off before anything fails: "
            f"{listed}",
            rows=table.positions(apart),
        )
    return nodes, points, link_places


def _far(spans: NDArray[np.float64]) -> float:
    """Return the move that is many usual links long, or longer than the longest."""
    return float(min(max(_FAR * np.median(spans), np.quantile(spans, 0.99)), spans.max()))
