"""`impact`: the failure sets that hurt most."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Oracle
from gpurpc.backends.base import spans
from gpurpc.cli import inputs
from gpurpc.cli.answers.asked import KINDS, ROUTES_AT_ONCE, Asked, short_name
from gpurpc.cli.answers.suffering import Suffering
from gpurpc.cli.cells import Block, Coded, Joined, values_of
from gpurpc.cli.names import link_names, set_name
from gpurpc.cli.output import note
from gpurpc.cli.pictures import plots
from gpurpc.cli.pictures.maps import Marks
from gpurpc.cli.pictures.report import MOST_ROWS
from gpurpc.cli.writers import GEOMETRY
from gpurpc.errors import InputError, whole_number
from gpurpc.graph import inside
from gpurpc.graph.demands import Demands
from gpurpc.oracle.ranking import Ranking
from gpurpc.readers.demands import read_source_volumes, read_volumes

_SAMPLED = 4_000_000  # sets, for the histograms of a plot
_RANKED_PER_RUN = 50  # sets that are ranked for each row, where a row is a run in series


def _demands(asked: Asked) -> Any:
    path = asked.options["demands"]
    graph = asked.graph
    chosen = asked.options["sources"]
    if not path:
        return None
    if asked.options["nearest"]:
        volumes = read_source_volumes(path, graph, asked.dialect)
        kept = volumes.keys() if chosen is None else {graph.nodes[node] for node in chosen.tolist()}
        return {label: volume for label, volume in volumes.items() if label in kept}
    demands = read_volumes(path, graph, asked.dialect)
    between = asked.is_between_ends(demands.sources, demands.targets)
    return Demands._make(column[between] for column in demands)


class _Ranked:
    """A ranking, with what its rows are called and which of them are in series."""

    def __init__(self, asked: Asked, oracle: Oracle, demands: Any) -> None:
        options = self._options = asked.options
        self._asked = asked
        self._graph = asked.graph
        self.size = 1 if options["f"] is None else whole_number("f", options["f"])
        file = asked.scenarios() if options["scenarios"] else None
        self._scenarios = list(file.scenarios.items()) if file else None
        if self._scenarios is not None and len(self._scenarios) < self.size:
            some = f"only {len(self._scenarios)} scenarios" if self._scenarios else "no scenario"
            raise InputError(f"{options['scenarios']} has {some}")
        is_grouped = self._scenarios is None and any(
            map(options.get, ("group_series", "report", "plot"))
        )
        shown = options["top"] if options["group_series"] else min(options["top"], MOST_ROWS)
        top = max(options["top"], _RANKED_PER_RUN * shown * is_grouped)
        with inputs.connected(options["scheduler"]) as client:
            self.ranking: Ranking = oracle.ranking(
                self.size,
                options["faults"],
                top,
                options["by"],
                demands,
                scenarios=self._scenarios and [elements for _, elements in self._scenarios],
                nearest=options["nearest"],
                sample=_SAMPLED * bool(options["plot"]),
                progress=True,
                client=client,
                **asked.limits,
            )
        note(f"ranked {self.ranking.total:,} failure sets")
        self._firsts = np.arange(len(self.ranking.sets))
        if is_grouped:
            some_sets = self.ranking.sets[
                : None if options["group_series"] else _RANKED_PER_RUN * MOST_ROWS
            ]
            self._firsts[: len(some_sets)] = oracle.series(
                some_sets, demands, nearest=options["nearest"]
            )

    def rows(self, grouped: bool) -> NDArray[np.int64]:
        every = np.arange(len(self._firsts))
        return (every[self._firsts == every] if grouped else every)[: self._options["top"] or None]

    def elements(self, row: int) -> list[int]:
        own = self.ranking.sets[row].tolist()
        if self._scenarios is None:
            return [element for element in own if element >= 0]
        return sorted({element for place in own for element in self._scenarios[place][1]})

    def in_series(self, row: int) -> list[int]:
        """Return the elements of all sets in a row's run, or none if it stands alone."""
        run = self.ranking.sets[self._firsts == row]
        return np.unique(run[run >= 0]).tolist() if len(run) > 1 else []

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
        for name in ("worst_source", "worst_target"):
            table[name] = Coded(self.ranking.impact[name][rows], graph.nodes)
        if self._options["nearest"]:
            del table["worst_target"]
        if inside(graph).links.names:
            table["links"] = [link_names(graph, self.elements(row)) for row in rows.tolist()]
        if grouped:
            table["series"] = [self._listed(self.in_series(row)) for row in rows.tolist()]
        return table

    def block_to_write(self, rows: NDArray[np.int64], grouped: bool) -> Block:
        table = self.block(rows, grouped)
        if shapes := self._asked.shapes:
            runs = (self.in_series(row) * grouped or self.elements(row) for row in rows.tolist())
            table[GEOMETRY] = list(map(shapes.of_set, runs))
        return table


def _show(asked: Asked, ranked: _Ranked, suffering: Suffering) -> None:
    """Draw the plot and write the report, where they are wanted."""
    options = asked.options
    ranking = ranked.ranking
    all_rows = ranked.rows(grouped=True)
    rows = all_rows[: MOST_ROWS if options["report"] else len(plots.MARKS)]
    table = ranked.block(rows, grouped=True)
    if not any(table["series"]):
        del table["series"]
    pairs = ranking.impact.worst_source, ranking.impact.worst_target
    marks: list[Marks] = [
        suffering.marks(ranked.elements(row), int(pairs[0][row]), int(pairs[1][row]))._replace(
            series=ranked.in_series(row)
        )
        for row in rows.tolist()
    ]
    unit = "demand" if options["demands"] else "sources" if options["nearest"] else "pairs"
    if options["plot"]:
        names = values_of(table.get("links", [""] * len(rows)))
        titles = [
            title
            + f" ({name})" * (name not in ("", title))
            + ", and others in series" * bool(own.series)
            for title, name, own in zip(values_of(table["scenario"]), names, marks, strict=True)
        ]
        worst = ranking.impact.cut_off[rows], ranking.impact.added[rows]
        plots.draw_impact(
            options["plot"], asked.path, asked.graph, titles, marks, worst, ranking, unit
        )
    if options["report"]:
        path = options["scenarios"]
        among = f"scenarios in {short_name(path)}" if path else KINDS[options["faults"]]
        facts = {
            "failing": f"{ranked.size} of the {among}",
            "counting": unit,
            "ranked by": options["by"].replace("_", " "),
        }
        asked.report(
            f"the worst of {ranking.total:,} failure sets",
            facts,
            table,
            len(all_rows),
            marks,
            failed="failed",
            series="in series, with the same harm",
            usual="the usual routes of those stretched most",
            detour="their detours",
            lost="nodes cut off",
        )


def answer_impact(asked: Asked) -> None:
    options = asked.options
    demands = _demands(asked)
    oracle = asked.oracle()
    ranked = _Ranked(asked, oracle, demands)
    if options["plot"] or options["report"]:
        _show(asked, ranked, Suffering(oracle, demands, options["nearest"]))
    grouped = options["group_series"]
    rows = ranked.rows(grouped)
    blocks = (
        ranked.block_to_write(rows[part], grouped) for part in spans(len(rows), ROUTES_AT_ONCE)
    )
    asked.write(list(ranked.block(rows[:0], grouped)), blocks)
