"""`detours`: the way around each link."""

from collections.abc import Iterator

import numpy as np

from gpurpc.backends.base import spans
from gpurpc.cli.answers.request import ROUTES_AT_ONCE, ROWS_AT_ONCE, Request
from gpurpc.cli.cells import Block, Coded
from gpurpc.cli.names import route_columns
from gpurpc.cli.writers import GEOMETRY
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.labels import as_ids
from gpurpc.progress import stage


def answer_detours(request: Request) -> None:
    graph = request.graph
    oracle = request.oracle()
    links = Failables.of(graph, Faults.of(graph, "edges")).members
    names = inside(graph).links.names
    columns = ["source", "target", "length", "detour", "stretch", *["link"] * bool(names)]
    columns += ["route", "route_links"] * request.options.routes

    def block(sets: np.ndarray) -> Block:
        edges = sets[:, 0]
        sources, targets = map(as_ids, graph.edges[edges].T)
        lengths = graph.weights[edges]
        detours = oracle.distances(sources, targets, sets)
        with np.errstate(divide="ignore", invalid="ignore"):
            stretches = np.where(detours == lengths, 1.0, detours / lengths)
        rows = request.end_columns(sources, targets)
        rows |= {"length": lengths, "detour": detours, "stretch": stretches}
        if names:
            rows["link"] = Coded(edges, names)
        if request.options.routes:
            rows |= route_columns(graph, sources, oracle.routes(sources, targets, sets), "route")
        if request.shapes:
            rows[GEOMETRY] = [request.shapes.of_set([edge]) for edge in edges.tolist()]
        return rows

    def blocks() -> Iterator[Block]:
        is_wordy = request.options.routes or request.shapes
        with stage(True, "links", len(links)) as report:
            for part in spans(len(links), ROUTES_AT_ONCE if is_wordy else ROWS_AT_ONCE // 4):
                yield block(links[part])
                report(part.stop)

    request.write(columns, blocks())
