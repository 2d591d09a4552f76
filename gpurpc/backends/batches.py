"""Checking a batch of failure sets and bringing it into the form that kernels read."""

from typing import Any

import numpy as np

from gpurpc.backends.base import Array, Backend, to_host
from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.graph.failures import Faults

# What `normalize_sets` says of a set, from best to worst.
WITHIN_LIMITS, TOO_MANY, WRONG_KIND, UNKNOWN_ID = range(4)


def normalize(
    backend: Backend,
    graph: Graph,
    sets: Array,
    faults: Faults,
    f: int,
    *,
    strict: bool,
    offset: int = 0,
) -> tuple[Array, Array]:
    """Return the sets as int32 rows, sorted, without repeats, -1 last, and a status on each.

    An unknown id raises; with `strict`, so does a set beyond `faults` or `f`. Messages number
    the sets from `offset`.
    """
    count, width = sets.shape
    given = backend.put(sets.astype(np.int64, copy=False))
    result = backend.xp.empty((count, max(width, 1)), np.int32)
    statuses = backend.xp.empty(count, np.uint8)
    limits = graph.m + graph.n, faults.first, faults.stop, min(f, 2**31)
    backend.run("normalize_sets", count, given, width, *limits, result, statuses, cost=8 * width)
    worst = int(statuses.max()) if count else WITHIN_LIMITS
    if worst == UNKNOWN_ID or (strict and worst != WITHIN_LIMITS):
        row = int(statuses.argmax())
        raise InputError(
            f"failure set {offset + row} {_complaint(graph, to_host(given[row]), faults, f)}"
        )
    return result, statuses


def _complaint(graph: Graph, row: Any, faults: Faults, f: int) -> str:
    elements = sorted(set(row.tolist()) - {-1})
    for element in elements:
        if not 0 <= element < graph.m + graph.n:
            return (
                f"holds the unknown id {element}: the graph has {graph.m} edges, numbered from 0, "
                f"and {graph.n} nodes, numbered from {graph.m}"
            )
    for element in elements:
        if not faults.first <= element < faults.stop:
            kind = "an edge" if element < graph.m else "a node"
            return (
                f"holds the id {element}, {kind}, but the covering was built with "
                f"faults={faults.kind!r}: build it with faults='both'"
            )
    return f"has {len(elements)} distinct failures, but the covering was built for f={f}"
