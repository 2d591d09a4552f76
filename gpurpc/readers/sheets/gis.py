"""The table of a GeoPackage, shapefile or GeoJSON layer, through pyogrio."""

import contextlib
import io
import json
import re
import struct
import warnings
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import BackendError, InputError, log
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.columnar import csv_of
from gpurpc.readers.text import Text

_GEOPACKAGE = b"SQLite format 3\0"
_SHAPEFILE = b"\0\0\x27\x0a\0\0\0\0"
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
_GEOJSON = re.compile(rb'"type"\s*:\s*"FeatureCollection"')
_LINE, _MULTI_LINE = 2, 5  # types of well-known binary


def recognizes(data: bytes) -> bool:
    if data.startswith(b"PK\x03\x04"):
        with contextlib.suppress(zipfile.BadZipFile):
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
            return any(name.lower().endswith(".shp") for name in names)
    if _JSON.match(data):
        return (
            bool(_GEOJSON.search(data)) and b'"features"' in data and b'"nodes":' not in data[:99]
        )
    return data.startswith((_GEOPACKAGE, _SHAPEFILE))


def as_text(file: SheetFile) -> Text:
    import pyarrow as pa

    try:
        import pyogrio
    except ImportError as error:
        raise BackendError(
            f"{file.name} is a GIS file, which needs pyogrio: install gpurpc's extra `gis`"
        ) from error
    # A shapefile has its table in another file beside it.
    source = file.name if file.data.startswith(_SHAPEFILE) else file.data
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL minds that a file in memory has no suffix
            kinds = dict(pyogrio.list_layers(source).tolist())
            lines = [name for name, kind in kinds.items() if "Line" in (kind or "")]
            likely = (lines if file.role == "network" else []) or list(kinds)
            layer = file.choose("layer", list(kinds), lambda: likely)
            place = list(kinds).index(layer)  # a layer without a name gets a new one each time
            about, _, shapes, columns = pyogrio.raw.read(source, layer=place, force_2d=True)
        _require_all_features(file, columns)
    except (RuntimeError, ValueError, IndexError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{file.name} is a damaged or incomplete GIS file ({error})") from None
    name = f"{file.name}#{layer}" if len(kinds) > 1 else file.name
    if not columns:
        raise InputError(
            f"{name} has lines but no columns: gpurpc does not snap lines together, so give each "
            "the names of its two end nodes. A shapefile has those in the .dbf beside it"
        )
    table = pa.table([_as_arrow(column) for column in columns], list(about["fields"]))
    shapes = [None] * len(table) if shapes is None else shapes
    ends = np.array([_line_ends(shape) for shape in shapes]).reshape(-1, 2, 2)
    is_other = np.isnan(ends[:, 0, 0]) & np.array([shape is not None for shape in shapes], bool)
    if file.role == "network" and is_other.any() and not is_other.all():
        log.info(f"{name}: skipped {is_other.sum():,} features that are no lines")
        table = table.filter(~is_other)
        ends = ends[~is_other]
    return Text(name, csv_of(table), ",", header=True, line_ends=ends)


def _require_all_features(file: SheetFile, columns: list[NDArray[Any]]) -> None:
    """GDAL drops a malformed feature of GeoJSON in silence."""
    if not columns or not _JSON.match(file.data):
        return
    # The hook drops each feature once it is parsed, as only their number matters.
    listed = len(json.loads(file.data, object_hook=lambda fields: fields.get("features", ())))
    if listed > len(columns[0]):
        raise InputError(
            f"{file.name}: only {len(columns[0]):,} of its {listed:,} features can be read; each "
            'needs "type": "Feature"'
        )


def _as_arrow(column: NDArray[Any]) -> Any:
    """Return a column with each row on one line, and with nulls where GDAL gave NaN."""
    import pyarrow as pa

    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    texts = [None if value is None else " ".join(str(value).splitlines()) for value in column]
    return pa.array(texts, pa.string())


def _line_ends(shape: bytes | None) -> tuple[float, ...]:
    """Return x and y of the first and the last point of a line in well-known binary."""
    order = "<" if shape and shape[0] else ">"
    kind = struct.unpack_from(f"{order}I", shape, 1)[0] if shape else 0
    first = {_LINE: 9, _MULTI_LINE: 18}.get(kind)
    if shape is None or first is None or len(shape) < first + 32:
        return (np.nan,) * 4
    return struct.unpack(f"{order}4d", shape[first : first + 16] + shape[-16:])
