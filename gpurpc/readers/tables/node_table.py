"""Tables about a given graph, whose cells name its nodes."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.headings import first_with_role
from gpurpc.readers.network.gmns import Zones
from gpurpc.readers.tables.layout import Dialect, Kind, find_layout
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Text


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

    def _find(self, name: str) -> int:
        return find_node(self.graph, self._zones.node_of(name) if self._zones else name)

    def column(self, index: int) -> Column:
        """Return a column that the answer will depend on."""
        return self.table.column(index).checked(self.table.complain)

    def error(self, row: int, cause: object) -> InputError:
        return self.text.error(self.table.lines[row], cause)

    def nodes(self, index: int, role: str | None = None) -> NDArray[np.int64]:
        """Return a column as node ids. An empty cell is -1, unless `role` says what it lacks."""
        column = self.column(index)
        ids = []
        for code, name in enumerate(column.values):
            if not name and role:
                raise self.error(column.first_row(code), f"this row has no {role}")
            try:
                ids.append(self._find(name) if name else -1)
            except InputError as error:
                row = column.first_row(code)
                hint = f"; a header would read {','.join(self._columns)}"
                raise self.error(
                    row, f"{error}{hint * (not row and not self.layout.header)}"
                ) from None
        return np.array(ids, np.int64)[column.codes]

    def ends(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        self.table.drop_total()
        self.table.check_comments(map(str, self.graph.nodes))
        return self.nodes(self.layout.ends[0], "source"), self.nodes(self.layout.ends[1], "target")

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
