"""From scenarios and costs to the steps of a plan, in a graph's own ids and units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.backends.budget import Budget
from gpurpc.backends.cluster import core_count
from gpurpc.common.progress import Progress, announce
from gpurpc.graph.weights import to_units
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.nearest import Nearest
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.costs import tree_seconds
from gpurpc.planning.protection.choosing import Chooser, PlanStep
from gpurpc.planning.protection.trips import Trips


class Planner:
    """Plans for the trips that an oracle's `impact` counts.

    Args:
        sets, chances: the elements that each scenario closes, and what it counts for.
        edges, costs: for each link that may be protected, a sparse row of its edges, and its cost.

    Attributes:
        loss: the expected loss with no link protected.
        cuts_off: whether any scenario cuts a trip off.
    """

    def __init__(
        self,
        oracle: Oracle,
        sets: list[NDArray[Any]],
        chances: NDArray[np.float64],
        edges: Any,
        costs: NDArray[np.float64],
        budget: float,
        *,
        demands: Any = None,
        nearest: bool = False,
        cut_off_cost: float = 0.0,
        max_memory: float | None = None,
        backend: str = "auto",
        progress: Progress = None,
    ) -> None:
        graph = oracle.graph
        engines = Engines(graph, get_backend(backend), "search", Budget(max_memory))
        dispatcher = (Nearest if nearest else Dispatcher)(engines, (oracle.sources, oracle.targets))
        spokes = dispatcher.graph.m - graph.m  # which come before the nodes among the elements
        sets = [failed + spokes * (failed >= graph.m) for failed in sets]
        # Costs that are short decimals become whole, so that 0.1 and 0.2 fit a budget of 0.3.
        money = to_units(
            np.append(costs, min(budget, 2 * np.ceil(costs.sum()))), len(costs) + 2
        ).lengths
        self._budget = float(money[-1])
        (self._links,) = (money[:-1] <= self._budget).nonzero()
        trips = Trips(dispatcher, demands, cut_off_cost)
        searches = len(sets) * len(trips.roots) * tree_seconds(graph.n, graph.m)
        announce(
            "a search in every scenario, as each step may take",
            searches,
            core_count(dispatcher.backend, None),
        )
        self._chooser = Chooser(
            trips, sets, chances, edges[self._links], money[self._links], progress
        )
        self.loss = self._chooser.loss([])
        self.cuts_off = self._chooser.cuts_off

    def steps(self) -> list[PlanStep]:
        found = self._chooser.steps(self._chooser.best_plan(self._budget))
        return [
            step._replace(links=tuple(self._links[list(step.links)].tolist())) for step in found
        ]
