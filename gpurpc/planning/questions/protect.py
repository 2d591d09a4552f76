"""`protect`: the links to keep open that save the most for a budget."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, counted, log
from gpurpc.graph import inside
from gpurpc.graph.weights import without_noise
from gpurpc.planning.answering import question
from gpurpc.planning.protection.choosing import PlanStep
from gpurpc.planning.protection.planner import Planner
from gpurpc.planning.results.cells import Block, Coded, NameList
from gpurpc.planning.results.names import link_names, set_name
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Curve, Marks, View
from gpurpc.planning.study.scenario_batch import (
    Scenarios,
    has_scenarios,
    mask_of,
    network_of,
    read_all,
)
from gpurpc.planning.study.study import Answer, Study
from gpurpc.planning.study.volumes import demands_of, in_figures, note_who_has_no_way
from gpurpc.planning.study.wording import Wording, said
from gpurpc.readers.inputs.link_values import link_costs

_HEURISTIC = "The losses are exact, but the choice is a heuristic, and a better one may exist."


def _chances(study: Study, scenarios: Scenarios) -> NDArray[np.float64]:
    chances = scenarios.probabilities(study)
    if chances is None and len(scenarios.names) > 1:
        log.info("the scenarios have no probabilities, so each counts once in the loss")
    return np.ones(len(scenarios.names)) if chances is None else chances


def _costs(study: Study, links: NDArray[Any], budget: float) -> NDArray[np.float64]:
    column = study.request.cost
    costs = np.ones(len(links))
    if column is not None:
        costs = link_costs(network_of(study, "--cost"), column, links)
    if len(costs) and costs.min() > budget:
        raise InputError(
            f"a budget of {budget:,.10g} buys nothing: the cheapest link that a scenario closes "
            f"costs {costs.min():,.10g}"
        )
    return costs


class _Plan:
    """Links are known by their places among those that any scenario closes."""

    def __init__(self, study: Study, budget: float) -> None:
        request, base = study.request, study.base
        self._study, self._budget = study, budget
        self._scenarios = scenarios = read_all(study)
        closed = scenarios.mask.indices
        self._links = inside(base).links.of_edges(closed[closed < base.m])
        self._costs = _costs(study, self._links, budget)
        arcs = (inside(base).links.whole([link]) for link in self._links.tolist())
        oracle, demands = study.oracle(), demands_of(study)
        planner = Planner(
            *(oracle, scenarios.sets, _chances(study, scenarios)),
            *(mask_of(study.graph, arcs), self._costs, budget),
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
        study, graph = self._study, self._study.base
        chosen = np.array([link for step in self._steps for link in step.links], np.int64)
        sizes = [len(step.links) for step in self._steps]
        steps = np.arange(1, len(sizes) + 1).repeat(sizes)
        edges = self._links[chosen]
        rows: Block = {"step": steps}
        for role, nodes in zip(("source", "target"), graph.edges[edges].T, strict=True):
            rows[role] = Coded(nodes, graph.nodes, study.has_numbered_nodes)
        names = inside(self._scenarios.graph).links.names or inside(graph).links.names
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
        wording, saved = Wording(self._study), self._saved()
        edges = [self._links[list(step.links)].tolist() for step in self._steps]
        shown = [*range(len(edges))[: MOST_ROWS - 1], *range(len(edges))[MOST_ROWS - 1 :][-1:]]
        marks = []
        for index in shown:
            earlier = list(itertools.chain(*edges[:index]))
            totals = [
                said(len(earlier) + len(edges[index]), "links", "protected"),
                *[(self._spent[index + 1], "spent")] * bool(self._study.request.cost),
                (round(saved[index + 1], 1), "% of the loss saved"),
            ]
            marks.append(Marks(earlier=earlier, chosen=edges[index], totals=totals))
        numbers = np.array(shown, np.int64) + 1
        rows: Block = {
            "step": numbers,
            "links": [self._named(edges[index]) for index in shown],
            "cost": np.diff(self._spent)[shown],
            "spent so far": self._spent[numbers],
            "loss left": self._losses[numbers],
            "% saved": saved[numbers].round(1),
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
            "the links to protect",
            {"scenarios": self._scenarios.origin, "counting": wording.unit},
            *(rows, len(edges), marks),
            {
                "closed": "closed by a scenario",
                "earlier": "protected earlier",
                "chosen": "protected in this step",
            },
            summary=[self.outcome()],
            choices=[f"after step {number}" for number in numbers.tolist()],
            first_shown=max(len(shown) - 1, 0),
            closed=np.unique(self._scenarios.mask.indices).tolist(),
            curve=curve,
        )


@question
def protect(study: Study) -> Answer:
    """A row for each chosen link: its `step`, `source`, `target`, `link`, `cost` and `row`.

    Links that pay only together share a step. `loss` is the expected loss that is left after it.

    >>> import pyarrow
    >>> roads = pyarrow.table({"from": ["a", "b", "a"], "to": ["b", "c", "c"], "length": [1, 1, 9]})
    >>> flood = pyarrow.table({"scenario": ["flood"] * 2, "from": ["a", "b"], "to": ["b", "c"]})
    >>> plan = protect(roads, scenarios=flood, budget=2, sources="a", targets="c")
    >>> plan.select(["step", "row", "loss"]).to_pydict()
    {'step': [1, 1], 'row': [0, 1], 'loss': [0.0, 0.0]}
    """
    if not has_scenarios(study):
        raise InputError("give what to protect against, with --scenarios or --hazard")
    if study.request.budget is None:
        raise InputError("give --budget: the number of links to protect, or with --cost the money")
    plan = _Plan(study, study.request.budget)
    log.info(plan.outcome())
    block = plan.block()
    return Answer(list(block), [block], plan.view)
