"""`read_graph`: telling the format of a file, and handing it to its reader."""

import re
from collections.abc import Hashable, Iterable, Sequence
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Source, Where
from gpurpc.errors import explains_errors
from gpurpc.graph import Graph, changed
from gpurpc.readers.decoding import read_text
from gpurpc.readers.formats import networkx
from gpurpc.readers.formats.node_link import topohub_text
from gpurpc.readers.network.assembly import Network, assemble
from gpurpc.readers.options import ReadOptions, Weight
from gpurpc.readers.registry import FORMATS, NAMES, Format
from gpurpc.readers.tables.layout import Dialect
from gpurpc.readers.text import Text, option

_UNSUPPORTED = {
    "Pajek": re.compile(r"\s*\*(vertices|network)\s", re.IGNORECASE),
    "Graphviz": re.compile(r"\s*(strict\s+)?(di)?graph\b[^\n,;]*\{"),
}


@explains_errors
def read_graph(
    path: Source,
    weight: Weight = None,
    directed: bool | None = None,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    sheet: str | int | None = None,
    terminals: Iterable[Hashable] | None = None,
    where: Where | None = None,
    layer: str | int | None = None,
    both_ways: bool = False,
    names: str | None = None,
    oneway: str | None = None,
    direction: str | None = None,
    reverse_weight: str | None = None,
    impassable: float | None = None,
    follow: str | None = None,
    join: float = 0,
    crs: str | None = None,
    join_at: str = "junctions",
    speed: str | float | None = None,
    length_unit: str | None = None,
) -> Graph:
    """Read a network from a file, gzipped or not, or from "topohub:NAME".

    Whatever is left as None is worked out from the file. What was read is logged at the level
    INFO, and what is doubtful at WARNING, to the logger "gpurpc".

    Args:
        path: the file, "-" for standard input, or "topohub:NAME"; or a table of pandas, GeoPandas,
            Polars or Arrow; or a networkx graph.
        weight: the attribute or column that holds the lengths, or False to count hops. By default
            it is the one called weight, cost, metric, length, dist or distance. "geo" takes
            km along the lines or between the nodes, unless a column has that name.
        directed: whether edges lead one way. Unless the file says so, they do not.
        format: that of a text file, such as "edges" or "gml", where its contents mislead.
        encoding: that of a file that is not Unicode, such as "cp1251".
        delimiter: of an edge list: one character, "tab", or "space" for any white space.
        decimal: "." or ",".
        header: whether an edge list starts with the names of its columns.
        columns: its source and target columns, by name, or by number from 1.
        sheet: of a workbook, or the layer of a GeoPackage, by name, or by number from 1.
        terminals: the labels of further nodes that paths may start or end at, but not run through.
        where: keep only some links: `{column: a value, or a list of them}`, or conditions such as
            "lanes>=2" or "name~ring", one or a list.
        layer: another name for `sheet`.
        both_ways: make each arc and its reverse one link. A file that has every link from both
            ends is then read as arcs.
        names: the column that names the links.
        oneway: what F and T mean under `oneway`: "true-false" or "from-to".
        direction: the column that gives each row's direction, if it has an unusual name.
        reverse_weight: the column that has the lengths of the way back.
        impassable: beside such a column, the length from which on there is no way.
        follow: whether one-way links lead as their "lines" are drawn, or as their "columns" say.
        join: how many metres from another line a line without node ids may end, and still meet it.
        join_at: "junctions" joins such lines wherever they meet, and "ends" only end to end.
        crs: the coordinate system, such as "EPSG:25832", if the file states none or a wrong one.
        speed: a column or a number, in km/h unless it says mph. The weights then become minutes.
        length_unit: "m", "km", "mi" or "ft", where neither the heading nor the lines say it.

    Returns:
        The graph, with its edges in the order of the file.

    Raises:
        InputError: the file is unreadable, malformed or ambiguous, or past a size limit.

    >>> read_graph("topohub:sndlib/geant")
    Graph(n=22, m=36, directed=False)
    """
    given = {name: value for name, value in locals().items() if name not in ("path", "layer")}
    given["sheet"] = sheet if layer is None else layer
    graph = read_network(path, ReadOptions(**given)).graph
    return graph if terminals is None else with_terminals(graph, graph.node_ids(terminals))


def with_terminals(graph: Graph, nodes: NDArray[np.int64]) -> Graph:
    return changed(graph, terminals=np.concatenate([graph.terminals, nodes]))


def text_of(path: Source, dialect: Dialect, role: str) -> Text:
    if isinstance(path, str) and path.startswith("topohub:"):
        return topohub_text(path.removeprefix("topohub:"))
    return read_text(path, dialect.encoding, dialect.sheet, role)


def read_network(path: Source, options: ReadOptions) -> Network:
    if hasattr(path, "is_multigraph"):
        return assemble(networkx.read(path), options)
    text = text_of(path, options.dialect, "network")
    entry = NAMES[options.format] if options.format else _format_of(text)
    return assemble(entry.module.read(text, options), options)


def _format_of(text: Text) -> Format:
    if text.delimiter:  # it was made from a sheet
        return NAMES["edges"]
    for entry in FORMATS:
        if entry.module.SIGNATURE.match(text.body):
            return entry
    for name, signature in _UNSUPPORTED.items():
        if signature.match(text.body):
            raise text.error(
                1,
                f"this looks like a {name} file: export it as GraphML, GML or an edge list, or "
                f"name its format with {option('format')}",
            )
    suffix = PurePath(text.name.lower().removesuffix(".gz")).suffix
    return next((entry for entry in FORMATS if suffix in entry.suffixes), NAMES["edges"])
