"""Hazard maps: the largest value that each link's line touches in a GeoTIFF.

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
from gpurpc.geometry.earth import Points
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.readers.geo.raster_cells import LONGEST_PIECE, Pieces
from gpurpc.readers.geo.systems import from_degrees, package
from gpurpc.readers.inputs.hazard_values import (
    Depths,
    as_meant,
    is_nodata,
    placed_lines,
    warn_of_fills,
)
from gpurpc.readers.text import option

_SETTINGS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_CACHE = 96 << 20  # bytes of decoded blocks
_WINDOW = 1 << 23  # cells that are read at once
_PIECES_AT_ONCE = 1 << 15
_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_NETCDF = b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"
_OTHER_RASTERS = ".tif", ".tiff", ".vrt", ".asc", ".img", ".nc"
_METRES = re.compile(r"(?i)(m|met(er|re)s?|m\W.*|1|none|unknown|unitless|-)?")
_MAY_CROSS_A_SEAM = 1e5  # metres or feet, of a projected segment
_HALVINGS = 24  # of a segment across a seam, which leave out less than a millionth of it
_MARGIN = 9  # degrees; no segment of a flattened line is longer
_INTO_ONE_FILE = "save it in the GeoTIFF itself, as gdal_translate does"


def is_raster(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) in (*_TIFF, *_NETCDF) or path.lower().endswith(_OTHER_RASTERS)


def _refuse_netcdf(path: str) -> None:
    with open(path, "rb") as file:
        if file.read(4) in _NETCDF:
            raise InputError(
                f"{path} is NetCDF or HDF: convert one variable to a GeoTIFF, as in "
                "`gdal_translate NETCDF:flood.nc:depth depth.tif`"
            )


@contextlib.contextmanager
def _opened(name: str) -> Iterator[tuple[Any, int]]:
    """Yield the raster, and its only band, or the one in FILE#BAND."""
    path, _, band = (name, "", "") if os.path.isfile(name) else name.rpartition("#")
    _refuse_netcdf(path)
    rasterio = package("rasterio", name)
    try:
        with rasterio.Env(**_SETTINGS, GDAL_CACHEMAX=_CACHE), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).resolve(), driver="GTiff") as raster:
                is_the_only_one = not band and raster.count == 1
                if not is_the_only_one and band not in map(str, raster.indexes):
                    raise InputError(
                        f"{path} has the bands 1 to {raster.count}: choose one, as in {path}#1"
                    )
                _warn_of_unread_parts(path, raster)
                yield raster, int(band or 1)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(
            f"{name} is no GeoTIFF, or a damaged or incomplete one: copy or export it again "
            f"({error.__cause__ or error})"
        ) from None


def _warn_of_unread_parts(path: str, raster: Any) -> None:
    """A raster is opened alone, so GDAL sees none of the files that a GIS keeps beside it."""
    unread = []
    sidecar = Path(f"{path}.aux.xml")
    details = sidecar.read_bytes() if sidecar.is_file() else b""
    if re.search(rb"<(NoDataValue|Scale|Offset)\b", details):
        unread.append(f"the nodata value, scale or offset in {sidecar.name}")
    if re.search(rb"<(SRS|GeoTransform)\b", details):
        unread.append(f"the coordinate system or place in {sidecar.name}")
    if Path(f"{path}.msk").is_file():
        unread.append(f"the mask in {Path(path).name}.msk")
    for world_file in map(Path(path).with_suffix, (".tfw", ".TFW", ".tifw", ".wld")):
        if world_file.is_file() and not _agrees_with(world_file, raster.transform):
            unread.append(f"the place in {world_file.name}")
    for part in unread:
        warn("unread-sidecar", path, f"{part} is not read", _INTO_ONE_FILE)
    if len(raster.subdatasets) > 1:
        warn(
            "unread-pages",
            path,
            f"only the first of its {len(raster.subdatasets)} pages is read",
            f"save each as a file, as in `gdal_translate GTIFF_DIR:2:{Path(path).name} second.tif`",
        )


def _agrees_with(world_file: Path, transform: Any) -> bool:
    """Tell a world file that repeats the GeoTIFF's own place. It names the middle of a cell."""
    a, b, c, d, e, f = transform[:6]
    expected = a, d, b, e, c + (a + b) / 2, f + (d + e) / 2
    try:
        stated = list(map(float, world_file.read_text(errors="replace").split()))
        return bool(np.allclose(stated, expected, 0, 1e-3 * (abs(a) + abs(b))))
    except ValueError:
        return False


def _warn_of_unit(name: str, raster: Any, band: int) -> None:
    tags = {key.lower(): value for key, value in (raster.tags() | raster.tags(band)).items()}
    unit = (raster.units[band - 1] or tags.get("units") or tags.get("unit") or "").strip()
    if not _METRES.fullmatch(unit) or unit.lower().startswith("m/"):
        warn(
            "hazard-unit",
            name,
            f"its values are in {unit!r}, and are not converted to metres",
            "give --above in that unit; --speed-in-water pregnolato needs metres",
        )


def _require_places(name: str, raster: Any, graph: Graph) -> None:
    """Raise unless both the cells and the network can be put on the earth."""
    transform = raster.transform
    if not raster.crs or transform.is_identity:
        raise InputError(
            f"{name} has no coordinate system: give it one in a GIS, or with gdal_edit -a_srs"
        )
    if not (np.isfinite(transform[:6]).all() and 1e-100 < abs(transform.determinant) < 1e100):
        raise InputError(
            f"{name} has cells of the size {abs(transform.a):g} by {abs(transform.e):g}: correct "
            "its place in a GIS, or with gdal_edit -a_ullr"
        )
    if not is_on_earth(graph):
        raise InputError(
            f"{name} lies on the earth, but the network's coordinates are in an unknown system: "
            f"name it with {option('crs')}"
        )


def _projected(name: str, raster: Any, points: Points) -> Points:
    found = from_degrees(points, raster.crs.to_wkt(), name)
    return np.where(np.isfinite(found), found, np.nan)


def _segments(lines: Lines) -> Pieces:
    heads = lines.heads()
    starts = lines.points[heads]
    return Pieces(starts, lines.points[heads + 1] - starts, lines.owners[heads])


def _joined(parts: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _in_degrees(name: str, raster: Any, lines: Lines) -> Pieces:
    """Return the segments in a raster's longitudes, which may meet them in several turns."""
    lines = lines._replace(points=_projected(name, raster, lines.points)).unwrapped()
    segments = _segments(lines)
    west, east = sorted(raster.bounds[::2])
    turns = []
    for shift in (-360, 0, 360):
        starts = segments.starts + np.array([shift, 0])
        is_near = (starts[:, 0] >= west - _MARGIN) & (starts[:, 0] <= east + _MARGIN)
        turns.append(segments._replace(starts=starts).take(is_near))
    return _joined(turns)


def _in_projection(name: str, raster: Any, lines: Lines) -> Pieces:
    """Return the segments on a raster's map. One across its seam, as at 180°, is cut in two.

    Such a segment seems to span the map, but its middle lies at one side. It is halved until only
    a speck is left that does so.
    """
    on_map = _segments(lines._replace(points=_projected(name, raster, lines.points)))
    is_long = np.hypot(*on_map.steps.T) > _MAY_CROSS_A_SEAM
    sound = [on_map.take(~is_long)]
    doubtful = _segments(lines).take(is_long)
    for _ in range(_HALVINGS if is_long.any() else 0):
        first, middle, last = (
            _projected(name, raster, doubtful.starts + share * doubtful.steps)
            for share in (0, 0.5, 1)
        )
        crosses = np.hypot(*(middle - (first + last) / 2).T) > np.hypot(*(last - first).T) / 4
        sound.append(Pieces(first, last - first, doubtful.owners).take(~crosses))
        halves = doubtful._replace(steps=doubtful.steps / 2).take(crosses)
        doubtful = _joined([halves, halves._replace(starts=halves.starts + halves.steps)])
    return _joined(sound)


def _pieces_in_cells(name: str, raster: Any, lines: Lines) -> Pieces:
    """Return short pieces of what lies within a raster, in its columns and rows."""
    pieces = (_in_degrees if raster.crs.is_geographic else _in_projection)(name, raster, lines)
    matrix = np.array(~raster.transform).reshape(3, 3)[:2]
    starts = pieces.starts @ matrix[:, :2].T + matrix[:, 2]
    pieces = Pieces(starts, pieces.steps @ matrix[:, :2].T, pieces.owners)
    return pieces.clipped((raster.width, raster.height)).shortened()


def _windows(raster: Any, pieces: Pieces) -> Iterator[tuple[NDArray[Any], NDArray[Any], Pieces]]:
    """Yield the first cell and the end of a strip of rows, and the pieces that lie in it."""
    last = np.array([raster.width, raster.height]) - 1
    stops = pieces.starts + pieces.steps
    low = np.clip(np.minimum(pieces.starts, stops), 0, last).astype(np.int64)
    high = np.clip(np.maximum(pieces.starts, stops), 0, last).astype(np.int64)
    height = max(_WINDOW // raster.width, LONGEST_PIECE)
    windows = low[:, 1] // height * raster.width + low[:, 0] // (_WINDOW // LONGEST_PIECE)
    order = windows.argsort(kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(windows[order])) + 1)[: len(order)]:
        yield low[rows].min(axis=0), high[rows].max(axis=0) + 1, pieces.take(rows)


def _extreme_cells(
    raster: Any, band: int, pieces: Pieces, count: int, nodata: float | None
) -> NDArray[np.float64]:
    """Return for each of `count` lines the stored value that means most, or NaN if it has none."""
    keep_extreme = np.fmax if raster.scales[band - 1] >= 0 else np.fmin
    extremes = np.full(count, np.nan)
    has_mask = all(flag.name != "all_valid" for flag in raster.mask_flag_enums[band - 1])
    for corner, stop, inside_it in _windows(raster, pieces):
        window = (corner[1], stop[1]), (corner[0], stop[0])
        values = raster.read(band, window=window)
        mask = raster.read_masks(band, window=window) if has_mask else None
        for start in range(0, len(inside_it.owners), _PIECES_AT_ONCE):
            some = inside_it.take(slice(start, start + _PIECES_AT_ONCE))
            cells, touching = some.cells()
            columns, rows = (np.clip(cells, corner, stop - 1) - corner).T
            touched = values[rows, columns]
            is_data = ~is_nodata(touched, nodata) & ~is_nodata(touched, raster.nodatavals[band - 1])
            if mask is not None:
                is_data &= mask[rows, columns] > 0
            keep_extreme.at(
                extremes, some.owners[touching[is_data]], touched[is_data].astype(float)
            )
    return extremes


def _meant(raster: Any, band: int, stored: NDArray[np.float64]) -> NDArray[np.float64]:
    """Apply a band's scale and offset, as decimals: 30 · 0.01 is 0.3, and no more."""
    scale, offset = as_meant(np.array([raster.scales[band - 1], raster.offsets[band - 1]]))
    values = as_meant(stored)
    if (scale, offset) != (1, 0):
        with np.errstate(over="ignore", invalid="ignore"):
            exact = values * scale + offset
            rounded = exact.round(12 - len(str(int(min(abs(offset), 1e9)))))
        values = np.where(np.isfinite(rounded), rounded, exact)
    return np.where(np.isnan(values), -np.inf, values)


def raster_depths(
    name: str, graph: Graph, nodata: float | None = None, points: Points | None = None
) -> Depths:
    """Read a GeoTIFF along each edge, and at some points. `nodata` is a further fill value."""
    if graph.positions is None:
        raise InputError(f"{name} is a map, but the nodes of this network have no coordinates")
    points = np.zeros((0, 2)) if points is None else points
    placed, lines = placed_lines(graph, name)
    slots = np.append(placed, graph.m + np.arange(len(points)))
    lines = lines.followed_by(Lines.straight(np.stack([points, points], axis=1)))
    with _opened(name) as (raster, band):
        _require_places(name, raster, graph)
        _warn_of_unit(name, raster, band)
        pieces = _pieces_in_cells(name, raster, lines)
        pieces = pieces._replace(owners=slots[pieces.owners])
        stored = _extreme_cells(raster, band, pieces, graph.m + len(points), nodata)
        kind = np.dtype(raster.dtypes[band - 1])
        largest = np.iinfo(kind).max if kind.kind in "iu" else None
        warn_of_fills(name, stored[: graph.m], largest)
        depths = _meant(raster, band, stored)
    is_inside = np.bincount(pieces.owners, minlength=graph.m)[: graph.m] > 0
    if not is_inside.any():
        raise InputError(f"{name} misses the network: check its place and coordinate system")
    if outside := len(inside(graph).links.of_edges(~is_inside)):
        note(name, f"it leaves out {counted(outside, 'link')}, where nothing fails")
    return Depths(depths[: graph.m], depths[graph.m :])
