"""Estimating whether tables or searches finish a job sooner.

The constants are seconds of one CPU core, fitted to the topohub networks. They need only be right
within a few times, since the two ways seldom come that close.
"""

import math
from typing import NamedTuple

from gpurpc.covering.covering import Covering
from gpurpc.covering.methods.certify import certified_size
from gpurpc.failures import Faults
from gpurpc.graph import Graph
from gpurpc.oracle.tables import length_type
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk

_MOST_FAILURES = 4  # past this, no covering is small enough to be worth estimating


class Job(NamedTuple):
    """`sets` failure sets of up to `f` elements, for `pairs` pairs each, or for all if None."""

    sets: float
    f: int
    faults: str
    pairs: int | None = None


class Costs(NamedTuple):
    search_seconds: float
    table_seconds: float
    table_bytes: float


def costs_of(graph: Graph, cover: Covering | None, job: Job) -> Costs:
    """Estimate both ways. Without `cover`, the tables first need a certified one."""
    n, m, faults = graph.n, graph.m, Faults.of(graph, job.faults)
    f = min(job.f, _MOST_FAILURES)
    paths = Walk.for_covering(graph, faults, f, None)
    survey = estimate(paths)
    subgraphs = certified_size(survey) if cover is None else len(cover)
    rows = n * n if graph.directed else n * (n + 1) / 2
    size = rows * (subgraphs * length_type(graph)[0].itemsize + 8)
    search = paths.net.search_cost * 1e-9
    preparing = n * subgraphs * search / 50
    if cover is None:
        greedy = subgraphs * min(survey.pairs(survey.f), 1.5e6) * survey.length * 1.5e-9
        preparing += survey.core_pairs * 5e-6 + survey.checks * 4e-8 + greedy
    changed = min(1.0, job.f * survey.length / max(faults.count, 1))  # share of the pairs
    if job.pairs is None:
        pairs = job.sets * n * n * changed
        searching = n * search + pairs * (2e-8 + 8e-9 * m / max(n, 1))
        looking = n * search + pairs * (1.6e-8 if size <= 32 << 20 else 1e-7)
    else:
        pairs = job.sets * job.pairs
        searching = min(n, job.pairs) * search + pairs * (1e-7 + changed * search / 12)
        looking = pairs * (1e-7 + changed * (2e-7 + subgraphs * 5e-10))
    serves = job.f <= _MOST_FAILURES if cover is None else cover.complete and job.f <= cover.f
    return Costs(searching, preparing + looking if serves else math.inf, size)
