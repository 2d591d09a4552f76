"""Making the oracle that finishes a job soonest, and saying which it is."""

import math
from typing import Any

from gpurpc import Covering, Graph, Oracle, TooLargeError, build
from gpurpc.backends import memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.cli.inputs import graph_of
from gpurpc.cli.output import note
from gpurpc.errors import count_text, size_text
from gpurpc.oracle.costs import Job, costs_of


def job_for(graph: Graph, sets: list[list[int]], pairs: int | None) -> Job:
    kinds = {element >= graph.m for elements in sets for element in elements}
    faults = "both" if len(kinds) > 1 else "nodes" if True in kinds else "edges"
    return Job(len(sets), max([1, *map(len, sets)]), faults, pairs)


def oracle_for(
    network: Graph | Covering | Oracle,
    job: Job,
    engine: str,
    backend: str,
    max_memory: int | None,
    client: Any = None,
) -> Oracle:
    graph = graph_of(network)
    if isinstance(network, Oracle):
        if network.cover is not None and engine != "search":
            note("using tables, as saved")
            return network
        ends: dict[str, Any] = {"sources": network.sources, "targets": network.targets}
    else:
        ends = {}
    cover = network if isinstance(network, Covering) else None
    use_tables, reason = engine == "tables", "as asked"
    if engine == "auto" and job.pairs is None:
        reason = "as tables speed up only queries for single pairs"
    elif engine == "auto":
        costs = costs_of(graph, cover, job)
        fits = costs.table_bytes <= memory_budget(CPU, max_memory)
        use_tables = fits and costs.table_seconds < costs.search_seconds
        tables = f"{_duration(costs.table_seconds)} and {size_text(costs.table_bytes)} with tables"
        if math.isinf(costs.table_seconds):
            tables = "tables would not serve these sets"
        reason = f"estimated at {_duration(costs.search_seconds)} of one core by search; {tables}"
    if use_tables:
        note(f"using tables, {reason}")
        limits: dict[str, Any] = {"max_memory": max_memory, "progress": True}
        try:
            if cover is None:
                cover = build(
                    graph, job.f, faults=job.faults, backend=backend, client=client, **limits
                )
            return Oracle(cover, **ends, **limits)
        except TooLargeError:
            if engine == "tables":
                raise
            reason = "as the tables turned out not to fit"
    note(f"using search, {reason}")
    return Oracle(graph, backend=backend, **ends)


def _duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.2f} s" if seconds >= 0.01 else "under 0.01 s"
    return f"{count_text(seconds)} s" if seconds < 7200 else f"{count_text(seconds / 3600)} h"
