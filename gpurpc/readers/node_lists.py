"""Lists of nodes: in a file, or typed with commas, or with a volume for each."""

import itertools
import os
from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.graph import Graph, inside
from gpurpc.graph.headings import END_NAMES, end_choices, end_name
from gpurpc.readers.layout import DELIMITERS, Dialect, first_rows
from gpurpc.readers.numbers import Column, amounts, is_number
from gpurpc.readers.opening import read_text
from gpurpc.readers.rows import Row, split_rows
from gpurpc.readers.text import Text


def read_nodes(given: str, graph: Graph, dialect: Dialect) -> NDArray[np.int64]:
    """Read distinct nodes from a file with a name on each line, or from names with commas."""
    find = inside(graph).labels.find_text
    knows = inside(graph).labels.knows_text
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
    rows = _below_headings(text, _best_rows(text, dialect, knows, "\x1f")[1], knows)
    if len(rows) > 1:
        column = _column_of_nodes(rows, knows)
        rows = [Row(line, cells[column : column + 1]) for line, cells in rows]
    nodes = []
    for line, cells in rows:
        try:
            nodes += [find(name) for name in cells if name]
        except InputError as error:
            raise text.error(line, error) from None
    return graph.node_ids(graph.nodes[node] for node in dict.fromkeys(nodes))


def _below_headings(text: Text, rows: list[Row], knows: Callable[[str], bool]) -> list[Row]:
    """Drop a header, and a title if the only empty line up to the nodes lies between the two."""

    def is_heading(row: Row) -> bool:
        return not any(knows(cell) or cell[:1] == "#" for cell in row.cells)

    headings = len(list(itertools.takewhile(is_heading, rows[:-1])))
    if not headings:
        return rows
    gaps = [at + 1 for at in range(headings) if rows[at + 1].line > rows[at].line + 1]
    header = headings - 1 if gaps == [headings - 1] else 0
    if header:
        log.info(f"{text.name}: skipped the title above line {rows[header].line}")
    log.info(f"{text.place(rows[header].line)} is a header")
    return rows[header + 1 :]


def _column_of_nodes(rows: list[Row], knows: Callable[[str], bool]) -> int:
    counts = [
        sum(any(map(knows, row.cells[column : column + 1])) for row in rows)
        for column in range(len(rows[0].cells))
    ]
    return counts.index(max(counts))


def node_volumes(text: Text, graph: Graph, dialect: Dialect) -> dict[Hashable, float] | None:
    """Read rows `node,volume`, or return None for a file of any other kind."""
    labels = inside(graph).labels
    delimiter, rows = _best_rows(text, dialect, labels.knows_text)
    if not rows or any(len(row.cells) != 2 for row in rows):
        return None
    if end_choices(list(map(end_name, rows[0].cells)), END_NAMES):
        return None
    rows = rows[not is_number(rows[0].cells[1]) and not labels.knows_text(rows[0].cells[0]) :]
    if not any(is_number(row.cells[1]) for row in rows):
        return None

    def complain(row: int, cause: str) -> InputError:
        return text.error(rows[row].line, f"this row {cause}")

    column = Column.of([row.cells[1] for row in rows])
    volumes = amounts(column, "volume", complain, dialect.decimal, delimiter == ";")
    found: dict[Hashable, float] = {}
    for (line, cells), volume in zip(rows, volumes.tolist(), strict=True):
        try:
            label = graph.nodes[labels.find_text(cells[0])]
        except InputError as error:
            raise text.error(line, error) from None
        found[label] = found.get(label, 0) + volume
    return found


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
