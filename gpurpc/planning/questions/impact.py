"""`impact`: the failure sets that hurt most."""

from typing import Any

import numpy as np

from gpurpc.backends.base import spans
from gpurpc.errors import InputError, log
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.answering import question
from gpurpc.planning.questions.ranked_failures import RankedFailures
from gpurpc.planning.results.cells import NameList, values_of
from gpurpc.planning.results.highlights import Highlighter
from gpurpc.planning.results.origins import CUT_OFF, LONGER, Origins
from gpurpc.planning.results.view import MOST_ROWS, Marks, View
from gpurpc.planning.study.scenario_batch import (
    Scenarios,
    has_scenarios,
    links_outside,
    read_all,
    spared_edges,
)
from gpurpc.planning.study.study import KINDS, ROUTES_AT_ONCE, Answer, Study
from gpurpc.planning.study.volumes import demands_of, note_who_has_no_way
from gpurpc.planning.study.wording import Wording

_PLOTTED = 5  # rows
_LEGEND = {
    "failed": "failed",
    "series": "in series, with the same harm",
    "usual": "the usual routes of those stretched most",
    "detour": "their detours",
    "lost": "nodes cut off",
}


def _scenarios(study: Study) -> Scenarios | None:
    request = study.request
    if request.by == "loss" and request.cut_off_cost is None:
        raise InputError("--by loss needs --cut-off-cost, the length that being cut off counts for")
    if not has_scenarios(study):
        if request.f is None:
            raise InputError("give -f, or --scenarios, or both")
        if request.other_links or (request.return_periods, request.scenario_probability) != (
            None,
            None,
        ):
            raise InputError("chances and --other-links need --scenarios or --hazard")
        return None
    if request.group_series:
        raise InputError("--group-series is for links and nodes, not for --scenarios")
    found, size = read_all(study), study.failures
    if len(found.names) < size:
        some = f"only {len(found.names)} scenarios" if found.names else "no scenario"
        raise InputError(f"{found.origin} has {some}")
    if size > 1 and request.return_periods is not None:
        raise InputError("floods of several return periods do not happen together: leave out -f")
    if size > 1 and (left := len(links_outside(study.graph, _never_alone(study, found)))):
        log.info(f"{left:,} links are in no scenario, and never fail; --other-links adds them")
    return found


def _never_alone(study: Study, scenarios: Scenarios) -> list[Any]:
    return [
        scenarios.mask.indices,
        spared_edges(study),
        np.arange(study.base.m, study.graph.m),
    ]


def _with_status(origins: Origins, marks: Marks, status: int) -> NameList:
    codes = origins.names.codes[(marks.statuses == status) & (origins.volumes > 0)]
    return NameList.of(map(str, values_of(origins.names._replace(codes=codes))))


def _view(study: Study, ranked: RankedFailures, oracle: Oracle, demands: Any) -> View:
    request, ranking = study.request, ranked.ranking
    origins = Origins.of(study) if request.nearest else None
    finder = Highlighter(oracle, demands, origins)
    all_rows = ranked.rows(grouped=True)
    rows = all_rows[: MOST_ROWS if "report" in study.pictures or has_scenarios(study) else _PLOTTED]
    table = ranked.block(rows, grouped=True)
    if not any(table["series"]):
        del table["series"]
    pairs = np.column_stack([ranking.impact.worst_source, ranking.impact.worst_target]).tolist()
    marks = [
        finder.marks(ranked.failed(row), *pairs[row])._replace(series=ranked.in_series(row))
        for row in rows.tolist()
    ]
    if origins:
        table["with none in reach"] = [_with_status(origins, own, CUT_OFF) for own in marks]
        table["with a longer way"] = [_with_status(origins, own, LONGER) for own in marks]
    unit = Wording(study).unit
    facts = {
        "failing": f"{ranked.size} of the {KINDS[request.faults]}",
        "counting": unit,
        "ranked by": request.by.replace("_", " "),
    }
    title = f"the worst of {ranking.total:,} failure sets"
    title = title if ranking.total > 1 else values_of(table["scenario"])[0]
    shown = ranked.harm(unit), ranking, unit
    return View(title, facts, table, len(all_rows), marks, _LEGEND, *shown, origins=origins)


def _of_scenarios(
    study: Study, view: View, ranked: RankedFailures, origin: str, apart: float
) -> View:
    """Open with the totals, and count the links of a scenario in place of naming them."""
    wording, columns = Wording(study), ranked.columns
    marks = [
        own._replace(
            totals=wording.totals({name: columns[name][row] for name in columns}, own.failed, apart)
        )
        for row, own in enumerate(view.marks)
    ]
    counts = np.array([wording.links_in(own.failed) for own in marks])
    rows = {"scenario": view.rows["scenario"], "links closed": counts} | view.rows
    rows.pop("links", None)
    return view._replace(
        title=view.title.replace("failure sets", "scenarios") if ranked.size == 1 else view.title,
        facts={**view.facts, "failing": f"{ranked.size} of the scenarios in {origin}"},
        rows=rows,
        marks=marks,
        legend=_LEGEND | {"failed": "closed"},
        summary=wording.summary(columns),
        choices=values_of(rows["scenario"]),
        curve=wording.risk_curve(columns, ranked.ranking.sets[:, 0].tolist()),
    )


@question
def impact(study: Study) -> Answer:
    """A row for each failure set, the worst first: what is `cut_off` and `longer`, and by how much.

    `cut_off_cost` adds the column `loss`, and chances add `probability`.

    >>> worst = impact("topohub:sndlib/germany50", f=2, top=1).to_pylist()[0]
    >>> worst["scenario"], worst["cut_off"]
    ('Bremen -- Bremerhaven + Flensburg -- Kiel', 96)
    """
    scenarios = _scenarios(study)
    demands = demands_of(study)
    oracle = study.oracle()
    ranked = RankedFailures(study, oracle, demands, scenarios)
    apart = note_who_has_no_way(study, oracle, demands)
    if "probability" in ranked.columns:
        log.info(Wording(study).expected(ranked.columns))
    grouped = study.request.group_series
    rows = ranked.rows(grouped)

    def view() -> View:
        found = _view(study, ranked, oracle, demands)
        return _of_scenarios(study, found, ranked, scenarios.origin, apart) if scenarios else found

    return study.answer(
        [*ranked.block(rows[:0], grouped), *(ranked.joins.names if ranked.joins else ())],
        (ranked.block_to_write(rows[part], grouped) for part in spans(len(rows), ROUTES_AT_ONCE)),
        view,
    )
