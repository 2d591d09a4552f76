"""Availability where groups of links also fail together, each group as one independent event.

The cases in which exactly the groups S are down are disjoint. In each, the graph without S is
walked with the f - |S| failures that are left, which bounds the chance of a path in that case. The
cases with more than f groups count as unknown. Whatever stays unknown has more than f events, so
the bounds are no further apart than the chance of that.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.progress import stage
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.availability import Availability
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.streaming import Stream
from gpurpc.paths.survey import require_work
from gpurpc.planning.study.scenario_batch import Scenarios, rows_of
from gpurpc.planning.study.study import ROWS_AT_ONCE, Study

_CASES_AT_ONCE = 4096
_ROUNDING = 1e-15  # of a product, so that a path of exactly the stretch still counts
_STEPS_PER_CASE = 1000  # apart from its pairs


def _without(graph: Graph, failed: NDArray[Any]) -> tuple[Graph, NDArray[np.bool_]]:
    """Return what is left, with all nodes, and which elements that has."""
    is_up = np.ones(graph.m + graph.n, np.bool_)
    is_up[failed] = False
    is_kept = is_up[: graph.m] & is_up[graph.m :][graph.edges].all(axis=1)
    partners = inside(graph).links.partners
    if partners is not None:
        partners = np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[partners[is_kept]]
    edges, weights = graph.edges[is_kept], graph.weights[is_kept]
    left = Graph(
        graph.nodes, edges, weights, graph.directed, terminals=graph.terminals, partners=partners
    )
    return left, np.append(is_kept, np.ones(graph.n, np.bool_))


class _Cases:
    """Sums the chances of a sure path and of none, over the cases that are added."""

    def __init__(
        self, study: Study, oracle: Oracle, chances: NDArray[Any], limits: Any, pairs: Any
    ) -> None:
        self._study, self._chances = study, chances
        self.intact = study.analysed(
            oracle.availability,
            chances,
            study.failures,
            limits,
            pairs,
            stretch=study.request.stretch,
        )
        self._ends = as_ids(self.intact.source), as_ids(self.intact.target)
        self._limits = np.broadcast_to(limits, self.intact.low.shape)
        if study.request.stretch not in (None, np.inf):
            usual = oracle.distances(*self._ends, np.full((len(self._limits), 1), -1))
            self._limits = study.request.stretch * usual * (1 + _ROUNDING)
        self._limits = self._limits * (1 + inside(study.graph).units.tolerance)
        self.safe, self.lost = np.zeros((2, len(self._limits)))

    def add(self, weight: float, low: NDArray[Any], high: NDArray[Any]) -> None:
        self.safe += weight * low
        self.lost += weight * (1 - high)

    def walk(self, weight: float, failed: NDArray[Any], f: int) -> None:
        study, graph = self._study, self._study.graph
        left, kept = _without(graph, failed)
        pairs = study.labelled(self._ends)
        bounds = study.oracle(left).availability(
            self._chances[kept], f, self._limits, pairs, **study.limits
        )
        is_alive = ~np.isin(self._ends, failed - graph.m).any(axis=0)
        self.add(weight, bounds.low * is_alive, bounds.high * is_alive)

    def look(self, weights: NDArray[Any], sets: list[NDArray[Any]]) -> None:
        """Add cases with no failure left. A path is then sure only if nothing else is down."""
        graph = self._study.graph
        is_first = np.append(inside(graph).links.first_arcs == np.arange(graph.m), [True] * graph.n)
        all_up = np.prod(1 - self._chances[is_first])
        sources, targets = (as_ids(np.unique(nodes)) for nodes in self._ends)
        oracle = self._study.oracle(sources=sources, targets=targets)
        done = 0
        for part, (_, _, found) in Stream(
            oracle, sets, ROWS_AT_ONCE, self._ends, nearest=False, every_pair=True
        ):
            pairs = slice(done, done + found.shape[1])
            has_path = np.isfinite(found) & (found <= self._limits[pairs])
            self.safe[pairs] += all_up * (weights[part] @ has_path)
            self.lost[pairs] += weights[part] @ ~has_path
            done = pairs.stop % max(len(self._limits), 1)


def with_shared_risks(
    study: Study, oracle: Oracle, groups: Scenarios, chances: NDArray[Any], limits: Any, pairs: Any
) -> Availability:
    """Weigh each set of up to f scenarios by its chance, and let links fail up to f in all."""
    down = groups.probabilities
    if down is None:
        raise InputError(
            f"{groups.origin}: give the chance that each scenario happens, in a column "
            "probability or with --scenario-probability"
        )
    f, sets = study.failures, rows_of(groups.closed)
    cases = _Cases(study, oracle, chances, limits, pairs)
    possible = np.flatnonzero(down).tolist()
    total = sum(math.comb(len(possible), size) for size in range(f + 1))
    steps = total * (len(cases.safe) + _STEPS_PER_CASE)
    require_work(
        f"there are {total:,} sets of scenarios", steps, study.request.max_work, "list fewer"
    )

    def weight(some: tuple[int, ...]) -> float:
        return float(np.prod(down[list(some)]) * np.prod(np.delete(1 - down, list(some))))

    def failed(some: tuple[int, ...]) -> NDArray[Any]:
        return np.unique(np.hstack([sets[group] for group in some]))

    cases.add(weight(()), cases.intact.low, cases.intact.high)
    done = 1
    with stage(study.progress, "sets of scenarios", total) as report:
        for size in range(1, f):
            for some in itertools.combinations(possible, size):
                cases.walk(weight(some), failed(some), f - size)
                report(done := done + 1)
        largest = itertools.combinations(possible, f)
        while batch := list(itertools.islice(largest, _CASES_AT_ONCE)):
            cases.look(np.array(list(map(weight, batch))), list(map(failed, batch)))
            report(done := done + len(batch))
    low = np.minimum(cases.safe, 1)
    return Availability(
        cases.intact.source, cases.intact.target, low, np.maximum(low, 1 - cases.lost)
    )
