"""`read_graph`: telling the format of a file, and handing it to its reader."""

import re
from collections.abc import Hashable, Iterable, Sequence
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, explains_memory_errors, one_of
from gpurpc.graph import Graph, changed
from gpurpc.readers.formats import dimacs, node_link, repetita, sndlib, tntp
from gpurpc.readers.formats.edge_list import read_edge_list
from gpurpc.readers.formats.gml import read_gml
from gpurpc.readers.formats.graphml import read_graphml
from gpurpc.readers.formats.matrix_market import read_matrix_market
from gpurpc.readers.formats.node_link import read_node_link, topohub_text
from gpurpc.readers.layout import Dialect
from gpurpc.readers.records import Network, Weight, all_reversed
from gpurpc.readers.text import Text, option, read_text
from gpurpc.storage.files import PathLike

FORMATS = ("edges", "gml", "graphml", "json", "dimacs", "mtx", "tntp", "repetita", "sndlib")
_SUFFIXES = {f".{name}": name for name in ("gml", "graphml", "json", "mtx", "tntp")} | {
    ".gr": "dimacs"
}
_SIGNATURES = {
    "mtx": re.compile(r"\s*%%?MatrixMarket\s", re.IGNORECASE),
    "tntp": tntp.SIGNATURE,
    "repetita": repetita.SIGNATURE,
    "sndlib": sndlib.SIGNATURE,
    "graphml": re.compile(r"\s*<(\?xml|graphml|!)"),
    "json": node_link.SIGNATURE,
    "gml": re.compile(r'(\s++|#[^\n]*+|(Creator|Version)\s++("[^"]*+"|\S++))*+graph\s*\[', re.I),
    "dimacs": dimacs.PROBLEM,
}
_UNSUPPORTED = {
    "Pajek": re.compile(r"\s*\*(vertices|network)\s", re.IGNORECASE),
    "Graphviz": re.compile(r"\s*(strict\s+)?(di)?graph\b[^\n,;]*\{"),
}


@explains_memory_errors
def read_graph(
    path: PathLike,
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
) -> Graph:
    """Read a network from a file, gzipped or not, or from "topohub:NAME".

    Whatever is left as None is worked out from the file. What was read is logged at the level
    INFO, and doubts at WARNING, to the logger "gpurpc".

    Args:
        weight: the attribute or column that holds the lengths, or False to count hops. By default
            it is the one called weight, cost, metric, length, dist or distance. "geo" takes
            great-circle km from the coordinates, unless a column has that name.
        directed: whether edges lead one way. Unless the file says so, they do not.
        format: "edges", "gml", "graphml", "json", "dimacs", "mtx", "tntp", "repetita" or "sndlib".
        encoding: that of a file that is not Unicode, such as "cp1251".
        delimiter: of an edge list: one character, "tab", or "space" for any white space.
        decimal: "." or ",".
        header: whether an edge list starts with the names of its columns.
        columns: its source and target columns, by name, or by number from 1.
        sheet: of a workbook, by name, or by number from 1.
        terminals: the labels of further nodes that paths may start or end at, but not run through.

    Raises:
        InputError: the file is unreadable, malformed or ambiguous, or past a size limit.

    >>> read_graph("topohub:sndlib/geant")
    Graph(n=22, m=36, directed=False)
    """
    dialect = Dialect(encoding, delimiter, decimal, header, columns, sheet)
    graph = read_network(path, weight, directed, format, dialect).graph
    return graph if terminals is None else with_terminals(graph, graph.node_ids(terminals))


def with_terminals(graph: Graph, nodes: NDArray[np.int64]) -> Graph:
    return changed(graph, terminals=np.concatenate([graph.terminals, nodes]))


def read_network(
    path: PathLike,
    weight: Weight,
    directed: bool | None,
    format: str | None,
    dialect: Dialect,
    of_arcs: bool = False,
) -> Network:
    """With `of_arcs`, a file that has every edge both ways, and no word on it, lists arcs."""
    if directed not in (None, True, False):
        raise InputError(f"directed={directed!r} is not allowed: give True, False or None")
    if isinstance(path, str) and path.startswith("topohub:"):
        text = topohub_text(path.removeprefix("topohub:"))
    else:
        text = read_text(path, dialect.encoding, dialect.sheet)
    match _format_of(text) if format is None else one_of("format", format, FORMATS):
        case "gml":
            records = read_gml(text)
        case "graphml":
            records = read_graphml(text)
        case "json":
            records = read_node_link(text)
        case "dimacs":
            records = dimacs.read_dimacs(text)
        case "mtx":
            records = read_matrix_market(text, directed)
        case "tntp":
            records = tntp.read_tntp(text)
        case "repetita":
            records = repetita.read_repetita(text)
        case "sndlib":
            records = sndlib.read_sndlib(text)
        case _:
            records = read_edge_list(text, dialect, directed)
    if of_arcs and records.directed is None and directed is None and not records.ways:
        directed = all_reversed(records.edges, len(records.labels)) or None
    return records.network(weight, directed, dialect.decimal)


def _format_of(text: Text) -> str:
    if repetita.DEMANDS.match(text.body):
        raise text.error(None, "this is a list of demands, for --demands: give the .graph file")
    for name, signature in _SIGNATURES.items():
        if signature.match(text.body):
            return name
    for name, signature in _UNSUPPORTED.items():
        if signature.match(text.body):
            raise text.error(
                1,
                f"this looks like a {name} file: export it as GraphML, GML or an edge list, or "
                f"name its format with {option('format')}",
            )
    return _SUFFIXES.get(PurePath(text.name.lower().removesuffix(".gz")).suffix, "edges")
