"""`distances`: rows by label, streamed in bounded memory."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, Source, Where
from gpurpc.common.messages import warn
from gpurpc.common.progress import Progress, duration_text, stage
from gpurpc.covering.build import build
from gpurpc.covering.covering import Covering
from gpurpc.errors import InputError, log
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.streaming import Sets, Stream
from gpurpc.paths import costs
from gpurpc.paths.node_lists import Ends
from gpurpc.planning.answering import ask, question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.names import route_columns
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import Answer
from gpurpc.planning.study.scenario_batch import rows_of
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Study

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
        kinds = {bool(element >= study.routed_graph.m) for elements in sets for element in elements}
        faults = "both" if len(kinds) > 1 else "nodes" if True in kinds else "edges"
        f = max([1, *map(len, sets)])
        saved = build(
            study.routed_graph, f, faults=faults, backend=request.backend, **ends, **study.limits
        )
    return Oracle(saved, max_memory=request.max_memory, **ends)


def answer(study: Study) -> Answer:
    """Stream the rows, so that their number is not limited by the memory."""
    request = study.request
    if request.nearest and request.pairs is not None:
        raise InputError("--nearest goes with --sources and --targets, not with --pairs")
    scenarios = study.scenarios
    names, sets, graph = scenarios.names, rows_of(scenarios.routed.mask), scenarios.named_graph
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
            "the shape of each row takes a search",
            "to do without them, give geometry=False",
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
            routes = study.dry_routes(routes)
            if request.routes:
                rows |= route_columns(graph, sources, routes, "route")
            if study.tracer:
                rows[GEOMETRY] = study.tracer.of_routes(sources, routes)
        return rows

    def blocks() -> Iterator[Block]:
        with stage(study.progress, "scenarios", len(sets)) as report:
            for part, (sources, targets, found) in stream:
                values = found.ravel()
                for some in spans(len(values), ROUTES_AT_ONCE if with_routes else room):
                    scenario, pair = np.divmod(np.arange(some.start, some.stop), len(sources))
                    ends = None if targets is None else targets[pair]
                    yield block(part.start + scenario, sources[pair], ends, values[some])
                report(part.stop)

    columns = ["scenario", "source", "target", "distance"]
    if request.nearest:
        columns.remove("target")
    if request.routes:
        columns += ["route", "route_links"]
    return study.answer(columns, blocks())


@question
def distances(
    network: Source,
    *,
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    speed_in_water: str | None = None,
    targets_above: float | None = None,
    pairs: Source = None,
    nearest: bool = False,
    routes: bool = False,
    engine: str = "auto",
    sources: Source = None,
    targets: Source = None,
    snap: str | None = None,
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
    max_work: float | None = None,
    weight: str | int | bool | None = None,
    unweighted: bool = False,
    speed: str | float | None = None,
    length_unit: str | None = None,
    directed: bool | None = None,
    format: str | None = None,
    where: Where | None = (),
    names: str | None = None,
    oneway: str | None = None,
    direction: str | None = None,
    reverse_weight: str | None = None,
    impassable: float | None = None,
    follow: str | None = None,
    join: float = 0,
    join_at: str = "junctions",
    crs: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    header: bool | None = None,
    terminals: Source = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    geometry: bool = True,
    progress: Progress = None,
) -> ArrowTable:
    """A row for each scenario and pair: `scenario`, `source`, `target` and `distance`.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": ["a", "b", "a"], "to": ["b", "c", "c"], "length": [1, 1, 5]})
    >>> storm = pyarrow.table({"scenario": ["storm"], "from": ["a"], "to": ["b"]})
    >>> distances(links, scenarios=storm, sources="a", targets="c").to_pylist()
    [{'scenario': 'storm', 'source': 'a', 'target': 'c', 'distance': 5.0}]
    """
    return ask("distances", answer, locals())
