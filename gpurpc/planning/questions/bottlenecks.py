"""`bottlenecks`: each link's largest load under at most f failures, and what causes it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, DaskClient, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, counted, log
from gpurpc.graph.failures import Failables, Faults
from gpurpc.oracle.traffic.link_loads import WorstLoads
from gpurpc.planning.answering import ask, question
from gpurpc.planning.questions.link_rows import NO_CONGESTION, LinkRows
from gpurpc.planning.results.cells import Block, Coded, NameList
from gpurpc.planning.results.names import set_name
from gpurpc.planning.results.view import MOST_ROWS, Answer, Marks, View
from gpurpc.planning.study.scenario_batch import mask_of
from gpurpc.planning.study.study import KINDS, ROUTES_AT_ONCE, Study
from gpurpc.planning.study.volumes import in_figures


def _worst_loads(study: Study, demands: Any) -> WorstLoads:
    """Combine the scenarios if there are any, and otherwise links and nodes that are not spared."""
    request, graph = study.request, study.base
    method = study.oracle().worst_loads
    if request.has_scenarios:
        study.scenarios.refuse_slowdowns("bottlenecks")
        study.note_links_outside_scenarios()
        return study.analysed(
            method, study.failures, demands=demands, scenarios=study.scenarios.closed
        )
    if request.other_links:
        raise InputError("--other-links needs --scenarios or --hazard")
    if not request.spare:
        return study.analysed(method, study.failures, request.faults, demands)
    members = Failables.of(graph, Faults.of(graph, request.faults)).members
    units = Failables(members[~np.isin(members[:, 0], study.spared)])
    mask = mask_of(graph, (row[row >= 0] for row in units.members))
    found = study.analysed(method, study.failures, demands=demands, scenarios=mask)
    sets = units.elements(found.failures.reshape(2 * graph.m, -1))
    return replace(found, failures=sets.reshape(graph.m, 2, sets.shape[1]))


class _Bottlenecks:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.rows = rows = LinkRows(study)
        self._found = _worst_loads(study, rows.demands)
        self._usual = rows.of(self._found.usual)
        self._worst = rows.of(self._found.worst)
        self._failures = rows.of(self._found.failures)
        self.order = rows.worst_first(self._worst)[: study.request.top or None]

    def _name(self, cause: list[int]) -> NameList:
        if not self._study.request.has_scenarios:
            return set_name(self._study.base, cause)
        return NameList.of(self._study.scenarios.names[number] for number in cause if number >= 0)

    def block(self, rows: NDArray[np.int64]) -> Block:
        block = self.rows.ends(rows) | {"load": self._usual[rows], "worst_load": self._worst[rows]}
        if self.rows.capacities is not None:
            capacities = self.rows.capacities[rows]
            block["capacity"] = capacities
            block["utilization"] = self._usual[rows] / capacities
            block["worst_utilization"] = self._worst[rows] / capacities
        causes, codes = np.unique(self._failures[rows], axis=0, return_inverse=True)
        block["failures"] = Coded(codes.ravel(), list(map(self._name, causes.tolist())))
        return block

    def summary(self) -> list[str]:
        """Say what overloads, and how much is cut off, since that lowers the loads."""
        found = [f"Tried {counted(self._found.total, 'failure set')}."]
        if self.rows.capacities is not None:
            usually, at_worst = self.rows.overloads(self._usual), self.rows.overloads(self._worst)
            found.append(f"Links past their capacity: {usually:,} as it is, {at_worst:,} at worst.")
        if most := self._found.most_cut_off:
            found.append(f"A demand of up to {in_figures(most)} is cut off, and loads nothing.")
        else:
            found.append("No demand is cut off.")
        return found

    def _marks(self, row: int) -> Marks:
        cause = self._failures[row][self._failures[row] >= 0].tolist()
        if self._study.request.has_scenarios and cause:
            cause = self._study.marks_of(cause).failed
        return Marks(failed=cause, chosen=[int(self.rows.arcs[row]) // 2])

    def view(self) -> View:
        """Show the fullest links. Choosing one marks the failures that load it most."""
        study, rows = self._study, self.order[:MOST_ROWS]
        table = self.block(rows)
        if self._found.most_cut_off:
            table["demand cut off"] = self.rows.of(self._found.cut_off)[rows]
        kinds = "scenarios" if study.request.has_scenarios else KINDS[study.request.faults]
        return View(
            title=f"each link's worst load under {counted(study.failures, 'failure')}",
            facts={"failing": f"up to {study.failures} of the {kinds}", **self.rows.facts},
            rows=table,
            total=len(self.order),
            marks=list(map(self._marks, rows.tolist())),
            legend={"chosen": "the chosen link", "failed": "the failures that load it most"},
            summary=[*self.summary(), NO_CONGESTION],
            heat=self.rows.heat(self._worst, "worst"),
        )


def answer(study: Study) -> Answer:
    found = _Bottlenecks(study)
    for sentence in found.summary():
        log.info(sentence[0].lower() + sentence[1:-1])
    columns = found.rows.completed(list(found.block(found.order[:0])))
    parts = (found.order[part] for part in spans(len(found.order), ROUTES_AT_ONCE))
    blocks = (found.block(rows) | found.rows.further_cells(rows) for rows in parts)
    return Answer(columns, blocks, found.view)


@question
def bottlenecks(
    network: Source,
    *,
    f: int | None = 1,
    faults: str = "edges",
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    other_links: bool = False,
    top: int = 0,
    demands: Source = None,
    volume: str | None = None,
    capacity: str | float | None = None,
    sources: Source = None,
    targets: Source = None,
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
    """A row for each direction of a link: its `load`, its `worst_load`, and the `failures` for it.

    Capacities add `capacity`, `utilization` and `worst_utilization`. The fullest come first.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": [*"aab"], "to": [*"bcc"], "capacity": [8, 8, 4]})
    >>> row = bottlenecks(links, f=1, demands={("a", "c"): 6}).to_pylist()[0]
    >>> row["source"], row["target"], row["worst_utilization"], row["failures"]
    ('b', 'c', 1.5, 'a -- c')
    """
    return ask("bottlenecks", answer, locals())
