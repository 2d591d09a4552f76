"""`availability`: bounds on the chance that each pair has a short enough path."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, DaskClient, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, log
from gpurpc.graph.labels import as_ids
from gpurpc.graph.weights import without_noise
from gpurpc.oracle.analyses.availability import Availability
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.answering import ask, question
from gpurpc.planning.questions.shared_risks import with_shared_risks
from gpurpc.planning.results.cells import Block
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Answer, Marks, View
from gpurpc.planning.study.attaching import links_of_points
from gpurpc.planning.study.chances import number_in
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Study
from gpurpc.readers.inputs.demand_files import read_pair_column
from gpurpc.readers.inputs.link_values import link_chances

_DIGITS = 14  # of a chance or a limit; the rest is rounding


def _chances(study: Study) -> NDArray[np.float64]:
    """Return the chance that each element of the study's graph is down. A connector never is."""
    graph = study.base
    request = study.request
    given, up = request.probability, request.up
    of_nodes = number_in(request.node_probability)
    if of_nodes is None:
        raise InputError(f"--node-probability {request.node_probability} is no number")
    number = None if given is None else number_in(given)
    if given is None:
        of_links = np.zeros(graph.m)
    elif number is not None:
        if up is None and 0.5 < number <= 1:
            log.info(f"-p {given} is taken as the chance of being down; if it is up, give --up")
        of_links = np.full(graph.m, 1 - number if up else number)
    elif study.source.network is None:
        raise InputError(
            f"{study.source.name} keeps no column {given!r}: give the network's own file"
        )
    else:
        of_links = link_chances(study.source.network, given, up)
    of_links[study.spared] = 0
    chances = np.zeros(study.graph.m + study.graph.n)
    chances[study.in_graph(range(graph.m + graph.n))] = np.append(of_links, [of_nodes] * graph.n)
    return chances


def _bounds(study: Study, oracle: Oracle, limits: Any, pairs: Any) -> Availability:
    """A point on a link needs that link. Given that it is up, so are the point's connectors."""
    chances, stretch = _chances(study), study.request.stretch
    if study.request.has_scenarios:
        study.scenarios.refuse_slowdowns("availability")
        bounds = with_shared_risks(study, oracle, study.scenarios, chances, limits, pairs)
    else:
        bounds = study.analysed(
            oracle.availability, chances, study.failures, limits, pairs, stretch=stretch
        )
    if study.graph is study.base:
        return bounds
    links = links_of_points(study.graph)
    at_source, at_target = links[bounds.source], links[bounds.target]
    up = np.append(1 - chances[: study.graph.m], 1)
    both = np.where(
        bounds.source == bounds.target,
        1,
        up[at_source] * np.where(at_source == at_target, 1, up[at_target]),
    )
    return replace(bounds, low=bounds.low * both, high=bounds.high * both)


def _limits(study: Study, kept: NDArray[np.bool_] | None) -> NDArray[np.float64] | float:
    limit = study.request.limit
    number = np.inf if limit is None else number_in(limit)
    if number is not None:
        return number
    if kept is None:
        raise InputError(
            f"--limit {limit} is no number, and there are no --pairs to have such a column"
        )
    return read_pair_column(study.request.pairs, study.base, study.dialect, str(limit))[kept]


def answer(study: Study) -> Answer:
    """Bound each pair's availability, and give the least available first."""
    request = study.request
    if request.probability is None and not study.request.has_scenarios:
        raise InputError("give the chance that a link is down, with -p (probability= in Python)")
    if request.limit is not None and request.stretch is not None:
        raise InputError("give --limit or --stretch, not both")
    if str(request.limit).strip().endswith("%"):
        raise InputError(
            f"--limit {request.limit} is no length: for a multiple of each pair's distance, give "
            "--stretch, as in --stretch 1.5"
        )
    oracle = study.oracle()
    pairs, kept = study.pairs()
    limits = _limits(study, kept)
    stretch = request.stretch
    bounds = _bounds(study, oracle, limits, study.labelled(pairs))
    order = np.lexsort((bounds.high, bounds.low))[: request.top or None]
    if gap := (bounds.high - bounds.low).max(initial=0):
        log.info(f"the bounds are at most {gap:.2g} apart; a higher -f narrows them")

    def unharmed(rows: NDArray[np.int64]) -> tuple[Any, ...]:
        return as_ids(bounds.source[rows]), as_ids(bounds.target[rows]), np.full((len(rows), 1), -1)

    def block(rows: NDArray[np.int64]) -> Block:
        lengths = np.broadcast_to(limits, bounds.low.shape)[rows]
        if stretch not in (None, np.inf):
            lengths = stretch * oracle.distances(*unharmed(rows))
        table = study.end_columns(bounds.source[rows], bounds.target[rows])
        table["limit"] = without_noise(lengths, _DIGITS)
        return table | {name: bounds[name][rows].round(_DIGITS) for name in ("low", "high")}

    def with_shapes(rows: NDArray[np.int64]) -> Block:
        if study.tracer is None:
            return block(rows)
        return block(rows) | {
            GEOMETRY: study.tracer.of_routes(bounds.source[rows], oracle.routes(*unharmed(rows)))
        }

    def view() -> View:
        first = unharmed(order[:MOST_ROWS])
        routes = zip(oracle.routes(*first), *first[:2], strict=True)
        facts = {
            f"a link is {'up' if request.up else 'down'}": request.probability,
            "a node is down": number_in(request.node_probability) or None,
            "limit": request.limit
            or (f"{stretch:g} times the distance" if stretch else "any path"),
            "failures followed": study.failures,
        }
        marks = [Marks(usual=[route], ends=ends) for route, *ends in routes]
        rows = block(order[:MOST_ROWS])
        return View("availability", facts, rows, len(order), marks, {"usual": "the usual route"})

    parts = spans(len(order), ROUTES_AT_ONCE if study.tracer else ROWS_AT_ONCE // 8)
    columns = "source", "target", "limit", "low", "high"
    return study.answer(columns, (with_shapes(order[part]) for part in parts), view)


@question
def availability(
    network: Source,
    *,
    probability: str | float | None = None,
    up: bool | None = None,
    node_probability: str | float = "0",
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    scenario_probability: str | float | None = None,
    limit: str | float | None = None,
    stretch: float | None = None,
    f: int | None = 2,
    pairs: Source = None,
    top: int = 0,
    sources: Source = None,
    targets: Source = None,
    snap: str | None = None,
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
    max_work: float | None = None,
    scheduler: str | None = None,
    report: PathLike | None = None,
    title: str | None = None,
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
    client: DaskClient = None,
) -> ArrowTable:
    """A row for each pair: `source`, `target`, `limit`, and the bounds `low` and `high`.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": ["a", "a"], "to": ["b", "b"]})
    >>> availability(links, probability=0.5)["low"].to_pylist()
    [0.75]
    """
    return ask("availability", answer, locals())
