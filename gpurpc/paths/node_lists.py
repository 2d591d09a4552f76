"""The lists of nodes that a caller gives, and the pairs that they stand for."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, on_device, to_host
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import check_integers
from gpurpc.graph.labels import as_ids
from gpurpc.paths.wanted import AllBetween

Ends = tuple[NDArray[np.int64], NDArray[np.int64]]  # sources and targets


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


def pair_ends(graph: Graph, pairs: Any) -> Ends:
    """Return an array of source ids and one of target ids, on the host."""
    try:
        sources, targets = pairs
        count = len(sources)
    except (TypeError, ValueError):
        count = -1
    if (
        count < 0
        or hasattr(pairs, "keys")
        or not hasattr(targets, "__len__")
        or len(targets) != count
    ):
        raise InputError("pairs must be two arrays of the same length: source ids, and target ids")
    starts = to_host(query_nodes(graph, "sources", sources, count))
    return starts, to_host(query_nodes(graph, "targets", targets, count))


def chosen_nodes(graph: Graph, name: str, given: Any) -> NDArray[np.int64]:
    """Return the ids of distinct nodes, given as labels or as an integer array of ids."""
    given = as_ids(np.arange(graph.n)) if given is None else to_host(given)
    if isinstance(given, np.ndarray) and given.dtype.kind in "iu":
        _check_ids(graph, name, given)
        inside(graph).labels.warn_if_labels(name, given)
        ids = given.astype(np.int64).reshape(-1)
    else:
        labels = list(given) if np.iterable(given) and not isinstance(given, str) else given
        if isinstance(labels, list) and _can_only_be_ids(graph, labels):
            ids = np.array(labels, np.int64)
        else:
            ids = graph.node_ids(labels)
    for repeated in np.flatnonzero(np.bincount(ids) > 1)[:1]:
        raise InputError(f"{name} name the node {graph.nodes[repeated]!r} more than once")
    return as_ids(ids, frozen=True)


def limited_ends(graph: Graph, sources: Any, targets: Any) -> Ends | None:
    """Return the ids of chosen sources and targets, or None if no choice is made."""
    if sources is None and targets is None:
        return None
    return chosen_nodes(graph, "sources", sources), chosen_nodes(graph, "targets", targets)


def _can_only_be_ids(graph: Graph, labels: list[Any]) -> bool:
    return all(
        isinstance(label, numbers.Integral)
        and 0 <= int(label) < graph.n
        and not inside(graph).labels.knows_text(str(label))
        for label in labels
    )


def counted_pairs(
    graph: Graph, sources: NDArray[np.int64], targets: NDArray[np.int64]
) -> AllBetween:
    """Return the pairs that a report counts. One there both ways counts from its lower id."""
    return AllBetween(graph.n, sources, targets, None if graph.directed else np.arange(graph.n))
