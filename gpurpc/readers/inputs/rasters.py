"""Hazard maps: the links whose line touches a cell above some value, in a GeoTIFF.

GDAL gets the GeoTIFF driver alone, and sees no file beside the raster. So no file can lead it to
another, or to an address.
"""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError, counted
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.readers.geo.systems import from_degrees, package
from gpurpc.readers.inputs.polygons import placed_lines
from gpurpc.readers.text import option

_SETTINGS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_CACHE = 96 << 20  # bytes of decoded blocks
_WINDOW = 1 << 23  # cells that are read at once
_PIECE = 32  # cells; lines are cut into pieces no longer, so that each lies in one window
_PIECES_AT_ONCE = 1 << 15


@contextlib.contextmanager
def _opened(name: str) -> Iterator[tuple[Any, int]]:
    """Yield the raster, and its only band, or the one in FILE#BAND."""
    rasterio = package("rasterio", name)
    path, _, band = (name, "", "") if os.path.isfile(name) else name.rpartition("#")
    try:
        with rasterio.Env(**_SETTINGS, GDAL_CACHEMAX=_CACHE), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).resolve(), driver="GTiff") as raster:
                bands = [str(one) for one in raster.indexes]
                if band not in bands + [""] * (raster.count == 1):
                    raise InputError(
                        f"{path} has the bands 1 to {raster.count}: choose one, as in {path}#1"
                    )
                _warn_of_sidecar(path)
                yield raster, int(band or 1)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{name} is no GeoTIFF, or a damaged one ({error})") from None


def _warn_of_sidecar(path: str) -> None:
    sidecar = Path(f"{path}.aux.xml")
    if sidecar.is_file() and re.search(rb"<(NoDataValue|Scale|Offset)\b", sidecar.read_bytes()):
        warn(
            "unread-sidecar",
            path,
            f"the nodata value, scale or offset in {sidecar.name} is not read",
            "save it in the GeoTIFF itself, as gdal_translate does",
        )


def _in_cells(name: str, raster: Any, graph: Graph, lines: Lines) -> list[Lines]:
    """Return lines in columns and rows. A raster in degrees may meet them in several turns."""
    if not raster.crs or raster.transform.is_identity:
        raise InputError(
            f"{name} has no coordinate system: give it one in a GIS, or with gdal_edit -a_srs"
        )
    if not is_on_earth(graph):
        raise InputError(
            f"{name} lies on the earth, but the network's coordinates are in an unknown system: "
            f"name it with {option('crs')}"
        )
    points = from_degrees(lines.points, raster.crs.to_wkt(), name)
    points[~np.isfinite(points)] = np.nan
    lines = lines._replace(points=points)
    shifts = [0.0]
    if raster.crs.is_geographic:
        lines = lines.unwrapped()
        west, east = sorted(raster.bounds[::2])
        x = lines.points[:, 0]
        shifts = [
            by for by in (-360, 0, 360) if ((x + by >= west - 9) & (x + by <= east + 9)).any()
        ]
    matrix = np.array(~raster.transform).reshape(3, 3)[:2]
    turned = (lines.points + np.array([by, 0]) for by in shifts)
    return [lines._replace(points=own @ matrix[:, :2].T + matrix[:, 2]) for own in turned]


def _pieces(lines: Lines, size: tuple[int, int]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return the starts, steps and lines of short pieces of what lies within a raster."""
    heads = lines.heads()
    starts = lines.points[heads]
    steps = lines.points[heads + 1] - starts
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.array([-starts / steps, (np.array(size) - starts) / steps])
    is_within = (starts >= 0) & (starts < size)
    low = np.where(steps, bounds.min(axis=0), np.where(is_within, 0, np.inf)).max(axis=1, initial=0)
    high = np.where(steps, bounds.max(axis=0), 1).min(axis=1, initial=1)
    (kept,) = (low <= high).nonzero()
    starts = starts[kept] + low[kept, None] * steps[kept]
    steps = steps[kept] * (high - low)[kept, None]
    counts = np.abs(steps).max(axis=1, initial=0).astype(np.int64) // _PIECE + 1
    segments = np.arange(len(kept)).repeat(counts)
    steps = (steps / counts[:, None])[segments]
    passed = np.arange(len(segments)) - (counts.cumsum() - counts)[segments]
    return starts[segments] + passed[:, None] * steps, steps, lines.owners[heads[kept]][segments]


def _cells(starts: NDArray[Any], steps: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the cells that pieces touch, and their pieces: the first, and each that it enters."""
    first = np.floor(starts)
    cells, pieces = [first], [np.arange(len(starts))]
    for axis in (0, 1):
        counts = np.abs(np.floor(starts[:, axis] + steps[:, axis]) - first[:, axis]).astype(
            np.int64
        )
        own = pieces[0].repeat(counts)
        signs = np.sign(steps[own, axis])
        entered = first[own, axis] + signs * (
            np.arange(len(own)) - (counts.cumsum() - counts)[own] + 1
        )
        times = (entered + (signs < 0) - starts[own, axis]) / steps[own, axis]
        other = np.floor(starts[own, 1 - axis] + times * steps[own, 1 - axis])
        cells.append(np.column_stack([entered, other][:: 1 - 2 * axis]))
        pieces.append(own)
    return np.vstack(cells).astype(np.int64), np.concatenate(pieces)


def _exceeds(raster: Any, band: int, values: NDArray[Any], above: float) -> NDArray[np.bool_]:
    """Compare as the values were meant: 0.3 in single precision, or 30 · 0.01, is not above 0.3."""
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    meant = values.astype(np.float64) * scale + offset
    return meant > above + abs(above) * (1e-7 if values.dtype == np.float32 else 1e-12)


def _touching(
    raster: Any, band: int, starts: NDArray[Any], steps: NDArray[Any], above: float
) -> NDArray[np.bool_]:
    """Mark the pieces that touch a cell above a value. The raster is read in strips of rows."""
    marks = np.zeros(len(starts), np.bool_)
    last = np.array([raster.width, raster.height]) - 1
    low = np.clip(np.minimum(starts, starts + steps), 0, last).astype(np.int64)
    high = np.clip(np.maximum(starts, starts + steps), 0, last).astype(np.int64)
    height = max(_WINDOW // raster.width, _PIECE)
    windows = low[:, 1] // height * raster.width + low[:, 0] // (_WINDOW // _PIECE)
    order = windows.argsort(kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(windows[order])) + 1)[: len(order)]:
        corner, stop = low[own].min(axis=0), high[own].max(axis=0) + 1
        window = (corner[1], stop[1]), (corner[0], stop[0])
        values = raster.read(band, window=window)
        is_stated = "per_dataset" in (flag.name for flag in raster.mask_flag_enums[band - 1])
        is_data = raster.read_masks(band, window=window) if is_stated else None
        for some in np.array_split(own, len(own) // _PIECES_AT_ONCE + 1):
            cells, pieces = _cells(starts[some], steps[some])
            columns, rows = (np.clip(cells, corner, stop - 1) - corner).T
            found = values[rows, columns]
            is_wet = _exceeds(raster, band, found, above)
            if (nodata := raster.nodatavals[band - 1]) is not None:
                is_wet &= ~np.isclose(found, nodata, 1e-7 * (found.dtype.kind == "f"), 0)
            if is_data is not None:
                is_wet &= is_data[rows, columns] > 0
            marks[some[pieces[is_wet]]] = True
    return marks


def edges_above(name: str, graph: Graph, above: float) -> NDArray[np.int32]:
    """Return the edges of the links that touch a cell above a value. Nodata is dry."""
    if graph.positions is None:
        raise InputError(f"{name} is a map, but the nodes of this network have no coordinates")
    is_inside, is_wet = np.zeros((2, graph.m), np.bool_)
    placed, drawn = placed_lines(graph, name)
    with _opened(name) as (raster, band):
        for lines in _in_cells(name, raster, graph, drawn):
            starts, steps, owners = _pieces(lines, (raster.width, raster.height))
            is_inside[placed[owners]] = True
            is_wet[placed[owners[_touching(raster, band, starts, steps, above)]]] = True
    if not is_inside.any():
        raise InputError(f"{name} misses the network: check its place and coordinate system")
    links = inside(graph).links
    if outside := len(links.of_edges(~is_inside)):
        note(name, f"it leaves out {counted(outside, 'link')}, where nothing fails")
    return links.marked_whole(is_wet)
