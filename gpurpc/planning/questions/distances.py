"""`distances`: rows by label, streamed in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.messages import warn
from gpurpc.common.progress import duration_text, stage
from gpurpc.covering.build import build
from gpurpc.covering.covering import Covering
from gpurpc.errors import InputError, log
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.streaming import Sets, Stream
from gpurpc.paths import costs
from gpurpc.paths.node_lists import Ends
from gpurpc.planning.answering import question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.names import route_columns
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.study.scenario_batch import read_all
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Answer, Study

_BYTES_PER_ROW = 400  # while it is spelled
_MANY_ROUTES = 100_000


def _oracle(study: Study, sets: Sets, pairs: Ends | None) -> Oracle:
    """Return one with tables for listed pairs, if they were saved or asked for."""
    request, saved = study.request, study.saved
    if pairs is None:
        return study.oracle()
    if (
        request.engine in ("auto", "tables")
        and isinstance(saved, Oracle)
        and saved.cover is not None
    ):
        log.info("using tables, as saved")
        return saved
    ends: dict[str, Any] = {
        "sources": as_ids(np.unique(pairs[0])),
        "targets": as_ids(np.unique(pairs[1])),
    }
    if request.engine != "tables":
        return study.oracle(**ends)
    log.info("using tables, as asked")
    ends["progress"] = study.progress
    if not isinstance(saved, Covering):
        kinds = {bool(element >= study.graph.m) for elements in sets for element in elements}
        faults = "both" if len(kinds) > 1 else "nodes" if True in kinds else "edges"
        f = max([1, *map(len, sets)])
        saved = build(
            study.graph, f, faults=faults, backend=request.backend, **ends, **study.limits
        )
    return Oracle(saved, max_memory=request.max_memory, **ends)


@question
def distances(study: Study) -> Answer:
    """A row for each scenario and pair: `scenario`, `source`, `target` and `distance`.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": ["a", "b", "a"], "to": ["b", "c", "c"], "length": [1, 1, 5]})
    >>> storm = pyarrow.table({"scenario": ["storm"], "from": ["a"], "to": ["b"]})
    >>> distances(links, scenarios=storm, sources="a", targets="c").to_pylist()
    [{'scenario': 'storm', 'source': 'a', 'target': 'c', 'distance': 5.0}]
    """
    request = study.request
    if request.nearest and request.pairs is not None:
        raise InputError("--nearest goes with --sources and --targets, not with --pairs")
    scenarios = read_all(study)
    names, sets, graph = scenarios.names, scenarios.sets, scenarios.graph
    pairs = study.pairs()[0]
    oracle = _oracle(study, sets, pairs)
    room = max(1, min(ROWS_AT_ONCE, (request.max_memory or 2**62) // _BYTES_PER_ROW))
    stream = Stream(oracle, sets, room, pairs, request.nearest, bool(study.points))
    if not oracle.nbytes:
        seconds = stream.estimate.seconds + costs.printing_seconds(len(sets) * stream.rows)
        log.info(
            f"using {stream.estimate.engine}, estimated at {duration_text(seconds)} on one CPU core"
        )
    if study.tracer and study.shapes == "any" and len(sets) * stream.rows > _MANY_ROUTES:
        warn(
            "slow-shapes",
            None,
            "the shape of each row takes a search: without them, give geometry=False",
        )
    with_routes = request.routes or study.tracer

    def block(
        scenario: NDArray[Any], sources: NDArray[Any], targets: Any, found: NDArray[Any]
    ) -> Block:
        rows: Block = {"scenario": Coded(scenario, names), "distance": found}
        rows |= study.end_columns(sources, targets)
        if with_routes:
            failures = [sets[index] for index in scenario.tolist()]
            routes = oracle.routes(
                as_ids(sources), None if targets is None else as_ids(targets), failures
            )
            rows |= route_columns(graph, sources, routes, "route") if request.routes else {}
            rows |= {GEOMETRY: study.tracer.of_routes(sources, routes)} if study.tracer else {}
        return rows

    def blocks() -> Iterator[Block]:
        with stage(study.progress, "scenarios", len(sets)) as report:
            for part, (sources, targets, found) in stream:
                values = found.ravel()
                for some in spans(len(values), ROUTES_AT_ONCE if with_routes else room):
                    scenario, pair = np.divmod(np.arange(some.start, some.stop), len(sources))
                    ends = sources[pair], None if targets is None else targets[pair]
                    yield block(part.start + scenario, *ends, values[some])
                report(part.stop)

    columns = ["scenario", "source", *["target"] * (not request.nearest), "distance"]
    return study.answer(columns + ["route", "route_links"] * request.routes, blocks())
