"""One tree of a forest, as a networkx graph."""

from typing import Any

import numpy as np

from gpurpc.covering.forests.forest import Forest
from gpurpc.errors import TooLargeError, count_text

_MOST_NODES = 1_000_000
_MOST_BITS = 1 << 28


def networkx_tree(forest: Forest, tree: int, height: int) -> Any:
    """Return a tree down to the depth `height`. Its nodes are numbered level by level."""
    import networkx as nx

    levels = forest.tree_nodes(tree)[:height]
    faults = forest.faults
    count = 1 + sum(map(len, levels))
    if count > _MOST_NODES or count * faults.count > _MOST_BITS:
        raise TooLargeError(
            f"tree {tree} has {count_text(count)} nodes, each with a set of up to {faults.count:,} "
            f"elements, past the limit of {_MOST_NODES:,} nodes or {_MOST_BITS:,} elements in all: "
            "give a lower `depth`, or look at single nodes with `removed`"
        )
    result = nx.DiGraph()
    result.add_node(0, depth=0, removed=np.arange(faults.first, faults.stop), subgraph=None)
    shift = -tree  # from a parent's number in its level to that in the result
    for depth, nodes in enumerate(levels, 1):
        ids = np.arange(nodes.start, nodes.stop)
        parents = (forest.parents(depth, ids) + shift).tolist()
        shift = len(result) - nodes.start
        for node, parent, marks in zip(nodes, parents, forest.removed_by(ids, depth), strict=True):
            removed = faults.first + np.flatnonzero(marks)
            subgraph = node if depth == forest.height else None
            result.add_node(node + shift, depth=depth, removed=removed, subgraph=subgraph)
            result.add_edge(parent, node + shift)
    return result
