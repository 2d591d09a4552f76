"""Writing rows with shapes as the one layer of a GeoPackage."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpurpc.errors import FileError
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.readers.geo.systems import package

_KINDS = {1: "Point", 2: "MultiLineString", 4: "MultiPoint", 5: "MultiLineString"}


def _layer(path: str) -> str:
    """A layer's name cannot start as the format's own tables do."""
    stem = Path(path).stem
    is_free = stem[:1].isalnum() and not stem.lower().startswith(("gpkg", "sqlite_", "rtree_"))
    return stem if is_free else "results"


def require(path: str) -> None:
    """Raise before any work if the file cannot be written, or holds layers that would be lost."""
    pyogrio = package("pyogrio", path)
    if os.path.isfile(path):
        with open(path, "rb") as file:
            is_database = file.read(6) == b"SQLite"
        try:
            layers = pyogrio.list_layers(Path(path).resolve())[:, 0] if is_database else []
        except pyogrio.errors.DataSourceError:
            return
        if others := [name for name in layers if name != _layer(path)]:
            raise FileError(f"cannot write {path}: its layer {others[0]!r} would be lost")


def _field(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_list(column.type):
        column = pc.binary_join(column, " > ")
    return column.to_numpy(zero_copy_only=False)


def write(draft: Path, path: str, tables: Iterable[Any], is_on_earth: bool) -> None:
    pyogrio = package("pyogrio", path)
    named = draft.with_suffix(".gpkg")
    kind = None
    for table in tables:
        shapes = _field(table[GEOMETRY])
        fields = table.drop_columns(GEOMETRY)
        kinds = {_KINDS.get(shape[1], "Unknown") for shape in shapes if shape}
        is_first = kind is None
        kind = kind or (kinds.pop() if len(kinds) == 1 else "Unknown")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided|A geometry of type")
                pyogrio.raw.write(
                    *(str(named), shapes, list(map(_field, fields.columns)), fields.column_names),
                    layer=_layer(path),
                    driver="GPKG",
                    geometry_type=kind,
                    crs="EPSG:4326" if is_on_earth else None,
                    promote_to_multi=kind.startswith("Multi"),
                    append=not is_first,
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(str(error)) from error
    os.replace(named, draft)
