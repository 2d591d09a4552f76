"""The table and shapes of a GeoPackage, shapefile or GeoJSON layer, through pyogrio.

GDAL sees only copies in a folder of their own, each with the name of its driver. So no file can
lead it to another file or to an address.
"""

import contextlib
import json
import re
import shutil
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import with_role
from gpurpc.common.packages import require_package
from gpurpc.errors import InputError
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.columnar import text_of_table
from gpurpc.readers.text import Layer, Text, option

_SQLITE = b"SQLite format 3\0"
_SHAPEFILE = b"\0\0\x27\x0a\0\0\0\0"
_ZIP = b"PK\x03\x04"
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
_COLLECTION = re.compile(rb'"type"\s*:\s*"FeatureCollection"')
_SINGLE = re.compile(r"Feature|(Multi)?(Point|Polygon|LineString)")
_ZIPPED = re.compile(r"(?i)(?!(.*/)?(__MACOSX/|\.)).*\.(shp|gpkg|geojson)")
_COMPANIONS = (".dbf", ".shx", ".prj", ".cpg")
_KNOWN_CRS = re.compile(r"(?i)(urn:|epsg:|ogc:|crs:?|https?://www\.opengis\.net/def/crs/)[\w:./-]+")
_OUTSIDE_TABLE = re.compile(r"(?is)\busing\b.*\bvirtual(shape|text|ogr|xl|dbf|geojson|postgres)")
_SHAPES_FOR = {"network": "Line", "scenarios": "Polygon", "nodes": "Point", "demands": "Point"}


class _Source(NamedTuple):
    """A copy for GDAL. `ids` are those of a GeoJSON's features, of which GDAL may drop some."""

    path: str
    title: str
    options: dict[str, str]
    ids: list[Any] | None = None


def recognizes(data: bytes) -> bool:
    if data.startswith(_ZIP):
        with contextlib.suppress(zipfile.BadZipFile):
            return any(
                map(_ZIPPED.fullmatch, SheetFile("", data, None, "").as_archive().namelist())
            )
    if not _JSON.match(data):
        return data.startswith((_SQLITE, _SHAPEFILE))
    if _COLLECTION.search(data):
        return b'"features"' in data and b'"nodes":' not in data[:99]
    with contextlib.suppress(ValueError, RecursionError):
        return b'"coordinates"' in data and bool(
            _SINGLE.fullmatch(str(json.loads(data).get("type")))
        )
    return False


def as_text(file: SheetFile) -> Text:
    """Read the layer that suits the file's role. GDAL sees only copies in a private folder."""
    pyogrio = require_package("pyogrio", f"{file.name} is a GIS file, which")
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), _any_size(pyogrio):
            warnings.simplefilter("ignore")  # GDAL's remarks on the copies
            sources = _copies(file, Path(folder))
            layers = {
                source.title or name: (source, place, kind or "")
                for source in sources
                for place, (name, kind) in enumerate(pyogrio.list_layers(source.path).tolist())
            }
            wanted = _SHAPES_FOR.get(file.role, "none")
            likely = [name for name, (_, _, kind) in layers.items() if wanted in kind]
            if file.role != "network":  # a table may serve as well
                likely += [name for name, (_, _, kind) in layers.items() if not kind]
            chosen = file.choose("layer", list(layers), lambda: likely or list(layers))
            name = f"{file.name}#{chosen}" if len(layers) > 1 else file.name
            return _read(name, *layers[chosen][:2], file)
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{file.name}: its text is not UTF-8; give {option('encoding')}") from None
    except (RuntimeError, ValueError, LookupError, sqlite3.Error, zipfile.BadZipFile) as error:
        raise InputError(f"{file.name} is a damaged or incomplete GIS file ({error})") from None


@contextlib.contextmanager
def _any_size(pyogrio: Any) -> Iterator[None]:
    """Let GDAL read a GeoJSON feature of any size. The whole file is in memory already."""
    name = "OGR_GEOJSON_MAX_OBJ_SIZE"
    before = pyogrio.get_gdal_config_option(name)
    pyogrio.set_gdal_config_options({name: 0})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({name: before})


def _copies(file: SheetFile, folder: Path) -> list[_Source]:
    """Write a file, or the members of a zip, with the companions that lie beside each."""
    if not file.data.startswith(_ZIP):
        copy = folder / "layer"
        path = Path(file.name)
        for beside in path.parent.iterdir() if path.is_file() else ():
            if ending := _companion_ending(path.name, beside.name):
                shutil.copyfile(beside, f"{copy}{ending}")
        return [_source(file.name, file.data, copy, "")]
    archive = file.as_archive()
    members = list(filter(_ZIPPED.fullmatch, archive.namelist()))
    stems = [PurePosixPath(member).stem for member in members]
    sources = []
    for number, (member, stem) in enumerate(zip(members, stems, strict=True)):
        copy = folder / f"layer{number}"
        for other in archive.namelist():
            if ending := _companion_ending(member, other):
                Path(f"{copy}{ending}").write_bytes(archive.read(other))
        title = stem if stems.count(stem) == 1 else member
        sources.append(_source(file.name, archive.read(member), copy, title))
    return sources


def _companion_ending(name: str, other: str) -> str | None:
    """Return how the copy of a shapefile's part or of a write-ahead log must end."""
    if other == f"{name}-wal":
        return ".gpkg-wal"
    main, beside = PurePosixPath(name.lower()), PurePosixPath(other.lower())
    is_part = beside.suffix in _COMPANIONS and beside.with_suffix("") == main.with_suffix("")
    return beside.suffix if is_part else None


def _source(name: str, data: bytes, copy: Path, title: str) -> _Source:
    if data.startswith(_SHAPEFILE):  # no other driver takes a file that starts so
        if len(data) < 2 * int.from_bytes(data[24:28], "big"):  # its length, in words of 16 bits
            raise InputError(
                f"{name} is an incomplete GIS file, cut short: copy or export it again"
            )
        copy.with_suffix(".shp").write_bytes(data)
        return _Source(f"{copy}.shp", title, {})
    if data.startswith(_SQLITE):
        copy.with_suffix(".gpkg").write_bytes(data)
        return _Source(f"{_sqlite_driver(name, f'{copy}.gpkg')}:{copy}.gpkg", "", {})
    copy.with_suffix(".geojson").write_bytes(data)
    options = {"DATE_AS_STRING": "YES"}
    return _Source(f"GeoJSON:{copy}.geojson", title, options, _feature_ids(name, data))


def _sqlite_driver(name: str, path: str) -> str:
    """Tell a GeoPackage from SpatiaLite. Closing the database also takes in its log."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        tables = dict(database.execute("select name, sql from sqlite_master").fetchall())
        if "gpkg_ogr_contents" in tables:  # pyogrio would stop at a count that has gone stale
            with database:
                database.execute("update gpkg_ogr_contents set feature_count = null")
    for table in (table for table, sql in tables.items() if _OUTSIDE_TABLE.search(sql or "")):
        raise InputError(f"{name}: the table {table!r} refers to another file; give that one")
    return "GPKG" if "gpkg_contents" in tables else "SQLite"


def _feature_ids(name: str, data: bytes) -> list[Any]:
    """Return the id of each feature, and refuse a `crs` that GDAL might go and fetch."""

    def reduced(members: list[tuple[str, Any]]) -> dict[str, Any]:
        """Keep only what is asked for of an object, so that the coordinates are dropped."""
        fields = [(key.lower().partition("\0")[0], value) for key, value in members]
        for crs in (value for key, value in fields if key == "crs" and isinstance(value, dict)):
            inner = crs.get("properties")
            named = str(inner.get("name")) if isinstance(inner, dict) else ""
            kind = str(crs.get("type")).lower()
            if crs.get("twice") or (
                kind != "epsg" and not (kind == "name" and _KNOWN_CRS.fullmatch(named))
            ):
                raise InputError(
                    f"{name}: its crs is a link, or no known name, and gpurpc opens no other "
                    f"address: remove it, and name the system with {option('crs')}"
                )
        kept = {key: value for key, value in fields if key in ("type", "name", "id", "properties")}
        kept["twice"] = len(dict(fields)) < len(fields)
        if isinstance(features := dict(fields).get("features"), list):
            kept["ids"] = [
                feature.get("id") if isinstance(feature, dict) else None for feature in features
            ]
        return kept

    top = json.loads(data, object_pairs_hook=reduced)
    return top.get("ids", [top.get("id")])


def _refuse_lost_shapes(name: str, path: str, layer: str, shapes: NDArray[Any]) -> None:
    """Raise if a GeoPackage has more shapes than were read. GDAL gives None for a damaged one."""
    read = sum(shape is not None for shape in shapes)
    if read == len(shapes):
        return

    def quoted(identifier: str) -> str:
        return '"{}"'.format(identifier.replace('"', '""'))

    with contextlib.closing(sqlite3.connect(path.removeprefix("GPKG:"))) as database:
        asking = "select column_name from gpkg_geometry_columns where table_name = ?"
        for (column,) in database.execute(asking, [layer]).fetchall():
            counting = f"select count({quoted(column)}) from {quoted(layer)}"
            (stored,) = database.execute(counting).fetchone()
            if stored > read:
                raise InputError(
                    f"{name}: {stored - read:,} of its {stored:,} shapes are damaged or cut short: "
                    "export the layer again"
                )


def _read(name: str, source: _Source, place: int, file: SheetFile) -> Text:
    """Read the layer at `place`. The ids of its features become a column, if they are its own."""
    import pyarrow as pa
    import pyogrio

    arguments = {"return_fids": True, "datetime_as_string": True, **source.options}
    if source.path.endswith(".shp"):
        arguments["encoding"] = _table_encoding(Path(source.path), file.encoding)
    about, numbers, shapes, columns = pyogrio.raw.read(source.path, layer=place, **arguments)
    if source.path.startswith("GPKG:") and shapes is not None:
        _refuse_lost_shapes(name, source.path, pyogrio.list_layers(source.path)[place, 0], shapes)
    fields = dict(zip(about["fields"].tolist(), map(_as_arrow, columns), strict=True))
    for field, kind, column in zip(list(fields), about["dtypes"], columns, strict=True):
        # One NULL makes a column floats, which round long ids.
        if kind == "int64" and column.dtype != kind and (np.abs(column) >= 2**53).any():
            exact = {"columns": [field], "read_geometry": False}
            fields[field] = pyogrio.raw.read_arrow(source.path, layer=place, **exact)[1][field]
    key = None
    if source.ids is not None:
        if len(source.ids) > len(numbers):
            raise InputError(
                f"{name}: only {len(numbers):,} of its {len(source.ids):,} features can be read; "
                'each needs "type": "Feature"'
            )
        if all(type(feature_id) is int for feature_id in source.ids) and sorted(
            source.ids
        ) == sorted(numbers):
            key = "feature_id" if with_role(list(fields), "link", "any name") else "id"
    elif not source.path.endswith(".shp"):
        key = pyogrio.read_info(source.path, layer=place)["fid_column"]
    if key and key not in fields:
        fields[key] = pa.array(numbers)
    crs = None if re.search(r"(?i)undefined", about["crs"] or "") else about["crs"]
    return text_of_table(
        name, pa.table(fields), None if shapes is None else Layer(shapes, crs), file.role
    )


def _table_encoding(shapes: Path, given: str | None) -> str | None:
    """Return UTF-8 if a shapefile's table is, whatever is stated. Other text hardly ever is."""
    table = shapes.with_suffix(".dbf")
    data = table.read_bytes() if table.exists() else b""
    try:
        data[int.from_bytes(data[8:10], "little") :].decode()
    except UnicodeError:
        return given
    return "utf-8"


def _as_arrow(column: NDArray[Any]) -> Any:
    """Return a column with each row on one line, and with nulls where GDAL gave NaN."""
    import pyarrow as pa

    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    values = (value.tolist() if isinstance(value, np.ndarray) else value for value in column)
    texts = [None if value is None else " ".join(str(value).splitlines()) for value in values]
    return pa.array(texts, pa.string())
