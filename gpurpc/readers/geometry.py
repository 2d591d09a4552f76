"""The shapes and coordinates in a table, through shapely, and their systems, through pyproj."""

import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import BackendError, InputError
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.graph.earth import Lines, Points, are_degrees, distances_between
from gpurpc.graph.headings import is_longitude
from gpurpc.readers.tables.layout import geometry_column
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Layer, option

DEGREES = "EPSG:4326"
POINTS, LINES, AREAS = range(3)  # the dimensions of shapes
_LINE, _MULTI_LINE = 1, 5  # shapely's types


def package(name: str, place: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise BackendError(f"{place}: this needs {name}: install gpurpc's extra `gis`") from error


def has_shapely() -> bool:
    try:
        package("shapely", "")
    except BackendError:
        return False
    return True


def in_degrees(points: Points, crs: str, place: str) -> Points | None:
    """Return longitudes and latitudes, or None if the system is a local one."""
    if crs.upper() in (DEGREES, "OGC:CRS84"):
        return points
    pyproj = package("pyproj", place)
    try:
        system = pyproj.CRS(crs)
        if system.geodetic_crs is None:
            return None
        turning = pyproj.Transformer.from_crs(system, DEGREES, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{place}: cannot use the coordinate system {crs[:60]!r}: {error}"
        ) from None
    found = np.column_stack(turning.transform(*np.ascontiguousarray(points.T))).reshape(-1, 2)
    if (np.isfinite(points) & ~np.isfinite(found)).any():
        raise InputError(
            f"{place}: some coordinates lie outside {system.name}: name the right system with "
            f"{option('crs')}"
        )
    return found


def beside(graph: Graph, points: Points, crs: str | None, place: str) -> Points:
    """Return points in the coordinates of a graph's nodes.

    Without a system they may be in degrees or in that of the network's file, whichever is nearer.
    """
    if graph.positions is None:
        raise InputError(
            f"{place} has places, but the nodes of this network have none: use a network with "
            "coordinates, or name the nodes or links in a column such as node or link_id"
        )
    on_earth = is_on_earth(graph)
    if crs is None and not on_earth:
        return points
    systems = filter(None, [crs] if crs else [DEGREES, inside(graph).ground.crs])
    readings = [in_degrees(points, system, place) for system in systems]
    fitting = [one for one in readings if one is not None and are_degrees(one)]
    if not on_earth:
        if readings[0] is None:
            return points  # both are in local systems
        raise InputError(
            f"{place} has places on the earth, but the network's coordinates are in an unknown "
            f"system: name it with {option('crs')}"
        )
    if not fitting:
        raise InputError(
            f"{place}: its coordinates are no longitudes and latitudes, though the network's are: "
            "check their order, or save them as a GIS layer with its coordinate system"
        )
    known = graph.positions[np.isfinite(graph.positions).all(axis=1)][:1]
    return min(fitting, key=lambda one: distances_between(one, known, True).sum())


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
        shapes[is_binary] = shapely.from_wkb(texts[is_binary], on_invalid="ignore")
        shapes[~is_binary] = shapely.from_wkt(texts[~is_binary], on_invalid="ignore")
        srids = {part[0].upper().removeprefix("SRID=") for part in parts}
        srids = srids | set(map(str, np.unique(shapely.get_srid(shapes)))) - {"-1"}
        stated = [srid for srid in srids if srid.isdecimal() and int(srid)]
        return cls(shapes, f"EPSG:{stated[0]}" if len(stated) == 1 else None)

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
        return cls(package("shapely", place).from_wkb(layer.binary, on_invalid="ignore"), layer.crs)

    def dimensions(self) -> NDArray[np.int64]:
        """Return POINTS, LINES or AREAS for each row, or -1 if it has no shape."""
        import shapely

        return np.where(shapely.is_empty(self.shapes), -1, shapely.get_dimensions(self.shapes))

    def merged_lines(self) -> NDArray[Any]:
        """Return the lines, with their parts merged where they meet. Other shapes become None."""
        import shapely

        kinds = shapely.get_type_id(self.shapes)
        lines = self.shapes.copy()
        lines[~np.isin(kinds, (_LINE, _MULTI_LINE))] = None
        is_in_parts = shapely.get_num_geometries(lines) > 1
        lines[is_in_parts] = shapely.line_merge(lines[is_in_parts], directed=True)
        return lines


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


def as_lines(shapes: NDArray[Any]) -> Lines:
    import shapely

    sizes = shapely.get_num_coordinates(shapes).astype(np.int64)
    return Lines(shapely.get_coordinates(shapes), np.concatenate([[0], sizes.cumsum()]))


def shape_column(table: Table) -> int:
    return geometry_column(table.text, table.layout.header or [], table.first_rows())


def points_in(
    table: Table, columns: Sequence[int], decimal: str | None
) -> tuple[Points, str | None]:
    """Return the points in pairs of columns, row by row, and their system if the header tells."""
    values = [table.signed_numbers(index, "coordinate", decimal) for index in columns]
    heading = (table.layout.header or [])[columns[0]]
    return np.column_stack(values).reshape(-1, 2), DEGREES if is_longitude(heading) else None
