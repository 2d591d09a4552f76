"""`detours`: the way around each link."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.progress import stage
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.labels import as_ids
from gpurpc.graph.weights import TOLERANCE
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.answering import question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.names import route_columns
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Answer, Study


def _stretches(detours: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(detours == lengths, 1.0, detours / lengths)


def _worse_ways(oracle: Oracle, links: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Return the arc of each link that has the longer detour, and that. Of equals, the first."""
    rows, sides = (links >= 0).nonzero()
    detours = np.full(links.shape, -1.0)
    sources, targets = map(as_ids, oracle.graph.edges[links[rows, sides]].T)
    detours[rows, sides] = oracle.distances(sources, targets, links[rows])
    worse = np.arange(len(links)), (detours[:, -1] > detours[:, 0] * (1 + TOLERANCE)) * 1
    return links[worse], detours[worse]


@question
def detours(study: Study) -> Answer:
    """A row for each link: `source`, `target`, `length`, `detour` and `stretch`, and its `row`.

    Where the two directions of a link differ, the row is that of the worse, from source to target.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": [1, 2, 3], "to": [2, 3, 1], "length": [1, 2, 4]})
    >>> detours(links).select(["row", "detour"]).to_pydict()
    {'row': [0, 1, 2], 'detour': [6.0, 5.0, 3.0]}
    """
    graph = study.graph
    oracle = study.oracle()
    links = Failables.of(graph, Faults.of(graph, "edges")).members
    names = inside(graph).links.names
    columns = ["source", "target", "length", "detour", "stretch", *["link"] * bool(names)]
    columns += ["route", "route_links"] * study.request.routes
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
