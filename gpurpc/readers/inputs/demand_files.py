"""Demands and pairs of nodes: in rows, in a matrix, or in the format of a network."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Source
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError, explains_errors
from gpurpc.graph import Graph, inside, require_graph
from gpurpc.graph.demands import Demands, listed_pairs, source_volumes
from gpurpc.readers.inputs.node_table import NodeTable, RowPairs
from gpurpc.readers.inputs.sites import Sites, sites_by_heading, sites_by_names, table_of_sites
from gpurpc.readers.network.records import Demand
from gpurpc.readers.networks import text_of
from gpurpc.readers.registry import FORMATS
from gpurpc.readers.tables.layout import DELIMITERS, Dialect, first_rows
from gpurpc.readers.tables.numbers import Column, amounts, is_number
from gpurpc.readers.tables.rows import Row, split_rows
from gpurpc.readers.tables.table import TOTAL
from gpurpc.readers.text import Text, is_readable

Ids = NDArray[np.int64]
_NO_DEMAND = ("", "-", "\u2013", "x", "n/a", "na", "nan")
_UNSTATED = Dialect()


_Listed = tuple[Ids, Ids, NDArray[np.float64]]  # sources, targets and volumes, as in the file


@explains_errors
def read_demands(
    path: Source,
    graph: Graph,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    volume: str | None = None,
) -> dict[tuple[Hashable, Hashable], float]:
    """Read `{(source, target): volume}` by label, from a file or from "topohub:NAME".

    The file has rows `source,target,volume` or a labelled matrix, or is in the format of TNTP,
    REPETITA or SNDlib. Repeated demands add up; those of 0, or from a node to itself, are dropped.

    Args:
        path: the file, or a table of any kind.
        graph: the network whose nodes it names.
        encoding, delimiter, decimal, sheet: as in `read_graph`.
        volume: the column that has the volumes, if several could.

    Returns:
        The `demands` of an oracle's methods.

    Raises:
        InputError: the file is unreadable, malformed or ambiguous, or names an unknown node.

    >>> from gpurpc import read_graph
    >>> name = "topohub:sndlib/germany50"
    >>> read_demands(name, read_graph(name))["Essen", "Duesseldorf"]
    34.0
    """
    require_graph(graph)
    found: dict[tuple[Hashable, Hashable], float] = {}
    columns = read_volumes(
        path, graph, Dialect(encoding, delimiter, decimal, sheet=sheet, volume=volume)
    )
    for source, target, amount in zip(*(column.tolist() for column in columns), strict=True):
        pair = graph.nodes[source], graph.nodes[target]
        found[pair] = found.get(pair, 0.0) + amount
    return found


def read_volumes(path: Source, graph: Graph, dialect: Dialect = _UNSTATED) -> Demands:
    """Read demands by node id. In rows without a column of numbers, each volume is 1."""
    if not is_readable(path):
        return Demands.of(graph, path)
    text = text_of(path, dialect, "demands")
    listed = _unless_rows(text, graph, dialect)
    if listed is None and table_of_sites(text, dialect) is not None:
        raise text.error(
            None, "it has one node or point in a row, and no pairs: such demands go with --nearest"
        )
    listed = listed or _in_rows(text, graph, dialect)
    found = Demands.from_ids(graph, *listed, text.name)
    if not len(found.volumes):
        warn(
            "no-demands", text.name, "there are no demands between two nodes, so nothing is counted"
        )
    return found


def read_source_volumes(path: Source, graph: Graph, dialect: Dialect = _UNSTATED) -> Sites:
    """Read what each source counts for: from a list of nodes or points, or from any demands."""
    if not is_readable(path):
        sources, volumes = source_volumes(graph, path)
        return Sites(sources, None, volumes)
    text = text_of(path, dialect, "demands")
    listed = _unless_rows(text, graph, dialect)
    if listed is None:
        found = sites_by_heading(text, graph, dialect) or sites_by_names(text, graph, dialect)
        if found is not None:
            return found
    sources, _, volumes = listed or _in_rows(text, graph, dialect)
    return Sites(sources[volumes > 0], None, volumes[volumes > 0])


def read_pairs(path: Source, graph: Graph, dialect: Dialect = _UNSTATED) -> tuple[Ids, Ids]:
    """Read rows `source,target` as node ids, or the pairs that have a demand in any other form."""
    if not is_readable(path):
        return listed_pairs(graph, path)
    text = text_of(path, dialect, "pairs")
    if found := _unless_rows(text, graph, dialect):
        sources, targets, volumes = found
        kept = (volumes > 0) & (sources != targets)
        return sources[kept], targets[kept]
    file = NodeTable(text, graph, dialect, "source", "target")
    sources, targets, _ = file.pairs()
    file.note_columns()
    return sources, targets


def read_pair_column(
    path: Source, graph: Graph, dialect: Dialect, name: str
) -> NDArray[np.float64]:
    """Read a column of numbers, for each row of a file of pairs."""
    file = NodeTable(text_of(path, dialect, "pairs"), graph, dialect, "source", "target")
    return _numbers(file, file.table.named(name), name, file.pairs(), dialect)


def _unless_rows(text: Text, graph: Graph, dialect: Dialect) -> _Listed | None:
    """Read demands in any form but rows of a table."""
    for module in (entry.module for entry in FORMATS if not text.delimiter):
        if hasattr(module, "DEMANDS") and module.DEMANDS.match(text.body):
            return _resolved(text, module.read_demands(text, graph), graph, ".")
    return _in_matrix(text, graph, dialect)


def _resolved(
    text: Text,
    demands: Iterable[Demand],
    graph: Graph,
    decimal: str | None,
    semicolons: bool = False,
) -> _Listed:
    """Turn the texts of demands into the ids of their ends, and their volumes."""
    find = inside(graph).labels.find_text
    rows = list(demands)
    ends = []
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
    return (sources, targets, values.astype(np.float64))


def _matrix_top(rows: list[Row], knows: Callable[[str], bool], is_header: bool) -> int | None:
    """Return the row that names the destinations, if the rows start a matrix."""
    if is_header and rows and [*map(knows, rows[0].cells)] == [False, True]:
        return 0  # it has one destination
    for top, (_, cells) in enumerate(rows[:-1]):
        below = [row.cells for row in rows[top + 1 :]]
        names = cells if len(cells) + 1 == len(below[0]) else cells[1:]
        names = [name for name in names if name]
        origins = [row[0] for row in below]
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
        warn("ignored-column", text.name, f"ignored the column {name!r}")
    return found


def _in_matrix(text: Text, graph: Graph, dialect: Dialect) -> _Listed | None:
    """Read a table of origins by destinations, or return None if the text is no such table."""
    knows = inside(graph).labels.knows_text
    given, line = dialect.delimiter_of(text)
    for delimiter in [given] if given else DELIMITERS:
        top = _matrix_top(first_rows(text, delimiter, line, []), knows, bool(text.header))
        if top is None:
            continue
        (_, header), *rows = list(split_rows(text, delimiter, [], line))[top:]
        names = header if len(header) + 1 == len(rows[0].cells) else header[1:]
        note(text.name, "a matrix, with origins in rows and destinations in columns")
        demands = []
        remarks = _remarks(text, names, rows, knows)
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
        return _resolved(text, demands, graph, dialect.decimal, delimiter == ";")
    return None


def _in_rows(text: Text, graph: Graph, dialect: Dialect) -> _Listed:
    file = NodeTable(text, graph, dialect, "source", "target", "volume")
    pairs = file.pairs()
    index = file.table.volume_column(file.others(), dialect.volume)
    file.note_columns(index)
    if index < 0:
        warn("no-volumes", text.name, "there is no column of volumes, so each demand counts 1")
    volumes = 1 if index < 0 else _numbers(file, index, "volume", pairs, dialect)
    return pairs.sources, pairs.targets, volumes / np.bincount(pairs.rows)[pairs.rows]


def _numbers(
    file: NodeTable, index: int, noun: str, pairs: RowPairs, dialect: Dialect
) -> NDArray[np.float64]:
    """Return for each pair the number in its row."""

    def complain(row: int, cause: str) -> InputError:
        ends = tuple(file.graph.nodes[column[pairs.rows.searchsorted(row)]] for column in pairs[:2])
        return file.error(row, f"the demand {ends!r} {cause}")

    found = amounts(file.column(index), noun, complain, dialect.decimal, file.table.semicolons)
    return found.astype(np.float64)[pairs.rows]
