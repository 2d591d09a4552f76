"""A ranking of failure sets, with what its rows are called and which of them are in series."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, counted, log
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.ranking import Ranking, loss_of
from gpurpc.planning.results.cells import Block, NameList
from gpurpc.planning.results.names import link_names, set_name
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Harm
from gpurpc.planning.study.scenario_batch import mask_of
from gpurpc.planning.study.study import Study

_SAMPLED = 4_000_000  # sets, for the histograms of a plot
_RANKED_PER_RUN = 50  # sets that are ranked for each row, where a row is a run in series


def _widened(graph: Graph, sets: NDArray[Any]) -> Any:
    """Return padded sets as a mask, in which a link takes the connectors of its points with it."""
    return mask_of(graph, (row[row >= 0] for row in sets))


def _rank(study: Study, oracle: Oracle, demands: Any, top: int) -> Ranking:
    """Rank combinations of the scenarios if there are any, and otherwise of links and nodes."""
    request = study.request

    def among(units: Any) -> Ranking:
        return study.analysed(
            oracle.ranking,
            f=study.failures,
            faults=request.faults,
            top=top,
            by=request.by,
            demands=demands,
            scenarios=units,
            nearest=request.nearest,
            sample=0 if request.plot is None else _SAMPLED,
            cut_off_cost=request.cut_off_cost,
        )

    if request.has_scenarios:
        return among(study.scenarios.routed.mask)
    if study.graph is study.base and not request.spare:
        return among(None)
    members = Failables.of(study.base, Faults.of(study.base, request.faults)).members
    units = Failables(study.in_graph(members[~np.isin(members[:, 0], study.spared)]))
    if len(units) < study.failures:
        raise InputError(f"f={study.failures} is more than the {len(units)} elements that can fail")
    ranking = among(_widened(study.graph, units.members))
    return ranking._replace(sets=units.elements(ranking.sets))


class _Runs:
    """Which of the ranked sets are in series, and so are one *run*.

    Attributes:
        firsts: for each set, the first set of its run.
        matters: marks the elements of each set without which it would do less harm.
    """

    def __init__(self, study: Study, oracle: Oracle, demands: Any, ranking: Ranking) -> None:
        self._study = study
        self._oracle = oracle
        self._demands = demands
        self._ranking = ranking
        self.firsts = np.arange(len(ranking.sets))
        self.matters = ranking.sets >= 0

    def find(self, count: int | None) -> None:
        """Group the first `count` sets, or all. The others stay runs of their own."""
        study = self._study
        sets = self._ranking.sets[:count]
        known = Impact(*(column[: len(sets)] for column in self._ranking.impact.values()))
        self.firsts[: len(sets)] = self._oracle.series(
            _widened(study.graph, sets),
            self._demands,
            impact=known,
            progress=study.progress,
            nearest=study.request.nearest,
        )
        if study.failures > 1:
            self._unmark_idle_elements()

    def _unmark_idle_elements(self) -> None:
        """Try each set of a longer run without each of its links and nodes in turn."""
        study, graph = self._study, self._study.graph
        (rows,) = (np.bincount(self.firsts)[self.firsts] > 1).nonzero()
        if not len(rows):
            return
        sets = self._ranking.sets[rows]
        units = np.append(inside(graph).links.first_arcs, graph.m + np.arange(graph.n))[sets]
        whole = self._ranking.impact
        for slot in range(sets.shape[1]):
            others = _widened(graph, np.where(units == units[:, [slot]], -1, sets))
            less = self._oracle.impact(
                others, self._demands, progress=study.progress, nearest=study.request.nearest
            )
            differs = (less.cut_off != whole.cut_off[rows]) | (less.added != whole.added[rows])
            self.matters[rows, slot] &= differs


class RankedFailures:
    """A ranking of the sets of links and nodes, or of combinations of the study's scenarios.

    Attributes:
        columns: those of the impact, with `loss` and `probability` where they can be had.
    """

    def __init__(self, study: Study, oracle: Oracle, demands: Any) -> None:
        self._study = study
        self._request = request = study.request
        self._graph = study.graph
        self._scenarios = study.scenarios if request.has_scenarios else None
        self._chances = study.scenarios.probabilities if request.has_scenarios else None
        is_of_singles = study.failures == 1 and not request.has_scenarios
        self._maps_all = is_of_singles and request.report is not None
        self._finds_runs = not request.has_scenarios and (
            request.group_series or request.has_pictures
        )
        self.ranking = _rank(study, oracle, demands, self._sets_to_rank())
        log.info(f"ranked {counted(self.ranking.total, 'failure set')}")
        self.columns = self._columns()
        self.joins = None
        if is_of_singles and request.faults != "nodes":
            self.joins = study.joins(["scenario", *self.columns])
        self._runs = _Runs(study, oracle, demands, self.ranking)
        if self._finds_runs:
            self._runs.find(self._sets_to_group())

    def _sets_to_group(self) -> int | None:
        """Return enough sets for the runs that will be shown, or None for all."""
        top = self._request.top
        if self._request.group_series:
            return _RANKED_PER_RUN * top or None
        return max(top, _RANKED_PER_RUN * min(top or MOST_ROWS, MOST_ROWS))

    def _sets_to_rank(self) -> int:
        """Return how many of the worst sets are needed, or 0 for all."""
        if self._maps_all or self._chances is not None or not self._request.top:
            return 0
        return (self._finds_runs and self._sets_to_group()) or self._request.top

    def _columns(self) -> dict[str, NDArray[Any]]:
        columns = dict(self.ranking.impact)
        if self._request.cut_off_cost is not None:
            columns["loss"] = loss_of(self.ranking.impact, self._request.cut_off_cost)
        if self._chances is not None:
            columns["probability"] = self._chances[self.ranking.sets].prod(axis=1)
        return columns

    def harm(self, unit: str) -> Harm | None:
        """Return what each single failure does, if all were ranked."""
        if not self._maps_all:
            return None
        impact = self.ranking.impact
        name = "added" if self._request.by in ("cut_off", "loss") else self._request.by
        titles = {
            "added": "distance added",
            "longer": f"{unit} made longer",
            "worst_stretch": "worst stretch",
        }
        return Harm(
            elements=self.ranking.sets[:, 0],
            detours=np.where(impact.longer > 0, impact[name], 0),
            detours_title=titles[name],
            cut_off=impact.cut_off,
            cut_off_title=f"{unit} cut off",
        )

    def rows(self, grouped: bool) -> NDArray[np.int64]:
        """Return the worst sets or, if `grouped`, the first set of each of the worst runs."""
        rows = np.arange(len(self.ranking.sets))
        if grouped:
            rows = rows[self._runs.firsts == rows]
        return rows[: self._request.top or None]

    def closed(self, row: int) -> list[int]:
        """Return all that a row closes in the study's graph, with the connectors of its links."""
        if self._scenarios is None:
            return _widened(self._graph, self.ranking.sets[row : row + 1]).indices.tolist()
        return np.unique(self._scenarios.closed[self.ranking.sets[row]].indices).tolist()

    def failed(self, row: int) -> list[int]:
        """Return what a row fails for the oracle, to which a slowdown is a failure too."""
        if self._scenarios is None:
            return self.closed(row)
        return np.unique(self._scenarios.routed.mask[self.ranking.sets[row]].indices).tolist()

    def elements(self, row: int) -> list[int]:
        """Return the links and nodes that fail in a row."""
        closed = self.ranking.sets[row].tolist() if self._scenarios is None else self.closed(row)
        links, edges = self._study.base.m, self._graph.m
        return [element for element in closed if 0 <= element < links or element >= edges]

    def in_series(self, row: int) -> list[int]:
        """Return the elements that matter in a row's run, or none if all are the row's own."""
        is_in_run = self._runs.firsts == row
        elements = np.unique(self.ranking.sets[is_in_run][self._runs.matters[is_in_run]])
        return [] if np.isin(elements, self.ranking.sets[row]).all() else elements.tolist()

    def _title(self, row: int) -> NameList:
        if self._scenarios is None:
            return set_name(self._graph, self.elements(row))
        return NameList.of(self._scenarios.names[at] for at in self.ranking.sets[row].tolist())

    def _listed(self, elements: list[int]) -> NameList:
        """Name each link of a run, by its own name too if it has one."""
        links = inside(self._graph).links
        parts = []
        for element in elements:
            whole = links.whole([element]) if element < self._graph.m else [element]
            if element == min(whole):
                ends, name = set_name(self._graph, whole), link_names(self._graph, whole)
                parts.append(f"{ends} ({name})" if name else ends)
        return NameList.of(parts)

    def block(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        graph = self._graph
        table: Block = {"scenario": [self._title(row) for row in rows.tolist()]}
        table |= {name: column[rows] for name, column in self.columns.items()}
        for role in ("source", "target"):
            table[f"worst_{role}"] = self._study.named(role, self.columns[f"worst_{role}"][rows])
        if self._request.nearest:
            del table["worst_target"]
        if inside(graph).links.names:
            table["links"] = [link_names(graph, self.elements(row)) for row in rows.tolist()]
        if grouped:
            table["series"] = [self._listed(self.in_series(row)) for row in rows.tolist()]
        return table

    def block_to_write(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        """Return the `block`, with any shapes and the columns that join it to the user's table."""
        table = self.block(rows, grouped)
        if tracer := self._study.tracer:
            runs = (self.in_series(row) if grouped else [] for row in rows.tolist())
            table[GEOMETRY] = [
                tracer.of_set(run or self.elements(row))
                for row, run in zip(rows.tolist(), runs, strict=True)
            ]
        if self.joins:
            table |= self.joins.of(self.ranking.sets[rows, 0])
        return table
