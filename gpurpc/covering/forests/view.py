"""One tree of a forest, as a networkx graph."""

from typing import Any

import numpy as np

from gpurpc.covering.forests.base import Forest
from gpurpc.errors import TooLargeError, count_text

_MOST_NODES = 1_000_000
_MOST_BITS = 1 << 28


def networkx_tree(forest: Forest, tree: int) -> Any:
    import networkx as nx

    levels = forest.tree_nodes(tree)
    faults = forest.faults
    count = 1 + sum(map(len, levels))
    if count > _MOST_NODES or count * faults.count > _MOST_BITS:
        raise TooLargeError(
            f"tree {tree} has {count_text(count)} nodes, each with a set of up to {faults.count:,} "
            f"elements, past the limit of {_MOST_NODES:,} nodes or {_MOST_BITS:,} elements in all: "
            "look at single leaves with `removed`, or build with a lower f, L or branching"
        )
    result = nx.DiGraph()
    shift = -tree  # from a node's number in its level to that in the result
    result.add_node(0, depth=0, removed=np.arange(faults.first, faults.stop), subgraph=None)
    for depth, nodes in enumerate(levels, 1):
        columns, parents = forest.tree_level(depth, nodes)
        first = len(result)
        for own, node in enumerate(nodes):
            removed = faults.first + np.flatnonzero(columns[:, own])
            result.add_node(
                first + own,
                depth=depth,
                removed=removed,
                subgraph=node if depth == len(levels) else None,
            )
            result.add_edge(int(parents[own]) + shift, first + own)
        shift = first - nodes.start
    return result
