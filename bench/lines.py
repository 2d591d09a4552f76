"""Joining lines that have no node ids, and snapping points to them, at two sizes. One thread."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely

import gpurpc
from bench.harness import Bench, Run, check, duration, in_new_process

_BLOCK = 100  # metres
CORNER = 500_000, 5_700_000
SYSTEM = "EPSG:25832"


def save_shapes(path: Path, shapes: np.ndarray) -> None:
    kind = shapes[0].geom_type
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [], [], geometry_type=kind, crs=SYSTEM)


def _brickwork(side: int) -> np.ndarray:
    """Return side² bent streets that run east, and as many north from their middles.

    A street that runs north starts at an inner vertex, and ends between two vertices of another.
    """
    corners = np.indices((side, side)).reshape(2, -1).T[:, None, :]
    east = corners + np.array([[0, 0], [0.25, 0], [0.75, 0], [1, 0]])
    north = corners + np.array([[0.25, 0], [0.3, 0.3], [0.45, 0.6], [0.5, 1]])
    return shapely.linestrings(np.vstack([east, north]) * _BLOCK + CORNER)


def _links(folder: Path) -> int:
    return gpurpc.read_graph(folder / "lines.gpkg").m


def _homes_with_a_way(folder: Path) -> int:
    ends = {"sources": folder / "homes.gpkg", "targets": folder / "clinics.gpkg"}
    rows = gpurpc.access(folder / "lines.gpkg", **ends, snap="lines", backend="cpu")
    return rows["status"].to_pylist().count("same")


def _measure(folder: Path, count: int) -> list[Run]:
    """Return the runs of reading the lines, and of a study with points on them."""
    side = math.isqrt(count // 2 - 1) + 1
    save_shapes(folder / "lines.gpkg", _brickwork(side))
    places = np.random.default_rng(0).random((count // 10, 2)) * side * _BLOCK + CORNER
    save_shapes(folder / "homes.gpkg", shapely.points(places))
    save_shapes(folder / "clinics.gpkg", shapely.points(places[:20] + 1))
    reading = in_new_process(_links, folder)
    check(reading.result == 4 * side * side - side, "the number of links")
    study = in_new_process(_homes_with_a_way, folder)
    check(study.result == len(places), "that every home has a way")
    return [reading, study]


def run(bench: Bench) -> None:
    bench.table("Lines without node ids, from a GeoPackage, with a point for every ten")
    with tempfile.TemporaryDirectory() as folder:
        _measure(Path(folder), 20_000)  # compiles
        tenth, whole = (_measure(Path(folder), count) for count in (100_000, 1_000_000))
    works = "reading and joining", "`access --snap lines`, with that"
    for work, small, large in zip(works, tenth, whole, strict=True):
        against = f"a tenth: {duration(small.seconds)}, {small.peak / 2**20:,.0f} MiB"
        ratio = large.seconds / small.seconds
        bench.row(f"{work}: a million lines", duration(large.seconds), against, ratio)
        bench.limit("its time", large.seconds, 60, " s")
        bench.limit("its peak memory", large.peak / 2**20, 2048, " MiB")
