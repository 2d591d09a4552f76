"""Parquet, GeoParquet and Feather, through pyarrow."""

import io
import itertools
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role
from gpurpc.common.messages import note
from gpurpc.errors import InputError
from gpurpc.readers.geo.shapes import AREAS, LINES, POINTS, Shapes, has_shapely, native_as_binary
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.text import Layer, Text


def _is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:256])


def recognizes(data: bytes) -> bool:
    return _is_parquet(data) or data.startswith((b"ARROW1\0\0", b"FEA1\0"))


def as_text(file: SheetFile) -> Text:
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
    shapes = [own for own in described if own in table.column_names]
    main = (
        geo.get("primary_column")
        if geo.get("primary_column") in shapes
        else next(iter(shapes), None)
    )
    layer = None if main is None else _layer(name, table[main], described[main])
    return text_of_table(name, _with_index(table.drop_columns(shapes), pandas, role), layer, role)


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
        elif "binary" in str(field.type) and has_role(field.name, "geometry"):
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


def _with_index(table: Any, pandas: dict[str, Any], role: str) -> Any:
    """Put the index of a DataFrame first, as in its CSV. A mere count of the rows is left out."""
    import pyarrow as pa

    for index in reversed(pandas.get("index_columns", [])):
        if isinstance(index, dict):
            name = index["name"]
            column = np.arange(index["start"], index["stop"], index["step"])
            may_be_matrix = role in ("demands", "pairs") and len(column) == table.num_columns
            is_matrix = may_be_matrix and set(map(str, column)) == set(table.column_names)
            if (name is not None or is_matrix) and len(column) == len(table):
                table = table.add_column(0, "" if name is None else str(name), pa.array(column))
        elif index in table.column_names:
            name = "" if index.startswith("__index_level_") else index
            table = table.drop_columns(index).add_column(0, name, table[index])
    return table


def text_of_table(name: str, table: Any, layer: Layer | None, role: str) -> Text:
    import pyarrow as pa
    import pyarrow.csv

    kept = [at for at, own in enumerate(table.column_names) if own != "geometry" or layer is None]
    names = [table.column_names[at] for at in kept]
    columns = [_printable(table.column(at)) for at in kept]
    if layer is not None:
        names.append("geometry")
        columns.append(pa.array(np.arange(len(layer.binary))))
    of_text = frozenset(own.name for own in table.schema if "string" in str(own.type))
    table = pa.table(columns, names)
    is_kept = np.zeros(len(table), np.bool_)
    for column in columns:  # a reader skips an empty row, which must not shift the others
        is_kept |= np.array(column.is_valid(), np.bool_)
    if layer is not None and role == "network" and has_shapely():
        is_kept &= _may_be_links(name, layer)
    has_header = names != list(map(str, range(len(names))))  # as pandas calls unnamed columns
    text = io.BytesIO()
    pyarrow.csv.write_csv(
        table.filter(is_kept), text, pyarrow.csv.WriteOptions(include_header=has_header)
    )
    return Text(
        name, text.getvalue().decode(), ",", has_header, layer, np.flatnonzero(is_kept), of_text
    )


def _may_be_links(name: str, layer: Layer) -> NDArray[np.bool_]:
    """Mark the rows of a layer with lines that are not points or areas, such as its sites."""
    dimensions = Shapes.from_layer(layer, name).dimensions()
    is_other = np.isin(dimensions, (POINTS, AREAS)) & (LINES in dimensions)
    if is_other.any():
        note(name, f"skipped {is_other.sum():,} features that are no lines")
    return ~is_other


def _printable(column: Any) -> Any:
    """Return a column that pyarrow can write. Whole floats become integers, as they may be ids."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_float64(column.type) or pa.types.is_float32(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column
    is_nested = pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType)
    if is_nested or "binary" in str(column.type) or "view" in str(column.type):
        return pa.array([_as_text(value) for value in column.to_pylist()], pa.string())
    return column


def _as_text(value: Any) -> str | None:
    if isinstance(value, bytes):
        try:
            return value.decode() if b"\0" not in value else value.hex()
        except UnicodeError:
            return value.decode(errors="backslashreplace")
    return None if value is None else str(value)
