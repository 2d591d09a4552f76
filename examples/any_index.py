"""Making any static index fault-tolerant: build it for each subgraph, and combine those of G_F.

This works for every question that a path can prove, here reachability. A covering that keeps a
shortest path keeps some path, so the small `certified` one will do.
Run: python examples/any_index.py
"""

import itertools

import networkx as nx
import numpy as np
from scipy.sparse import csgraph

import gpurpc


class Reachability:
    def __init__(self, graph: gpurpc.Graph, f: int) -> None:
        self.cover = gpurpc.build(graph, f)
        self.n = graph.n
        # The static index of one subgraph is a row: whether each node reaches each other.
        matrices = (self.cover.subgraph(i, format="scipy") for i in range(len(self.cover)))
        self.indexes = np.array([csgraph.dijkstra(one).ravel() < np.inf for one in matrices])

    def reaches(self, source: int, target: int, failures: list) -> np.ndarray:
        """Tell for each failure set whether a way is left between two node ids."""
        return self.cover.reduce(failures, self.indexes, "any", columns=source * self.n + target)


if __name__ == "__main__":
    network = gpurpc.Graph.from_networkx(nx.gnm_random_graph(15, 45, seed=1, directed=True))
    index = Reachability(network, f=2)
    doubles = list(itertools.combinations(range(network.m), 2))
    cuts = np.count_nonzero(~index.reaches(0, 14, doubles))
    print(f"{len(index.cover)} indexes stand for all {len(doubles)} double failures.")
    print(f"{cuts} of those leave no way from 0 to 14.")
