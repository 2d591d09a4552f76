"""The serial steps that prepare an elimination. They run once for a graph, always on the host.

Nodes go by rank. `first_lower` and `lower` list each node's lower neighbours.
"""

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at
from gpurpc.backends.structs import Hierarchy


@kernel
def find_parents(
    n: int, first_lower: Pointer, lower: Pointer, roots: Pointer, parents: Pointer
) -> None:
    """Grow the elimination tree, by Liu's algorithm. `roots` and `parents` start as -1."""
    for node in range(n):
        for place in range(first_lower[node], first_lower[node + 1]):
            below = lower[place]
            while 0 <= below < node:
                above = roots[below]
                roots[below] = node
                if above < 0:
                    parents[below] = node
                below = above


@kernel
def sum_subtrees(n: int, parents: Pointer, sums: Pointer, heights: Pointer) -> None:
    """Add each node's value to those of its ancestors, and raise their heights above its own."""
    for node in range(n):
        if parents[node] >= 0:
            sums[parents[node]] += sums[node]
            heights[parents[node]] = max(heights[parents[node]], heights[node] + 1)


@kernel
def lay_out(
    n: int, parents: Pointer, sizes: Pointer, free: Pointer, places: Pointer, depths: Pointer
) -> None:
    """Place the nodes in postorder, and find their depths. `free` is scratch."""
    free_root = n
    for node in range(n - 1, -1, -1):
        parent = parents[node]
        if parent < 0:
            places[node] = free_root - 1
            free_root -= sizes[node]
        else:
            places[node] = free[parent] - 1
            free[parent] -= sizes[node]
        free[node] = places[node]
        depths[node] = 0 if parent < 0 else depths[parent] + 1


@kernel
def list_arcs(
    begin: int,
    end: int,
    first_lower: Pointer,
    lower: Pointer,
    parents: Pointer,
    seen: Pointer,
    cursors: Pointer,
    write: int,
    heads: Pointer,
) -> None:
    """Count in `cursors` the arcs that lead up to some nodes. With `write`, list them there."""
    for head in range(begin, end):
        for place in range(first_lower[head], first_lower[head + 1]):
            tail = lower[place]
            while tail != head and seen[tail] != head:
                seen[tail] = head
                if write:
                    heads[cursors[tail]] = head
                cursors[tail] += 1
                tail = parents[tail]


@helper
def _close_triangles(tree: Hierarchy, node: int, places: Pointer) -> None:
    """Find for each two upward arcs of a node the arc between their heads, and shorten it."""
    stop = tree.first_arcs[node + 1]
    for arc in range(tree.first_arcs[node], stop):
        triangle = tree.first_triangles[arc]
        closing = tree.first_arcs[tree.heads[arc]]
        for other in range(arc + 1, stop):
            while tree.heads[closing] != tree.heads[other]:
                closing += 1
            tree.triangles[triangle] = closing
            places[closing] = triangle
            up = min(tree.base[tree.back + arc] + tree.base[other], tree.infinity)
            down = min(tree.base[tree.back + other] + tree.base[arc], tree.infinity)
            tree.summaries[triangle] = up
            tree.summaries[tree.back_summaries + triangle] = down
            tree.base[closing] = min(tree.base[closing], up)
            tree.base[tree.back + closing] = min(tree.base[tree.back + closing], down)
            triangle += 1


@helper
def _inherit_summaries(tree: Hierarchy, child: int, places: Pointer) -> None:
    """Pass on all but the triangles of a child's first arc, which close the parent's own arcs."""
    first = tree.first_triangles[tree.first_arcs[child] + 1]
    mirrors = at(tree.summaries, tree.back_summaries)
    for triangle in range(first, tree.first_triangles[tree.first_arcs[child + 1]]):
        in_parent = places[tree.triangles[triangle]]
        tree.summaries[in_parent] = min(tree.summaries[in_parent], tree.summaries[triangle])
        mirrors[in_parent] = min(mirrors[in_parent], mirrors[triangle])


@kernel
def eliminate(begin: int, end: int, tree: Hierarchy, places: Pointer) -> None:
    """Fill in the triangles, base lengths and summaries of the next nodes. `places` is per arc."""
    for node in range(begin, end):
        _close_triangles(tree, node, places)
        child = node - 1
        while child >= tree.lowest[node]:
            _inherit_summaries(tree, child, places)
            child = tree.lowest[child] - 1
