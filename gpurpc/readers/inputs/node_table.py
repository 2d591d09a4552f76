"""Tables about a given graph, whose cells name its nodes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import first_with_role
from gpurpc.common.messages import note
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.readers.network.gmns import Zones
from gpurpc.readers.tables.layout import Dialect, Kind, find_layout
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Text


class RowPairs(NamedTuple):
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    rows: NDArray[np.int64]


class NodeTable:
    """A table with source and target columns. `columns` are those that it has without a header."""

    def __init__(
        self,
        text: Text,
        graph: Graph,
        dialect: Dialect,
        *columns: str,
        link_columns: frozenset[str] = frozenset(),
    ) -> None:
        self.graph = graph
        self.text = text
        self._columns = columns
        self._labels = inside(graph).labels
        self.layout = find_layout(
            text, Kind(columns, self._labels.knows_text, link_columns), dialect
        )
        self.table = Table(text, self.layout)
        header = self.layout.header
        headings = [header[end] for end in self.layout.ends if header and end >= 0]
        self._zones = Zones.of(text, headings, dialect.network) if columns[0] == "source" else None

    def column(self, index: int) -> Column:
        """Return a column that the answer will depend on."""
        return self.table.column(index).checked(self.table.complain)

    def error(self, row: int, cause: object) -> InputError:
        return self.text.error(self.table.lines[row], cause)

    def _members(self, index: int, role: str | None) -> tuple[NDArray[Any], list[list[int]]]:
        """Return the code of each row's cell, and for each code its node, or those of its zone."""
        column = self.column(index)
        members = []
        for code, name in enumerate(column.values):
            if not name and role:
                raise self.error(column.first_row(code), f"this row has no {role}")
            try:
                names = self._zones.nodes_of(name) if self._zones and name else [name]
                members.append(
                    [find_node(self.graph, member) if member else -1 for member in names]
                )
            except InputError as error:
                row = column.first_row(code)
                hint = ""
                if not row and not self.layout.header:
                    hint = f"; a header would read {','.join(self._columns)}"
                raise self.error(row, f"{error}{hint}") from None
        return column.codes, members

    def nodes(self, index: int) -> NDArray[np.int64]:
        """Return a column as node ids. An empty cell is -1."""
        codes, members = self._members(index, None)
        return np.array([of_cell[0] for of_cell in members], np.int64)[codes]

    def pairs(self) -> RowPairs:
        """Return the pair of each row or, between zones of several nodes, all their pairs."""
        self.table.drop_total()
        self.table.check_comments(map(str, self.graph.nodes))
        rows = np.arange(len(self.table))
        ends: list[NDArray[np.int64]] = []
        for index, role in zip(self.layout.ends, ("source", "target"), strict=True):
            codes, members = self._members(index, role)
            sizes = np.array(list(map(len, members)), np.int64)
            counts = sizes[codes[rows]]
            firsts = (sizes.cumsum() - sizes)[codes[rows]] - (counts.cumsum() - counts)
            nodes = np.array([node for of_cell in members for node in of_cell], np.int64)
            ends = [column.repeat(counts) for column in ends]
            ends.append(nodes[firsts.repeat(counts) + np.arange(counts.sum())])
            rows = rows.repeat(counts)
        if len(rows) > len(self.table):
            note(self.text.name, "the nodes of a zone share its demand evenly")
        return RowPairs(ends[0], ends[1], rows)

    def others(self) -> list[int]:
        return [index for index in range(self.layout.width) if index not in self.layout.ends]

    def find(self, *roles: str, position: int = -1) -> int:
        """Return the likeliest column for some roles, or `position` without a header."""
        header = self.layout.header
        return (
            position if header is None else first_with_role(header, *roles, skip=self.layout.ends)
        )

    def note_columns(self, *used: int) -> None:
        self.table.note_columns(sorted({*self.layout.ends, *used}))


def find_node(graph: Graph, name: str) -> int:
    """Return the id of a node. A column of ids that has a blank is often saved as floats."""
    labels = inside(graph).labels
    spellings = name, name.removesuffix(".0"), f"{name}.0"
    return labels.find_text(next(filter(labels.knows_text, spellings), name))
