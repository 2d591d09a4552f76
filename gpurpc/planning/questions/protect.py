"""`protect`: the links to keep open that save the most for a budget."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import ArrowTable, Numbers, PathLike, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, counted, log
from gpurpc.graph import inside
from gpurpc.graph.weights import without_noise
from gpurpc.planning.answering import ask, question
from gpurpc.planning.protection.choosing import PlanStep
from gpurpc.planning.protection.planner import Planner
from gpurpc.planning.results.cells import Block, Coded, NameList
from gpurpc.planning.results.names import link_names, set_name
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Answer, Curve, Marks, View
from gpurpc.planning.study.scenario_batch import Scenarios, mask_of, rows_of
from gpurpc.planning.study.study import Study
from gpurpc.planning.study.volumes import demands_of, in_figures, note_who_has_no_way
from gpurpc.planning.study.wording import Wording, said
from gpurpc.readers.inputs.link_values import link_costs

_RECONNECTED = "Those whom a step reconnects are counted in the scenario where they are most."
_HEURISTIC = "The losses are exact, but the choice is a heuristic, and a better one may exist."


def _chances(study: Study, scenarios: Scenarios) -> NDArray[np.float64]:
    chances = scenarios.probabilities
    if chances is None and len(scenarios.names) > 1:
        log.info("the scenarios have no probabilities, so each counts once in the loss")
    return np.ones(len(scenarios.names)) if chances is None else chances


def _costs(study: Study, links: NDArray[Any], budget: float) -> NDArray[np.float64]:
    column = study.request.cost
    costs = np.ones(len(links))
    if column is not None:
        costs = link_costs(study.source.table("--cost"), column, links)
    if len(costs) and costs.min() > budget:
        raise InputError(
            f"a budget of {budget:,.10g} buys nothing: the cheapest link that a scenario closes "
            f"costs {costs.min():,.10g}"
        )
    return costs


class _Protection:
    """Links are known by their places among those that any scenario closes or slows."""

    def __init__(self, study: Study, budget: float) -> None:
        request, base = study.request, study.base
        self._study, self._budget = study, budget
        self._scenarios = scenarios = study.scenarios
        self._water = study.marks_of(range(len(scenarios))) if len(scenarios) else Marks()
        harmed = np.array([*self._water.failed, *self._water.slowed], np.int64)
        self._links = inside(base).links.of_edges(harmed[harmed < base.m])
        self._costs = _costs(study, self._links, budget)
        arcs = (inside(base).links.whole([link]) for link in self._links.tolist())
        oracle, demands = study.oracle(), demands_of(study)
        planner = Planner(
            oracle,
            sets=rows_of(scenarios.routed.mask),
            chances=_chances(study, scenarios),
            edges=mask_of(study.graph, arcs),
            costs=self._costs,
            budget=budget,
            demands=demands,
            nearest=request.nearest,
            cut_off_cost=request.cut_off_cost or 0.0,
            max_memory=request.max_memory,
            backend=request.backend,
            progress=study.progress,
        )
        if planner.cuts_off and request.cut_off_cost is None:
            raise InputError(
                "some are cut off, and the choice depends on what that counts for: give "
                "--cut-off-cost (cut_off_cost= in Python), the length of a detour that is as bad"
            )
        note_who_has_no_way(study, oracle, demands)
        self._steps: list[PlanStep] = planner.steps()
        self._losses = without_noise(np.array([planner.loss, *(step.loss for step in self._steps)]))
        self._spent = np.cumsum([0, *(self._costs[list(step.links)].sum() for step in self._steps)])

    def _saved(self) -> NDArray[np.float64]:
        return 100 * (1 - self._losses / (self._losses[0] or 1))

    def outcome(self) -> str:
        if not self._losses[0]:
            return "No scenario does any harm, so there is nothing to protect."
        if not self._steps:
            return (
                f"A budget of {self._budget:,.10g} buys nothing that was found to lower the loss."
            )
        count, wording = sum(len(step.links) for step in self._steps), Wording(self._study)
        return (
            f"Protecting {counted(count, 'link')} for {self._spent[-1]:,.10g} of the "
            f"budget of {self._budget:,.10g} saves {self._saved()[-1]:.1f}% of the loss: "
            f"{in_figures(self._losses[-1])} of {in_figures(self._losses[0])} ({wording.loss})"
            f"{wording.in_a_year} is left. {_HEURISTIC}"
        )

    def block(self) -> Block:
        """Return a row for each chosen link. The links of one step repeat its loss."""
        study, graph = self._study, self._study.base
        chosen = np.array([link for step in self._steps for link in step.links], np.int64)
        sizes = [len(step.links) for step in self._steps]
        steps = np.arange(1, len(sizes) + 1).repeat(sizes)
        edges = self._links[chosen]
        rows: Block = {"step": steps}
        for role, nodes in zip(("source", "target"), graph.edges[edges].T, strict=True):
            rows[role] = Coded(nodes, graph.nodes, study.has_numbered_nodes)
        names = inside(self._scenarios.named_graph).links.names or inside(graph).links.names
        rows["link"] = Coded(edges, names, True) if names else Coded(0 * edges - 1, [])
        rows |= {"cost": self._costs[chosen], "loss": self._losses[steps]}
        if joins := study.joins(rows):
            found = joins.of(edges)
            rows |= {name: found[name] for name in joins.names}
        if study.tracer:
            rows[GEOMETRY] = [study.tracer.of_set([edge]) for edge in edges.tolist()]
        return rows

    def _named(self, edges: list[int]) -> NameList:
        graph = self._study.base
        whole = (inside(graph).links.whole([edge]) for edge in edges)
        return NameList.of(link_names(graph, arcs) or set_name(graph, arcs) for arcs in whole)

    def view(self) -> View:
        """Show a row for each step. Of too many steps, the last is still shown."""
        wording, saved = Wording(self._study), self._saved()
        edges = [self._links[list(step.links)].tolist() for step in self._steps]
        shown = [*range(len(edges))[: MOST_ROWS - 1], *range(len(edges))[MOST_ROWS - 1 :][-1:]]
        reconnected = np.array([step.reconnected for step in self._steps])
        marks = []
        for index in shown:
            earlier = list(itertools.chain(*edges[:index]))
            totals = [
                said(len(earlier) + len(edges[index]), "links", "protected"),
                (round(saved[index + 1], 1), "% of the loss saved"),
                said(reconnected[index], wording.unit, "reconnected by this step"),
            ]
            if self._study.request.cost:
                totals.insert(1, (self._spent[index + 1], "spent"))
            marks.append(Marks(earlier=earlier, chosen=edges[index], totals=totals))
        numbers = np.array(shown, np.int64) + 1
        rows: Block = {
            "step": numbers,
            "links": [self._named(edges[index]) for index in shown],
            "cost": np.diff(self._spent)[shown],
            "spent so far": self._spent[numbers],
            "loss left": self._losses[numbers],
            "% saved": saved[numbers].round(1),
            f"{wording.unit} reconnected": reconnected[shown],
        }
        curve = Curve(
            "The loss that is left after each step",
            "money spent" if self._study.request.cost else "links protected",
            f"loss ({wording.loss})",
            self._spent.tolist(),
            self._losses.tolist(),
            [""] * len(self._spent),
            is_stepped=True,
        )
        return View(
            title="the links to protect",
            facts={"counting": wording.unit, "budget": self._budget},
            rows=rows,
            total=len(edges),
            marks=marks,
            legend={
                "closed": "closed by a scenario",
                "slowed": "slowed by one",
                "earlier": "protected earlier",
                "chosen": "protected in this step",
            },
            summary=[self.outcome()],
            choices=[f"after step {number}" for number in numbers.tolist()],
            first_shown=max(len(shown) - 1, 0),
            background=self._water,
            notes=[_RECONNECTED] if len(self._scenarios) > 1 else [],
            curve=curve,
        )


def answer(study: Study) -> Answer:
    if not study.request.has_scenarios:
        raise InputError("give what to protect against, with --scenarios or --hazard")
    if study.request.budget is None:
        raise InputError("give --budget: the number of links to protect, or with --cost the money")
    plan = _Protection(study, study.request.budget)
    log.info(plan.outcome())
    block = plan.block()
    return Answer(list(block), [block], plan.view)


@question
def protect(
    network: Source,
    *,
    budget: float | None = None,
    cost: str | None = None,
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
    demands: Source = None,
    volume: str | None = None,
    nearest: bool = False,
    sources: Source = None,
    targets: Source = None,
    snap: str | None = None,
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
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
) -> ArrowTable:
    """A row for each chosen link: its `step`, `source`, `target`, `link`, `cost` and `row`.

    Links that pay only together share a step. `loss` is the expected loss that is left after it.

    >>> import pyarrow
    >>> roads = pyarrow.table({"from": ["a", "b", "a"], "to": ["b", "c", "c"], "length": [1, 1, 9]})
    >>> flood = pyarrow.table({"scenario": ["flood"] * 2, "from": ["a", "b"], "to": ["b", "c"]})
    >>> plan = protect(roads, scenarios=flood, budget=2, sources="a", targets="c")
    >>> plan.select(["step", "row", "loss"]).to_pydict()
    {'step': [1, 1], 'row': [0, 1], 'loss': [0.0, 0.0]}
    """
    return ask("protect", answer, locals())
