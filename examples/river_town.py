"""Write the files of a made-up town on a river, for the tutorial's flood study.

They go into the current folder, and need the extra `gis`. Run: python examples/river_town.py
"""

from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely

SYSTEM = "EPSG:25832"  # in metres
CORNER = np.array([500_000, 5_900_000])
COLUMNS, ROWS, BLOCK = 25, 17, 150
BRIDGES = 4, 13, 20  # the avenues that cross the river
CELL = 10
WATER_LEVELS = {10: 1.0, 100: 1.9, 500: 2.6}  # metres above the river, for each return period


def north_of_river(points: np.ndarray) -> np.ndarray:
    return points[..., 1] - 1130 - 330 * np.sin(points[..., 0] / 520)


def height(points: np.ndarray) -> np.ndarray:
    """The banks are flatter in the east, and a hollow lies north of the river."""
    slope = 0.011 - 0.007 * points[..., 0] / (COLUMNS * BLOCK)
    hollow = 0.6 + np.linalg.norm(points - (1050, 1950), axis=-1) / 210
    return np.minimum(np.abs(north_of_river(points)) * slope, hollow)


def write_streets(crossings: np.ndarray) -> None:
    """Each side of a block is a line, with its speed, and the price of raising it in thousands."""
    names, ends = [], []
    for x, y in np.ndindex(COLUMNS, ROWS):
        if x + 1 < COLUMNS and (7 * x + 3 * y) % 11:
            names.append(f"Street {y + 1}/{x + 1}")
            ends.append([crossings[x, y], crossings[x + 1, y]])
        if y + 1 < ROWS and ((5 * x + 2 * y) % 7 or x in BRIDGES):
            names.append(f"Avenue {x + 1}/{y + 1}")
            ends.append([crossings[x, y], crossings[x, y + 1]])
    crosses = np.diff(north_of_river(np.array(ends)) > 0)[:, 0]
    is_main = np.isin(
        [name.partition("/")[0] for name in names], [f"Avenue {x + 1}" for x in BRIDGES]
    )
    lines = shapely.linestrings(CORNER + ends)
    columns = {
        "name": np.array(names, object),
        "bridge": np.where(crosses, "yes", "no").astype(object),
        "maxspeed": np.where(is_main, 50, 30),
        "price": np.round(shapely.length(lines) / 5),
    }
    is_kept = ~crosses | is_main
    fields = [column[is_kept] for column in columns.values()]
    shapes = shapely.to_wkb(lines[is_kept])
    pyogrio.raw.write(
        "streets.gpkg", shapes, fields, list(columns), geometry_type="LineString", crs=SYSTEM
    )


def write_points(path: str, header: str, rows: list[tuple]) -> None:
    lines = (",".join(map(str, row)) for row in rows)
    Path(path).write_text("\n".join([header, *lines, ""]), encoding="utf-8")


def write_floods() -> None:
    """Each raster has the depth of the water in metres, and nodata where it is dry."""
    width, top = (COLUMNS + 1) * BLOCK, (ROWS + 1) * BLOCK
    down, across = CELL * (np.indices((top // CELL, width // CELL)) + 0.5)
    ground = height(np.stack([across - BLOCK, top - BLOCK - down], axis=-1))
    place = rasterio.Affine(CELL, 0, CORNER[0] - BLOCK, 0, -CELL, CORNER[1] + top - BLOCK)
    about = {"crs": SYSTEM, "transform": place, "dtype": "float32", "nodata": -1}
    for period, level in WATER_LEVELS.items():
        with rasterio.open(f"rp{period}.tif", "w", "GTiff", *ground.shape[::-1], 1, **about) as tif:
            tif.write(np.where(ground < level, level - ground, -1), 1)


def main() -> None:
    grid = BLOCK * np.moveaxis(np.indices((COLUMNS, ROWS)), 0, -1)
    crossings = np.round(grid + 28 * np.sin(grid[..., ::-1] / 230 + grid / 610))
    write_streets(crossings)
    places = (CORNER + crossings[1::2, 1::2].reshape(-1, 2) + 9).tolist()
    banks = np.where(north_of_river(np.array(places) - CORNER) > 0, "north", "south")
    homes = [
        (f"Block {at + 1}", x, y, 40 + 37 * at % 160, banks[at]) for at, (x, y) in enumerate(places)
    ]
    write_points("homes.csv", "name,x,y,residents,district", homes)
    clinics = {"Hill clinic": crossings[17, 14], "West clinic": crossings[2, 15]}
    write_points("clinics.csv", "name,x,y", [(name, *CORNER + at) for name, at in clinics.items()])
    write_floods()
    print("streets.gpkg homes.csv clinics.csv")
    print(*(f"rp{period}.tif" for period in WATER_LEVELS))


if __name__ == "__main__":
    main()
