"""`worst`: each pair's longest detour and smallest cut."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, DaskClient, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.graph import inside
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.worst_case import WorstCase
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.routes import Routes
from gpurpc.planning.answering import ask, question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.names import link_names, route_columns, set_name
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Answer, Marks, View
from gpurpc.planning.study.attaching import links_of_points, reinforced
from gpurpc.planning.study.study import KINDS, ROUTES_AT_ONCE, Study


def _stretch(case: WorstCase) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(case.longest == case.distance, 1.0, case.longest / case.distance)


def _worst_first(study: Study, case: WorstCase) -> NDArray[np.int64]:
    graph = study.graph
    is_first_arc = inside(graph).links.first_arcs == np.arange(graph.m)
    counts = np.append(is_first_arc, [True] * graph.n + [False])  # the last is for the padding
    cut_by = np.where(case.cut_failures[:, 0] < 0, np.inf, counts[case.cut_failures].sum(axis=1))
    cut_by[np.isinf(case.distance)] = 0
    return np.lexsort((-case.longest, -_stretch(case), cut_by))[: study.request.top or None]


def _table(study: Study, case: WorstCase) -> Block:
    graph = study.graph
    rows = study.end_columns(case.source, case.target)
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
    study: Study, oracle: Oracle, case: WorstCase, order: NDArray[np.int64]
) -> Iterator[Block]:
    """Yield the rows of the pairs in `order`. With shapes, a pair has a row for each line."""
    for part in spans(len(order), ROUTES_AT_ONCE):
        some = _taken(case, order[part])
        rows = _table(study, some)
        routes = _routes(oracle, some) if study.request.routes or study.tracer else {}
        for name, found in routes.items() if study.request.routes else ():
            rows |= route_columns(study.graph, some.source, found, name)
        if study.tracer is None:
            yield rows
            continue
        for line, found in zip(
            ("longest", "usual")[: _lines(study)], routes.values(), strict=False
        ):
            shapes: list[Any] = study.tracer.of_routes(some.source, found)
            yield rows | {"line": [line] * len(shapes), GEOMETRY: shapes}


def _lines(study: Study) -> int:
    """Return the rows of a pair. A GIS file has its longest route, and its usual one."""
    return 2 if study.shapes in ("geojson", "gpkg") else 1


def _view(study: Study, oracle: Oracle, first: WorstCase, total: int) -> View:
    """Show the `first` pairs, each with its two routes and its two sets of failures."""
    detours, usual = _routes(oracle, first).values()
    ends = np.column_stack([first.source, first.target]).tolist()
    marks = [
        Marks(
            failed=first.longest_failures[row],
            cut=first.cut_failures[row],
            usual=[usual[row]],
            detours=[detours[row]],
            ends=pair,
        )
        for row, pair in enumerate(ends)
    ]
    facts = {"failing": f"up to {study.failures} of the {KINDS[study.request.faults]}"}
    legend = {
        "usual": "the usual route",
        "detour": "the longest detour",
        "failed": "the failures that cause it",
        "cut": "the fewest that cut the pair off",
    }
    return View("each pair's worst case", facts, _table(study, first), total, marks, legend)


def _worst_case(study: Study, oracle: Oracle, pairs: Any) -> WorstCase:
    """A point on a link is cut off by that link, and no other failure touches its connectors."""
    graph, f, faults = study.graph, study.failures, study.request.faults
    if graph is study.base:
        return study.analysed(oracle.worst_case, f, faults, pairs)
    sturdy = reinforced(graph, study.failures)
    case = study.analysed(study.oracle(sturdy).worst_case, f, faults, pairs)
    for sets in (case.longest_failures, case.cut_failures):
        sets[(sets >= study.base.m) & (sets < sturdy.m)] = -1
        sets[sets >= sturdy.m] -= sturdy.m - graph.m
    sitting = links_of_points(graph)
    its_link = np.where(sitting[case.source] >= 0, sitting[case.source], sitting[case.target])
    is_cut = (its_link >= 0) & np.isfinite(case.distance) & (case.source != case.target)
    for row in np.flatnonzero(is_cut & (study.request.faults != "nodes")).tolist():
        arcs = inside(graph).links.whole([int(its_link[row])])
        case.cut_failures[row] = arcs + [-1] * (case.cut_failures.shape[1] - len(arcs))
    return case


def answer(study: Study) -> Answer:
    oracle = study.oracle()
    pairs = study.labelled(study.pairs()[0])
    case = _worst_case(study, oracle, pairs)
    order = _worst_first(study, case)
    columns = list(_table(study, _taken(case, order[:0])))
    if study.request.routes:
        columns += ["route", "route_links", "usual_route", "usual_route_links"]
    if _lines(study) > 1:
        columns.append("line")
    return study.answer(
        columns,
        _blocks(study, oracle, case, order),
        lambda: _view(study, oracle, _taken(case, order[:MOST_ROWS]), len(order)),
    )


@question
def worst(
    network: Source,
    *,
    f: int | None = 2,
    faults: str = "edges",
    pairs: Source = None,
    routes: bool = False,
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
    """A row for each pair: its `distance`, the `longest` one, and the failures that do most harm.

    >>> row = worst("topohub:sndlib/germany50", sources="Kiel", targets="Flensburg").to_pylist()[0]
    >>> row["cut_failures"]
    'Bremen -- Bremerhaven + Flensburg -- Kiel'
    """
    return ask("worst", answer, locals())
