"""Small GIS files and frames."""

import geopandas
import numpy as np
import pyogrio.raw
import rasterio
import shapely


def save_layer(path, shapes, crs="EPSG:4326", options=None, **columns):
    binary = shapely.to_wkb(shapely.from_wkt(shapes))
    fields = [
        np.array(cells, object if isinstance(cells[0], str) else None) for cells in columns.values()
    ]
    given = {"geometry_type": "Unknown", "crs": crs, **(options or {})}
    pyogrio.raw.write(path, binary, fields, list(columns), **given)
    return path


def lines(*coordinates, crs="EPSG:4326", **columns):
    """Return a frame with a line through each list of points."""
    return geopandas.GeoDataFrame(
        columns, geometry=[*map(shapely.LineString, coordinates)], crs=crs
    )


def points(*coordinates, crs="EPSG:4326", **columns):
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(coordinates), crs=crs)


def areas(*polygons, crs="EPSG:4326", **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(polygons), crs=crs)


def save_raster(path, values, corner, cell, crs="EPSG:4326", scale=1, offset=0, **profile):
    """Write bands of rows, of which the first lies in the north. `corner` is the north-west."""
    bands = np.array(values, ndmin=3)
    count, height, width = bands.shape
    profile.setdefault("transform", rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1]))
    given = {"count": count, "crs": crs, "dtype": bands.dtype, **profile}
    with rasterio.open(path, "w", "GTiff", width, height, **given) as raster:
        raster.write(bands)
        raster.scales, raster.offsets = [scale] * count, [offset] * count
    return path
