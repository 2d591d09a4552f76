"""`impact`: the failure sets that hurt most."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, DaskClient, Numbers, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, log
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.answering import ask, question
from gpurpc.planning.questions.ranked_failures import RankedFailures
from gpurpc.planning.results.cells import NameList, values_of
from gpurpc.planning.results.highlights import Highlighter
from gpurpc.planning.results.origins import CUT_OFF, LONGER, Origins
from gpurpc.planning.results.view import MOST_ROWS, Answer, Marks, View
from gpurpc.planning.study.study import KINDS, ROUTES_AT_ONCE, Study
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


def _check(study: Study) -> None:
    """Raise for options that do not go together."""
    request = study.request
    if request.by == "loss" and request.cut_off_cost is None:
        raise InputError("--by loss needs --cut-off-cost, the length that being cut off counts for")
    if not request.has_scenarios:
        if request.f is None:
            raise InputError("give -f, or --scenarios, or both")
        has_chances = request.return_periods is not None or request.scenario_probability is not None
        if request.other_links or has_chances:
            raise InputError("chances and --other-links need --scenarios or --hazard")
        return
    if request.group_series:
        raise InputError("--group-series is for links and nodes, not for --scenarios")
    count = len(study.scenarios)
    if count < study.failures:
        some = f"only {count} scenarios" if count else "no scenario"
        raise InputError(f"{study.scenarios.origin} has {some}")
    if study.failures > 1 and request.return_periods is not None:
        raise InputError("floods of several return periods do not happen together: leave out -f")
    if study.failures > 1:
        study.note_links_outside_scenarios()


def _with_status(origins: Origins, marks: Marks, status: int) -> NameList:
    codes = origins.names.codes[(marks.statuses == status) & (origins.volumes > 0)]
    return NameList.of(map(str, values_of(origins.names._replace(codes=codes))))


def _about_lists(origins: Origins, unit: str) -> list[str]:
    """Say why the lists of sources are not as long as the columns beside them count."""
    notes = []
    if unit != "sources":
        notes.append(f"The last two columns list the sources, of which each has its own {unit}.")
    if empty := np.count_nonzero(origins.volumes == 0):
        notes.append(f"They leave out the {empty:,} that have none, which the map still shows.")
    return notes


def _view(study: Study, ranked: RankedFailures, oracle: Oracle, demands: Any) -> View:
    """Show the worst sets, with links in series as one row, and whom each of them harms."""
    request, ranking = study.request, ranked.ranking
    origins = study.origins() if request.nearest else None
    highlighter = Highlighter(study.graph, oracle, study.dry_routes, demands, origins)
    all_rows = ranked.rows(grouped=True)
    shows_many = request.report is not None or request.has_scenarios
    rows = all_rows[: MOST_ROWS if shows_many else _PLOTTED]
    table = ranked.block(rows, grouped=True)
    if not any(table["series"]):
        del table["series"]
    marks = []
    for row in rows.tolist():
        source, target = (
            int(ranking.impact.worst_source[row]),
            int(ranking.impact.worst_target[row]),
        )
        shown = highlighter.marks(ranked.closed(row), ranked.failed(row), source, target)
        marks.append(shown._replace(series=ranked.in_series(row)))
    wording = Wording(study)
    notes = wording.column_notes(ranked.columns)
    if origins:
        table["with none in reach"] = [_with_status(origins, shown, CUT_OFF) for shown in marks]
        table["with a longer way"] = [_with_status(origins, shown, LONGER) for shown in marks]
        notes += _about_lists(origins, wording.unit)
    title = f"the worst of {ranking.total:,} failure sets"
    return View(
        title=title if ranking.total > 1 else values_of(table["scenario"])[0],
        facts={
            "failing": f"{study.failures} of the {KINDS[request.faults]}",
            "counting": wording.unit,
            "ranked by": request.by.replace("_", " "),
        },
        rows=table,
        total=len(all_rows),
        marks=marks,
        legend=_LEGEND,
        harm=ranked.harm(wording.unit),
        ranking=ranking,
        unit=wording.unit,
        origins=origins,
        notes=notes,
    )


def _has_expectation(study: Study, ranked: RankedFailures) -> bool:
    """A sum over the sets of several scenarios would leave out the times when fewer happen."""
    return "probability" in ranked.columns and study.failures == 1


def _of_scenarios(study: Study, view: View, ranked: RankedFailures, apart: float) -> View:
    """Open with the totals, and count the links of a scenario in place of naming them."""
    wording, columns = Wording(study), ranked.columns
    marks = []
    for row, shown in enumerate(view.marks):
        water = study.marks_of(ranked.ranking.sets[row].tolist())
        shown = shown._replace(slowed=water.slowed, flooded=water.flooded)
        harm = {name: column[row] for name, column in columns.items()}
        marks.append(shown._replace(totals=wording.totals(harm, shown, apart)))
    counts = np.array([wording.links_in(shown.failed) for shown in marks])
    rows = {"scenario": view.rows["scenario"], "links closed": counts} | view.rows
    rows.pop("links", None)
    is_one_each = study.failures == 1 and ranked.ranking.total > 1
    failing = f"{study.failures} of the scenarios in {study.scenarios.origin}"
    return view._replace(
        title=f"the worst of {ranked.ranking.total:,} scenarios" if is_one_each else view.title,
        facts={**view.facts, "failing": failing},
        rows=rows,
        marks=marks,
        legend=_LEGEND | {"failed": "closed", "slowed": "slowed", "flooded": "flooded targets"},
        summary=wording.summary(columns) if _has_expectation(study, ranked) else (),
        choices=values_of(rows["scenario"]),
        curve=wording.risk_curve(columns, ranked.ranking.sets[:, 0].tolist()),
    )


def answer(study: Study) -> Answer:
    """Rank the sets at once. Their names and shapes are made only as the rows are written."""
    _check(study)
    demands = demands_of(study)
    oracle = study.oracle()
    ranked = RankedFailures(study, oracle, demands)
    apart = note_who_has_no_way(study, oracle, demands)
    if _has_expectation(study, ranked):
        log.info(Wording(study).expected(ranked.columns))
    grouped = study.request.group_series
    rows = ranked.rows(grouped)

    def view() -> View:
        found = _view(study, ranked, oracle, demands)
        return _of_scenarios(study, found, ranked, apart) if study.request.has_scenarios else found

    columns = list(ranked.block(rows[:0], grouped))
    if ranked.joins:
        columns += ranked.joins.names
    parts = (rows[part] for part in spans(len(rows), ROUTES_AT_ONCE))
    blocks = (ranked.block_to_write(part, grouped) for part in parts)
    return Answer(study.with_shapes(columns), blocks, view)


@question
def impact(
    network: Source,
    *,
    f: int | None = None,
    faults: str = "edges",
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    speed_in_water: str | None = None,
    targets_above: float | None = None,
    return_periods: str | Numbers | None = None,
    scenario_probability: str | float | None = None,
    cut_off_cost: float | None = None,
    other_links: bool = False,
    demands: Source = None,
    volume: str | None = None,
    nearest: bool = False,
    top: int = 20,
    by: str = "cut_off",
    group_series: bool = False,
    engine: str = "auto",
    sources: Source = None,
    targets: Source = None,
    snap: str | None = None,
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
    max_work: float | None = None,
    scheduler: str | None = None,
    report: PathLike | None = None,
    plot: PathLike | None = None,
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
    """A row for each failure set, the worst first: what is `cut_off` and `longer`, and by how much.

    `cut_off_cost` adds the column `loss`, and chances add `probability`.

    >>> worst = impact("topohub:sndlib/germany50", f=2, top=1).to_pylist()[0]
    >>> worst["scenario"], worst["cut_off"]
    ('Bremen -- Bremerhaven + Flensburg -- Kiel', 96)
    """
    return ask("impact", answer, locals())
