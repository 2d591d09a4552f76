"""How many pairs there are: estimated before any work starts, or counted."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Queries, Sets
from gpurpc.errors import InputError, TooLargeError, count_text
from gpurpc.paths.routes import assembled, nodes_along
from gpurpc.paths.search import Search
from gpurpc.paths.walk import Walk

# A step is some nanoseconds of a CPU core, so past this many, a single machine is busy for hours.
DEFAULT_MAX_WORK = 1e12

_PROBES = 256
_PROBING_NANOSECONDS = 2e9
_QUICK_SEARCH = 1e5  # nanoseconds
SAMPLE_INSTEAD = "give L and use method='randomized', which lists no paths"


def work_limit(max_work: float | None) -> float:
    if max_work is None:
        return DEFAULT_MAX_WORK
    if isinstance(max_work, bool) or not isinstance(max_work, numbers.Real) or not max_work > 0:
        raise InputError(f"max_work={max_work!r} is not allowed: give a number of steps, or inf")
    return float(max_work)


def require_work(what: str, steps: float, max_work: float | None, advice: str) -> None:
    """Raise if some work is past the limit. `what` says how it comes to so many steps."""
    if steps > work_limit(max_work):
        raise TooLargeError(
            f"{what}, in about {count_text(steps)} steps, past the limit of "
            f"{count_text(work_limit(max_work))}: raise max_work (--max-work), lower f, or {advice}"
        )


@dataclass(frozen=True)
class Survey:
    """`levels[i]` core pairs have i failures; their paths have `length` elements on average."""

    levels: tuple[float, ...]
    length: float
    longest: int  # edges on the longest replacement path that was met
    elements: int
    repairs: float = 1.0  # the nodes that the walk repairs for each core pair
    degree: float = 0.0  # of the node at a random end of an edge; repairs mostly meet hubs
    nodes: int = 0
    pairs_per_branch: float = 1.0
    beyond: float = 0.0  # core pairs that are walked but not listed, as they have over L edges

    @property
    def f(self) -> int:
        return len(self.levels) - 1

    @property
    def core_pairs(self) -> float:
        return sum(self.levels) + self.beyond

    def pairs(self, size: int) -> float:
        """Return the number of pairs with exactly `size` failures."""
        return sum(
            count * self._ways(size - level) for level, count in enumerate(self.levels[: size + 1])
        )

    @property
    def all_pairs(self) -> float:
        return sum(self.pairs(size) for size in range(self.f + 1))

    @property
    def checks(self) -> float:
        """The bit-parallel steps that checking a flat family takes."""
        return self.pairs(self.f - 1) + self.levels[-1]

    def _ways(self, size: int) -> float:
        return float(min(math.comb(max(self.elements - round(self.length), size), size), 10**200))

    def require_walkable(
        self, work: str, max_work: float | None, advice: str = SAMPLE_INSTEAD
    ) -> None:
        # With one failure, no tree is changed and changed back. Few targets leave more to repair.
        steps = (25 if self.f == 1 else 100) * self.core_pairs * math.sqrt(self.repairs)
        require_work(
            f"{work} would list about {count_text(self.core_pairs)} core pairs",
            steps,
            max_work,
            advice,
        )

    def require_checkable(
        self, work: str, max_work: float | None, advice: str = SAMPLE_INSTEAD
    ) -> None:
        self.require_walkable(work, max_work, advice)
        what = f"{work} would check about {count_text(self.pairs(self.f))} pairs"
        require_work(what, self.checks, max_work, advice)


def estimate(walk: Walk, probes_per_pair: float = 2) -> Survey:
    """Follow single branches of the walk for evenly spread pairs, as in Knuth's estimator."""
    csr = walk.csr
    faults = walk.faults
    f = walk.f
    levels = [0.0] * (f + 1)
    cut_off = [0.0] * (f + 1)
    hops = beyond = 0.0
    longest = 0
    count = int(min(_PROBES, max(4, _PROBING_NANOSECONDS / (csr.search_cost * (f + 1) + 1))))
    if csr.search_cost > _QUICK_SEARCH:  # or probing a few pairs would take longer than their walk
        count = min(count, math.ceil(probes_per_pair * max(2, walk.pairs.count)))
    sources, targets = walk.pairs.sample(count)
    count = len(sources)
    weights = [walk.pairs.count / max(count, 1)] * count
    sets = np.full((count, f + 1), -1, np.int32)
    guarded = [{csr.m + int(s), csr.m + int(t)} for s, t in zip(sources, targets, strict=True)]
    search = Search(CPU, csr)
    active = list(range(count))
    failable = range(faults.first, faults.stop)
    for level in range(f + 1):
        ends = sources[active].astype(np.int32), targets[active].astype(np.int32)
        found = assembled(len(active), search.routes(Queries(*ends, Sets.of(sets[active]))))
        branching = []
        for probe, distance, route in zip(active, found.distances, found, strict=True):
            if distance == np.inf:  # the analyses list such a pair too
                cut_off[level] += weights[probe] * walk.rules.with_distances
                continue
            edges = route.tolist()
            if len(edges) > walk.rules.max_hops:
                beyond += weights[probe]
            else:
                levels[level] += weights[probe]
                hops += weights[probe] * len(edges)
            longest = max(longest, len(edges))
            if level == f:
                continue
            along = edges
            if faults.kind != "edges":
                steps = zip(
                    edges, nodes_along(int(sources[probe]), edges, csr.ends)[1:], strict=True
                )
                along = [x for edge, node in steps for x in (edge, csr.m + node)]
            options = [x for x in along if x in failable and x not in guarded[probe]]
            if options:
                choice = int((probe + 1) * math.sqrt(5 + 6 * level) % 1 * len(options))
                guarded[probe].update(options[:choice])
                sets[probe, level] = options[choice]
                weights[probe] = min(weights[probe] * len(options), 1e90)
                branching.append(probe)
        active = branching
    # A repair takes in whole subtrees, however few targets they hold.
    repairs = max(1.0, 0.4 * csr.n * len(walk.pairs.sources) / max(walk.pairs.count, 1))
    degrees = np.diff(csr.offsets[: csr.n + 1]).astype(np.float64)
    degree = float(np.square(degrees).sum() / max(degrees.sum(), 1))
    length = faults.mean_on_path(hops, sum(levels))
    targets_each = walk.pairs.count / max(len(walk.pairs.sources), 1)
    shared = max(1.0, targets_each * length / max(csr.n, 1))
    return Survey(
        tuple(np.add(levels, cut_off).tolist()),
        length,
        longest,
        faults.count,
        repairs,
        degree,
        csr.n,
        shared,
        beyond,
    )
