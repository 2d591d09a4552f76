"""A sensitivity oracle for k-paths: is there a simple path of k edges that avoids the failures?

Each subgraph of a (k, f)-covering keeps one such path, if it has any. Should G - F have one, some
subgraph of G_F has that very path, and so it keeps one too. Run: python examples/k_path.py
"""

import networkx as nx
import numpy as np

import gpurpc


def find_path(graph: nx.Graph, k: int) -> list | None:
    """Return the nodes of some simple path of k edges. Any solver would do here."""
    stack = [[node] for node in graph]
    while stack:
        path = stack.pop()
        if len(path) > k:
            return path
        stack += [[*path, node] for node in graph[path[-1]] if node not in path]
    return None


class KPathOracle:
    def __init__(self, graph: gpurpc.Graph, k: int, f: int) -> None:
        self.cover = gpurpc.build(graph, f, L=k, method="randomized")
        self.paths = [find_path(self.cover.subgraph(i), k) for i in range(len(self.cover))]
        # A subgraph's value is its own id if it has a path, so the greatest value names one.
        self.witnesses = np.array([i if path else -1 for i, path in enumerate(self.paths)])

    def query(self, failed: list[int]) -> list | None:
        """Return a path of k edges without the failed ones, if there is any."""
        (witness,) = self.cover.reduce([failed], self.witnesses, "max")
        return self.paths[witness] if witness >= 0 else None


if __name__ == "__main__":
    network = gpurpc.read_graph("topohub:sndlib/abilene")
    oracle = KPathOracle(network, k=5, f=2)
    path = oracle.query([])
    print(f"{len(oracle.cover):,} subgraphs. A path of 5 links: {path}")
    down = [path[:2], path[2:4]]
    print(f"Without {down}: {oracle.query(network.failure_set(down).tolist())}")
