"""Failure sets in words."""

from collections.abc import Iterable

from gpurpc.graph import Graph, inside


def set_name(graph: Graph, elements: Iterable[int]) -> str:
    """Name a failure set as in "Bonn -- Ulm + Ulm -- Kiel [1] + Essen"."""
    links, listed, names = inside(graph).links, [one for one in elements if one >= 0], []
    for element in listed:
        if element >= graph.m:
            names.append(str(graph.nodes[element - graph.m]))
            continue
        whole = all(arc in listed for arc in links.whole([element]))
        if not whole or links.first_arcs[element] == element:
            u, v, *key = links.label(element)
            both_ways = not graph.directed or (whole and len(links.whole([element])) > 1)
            names.append(f"{u} {'--' if both_ways else '->'} {v}{f' [{key[0]}]' if key else ''}")
    return " + ".join(names)


def link_names(graph: Graph, elements: Iterable[int]) -> str:
    """List the names that the links of a failure set have, as in "north + L7"."""
    names = (inside(graph).links.name_of(one) for one in elements if 0 <= one < graph.m)
    return " + ".join(str(name) for name in dict.fromkeys(names) if name is not None)
