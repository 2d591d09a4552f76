"""Small GIS files, made from well-known text."""

import numpy as np
import pyogrio.raw
import shapely


def save_layer(path, shapes, crs="EPSG:4326", options=None, **columns):
    binary = shapely.to_wkb(shapely.from_wkt(shapes))
    fields = [
        np.array(cells, object if isinstance(cells[0], str) else None) for cells in columns.values()
    ]
    given = {"geometry_type": "Unknown", "crs": crs, **(options or {})}
    pyogrio.raw.write(path, binary, fields, list(columns), **given)
    return path
