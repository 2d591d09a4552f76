"""The paper's lower bound on the size of a covering, Theorem 3, and the graph that attains it.

Corollary 4 estimates the same sum, by Lemma 15. Here it is computed exactly.
"""

import math

from gpurpc.errors import TooLargeError, count_text, whole_number
from gpurpc.graph import Graph

_MOST_LEAVES = 1_000_000


def lower_bound(L: int, f: int) -> int:
    """Return how many subgraphs every (L, f)-covering of `lower_bound_graph(L, f)` needs.

    This is the number of leaves of the paper's tree, the sum of C(L - 2, i) for i = 0..f. The
    paper's theorem claims only the terms below f.

    Args:
        L: the most edges on a path.
        f: the most failures in a set.

    Returns:
        The number of subgraphs, as an exact integer.

    >>> lower_bound(5, 3)
    8
    """
    L = whole_number("L", L)
    f = whole_number("f", f)
    inner = max(L - 2, 0)
    return sum(math.comb(inner, size) for size in range(min(f, inner) + 1))


def lower_bound_graph(L: int, f: int) -> Graph:
    """Return the paper's directed graph of nested combs, from the source 0 to the sink n - 1.

    For each node with an edge to the sink, some f failed edges make the path through it the only
    shortest one, and no subgraph can serve two of them. The weights order the leaves as the
    paper's do, but are as small as possible: a leaf's distance is its rank.

    Args:
        L: the most edges on a path.
        f: the most failures in a set.

    Returns:
        A weighted graph with `lower_bound(L, f)` edges into its sink.

    Raises:
        TooLargeError: the tree would have more than a million leaves.

    >>> g = lower_bound_graph(5, 3)
    >>> int((g.edges[:, 1] == g.n - 1).sum())
    8
    """
    leaves = lower_bound(L, f)
    if leaves > _MOST_LEAVES:
        raise TooLargeError(
            f"the lower-bound graph for L={L}, f={f} has {count_text(leaves)} leaves, past the "
            f"limit of {_MOST_LEAVES:,}: lower L or f"
        )
    edges: list[tuple[int, int]] = []
    weights: list[int] = []
    tips = []
    combs = [(0, L - 1, f)]

    def attach(node: int, weight: int) -> int:
        edges.append((node, len(edges) + 1))
        weights.append(weight)
        return len(edges)

    while combs:
        spine, teeth, rounds = combs.pop()
        if not teeth or not rounds:
            tips.append(spine)
            continue
        for tooth in range(teeth, 0, -1):
            # The leaves further along the spine are those of a comb with one tooth less.
            cheaper = lower_bound(tooth, rounds) if tooth > 1 else 0
            combs.append((attach(spine, cheaper), tooth - 1, rounds - 1))
            if tooth > 1:
                spine = attach(spine, 0)
    sink = len(edges) + 1
    return Graph.from_edges(
        edges + [(tip, sink) for tip in tips], weights + [1] * len(tips), directed=True
    )
