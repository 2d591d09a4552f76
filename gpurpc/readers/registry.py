"""Every format that can be read. A new one is a module, and an entry here.

The modules are imported only when a file is read, so that `--help` stays instant.
"""

import importlib
from types import ModuleType
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    title: str
    path: str  # of its module, below this package
    suffixes: tuple[str, ...] = ()

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{__package__}.{self.path}")


# Text, in the order in which it is tried. A module has a pattern `SIGNATURE`, and
# `read(text, options)`. If the format holds demands, it also has a pattern `DEMANDS`, and
# `read_demands(text, graph)`.
FORMATS = (
    Format("mtx", "Matrix Market", "formats.matrix_market", (".mtx",)),
    Format("tntp", "TNTP", "formats.tntp", (".tntp",)),
    Format("repetita", "REPETITA", "formats.repetita"),
    Format("sndlib", "SNDlib", "formats.sndlib"),
    Format("graphml", "GraphML", "formats.graphml", (".graphml",)),
    Format("json", "node-link JSON", "formats.node_link", (".json",)),
    Format("gml", "GML", "formats.gml", (".gml",)),
    Format("dimacs", "DIMACS", "formats.dimacs", (".gr",)),
    Format("edges", "an edge list", "formats.edge_list"),
)
NAMES = {entry.name: entry for entry in FORMATS}

# Files of tables, which serve wherever a CSV does. A module has `recognizes(data)`, and
# `as_text(file)`.
SHEETS = (
    Format("gis", "GeoPackage, a shapefile, GeoJSON", "sheets.gis"),
    Format("osm", "OpenStreetMap", "sheets.openstreetmap"),
    Format("records", "JSON records", "sheets.json_records"),
    Format("workbook", "a workbook", "sheets.workbook"),
    Format("columnar", "Parquet, Feather", "sheets.columnar"),
)
