"""The lists of nodes that an oracle is given, and the pairs that they stand for."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, on_device, to_host
from gpurpc.errors import InputError
from gpurpc.failures import check_integers
from gpurpc.graph import Graph


def _check_ids(graph: Graph, name: str, ids: Array) -> None:
    check_integers(name, ids)
    for extreme in (int(ids.min()), int(ids.max())) if ids.size else ():
        if not 0 <= extreme < graph.n:
            raise InputError(
                f"{name} hold the unknown node id {extreme}: the graph has {graph.n} nodes, "
                "numbered from 0, and Graph.node_ids turns labels into ids"
            )


def query_nodes(graph: Graph, name: str, given: Any, count: int) -> Array:
    """Return one node id for each of `count` queries."""
    try:
        ids = given if on_device(given) else np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must be a flat list of node ids") from None
    _check_ids(graph, name, ids)
    if ids.ndim == 0:
        return np.full(count, int(ids), np.int32)
    if ids.shape != (count,):
        raise InputError(f"{name} have the shape {ids.shape}, but there are {count} failure sets")
    return ids


def chosen_nodes(graph: Graph, name: str, given: Any) -> NDArray[np.int64]:
    """Return the ids of distinct nodes, given as labels or as an integer array of ids."""
    given = np.arange(graph.n) if given is None else to_host(given)
    if isinstance(given, np.ndarray) and given.dtype.kind in "iu":
        ids = given.astype(np.int64).reshape(-1)
    else:
        labels = list(given) if np.iterable(given) and not isinstance(given, str) else given
        if isinstance(labels, list) and _can_only_be_ids(graph, labels):
            ids = np.array(labels, np.int64)
        else:
            ids = graph.node_ids(labels)
    _check_ids(graph, name, ids)
    for repeated in np.flatnonzero(np.bincount(ids) > 1)[:1]:
        raise InputError(f"{name} name the node {graph.nodes[repeated]!r} more than once")
    ids.flags.writeable = False
    return ids


def _can_only_be_ids(graph: Graph, labels: list[Any]) -> bool:
    return all(
        isinstance(label, numbers.Integral)
        and 0 <= int(label) < graph.n
        and not graph._index.knows_text(str(label))
        for label in labels
    )


def counted_pairs(
    graph: Graph,
    sources: NDArray[np.int64],
    targets: NDArray[np.int64],
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
) -> NDArray[np.bool_]:
    """Mark which pairs from `rows`, some of the sources, to the nodes `columns` a report counts."""
    is_source, is_target = np.zeros((2, graph.n), np.bool_)
    is_source[sources] = is_target[targets] = True
    starts = rows[:, None]
    counted = is_target[columns] & (columns != starts)
    if not graph.directed:  # a pair that is there both ways counts from its lower id
        counted &= ~(is_source[columns] & is_target[starts] & (columns < starts))
    return counted
