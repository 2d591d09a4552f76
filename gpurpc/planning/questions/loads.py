"""`loads`: the load on each direction of each link, under each scenario."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.backends.batches import FailureSets
from gpurpc.common.aliases import ArrowTable, DaskClient, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.errors import counted, log
from gpurpc.oracle.oracle import setting_of
from gpurpc.oracle.traffic.link_loads import LoadAnalysis
from gpurpc.planning.answering import ask, question
from gpurpc.planning.questions.link_rows import NO_CONGESTION, LinkRows
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.view import MOST_ROWS, Answer, View
from gpurpc.planning.study.slowdowns import COPIES_ON_A_RUNG, RoutedNetwork
from gpurpc.planning.study.study import ROUTES_AT_ONCE, ROWS_AT_ONCE, Study
from gpurpc.planning.study.volumes import in_figures

Floats = NDArray[np.float64]


class _ScenarioLoads:
    """The loads are found as the rows are taken, and again for a picture.

    Attributes:
        before: those of each row while nothing fails.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._scenarios = study.scenarios
        self.rows = LinkRows(study)
        self.before = np.zeros(len(self.rows.arcs))
        self._cut_off_before = 0.0
        self._cut_off = np.zeros(len(self._scenarios))

    def _parts(self) -> Iterator[tuple[int, RoutedNetwork]]:
        """Yield some scenarios at a time, with the number of the first.

        They are so few that their slower copies need no steps, whose length of 0 would break ties.
        """
        if not self._scenarios.slow_links:
            yield 0, self._scenarios.routed
            return
        for part in spans(len(self._scenarios), COPIES_ON_A_RUNG):
            yield part.start, self._scenarios.routed_part(part)

    def _on_rows(self, routed: RoutedNetwork, loads: Floats) -> Floats:
        """Take loads (edges, 2). A slowed link has that of its copies."""
        m = self._study.base.m
        of_links = loads[:m].copy()
        np.add.at(of_links, routed.originals[m:], loads[m:])
        return self.rows.of(of_links)

    def _by_scenario(self) -> Iterator[tuple[int, Floats]]:
        """Yield the number of each scenario, in order, and the loads of the rows under it."""
        study = self._study
        with study.cluster() as client:
            for first, routed in self._parts():
                oracle = study.oracle(routed.graph)
                setting = setting_of(oracle, study.progress, client, **study.limits)
                sets = FailureSets(routed.graph, routed.mask)
                analysis = LoadAnalysis(setting, self.rows.demands, len(sets), sets.failures)
                self.before = self._on_rows(routed, analysis.usual.of_arcs)
                self._cut_off_before = float(analysis.usual.cut_off)
                for number, loads in enumerate(analysis.in_order(routed.mask), first):
                    self._cut_off[number] = loads.cut_off
                    yield number, self._on_rows(routed, loads.of_arcs)

    def _about_cut_off(self) -> list[str]:
        found = []
        if self._cut_off_before:
            volume = in_figures(self._cut_off_before)
            found.append(f"A demand of {volume} has no path even before anything fails.")
        if count := np.count_nonzero(self._cut_off > self._cut_off_before):
            worst = int(self._cut_off.argmax())
            found.append(
                f"Demand is cut off in {counted(count, 'scenario')}, which lowers the loads: up to "
                f"{in_figures(self._cut_off[worst])}, in {self._scenarios.names[worst]!r}."
            )
        return found or ["No demand is cut off."]

    def _block(self, numbers: NDArray[np.int64], rows: NDArray[np.int64], loads: Floats) -> Block:
        block: Block = {"scenario": Coded(numbers, self._scenarios.names), **self.rows.ends(rows)}
        block |= {"load_before": self.before[rows], "load": loads}
        if self.rows.capacities is not None:
            capacities = self.rows.capacities[rows]
            block |= {"capacity": capacities, "utilization": loads / capacities}
        return block

    def blocks(self) -> Iterator[Block]:
        for number, loads in self._by_scenario():
            order = self.rows.worst_first(loads)
            for part in spans(len(order), ROUTES_AT_ONCE if self._study.tracer else ROWS_AT_ONCE):
                rows = order[part]
                block = self._block(np.full(len(rows), number), rows, loads[rows])
                yield block | self.rows.further_cells(rows)
        for sentence in self._about_cut_off():
            log.info(sentence[0].lower() + sentence[1:-1])

    def view(self) -> View:
        """Show each link once, under the scenario that loads it most."""
        largest = np.zeros(len(self.rows.arcs))
        causes = np.zeros(len(largest), np.int64)
        for number, loads in self._by_scenario():
            causes[loads > largest] = number
            largest = np.maximum(largest, loads)
        rows = self.rows.worst_first(largest)[: MOST_ROWS if len(self._scenarios) else 0]
        marks = [
            self._study.marks_of([number])._replace(chosen=[arc // 2])
            for number, arc in zip(
                causes[rows].tolist(), self.rows.arcs[rows].tolist(), strict=True
            )
        ]
        summary = self._about_cut_off()
        if self.rows.capacities is not None:
            summary.insert(0, f"Links past their capacity: {self.rows.overloads(largest):,}.")
        has_several = len(self._scenarios) > 1
        return View(
            title="the load on each link",
            facts=self.rows.facts,
            rows=self._block(causes[rows], rows, largest[rows]),
            total=len(largest),
            marks=marks,
            legend={"chosen": "the chosen link", "failed": "closed", "slowed": "slowed"},
            summary=[*summary, NO_CONGESTION],
            heat=self.rows.heat(largest, "worst" if has_several else ""),
            notes=["Each row has the scenario that loads it most."] if has_several else [],
        )


def answer(study: Study) -> Answer:
    found = _ScenarioLoads(study)
    columns = ["scenario", "source", "target", "link", "load_before", "load"]
    if found.rows.capacities is not None:
        columns += ["capacity", "utilization"]
    return Answer(found.rows.completed(columns), found.blocks(), found.view)


@question
def loads(
    network: Source,
    *,
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    speed_in_water: str | None = None,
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
    """A row for each `scenario` and direction of a link: its `load_before`, and its `load`.

    Capacities add `capacity` and `utilization`. The rows of a scenario come the fullest first.

    >>> import pyarrow
    >>> links = pyarrow.table({"from": [*"aab"], "to": [*"bcc"], "capacity": [8, 8, 4]})
    >>> cut = pyarrow.table({"scenario": ["cut"], "from": ["a"], "to": ["c"]})
    >>> rows = loads(links, scenarios=cut, demands={("a", "c"): 6})
    >>> rows.select(["source", "target", "load", "utilization"]).to_pylist()[0]
    {'source': 'b', 'target': 'c', 'load': 6.0, 'utilization': 1.5}
    """
    return ask("loads", answer, locals())
