"""The columns by which rows about one link join back to the user's own table."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import simplified
from gpurpc.graph import Graph, inside
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.readers.network.assembly import Network


class Joins:
    """`row` is a link's position in the table. Its ends and `key` are as they stand there."""

    def __init__(self, graph: Graph, network: Network | None, taken: Collection[str]) -> None:
        """A heading that is `taken` by the answer gets "row_" before it, if the two can differ."""
        self._rows = np.arange(graph.m)
        self._columns: dict[str, Coded] = {}
        ends, headings = graph.edges, ["source", "target"]
        if keys := inside(graph).links.keys:
            self._columns["key"] = Coded(np.arange(graph.m), keys, True)
        if network is not None:
            records = network.records
            rows_of_edges = self._rows if network.arcs is None else network.arcs.rows
            self._rows = records.rows[rows_of_edges]
            is_turned = False if records.followed is None else records.followed[rows_of_edges, None]
            ends = np.where(
                is_turned, records.edges[rows_of_edges, ::-1], records.edges[rows_of_edges]
            )
            headings = [] if records.is_unjoined else records.headings or headings
            for name in (name for name in records.attributes if simplified(name) == "key"):
                codes, values = records.attributes[name]()
                self._columns = {
                    name: Coded(codes[rows_of_edges], values, name not in records.text.of_text)
                }
        are_numbers = labels_may_be_numbers(graph, network)
        for side, name in enumerate(headings):
            if name not in taken or graph.directed:
                heading = f"row_{name}" if name in taken else name
                self._columns[heading] = Coded(ends[:, side], graph.nodes, are_numbers)

    @property
    def names(self) -> list[str]:
        return ["row", *self._columns]

    def of(self, edges: NDArray[Any]) -> Block:
        """Return the columns for some edges. Any other element gets blanks."""
        is_edge = edges < len(self._rows)

        def taken(values: NDArray[Any]) -> NDArray[Any]:
            return np.append(values, -1)[np.where(is_edge, edges, -1)]

        block: Block = {
            name: column._replace(codes=taken(column.codes))
            for name, column in self._columns.items()
        }
        return block | {"row": [None if row < 0 else row for row in taken(self._rows).tolist()]}


def labels_may_be_numbers(graph: Graph, network: Network | None) -> bool:
    if network is None or not network.records.headings:
        return all(isinstance(label, int) for label in graph.nodes)
    return not network.records.text.of_text.intersection(network.records.headings)
