"""Shortest paths as lists of edges."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class SomeRoutes(NamedTuple):
    """The routes of some `rows`. Each has `sizes` of the `edges`, from `starts` by `step`."""

    rows: NDArray[np.int64]
    distances: NDArray[np.float64]
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    edges: NDArray[np.int32]
    step: int = 1


def assembled(count: int, found: Iterable[SomeRoutes]) -> Routes:
    """Put the routes of `count` queries in order."""
    parts = list(found)
    distances = np.empty(count)
    indptr = np.zeros(count + 1, np.int64)
    for part in parts:
        distances[part.rows] = part.distances
        indptr[part.rows + 1] = part.sizes
    indptr = indptr.cumsum()
    edges = np.empty(indptr[-1], np.int32)
    for part in parts:
        hops = np.arange(part.sizes.sum())
        hops -= (part.sizes.cumsum() - part.sizes).repeat(part.sizes)
        listed = part.edges[part.starts.repeat(part.sizes) + part.step * hops]
        edges[indptr[part.rows].repeat(part.sizes) + hops] = listed
    return Routes(distances, indptr, edges)


def nodes_along(source: int, edges: Any, ends: NDArray[Any]) -> list[int]:
    """Return the nodes of the path that leaves `source` along these edges."""
    nodes = [source]
    for u, v in ends[edges].tolist():
        nodes.append(u + v - nodes[-1])
    return nodes
