"""The search for a good plan: the best bundle at a time, and then exchanging parts of the plan.

Every gain and loss that decides anything is exact. What is heuristic is which bundles are tried.
"""

import collections
import functools
import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.progress import Progress, stage
from gpurpc.planning.protection.bundles import Bundle
from gpurpc.planning.protection.outages import Choices, Outage
from gpurpc.planning.protection.trips import Trips

Plan = list[Bundle]  # its steps
# How many bundles a step tries: by their promise for their cost, by their promise, and by cost.
_TRIED = 48, 12, 24
_SMALL, _MOST_PAIRS = 12, 100  # the links of a small flood, and the pairs of them that a step tries
_FORCED = 12  # bundles that are forced into a plan: by their gain, and by that for their cost
# Improving a plan stops after so many more floods: this many elements in all their searches, within
# the bounds. A count, unlike a time, gives the same answer on every machine.
_IMPROVING, _FEWEST_FLOODS, _MOST_FLOODS = 5e7, 30, 1500
# The search for the best affordable routes takes up to so many labels for one plan, and in all.
_LABELS_FOR_A_PLAN, _MOST_LABELS = 40_000, 120_000
_ROUTES_TRIED = 24
_FEW_STEPS = 4  # of a plan that is quick to make again around a route
_ROUNDING = 1e-11  # of the whole loss; a smaller gain is none
_KEPT_FLOODS_BYTES = 256 << 20


class PlanStep(NamedTuple):
    links: Bundle
    loss: float  # that is left
    reconnected: float  # the volume that it gives a way again, in the scenario where that is most


def _links(plan: Plan) -> frozenset[int]:
    return frozenset(itertools.chain(*plan))


def _parts(plan: Plan) -> list[Bundle]:
    """Return the steps and then the single links, the latest first."""
    return list(dict.fromkeys([*plan[::-1], *((link,) for step in plan[::-1] for link in step)]))


def _without(plan: Plan, part: Bundle) -> Plan:
    steps = (tuple(link for link in step if link not in part) for step in plan)
    return [step for step in steps if step]


class Chooser:
    """Scenario i closes `sets[i]`, with the chance `chances[i]`. Links are rows of `edges`."""

    def __init__(
        self,
        trips: Trips,
        sets: Sequence[NDArray[Any]],
        chances: NDArray[np.float64],
        edges: Any,
        costs: NDArray[np.float64],
        progress: Progress = None,
    ) -> None:
        self._all_sets = sets
        self._all_chances = chances
        self._labels_left = _MOST_LABELS
        self._choices = Choices(trips, edges, costs)
        self._costs, self._progress = costs, progress
        self._sets = [failed for failed, chance in zip(sets, chances, strict=True) if chance]
        self._chances = chances[chances > 0].tolist()
        self._outages_made = 0
        each = 200 * max(map(len, sets), default=0) + 24 * trips.csr.n + 10_000
        kept = trips.budget.share(1 / 4, _KEPT_FLOODS_BYTES) // each
        self._outage = functools.lru_cache(max(kept, 2 * len(sets)))(self._new_outage)
        whole = []
        with stage(progress, "scenarios", len(self._sets)) as report:
            for index in range(len(self._sets)):
                whole.append(self._outage(index, frozenset()))
                report(len(whole))
        self._closed = [frozenset(outage.links.tolist()) for outage in whole]
        self.cuts_off = any(outage.cut_off for outage in whole)
        self._least_gain = _ROUNDING * self._loss([])

    def _new_outage(self, index: int, protected: frozenset[int]) -> Outage:
        self._outages_made += 1
        return Outage(self._choices, self._sets[index], protected)

    def _outages(self, plan: Plan) -> Iterator[tuple[float, frozenset[int], Outage]]:
        """Yield each scenario's chance, the links that it closes, and its state under a plan."""
        protected = _links(plan)
        for index, (chance, closed) in enumerate(zip(self._chances, self._closed, strict=True)):
            yield chance, closed, self._outage(index, protected & closed)

    def _loss(self, plan: Plan) -> float:
        return math.fsum(chance * outage.loss for chance, _, outage in self._outages(plan))

    def loss(self, plan: Plan) -> float:
        return self._loss(plan) / self._choices.trips.scale

    def cut_off(self, plan: Plan) -> NDArray[np.float64]:
        """Return the volume that each scenario cuts off under a plan."""
        volumes = [outage.cut_off for _, _, outage in self._outages(plan)]
        return np.array(volumes) / self._choices.trips.volume_scale

    def _cost(self, plan: Plan) -> float:
        return math.fsum(self._costs[list(_links(plan))])

    def _per_cost(self, gains: NDArray[Any], costs: NDArray[Any]) -> NDArray[np.float64]:
        return gains / np.maximum(costs, 1e-9 * self._costs.max(initial=0) or 1)

    def _proposed(self, plan: Plan, left: float) -> list[Bundle]:
        """Return the most promising bundles of all scenarios, and the cheapest."""
        outages = [(chance, outage.proposals) for chance, _, outage in self._outages(plan)]
        usable = [
            np.flatnonzero((outage.promises > 0) & (outage.costs <= left) & (outage.parents >= 0))
            for _, outage in outages
        ]
        owners = np.arange(len(outages)).repeat(list(map(len, usable)))
        if not len(owners):
            return []
        rows = list(zip(outages, usable, strict=True))
        promises = np.concatenate([chance * outage.promises[at] for (chance, outage), at in rows])
        costs = np.concatenate([outage.costs[at] for (_, outage), at in rows])
        places = np.concatenate(usable)
        orders = (
            np.argsort(-self._per_cost(promises, costs), kind="stable"),
            np.argsort(-promises, kind="stable"),
            np.lexsort([-promises, costs]),
        )
        found: dict[Bundle, None] = {}
        for order, count in zip(orders, _TRIED, strict=True):
            enough = len(found) + count
            for row in order[: 8 * count].tolist():
                found[outages[owners[row]][1].bundle(places[row])] = None
                if len(found) == enough:
                    break
        return list(found)

    def _pairs(self, plan: Plan) -> list[Bundle]:
        """Return any two links of a small flood. A route that saves little may suit no toll."""
        small = (
            outage.links
            for *_, outage in self._outages(plan)
            if outage.loss and len(outage.links) <= _SMALL
        )
        pairs = (pair for links in small for pair in itertools.combinations(links.tolist(), 2))
        return list(dict.fromkeys(itertools.islice(pairs, _MOST_PAIRS)))

    def _gains(self, plan: Plan, bundles: Sequence[Bundle]) -> NDArray[np.float64]:
        """Return what adding each bundle to a plan would save, exactly."""
        gains = np.zeros(len(bundles))
        for chance, closed, outage in self._outages(plan):
            its_parts = [tuple(sorted(closed.intersection(bundle))) for bundle in bundles]
            gains += chance * outage.gains(its_parts)
        return gains

    def _options(
        self, plan: Plan, budget: float, with_bundles: bool, banned: Bundle = ()
    ) -> tuple[list[Bundle], NDArray[np.float64], NDArray[np.float64]]:
        """Return the bundles that the budget still allows and that save something, with their
        gains and costs.
        """
        left = budget - self._cost(plan)
        is_allowed = self._costs <= left
        is_allowed[[*banned, *_links(plan)]] = False
        if not is_allowed.any():
            return [], np.zeros(0), np.zeros(0)
        proposed = [*self._proposed(plan, left), *self._pairs(plan)] if with_bundles else []
        bundles = [bundle for bundle in proposed if set(bundle).isdisjoint(banned)]
        alone = np.zeros(len(self._costs))
        for chance, _, outage in self._outages(plan):
            alone[outage.links] += chance * outage.single_gains
        together = self._gains(plan, bundles)
        (singles,) = (is_allowed & (alone > self._least_gain)).nonzero()
        costs = np.array([self._cost([bundle]) for bundle in bundles])
        (kept,) = ((together > self._least_gain) & (costs <= left)).nonzero()
        return (
            [*((link,) for link in singles.tolist()), *(bundles[at] for at in kept.tolist())],
            np.append(alone[singles], together[kept]),
            np.append(self._costs[singles], costs[kept]),
        )

    def filled(
        self,
        plan: Plan,
        budget: float,
        *,
        with_bundles: bool = True,
        minds_cost: bool = True,
        banned: Bundle = (),
        report: Callable[[int], None] = lambda _: None,
    ) -> Plan:
        """Add the bundle with the best gain for its cost, as long as there is one."""
        while True:
            bundles, gains, costs = self._options(plan, budget, with_bundles, banned)
            if not bundles:
                return plan
            plan = [
                *plan,
                bundles[int(np.argmax(self._per_cost(gains, costs) if minds_cost else gains))],
            ]
            report(int(100 * self._cost(plan) / (budget or 1)))

    def _trimmed(self, plan: Plan, kept: Bundle, budget: float) -> Plan:
        """Add a bundle, and then drop what saves least for its cost until the budget holds."""

        def worth(part: Bundle) -> float:
            saving = self._loss([*_without(plan, part), kept]) - self._loss([*plan, kept])
            return saving / self._cost([part])

        # A part's worth changes as others go. Only the one that seems least is judged again.
        parts = [(worth(part), part) for part in _parts(plan) if self._cost([part])]
        heapq.heapify(parts)
        while self._cost([*plan, kept]) > budget:
            part = heapq.heappop(parts)[1]
            if not _links(plan).issuperset(part):
                continue
            if parts and (its_worth := worth(part)) > parts[0][0]:
                heapq.heappush(parts, (its_worth, part))
            else:
                plan = _without(plan, part)
        return [*plan, kept]

    def _forced(self, plan: Plan, budget: float) -> Iterator[Plan]:
        """Yield the plan with each of the best bundles, whether or not the budget has room."""
        bundles, gains, costs = self._options(plan, self._cost(plan) + budget, True)
        by_ratio = np.argsort(-self._per_cost(gains, costs), kind="stable")
        by_gain = np.argsort(-gains, kind="stable")
        for at in dict.fromkeys([*by_gain[:_FORCED].tolist(), *by_ratio[:_FORCED].tolist()]):
            yield self.filled(self._trimmed(plan, bundles[at], budget), budget)

    def _dropped(self, plan: Plan, budget: float) -> Iterator[Plan]:
        """Yield the plan with each of its parts replaced by others."""
        for part in _parts(plan):
            yield self.filled(self.filled(_without(plan, part), budget, banned=part), budget)

    def _improved(self, plan: Plan, budget: float) -> Plan:
        """Move to a better neighbouring plan while there is one, up to a limit on the work."""
        trips = self._choices.trips
        size = len(trips.roots) * (trips.csr.n + trips.csr.m)
        most = int(np.clip(_IMPROVING / max(size, 1), _FEWEST_FLOODS, _MOST_FLOODS))
        first = self._outages_made
        fresh_starts = self._forced([], budget)

        def neighbours() -> Iterator[Plan]:
            return itertools.chain(
                self._forced(plan, budget), self._dropped(plan, budget), fresh_starts
            )

        others = neighbours()
        with stage(self._progress, "improving the plan", most) as report:
            while self._outages_made - first < most and (other := next(others, None)) is not None:
                if self._is_better(other, plan):
                    plan = other
                    others = neighbours()
                report(min(self._outages_made - first, most))
        return plan

    def _best_route(self, plan: Plan, money: float) -> Bundle:
        """Return the links of the route that saves most, among those that the money allows."""
        promises: collections.Counter[Bundle] = collections.Counter()
        labels_left = min(self._labels_left, _LABELS_FOR_A_PLAN)
        outages = sorted(self._outages(plan), key=lambda weighed: -weighed[0] * weighed[2].loss)
        for chance, _, outage in outages:
            harmed = outage.helpable_trips()
            if not harmed or labels_left <= 0 or money < self._costs[outage.links].min():
                continue
            routes = outage.affordable_routes()
            for trips in harmed:
                savings, labels = routes.savings(trips, money, labels_left)
                promises.update({bundle: chance * saved for bundle, saved in savings.items()})  # type: ignore[misc]
                labels_left -= labels
                self._labels_left -= labels
        bundles = [bundle for bundle, _ in promises.most_common(_ROUTES_TRIED)]
        gains = self._gains(plan, bundles)
        return bundles[int(gains.argmax())] if gains.max(initial=0) > self._least_gain else ()

    def _around_routes(self, plan: Plan, budget: float) -> Iterator[Plan]:
        """Yield plans that give the best affordable route to all, some or none of this one."""
        is_small = len(plan) <= _FEW_STEPS
        bases = [plan, []] if plan else [[]]
        if is_small and len(plan) > 1:
            bases += [_without(plan, step) for step in plan]
        for base in bases:
            route = self._best_route(base, budget - self._cost(base))
            if route and (is_small or self._is_better([*base, route], plan)):
                yield self.filled([*base, route], budget)

    def _is_better(self, other: Plan, plan: Plan) -> bool:
        return self._loss(other) < self._loss(plan) - self._least_gain

    def _with_best_routes(self, plan: Plan, budget: float) -> Plan:
        """Improve a plan by routes that no toll finds, for as long as that helps."""
        while True:
            others = self._around_routes(plan, budget)
            better = next((other for other in others if self._is_better(other, plan)), None)
            if better is None:
                return plan
            plan = better

    def best_plan(self, budget: float) -> Plan:
        """Return a plan that is no worse than any of those that add the best link at a time."""
        ways: dict[str, dict[str, Any]] = {"bundles": {}, "single links": {"with_bundles": False}}
        if len(set(self._costs.tolist())) > 1:
            ways["single links at any cost"] = {"with_bundles": False, "minds_cost": False}
        plans = []
        for name, way in ways.items():
            with stage(self._progress, f"choosing {name}, % of the budget", 100) as report:
                plans.append(self.filled(self.filled([], budget, report=report, **way), budget))
        return self._with_best_routes(self._improved(min(plans, key=self._loss), budget), budget)

    def steps(self, plan: Plan) -> list[PlanStep]:
        """Order the links of a plan so that the most is saved early. Those that save nothing go."""
        links = np.array(sorted(_links(plan)), np.int64)
        trips = self._choices.trips
        edges, costs = self._choices.edges[links], self._costs[links]
        among_them = Chooser(trips, self._all_sets, self._all_chances, edges, costs)
        with stage(self._progress, "ordering the steps, % of the cost", 100) as report:
            ample = 2 * self._cost(plan) + 1
            ordered = among_them.filled([], ample, report=lambda done: report(2 * done))
        if among_them.loss(ordered) > self.loss(plan) + self._least_gain / trips.scale:
            ordered.append(tuple(sorted(set(range(len(links))) - _links(ordered))))
        steps = []
        cut_off = among_them.cut_off([])
        for count, step in enumerate(ordered, 1):
            before, cut_off = cut_off, among_them.cut_off(ordered[:count])
            steps.append(
                PlanStep(
                    links=tuple(links[list(step)].tolist()),
                    loss=among_them.loss(ordered[:count]),
                    reconnected=float((before - cut_off).max(initial=0)),
                )
            )
        return steps
