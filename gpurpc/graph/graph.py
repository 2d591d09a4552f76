"""The graph: labelled nodes, numbered edges, and the element ids of both."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpurpc.common.aliases import Matrix, NetworkxGraph, SparseArray
from gpurpc.errors import InputError
from gpurpc.geometry import earth
from gpurpc.geometry.lines import Ground, Lines
from gpurpc.graph import conversions
from gpurpc.graph.frames import street_partners_in
from gpurpc.graph.frozen import FrozenList, frozen_array
from gpurpc.graph.labels import Aliases, LabelIndex, as_ids, python_value
from gpurpc.graph.link_table import LinkTable
from gpurpc.graph.links import Links
from gpurpc.graph.parts import apart_from_main
from gpurpc.graph.weights import Units, checked_weights, to_units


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
        positions: coordinates of shape (n, 2), NaN where unknown, or None. They are longitude and
            latitude if a file has stated its coordinate system.
        names: the name of each edge, or None. Two opposite arcs with one name are one link.
        terminals: the ids of the nodes that a path may start or end at, but not run through.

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
        names: Sequence[Hashable] | None = None,
        terminals: Sequence[int] | NDArray[Any] = (),
        partners: NDArray[np.int64] | None = None,
        ground: Ground | None = None,
    ) -> None:
        self.nodes: list[Hashable] = FrozenList(nodes)
        self.edges: NDArray[np.int64] = frozen_array(edges, np.int64).reshape(-1, 2)
        self.n, self.m = len(nodes), len(self.edges)
        self.directed = bool(directed)
        weights = checked_weights(weights, self.m, self.n, self._name_edge)
        self.weights: NDArray[np.float64] = frozen_array(weights, np.float64)
        self.positions = None if positions is None else frozen_array(positions, np.float64)
        self.terminals: NDArray[np.int64] = frozen_array(np.unique(terminals), np.int64)
        if names is not None and len(names) != self.m:
            raise InputError(f"there are {self.m} edges but {len(names)} names: give one each")
        links = Links(self.nodes, self.edges, self.directed, keys, names, partners)
        ground = ground or Ground()
        table = LinkTable(self.edges, self.directed, links.partners, self.positions, ground)
        self._inside = Inside(self.weights, LabelIndex(self.nodes, aliases), links, table, ground)

    @cached_property
    def names(self) -> list[Hashable]:
        return FrozenList(self._inside.links.names or [None] * self.m)

    def __getstate__(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        shown = "nodes", "edges", "weights", "directed", "positions", "terminals"
        hidden = {name: getattr(self._inside.links, name) for name in ("keys", "names", "partners")}
        if hidden["partners"] is None and hidden["names"] and self.directed:
            hidden["partners"] = np.full(self.m, -1)  # or arcs would be paired by their names
        aliases = self._inside.labels.aliases
        return {name: getattr(self, name) for name in shown} | hidden | {"aliases": aliases}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_index" in state:  # the first release pickled its attributes
            shown = "nodes", "edges", "weights", "directed", "positions"
            hidden = {"aliases": state["_aliases"], "keys": state["_keys"]}
            state = {name: state[name] for name in shown} | hidden
        Graph.__init__(self, **state)

    @classmethod
    def from_edges(
        cls,
        pairs: Iterable[Sequence[Hashable]] | NDArray[Any],
        weights: Iterable[float] | None = None,
        directed: bool = False,
        nodes: Iterable[Hashable] | None = None,
        names: Iterable[Hashable] | None = None,
        terminals: Iterable[Hashable] | None = None,
    ) -> Graph:
        """Make a graph from pairs of hashable labels.

        Integer labels are numbered in sorted order. Others are numbered as they first appear, in
        `nodes` and then in `pairs`; `nodes` is also the way to add nodes without edges.

        Args:
            pairs: a list, array or DataFrame of pairs, or `{pair: weight}`.
            weights, names: one for each edge, in order, or as a dict by pair or by position.
            directed: whether an edge leads only from its first node to its second.
            nodes: labels that come first, or that have no edge.
            terminals: the labels of nodes that a path may start or end at, but not run through.

        Returns:
            The graph, whose edge i is pair i.

        Raises:
            InputError: an edge is no pair, an end is NaN, or a weight is negative, NaN,
                infinite or missing.

        >>> Graph.from_edges({("a", "b"): 2.5, ("b", "c"): 1}).weights.tolist()
        [2.5, 1.0]
        """
        if weights is None:
            weights = conversions.values_of_pairs(pairs)
        labels, edges = conversions.number_nodes(pairs, nodes)
        weights = conversions.per_edge("weights", weights, labels, edges, directed)
        listed = conversions.per_edge("names", names, labels, edges, directed)
        ends = () if terminals is None else LabelIndex(labels, None).find_all(terminals)
        return cls(
            labels, edges, weights, directed, names=conversions.names(listed), terminals=ends
        )

    @classmethod
    def from_networkx(cls, G: NetworkxGraph, weight: str | None = "weight") -> Graph:
        """Make a graph from networkx. In one from OSMnx, the two arcs of a street become one link,
        and its `geometry` is kept. `read_graph` takes such a graph too, with all its options.

        Args:
            G: any of the four networkx classes.
            weight: the attribute with the lengths. Hops are counted if it is None, or if it is
                "weight" and no edge has that, with a warning if the edges have something like a
                length.

        Returns:
            The graph, with its edges in the order of `G.edges`.

        Raises:
            InputError: some edges lack the attribute, or its value is no valid weight.

        >>> import networkx as nx
        >>> Graph.from_networkx(nx.cycle_graph(4))
        Graph(n=4, m=4, directed=False)
        """
        pairs, weights, keys = conversions.networkx_edges(G, weight)
        labels, edges = conversions.number_nodes(pairs, G.nodes)
        positions = conversions.positions([G.nodes[label] for label in labels])
        attributes = [of_edge for _, _, of_edge in G.edges(data=True)]
        lines = conversions.drawn_lines(attributes, positions, edges)
        return cls(
            labels,
            edges,
            weights,
            G.is_directed(),
            positions=positions,
            keys=keys,
            partners=street_partners_in(edges, attributes, lines) if G.is_directed() else None,
            ground=Ground(lines),
        )

    @classmethod
    def from_scipy(cls, A: Matrix, directed: bool = True) -> Graph:
        """Make a graph with one edge for each stored entry of a matrix.

        Args:
            A: a square matrix, sparse or dense. Explicit zeros are edges of length 0, and repeated
                entries are parallel edges.
            directed: if False, an entry and its mirror image are one edge.

        Returns:
            A graph on the nodes 0..n-1.

        Raises:
            InputError: `A` is not square, or is to be undirected and contradicts its transpose.

        >>> Graph.from_scipy([[0, 3], [3, 0]], directed=False).edges.tolist()
        [[0, 1]]
        """
        n, edges, weights = conversions.matrix_edges(A, directed)
        return cls(list(range(n)), edges, weights, directed)

    def to_scipy(self) -> SparseArray:
        """Return the matrix of weights, as `scipy.sparse.csgraph` takes it.

        Returns:
            A CSR array (n, n), symmetric if the graph is undirected, with the least of parallel
            edges. An edge of length 0 is a stored zero. It does not show which nodes are terminals.

        >>> Graph.from_edges([(0, 1), (1, 0)], weights=[5, 3]).to_scipy().toarray().tolist()
        [[0.0, 3.0], [3.0, 0.0]]
        """
        return conversions.matrix_of(self.n, self.edges, self.weights, self.directed)

    def node_ids(self, labels: Iterable[Hashable]) -> NDArray[np.int64]:
        """Return the ids of some nodes.

        Args:
            labels: their labels.

        Returns:
            An integer array, which serves wherever ids do.

        Raises:
            InputError: a label is unknown.

        >>> Graph.from_edges([("a", "b"), ("b", "c")]).node_ids(["c", "a"]).tolist()
        [2, 0]
        """
        return self._inside.labels.find_all(labels)

    def nearest_nodes(self, longitudes: ArrayLike, latitudes: ArrayLike) -> NDArray[np.int64]:
        """Return the id of the node that is nearest to each point, along a great circle.

        Args:
            longitudes, latitudes: in degrees, as two numbers or two arrays of one shape.

        Returns:
            Node ids of that shape, which serve as the `sources` and `targets` of an oracle.

        Raises:
            InputError: a point is no longitude and latitude, or the nodes have none.

        >>> from gpurpc import read_graph
        >>> g = read_graph("topohub:sndlib/germany50")
        >>> [g.nodes[node] for node in g.nearest_nodes([13.4, 11.6], [52.5, 48.1])]
        ['Berlin', 'Muenchen']
        """
        if not is_on_earth(self):
            lack = "none" if self.positions is None else "other coordinates"
            raise InputError(f"this needs longitudes and latitudes, but the nodes have {lack}")
        try:
            given = np.stack(
                [np.asarray(degrees, float) for degrees in (longitudes, latitudes)], axis=-1
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"give as many longitudes as latitudes, as numbers: {error}") from None
        points = given.reshape(-1, 2)
        for row in np.flatnonzero(~(np.abs(points) <= (360, 90)).all(axis=1))[:1]:
            raise InputError(f"point {row}, {points[row].tolist()}, is no longitude and latitude")
        found = earth.nearest(np.asarray(self.positions), points)
        return as_ids(found.reshape(given.shape[:-1]))

    def failure_set(
        self,
        edges: Iterable[Sequence[Hashable]] = (),
        nodes: Iterable[Hashable] = (),
        links: Iterable[Hashable] = (),
    ) -> NDArray[np.int64]:
        """Return the element ids of failed links and nodes, given by their labels.

        Args:
            edges: `(u, v)` names all parallel edges between two nodes. `(u, v, k)` names one: the
                one with the key k if the graph has keys, or with the name k, or else the k-th in
                input order, counted from 0.
            nodes: labels.
            links: names, each of which stands for all edges that have it.

        Returns:
            The sorted ids, as one set of a batch.

        Raises:
            InputError: the graph has no such node, edge or name.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c")], names=["north", "south"])
        >>> g.failure_set(nodes=["a"], links=["south"]).tolist()
        [1, 2]
        """
        find = self._inside.labels.find
        known = self._inside.links
        elements = (self.m + self.node_ids(() if nodes is None else nodes)).tolist()
        for edge in () if edges is None else edges:
            if not conversions.is_record(edge) or len(edge) not in (2, 3):
                raise InputError(f"{edge!r} names no edge: give a list of (u, v) or (u, v, k)")
            u, v, *key = edge
            elements += known.between(find(u), find(v), *key)
        if isinstance(links, str | bytes) or not (links is None or np.iterable(links)):
            raise InputError(f"give a list of link names, such as [{links!r}]")
        for name in () if links is None else links:
            elements += known.named(python_value(name))
        return np.unique(np.array(elements, dtype=np.int64))

    def unreachable(self, failures: Iterable[int] = ()) -> NDArray[np.int64]:
        """Return the nodes that cannot reach the main part, or be reached from it.

        The main part is the largest in which all nodes reach each other. Where nothing has failed,
        other nodes are usually a fault in the data.

        Args:
            failures: one failure set, as from `failure_set`.

        Returns:
            The sorted node ids.

        >>> Graph.from_edges([(0, 1), (1, 2), (3, 4)]).unreachable().tolist()
        [3, 4]
        """
        failed = np.array(
            [element for element in failures if element != -1] or np.zeros(0, np.int64)
        )
        if failed.dtype.kind not in "iu" or ((failed < 0) | (failed >= self.m + self.n)).any():
            raise InputError("give one failure set, as from Graph.failure_set")
        down = np.isin(np.arange(self.m + self.n), failed)
        arcs = self.edges[~down[: self.m] & ~down[self.m + self.edges].any(axis=1)]
        arcs = arcs if self.directed else np.vstack([arcs, arcs[:, ::-1]])
        return as_ids(apart_from_main(self.n, arcs, self.terminals, np.flatnonzero(down[self.m :])))

    def with_two_way_links(self) -> Graph:
        """Make each arc that has a reverse one link with it.

        Returns:
            A graph with the same edges, in which the analyses count such a link as one failure.

        >>> from gpurpc import Oracle
        >>> g = Graph.from_edges([("a", "b"), ("b", "a")], directed=True)
        >>> Oracle(g.with_two_way_links()).ranking(1).sets.tolist()
        [[0, 1]]
        """
        if not self.directed:
            return self
        return changed(self, partners=self._inside.link_table.all_partners(self.weights))

    def __repr__(self) -> str:
        return f"Graph(n={self.n}, m={self.m}, directed={self.directed})"

    def _name_edge(self, edge: int) -> str:
        u, v = self.edges[edge]
        return f"the edge ({self.nodes[u]!r}, {self.nodes[v]!r})"


class Inside:
    """What the other layers may know of a graph, beyond what its users see."""

    def __init__(
        self,
        weights: NDArray[np.float64],
        labels: LabelIndex,
        links: Links,
        link_table: LinkTable,
        ground: Ground,
    ) -> None:
        self.link_table = link_table
        self.ground = ground
        self._weights = weights
        self.labels = labels
        self.links = links

    @cached_property
    def units(self) -> Units:
        return to_units(self._weights, len(self.labels))


def inside(graph: Graph) -> Inside:
    return graph._inside  # noqa: SLF001


def changed(graph: Graph, **arguments: Any) -> Graph:
    """Return a copy of a graph, with other values for some arguments of its constructor."""
    return Graph(**graph.__getstate__() | arguments, ground=inside(graph).ground)


def is_on_earth(graph: Graph) -> bool:
    """Tell whether the nodes have longitudes and latitudes."""
    return inside(graph).link_table.is_on_earth


def lines_of(graph: Graph) -> Lines:
    """Return the line of each edge, which is straight unless the graph's file drew it."""
    return inside(graph).link_table.lines


def graph_digest(graph: Graph) -> str:
    """Identify the edges, weights and terminals, whatever the labels."""
    digest = hashlib.sha256(f"{graph.n} {graph.m} {graph.directed}".encode())
    for array in (graph.edges, graph.weights, graph.terminals):
        digest.update(array.tobytes())
    return digest.hexdigest()


def require_graph(graph: object) -> None:
    if hasattr(graph, "is_multigraph"):
        raise InputError("this is a networkx graph: convert it with gpurpc.Graph.from_networkx")
    if not isinstance(graph, Graph):
        raise InputError(
            f"expected a gpurpc.Graph, not {type(graph).__name__}: make one with "
            "Graph.from_networkx, Graph.from_edges, Graph.from_scipy or read_graph"
        )
