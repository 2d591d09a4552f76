"""A ranking of failure sets, with what its rows are called and which of them are in series."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, counted, log
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.ranking import Ranking, loss_of
from gpurpc.planning.results.cells import Block, NameList
from gpurpc.planning.results.names import link_names, set_name
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Harm
from gpurpc.planning.study.scenario_batch import Scenarios, mask_of, spared_edges
from gpurpc.planning.study.study import Study

_SAMPLED = 4_000_000  # sets, for the histograms of a plot
_RANKED_PER_RUN = 50  # sets that are ranked for each row, where a row is a run in series


class RankedFailures:
    """Of the sets of links and nodes, or of combinations of any `scenarios`.

    Attributes:
        columns: those of the impact, with `loss` and `probability` where they can be had.
    """

    def __init__(
        self, study: Study, oracle: Oracle, demands: Any, scenarios: Scenarios | None
    ) -> None:
        request = self._request = study.request
        self._study = study
        self._graph = study.graph
        self._scenarios = scenarios
        self._sets = scenarios.sets if scenarios else []
        self.size = study.failures
        chances = scenarios.probabilities(study) if scenarios else None
        is_grouped = not scenarios and bool(request.group_series or study.pictures)
        self._shows_all = "report" in study.pictures and self.size == 1 and not scenarios
        shown = request.top if request.group_series else min(request.top, MOST_ROWS)
        needs_all = self._shows_all or chances is not None
        top = 0 if needs_all else max(request.top, _RANKED_PER_RUN * shown * is_grouped)
        self.ranking = self._rank(oracle, demands, top)
        self.columns: dict[str, NDArray[Any]] = dict(self.ranking.impact)
        if request.cut_off_cost is not None:
            self.columns["loss"] = loss_of(self.ranking.impact, request.cut_off_cost)
        if chances is not None:
            self.columns["probability"] = chances[self.ranking.sets].prod(axis=1)
        is_of_links = self.size == 1 and not scenarios and request.faults != "nodes"
        self.joins = study.joins(["scenario", *self.columns]) if is_of_links else None
        log.info(f"ranked {counted(self.ranking.total, 'failure set')}")
        self._firsts = np.arange(len(self.ranking.sets))
        self._matters = self.ranking.sets >= 0
        if is_grouped:
            most = _RANKED_PER_RUN * (shown or MOST_ROWS * (not request.group_series))
            self._group(oracle, demands, max(most, request.top) if most else None)

    def _rank(self, oracle: Oracle, demands: Any, top: int) -> Ranking:
        study, request = self._study, self._request

        def rank(units: Any) -> Ranking:
            return study.analysed(
                oracle.ranking,
                *(self.size, request.faults, top, request.by, demands),
                scenarios=units,
                nearest=request.nearest,
                sample=_SAMPLED * ("plot" in study.pictures),
                cut_off_cost=request.cut_off_cost,
            )

        if self._scenarios or (study.graph is study.base and not request.spare):
            return rank(self._scenarios.mask if self._scenarios else None)
        # Spared links are left out, and a link takes the connectors of its points with it.
        members = Failables.of(study.base, Faults.of(study.base, request.faults)).members
        units = Failables(study.in_graph(members[~np.isin(members[:, 0], spared_edges(study))]))
        if len(units) < self.size:
            raise InputError(f"f={self.size} is more than the {len(units)} elements that can fail")
        found = rank(self._widened(units.members))
        return found._replace(sets=units.elements(found.sets))

    def _widened(self, sets: NDArray[Any]) -> Any:
        return mask_of(self._graph, (row[row >= 0] for row in sets))

    def _group(self, oracle: Oracle, demands: Any, count: int | None) -> None:
        sets = self.ranking.sets[:count]
        how: dict[str, Any] = {"progress": self._study.progress, "nearest": self._request.nearest}
        known = Impact(*(column[: len(sets)] for column in self.ranking.impact.values()))
        self._firsts[: len(sets)] = oracle.series(self._widened(sets), demands, impact=known, **how)
        if self.size > 1:
            self._find_idle(lambda some: oracle.impact(self._widened(some), demands, **how))

    def _find_idle(self, impact: Callable[[NDArray[Any]], Impact]) -> None:
        """Unmark the elements of sets in series without which their set does the same harm."""
        (rows,) = (np.bincount(self._firsts)[self._firsts] > 1).nonzero()
        units = np.append(
            inside(self._graph).links.first_arcs, self._graph.m + np.arange(self._graph.n)
        )
        sets = self.ranking.sets[rows]
        for slot in range(sets.shape[1] if len(rows) else 0):
            without = impact(np.where(units[sets] == units[sets[:, slot, None]], -1, sets))
            differs = [
                without[name] != self.ranking.impact[name][rows] for name in ("cut_off", "added")
            ]
            self._matters[rows, slot] &= np.any(differs, axis=0)

    def harm(self, unit: str) -> Harm | None:
        """Return what each single failure does, if all were ranked."""
        if not self._shows_all:
            return None
        name = "added" if self._request.by in ("cut_off", "loss") else self._request.by
        values = self.ranking.impact[name]
        titles = {
            "added": "distance added",
            "longer": f"{unit} made longer",
            "worst_stretch": "worst stretch",
        }
        detours = np.where(self.ranking.impact.longer > 0, values, 0)
        return Harm(
            self.ranking.sets[:, 0],
            detours,
            titles[name],
            self.ranking.impact.cut_off,
            f"{unit} cut off",
        )

    def rows(self, grouped: bool) -> NDArray[np.int64]:
        every = np.arange(len(self._firsts))
        return (every[self._firsts == every] if grouped else every)[: self._request.top or None]

    def failed(self, row: int) -> list[int]:
        """Return all that fails in a row, with the connectors of its links."""
        if not self._scenarios:
            return self._widened(self.ranking.sets[row : row + 1]).indices.tolist()
        return np.unique(np.hstack([self._sets[at] for at in self.ranking.sets[row]])).tolist()

    def elements(self, row: int) -> list[int]:
        """Return the links and nodes that fail in a row."""
        own = self.failed(row) if self._scenarios else self.ranking.sets[row].tolist()
        links, edges = self._study.base.m, self._graph.m
        return [element for element in own if 0 <= element < links or element >= edges]

    def in_series(self, row: int) -> list[int]:
        """Return the elements that matter in a row's run, or none if all are the row's own."""
        is_in_run = self._firsts == row
        elements = np.unique(self.ranking.sets[is_in_run][self._matters[is_in_run]])
        return [] if np.isin(elements, self.ranking.sets[row]).all() else elements.tolist()

    def _title(self, row: int) -> NameList:
        if not self._scenarios:
            return set_name(self._graph, self.elements(row))
        return NameList.of(self._scenarios.names[at] for at in self.ranking.sets[row].tolist())

    def _listed(self, elements: list[int]) -> NameList:
        """Name each link of a run, by its own name too if it has one."""
        links = inside(self._graph).links
        parts = []
        for element in elements:
            whole = links.whole([element]) if element < self._graph.m else [element]
            if element == min(whole):
                name = link_names(self._graph, whole)
                parts.append(set_name(self._graph, whole) + f" ({name})" * bool(name))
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
        table = self.block(rows, grouped)
        if shapes := self._study.tracer:
            runs = (
                (grouped and self.in_series(row)) or self.elements(row) for row in rows.tolist()
            )
            table[GEOMETRY] = list(map(shapes.of_set, runs))
        return table | self.joins.of(self.ranking.sets[rows, 0]) if self.joins else table
