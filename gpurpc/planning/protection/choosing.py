"""The search for a good plan: the best bundle at a time, and then exchanging parts of the plan.

Every gain and loss that decides anything is exact. What is heuristic is which bundles are tried.
"""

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
from gpurpc.planning.protection.outages import Choices, Flood
from gpurpc.planning.protection.trips import Trips

Plan = list[Bundle]  # its steps
# How many bundles a step tries: by their promise for their cost, by their promise, and by cost.
_TRIED = 48, 12, 24
_SMALL, _MOST_PAIRS = 12, 100  # the links of a small flood, and the pairs of them that a step tries
_FORCED = 12  # bundles that are forced into a plan: by their gain, and by that for their cost
# Improving a plan stops after so many more floods: this many elements in all their searches, within
# the bounds. A count, unlike a time, gives the same answer on every machine.
_IMPROVING, _FEWEST_FLOODS, _MOST_FLOODS = 5e7, 30, 1500
_ROUNDING = 1e-11  # of the whole loss; a smaller gain is none
_KEPT_FLOODS_BYTES = 256 << 20


class PlanStep(NamedTuple):
    links: Bundle
    loss: float  # that is left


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
        self._given = trips, sets, chances
        self._choices = Choices(trips, edges, costs)
        self._costs, self._progress = costs, progress
        self._sets = [own for own, chance in zip(sets, chances, strict=True) if chance]
        self._chances = chances[chances > 0].tolist()
        self._floods_made = 0
        each = 200 * max(map(len, sets), default=0) + 24 * trips.csr.n + 10_000
        kept = trips.budget.share(1 / 4, _KEPT_FLOODS_BYTES) // each
        self._flood = functools.lru_cache(max(kept, 2 * len(sets)))(self._new_flood)
        whole = []
        with stage(progress, "scenarios", len(self._sets)) as report:
            for index in range(len(self._sets)):
                whole.append(self._flood(index, frozenset()))
                report(len(whole))
        self._closed = [frozenset(flood.links.tolist()) for flood in whole]
        self.cuts_off = any(flood.cut_off for flood in whole)
        self._least_gain = _ROUNDING * self._loss([])

    def _new_flood(self, index: int, protected: frozenset[int]) -> Flood:
        self._floods_made += 1
        return Flood(self._choices, self._sets[index], protected)

    def _floods(self, plan: Plan) -> Iterator[tuple[float, frozenset[int], Flood]]:
        """Yield each scenario's chance, the links that it closes, and its state under a plan."""
        protected = _links(plan)
        for index, (chance, closed) in enumerate(zip(self._chances, self._closed, strict=True)):
            yield chance, closed, self._flood(index, protected & closed)

    def _loss(self, plan: Plan) -> float:
        return math.fsum(chance * flood.loss for chance, _, flood in self._floods(plan))

    def loss(self, plan: Plan) -> float:
        return self._loss(plan) / self._choices.trips.scale

    def _cost(self, plan: Plan) -> float:
        return math.fsum(self._costs[list(_links(plan))])

    def _per_cost(self, gains: NDArray[Any], costs: NDArray[Any]) -> NDArray[np.float64]:
        return gains / np.maximum(costs, 1e-9 * self._costs.max(initial=0) or 1)

    def _proposed(self, plan: Plan, left: float) -> list[Bundle]:
        """Return the most promising bundles of all scenarios, and the cheapest."""
        floods = [(chance, flood.proposals) for chance, _, flood in self._floods(plan)]
        usable = [
            np.flatnonzero((own.promises > 0) & (own.costs <= left) & (own.parents >= 0))
            for _, own in floods
        ]
        owners = np.arange(len(floods)).repeat(list(map(len, usable)))
        if not len(owners):
            return []
        rows = list(zip(floods, usable, strict=True))
        promises = np.concatenate([chance * own.promises[at] for (chance, own), at in rows])
        costs = np.concatenate([own.costs[at] for (_, own), at in rows])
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
                found[floods[owners[row]][1].bundle(places[row])] = None
                if len(found) == enough:
                    break
        return list(found)

    def _pairs(self, plan: Plan) -> list[Bundle]:
        """Return any two links of a small flood. A route that saves little may suit no toll."""
        small = (
            one.links for *_, one in self._floods(plan) if one.loss and len(one.links) <= _SMALL
        )
        pairs = (pair for links in small for pair in itertools.combinations(links.tolist(), 2))
        return list(dict.fromkeys(itertools.islice(pairs, _MOST_PAIRS)))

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
        bundles = [one for one in proposed if set(one).isdisjoint(banned)]
        alone, together = np.zeros(len(self._costs)), np.zeros(len(bundles))
        for chance, closed, flood in self._floods(plan):
            alone[flood.links] += chance * flood.single_gains
            together += chance * flood.gains(
                [tuple(sorted(closed.intersection(one))) for one in bundles]
            )
        (singles,) = (is_allowed & (alone > self._least_gain)).nonzero()
        costs = np.array([self._cost([one]) for one in bundles])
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
            if parts and (own := worth(part)) > parts[0][0]:
                heapq.heappush(parts, (own, part))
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
        trips = self._choices.trips
        size = len(trips.roots) * (trips.csr.n + trips.csr.m)
        most = int(np.clip(_IMPROVING / max(size, 1), _FEWEST_FLOODS, _MOST_FLOODS))
        first = self._floods_made
        fresh_starts = self._forced([], budget)

        def neighbours() -> Iterator[Plan]:
            return itertools.chain(
                self._forced(plan, budget), self._dropped(plan, budget), fresh_starts
            )

        others = neighbours()
        with stage(self._progress, "improving the plan", most) as report:
            while self._floods_made - first < most and (other := next(others, None)) is not None:
                if self._loss(other) < self._loss(plan) - self._least_gain:
                    plan = other
                    others = neighbours()
                report(min(self._floods_made - first, most))
        return plan

    def best_plan(self, budget: float) -> Plan:
        """Return a plan that is no worse than any of those that add the best link at a time."""
        ways: dict[str, dict[str, Any]] = {"bundles": {}, "single links": {"with_bundles": False}}
        if len(set(self._costs.tolist())) > 1:
            ways["single links at any cost"] = {"with_bundles": False, "minds_cost": False}
        plans = []
        for name, way in ways.items():
            with stage(self._progress, f"choosing {name}, % of the budget", 100) as report:
                plans.append(self.filled(self.filled([], budget, report=report, **way), budget))
        return self._improved(min(plans, key=self._loss), budget)

    def steps(self, plan: Plan) -> list[PlanStep]:
        """Order the links of a plan so that the most is saved early. Those that save nothing go."""
        links = np.array(sorted(_links(plan)), np.int64)
        own = Chooser(*self._given, self._choices.edges[links], self._costs[links])
        with stage(self._progress, "ordering the steps, % of the cost", 100) as report:
            ordered = own.filled([], 2 * self._cost(plan) + 1, report=lambda done: report(2 * done))
        if own.loss(ordered) > self.loss(plan) + self._least_gain / self._choices.trips.scale:
            ordered.append(tuple(sorted(set(range(len(links))) - _links(ordered))))
        return [
            PlanStep(tuple(links[list(step)].tolist()), own.loss(ordered[: index + 1]))
            for index, step in enumerate(ordered)
        ]
