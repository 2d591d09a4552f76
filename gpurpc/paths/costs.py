"""What the steps of each algorithm cost. With counts of steps, they give estimates with no clock.

Every figure is in seconds of one CPU core, fitted to ISP and road networks on a 2.4 GHz EPYC. They
choose between algorithms and give the estimates that we print, and need only be right within a
few times. What a device makes of them is in backends/placement.py.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_NANOSECOND = 1e-9
GROUP = 16  # sets that a CPU eliminates together
TO_LOAD_KERNELS = 0.03  # so work that takes less never pays for another algorithm
TO_SAMPLE = 5e-4  # a batch, apart from the searches


# Searching


def settling_seconds(n: int, m: int) -> float:
    """Return the time for one node of a search. Large graphs miss the cache."""
    return (40 + 12 * m / max(n, 1)) * min(1 + n / 100_000, 4) * _NANOSECOND


def meeting_search_seconds(n: int, m: int) -> float:
    """Return the same for a search between two nodes, which also looks for the other side."""
    return 1.5 * settling_seconds(n, m)


def tree_seconds(n: int, m: int) -> float:
    return n * settling_seconds(n, m)


def route_seconds(n: int, m: int) -> float:
    """Return the time for a route between random nodes. Its two searches meet about a quarter."""
    return n / 4 * meeting_search_seconds(n, m)


def looking_seconds(failures: float) -> float:
    """Return the time to see where a failure set lies, before any search."""
    return (30 + 10 * failures) * _NANOSECOND


def shifting_seconds(n: int, arcs: int, failures: float) -> float:
    """Return the time of a repair for each node below its failures.

    Each arc beyond those of a two-way tree may start a fragment, and so does each failure.
    """
    crossing = max(arcs / max(n, 1) - 2, 0)
    per_node = 4 + 14 * min(crossing, 1 + crossing / 4) + 400 * min(failures / max(n, 1), 0.1)
    return per_node * min(1 + n / 400_000, 4) * _NANOSECOND


def tabling_seconds(n: int, m: int, hops: float, failures: float) -> float:
    """Return the time for one source in one subgraph. 64 share a search until they differ."""
    hit = -math.expm1(-failures * hops / max(m, 1))
    return (1 + math.sqrt(hops) * hit) * (n + m) * 0.45 * _NANOSECOND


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
        nodes, arcs, triangles = (np.bincount(classes, weight) for weight in weights)
        return cls(2 ** (-np.arange(len(nodes)) / 2), nodes, arcs, triangles, ways, item_bytes)

    @classmethod
    def at_best(cls, n: int) -> Fill:
        """Return the fill of a sparse road network of so many junctions, which few graphs beat."""
        shares = 0.5 ** np.arange(max(n, 1).bit_length())
        separators = np.maximum(0.15 * np.sqrt(n * shares), 0.5)
        nodes = separators / shares
        degrees = 1 + 2 * separators
        return cls(shares, nodes, nodes * degrees, nodes * degrees * (degrees - 1) / 2, 1, 4)

    @property
    def nbytes(self) -> float:
        """The memory of the schedule, and of one group at work."""
        each = self.ways * self.item_bytes
        per_arc = 100 + (2 + GROUP) * each
        return float(self.triangles.sum() * (4 + each) + self.arcs.sum() * per_arc)

    def above(self, count: float) -> NDArray[np.float64]:
        """Return the share of each class that is an ancestor of one of so many random nodes."""
        return -np.expm1(-count * self.shares)

    @property
    def step(self) -> float:
        """The time to lower one vector of lengths."""
        return 0.5 * self.item_bytes * _NANOSECOND


def ordering_seconds(n: int, m: int, cycles: int) -> float:
    """Dead ends and chains are peeled off quickly. What is left grows with the graph's cycles."""
    return 1e-3 + ((n + m) * 200 + cycles * 2500) * _NANOSECOND


def is_worth_dissecting(fill: Fill, cycles: int) -> bool:
    """Tell whether halving the time of some 4,000 queries would repay a second order twice."""
    return 250 * meeting_seconds(fill, 2) / 2 > 2 * (2e-3 + cycles * 6000 * _NANOSECOND)


def scheduling_seconds(fill: Fill) -> float:
    return (
        float(fill.triangles.sum() * 10 + fill.arcs.sum() * 150 + fill.nodes.sum() * 400)
        * _NANOSECOND
    )


def customizing_seconds(fill: Fill, failures: float) -> float:
    """Return the time for one group, with so many failures in each set."""
    steps = fill.ways * (fill.triangles + 4 * fill.arcs) + 10 * fill.nodes
    return float(fill.above(GROUP * failures) @ steps + 10 * GROUP * failures + 100) * fill.step


def meeting_seconds(fill: Fill, failures: float) -> float:
    """Return the time for one group of queries."""
    climbing = 2 * fill.above(GROUP) @ (fill.arcs + 10 * fill.nodes)
    return 0.55 * (customizing_seconds(fill, failures) + float(climbing) * fill.step)


def sweeps_backwards(sources: int, targets: int) -> bool:
    """Tell whether to sweep from the targets. A start costs far more than an end."""
    return 2 * targets < sources


def sweeping_seconds(fill: Fill, starts: int, ends: int) -> float:
    """Return the time for one group."""
    up = fill.shares @ (fill.arcs + 3 * fill.nodes)
    down = fill.above(ends) @ (fill.arcs / 2 + 2 * fill.nodes)
    return starts * float(up + down + 2 * ends) * fill.step


def meeting_batch_seconds(fill: Fill, queries: float, failures: float) -> float:
    return math.ceil(queries / GROUP) * meeting_seconds(fill, failures) + 1e-7 * queries + 2e-4


def sweeping_batch_seconds(
    fill: Fill, sets: float, failures: float, sources: int, targets: int, purpose: str
) -> float:
    """Return the time for all pairs under some sets, for a "matrix", "impact" or "tables"."""
    starts, ends = (targets, sources) if sweeps_backwards(sources, targets) else (sources, targets)
    pairs = sources * targets
    blocks = math.ceil(pairs / 500_000)
    per_pair = {"matrix": 4, "impact": 1 + 4 * min(failures / 100, 1), "tables": 2}[purpose]
    group = (
        blocks * customizing_seconds(fill, failures)
        + sweeping_seconds(fill, starts, ends)
        + pairs * GROUP * per_pair * _NANOSECOND
    )
    fixed = blocks * (3e-4 + 30 * float(fill.nodes.sum()) * _NANOSECOND)
    if purpose == "impact":
        fixed += group + 100 * pairs * _NANOSECOND
    return fixed + math.ceil(sets / GROUP) * group


def printing_seconds(rows: float) -> float:
    return rows * 1e-6
