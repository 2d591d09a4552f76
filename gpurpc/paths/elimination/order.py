"""The order in which nodes are eliminated. It decides the speed, and nothing else."""

import importlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_QUICKLY_ORDERED = 20_000  # edges
# Contracting parts of a planar graph leaves a mean degree below 6, and of an ISP's, below 30.
_MOST_TANGLED = 50
_FEWEST_IN_A_CELL = 8
_LEAST_PEELED = 0.05  # share of the nodes that a round must take for another to follow


def neighbours_of(n: int, tails: NDArray[Any], heads: NDArray[Any]) -> Any:
    """Return the symmetric pattern of some arcs, without repeats."""
    from scipy import sparse

    ends = np.concatenate([tails, heads]), np.concatenate([heads, tails])
    marks = np.ones(len(ends[0]), np.bool_)
    return sparse.csr_array((marks, tuple(end.astype(np.int32) for end in ends)), (n, n))


def peeled(n: int, tails: NDArray[Any], heads: NDArray[Any]) -> tuple[NDArray[np.int64], Any]:
    """Eliminate dead ends and chains, which are most of a road network and need no order.

    Return all nodes, those first, and the neighbours among the rest.
    """
    shuffled = np.random.default_rng(0).permutation(n)  # so that a chain shrinks evenly
    left = np.arange(n)
    gone: list[NDArray[np.int64]] = []
    while True:
        keys = np.sort(np.minimum(tails, heads).astype(np.int64) * n + np.maximum(tails, heads))
        tails, heads = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
        goes = np.bincount(np.concatenate([tails, heads]), minlength=len(left)) <= 2
        is_clash = goes[tails] & goes[heads]
        goes[np.where(shuffled[tails] < shuffled[heads], tails, heads)[is_clash]] = False
        if goes.sum() <= _LEAST_PEELED * len(left):
            return np.concatenate([*gone, left]), neighbours_of(len(left), tails, heads)
        gone.append(left[goes])
        left = left[~goes]
        tails, heads = (np.cumsum(~goes) - 1)[_bypassed(goes, tails, heads)]


def _bypassed(goes: NDArray[np.bool_], tails: NDArray[Any], heads: NDArray[Any]) -> NDArray[Any]:
    """Return the edges that stay, and one between the two neighbours of each node that goes."""
    touches = goes[tails] | goes[heads]
    inner = np.where(goes[tails], tails, heads)[touches]
    outer = (tails + heads)[touches] - inner
    one_of_them = np.empty(len(goes), np.int64)
    one_of_them[inner] = outer
    bypasses = np.stack([one_of_them[inner], outer])
    staying = np.stack([tails[~touches], heads[~touches]])
    return np.hstack([staying, bypasses[:, bypasses[0] != bypasses[1]]])


def is_tangled(neighbours: Any) -> bool:
    """Tell an expander, in far less time than ordering it takes.

    Cells are grown from evenly spread nodes. In an expander, each cell touches most others.
    """
    n = neighbours.shape[0]
    if neighbours.nnz < 2 * _QUICKLY_ORDERED:
        return False
    count = max(1, min(math.isqrt(neighbours.nnz), n // _FEWEST_IN_A_CELL))
    frontier = np.arange(count) * n // count
    cells = np.full(n, -1)
    cells[frontier] = np.arange(count)
    for _ in range(4 * n.bit_length()):  # an expander is full long before
        rows = neighbours[frontier]
        is_new = cells[rows.indices] < 0
        cells[rows.indices[is_new]] = cells[frontier].repeat(np.diff(rows.indptr))[is_new]
        frontier = np.unique(rows.indices[is_new])
    tail_cells = cells.repeat(np.diff(neighbours.indptr))
    other = cells[neighbours.indices]
    touching = np.zeros((count + 1, count + 1), np.bool_)
    touching[tail_cells, other] = True
    return int(touching[:count, :count].sum()) > _MOST_TANGLED * count


def has_metis() -> bool:
    try:
        importlib.import_module("pymetis")
    except ImportError:
        return False
    return True


def by_nested_dissection(neighbours: Any) -> NDArray[np.int64]:
    import pymetis

    starts, adjacent = (
        np.asarray(part, np.int64) for part in (neighbours.indptr, neighbours.indices)
    )
    ranks = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(starts, adjacent))[1]
    return np.asarray(ranks, np.int64)


def by_minimum_degree(neighbours: Any) -> NDArray[np.int64]:
    """Take SuperLU's order, from a factorization that drops all its fill."""
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    matrix = sparse.csc_array(csgraph.laplacian(neighbours.astype(np.float64)))
    matrix = sparse.csc_array(matrix + sparse.eye_array(matrix.shape[0]))
    options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
    factors = linalg.spilu(matrix, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", options=options)
    return factors.perm_c.astype(np.int64)
