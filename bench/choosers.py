"""Other ways to choose the links to protect, and the judge of all choices. They use only SciPy."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

import gpurpc
from bench.peers import SciPy, arcs_of
from gpurpc.graph import inside


@dataclass(frozen=True)
class Case:
    """Homes go to their nearest target. All floods are equally likely, and a link costs 1.

    A link is known by its first arc, and a flood is a list of links.
    """

    graph: gpurpc.Graph
    homes: np.ndarray
    people: np.ndarray
    targets: np.ndarray
    floods: list[np.ndarray]
    cut_off_cost: float

    @cached_property
    def links(self) -> np.ndarray:
        return np.unique(np.concatenate(self.floods))

    @cached_property
    def _backwards(self) -> SciPy:
        return SciPy(self.graph, is_reversed=True)

    def edges_of(self, links: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(inside(self.graph).links.first_arcs, links))

    def distances(self, closed: np.ndarray) -> np.ndarray:
        """Return each node's distance to its nearest target."""
        found = self._backwards.nearest(self.edges_of(closed), self.targets)[0]
        return found / inside(self.graph).units.scale

    @cached_property
    def usual(self) -> np.ndarray:
        return self.distances(self.links[:0])

    def delays(self, closed: np.ndarray) -> np.ndarray:
        """Return what each home loses. One that had no way before loses nothing."""
        before, after = self.usual[self.homes], self.distances(closed)[self.homes]
        with np.errstate(invalid="ignore"):
            delays = np.where(np.isinf(after), self.cut_off_cost, after - before)
        return np.where(np.isinf(before), 0, delays)

    def loss(self, protected: list[int]) -> float:
        delays = (self.delays(np.setdiff1d(flood, protected)) for flood in self.floods)
        return float(sum(self.people @ own for own in delays))

    def saved(self, protected: list[int]) -> float:
        return 1 - self.loss(protected) / self.loss([])


def by_ranking(case: Case, budget: int) -> list[int]:
    """Take the links that would each save the most alone."""
    losses = [case.loss([link]) for link in case.links]
    return case.links[np.argsort(losses, kind="stable")[:budget]].tolist()


def by_best_link(case: Case, budget: int) -> list[int]:
    chosen: list[int] = []
    for _ in range(budget):
        left = np.setdiff1d(case.links, chosen).tolist()
        best = min(left, key=lambda link: case.loss([*chosen, link]))
        if case.loss([*chosen, best]) >= case.loss(chosen):
            break
        chosen.append(best)
    return chosen


def by_trying_all(case: Case, budget: int) -> list[int]:
    """Try smaller choices too: a link can open a way that is worse than being cut off."""
    sizes = range(budget + 1)
    choices = (list(one) for size in sizes for one in itertools.combinations(case.links, size))
    return min(choices, key=case.loss)


def _shortcuts(case: Case, flood: np.ndarray, homes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Shrink a flooded graph to its closed arcs, and the open ways between their ends and homes.

    Return tails, heads, lengths and links or -1. The node n stands for all targets.
    """
    graph, n = case.graph, case.graph.n
    tails, heads, lengths = arcs_of(graph)
    lengths = lengths / inside(graph).units.scale
    links = np.resize(inside(graph).links.first_arcs, len(tails))
    is_closed = np.isin(links, flood)
    kept = np.unique(np.concatenate([tails[is_closed], heads[is_closed], homes]))
    ways = SciPy(graph).distances(case.edges_of(flood), kept)[:, kept]
    ways = np.column_stack([ways / inside(graph).units.scale, case.distances(flood)[kept]])
    np.fill_diagonal(ways, np.inf)
    # A way is not needed if two shorter ones add up to it.
    steps = np.where(ways[:, :-1] > 0, ways[:, :-1], np.inf)
    onward = np.where(ways > 0, ways, np.inf)
    through = np.array([(row[:, None] + onward).min(axis=0) for row in steps])
    starts, stops = (ways < through * (1 - 1e-12)).nonzero()
    return (
        np.append(tails[is_closed], kept[starts]),
        np.append(heads[is_closed], np.append(kept, n)[stops]),
        np.append(lengths[is_closed], ways[starts, stops]),
        np.append(links[is_closed], np.full(len(starts), -1)),
    )


def _trips(case: Case, flood: np.ndarray) -> list[tuple[int, tuple[np.ndarray, ...]]]:
    """Return each home that suffers, with the arcs that could help it, at their cost in loss.

    Its last arc leads straight to the targets, and stands for getting no help.
    """
    n, delays = case.graph.n, case.delays(flood) * (case.people > 0)
    (sufferers,) = delays.nonzero()
    tails, heads, lengths, links = _shortcuts(case, flood, case.homes[sufferers])
    left = np.append(case.usual, 0)
    is_useful = np.isfinite(left[heads])
    tails, heads, lengths, links = (one[is_useful] for one in (tails, heads, lengths, links))
    slacks = np.maximum(lengths + left[heads] - left[tails], 0)
    order = tails.argsort(kind="stable")
    rows = slacks[order], heads[order], tails[order].searchsorted(np.arange(n + 2))
    lost = csgraph.dijkstra(sparse.csr_array(rows, (n + 1, n + 1)), indices=case.homes[sufferers])
    trips = []
    for home, so_far in zip(sufferers, lost, strict=True):
        own = so_far[tails] + slacks < delays[home]
        costs = case.people[home] * np.append(slacks[own], delays[home])
        ends = np.append(tails[own], case.homes[home]), np.append(heads[own], n)
        trips.append((case.homes[home], (*ends, costs, np.append(links[own], -1))))
    return trips


def by_milp(case: Case, budget: int, seconds: float) -> tuple[list[int], float]:
    """Return the solver's choice, and its bound on the share that any choice can save.

    Each home that suffers sends one unit of flow, which may use a closed link only if it is chosen.
    """
    trips = [trip for flood in case.floods for trip in _trips(case, flood)]
    count = len(case.links)
    balances, supplies, uses, costs = [], [], [], []
    for home, (tails, heads, own_costs, links) in trips:
        arcs = np.arange(len(tails))
        nodes, rows = np.unique(np.append(tails, heads), return_inverse=True)
        signs = np.repeat([1.0, -1.0], len(arcs))
        balances.append(sparse.csr_array((signs, (rows, np.tile(arcs, 2))))[:-1])
        supplies.append(nodes[:-1] == home)
        cells = case.links.searchsorted(links[links >= 0]), arcs[links >= 0]
        uses.append(sparse.csr_array((np.ones(len(cells[0])), cells), (count, len(arcs))))
        costs.append(own_costs)
    chosen = sparse.vstack([-sparse.eye_array(count)] * len(trips))
    balance = sparse.block_diag(balances)
    balance = sparse.hstack([sparse.csr_array((balance.shape[0], count)), balance])
    is_link = np.arange(balance.shape[1]) < count
    supply = np.concatenate(supplies)
    result = optimize.milp(
        np.append(np.zeros(count), np.concatenate(costs)) / case.loss([]),
        integrality=is_link,
        bounds=optimize.Bounds(0, 1),
        constraints=[
            optimize.LinearConstraint(balance, supply, supply),
            optimize.LinearConstraint(sparse.hstack([chosen, sparse.block_diag(uses)]), ub=0),
            optimize.LinearConstraint(is_link[None], ub=budget),
        ],
        options={"time_limit": seconds},
    )
    if result.x is None:
        return [], 1.0
    return case.links[result.x[:count] > 0.5].tolist(), 1 - max(result.mip_dual_bound, 0)
