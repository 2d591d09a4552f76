"""`access` with water that slows roads, against the same study with closures alone. One thread.

SciPy judges the answers under the last flood, with the weights changed.
"""

import functools
import logging
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import shapely
from scipy import sparse
from scipy.sparse import csgraph

import gpurpc
from bench import networks
from bench.harness import Bench, check, duration
from bench.lines import CORNER, SYSTEM
from gpurpc.readers.inputs.rasters import raster_depths

_SIDE, _BLOCK, _CELL = 174, 100, 20  # crossings along a side; metres
_FLOODS = 10
_KMH = 50


def _streets() -> geopandas.GeoDataFrame:
    """Return a grid that lacks one street in five."""
    generator = np.random.default_rng(0)
    crossings = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
    ends = np.vstack(
        [
            np.column_stack([grid[:-1].ravel(), grid[1:].ravel()])
            for grid in (crossings, crossings.T)
        ]
    )
    ends = ends[generator.random(len(ends)) < 0.8]
    places = _BLOCK * np.column_stack(np.divmod(crossings.ravel(), _SIDE))
    lines = shapely.linestrings((CORNER + places + generator.uniform(20, 80, places.shape))[ends])
    columns = {"u": ends[:, 0], "v": ends[:, 1], "length_m": shapely.length(lines).round(1)}
    return geopandas.GeoDataFrame(columns, geometry=lines, crs=SYSTEM)


def _save_flood(path: Path, level: float) -> Path:
    """Write the depths in hollows, so that most wet links have another depth in each flood."""
    metres = np.arange(0, _SIDE * _BLOCK, _CELL, dtype=np.float32)
    depths = level - 1 + np.sin(metres / 700) * np.cos(metres[:, None] / 500)
    place = rasterio.Affine(_CELL, 0, CORNER[0], 0, -_CELL, CORNER[1] + _SIDE * _BLOCK)
    about = {"crs": SYSTEM, "transform": place, "dtype": "float32", "nodata": -1}
    with rasterio.open(path, "w", "GTiff", *depths.shape, 1, **about) as raster:
        raster.write(np.where(depths > 0, depths, -1), 1)
    return path


def _by_scipy(graph: gpurpc.Graph, flood: Path, targets: np.ndarray) -> np.ndarray:
    """Return each node's minutes to its nearest target. The graph's weights are metres."""
    millimetres = 1000 * np.maximum(raster_depths(str(flood), graph).of_edges, 0)
    kmh = np.minimum(_KMH, 0.0009 * millimetres**2 - 0.5529 * millimetres + 86.9448)
    is_open = millimetres <= 300
    minutes = 0.06 * graph.weights[is_open] / kmh[is_open]
    links = sparse.csr_array((minutes, graph.edges[is_open].T), (graph.n, graph.n))
    return csgraph.dijkstra(links, directed=False, indices=targets, min_only=True)


def run(bench: Bench) -> None:
    logging.disable(logging.WARNING)  # that some targets are wet
    streets = _streets()
    graph = gpurpc.read_graph(streets)
    targets = networks.sites(graph, 20)
    bench.table(f"`access` from all {graph.n:,} nodes under {_FLOODS} rasters, with their reading")
    with tempfile.TemporaryDirectory() as folder:
        levels = np.linspace(0.3, 0.75, _FLOODS)
        floods = [_save_flood(Path(folder, f"{level:.2f}.tif"), level) for level in levels]
        closing = functools.partial(
            gpurpc.access,
            streets,
            targets=[graph.nodes[node] for node in targets.tolist()],
            hazard=floods,
            above=0.3,
            speed=_KMH,
            backend=bench.name,
            geometry=False,
        )
        slowing = functools.partial(closing, speed_in_water="pregnolato")
        found = slowing()["distance"].to_numpy()[-graph.n :]
        check(np.allclose(found, _by_scipy(graph, floods[-1], targets)), "the minutes")
        ours, plain = bench.in_turns((slowing, 1), (closing, 1), rounds=3)
    against = f"closures alone, {duration(plain)}"
    bench.row("with slowdowns", duration(ours), against, ours / plain, most=3)
