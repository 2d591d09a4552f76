"""Scenarios as polygons, each of which fails the links that it touches."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import first_with_role
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.errors import TooLargeError, size_text
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.readers.geo.shapes import AREAS, Shapes, as_lines, has_shapely, shape_column
from gpurpc.readers.geo.systems import lines_beside
from gpurpc.readers.inputs.failing_rows import ScenarioFile, chances_in, failing_rows
from gpurpc.readers.tables.layout import Dialect, geometry_column
from gpurpc.readers.tables.table import Table, table_by_heading
from gpurpc.readers.tables.where import Where
from gpurpc.readers.text import Text

_BYTES_PER_FAILURE = 16  # of a link in a scenario, from reading it to ranking it
_SURELY_ACROSS = 270  # degrees of longitude between two vertices


def _with_areas(text: Text, dialect: Dialect) -> tuple[Table, Shapes] | None:
    """Return the table and its shapes, if some are polygons."""
    table = table_by_heading(text, dialect, lambda *rows: geometry_column(text, *rows) >= 0)
    if table is None or (
        text.layer is None and "polygon" not in text.body.lower() and not has_shapely()
    ):
        return None
    shapes = Shapes.of(table)
    return (table, shapes) if AREAS in shapes.dimensions() else None


def stem_of(name: str) -> str:
    book, _, layer = name.strip("<>").rpartition("#")
    return layer if book and "." not in layer else PurePath(name.strip("<>")).stem


def _names(table: Table, is_filtered: bool) -> tuple[int, list[str]]:
    """Return the column that names the scenarios or -1, and the scenario of each row."""
    header = table.layout.header or []
    roles = ["scenario", "event", "own name", *["any name"] * (not is_filtered)]
    index = first_with_role(header, *roles)
    names = table.column(index).tolist()
    blanks = [row for row, name in enumerate(names) if is_blank(name)]
    if len(blanks) == len(names):
        if len(table) > 1:
            note(table.text.name, "with no column scenario or name, all polygons fail together")
        return -1, [stem_of(table.text.name)] * len(table)
    if blanks:
        raise table.complain(
            blanks[0], f"has no name under {table.title(index)}: give it its scenario's"
        )
    return index, names


def placed_lines(graph: Graph, place: str) -> tuple[NDArray[np.int64], Lines]:
    """Return the edges that have a place, and their lines as they would be drawn on a map."""
    lines = lines_of(graph)
    is_placed = np.bincount(lines.owners, np.isnan(lines.points).any(axis=1), graph.m) == 0
    if not is_placed.all():
        warn(
            "unplaced-links",
            place,
            f"{np.count_nonzero(~is_placed):,} edges have no place, and never fail",
        )
    if inside(graph).ground.lines is None:
        note(place, "the network has no lines, so its links are taken to be straight")
    (placed,) = is_placed.nonzero()
    return placed, lines.take(placed).flattened() if is_on_earth(graph) else lines.take(placed)


def _unwrapped(rings: Lines, owners: NDArray[Any], place: str) -> Lines:
    """Let rings run on past 180°. One that goes round a pole is closed over it."""
    heads = rings.heads()
    jumps = np.abs(rings.points[heads + 1, 0] - rings.points[heads, 0])
    if ((jumps > 180) & (jumps < _SURELY_ACROSS)).any():
        warn(
            "antimeridian",
            place,
            "a polygon's side spans over 180° of longitude, and is taken to cross the antimeridian",
            "if it goes the other way round, add a vertex to it",
        )
    (across,) = np.bincount(rings.owners[heads], (jumps > 180) & (jumps < 360)).nonzero()
    if not len(across):
        return rings
    each = rings.split()
    for ring, points in zip(across.tolist(), rings.take(across).unwrapped().split(), strict=True):
        pole = np.copysign(90, points[:, 1].mean())
        over = [[points[-1, 0], pole], [points[0, 0], pole], points[0]]
        each[ring] = np.vstack([points, over]) if abs(points[-1, 0] - points[0, 0]) > 1 else points
    for ring, shell in enumerate(owners.searchsorted(owners).tolist()):  # a hole follows its shell
        turns = np.rint((each[shell][:, 0].mean() - each[ring][:, 0].mean()) / 360)
        each[ring] = each[ring] + (360 * turns, 0)
    return Lines(np.vstack(each), np.append(0, np.cumsum(list(map(len, each)))))


def _polygons(table: Table, shapes: Shapes, graph: Graph) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return single polygons in the graph's coordinates, and the row of each."""
    import shapely

    parts, rows = shapes.parts(AREAS)
    outlines, owners = shapely.get_rings(parts, return_index=True)
    rings = as_lines(outlines)
    for vertex in np.flatnonzero(~np.isfinite(rings.points).all(axis=1))[:1]:
        raise table.complain(rows[owners[rings.owners[vertex]]], "has a vertex that is no number")
    rings = lines_beside(graph, rings, shapes.crs, table.text.name)
    rings = _unwrapped(rings, owners, table.text.name) if is_on_earth(graph) else rings
    parts = shapely.polygons(
        shapely.linearrings(rings.points, indices=rings.owners), indices=owners
    )
    # Mending drops one loop of a figure of eight, or the place where a ring laps itself. Keep both.
    (bad,) = (~shapely.is_valid(parts)).nonzero()
    filled = shapely.buffer(parts[bad], 0)
    parts[bad] = shapely.make_valid(parts[bad])
    return np.append(parts, filled), np.append(rows, rows[bad])


class _Toucher:
    """Finds the links that polygons touch."""

    def __init__(self, graph: Graph, place: str) -> None:
        import shapely

        self._graph = graph
        self._placed, lines = placed_lines(graph, place)
        self._tree = shapely.STRtree(shapely.linestrings(lines.points, indices=lines.owners))
        self._west, self._east = np.min(lines.points[:, 0]), np.max(lines.points[:, 0])
        self._shifts = (-720, -360, 0, 360, 720) if is_on_earth(graph) else (0,)

    def _copies(self, polygons: NDArray[Any]) -> Iterator[Any]:
        import shapely

        west, _, east, _ = shapely.bounds(polygons).T
        for shift in self._shifts:
            some = polygons[(west + shift <= self._east) & (east + shift >= self._west)]
            yield from shapely.transform(some, lambda points, by=shift: points + np.array([by, 0]))

    def edges(self, polygons: NDArray[Any]) -> NDArray[np.int32]:
        marks = np.zeros(self._graph.m, np.bool_)
        for polygon in self._copies(polygons):
            marks[self._placed[self._tree.query(polygon, "intersects")]] = True
        return inside(self._graph).links.marked_whole(marks)


def floods_in(
    text: Text, graph: Graph, dialect: Dialect, where: Where | None
) -> ScenarioFile | None:
    """Return the edges that the polygons of each scenario touch, or None if the file has none."""
    found = _with_areas(text, dialect)
    if found is None:
        return None
    table, shapes = found
    naming, names = _names(table, bool(where))
    chance, chances = chances_in(table, [[name] for name in names])
    taken = [naming, chance, shape_column(table)]
    fails, used = failing_rows(table, where, dialect.decimal, taken)
    table.note_columns([*taken, *used])
    is_area = shapes.dimensions() == AREAS
    if not is_area.all():
        warn(
            "not-polygons",
            text.name,
            f"skipped {np.count_nonzero(~is_area):,} rows that are no polygons",
            rows=table.positions((~is_area).nonzero()[0]),
        )
    polygons, rows = _polygons(table, shapes, graph)
    members: dict[str, list[int]] = {names[row]: [] for row in np.flatnonzero(is_area)}
    for polygon in np.flatnonzero(fails[rows]).tolist():
        members[names[rows[polygon]]].append(polygon)
    toucher = _Toucher(graph, text.name)
    scenarios: dict[str, Any] = {}
    size = 0
    for name, own in members.items():
        scenarios[name] = toucher.edges(polygons[own])
        size += _BYTES_PER_FAILURE * len(scenarios[name])
        if size > (dialect.max_memory or np.inf):
            raise TooLargeError(
                f"{text.name}: the links of its first {len(scenarios):,} scenarios take more than "
                f"max_memory, {size_text(dialect.max_memory or 0)}: give fewer at once"
            )
    if fails[rows].any() and not size:
        warn(
            "polygons-miss",
            text.name,
            "no polygon touches a link",
            "check its place and coordinate system",
        )
    return ScenarioFile(scenarios, graph, chances, is_of_areas=True)
