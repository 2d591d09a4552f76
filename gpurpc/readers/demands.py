"""Demands and pairs of nodes: in rows, in a matrix, or in the format of a network."""

import os
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, explains_memory_errors, log
from gpurpc.graph import Graph, inside, require_graph
from gpurpc.graph.headings import VOLUME_NAMES, simplified
from gpurpc.readers.about_graph import NodeTable, node_finder
from gpurpc.readers.formats import node_link, repetita, sndlib, tntp
from gpurpc.readers.layout import DELIMITERS, Dialect, first_rows
from gpurpc.readers.numbers import Column, amounts, is_number
from gpurpc.readers.records import Demand
from gpurpc.readers.rows import Row, split_rows
from gpurpc.readers.table import TOTAL
from gpurpc.readers.text import Text, read_text
from gpurpc.storage.files import PathLike

Ids = NDArray[np.int64]
_NO_DEMAND = ("", "-", "\u2013", "x", "n/a", "na", "nan")


class Volumes(NamedTuple):
    sources: Ids
    targets: Ids
    values: NDArray[np.float64]


@explains_memory_errors
def read_demands(
    path: PathLike,
    graph: Graph,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> dict[tuple[Hashable, Hashable], float]:
    """Read `{(source, target): volume}` by label, from a file or from "topohub:NAME".

    The file has rows `source,target,volume` or a labelled matrix, or is in the format of TNTP,
    REPETITA or SNDlib. Repeated demands add up; those of 0, or from a node to itself, are dropped.
    The options are those of `read_graph`.

    Raises:
        InputError: the file is unreadable, malformed or ambiguous, or names an unknown node.

    >>> from gpurpc import read_graph
    >>> name = "topohub:sndlib/germany50"
    >>> read_demands(name, read_graph(name))["Essen", "Duesseldorf"]
    34.0
    """
    require_graph(graph)
    found: dict[tuple[Hashable, Hashable], float] = {}
    columns = read_volumes(path, graph, Dialect(encoding, delimiter, decimal, sheet=sheet))
    for source, target, volume in zip(*(column.tolist() for column in columns), strict=True):
        if volume and source != target:
            pair = graph.nodes[source], graph.nodes[target]
            found[pair] = found.get(pair, 0.0) + volume
    return found


def _text(path: PathLike, dialect: Dialect, role: str) -> Text:
    if isinstance(path, str) and path.startswith("topohub:"):
        return node_link.topohub_text(path.removeprefix("topohub:"))
    return read_text(path, dialect.encoding, dialect.sheet, role)


def read_volumes(path: PathLike, graph: Graph, dialect: Dialect) -> Volumes:
    """Read demands by node id. In rows without a column of numbers, each volume is 1."""
    text = _text(path, dialect, "demands")
    found = _unless_rows(text, graph, dialect) or _in_rows(text, graph, dialect)
    if not ((found.values > 0) & (found.sources != found.targets)).any():
        log.warning(f"{text.name}: there are no demands between two nodes, so nothing is counted")
    return found


def read_pairs(path: PathLike, graph: Graph, dialect: Dialect) -> tuple[Ids, Ids]:
    """Read rows `source,target` as node ids, or the pairs that have a demand in any other form."""
    text = _text(path, dialect, "pairs")
    if found := _unless_rows(text, graph, dialect):
        kept = (found.values > 0) & (found.sources != found.targets)
        return found.sources[kept], found.targets[kept]
    return NodeTable(text, graph, dialect, "source", "target").ends()


def read_pair_column(
    path: PathLike, graph: Graph, dialect: Dialect, name: str
) -> NDArray[np.float64]:
    """Read a column of numbers, for each row of a file of pairs."""
    file = NodeTable(_text(path, dialect, "pairs"), graph, dialect, "source", "target")
    index = file.find((simplified(name),), -1)
    if index < 0:
        there = ", ".join(map(repr, file.layout.header or ())) or "no header"
        raise file.text.error(None, f"there is no column {name!r}; it has {there}")
    return _numbers(file, index, name, *file.ends(), dialect)


def read_nodes(given: str, graph: Graph, dialect: Dialect) -> Ids:
    """Read distinct nodes from a file with a name on each line, or from names with commas."""
    find, knows = node_finder(graph), inside(graph).labels.knows_text
    if given != "-" and not os.path.exists(given.partition("#")[0]):
        names = (
            [given]
            if knows(given)
            else next(split_rows(Text("", given), ",", [], marks=()), Row(0, [])).cells
        )
        try:
            return graph.node_ids(dict.fromkeys(graph.nodes[find(name)] for name in names if name))
        except InputError as error:
            raise InputError(f"{given!r} is no file, and no list of nodes: {error}") from None
    text = read_text(given, dialect.encoding, dialect.sheet, "nodes")
    # A name may hold any of the usual separators.
    rows = _best_rows(text, dialect, knows, "\x1f")[1]
    if len(rows) > 1 and not any(map(knows, rows[0].cells)):
        log.info(f"{text.place(rows.pop(0).line)} is a header")
    column = (
        max(
            range(len(rows[0].cells)),
            key=lambda at: sum(any(map(knows, row.cells[at : at + 1])) for row in rows),
        )
        if rows
        else 0
    )
    nodes = []
    for line, cells in rows:
        try:
            nodes += [
                find(name)
                for name in (cells if len(rows) == 1 else cells[column : column + 1])
                if name
            ]
        except InputError as error:
            raise text.error(line, error) from None
    return graph.node_ids(graph.nodes[node] for node in dict.fromkeys(nodes))


def _best_rows(
    text: Text, dialect: Dialect, knows: Callable[[str], bool], *more: str
) -> tuple[str, list[Row]]:
    """Return the separator that cuts the most node names out of the first rows, and all rows."""
    given, line = dialect.delimiter_of(text)
    delimiter = given or max(
        (*more, *DELIMITERS),
        key=lambda mark: sum(
            knows(cell) for row in first_rows(text, mark, line, []) for cell in row.cells
        ),
    )
    return delimiter, list(split_rows(text, delimiter, [], line))


def _unless_rows(text: Text, graph: Graph, dialect: Dialect) -> Volumes | None:
    """Read demands in any form but rows of a table."""
    find = node_finder(graph)
    if repetita.DEMANDS.match(text.body):
        places = inside(graph).labels.aliases or {}
        return _resolved(
            text,
            repetita.read_repetita_demands(text),
            lambda name: places[name][0] if len(places.get(name, ())) == 1 else find(name),
            ".",
        )
    for signature, read in (
        (tntp.SIGNATURE, tntp.read_trips),
        (sndlib.SIGNATURE, sndlib.read_sndlib_demands),
        (node_link.SIGNATURE, node_link.read_node_link_demands),
    ):
        if signature.match(text.body):
            return _resolved(text, read(text), find, ".")
    return _in_matrix(text, graph, dialect)


def _resolved(
    text: Text,
    demands: Iterable[Demand],
    find: Callable[[str], int],
    decimal: str | None,
    semicolons: bool = False,
) -> Volumes:
    rows, ends = list(demands), []
    for line, source, target, _ in rows:
        try:
            ends.append((find(source), find(target)))
        except InputError as error:
            raise text.error(line, error) from None

    def complain(row: int, cause: str) -> InputError:
        return text.error(rows[row].line, f"the demand {rows[row][1:3]!r} {cause}")

    values = amounts(
        Column.of([row.volume for row in rows]), "volume", complain, decimal, semicolons
    )
    sources, targets = np.array(ends, np.int64).reshape(-1, 2).T.copy()
    return Volumes(sources, targets, values.astype(np.float64))


def _matrix_top(rows: list[Row], knows: Callable[[str], bool]) -> int | None:
    """Return the row that names the destinations, if the rows start a matrix."""
    for top, (_, cells) in enumerate(rows[:-1]):
        below = [row.cells for row in rows[top + 1 :]]
        names = cells if len(cells) + 1 == len(below[0]) else cells[1:]
        names, origins = [name for name in names if name], [row[0] for row in below]
        known = sum(map(knows, names))
        if len(names) > 1 and (2 * known > len(names) or (known and not cells[0])):
            cornered = len(cells) + 1 == len(below[0]) or not cells[0]
            # `a,1,2` starts a list if the nodes are numbers, unless they come again down the side.
            square = not knows(cells[0]) and (len(names) > 2 or set(names) == set(origins))
            values = [cell for row in below for cell in row[1:] if cell.lower() not in _NO_DEMAND]
            numeric = 2 * sum(map(is_number, values)) >= len(values)
            return top if (cornered or square) and numeric and any(map(knows, origins)) else None
    return None


def _remarks(
    text: Text, names: list[str], rows: list[Row], knows: Callable[[str], bool]
) -> set[str]:
    """Return the columns of a matrix that have neither a node's name nor any number."""
    found = {
        name
        for index, name in enumerate(names, 1)
        if name
        and not knows(name)
        and not any(any(map(is_number, row.cells[index : index + 1])) for row in rows)
    }
    for name in sorted(found):
        log.warning(f"{text.name}: ignored the column {name!r}")
    return found


def _in_matrix(text: Text, graph: Graph, dialect: Dialect) -> Volumes | None:
    knows, (given, line) = inside(graph).labels.knows_text, dialect.delimiter_of(text)
    for delimiter in [given] if given else DELIMITERS:
        top = _matrix_top(first_rows(text, delimiter, line, []), knows)
        if top is None:
            continue
        (_, header), *rows = list(split_rows(text, delimiter, [], line))[top:]
        names = header if len(header) + 1 == len(rows[0].cells) else header[1:]
        log.info(f"{text.name}: a matrix, with origins in rows and destinations in columns")
        demands, remarks = [], _remarks(text, names, rows, knows)
        for number, (origin, *cells) in rows:
            if any(cells[len(names) :]) or (delimiter == " " and len(cells) != len(names)):
                raise text.error(
                    number, f"this row has {len(cells)} values for {len(names)} destinations"
                )
            demands += [
                Demand(number, origin, name, cell)
                for name, cell in zip(names, cells, strict=False)
                if cell.lower() not in _NO_DEMAND
                and name not in remarks
                and not any(TOTAL.fullmatch(end) and not knows(end) for end in (origin, name))
            ]
        return _resolved(text, demands, node_finder(graph), dialect.decimal, delimiter == ";")
    return None


def _in_rows(text: Text, graph: Graph, dialect: Dialect) -> Volumes:
    file = NodeTable(text, graph, dialect, "source", "target", "volume")
    (sources, targets), table = file.ends(), file.table
    choices = [file.find(VOLUME_NAMES, -1)]
    if choices == [-1]:
        header = file.layout.header
        named = [index for index in file.others() if header is None or header[index]]
        choices = [index for index in named if any(map(is_number, table.column(index).values))]
    if len(choices) > 1:
        listed = " or ".join(str(index + 1) for index in choices)
        raise file.error(0, f"the volume could be in column {listed}: call one of them volume")
    file.note_ignored(*choices)
    if not choices:
        log.warning(f"{text.name}: there is no column of volumes, so each demand counts 1")
        return Volumes(sources, targets, np.ones(len(table)))
    return Volumes(
        sources, targets, _numbers(file, choices[0], "volume", sources, targets, dialect)
    )


def _numbers(
    file: NodeTable, index: int, noun: str, sources: Ids, targets: Ids, dialect: Dialect
) -> NDArray[np.float64]:
    def complain(row: int, cause: str) -> InputError:
        ends = file.graph.nodes[sources[row]], file.graph.nodes[targets[row]]
        return file.error(row, f"the demand {ends!r} {cause}")

    semicolons = file.layout.delimiter == ";"
    return amounts(file.table.column(index), noun, complain, dialect.decimal, semicolons).astype(
        np.float64
    )
