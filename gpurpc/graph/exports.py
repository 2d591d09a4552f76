"""A part of a graph, in the forms of other libraries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.graph.conversions import matrix_of
from gpurpc.graph.graph import Graph, inside


def edges_left(graph: Graph, removed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the edges that are neither removed nor at a removed node, given m or m + n marks."""
    is_kept = ~removed[: graph.m]
    if len(removed) > graph.m:
        is_kept &= ~removed[graph.m + graph.edges].any(axis=1)
    return np.flatnonzero(is_kept)


def adjacency_matrix(graph: Graph, edges: NDArray[np.int64]) -> Any:
    return matrix_of(graph.n, graph.edges[edges], graph.weights[edges], graph.directed)


def to_networkx(graph: Graph, edges: NDArray[np.int64]) -> Any:
    """Return a networkx graph with all nodes and some edges, by their labels, keys and names."""
    import networkx as nx

    if None in graph.nodes:
        raise InputError("networkx allows no node labelled None: relabel that node")
    links = inside(graph).links
    is_multigraph = links.keys is not None or links.has_parallel
    if is_multigraph:
        result = nx.MultiDiGraph() if graph.directed else nx.MultiGraph()
    else:
        result = nx.DiGraph() if graph.directed else nx.Graph()
    result.add_nodes_from(graph.nodes)
    for node in graph.terminals.tolist():
        result.nodes[graph.nodes[node]]["terminal"] = True
    for edge in edges.tolist():
        u, v = (graph.nodes[end] for end in graph.edges[edge])
        attributes: dict[str, Any] = {"weight": float(graph.weights[edge])}
        if links.name_of(edge) is not None:
            attributes["name"] = links.name_of(edge)
        if is_multigraph:
            attributes["key"] = links.key_of(edge)
        result.add_edge(u, v, **attributes)
    return result
