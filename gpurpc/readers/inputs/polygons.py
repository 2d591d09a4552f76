"""Polygons, which fail or slow the links that they touch, or give them their depth."""

import functools
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Where
from gpurpc.common.headings import first_with_role, with_role
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.errors import TooLargeError, size_text
from gpurpc.geometry.earth import Points
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.readers.geo.shapes import AREAS, Shapes, as_lines, has_shapely, shape_column
from gpurpc.readers.geo.systems import lines_beside
from gpurpc.readers.inputs.failing_rows import (
    ScenarioFile,
    Slowdown,
    chances_in,
    factors_in,
    failing_rows,
)
from gpurpc.readers.inputs.hazard_values import (
    Depths,
    depths_in_column,
    placed_lines,
    warn_of_fills,
)
from gpurpc.readers.tables.layout import Dialect, geometry_column
from gpurpc.readers.tables.table import Table, table_by_heading
from gpurpc.readers.text import Text

_BYTES_PER_FAILURE = 16  # of a link in a scenario, from reading it to ranking it
_POLYGONS_AT_ONCE = 256
_SURELY_ACROSS = 270  # degrees of longitude between two vertices


def _with_areas(text: Text, dialect: Dialect) -> tuple[Table, Shapes] | None:
    """Return the table and its shapes, if some are polygons."""
    table = table_by_heading(text, dialect, lambda *rows: geometry_column(text, *rows) >= 0)
    if table is None:
        return None
    if text.layer is None and not has_shapely():
        cells = table.column(shape_column(table)).values
        if not any("polygon" in cell.lower() for cell in cells):
            return None
    shapes = Shapes.of(table)
    return (table, shapes) if AREAS in shapes.dimensions() else None


def stem_of(name: str) -> str:
    book, _, layer = name.strip("<>").rpartition("#")
    return layer if book and "." not in layer else PurePath(name.strip("<>")).stem


def _names(table: Table, is_filtered: bool) -> tuple[int, list[str]]:
    """Return the column that names the scenarios or -1, and the scenario of each row."""
    header = table.layout.header or []
    roles = ["scenario", "event", "own name"]
    if not is_filtered:
        roles.append("any name")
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


class _Overlay:
    """Lays polygons over the links of a network, and over some points."""

    def __init__(self, graph: Graph, points: Points | None, place: str) -> None:
        import shapely

        self._graph = graph
        placed, lines = placed_lines(graph, place)
        points = np.zeros((0, 2)) if points is None else points
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        shapes = (
            shapely.linestrings(lines.points, indices=lines.owners),
            shapely.points(points[known]),
        )
        self._tree = shapely.STRtree(np.concatenate(shapes))
        self._slots = np.append(placed, graph.m + known)  # of each shape, among edges and points
        self._count = graph.m + len(points)
        eastings = np.append(lines.points[:, 0], points[known, 0])
        self._west, self._east = eastings.min(), eastings.max()
        self._shifts = (-720, -360, 0, 360, 720) if is_on_earth(graph) else (0,)

    def largest(self, polygons: NDArray[Any], values: NDArray[np.float64]) -> Depths:
        """Give each edge and each point the largest value among the polygons that touch it."""
        import shapely

        found = np.full(self._count, -np.inf)
        west, _, east, _ = shapely.bounds(polygons).T
        for shift in self._shifts:
            (near,) = ((west + shift <= self._east) & (east + shift >= self._west)).nonzero()
            for start in range(0, len(near), _POLYGONS_AT_ONCE):
                some = near[start : start + _POLYGONS_AT_ONCE]
                moved = shapely.transform(polygons[some], functools.partial(np.add, [shift, 0]))
                which, touched = self._tree.query(moved, "intersects")
                np.maximum.at(found, self._slots[touched], values[some[which]])
        return Depths(found[: self._graph.m], found[self._graph.m :])


def _members(table: Table, shapes: Shapes, names: list[str], rows: Any) -> dict[str, list[int]]:
    """Return the polygons of each scenario. `rows` has the row of each polygon, or -1."""
    is_area = shapes.dimensions() == AREAS
    if not is_area.all():
        warn(
            "not-polygons",
            table.text.name,
            f"skipped {np.count_nonzero(~is_area):,} rows that are no polygons",
            rows=table.positions(np.flatnonzero(~is_area)),
        )
    members: dict[str, list[int]] = {names[row]: [] for row in np.flatnonzero(is_area)}
    for polygon in np.flatnonzero(rows >= 0).tolist():
        members[names[rows[polygon]]].append(polygon)
    return members


def _warn_of_missing(place: str) -> None:
    warn(
        "polygons-miss", place, "no polygon touches a link", "check its place and coordinate system"
    )


def polygon_scenarios(
    text: Text, graph: Graph, dialect: Dialect, where: Where | None, points: Points | None
) -> ScenarioFile | None:
    """Return the edges that the polygons of each scenario touch, or None if the file has none."""
    found = _with_areas(text, dialect)
    if found is None:
        return None
    table, shapes = found
    naming, names = _names(table, bool(where))
    chance, chances = chances_in(table, [[name] for name in names])
    factor, factors = factors_in(table, dialect.decimal)
    taken = [naming, chance, factor, shape_column(table)]
    fails, used = failing_rows(table, where, dialect.decimal, taken)
    table.note_columns([*taken, *used])
    polygons, rows = _polygons(table, shapes, graph)
    overlay = _Overlay(graph, points, text.name)
    links = inside(graph).links
    scenarios, slowdowns, depths = {}, {}, {}
    size = 0
    for name, members in _members(table, shapes, names, np.where(fails[rows], rows, -1)).items():
        of_edges, at_points = overlay.largest(polygons[members], factors[rows[members]])
        scenarios[name] = links.marked_whole(of_edges == np.inf)
        depths[name] = np.where(at_points == np.inf, np.inf, -np.inf)
        if factor >= 0:
            slowdowns[name] = Slowdown.of(links.largest_of_each(of_edges))
        size += _BYTES_PER_FAILURE * int(np.count_nonzero(of_edges > -np.inf))
        if size > (dialect.max_memory or np.inf):
            raise TooLargeError(
                f"{text.name}: the links of its first {len(scenarios):,} scenarios take more than "
                f"max_memory, {size_text(dialect.max_memory or 0)}: give fewer at once"
            )
    if fails[rows].any() and not size:
        _warn_of_missing(text.name)
    slowdowns = {name: slowdown for name, slowdown in slowdowns.items() if len(slowdown.edges)}
    return ScenarioFile(scenarios, graph, chances, True, slowdowns, depths)


def _depth_column(table: Table, wanted: str | None) -> int:
    """Return the column that is named, or else the one whose heading says that it is a depth."""
    if wanted is not None:
        return table.named(wanted)
    header = table.layout.header or []
    choices = with_role(header, "depth")
    if len(choices) == 1:
        return choices[0]
    columns = choices or [index for index in range(len(header)) if index != shape_column(table)]
    listed = ", ".join(map(table.title, columns)) or "none"
    raise table.text.error(
        None,
        "cannot tell which column has the depths, of "
        f"{listed}: add it to the file's name, as in "
        "FILE#COLUMN, or give the polygons to --scenarios",
    )


def polygon_depths(
    text: Text,
    column: str | None,
    graph: Graph,
    dialect: Dialect,
    nodata: float | None,
    points: Points | None,
) -> Iterator[tuple[str, Depths]]:
    """Yield the depths of a layer of polygons: as one hazard, or one for each of its scenarios."""
    found = _with_areas(text, dialect)
    if found is None:
        raise text.error(None, "a hazard is a GeoTIFF, or has polygons: give this to --scenarios")
    table, shapes = found
    index = _depth_column(table, column)
    values = depths_in_column(table.signed_numbers(index, "depth", dialect.decimal), nodata)
    naming = first_with_role(table.layout.header or [], "scenario", "event", skip=[index])
    title = stem_of(text.name) if column is None else f"{stem_of(text.name)}#{column}"
    names = [name or title for name in table.column(naming).tolist()]
    table.note_columns([naming, index, shape_column(table)])
    polygons, rows = _polygons(table, shapes, graph)
    overlay = _Overlay(graph, points, text.name)
    touches_a_link = False
    for name, members in _members(table, shapes, names, rows).items():
        depths = overlay.largest(polygons[members], values[rows[members]])
        warn_of_fills(text.name, depths.of_edges)
        touches_a_link |= bool((depths.of_edges > -np.inf).any())
        yield name, depths
    if not touches_a_link:
        _warn_of_missing(text.name)
