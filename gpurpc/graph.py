"""The graph: labelled nodes, numbered edges, and the element ids of both."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import interop
from gpurpc.errors import InputError
from gpurpc.labels import Aliases, LabelIndex, plain
from gpurpc.weights import Units, checked_weights, to_units


class Graph:
    """An immutable graph, with parallel edges, self-loops and zero weights allowed.

    Make one with `from_edges`, `from_networkx`, `from_scipy` or `gpurpc.read_graph`. Edges are
    the elements 0..m-1, in input order, and node v is the element m+v.

    Attributes:
        n, m: the numbers of nodes and edges.
        directed: whether an edge leads only from its first node to its second.
        nodes: the label of each node id.
        edges: node ids, of shape (m, 2).
        weights: float64, of shape (m,); all 1 for an unweighted graph.
        positions: coordinates of shape (n, 2), NaN where unknown, or None.

    >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "b")], weights=[1, 2, 5])
    >>> g.failure_set(edges=[("b", "a")], nodes=["c"]).tolist()
    [0, 2, 5]
    """

    def __init__(
        self,
        nodes: list[Hashable],
        edges: NDArray[Any],
        weights: Any,
        directed: bool,
        *,
        positions: NDArray[np.float64] | None = None,
        aliases: Aliases | None = None,
        keys: Sequence[Hashable] | None = None,
    ) -> None:
        self.nodes = nodes
        self.edges: NDArray[np.int64] = np.array(edges, np.int64, order="C").reshape(-1, 2)
        self.n, self.m = len(nodes), len(self.edges)
        self.directed = bool(directed)
        self.weights = checked_weights(weights, self.m, self.n, self._name_edge)
        self.positions = positions
        self.edges.flags.writeable = self.weights.flags.writeable = False
        self._aliases = aliases
        self._keys = keys
        self._index = LabelIndex(nodes, aliases)

    @classmethod
    def from_edges(
        cls,
        pairs: Iterable[Sequence[Hashable]] | NDArray[Any],
        weights: Iterable[float] | None = None,
        directed: bool = False,
        nodes: Iterable[Hashable] | None = None,
    ) -> Graph:
        """Make a graph from pairs of hashable labels.

        Integer labels are numbered in sorted order. Others are numbered as they first appear, in
        `nodes` and then in `pairs`; `nodes` is also the way to add nodes without edges.

        Raises:
            InputError: an edge is no pair, or a weight is negative, NaN, infinite or missing.
        """
        labels, edges = interop.number_nodes(pairs, nodes)
        return cls(labels, edges, weights, directed)

    @classmethod
    def from_networkx(cls, G: Any, weight: str | None = "weight") -> Graph:
        """Make a graph from any of the four networkx classes, with edges in `G.edges` order.

        Hops are counted if `weight` is None, or if it is "weight" and no edge has that attribute.

        Raises:
            InputError: some edges lack the attribute, or its value is no valid weight.
        """
        pairs, weights, keys = interop.networkx_edges(G, weight)
        labels, edges = interop.number_nodes(pairs, G.nodes)
        positions = interop.positions([G.nodes[label] for label in labels])
        return cls(labels, edges, weights, G.is_directed(), positions=positions, keys=keys)

    @classmethod
    def from_scipy(cls, A: Any, directed: bool = True) -> Graph:
        """Make a graph on the nodes 0..n-1, with one edge per stored entry of a square matrix.

        Explicit zeros are edges of length 0 and repeated entries are parallel edges. With
        `directed=False`, an entry and its mirror image are one edge.

        Raises:
            InputError: `A` is not square, or is to be undirected and contradicts its transpose.
        """
        n, edges, weights = interop.matrix_edges(A, directed)
        return cls(list(range(n)), edges, weights, directed)

    def node_ids(self, labels: Iterable[Hashable]) -> NDArray[np.int64]:
        """Return the id of each label. An unknown label raises `InputError`."""
        if isinstance(labels, str | bytes) or not np.iterable(labels):
            raise InputError(f"give a list of node labels, such as [{labels!r}]")
        return np.array([self._index.find(label) for label in labels], dtype=np.int64)

    def failure_set(
        self, edges: Iterable[Sequence[Hashable]] = (), nodes: Iterable[Hashable] = ()
    ) -> NDArray[np.int64]:
        """Return the sorted element ids of failed links and nodes, given by their labels.

        `(u, v)` names all parallel edges between two nodes. `(u, v, k)` names one: the one with
        the key k in a graph from networkx, otherwise the k-th in input order, counted from 0.

        Raises:
            InputError: the graph has no such node or edge.
        """
        elements = (self.m + self.node_ids(() if nodes is None else nodes)).tolist()
        for edge in () if edges is None else edges:
            if not interop.is_record(edge) or len(edge) not in (2, 3):
                raise InputError(f"{edge!r} names no edge: give a list of (u, v) or (u, v, k)")
            u, v, *key = edge
            elements += self._edges_between(self._index.find(u), self._index.find(v), *key)
        return np.unique(np.array(elements, dtype=np.int64))

    def __repr__(self) -> str:
        return f"Graph(n={self.n}, m={self.m}, directed={self.directed})"

    @cached_property
    def _units(self) -> Units:
        return to_units(self.weights, self.n)

    @cached_property
    def _digest(self) -> str:
        """Identifies the edges and weights, whatever the labels."""
        digest = hashlib.sha256(f"{self.n} {self.m} {self.directed}".encode())
        digest.update(self.edges.tobytes())
        digest.update(self.weights.tobytes())
        return digest.hexdigest()

    @cached_property
    def _sorted_links(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        ends = self.edges if self.directed else np.sort(self.edges, axis=1)
        codes = ends[:, 0] * self.n + ends[:, 1]
        order = np.argsort(codes, kind="stable")
        return codes[order], order

    def _parallel(self, u: int, v: int) -> list[int]:
        codes, order = self._sorted_links
        code = u * self.n + v if self.directed else min(u, v) * self.n + max(u, v)
        return order[codes.searchsorted(code) : codes.searchsorted(code, "right")].tolist()

    def _keys_of(self, parallel: list[int]) -> list[Hashable]:
        if self._keys is None:
            return list(range(len(parallel)))
        return [self._keys[edge] for edge in parallel]

    def _edges_between(self, u: int, v: int, *key: Hashable) -> list[int]:
        found = self._parallel(u, v)
        link = f"from {self.nodes[u]!r} to {self.nodes[v]!r}"
        if not found:
            hint = "; the graph is directed, and has one the other way" * bool(self._parallel(v, u))
            raise InputError(f"there is no edge {link}{hint}")
        if not key:
            return found
        keys = self._keys_of(found)
        if key[0] not in keys:
            raise InputError(f"no edge {link} has the key {plain(key[0])!r}; the keys are {keys}")
        return [found[keys.index(key[0])]]

    def _edge_label(self, edge: int) -> tuple[Hashable, ...]:
        """Return the shortest form by which `failure_set` names just this edge."""
        u, v = self.edges[edge].tolist()
        parallel = self._parallel(u, v)
        if len(parallel) == 1:
            return self.nodes[u], self.nodes[v]
        return self.nodes[u], self.nodes[v], self._keys_of(parallel)[parallel.index(edge)]

    def _name_edge(self, edge: int) -> str:
        u, v = self.edges[edge]
        return f"the edge ({self.nodes[u]!r}, {self.nodes[v]!r})"

    def _without(self, removed: NDArray[np.bool_]) -> Any:
        """Return a networkx graph on all nodes, less the marked edges and those at marked nodes."""
        import networkx as nx

        kept = ~removed[: self.m]
        if len(removed) > self.m:
            kept &= ~removed[self.m + self.edges].any(axis=1)
        multi = self._keys is not None or (np.diff(self._sorted_links[0]) == 0).any()
        classes = (nx.MultiGraph, nx.MultiDiGraph) if multi else (nx.Graph, nx.DiGraph)
        if None in self.nodes:
            raise InputError("networkx allows no node labelled None: relabel that node")
        result = classes[self.directed]()
        result.add_nodes_from(self.nodes)
        for edge in np.flatnonzero(kept).tolist():
            u, v = self.edges[edge].tolist()
            parallel = self._parallel(u, v) if multi else []
            key = [self._keys_of(parallel)[parallel.index(edge)]] if multi else []
            result.add_edge(self.nodes[u], self.nodes[v], *key, weight=float(self.weights[edge]))
        return result


def require_graph(graph: object) -> None:
    if not isinstance(graph, Graph):
        raise InputError(
            f"expected a gpurpc.Graph, not {type(graph).__name__}: make one with "
            "Graph.from_networkx, Graph.from_edges, Graph.from_scipy or read_graph"
        )
