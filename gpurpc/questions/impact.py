"""`impact`: the failure sets that hurt most."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.errors import InputError, log
from gpurpc.graph import inside
from gpurpc.graph.demands import Demands
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.ranking import Ranking
from gpurpc.questions.asking import question
from gpurpc.questions.marking import MarkFinder
from gpurpc.questions.rows.cells import Block, Coded, Joined, values_of
from gpurpc.questions.rows.names import link_names, set_name
from gpurpc.questions.rows.shapes import GEOMETRY
from gpurpc.questions.study import KINDS, ROUTES_AT_ONCE, Answer, Study, short_name
from gpurpc.questions.view import MOST_ROWS, Harm, Marks, View
from gpurpc.readers.demands import read_volumes
from gpurpc.readers.node_lists import Sites

_SAMPLED = 4_000_000  # sets, for the histograms of a plot
_PLOTTED = 5  # rows
_RANKED_PER_RUN = 50  # sets that are ranked for each row, where a row is a run in series


def _counted_points(study: Study) -> Any:
    """Return demands by which each point counts 1, if some share a node. Otherwise None."""
    graph = study.graph
    if not any(own.counts.max() > 1 for own in study.points.values()):
        return None
    if study.asked.nearest:
        return study.sites["source"].totals(graph) if "source" in study.points else None
    counts = [
        np.bincount(study.sites[role].nodes, minlength=graph.n)
        if role in study.sites
        else np.ones(graph.n)
        for role in ("source", "target")
    ]
    sources, targets = (ids.ravel() for ids in np.meshgrid(*map(np.flatnonzero, counts)))
    volumes = (counts[0][sources] * counts[1][targets]).astype(np.float64)
    return Demands.from_ids(graph, sources, targets, volumes * (sources != targets))


def _demands(study: Study) -> Any:
    path = study.asked.demands
    graph = study.graph
    if path is None:
        return _counted_points(study)
    if study.volumes is not None:
        nodes, volumes = study.volumes.nodes, study.volumes.volumes
        if study.sources is not None and volumes is not None:
            volumes = volumes * np.isin(nodes, study.sources)
        elif study.sources is not None:
            nodes = nodes[np.isin(nodes, study.sources)]
        totals = Sites(nodes, None, volumes).totals(graph)
        return {label: volume for label, volume in totals.items() if volume}
    demands = read_volumes(path, graph, study.dialect)
    between = study.is_between_ends(demands.sources, demands.targets)
    return Demands._make(column[between] for column in demands)


class _Ranked:
    """A ranking, with what its rows are called and which of them are in series."""

    def __init__(self, study: Study, oracle: Oracle, demands: Any) -> None:
        asked = self._asked = study.asked
        self._study = study
        self._graph = study.graph
        self.size = study.failures
        file = None if asked.scenarios is None else study.scenarios()
        self._scenarios = list(file.scenarios.items()) if file else None
        if self._scenarios is not None and len(self._scenarios) < self.size:
            some = f"only {len(self._scenarios)} scenarios" if self._scenarios else "no scenario"
            raise InputError(f"{short_name(asked.scenarios)} has {some}")
        is_grouped = self._scenarios is None and bool(asked.group_series or study.pictures)
        self._shows_all = "report" in study.pictures and self.size == 1 and self._scenarios is None
        shown = asked.top if asked.group_series else min(asked.top, MOST_ROWS)
        top = 0 if self._shows_all else max(asked.top, _RANKED_PER_RUN * shown * is_grouped)
        self.ranking: Ranking = study.analysed(
            oracle.ranking,
            *(self.size, asked.faults, top, asked.by, demands),
            scenarios=list(file.scenarios.values()) if file else None,
            nearest=asked.nearest,
            sample=_SAMPLED * ("plot" in study.pictures),
        )
        is_of_links = self.size == 1 and self._scenarios is None and asked.faults != "nodes"
        self.joins = study.joins(["scenario", *self.ranking.impact]) if is_of_links else None
        log.info(f"ranked {self.ranking.total:,} failure set{'s' * (self.ranking.total != 1)}")
        self._firsts = np.arange(len(self.ranking.sets))
        self._matters = self.ranking.sets >= 0
        if not is_grouped:
            return
        count = _RANKED_PER_RUN * shown or (
            None if asked.group_series else _RANKED_PER_RUN * MOST_ROWS
        )
        sets = self.ranking.sets[: max(count, asked.top) if count else None]
        how: dict[str, Any] = {"progress": study.progress, "nearest": asked.nearest}
        known = Impact(*(column[: len(sets)] for column in self.ranking.impact.values()))
        self._firsts[: len(sets)] = oracle.series(sets, demands, impact=known, **how)
        if self.size > 1:
            self._find_idle(lambda some: oracle.impact(some, demands, **how))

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
        name = "added" if self._asked.by == "cut_off" else self._asked.by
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
        return (every[self._firsts == every] if grouped else every)[: self._asked.top or None]

    def elements(self, row: int) -> list[int]:
        own = self.ranking.sets[row].tolist()
        if self._scenarios is None:
            return [element for element in own if element >= 0]
        return sorted({element for place in own for element in self._scenarios[place][1]})

    def in_series(self, row: int) -> list[int]:
        """Return the elements that matter in a row's run, or none if all are the row's own."""
        is_in_run = self._firsts == row
        elements = np.unique(self.ranking.sets[is_in_run][self._matters[is_in_run]])
        return [] if np.isin(elements, self.ranking.sets[row]).all() else elements.tolist()

    def _title(self, row: int) -> Joined:
        if self._scenarios is None:
            return set_name(self._graph, self.elements(row))
        return Joined.of(self._scenarios[place][0] for place in self.ranking.sets[row].tolist())

    def _listed(self, elements: list[int]) -> Joined:
        """Name each link of a run, by its own name too if it has one."""
        links = inside(self._graph).links
        parts = []
        for element in elements:
            whole = links.whole([element]) if element < self._graph.m else [element]
            if element == min(whole):
                name = link_names(self._graph, whole)
                parts.append(set_name(self._graph, whole) + f" ({name})" * bool(name))
        return Joined.of(parts)

    def block(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        graph = self._graph
        table: Block = {"scenario": [self._title(row) for row in rows.tolist()]}
        table |= {name: column[rows] for name, column in self.ranking.impact.items()}
        for role in ("source", "target"):
            table[f"worst_{role}"] = self._study.named(
                role, self.ranking.impact[f"worst_{role}"][rows]
            )
        if self._asked.nearest:
            del table["worst_target"]
        if inside(graph).links.names:
            table["links"] = [link_names(graph, self.elements(row)) for row in rows.tolist()]
        if grouped:
            table["series"] = [self._listed(self.in_series(row)) for row in rows.tolist()]
        return table

    def block_to_write(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        table = self.block(rows, grouped)
        if shapes := self._study.tracer:
            runs = (self.in_series(row) * grouped or self.elements(row) for row in rows.tolist())
            table[GEOMETRY] = list(map(shapes.of_set, runs))
        return table | self.joins.of(self.ranking.sets[rows, 0]) if self.joins else table


def _sources(study: Study, nodes: list[int]) -> Joined:
    ids = np.array(nodes, np.int64)
    points = study.points.get("source")
    names = points.expanded(ids)[1] if points else Coded(ids, study.graph.nodes)
    return Joined.of(map(str, values_of(names)))


def _view(study: Study, ranked: _Ranked, finder: MarkFinder) -> View:
    asked = study.asked
    ranking = ranked.ranking
    all_rows = ranked.rows(grouped=True)
    rows = all_rows[: MOST_ROWS if "report" in study.pictures else _PLOTTED]
    table = ranked.block(rows, grouped=True)
    if not any(table["series"]):
        del table["series"]
    pairs = ranking.impact.worst_source, ranking.impact.worst_target
    marks: list[Marks] = [
        finder.marks(ranked.elements(row), int(pairs[0][row]), int(pairs[1][row]))._replace(
            series=ranked.in_series(row)
        )
        for row in rows.tolist()
    ]
    if asked.nearest:
        table["with none in reach"] = [_sources(study, own.lost) for own in marks]
        table["with a longer way"] = [_sources(study, own.further) for own in marks]
    unit = "demand" if asked.demands is not None else "sources" if asked.nearest else "pairs"
    among = KINDS[asked.faults]
    if asked.scenarios is not None:
        among = f"scenarios in {short_name(asked.scenarios)}"
    facts = {
        "failing": f"{ranked.size} of the {among}",
        "counting": unit,
        "ranked by": asked.by.replace("_", " "),
    }
    legend = {
        "failed": "failed",
        "series": "in series, with the same harm",
        "usual": "the usual routes of those stretched most",
        "detour": "their detours",
        "further": "sources with a longer way",
        "lost": "sources with no target in reach" if asked.nearest else "nodes cut off",
    }
    title = f"the worst of {ranking.total:,} failure sets"
    title = title if ranking.total > 1 else values_of(table["scenario"])[0]
    return View(title, facts, table, len(all_rows), marks, legend, ranked.harm(unit), ranking, unit)


@question
def impact(study: Study) -> Answer:
    """A row for each failure set, the worst first: what is `cut_off` and `longer`, and by how much.

    >>> worst = impact("topohub:sndlib/germany50", f=2, top=1).to_pylist()[0]
    >>> worst["scenario"], worst["cut_off"]
    ('Bremen -- Bremerhaven + Flensburg -- Kiel', 96)
    """
    asked = study.asked
    if asked.f is None and asked.scenarios is None:
        raise InputError("give -f, or --scenarios, or both")
    if asked.scenarios_where and asked.scenarios is None:
        raise InputError("--scenarios-where needs --scenarios, which may be the network's file")
    if asked.group_series and asked.scenarios is not None:
        raise InputError("--group-series is for links and nodes, not for --scenarios")
    demands = _demands(study)
    oracle = study.oracle()
    ranked = _Ranked(study, oracle, demands)
    grouped = asked.group_series
    rows = ranked.rows(grouped)
    return study.answer(
        [*ranked.block(rows[:0], grouped), *(ranked.joins.names if ranked.joins else ())],
        (ranked.block_to_write(rows[part], grouped) for part in spans(len(rows), ROUTES_AT_ONCE)),
        lambda: _view(study, ranked, MarkFinder(oracle, demands, asked.nearest)),
    )
