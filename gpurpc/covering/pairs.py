"""The paper's collection C of pairs (P, F), as arrays."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Pairs
from gpurpc.common.progress import Progress
from gpurpc.covering.builders.sizes import MOST_PAIRS, WALK_SHARE, listing_bytes
from gpurpc.covering.checks.listing import Listing
from gpurpc.errors import TooLargeError, count_text, explains_errors, size_text, whole_number
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.failures import Faults
from gpurpc.paths import walk_costs
from gpurpc.paths.node_lists import limited_ends
from gpurpc.paths.pair_lists import joined
from gpurpc.paths.survey import Survey, estimate
from gpurpc.paths.walk import Walk

_ESTIMATE_SLACK = 8  # an estimate that is wrong by less is followed by an exact count


def _require_room(survey: Survey, memory: int, slack: int) -> None:
    needed = listing_bytes(survey) + 4 * survey.all_pairs * survey.longest
    if needed > slack * memory or survey.all_pairs >= slack * MOST_PAIRS:
        raise TooLargeError(
            f"there are about {count_text(survey.all_pairs)} pairs, which take {size_text(needed)} "
            f"to list, but max_memory is {size_text(memory)} and a list holds {MOST_PAIRS:,} at "
            "most: lower f or L, or name fewer `sources` and `targets`"
        )


def _path_rows(listed: Pairs, faults: Faults) -> NDArray[np.int32]:
    """Return each path's elements by their ids, as (paths, longest) padded with -1.

    They are listed from the last to the first, and the rows have them from the first.
    """
    lengths = np.diff(listed.starts)
    rows = np.full((len(lengths), max(lengths.max(initial=0), 1)), -1, np.int32)
    is_used = np.arange(rows.shape[1]) < lengths[:, None]
    rows[:, ::-1][is_used[:, ::-1]] = faults.first + listed.paths
    return rows


def _outer_ends(
    graph: Graph, outer: NDArray[np.int32], inner: NDArray[np.int32]
) -> NDArray[np.int64]:
    """Return the end of each `outer` edge that is not on the `inner` edge beside it."""
    tails, heads = graph.edges[outer].T
    is_shared = (graph.edges[inner] == tails[:, None]).any(axis=1)
    return np.where(is_shared, heads, tails)


def _path_ends(graph: Graph, faults: Faults, rows: NDArray[np.int32]) -> NDArray[np.int64]:
    """Return the two end nodes of each path that has an edge, as (paths, 2)."""
    paths = np.arange(len(rows))
    last = (rows >= 0).sum(axis=1) - 1
    if faults.kind != "edges":
        ends = np.column_stack([rows[:, 0], rows[paths, last]]).astype(np.int64) - graph.m
    else:
        ends = graph.edges[rows[:, 0]]
        (long,) = (last > 0).nonzero()
        ends[long, 0] = _outer_ends(graph, rows[long, 0], rows[long, np.ones_like(long)])
        ends[long, 1] = _outer_ends(graph, rows[long, last[long]], rows[long, last[long] - 1])
    return ends if graph.directed else np.sort(ends)


def _one_for_each_query(
    graph: Graph, faults: Faults, listed: Pairs
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return `keep` and `fail`, sorted by ends and failures.

    The walk lists a query once for each branch that serves it, in any order and with any of several
    tied paths. The least of those paths is taken, so that every backend gives the same arrays.
    """
    rows, path_of = np.unique(_path_rows(listed, faults), axis=0, return_inverse=True)
    path_of = path_of.ravel()[listed.path_of]
    has_edge = (rows >= 0).sum(axis=1) > faults.on_path(0)
    keys = np.full(len(rows), -1)
    keys[has_edge] = _path_ends(graph, faults, rows[has_edge]) @ (graph.n, 1)
    order = np.lexsort([path_of, *listed.failed.T[::-1], keys[path_of]])
    order = order[has_edge[path_of[order]]]
    path_of = path_of[order]
    failed = listed.failed[order]
    is_first = np.diff(keys[path_of], prepend=-1) != 0
    is_first[1:] |= (failed[1:] != failed[:-1]).any(axis=1)
    failed = failed[is_first]
    return rows[path_of[is_first]], np.where(failed < 0, failed, faults.first + failed)


@explains_errors
def pairs(
    graph: Graph,
    f: int,
    L: int | None = None,
    faults: str = "edges",
    sources: Iterable[Hashable] | None = None,
    targets: Iterable[Hashable] | None = None,
    *,
    backend: str = "auto",
    max_memory: float | None = None,
    max_work: float | None = None,
    progress: Progress = None,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """List the pairs (P, F) that a covering must serve.

    There is one for each set F of at most f failures, and each two nodes with a shortest path of at
    most L edges without F. In an undirected graph, two nodes count once.

    Args:
        graph, f, L, faults, sources, targets, backend, max_memory, max_work, progress: as for
            `build`.

    Returns:
        `keep` and `fail`: int32 arrays with a row for each pair, padded with -1. A row of `keep`
        has the elements of the path that can fail, in their order, and one of `fail` has F.

    Raises:
        TooLargeError: there are too many. The message has an estimate.

    >>> keep, fail = pairs(Graph.from_edges([(0, 1), (1, 2), (0, 2)]), 1, sources=[0], targets=[2])
    >>> keep.tolist(), fail.tolist()
    ([[2, -1], [2, -1], [2, -1], [0, 1]], [[-1], [0], [1], [2]])
    """
    require_graph(graph)
    f = whole_number("f", f)
    L = None if L is None else whole_number("L", L)
    failable = Faults.of(graph, faults)
    memory = memory_budget(CPU, max_memory)
    walk = Walk.for_covering(graph, failable, f, L, limited_ends(graph, sources, targets))
    walk = replace(walk, rules=walk.rules._replace(skip_contained=0))
    guess = estimate(walk)
    _require_room(guess, memory, _ESTIMATE_SLACK)
    guess.require_walkable("listing the pairs", max_work, "name fewer `sources` and `targets`")
    seconds = walk_costs.listing_seconds(guess)
    chosen = place(get_backend(backend), Task("analyses", seconds, guess.core_pairs))
    listing = Listing(chosen, walk, int(WALK_SHARE * memory), progress, None)
    listing.announce("listing pairs", seconds)
    counted = listing.count()
    _require_room(counted, memory, slack=1)
    listed = joined(CPU, listing.every_pair(listing_bytes(counted)), walk.f)
    return _one_for_each_query(graph, failable, listed)
