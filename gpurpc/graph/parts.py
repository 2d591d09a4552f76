"""The main part of a graph, and the nodes that are apart from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _reached(n: int, arcs: NDArray[Any], starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the nodes that some arcs lead to from any of the marked ones, and those."""
    from scipy.sparse import coo_array, csgraph

    hub = n
    spokes = np.column_stack([np.full(np.count_nonzero(starts), hub), np.flatnonzero(starts)])
    tails, heads = np.vstack([arcs, spokes]).astype(np.int32).T
    matrix = coo_array((np.ones(len(tails), np.bool_), (tails, heads)), (n + 1, n + 1))
    marks = np.zeros(n + 1, np.bool_)
    marks[csgraph.breadth_first_order(matrix, hub, return_predecessors=False)] = True
    return marks[:n]


def apart_from_main(
    n: int, arcs: NDArray[Any], terminals: NDArray[Any], failed: NDArray[Any]
) -> NDArray[np.int64]:
    """Return the nodes that cannot both reach the main part and be reached from it.

    That is the largest part in which all nodes reach each other. `arcs` lack the `failed` nodes.
    No path runs through a terminal. But one that is joined to the main part both ways belongs to
    it, and so do its ramps, which only its own trips use.
    """
    from scipy.sparse import coo_array, csgraph

    is_terminal = np.isin(np.arange(n), terminals)
    inner = arcs[~is_terminal[arcs].any(axis=1)].astype(np.int32)
    matrix = coo_array((np.ones(len(inner), np.bool_), tuple(inner.T)), (n, n))
    parts = csgraph.connected_components(matrix, connection="strong")[1]
    carries = ~is_terminal & ~np.isin(np.arange(n), failed)
    if not carries.any():
        return np.setdiff1d(np.arange(n), arcs)
    is_main = parts == np.bincount(parts[carries]).argmax()
    if not is_terminal.any():
        return np.flatnonzero(~is_main)

    def onwards(some_arcs: NDArray[Any], starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
        may_leave = ~is_terminal | starts
        return _reached(n, some_arcs[may_leave[some_arcs[:, 0]]], starts)

    is_reached = onwards(arcs, is_main)
    is_reaching = onwards(arcs[:, ::-1], is_main)
    joined_terminals = is_terminal & is_reached & is_reaching
    is_ramp = is_reaching & onwards(arcs, joined_terminals)
    is_ramp |= is_reached & onwards(arcs[:, ::-1], joined_terminals)
    return np.flatnonzero(~(is_main | joined_terminals | (is_ramp & ~is_terminal)))
