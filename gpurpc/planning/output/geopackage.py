"""Writing rows with shapes as the one layer of a GeoPackage."""

import contextlib
import os
import pickle
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from gpurpc.errors import FileError
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.readers.geo.systems import package

_KINDS = {1: "Point", 2: "MultiLineString", 4: "MultiPoint", 5: "MultiLineString"}
_OF_THE_FORMAT = "gpkg_", "sqlite_", "rtree_"  # how the names of its own tables start


def _layer(path: str) -> str:
    """A layer's name cannot start as the format's own tables do."""
    stem = Path(path).stem
    is_free = stem[:1].isalnum() and not stem.lower().startswith(("gpkg", *_OF_THE_FORMAT))
    return stem if is_free else "results"


def _contents(path: Path) -> list[str]:
    """Return all that a database holds: layers of any kind, rasters too, and other tables."""
    address = f"{path.as_uri()}?mode=ro&immutable=1"  # which leaves no file beside it
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        listed = database.execute("select name from sqlite_master where type in ('table', 'view')")
        names = [name for (name,) in listed if not name.lower().startswith(_OF_THE_FORMAT)]
        with contextlib.suppress(sqlite3.OperationalError):  # it is a database of another kind
            rasters = "select table_name from gpkg_contents where data_type not in (?, ?)"
            found = database.execute(rasters, ["features", "attributes"])
            names += [f"{name} (a raster)" for (name,) in found]
    return names[::-1]


def require(path: str) -> None:
    """Raise if the file cannot be written, or if writing it would lose something."""
    package("pyogrio", path)
    target = Path(os.path.realpath(path))
    for log in (Path(f"{target}-wal"), Path(f"{target}-journal")):
        if log.exists():
            raise FileError(
                f"cannot write {path}: another program seems to have it open, as {log.name} lies "
                "beside it, and would bring its old rows back: close it there, or choose another "
                "name"
            )
    if not target.is_file():
        return
    with target.open("rb") as file:
        if file.read(6) != b"SQLite":
            return
    try:
        others = [name for name in _contents(target) if name != _layer(path)]
    except sqlite3.Error as error:
        raise FileError(f"cannot write {path}: cannot tell what it holds now ({error})") from None
    if others:
        raise FileError(f"cannot write {path}: its layer {others[0]!r} would be lost")


def _field(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_list(column.type):
        column = pc.binary_join(column, " > ")
    return column.to_numpy(zero_copy_only=False)


def _spooled(tables: Iterable[Any], spool: IO[bytes]) -> tuple[str, Iterator[Any]]:
    """Return the kind of all shapes, and the tables again. A layer states it before its rows."""
    kinds = set()
    count = 0
    for table in tables:
        kinds |= {_KINDS.get(shape[1], "Unknown") for shape in _field(table[GEOMETRY]) if shape}
        pickle.dump(table, spool)
        count += 1
    spool.seek(0)
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    return kind, (pickle.load(spool) for _ in range(count))


def _write_layer(
    file: Path, path: str, kind: str, tables: Iterable[Any], is_on_earth: bool
) -> None:
    """Append each table to the layer that is named after `path`, in the `file`."""
    pyogrio = package("pyogrio", path)
    for number, table in enumerate(tables):
        fields = table.drop_columns(GEOMETRY)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided|A geometry of type")
                pyogrio.raw.write(
                    str(file),
                    _field(table[GEOMETRY]),
                    list(map(_field, fields.columns)),
                    fields.column_names,
                    layer=_layer(path),
                    driver="GPKG",
                    geometry_type=kind,
                    crs="EPSG:4326" if is_on_earth else None,
                    promote_to_multi=kind.startswith("Multi"),
                    append=number > 0,
                )
        except RuntimeError as error:  # as all of pyogrio's errors are
            cause = str(error).rpartition("failed: ")[2][:200]
            raise OSError(f"is the disk full? GDAL says: {cause}") from error


def write(draft: Path, path: str, tables: Iterable[Any], is_on_earth: bool) -> None:
    """Fill the `draft` of `path`. It is made elsewhere, as pyogrio takes a ! for an archive."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as spool:
        file = Path(folder, "layer.gpkg")
        kind, again = _spooled(tables, spool)
        _write_layer(file, path, kind, again, is_on_earth)
        shutil.copyfile(file, draft)
    require(path)  # once more, as it may have been opened meanwhile
