"""Making the oracle that finishes a job soonest, and saying which it is."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpurpc import Covering, Graph, Oracle, TooLargeError, build
from gpurpc.backends import memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.cli.inputs import Opened
from gpurpc.cli.output import note
from gpurpc.errors import size_text
from gpurpc.graph.failures import padded
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.costs import Job, all_pairs_seconds, query_seconds, spread, table_costs
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import Ends, counted_pairs
from gpurpc.progress import duration_text

_SECONDS_PER_ROW = 5e-7  # that is printed


def job_for(graph: Graph, sets: list[list[int]]) -> Job:
    kinds = {element >= graph.m for elements in sets for element in elements}
    faults = "both" if len(kinds) > 1 else "nodes" if True in kinds else "edges"
    sample = padded([[*sets[index], -1] for index in spread(len(sets), 1024)]).astype(np.int32)
    return Job(len(sets), max([1, *map(len, sets)]), faults, sample)


def _ends(opened: Opened) -> dict[str, Any]:
    """Return the sources and targets that a saved file is limited to."""
    saved = opened.saved
    return {} if saved is None else {"sources": saved.sources, "targets": saved.targets}


def searching(opened: Opened, backend: str) -> Oracle:
    return Oracle(opened.graph, backend=backend, **_ends(opened))


def _with_tables(
    opened: Opened, f: int, faults: str, options: Mapping[str, Any], client: Any
) -> Oracle:
    if isinstance(opened.saved, Oracle) and opened.saved.cover is not None:
        return opened.saved
    limits: dict[str, Any] = {"max_memory": options["max_memory"], "progress": True}
    cover = opened.saved
    if not isinstance(cover, Covering):
        where = {"backend": options["backend"], "client": client, "max_work": options["max_work"]}
        cover = build(opened.graph, f, faults=faults, **where, **limits)
    return Oracle(cover, **_ends(opened), **limits)


def for_impact(
    opened: Opened, f: int, faults: str, options: Mapping[str, Any], client: Any
) -> Oracle:
    """Tables never make `impact` quicker, so they are made only if they are asked for."""
    if options["engine"] == "tables" and opened.is_as_saved:
        note("using tables, as asked")
        return _with_tables(opened, f, faults, options, client)
    return searching(opened, options["backend"])


def for_distances(
    opened: Opened, job: Job, pairs: Ends | None, options: Mapping[str, Any], started: float
) -> Oracle:
    """`started` is when the command began, as the estimate is for all of it."""
    graph, saved, engine = opened.graph, opened.saved, options["engine"]
    has_tables = isinstance(saved, Oracle) and saved.cover is not None
    if engine == "tables" or (has_tables and engine == "auto"):
        note(f"using tables, as {'saved' if has_tables else 'asked'}")
        return _with_tables(opened, job.f, job.faults, options, None)
    net, tables, size = net_of(graph), math.inf, math.inf
    if pairs is None:
        everyone = as_ids(np.arange(graph.n))
        ends = (everyone, everyone) if saved is None else (saved.sources, saved.targets)
        count, search = counted_pairs(graph, *ends).count, all_pairs_seconds(graph, net, job, ends)
    else:
        count, search = len(pairs[0]), query_seconds(net, job, pairs)
        if engine == "auto":
            tables, size = table_costs(
                graph, saved if isinstance(saved, Covering) else None, job, count, search
            )

    def in_all(seconds: float) -> str:
        rest = seconds / CPU.workers() ** 0.8 + job.sets * count * _SECONDS_PER_ROW
        return duration_text(time.perf_counter() - started + rest)

    reason = f"estimated at {in_all(search)} by search"
    reason += (
        f"; {in_all(tables)} and {size_text(size)} with tables" if math.isfinite(tables) else ""
    )
    if tables < search and size <= memory_budget(CPU, options["max_memory"]):
        note(f"using tables, {reason}")
        try:
            return _with_tables(opened, job.f, job.faults, options, None)
        except TooLargeError:
            reason = "as the tables turned out not to fit"
    note(f"using search, {reason}")
    return searching(opened, options["backend"])
