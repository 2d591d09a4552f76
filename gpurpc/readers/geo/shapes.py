"""The shapes and coordinates in a table, through shapely."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import is_longitude
from gpurpc.errors import BackendError, InputError
from gpurpc.geometry.earth import Points, distances_between
from gpurpc.geometry.lines import Lines
from gpurpc.readers.geo.systems import DEGREES, in_degrees, is_in_degrees, package
from gpurpc.readers.tables.layout import SHAPE, geometry_column
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Layer

POINTS, LINES, AREAS = range(3)  # the dimensions of shapes
_MULTI_POINT = 4  # the first of shapely's types that have parts
_STRAIGHT = 500  # metres, or feet, of a segment that may bend in another system
_MOST_CHAINED = 2000  # parts of a line, past which their order is taken as it is


def has_shapely() -> bool:
    try:
        package("shapely", "")
    except BackendError:
        return False
    return True


def _refuse_damaged(cells: NDArray[Any], shapes: NDArray[Any], place: str) -> None:
    """Raise for a cell that starts as a shape, but cannot be parsed, as when it was cut short."""
    import shapely

    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        cell = cells[row]
        if not cell or (isinstance(cell, str) and not SHAPE.match(cell)):
            continue
        is_binary = not isinstance(cell, str) or cell.startswith("0")
        try:
            (shapely.from_wkb if is_binary else shapely.from_wkt)(cell)
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            if "ParseException" in str(error):
                raise InputError(
                    f"{place}: the shape of its row {row + 1:,} is damaged or cut short: export it "
                    "again, and not through a spreadsheet, which cuts long cells"
                ) from None


class Shapes(NamedTuple):
    """A geometry or None for each row, and their coordinate system if it is stated."""

    shapes: NDArray[Any]
    crs: str | None

    @classmethod
    def from_text(cls, cells: Sequence[Any], place: str) -> "Shapes":
        """Read well-known text or hexadecimal binary, with the SRID that PostGIS puts in."""
        shapely = package("shapely", place)
        parts = [str(cell).rpartition(";") for cell in cells]
        texts = np.array([part[2] for part in parts], object)
        is_binary = np.array([text[:1] == "0" for text in texts], np.bool_)
        shapes = np.full(len(texts), None, object)
        with np.errstate(invalid="ignore"):  # a NaN is named where it matters
            shapes[is_binary] = shapely.from_wkb(texts[is_binary], on_invalid="ignore")
            shapes[~is_binary] = shapely.from_wkt(texts[~is_binary], on_invalid="ignore")
        _refuse_damaged(texts, shapes, place)
        stated = [part[0].upper().removeprefix("SRID=") for part in parts]
        srids = np.array([int(srid[:9]) if srid.isdecimal() else 0 for srid in stated], np.int64)
        return cls._in_one_system(shapes, np.maximum(srids, shapely.get_srid(shapes)), place)

    @classmethod
    def _in_one_system(cls, shapes: NDArray[Any], srids: NDArray[Any], place: str) -> "Shapes":
        """Turn shapes into degrees if they each state their own system, and those differ."""
        import shapely

        stated = np.unique(srids[srids > 0]).tolist()
        if len(stated) < 2:
            return cls(shapes, f"EPSG:{stated[0]}" if stated else None)
        if ((srids <= 0) & ~shapely.is_missing(shapes)).any():
            raise InputError(
                f"{place}: its shapes have several SRIDs, and some have none: give each"
            )
        for srid in stated:

            def turned(points: Points, crs: str = f"EPSG:{srid}") -> Points:
                found = in_degrees(points, crs, place)
                if found is None:
                    raise InputError(f"{place}: {crs} is a local system, beside others")
                return found

            in_system = shapes[srids == srid]
            in_system = (
                in_system
                if is_in_degrees(f"EPSG:{srid}")
                else shapely.segmentize(in_system, _STRAIGHT)
            )
            shapes[srids == srid] = shapely.transform(in_system, turned)
        return cls(shapes, DEGREES)

    @classmethod
    def of(cls, table: Table) -> "Shapes":
        """Read a table that has a `shape_column`."""
        index = shape_column(table)
        text = table.text
        if text.layer is None:
            return cls.from_text(table.column(index).tolist(), text.name)
        rows = table.amounts(index, "shape", ".").astype(np.int64)
        return cls.from_layer(text.layer._replace(binary=text.layer.binary[rows]), text.name)

    @classmethod
    def from_layer(cls, layer: Layer, place: str) -> "Shapes":
        shapely = package("shapely", place)
        with np.errstate(invalid="ignore"):
            shapes = shapely.from_wkb(layer.binary, on_invalid="ignore")
        _refuse_damaged(layer.binary, shapes, place)
        if layer.crs:
            return cls(shapes, layer.crs)
        return cls._in_one_system(shapes, shapely.get_srid(shapes), place)

    def dimensions(self) -> NDArray[np.int64]:
        """Return POINTS, LINES or AREAS for each row, or -1 if it has no shape."""
        import shapely

        return np.where(shapely.is_empty(self.shapes), -1, shapely.get_dimensions(self.shapes))

    def parts(self, dimension: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """Return the single lines or polygons in all shapes, and the row of each."""
        import shapely

        parts, rows = self.shapes, np.arange(len(self.shapes))
        while (shapely.get_type_id(parts) >= _MULTI_POINT).any():
            parts, owners = shapely.get_parts(parts, return_index=True)
            rows = rows[owners]
        is_kept = Shapes(parts, None).dimensions() == dimension
        return parts[is_kept], rows[is_kept]

    def with_merged_lines(self) -> "Shapes":
        """Merge the parts of each line where one leads into another."""
        import shapely

        shapes = self.shapes.copy()
        is_in_parts = (shapely.get_num_geometries(shapes) > 1) & (self.dimensions() == LINES)
        shapes[is_in_parts] = shapely.line_merge(shapes[is_in_parts], directed=True)
        return self._replace(shapes=shapes)


def native_as_binary(cells: NDArray[Any], encoding: str, place: str) -> NDArray[Any]:
    """Turn GeoArrow's nested lists of points, or its well-known text, into well-known binary."""
    shapely = package("shapely", place)
    if encoding == "wkt":
        return shapely.to_wkb(shapely.from_wkt(cells, on_invalid="ignore"))

    def lists(value: Any) -> Any:
        if isinstance(value, dict):
            return [value[axis] for axis in "xyz" if axis in value]
        return list(map(lists, value)) if isinstance(value, list) else value

    made = (
        cell and shapely.geometry.shape({"type": encoding, "coordinates": lists(cell)})
        for cell in cells
    )
    return shapely.to_wkb(np.fromiter((shape or None for shape in made), object, len(cells)))


def as_lines(shapes: NDArray[Any], with_heights: bool = False) -> Lines:
    import shapely

    sizes = shapely.get_num_coordinates(shapes).astype(np.int64)
    points = shapely.get_coordinates(shapes, include_z=with_heights)
    return Lines(points, np.concatenate([[0], sizes.cumsum()]))


def chained(parts: Lines, rows: NDArray[np.int64], count: int, on_earth: bool) -> Lines:
    """Return a line for each of `count` rows: its parts, turned and put in order to meet."""
    ends = parts.ends()
    order, turned = np.arange(len(rows)), np.zeros(len(rows), np.bool_)
    is_broken = (np.diff(rows) == 0) & (ends[:-1, 1] != ends[1:, 0]).any(axis=1)
    for row in np.unique(rows[1:][is_broken]).tolist():
        parts_of_row = slice(*rows.searchsorted([row, row + 1]))
        if parts_of_row.stop - parts_of_row.start <= _MOST_CHAINED:
            chain, turned[parts_of_row] = np.array(_chain(ends[parts_of_row], on_earth)).T
            order[parts_of_row] = parts_of_row.start + chain
    lines = parts.take(order, turned)
    return lines._replace(starts=lines.starts[rows.searchsorted(np.arange(count + 1))])


def _chain(ends: NDArray[np.float64], on_earth: bool) -> list[tuple[int, int]]:
    """Return (part, whether it is turned). The nearest part is added at either end, in turn."""
    chain = [(0, 0)]
    is_free = np.arange(len(ends)) > 0
    while is_free.any():
        tips = ends[chain[-1][0], 1 - chain[-1][1]], ends[chain[0]]
        gaps = np.array(
            [distances_between(ends.reshape(-1, 2), tip[None], on_earth) for tip in tips]
        )
        gaps = np.where(is_free[:, None], np.nan_to_num(gaps).reshape(2, -1, 2), np.inf)
        is_front, part, side = map(int, np.unravel_index(gaps.argmin(), gaps.shape))
        chain = [(part, 1 - side), *chain] if is_front else [*chain, (part, side)]
        is_free[part] = False
    return chain


def shape_column(table: Table) -> int:
    return geometry_column(table.text, table.layout.header or [], table.first_rows())


def points_in(
    table: Table, columns: Sequence[int], decimal: str | None
) -> tuple[Points, str | None]:
    """Return the points in pairs of columns, row by row, and their system if the header tells."""
    values = [table.signed_numbers(index, "coordinate", decimal) for index in columns]
    heading = (table.layout.header or [])[columns[0]]
    return np.column_stack(values).reshape(-1, 2), DEGREES if is_longitude(heading) else None
