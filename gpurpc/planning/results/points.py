"""Points in results: the work is done for their nodes, and each point gets its own rows."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.graph import Graph
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.readers.inputs.sites import Sites

_ROWS_AT_ONCE = 1 << 19


class PointNames:
    """The names of the points at each node. A node without any goes by its label."""

    def __init__(self, graph: Graph, sites: Sites) -> None:
        self._graph, self._own_names = graph, sites.names or []
        self._are_numbers = sites.may_be_numbers
        (self._bare,) = (np.bincount(sites.nodes, minlength=graph.n) == 0).nonzero()
        nodes = np.concatenate([sites.nodes, self._bare])
        self._order = nodes.argsort(kind="stable")
        self.counts = np.bincount(nodes)
        self._starts = self.counts.cumsum() - self.counts
        self.nodes = sites.distinct().tolist()

    @cached_property
    def _names(self) -> list[Hashable]:
        return [*self._own_names, *(self._graph.nodes[node] for node in self._bare.tolist())]

    @cached_property
    def brief(self) -> list[Hashable]:
        """One name for each node, where a row or a map has room for no more."""
        firsts = (self._names[first] for first in self._order[self._starts].tolist())
        return [
            name if count == 1 else f"{name} and {count - 1:,} more"
            for name, count in zip(firsts, self.counts.tolist(), strict=True)
        ]

    def first_at(self, nodes: NDArray[np.int64]) -> Coded:
        """Name the first point at each of some nodes that have one. The node -1 gets a blank."""
        firsts = np.where(nodes < 0, -1, self._order[self._starts[nodes]])
        return Coded(firsts, self._own_names, self._are_numbers)

    def expanded(self, nodes: NDArray[np.int64]) -> tuple[NDArray[np.int64], Coded]:
        """Return for each point at some nodes the place of its node among them, and its name."""
        counts = self.counts[nodes]
        rows = np.arange(len(nodes)).repeat(counts)
        within = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
        places = self._order[self._starts[nodes][rows] + within]
        return rows, Coded(places, self._names, self._are_numbers)


def _taken(block: Block, rows: NDArray[np.int64]) -> Block:
    taken: Block = {}
    for name, column in block.items():
        if isinstance(column, Coded):
            taken[name] = column._replace(codes=column.codes[rows])
        elif isinstance(column, np.ndarray):
            taken[name] = column[rows]
        else:
            taken[name] = [column[row] for row in rows.tolist()]
    return taken


def by_point(blocks: Iterable[Block], points: Mapping[str, PointNames]) -> Iterator[Block]:
    """Repeat each row for all points at its nodes. `points` go by the columns of node ids."""
    most = np.prod([of_role.counts.max(initial=1) for of_role in points.values()], dtype=np.int64)
    for block in blocks:
        size = len(_node_ids(block, next(iter(points))))
        for part in spans(size, max(1, _ROWS_AT_ONCE // int(most))):
            some = _taken(block, np.arange(part.start, part.stop))
            for name, of_role in points.items():
                rows, names = of_role.expanded(_node_ids(some, name))
                some = _taken(some, rows) | {name: names}
            yield some


def _node_ids(block: Block, name: str) -> NDArray[np.int64]:
    column = block[name]
    assert isinstance(column, Coded)
    return column.codes
