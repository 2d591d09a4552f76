"""A fault-tolerant spanner: the union of ordinary spanners of a covering's subgraphs.

For an edge outside F, some subgraph of a (1, f)-covering has that edge and nothing of F. Its
spanner joins the edge's ends within the stretch, and so the union does without F. What holds for
each edge holds for each path. Run: python examples/spanner.py
"""

import networkx as nx

import gpurpc


def greedy_spanner(graph: nx.Graph, stretch: float) -> nx.Graph:
    """Take each edge, the shortest first, unless those taken so far make a short enough detour."""
    spanner = nx.create_empty_copy(graph)
    for u, v, weight in sorted(graph.edges(data="weight"), key=lambda edge: edge[2]):
        if v not in nx.single_source_dijkstra_path_length(spanner, u, cutoff=stretch * weight):
            spanner.add_edge(u, v, weight=weight)
    return spanner


def fault_tolerant_spanner(graph: gpurpc.Graph, stretch: float, f: int) -> nx.Graph:
    """Return a subgraph whose distances are within `stretch` of G's, under any f edge failures."""
    cover = gpurpc.build(graph, f, L=1, method="algebraic")
    return nx.compose_all(greedy_spanner(cover.subgraph(i), stretch) for i in range(len(cover)))


if __name__ == "__main__":
    mesh = nx.complete_graph(40)
    for u, v in mesh.edges:  # sites on a grid of 8 by 5, all linked to all
        mesh[u][v]["weight"] = abs(complex(u % 8 - v % 8, u // 8 - v // 8))
    network = gpurpc.Graph.from_networkx(mesh)
    plain = greedy_spanner(mesh, 3)
    tolerant = fault_tolerant_spanner(network, stretch=3, f=1)
    print(f"Of {network.m} links, a 3-spanner keeps {plain.number_of_edges()},")
    print(f"and one that survives any single failure keeps {tolerant.number_of_edges()}.")
