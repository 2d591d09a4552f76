"""Making any static index fault-tolerant: build it for each subgraph, and combine those of G_F.

This works for every question that a path can prove, here reachability. A covering that keeps a
shortest path keeps some path, so the small `certified` one will do.
Run: python examples/any_index.py
"""

from collections.abc import Callable, Hashable
from typing import Any

import networkx as nx

import gpurpc


class FaultTolerant:
    def __init__(self, cover: gpurpc.Covering, make_index: Callable[[Any], Any]) -> None:
        self.cover = cover
        self.indexes = [make_index(cover.subgraph(i)) for i in range(len(cover))]

    def without(self, failed: list[int]) -> list[Any]:
        """Return indexes that lack the failures, and between them keep every answer."""
        return [self.indexes[i] for i in self.cover.query([failed])[0]]


class Reachability(FaultTolerant):
    def __init__(self, graph: gpurpc.Graph, f: int) -> None:
        super().__init__(
            gpurpc.build(graph, f), lambda one: {v: nx.descendants(one, v) for v in one}
        )

    def reaches(self, source: Hashable, target: Hashable, failed: list[int]) -> bool:
        return source == target or any(target in index[source] for index in self.without(failed))


if __name__ == "__main__":
    network = gpurpc.Graph.from_networkx(nx.gnm_random_graph(15, 45, seed=1, directed=True))
    index = Reachability(network, f=2)
    doubles = [[a, b] for a in range(network.m) for b in range(a)]
    cuts = [failed for failed in doubles if not index.reaches(0, 14, failed)]
    print(f"{len(index.cover)} indexes stand for all {len(doubles)} double failures.")
    print(f"{len(cuts)} of those leave no way from 0 to 14.")
