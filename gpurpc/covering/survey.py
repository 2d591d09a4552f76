"""How many pairs there are: estimated before any work starts, or counted."""

import math
from dataclasses import dataclass

import numpy as np

from gpurpc.backends.cpu import CPU
from gpurpc.covering.replacement_paths import ReplacementPaths
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.search import Search, nodes_along

# Past these, a single machine would be busy for days.
MAX_CORE_PAIRS = 1e10
MAX_CHECKS = 1e12

_PROBES = 256
_PROBING_NANOSECONDS = 2e9
SAMPLE_INSTEAD = "give L and use method='randomized', which lists no paths"


@dataclass(frozen=True)
class Survey:
    """`levels[i]` core pairs have i failures; their paths have `length` elements on average."""

    levels: tuple[float, ...]
    length: float
    longest: int  # edges on the longest replacement path that was met
    elements: int

    @property
    def f(self) -> int:
        return len(self.levels) - 1

    @property
    def core_pairs(self) -> float:
        return sum(self.levels)

    @property
    def core_bytes(self) -> float:
        return self.core_pairs * (12 + 4 * self.f + 4 * self.length)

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

    def require_walkable(self, work: str, advice: str = SAMPLE_INSTEAD) -> None:
        if self.core_pairs > MAX_CORE_PAIRS:
            raise TooLargeError(
                f"{work} would list about {count_text(self.core_pairs)} core pairs "
                f"({size_text(self.core_bytes)} of memory, were they kept), past the limit of "
                f"{count_text(MAX_CORE_PAIRS)}: lower f, or {advice}"
            )

    def require_checkable(self, work: str, advice: str = SAMPLE_INSTEAD) -> None:
        self.require_walkable(work, advice)
        if self.checks > MAX_CHECKS:
            raise TooLargeError(
                f"{work} would check about {count_text(self.pairs(self.f))} pairs in "
                f"{count_text(self.checks)} steps, with {size_text(self.core_bytes)} of memory, "
                f"past the limit of {count_text(MAX_CHECKS)} steps: lower f, or {advice}"
            )


def estimate(paths: ReplacementPaths) -> Survey:
    """Follow single branches of the walk for evenly spread pairs, as in Knuth's estimator."""
    net, faults, f = paths.net, paths.faults, paths.f
    levels, elements, longest = [0.0] * (f + 1), 0.0, 0
    count = int(min(_PROBES, max(4, _PROBING_NANOSECONDS / (net.search_cost * (f + 1) + 1))))
    count *= net.n > 1
    spread = np.arange(1, count + 1)
    sources = (spread * math.sqrt(2) % 1 * net.n).astype(np.int64)
    targets = (sources + 1 + (spread * math.sqrt(3) % 1 * (net.n - 1)).astype(np.int64)) % max(
        net.n, 1
    )
    weights = [net.n * (net.n - 1) / (1 if net.back else 2) / max(count, 1)] * count
    sets = np.full((count, f + 1), -1, np.int32)
    guarded = [{net.m + int(s), net.m + int(t)} for s, t in zip(sources, targets, strict=True)]
    search, active = Search(CPU, net), list(range(count))
    for level in range(f + 1):
        found = search.paths(sources[active], targets[active], sets[active])
        branching = []
        for probe, edges in zip(active, found, strict=True):
            if edges is None:
                continue
            levels[level] += weights[probe]
            elements += weights[probe] * faults.on_path(len(edges))
            longest = max(longest, len(edges))
            nodes = nodes_along(int(sources[probe]), edges, net.ends)[1:]
            along = [
                x for edge, node in zip(edges, nodes, strict=True) for x in (edge, net.m + node)
            ]
            options = [
                x for x in along if faults.first <= x < faults.stop and x not in guarded[probe]
            ]
            if options:
                choice = int((probe + 1) * math.sqrt(5 + 6 * level) % 1 * len(options))
                guarded[probe].update(options[:choice])
                sets[probe, level] = options[choice]
                weights[probe] = min(weights[probe] * len(options), 1e90)
                branching.append(probe)
        active = branching
    return Survey(tuple(levels), elements / max(sum(levels), 1), longest, faults.count)
