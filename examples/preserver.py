"""A fault-tolerant preserver of strong connectivity: few arcs that keep the same components.

Under any f failed arcs, the preserver must have the strongly connected components of the whole
graph. Without failures that is easy: in each component, keep one tree into a root and one out of
it. Here we take the union of such certificates over the subgraphs of a covering.

Why that works: let the arc (u, v) lie in a component of G - F. Then G - F has a path from v back to
u, and the two form a cycle P. We name one such pair (P, F) for each arc and each F, so some
subgraph of G_F keeps the whole cycle. Its certificate joins u and v both ways, and avoids F.

The paper cites Chakraborty and Choudhary for this use. The construction here is a simpler one, with
no bound on its size.
Run: python examples/preserver.py
"""

import itertools
from collections.abc import Iterator

import networkx as nx

import gpurpc


def certificate(graph: nx.DiGraph, preferred: nx.DiGraph) -> Iterator[tuple]:
    """Yield the arcs of two trees in each component. They reuse `preferred` arcs where they can."""
    for component in nx.strongly_connected_components(graph):
        part = nx.DiGraph(graph.subgraph(component))
        for u, v, attributes in part.edges(data=True):
            attributes["weight"] = 0 if preferred.has_edge(u, v) else 1
        root = min(component)
        for path in nx.single_source_dijkstra_path(part, root).values():
            yield from itertools.pairwise(path)
        for path in nx.single_source_dijkstra_path(part.reverse(), root).values():
            yield from itertools.pairwise(path[::-1])


def cycles_to_keep(graph: gpurpc.Graph, f: int) -> tuple[list, list]:
    """Return (keep, fail): for each set F, a cycle through each arc that lies on one without F."""
    oracle = gpurpc.Oracle(graph)
    sets = [some for size in range(f + 1) for some in itertools.combinations(range(graph.m), size)]
    keep, fail = [], []
    for arc, (tail, head) in enumerate(graph.edges):
        sparing = [failed for failed in sets if arc not in failed]
        for failed, way_back in zip(sparing, oracle.routes(head, tail, sparing), strict=True):
            if len(way_back):
                keep.append([arc, *way_back])
                fail.append(failed)
    return keep, fail


def preserver(graph: gpurpc.Graph, f: int) -> nx.DiGraph:
    cover = gpurpc.build(graph, f, pairs=cycles_to_keep(graph, f))
    kept = nx.DiGraph()
    kept.add_nodes_from(graph.nodes)
    for i in range(len(cover)):
        kept.add_edges_from(list(certificate(cover.subgraph(i), kept)))
    return kept


def components(graph: nx.DiGraph, failed: tuple) -> set[frozenset]:
    rest = nx.restricted_view(graph, [], failed)
    return set(map(frozenset, nx.strongly_connected_components(rest)))


if __name__ == "__main__":
    dense = nx.gnm_random_graph(20, 240, seed=1, directed=True)
    sparse = preserver(gpurpc.Graph.from_networkx(dense), f=1)
    print(f"Of {dense.number_of_edges()} arcs, the preserver keeps {sparse.number_of_edges()}.")
    sets = [(), *((arc,) for arc in dense.edges)]
    agreeing = sum(components(sparse, failed) == components(dense, failed) for failed in sets)
    print(f"By brute force, the components agree under {agreeing} of {len(sets)} failure sets.")
