"""Shortest paths as lists of edges."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array


@dataclass(frozen=True, eq=False)
class Routes:
    """`routes[i]` lists the edge ids of query i, from its source to its target.

    A route is empty if there is no path, or if its ends are the same; `distances` tells which. The
    lists lie end to end in `edges` (int32), and list i starts at `indptr[i]` (int64).
    """

    distances: Array
    indptr: Array
    edges: Array

    def __len__(self) -> int:
        return len(self.distances)

    def __getitem__(self, index: int) -> Array:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"no query {index} in a batch of {len(self)}")
        index = operator.index(index) % len(self)
        return self.edges[int(self.indptr[index]) : int(self.indptr[index + 1])]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))


def packed(
    distances: NDArray[Any],
    starts: NDArray[Any],
    sizes: NDArray[Any],
    edges: NDArray[Any],
    step: int = 1,
) -> Routes:
    """Return the routes that have `sizes` edges from `starts` on, going by `step`."""
    indptr = np.concatenate([[0], sizes.cumsum()])
    places = step * np.arange(indptr[-1]) + (starts - step * indptr[:-1]).repeat(sizes)
    return Routes(distances, indptr, edges[places])


def nodes_along(source: int, edges: Any, ends: NDArray[Any]) -> list[int]:
    """Return the nodes of the path that leaves `source` along these edges."""
    nodes = [source]
    for u, v in ends[edges].tolist():
        nodes.append(u + v - nodes[-1])
    return nodes
