"""Failure sets and routes in words."""

import functools
from collections.abc import Iterable
from typing import Any

from gpurpc.graph import Graph, inside
from gpurpc.paths.routes import Routes, nodes_along
from gpurpc.planning.results.cells import NameList, Steps


def set_name(graph: Graph, elements: Iterable[int]) -> NameList:
    """Name a failure set as in "Bonn -- Ulm + Ulm -- Kiel [1] + Essen"."""
    links = inside(graph).links
    listed = [one for one in elements if one >= 0]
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
    names = (inside(graph).links.name_of(one) for one in elements if 0 <= one < graph.m)
    return NameList.of(str(name) for name in dict.fromkeys(names) if name is not None)


def route_columns(graph: Graph, sources: Any, routes: Routes, name: str) -> dict[str, Any]:
    """Return the nodes of each route, and its links by their names, or else by their ends."""
    links = inside(graph).links

    @functools.cache
    def link(edge: int) -> Any:
        edge = edge if links.owners is None else int(links.owners[edge])
        own = links.name_of(edge)
        return str(set_name(graph, links.whole([edge]))) if own is None else own

    nodes = [
        Steps(graph.nodes[node] for node in nodes_along(source, route, graph.edges))
        if is_open
        else Steps()
        for source, route, is_open in zip(
            sources.tolist(), routes, routes.distances < float("inf"), strict=True
        )
    ]
    return {name: nodes, f"{name}_links": [Steps(map(link, route.tolist())) for route in routes]}
