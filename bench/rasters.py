"""Finding the links that a large hazard map closes, against exactextract. One thread."""

import logging
import tempfile
from pathlib import Path

import exactextract
import numpy as np
import pyogrio
import rasterio
import shapely

import gpurpc
from bench.harness import Bench, check, duration, in_new_process
from bench.lines import CORNER, SYSTEM, save_shapes
from gpurpc.readers.inputs.rasters import raster_depths

_ABOVE = 0.3
_BLOCK = 512  # cells


def _save_depths(path: Path, side: int) -> None:
    """Write cells of a metre, in compressed tiles. Most are nodata."""
    place = rasterio.Affine(1, 0, CORNER[0], 0, -1, CORNER[1] + side)
    layout = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "compress": "deflate"}
    about = {"crs": SYSTEM, "transform": place, "dtype": "float32", "nodata": -9999}
    across = np.arange(side, dtype=np.float32)
    with rasterio.open(path, "w", "GTiff", side, side, 1, zlevel=1, **layout, **about) as raster:
        for top in range(0, side, _BLOCK):
            down = across[top : top + _BLOCK, None]
            depths = (np.sin(across / 310) * np.cos(down / 170) - 0.352).round(2) + 0.005
            window = (top, top + len(down)), (0, side)
            raster.write(np.where(depths > 0, depths, -9999), 1, window=window)


def _streets(count: int, side: int) -> np.ndarray:
    """Return bent lines of about 90 m, from north to south, as a sorted file would have them."""
    generator = np.random.default_rng(0)
    starts = generator.uniform(100, side - 100, (count, 1, 2))
    starts = starts[np.lexsort([starts[:, 0, 0], -starts[:, 0, 1] // _BLOCK])]
    return shapely.linestrings(
        CORNER + starts + generator.uniform(-45, 45, (count, 3, 2)).cumsum(1)
    )


def _ours(lines: Path, depths: Path) -> np.ndarray:
    logging.disable(logging.WARNING)  # that the scattered lines make no network
    graph = gpurpc.read_graph(lines, join_at="ends")
    return np.flatnonzero(raster_depths(str(depths), graph).of_edges > _ABOVE)


def _with_exactextract(lines: Path, depths: Path, strategy: str) -> np.ndarray:
    streets = pyogrio.read_dataframe(lines)
    found = exactextract.exact_extract(depths, streets, "max", output="pandas", strategy=strategy)
    return np.flatnonzero(found["max"] > _ABOVE)


def run(bench: Bench) -> None:
    bench.table("Links above a depth in a GeoTIFF, with reading both files")
    for side, count, least in ((20_000, 100_000, 1), (20_000, 100, None)):
        with tempfile.TemporaryDirectory() as folder:
            lines, depths = Path(folder, "lines.gpkg"), Path(folder, "depths.tif")
            _save_depths(depths, side)
            save_shapes(lines, _streets(count, side))
            own = in_new_process(_ours, lines, depths)
            peers = {
                way: in_new_process(_with_exactextract, lines, depths, way)
                for way in ("feature-sequential", "raster-sequential")
            }
        way, peer = min(peers.items(), key=lambda one: one[1].seconds)
        check(np.array_equal(own.result, peer.result), "the closed links")
        work = (
            f"{side:,} by {side:,} cells under {count:,} links, of which {len(own.result):,} close"
        )
        against = f"exactextract ({way}), {duration(peer.seconds)}, {peer.peak / 2**20:,.0f} MiB"
        bench.row(work, duration(own.seconds), against, peer.seconds / own.seconds, least=least)
        bench.limit("peak memory", own.peak / 2**20, 1024, " MiB")
