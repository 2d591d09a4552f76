"""`worst`: each pair's longest detour and smallest cut."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Oracle
from gpurpc.backends.base import spans
from gpurpc.cli import inputs
from gpurpc.cli.answers.request import KINDS, ROUTES_AT_ONCE, Request
from gpurpc.cli.cells import Block, Coded
from gpurpc.cli.names import link_names, route_columns, set_name
from gpurpc.cli.pictures.maps import Marks
from gpurpc.cli.pictures.report import MOST_ROWS
from gpurpc.cli.writers import GEOMETRY
from gpurpc.graph import inside
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.worst_case import WorstCase
from gpurpc.paths.routes import Routes


def _stretch(case: WorstCase) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(case.longest == case.distance, 1.0, case.longest / case.distance)


def _worst_first(request: Request, case: WorstCase) -> NDArray[np.int64]:
    graph = request.graph
    is_first_arc = inside(graph).links.first_arcs == np.arange(graph.m)
    counts = np.append(is_first_arc, [True] * graph.n + [False])  # the last is for the padding
    cut_by = np.where(case.cut_failures[:, 0] < 0, np.inf, counts[case.cut_failures].sum(axis=1))
    cut_by[np.isinf(case.distance)] = 0
    return np.lexsort((-case.longest, -_stretch(case), cut_by))[: request.options.top or None]


def _table(request: Request, case: WorstCase) -> Block:
    graph = request.graph
    rows = request.end_columns(case.source, case.target)
    rows |= {"distance": case.distance, "longest": case.longest, "stretch": _stretch(case)}
    namings = {"failures": set_name} | ({"links": link_names} if inside(graph).links.names else {})
    for suffix, name_of in namings.items():
        for prefix, sets in (("longest", case.longest_failures), ("cut", case.cut_failures)):
            distinct, codes = np.unique(sets, axis=0, return_inverse=True)
            names = [name_of(graph, elements) for elements in distinct.tolist()]
            rows[f"{prefix}_{suffix}"] = Coded(codes.ravel(), names)
    return rows


def _routes(oracle: Oracle, case: WorstCase) -> dict[str, Routes]:
    ends = as_ids(case.source), as_ids(case.target)
    return {
        "route": oracle.routes(*ends, case.longest_failures),
        "usual_route": oracle.routes(*ends, case.longest_failures[:, :0]),
    }


def _taken(case: WorstCase, rows: NDArray[np.int64]) -> WorstCase:
    return WorstCase(*(getattr(case, name)[rows] for name in case))


def _blocks(
    request: Request, oracle: Oracle, case: WorstCase, order: NDArray[np.int64]
) -> Iterator[Block]:
    for part in spans(len(order), ROUTES_AT_ONCE):
        some = _taken(case, order[part])
        rows = _table(request, some)
        routes = _routes(oracle, some) if request.options.routes or request.shapes else {}
        for name, found in routes.items() if request.options.routes else ():
            rows |= route_columns(request.graph, some.source, found, name)
        if request.shapes is None:
            yield rows
            continue
        for line, found in zip(("longest", "usual"), routes.values(), strict=True):
            shapes: list[Any] = request.shapes.of_routes(some.source, found)
            yield rows | {"line": [line] * len(shapes), GEOMETRY: shapes}


def answer_worst(request: Request) -> None:
    options = request.options
    oracle = request.oracle()
    pairs = request.labelled(request.pairs()[0])
    with inputs.connected(options.scheduler) as client:
        case = oracle.worst_case(
            options.failures, options.faults, pairs, progress=True, client=client, **request.limits
        )
    order = _worst_first(request, case)
    first = _taken(case, order[:MOST_ROWS])
    table = _table(request, first)
    if options.report:
        detours, usual = _routes(oracle, first).values()
        ends = np.column_stack([first.source, first.target]).tolist()
        marks = [
            Marks(
                first.longest_failures[row],
                first.cut_failures[row],
                [usual[row]],
                [detours[row]],
                ends[row],
            )
            for row in range(len(ends))
        ]
        request.report(
            "each pair's worst case",
            {"failing": f"up to {options.f} of the {KINDS[options.faults]}"},
            table,
            len(order),
            marks,
            usual="the usual route",
            detour="the longest detour",
            failed="the failures that cause it",
            cut="the fewest that cut the pair off",
        )
    columns = list(table)
    columns += ["route", "route_links", "usual_route", "usual_route_links"] * options.routes
    request.write(columns + ["line"] * bool(request.shapes), _blocks(request, oracle, case, order))
