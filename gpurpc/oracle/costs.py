"""Estimating how long a job takes by search, and with tables.

Searches are timed on a small sample of the job itself, since their cost depends on the graph's
shape and on the caches far more than on its size. The rest are seconds of one CPU core, fitted to
the topohub networks; they need only be right within a few times.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.cpu import CPU
from gpurpc.backends.cpu.pool import single_thread
from gpurpc.backends.structs import Net, Queries, Sets
from gpurpc.covering.covering import Covering
from gpurpc.covering.methods.certify import certified_size, certifying_seconds
from gpurpc.graph import Graph
from gpurpc.graph.failures import Faults
from gpurpc.oracle.scenarios import Scenarios
from gpurpc.oracle.tables import length_type
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.search import QUERIES_WORTH_A_TREE, Search
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk

_MOST_FAILURES = 4  # past this, no covering is small enough to be worth estimating
_ENOUGH_SECONDS = 0.01  # of one timing
_MOST_TIMED = 4096  # sets or queries
_SECONDS_TO_START = 0.3  # loading the kernels that build a covering and fill tables
_SECONDS_PER_SHARE = 1e-8  # for a pair in a matrix, or in the volumes of an impact


class Job(NamedTuple):
    """`sets` failure sets of up to `f` elements, of which `sample` has some, sorted and padded."""

    sets: float
    f: int
    faults: str
    sample: NDArray[np.int32]


def spread(count: int, size: int) -> NDArray[np.int64]:
    """Return up to `size` of 0..count-1, so that any first few are evenly spread."""
    return ((np.arange(min(count, size)) + 1) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.int64)


def _seconds_each(work: Callable[[int], Any], most: int, first: int = 1) -> float:
    """Time `work(count)` on one thread, for ever more items, and return the time for each."""
    count = min(first, most)
    with single_thread():
        while True:
            started = time.perf_counter()
            work(count)
            seconds = time.perf_counter() - started
            if seconds > _ENOUGH_SECONDS or count == most:
                return seconds / max(count, 1)
            count = min(4 * count, most)


def _load_kernels(with_queries: bool) -> None:
    """Run the kernels once, so that loading them is not timed."""
    graph, zeros = Graph.from_edges([(0, 1)]), np.zeros((QUERIES_WORTH_A_TREE, 1), np.int32)
    search, nodes = Search(CPU, net_of(graph)), np.arange(2)
    if with_queries:
        search.fill(Queries(zeros[:, 0], zeros[:, 0], Sets.of(zeros)), np.full(len(zeros), np.nan))
    else:
        Scenarios(search, graph, nodes, nodes).impact(zeros)


def _tree_seconds(search: Search, sources: NDArray[np.int64]) -> float:
    some = sources[spread(len(sources), 16)]
    return _seconds_each(lambda count: search.trees(some[:count]), len(some))


def all_pairs_seconds(graph: Graph, net: Net, job: Job, ends: Ends) -> float:
    """Estimate the time on one core of `impact` or `matrix`."""
    (sources, targets), search = ends, Search(CPU, net)
    if not len(sources) or not len(job.sample):
        return 0.0
    _load_kernels(with_queries=False)
    tree = _tree_seconds(search, sources)
    some = np.unique(sources[spread(len(sources), max(1, min(16, int(_ENOUGH_SECONDS / tree))))])
    scenarios = Scenarios(search, graph, some, targets)
    scenarios.impact(job.sample[:1])  # grows the trees
    fixed = _seconds_each(lambda _: scenarios.impact(job.sample[:0]), 1)
    count = len(job.sample)
    each = max(
        _seconds_each(lambda count: scenarios.impact(job.sample[:count]), count, 64)
        - fixed / count,
        0,
    )
    return len(sources) * (tree + graph.n * _SECONDS_PER_SHARE + job.sets * each / len(some))


def query_seconds(net: Net, job: Job, pairs: Ends) -> float:
    """Estimate the time on one core of searching for each of some pairs under each set."""
    search, sources = Search(CPU, net), pairs[0]
    if not len(sources) or not len(job.sample):
        return 0.0
    _load_kernels(with_queries=True)

    def answer(rows: NDArray[np.int64]) -> None:
        sets = Sets.of(job.sample.take(np.arange(len(rows)), axis=0, mode="wrap"))
        ends = (nodes[rows].astype(np.int32) for nodes in pairs)
        search.fill(Queries(next(ends), next(ends), sets), np.full(len(rows), np.nan))

    busy = np.bincount(sources) * job.sets >= QUERIES_WORTH_A_TREE
    rare, seconds = np.flatnonzero(~busy[sources]), 0.0
    if len(rare):
        some = rare[spread(len(rare), _MOST_TIMED)]
        seconds = (
            len(rare) * job.sets * _seconds_each(lambda count: answer(some[:count]), len(some), 4)
        )
    if busy.any():
        tree, rows = _tree_seconds(search, np.flatnonzero(busy)), np.flatnonzero(busy[sources])
        each = max(QUERIES_WORTH_A_TREE, min(256, int(len(rows) * job.sets / busy.sum())))
        roots = sources[rows[spread(len(rows), _MOST_TIMED // each)]]
        own = np.concatenate(
            [np.resize(np.flatnonzero(sources == root), each) for root in roots[:64]]
        )
        with_tree = _seconds_each(lambda count: answer(own[: count * each]), len(own) // each)
        seconds += busy.sum() * tree + len(rows) * job.sets * max(with_tree - tree, 0) / each
    return seconds


def table_costs(
    graph: Graph, cover: Covering | None, job: Job, pairs: int, limit: float
) -> tuple[float, float]:
    """Return the seconds on one core and the bytes with tables, which need a covering first.

    The time is infinite if they would not serve the sets, or plainly take longer than `limit`.
    """
    n, search = graph.n, net_of(graph).search_cost * 1e-9
    serves = job.f <= _MOST_FAILURES if cover is None else cover.complete and job.f <= cover.f
    if not serves or n * search > limit:
        return math.inf, math.inf
    faults = Faults.of(graph, job.faults)
    survey = estimate(Walk.for_covering(graph, faults, job.f, None))
    subgraphs = certified_size(survey) if cover is None else len(cover)
    size = (n * n if graph.directed else n * (n + 1) / 2) * (
        subgraphs * length_type(graph)[0].itemsize + 8
    )
    seconds = _SECONDS_TO_START + n * subgraphs * search / 50
    if cover is None:
        seconds += sum(certifying_seconds(survey, 10**6, 2**62))
    changed = min(1.0, job.f * survey.length / max(faults.count, 1))  # share of the pairs
    return seconds + job.sets * pairs * (1e-7 + changed * (2e-7 + subgraphs * 5e-10)), size
