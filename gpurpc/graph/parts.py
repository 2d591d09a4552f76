"""The main part of a graph, and the nodes that are apart from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def apart_from_main(
    n: int, arcs: NDArray[Any], terminals: NDArray[Any], failed: NDArray[Any]
) -> NDArray[np.int64]:
    """Return the nodes that cannot both reach the main part and be reached from it.

    That is the largest part in which all nodes reach each other. `arcs` lack the `failed` nodes.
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
    reached, reaching = np.zeros((2, n), np.bool_)
    reached[arcs[is_main[arcs[:, 0]], 1]] = True
    reaching[arcs[is_main[arcs[:, 1]], 0]] = True
    return np.flatnonzero(~(is_main | (reached & reaching)))
