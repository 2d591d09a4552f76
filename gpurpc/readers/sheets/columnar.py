"""Parquet, GeoParquet and Feather, through pyarrow."""

import itertools
import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role
from gpurpc.common.messages import note
from gpurpc.errors import InputError
from gpurpc.readers.geo.shapes import AREAS, LINES, POINTS, Shapes, has_shapely, native_as_binary
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.text import Layer, Text

# The order of bytes, a kind of shape with any flags, and at least one point.
_WELL_KNOWN_BINARY = re.compile(
    rb"(?s)(\x01..\x00[\x00\x20\x80\xa0]|\x00[\x00\x20\x80\xa0]\x00..).{16}"
)


def _is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:256])


def recognizes(data: bytes) -> bool:
    return _is_parquet(data) or data.startswith((b"ARROW1\0\0", b"FEA1\0"))


def as_text(file: SheetFile) -> Text:
    """Read Parquet or Feather. The columns keep their types."""
    import pyarrow as pa
    import pyarrow.feather
    import pyarrow.parquet

    stream = pa.BufferReader(file.data)
    try:
        if _is_parquet(file.data):
            table = pyarrow.parquet.ParquetFile(stream).read()
        else:
            table = pyarrow.feather.read_table(stream)
        return text_of_arrow(file.name, table, file.role)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{file.name} is a damaged Parquet or Feather file ({error})") from None


def text_of_arrow(name: str, table: Any, role: str) -> Text:
    """Take a table whose metadata may tell of pandas' index, and of GeoParquet's shapes."""
    about = table.schema.metadata or {}
    pandas, geo = (json.loads(about.get(key, "{}")) for key in (b"pandas", b"geo"))
    described = _geoarrow_columns(table) | geo.get("columns", {})
    shapes = [column_name for column_name in described if column_name in table.column_names]
    main = (
        geo.get("primary_column")
        if geo.get("primary_column") in shapes
        else next(iter(shapes), None)
    )
    layer = None if main is None else _layer(name, table[main], described[main])
    return text_of_table(name, _with_index(table.drop_columns(shapes), pandas, role), layer, role)


def _holds_shapes(heading: str, column: Any) -> bool:
    first = next(filter(None, column[:1000].to_pylist()), b"")
    return has_role(heading, "geometry") or bool(_WELL_KNOWN_BINARY.match(first))


def _geoarrow_columns(table: Any) -> dict[str, Any]:
    """Describe the columns of GeoArrow, and of bare well-known binary, as GeoParquet does."""
    found = {}
    for field in table.schema:
        marks = field.metadata or {}
        kind = getattr(
            field.type, "extension_name", marks.get(b"ARROW:extension:name", b"").decode()
        )
        if hasattr(field.type, "__arrow_ext_serialize__"):
            marks = {b"ARROW:extension:metadata": field.type.__arrow_ext_serialize__()}
        if kind.startswith("geoarrow."):
            crs = json.loads(marks.get(b"ARROW:extension:metadata") or "{}").get("crs")
            found[field.name] = {"encoding": kind.removeprefix("geoarrow."), "crs": crs}
        elif "binary" in str(field.type) and _holds_shapes(field.name, table[field.name]):
            found[field.name] = {"encoding": "WKB", "crs": None}
    return found


def _layer(name: str, column: Any, about: dict[str, Any]) -> Layer:
    crs = about.get("crs", "OGC:CRS84")  # null says that it is unknown
    cells = [getattr(chunk, "storage", chunk).to_pylist() for chunk in column.chunks]
    binary = np.fromiter(itertools.chain(*cells), object, len(column))
    encoding = str(about.get("encoding")).lower()
    if encoding != "wkb":
        binary = native_as_binary(binary, encoding, name)
    return Layer(binary, json.dumps(crs) if isinstance(crs, dict) else crs)


def _is_matrix(table: Any, index: Any, role: str) -> bool:
    if role not in ("demands", "pairs") or len(index) != table.num_columns:
        return False
    return set(map(str, index)) == set(table.column_names)


def _with_index(table: Any, pandas: dict[str, Any], role: str) -> Any:
    """Put the index of a DataFrame first, as in its CSV. A mere count of the rows is left out."""
    import pyarrow as pa

    for index in reversed(pandas.get("index_columns", [])):
        if isinstance(index, dict):
            name = index["name"]
            column = np.arange(index["start"], index["stop"], index["step"])
            is_matrix = _is_matrix(table, column, role)
            if (name is not None or is_matrix) and len(column) == len(table):
                table = table.add_column(0, "" if name is None else str(name), pa.array(column))
        elif index in table.column_names:
            name = "" if index.startswith("__index_level_") else index
            others = table.drop_columns(index)
            is_idle = not name and _are_unnamed(others.column_names)  # as after sorting the rows
            if is_idle and not _is_matrix(others, table[index].to_pylist(), role):
                table = others
            else:
                table = others.add_column(0, name, table[index])
    return table


def _are_unnamed(names: list[str]) -> bool:
    """Tell the names that pandas and Polars give to columns that have none, in any order."""
    numbers = {name.removeprefix("column_") for name in names}
    first = 1 if "column_1" in names and "column_0" not in names else 0
    return numbers == set(map(str, range(first, first + len(names))))


def text_of_table(name: str, table: Any, layer: Layer | None, role: str) -> Text:
    """Take a table of Arrow. Any `layer` adds a last column, which numbers its shapes."""
    import pyarrow as pa

    from gpurpc.readers.tables.typed import TypedRows

    columns = [
        (heading, table.column(index))
        for index, heading in enumerate(table.column_names)
        if heading != "geometry" or layer is None
    ]
    is_wanted = np.ones(len(table if layer is None else layer.binary), np.bool_)
    if layer is not None:
        columns.append(("geometry", pa.array(np.arange(len(layer.binary)))))
        if role == "network" and has_shapely():
            is_wanted = _may_be_links(name, layer)
    if not columns:
        raise InputError(f"{name} is empty")
    headings = [heading for heading, _ in columns]
    header = None if _are_unnamed(headings) else headings
    typed, rows = TypedRows.of_columns(header, [column for _, column in columns], is_wanted)
    if header is None and not len(rows):
        raise InputError(f"{name} is empty")
    return Text(
        name,
        body="",
        delimiter=",",
        header=header is not None,
        layer=layer,
        rows=rows,
        of_text=frozenset(field.name for field in table.schema if "string" in str(field.type)),
        typed=typed,
    )


def _may_be_links(name: str, layer: Layer) -> NDArray[np.bool_]:
    """Mark the rows of a layer with lines that are not points or areas, such as its sites."""
    dimensions = Shapes.from_layer(layer, name).dimensions()
    is_other = np.isin(dimensions, (POINTS, AREAS)) & (LINES in dimensions)
    if is_other.any():
        note(name, f"skipped {is_other.sum():,} features that are no lines")
    return ~is_other
