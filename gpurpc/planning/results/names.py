"""Failure sets and routes in words."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpurpc.graph import Graph, inside
from gpurpc.paths.routes import Routes, nodes_along
from gpurpc.planning.results.cells import NameList, Steps


def set_name(graph: Graph, elements: Iterable[int]) -> NameList:
    """Name a failure set as in "Bonn -- Ulm + Ulm -- Kiel [1] + Essen"."""
    links = inside(graph).links
    listed = [element for element in elements if element >= 0]
    names = []
    present = set(listed)
    for element in listed:
        if element >= graph.m:
            names.append(str(graph.nodes[element - graph.m]))
            continue
        whole = all(arc in present for arc in links.whole([element]))
        if not whole or links.first_arcs[element] == element:
            u, v, *key = links.label(element)
            both_ways = not graph.directed or (whole and len(links.whole([element])) > 1)
            names.append(f"{u} {'--' if both_ways else '->'} {v}{f' [{key[0]}]' if key else ''}")
    return NameList.of(names)


def link_names(graph: Graph, elements: Iterable[int]) -> NameList:
    """List the names that the links of a failure set have, as in "north + L7"."""
    names = (inside(graph).links.name_of(element) for element in elements if 0 <= element < graph.m)
    return NameList.of(str(name) for name in dict.fromkeys(names) if name is not None)


def route_columns(graph: Graph, sources: Any, routes: Routes, name: str) -> dict[str, Any]:
    """Return the nodes of each route, and its links by their names, or else by their ends.

    The points that a route passes on a link are left out, and so is the entrance of a target.
    """
    links = inside(graph).links
    owners = np.arange(graph.m) if links.owners is None else links.owners
    is_junction = np.ones(graph.n, np.bool_)
    is_entrance = np.zeros(graph.m, np.bool_)
    if links.owners is not None:
        is_junction[links.first_point :] = False
        is_entrance = (owners == np.arange(graph.m)) & ~is_junction[graph.edges[:, 1]]

    @functools.cache
    def link_name(edge: int) -> Any:
        its_name = links.name_of(edge)
        return str(set_name(graph, links.whole([edge]))) if its_name is None else its_name

    columns: dict[str, list[Steps]] = {name: [], f"{name}_links": []}
    for source, route, distance in zip(sources.tolist(), routes, routes.distances, strict=True):
        nodes = nodes_along(source, route, graph.edges) if distance < np.inf else []
        edges = owners[route].tolist()
        if links.owners is not None and edges:
            if is_entrance[route[-1]]:
                nodes, edges = nodes[:-1], edges[:-1]
            kept = [step for step, node in enumerate(nodes[:-1]) if not step or is_junction[node]]
            nodes, edges = (
                [nodes[step] for step in kept] + nodes[-1:],
                [edges[step] for step in kept],
            )
        columns[name].append(Steps(graph.nodes[node] for node in nodes))
        columns[f"{name}_links"].append(Steps(map(link_name, edges)))
    return columns
