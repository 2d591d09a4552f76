"""`detours`: the way around each link."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, Source, Where
from gpurpc.common.progress import Progress, stage
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.labels import as_ids
from gpurpc.graph.weights import TOLERANCE
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.answering import ask, question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.names import route_columns
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import Answer
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Study


def _stretches(detours: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(detours == lengths, 1.0, detours / lengths)


def _worse_ways(oracle: Oracle, links: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Return the arc of each link that has the longer detour, and that. Of equals, the first."""
    rows, sides = (links >= 0).nonzero()
    detours = np.full(links.shape, -1.0)
    sources, targets = map(as_ids, oracle.graph.edges[links[rows, sides]].T)
    detours[rows, sides] = oracle.distances(sources, targets, links[rows])
    is_second_worse = detours[:, -1] > detours[:, 0] * (1 + TOLERANCE)
    worse = np.arange(len(links)), is_second_worse.astype(np.int64)
    return links[worse], detours[worse]


def answer(study: Study) -> Answer:
    """Fail each link in turn. Of a two-way link's directions, the worse one is given."""
    graph = study.graph
    oracle = study.oracle()
    links = Failables.of(graph, Faults.of(graph, "edges")).members
    names = inside(graph).links.names
    columns = ["source", "target", "length", "detour", "stretch"]
    if names:
        columns.append("link")
    if study.request.routes:
        columns += ["route", "route_links"]
    joins = study.joins(columns)

    def block(sets: np.ndarray) -> Block:
        edges, detours = _worse_ways(oracle, sets)
        sources, targets = map(as_ids, graph.edges[edges].T)
        lengths = graph.weights[edges]
        stretches = _stretches(detours, lengths)
        rows = study.end_columns(sources, targets)
        rows |= {"length": lengths, "detour": detours, "stretch": stretches}
        if names:
            rows["link"] = Coded(edges, names, True)
        if study.request.routes:
            rows |= route_columns(graph, sources, oracle.routes(sources, targets, sets), "route")
        if study.tracer:
            rows[GEOMETRY] = [study.tracer.of_set([edge]) for edge in edges.tolist()]
        return rows | joins.of(edges) if joins else rows

    def blocks() -> Iterator[Block]:
        is_wordy = study.request.routes or study.tracer
        with stage(study.progress, "links", len(links)) as report:
            for part in spans(len(links), ROUTES_AT_ONCE if is_wordy else ROWS_AT_ONCE // 4):
                yield block(links[part])
                report(part.stop)

    return study.answer(columns + (joins.names if joins else []), blocks())


@question
def detours(
    network: Source,
    *,
    routes: bool = False,
    engine: str = "auto",
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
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
    """A row for each link: `source`, `target`, `length`, `detour` and `stretch`, and its `row`.

    Where the two directions of a link differ, the row is that of the worse, from source to target.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": [1, 2, 3], "to": [2, 3, 1], "length": [1, 2, 4]})
    >>> detours(links).select(["row", "detour"]).to_pydict()
    {'row': [0, 1, 2], 'detour': [6.0, 5.0, 3.0]}
    """
    return ask("detours", answer, locals())
