"""A sensitivity oracle for k-cliques: is there one that avoids the failures?

A k-clique is a set of k(k - 1)/2 edges, so that is the L of the covering, though it is no path.
Each subgraph keeps one clique, if it has any. Run: python examples/k_clique.py
"""

import math

import networkx as nx
import numpy as np

import gpurpc


def find_clique(graph: nx.Graph, k: int) -> list | None:
    return next((nodes[:k] for nodes in nx.find_cliques(graph) if len(nodes) >= k), None)


class KCliqueOracle:
    def __init__(self, graph: gpurpc.Graph, k: int, f: int) -> None:
        self.cover = gpurpc.build(graph, f, L=math.comb(k, 2), method="randomized")
        self.cliques = [find_clique(self.cover.subgraph(i), k) for i in range(len(self.cover))]
        # A subgraph's value is its own id if it has a clique, so the greatest value names one.
        self.witnesses = np.array([i if nodes else -1 for i, nodes in enumerate(self.cliques)])

    def query(self, failed: list[int]) -> list | None:
        """Return k nodes that are all linked without the failed edges, if there are any."""
        (witness,) = self.cover.reduce([failed], self.witnesses, "max")
        return self.cliques[witness] if witness >= 0 else None


if __name__ == "__main__":
    network = gpurpc.Graph.from_networkx(nx.ring_of_cliques(3, 4))
    oracle = KCliqueOracle(network, k=4, f=2)
    down = []
    print(f"{len(oracle.cover):,} subgraphs")
    for _ in range(3):
        clique = oracle.query(network.failure_set(down).tolist())
        print(f"Without {down}: {sorted(clique)}")
        down.append(clique[:2])
