"""Scenarios as polygons, each of which fails the links that it touches."""

from pathlib import PurePath

import numpy as np

from gpurpc.errors import log
from gpurpc.graph import Graph, inside, lines_of
from gpurpc.graph.headings import first_with_role
from gpurpc.graph.spelling import is_blank
from gpurpc.readers.failing import failing_rows
from gpurpc.readers.geometry import AREAS, Shapes, beside, has_shapely, package, shape_column
from gpurpc.readers.tables.layout import Dialect, geometry_column
from gpurpc.readers.tables.table import Table, table_by_heading
from gpurpc.readers.tables.where import Where
from gpurpc.readers.text import Text


def _with_areas(text: Text, dialect: Dialect) -> tuple[Table, Shapes] | None:
    """Return the table and its shapes, if some are polygons."""
    table = table_by_heading(text, dialect, lambda *rows: geometry_column(text, *rows) >= 0)
    if table is None or (
        text.layer is None and "polygon" not in text.body.lower() and not has_shapely()
    ):
        return None
    shapes = Shapes.of(table)
    return (table, shapes) if AREAS in shapes.dimensions() else None


def _names(table: Table, is_filtered: bool) -> tuple[int, list[str]]:
    """Return the column that names the scenarios or -1, and the scenario of each row."""
    header = table.layout.header or []
    roles = ["scenario", "event", "own name", *["any name"] * (not is_filtered)]
    index = first_with_role(header, *roles)
    names = table.column(index).tolist()
    blanks = [row for row, name in enumerate(names) if is_blank(name)]
    if len(blanks) == len(names):
        if len(table) > 1:
            log.info(
                f"{table.text.name}: with no column scenario or name, all polygons fail together"
            )
        return -1, [PurePath(table.text.name.strip("<>")).stem] * len(table)
    if blanks:
        raise table.complain(
            blanks[0], f"has no name under {table.title(index)}: give it its scenario's"
        )
    return index, names


def floods_in(
    text: Text, graph: Graph, dialect: Dialect, where: Where | None
) -> dict[str, list[int]] | None:
    """Return the edges that the polygons of each scenario touch, or None if the file has none."""
    found = _with_areas(text, dialect)
    if found is None:
        return None
    table, shapes = found
    shapely = package("shapely", text.name)
    naming, names = _names(table, bool(where))
    outlines = shape_column(table)
    fails, used = failing_rows(table, where, dialect.decimal, [naming, outlines])
    table.note_columns([naming, *used, outlines])
    is_area = shapes.dimensions() == AREAS
    if not is_area.all():
        log.warning(
            f"{text.name}: skipped {np.count_nonzero(~is_area):,} rows that are no polygons"
        )
    areas = shapely.transform(
        shapes.shapes, lambda points: beside(graph, points, shapes.crs, text.name)
    )
    rows = np.flatnonzero(fails & is_area)
    lines = lines_of(graph)
    is_placed = np.bincount(lines.owners, np.isnan(lines.points).any(axis=1), graph.m) == 0
    if not is_placed.all():
        log.warning(
            f"{text.name}: {np.count_nonzero(~is_placed):,} edges have no place, and never fail"
        )
    if inside(graph).ground.lines is None:
        log.info(f"{text.name}: the network has no lines, so its links are taken to be straight")
    placed = np.flatnonzero(is_placed)
    lines = lines.take(placed)
    tree = shapely.STRtree(shapely.linestrings(lines.points, indices=lines.owners))
    owners, touched = tree.query(shapely.make_valid(areas[rows]), "intersects")
    if len(rows) and not len(touched):
        log.warning(
            f"{text.name}: no polygon touches a link; check its place and coordinate system"
        )
    scenarios: dict[str, list[int]] = {names[row]: [] for row in np.flatnonzero(is_area)}
    for row, edge in zip(rows[owners].tolist(), placed[touched].tolist(), strict=True):
        scenarios[names[row]].append(edge)
    return {
        name: sorted(set(inside(graph).links.whole(edges))) for name, edges in scenarios.items()
    }
