"""`impact`: the failure sets that hurt most."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Oracle
from gpurpc.backends.base import spans
from gpurpc.cli import inputs
from gpurpc.cli.answers.marking import MarkFinder
from gpurpc.cli.answers.request import KINDS, ROUTES_AT_ONCE, Request, short_name
from gpurpc.cli.cells import Block, Coded, Joined, values_of
from gpurpc.cli.names import link_names, set_name
from gpurpc.cli.output import note
from gpurpc.cli.pictures import plots
from gpurpc.cli.pictures.maps import Harm, Marks
from gpurpc.cli.pictures.report import MOST_ROWS
from gpurpc.cli.writers import GEOMETRY
from gpurpc.errors import InputError
from gpurpc.graph import inside
from gpurpc.graph.demands import Demands
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import Ranking
from gpurpc.readers.demands import read_volumes
from gpurpc.readers.node_lists import Sites

_SAMPLED = 4_000_000  # sets, for the histograms of a plot
_RANKED_PER_RUN = 50  # sets that are ranked for each row, where a row is a run in series


def _counted_points(request: Request) -> Any:
    """Return demands by which each point counts 1, if some share a node. Otherwise None."""
    graph = request.graph
    if not any(own.counts.max() > 1 for own in request.points.values()):
        return None
    if request.options.nearest:
        return request.sites["source"].totals(graph) if "source" in request.points else None
    counts = [
        np.bincount(request.sites[role].nodes, minlength=graph.n)
        if role in request.sites
        else np.ones(graph.n)
        for role in ("source", "target")
    ]
    sources, targets = (ids.ravel() for ids in np.meshgrid(*map(np.flatnonzero, counts)))
    volumes = (counts[0][sources] * counts[1][targets]).astype(np.float64)
    return Demands.from_ids(graph, sources, targets, volumes * (sources != targets))


def _demands(request: Request) -> Any:
    path = request.options.demands
    graph = request.graph
    if not path:
        return _counted_points(request)
    if request.volumes is not None:
        nodes, _, volumes = request.volumes
        if request.sources is not None and volumes is not None:
            volumes = volumes * np.isin(nodes, request.sources)
        elif request.sources is not None:
            nodes = nodes[np.isin(nodes, request.sources)]
        totals = Sites(nodes, None, volumes).totals(graph)
        return {label: volume for label, volume in totals.items() if volume}
    demands = read_volumes(path, graph, request.dialect)
    between = request.is_between_ends(demands.sources, demands.targets)
    return Demands._make(column[between] for column in demands)


class _Ranked:
    """A ranking, with what its rows are called and which of them are in series."""

    def __init__(self, request: Request, oracle: Oracle, demands: Any) -> None:
        options = self._options = request.options
        self._request = request
        self._graph = request.graph
        self.size = options.failures
        file = request.scenarios() if options.scenarios else None
        self._scenarios = list(file.scenarios.items()) if file else None
        if self._scenarios is not None and len(self._scenarios) < self.size:
            some = f"only {len(self._scenarios)} scenarios" if self._scenarios else "no scenario"
            raise InputError(f"{options.scenarios} has {some}")
        is_grouped = self._scenarios is None and bool(
            options.group_series or options.report or options.plot
        )
        self._shows_all = bool(options.report) and self.size == 1 and self._scenarios is None
        shown = options.top if options.group_series else min(options.top, MOST_ROWS)
        top = 0 if self._shows_all else max(options.top, _RANKED_PER_RUN * shown * is_grouped)
        with inputs.connected(options.scheduler) as client:
            self.ranking: Ranking = oracle.ranking(
                self.size,
                options.faults,
                top,
                options.by,
                demands,
                scenarios=list(file.scenarios.values()) if file else None,
                nearest=options.nearest,
                sample=_SAMPLED * bool(options.plot),
                progress=True,
                client=client,
                **request.limits,
            )
        note(f"ranked {self.ranking.total:,} failure set{'s' * (self.ranking.total != 1)}")
        self._firsts = np.arange(len(self.ranking.sets))
        self._matters = self.ranking.sets >= 0
        if not is_grouped:
            return
        count = _RANKED_PER_RUN * shown or (
            None if options.group_series else _RANKED_PER_RUN * MOST_ROWS
        )
        sets = self.ranking.sets[: max(count, options.top) if count else None]
        asked: dict[str, Any] = {"progress": True, "nearest": options.nearest}
        known = Impact(*(column[: len(sets)] for column in self.ranking.impact.values()))
        self._firsts[: len(sets)] = oracle.series(sets, demands, impact=known, **asked)
        if self.size > 1:
            self._find_idle(lambda some: oracle.impact(some, demands, **asked))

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
        name = "added" if self._options.by == "cut_off" else self._options.by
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
        return (every[self._firsts == every] if grouped else every)[: self._options.top or None]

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
            table[f"worst_{role}"] = self._request.named(
                role, self.ranking.impact[f"worst_{role}"][rows]
            )
        if self._options.nearest:
            del table["worst_target"]
        if inside(graph).links.names:
            table["links"] = [link_names(graph, self.elements(row)) for row in rows.tolist()]
        if grouped:
            table["series"] = [self._listed(self.in_series(row)) for row in rows.tolist()]
        return table

    def block_to_write(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        table = self.block(rows, grouped)
        if shapes := self._request.shapes:
            runs = (self.in_series(row) * grouped or self.elements(row) for row in rows.tolist())
            table[GEOMETRY] = list(map(shapes.of_set, runs))
        return table


def _sources(request: Request, nodes: list[int]) -> Joined:
    ids = np.array(nodes, np.int64)
    points = request.points.get("source")
    names = points.expanded(ids)[1] if points else Coded(ids, request.graph.nodes)
    return Joined.of(map(str, values_of(names)))


def _show(request: Request, ranked: _Ranked, finder: MarkFinder) -> None:
    """Draw the plot and write the report, where they are wanted."""
    options = request.options
    ranking = ranked.ranking
    all_rows = ranked.rows(grouped=True)
    rows = all_rows[: MOST_ROWS if options.report else len(plots.MARKS)]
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
    if options.nearest:
        table["with none in reach"] = [_sources(request, own.lost) for own in marks]
        table["with a longer way"] = [_sources(request, own.further) for own in marks]
    unit = "demand" if options.demands else "sources" if options.nearest else "pairs"
    if options.plot:
        names = values_of(table.get("links", [""] * len(rows)))
        titles = [
            title
            + f" ({name})" * (name not in ("", title))
            + ", and others in series" * bool(own.series)
            for title, name, own in zip(values_of(table["scenario"]), names, marks, strict=True)
        ]
        worst = ranking.impact.cut_off[rows], ranking.impact.added[rows]
        plots.draw_impact(
            options.plot, request.path, request.map(), titles, marks, worst, ranking, unit
        )
    if options.report:
        path = options.scenarios
        among = f"scenarios in {short_name(path)}" if path else KINDS[options.faults]
        facts = {
            "failing": f"{ranked.size} of the {among}",
            "counting": unit,
            "ranked by": options.by.replace("_", " "),
        }
        request.report(
            f"the worst of {ranking.total:,} failure sets"
            if ranking.total > 1
            else values_of(table["scenario"])[0],
            facts,
            table,
            len(all_rows),
            marks,
            ranked.harm(unit),
            failed="failed",
            series="in series, with the same harm",
            usual="the usual routes of those stretched most",
            detour="their detours",
            further="sources with a longer way",
            lost="sources with no target in reach" if options.nearest else "nodes cut off",
        )


def answer_impact(request: Request) -> None:
    options = request.options
    demands = _demands(request)
    oracle = request.oracle()
    ranked = _Ranked(request, oracle, demands)
    if options.plot or options.report:
        _show(request, ranked, MarkFinder(oracle, demands, options.nearest))
    grouped = options.group_series
    rows = ranked.rows(grouped)
    blocks = (
        ranked.block_to_write(rows[part], grouped) for part in spans(len(rows), ROUTES_AT_ONCE)
    )
    request.write(list(ranked.block(rows[:0], grouped)), blocks)
