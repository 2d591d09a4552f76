"""What work will cost, from counts alone, so that one input always takes one path.

Every figure is in seconds of one CPU core, fitted to ISP and road networks on a 2 GHz Xeon. They
choose between algorithms and give the estimates that we print, and need only be right within a
few times.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gpurpc.paths.survey import Survey

_NANOSECOND = 1e-9
_GROUP = 16  # sets; the choice of an engine must not depend on the backend
TO_LOAD_KERNELS = 0.03  # so work that takes less never pays for another algorithm


# Searching


class Reach(NamedTuple):
    """How far searches go in a graph: the edges on a path, and the nodes met from both its ends."""

    n: int
    m: int
    hops: float
    met: float

    @classmethod
    def at_worst(cls, n: int, m: int) -> Reach:
        return cls(n, m, math.sqrt(n), n)

    @property
    def per_node(self) -> float:
        """The time to settle a node. Large graphs miss the cache."""
        return (55 + 14 * self.m / max(self.n, 1)) * min(1 + self.n / 100_000, 4) * _NANOSECOND

    @property
    def tree(self) -> float:
        return self.n * self.per_node

    @property
    def pair(self) -> float:
        return self.met * self.per_node

    def hit(self, failures: float) -> float:
        """Return the share of paths that random failures meet."""
        return -math.expm1(-failures * self.hops / max(self.m, 1))

    def pair_by_tree(self, failures: float) -> float:
        detour = min(self.met, (5 + self.met / 20) * max(1, failures * self.hops / max(self.m, 1)))
        return (20 + 10 * failures) * _NANOSECOND + self.hit(failures) * detour * self.per_node

    def queries_worth_a_tree(self, failures: float) -> float:
        saved = self.pair - self.pair_by_tree(failures)
        return max(self.tree / saved, 2) if saved > 0 else math.inf


# Elimination


class Fill(NamedTuple):
    """The size of an elimination, in classes of nodes by the share of all that lies below them."""

    shares: NDArray[Any]
    nodes: NDArray[Any]
    arcs: NDArray[Any]
    triangles: NDArray[Any]
    ways: int  # lengths for each arc
    item_bytes: int

    @classmethod
    def of(cls, degrees: NDArray[Any], shares: NDArray[Any], ways: int, item_bytes: int) -> Fill:
        classes = np.rint(-2 * np.log2(shares)).astype(np.int64)
        weights = None, degrees, degrees * (degrees - 1) / 2
        nodes, arcs, triangles = (np.bincount(classes, one) for one in weights)
        return cls(2 ** (-np.arange(len(nodes)) / 2), nodes, arcs, triangles, ways, item_bytes)

    @classmethod
    def at_best(cls, n: int) -> Fill:
        """Return the fill of a sparse road network, which few graphs beat."""
        shares = 0.5 ** np.arange(max(n, 1).bit_length())
        separators = np.maximum(0.15 * np.sqrt(n * shares), 0.5)
        nodes = separators / shares
        degrees = 1 + 2 * separators
        return cls(shares, nodes, nodes * degrees, nodes * degrees * (degrees - 1) / 2, 1, 4)

    @property
    def nbytes(self) -> float:
        """The memory of the schedule, and of one group at work."""
        each = self.ways * self.item_bytes
        per_arc = 100 + (2 + _GROUP) * each
        return float(self.triangles.sum() * (4 + each) + self.arcs.sum() * per_arc)

    def above(self, count: float) -> NDArray[np.float64]:
        """Return the share of each class that is an ancestor of one of so many random nodes."""
        return -np.expm1(-count * self.shares)

    @property
    def step(self) -> float:
        """The time to lower one vector of lengths."""
        return 0.7 * self.item_bytes * _NANOSECOND


def ordering_seconds(n: int, m: int) -> float:
    return TO_LOAD_KERNELS + (n + m) * 1.5e-6


def scheduling_seconds(fill: Fill) -> float:
    return (
        float(fill.triangles.sum() * 15 + fill.arcs.sum() * 300 + fill.nodes.sum() * 800)
        * _NANOSECOND
    )


def customizing_seconds(fill: Fill, failures: float) -> float:
    """Return the time for one group, with so many failures in each set."""
    steps = fill.ways * (fill.triangles + 4 * fill.arcs) + 10 * fill.nodes
    return float(fill.above(_GROUP * failures) @ steps + 10 * _GROUP * failures + 100) * fill.step


def meeting_seconds(fill: Fill, failures: float) -> float:
    """Return the time for one group of queries."""
    climbing = 2 * fill.above(_GROUP) @ (fill.arcs + 10 * fill.nodes)
    return customizing_seconds(fill, failures) + float(climbing) * fill.step


def sweeps_backwards(sources: int, targets: int) -> bool:
    """Tell whether to sweep from the targets. A start costs far more than an end."""
    return 2 * targets < sources


def sweeping_seconds(fill: Fill, starts: int, ends: int) -> float:
    """Return the time for one group."""
    up = fill.shares @ (fill.arcs + 3 * fill.nodes)
    down = fill.above(ends) @ (fill.arcs / 2 + 2 * fill.nodes)
    return starts * float(up + down + 2 * ends) * fill.step


# Batches, by either engine


class QueryLoad(NamedTuple):
    """Single queries, of which `by_source` counts those of each source."""

    by_source: NDArray[Any]
    failures: float

    def by_search(self, reach: Reach) -> float:
        by_tree = reach.tree + self.by_source * reach.pair_by_tree(self.failures)
        return float(np.minimum(self.by_source * reach.pair, by_tree).sum())

    def by_elimination(self, reach: Reach, fill: Fill) -> float:
        count = float(self.by_source.sum())
        return (
            math.ceil(count / _GROUP) * meeting_seconds(fill, self.failures) + 2e-7 * count + 3e-4
        )


class MatrixLoad(NamedTuple):
    """All distances from some sources to some targets, under each set."""

    sets: float
    failures: float
    sources: int
    targets: int
    purpose: str  # "matrix", "impact" or "tables"

    def by_search(self, reach: Reach) -> float:
        if self.purpose == "tables":
            # 64 subgraphs share a search, which is repeated as they differ.
            passes = 1 + math.sqrt(reach.hops) * reach.hit(self.failures)
            each = passes * (reach.n + reach.m) * 0.45 * _NANOSECOND
        else:
            each = (30 + 10 * self.failures) * _NANOSECOND + reach.hit(self.failures) * reach.tree
        written = self.targets * 2 * _NANOSECOND * (self.purpose == "matrix")
        return self.sources * (reach.tree + self.sets * (each + written))

    def by_elimination(self, reach: Reach, fill: Fill) -> float:
        is_turned = sweeps_backwards(self.sources, self.targets)
        starts, ends = (self.targets, self.sources) if is_turned else (self.sources, self.targets)
        pairs = self.sources * self.targets
        blocks = math.ceil(pairs / 500_000)
        per_pair = {"matrix": 4, "impact": 1 + 4 * reach.hit(self.failures), "tables": 2}
        group = (
            blocks * customizing_seconds(fill, self.failures)
            + sweeping_seconds(fill, starts, ends)
            + pairs * _GROUP * per_pair[self.purpose] * _NANOSECOND
        )
        fixed = blocks * (5e-4 + 30 * reach.n * _NANOSECOND)
        if self.purpose == "impact":
            fixed += group + 150 * pairs * _NANOSECOND + self.sources * reach.tree * (not is_turned)
        return fixed + math.ceil(self.sets / _GROUP) * group


Load = QueryLoad | MatrixLoad


def printing_seconds(rows: float) -> float:
    return rows * 1e-6


# The walk, and what is built on it


def _repairing(survey: Survey) -> float:
    return survey.repairs * (1 + survey.degree / 8) * 2.5e-7


def _detouring(survey: Survey) -> float:
    return (20 + survey.nodes / 100) * (1 + survey.degree / 8) * 1e-7


def walks_by_pair(survey: Survey) -> bool:
    """Tell whether a search for each pair's detours beats repairing whole subtrees."""
    return _detouring(survey) < _repairing(survey)


def walk_seconds(survey: Survey) -> float:
    return survey.core_pairs * _repairing(survey)


def analysis_seconds(survey: Survey) -> float:
    return survey.core_pairs * min(2 * _repairing(survey), _detouring(survey))


def walk_steps(survey: Survey, by_pair: bool = False) -> float:
    """Return the steps that `max_work` limits. A core pair is 100, for each node it repairs."""
    share = min(1.0, _detouring(survey) / _repairing(survey)) if by_pair else 1.0
    return 100 * survey.core_pairs * survey.repairs * share


def check_seconds(survey: Survey, subgraphs: float) -> float:
    """Return the time to check a flat family."""
    return survey.checks * (1 + survey.elements / 700) * (1 + subgraphs / 500) * 1e-8


def definition_seconds(arcs: float) -> float:
    """Return the time to verify by searching every failure set, which scans so many arcs."""
    return arcs * 2e-8


def certifying_seconds(
    survey: Survey, subgraphs: float, sample: int, walks: float
) -> tuple[float, float]:
    """Return the time of the passes, and of greedy."""
    listed = min(survey.pairs(survey.f), sample)
    passes = walks * walk_seconds(survey) + 1.5 * check_seconds(survey, subgraphs)
    return passes, subgraphs * listed * (survey.length + survey.f) * 2e-9


def derandomizing_seconds(survey: Survey, subgraphs: float) -> tuple[float, float]:
    """Return the time to list all pairs, and to score them."""
    scoring = survey.all_pairs * (survey.length + survey.f) * math.sqrt(subgraphs) * 8e-10
    return walk_seconds(survey) + 1e-7 * survey.all_pairs, scoring


def shortlisting_seconds(units: int, f: int) -> float:
    """Return the time to sum the terms of each set, whose first f - 1 have 2^(f-1) subsets."""
    subsets = math.comb(units - 1, f - 1) * 2.0 ** min(f - 1, 200)
    return math.comb(units, f) * 6e-9 + subsets * 1e-7


def spreading_seconds(survey: Survey) -> float:
    """Return the time to make the terms: one for each branch and each few of its guards."""
    terms = 0.0
    for level, pairs in enumerate(survey.levels[1:], 1):
        guards = min(round(level * survey.length / 2), survey.elements)
        choices = sum(math.comb(guards, more) for more in range(min(survey.f - level, guards) + 1))
        terms += pairs / survey.pairs_per_branch * min(choices, 1e100)
    return terms * 2e-7
