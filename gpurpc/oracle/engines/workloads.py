"""What a batch asks of the engines.

Elimination takes the same steps for any failures. A search does not: its work depends on how far
each query has to look. So it is counted on a small sample of the batch itself, on the host.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.batches import spread_rows
from gpurpc.backends.placement import Task
from gpurpc.backends.structs import ENDS, LOW, POSITIONS, Queries
from gpurpc.oracle.reported import Ids
from gpurpc.paths import costs
from gpurpc.paths.search import Search

_FIRST_SAMPLE = 8  # queries; it grows while they are cheap, since a few far ones can outweigh all
_LARGEST_SAMPLE = 512
_SAMPLED_SHARE = 1 / 16  # the most of the batch's own work that a sample should take
_MOST_TREES = 4  # that are grown for a sample
_LEAST_MET = 16  # nodes that a search back from a target may always meet


@dataclass(frozen=True, eq=False)
class QueryWorkload:
    """Single queries. `pick` returns some of them by their places, on the host.

    Each query is there `repeats` times, as when these are one chunk of many that are alike.
    """

    search: Search
    sources: NDArray[Any]
    failures: float
    pick: Callable[[Ids], Queries]
    repeats: float = 1

    may_round = False

    @property
    def count(self) -> float:
        return len(self.sources) * self.repeats

    @property
    def at_worst(self) -> float:
        return self.count * self._tree

    def task(self, engine: str, seconds: float) -> Task:
        """Return its work for an engine, with the warps that it could keep busy."""
        if engine == "elimination":
            return Task("elimination", seconds, len(self.sources) / 4)  # 8 warps for 32 queries
        return Task("searches", seconds, len(self.sources))

    def by_elimination(self, fill: costs.Fill) -> float:
        return costs.meeting_batch_seconds(fill, self.count, self.failures)

    def by_search(self) -> float:
        from_both_ends = self._by_source * self._pair
        return float(np.minimum(from_both_ends, self._tree + self._by_source * self._by_tree).sum())

    def sampling_seconds(self) -> float:
        """Return about what it took to estimate `by_search`."""
        searched = min(_FIRST_SAMPLE, _SAMPLED_SHARE * self.count) * self._pair
        is_shared = self._by_source.max(initial=0) * self._pair > self._tree
        return costs.TO_SAMPLE + searched + is_shared * _MOST_TREES * self._tree

    def worth_a_tree(self) -> Ids:
        """Return the sources whose queries are answered sooner with a tree."""
        if len(self.sources) < 3 or self._by_source.max() < 3 * self.repeats:
            return np.zeros(0, np.int64)
        saved = self._by_source / self.repeats * (self._pair - self._by_tree)
        return np.flatnonzero(saved > self._tree)

    @property
    def most_met(self) -> int:
        """The nodes after which a search from a tree gives way to one from both ends."""
        return max(_LEAST_MET, int(self._met / 2))

    @cached_property
    def _by_source(self) -> NDArray[Any]:
        return np.bincount(self.sources) * float(self.repeats)

    @property
    def _tree(self) -> float:
        return costs.tree_seconds(*self.search.csr[:2])

    def _seconds(self, met: float) -> float:
        each = costs.meeting_search_seconds(*self.search.csr[:2])
        return costs.looking_seconds(self.failures) + met * each

    @cached_property
    def _met(self) -> float:
        """The mean number of nodes that a search from both ends meets."""
        most = min(_LARGEST_SAMPLE, int(_SAMPLED_SHARE * self.count) + 1)
        size = min(_FIRST_SAMPLE, most)
        while True:
            rows = spread_rows(len(self.sources), size)
            met = int(self.search.from_both_ends(self.pick(rows), np.full(len(rows), np.nan))[0])
            if size >= min(most, len(self.sources)) or met > self.search.csr.n / 4:
                return met / len(rows)
            size = min(8 * size, most)

    @property
    def _pair(self) -> float:
        return self._seconds(self._met)

    @cached_property
    def _by_tree(self) -> float:
        """The time of a query whose source has a tree. It is sampled only if trees could pay."""
        is_busy = self._by_source * self._pair > self._tree
        busy_seconds = self._by_source[is_busy].sum() * self._pair
        some = self.sources[spread_rows(len(self.sources), _LARGEST_SAMPLE)]
        some = some[is_busy[some]]
        trees = min(_MOST_TREES, len(some), int(_SAMPLED_SHARE * busy_seconds / self._tree))
        if not trees:
            return self._pair / 4
        sources = np.unique(some[spread_rows(len(some), trees)]).astype(np.int64)
        rows = np.flatnonzero(
            np.logical_or.reduce([self.sources == int(source) for source in sources])
        )
        most = min(_LARGEST_SAMPLE, 4 * self.search.csr.n // self.most_met + 1)
        rows = rows[spread_rows(len(rows), min(most, int(_SAMPLED_SHARE * self.count) + 1))]
        out = np.full(len(rows), np.nan)
        met = int(self.search.by_trees(self.pick(rows), sources, self.most_met, out)[0])
        return self._seconds(met / len(rows)) + float(np.isnan(out).mean()) * self._pair


class TreeSample:
    """The trees of a few evenly spread sources, grown when they are first needed."""

    def __init__(self, search: Search, sources: Ids) -> None:
        self.search = search
        count = min(_MOST_TREES, math.ceil(_SAMPLED_SHARE**2 * len(sources)))
        self._sources = sources[spread_rows(len(sources), count)]

    @cached_property
    def _measured(self) -> tuple[NDArray[np.int32], float]:
        """For each tree the nodes that each element moves, and then 0; and the edges on a path."""
        n, m = self.search.csr[:2]
        below = np.zeros((len(self._sources), m + n + 1), np.int32)
        hops = []
        for of_source, source in zip(below, self._sources, strict=True):
            _, (labels,), (planes,) = self.search.trees(source[None])
            (nodes,) = (planes[POSITIONS] >= 0).nonzero()
            hops.append((labels[nodes] >> 32).mean())
            starts = planes[POSITIONS, nodes]
            stops = planes[ENDS, starts]
            children, edges = nodes[nodes != source], labels[nodes[nodes != source]] & LOW
            marks = self._chord_marks(children, edges, planes[POSITIONS])
            sizes = (stops - starts) * (marks[starts] != marks[stops])  # or it is just cut off
            of_source[m + nodes] = sizes
            of_source[edges] = sizes[nodes != source]
        return below, float(np.mean(hops))

    def _chord_marks(self, children: Ids, edges: Ids, positions: NDArray[Any]) -> NDArray[Any]:
        """Return sums by position, which are equal at both ends of a subtree that no chord leaves.

        A chord joins no parent and child. It adds its number at one end, and takes it at the other.
        """
        n = self.search.csr.n
        tails, heads = self.search.csr.ends.reshape(-1, 2).T
        parents = np.full(n, -1)
        parents[children] = tails[edges] + heads[edges] - children
        (chords,) = ((parents[tails] != heads) & (parents[heads] != tails)).nonzero()
        added, taken = (
            np.bincount(1 + positions[ends[chords]], 1 + chords, n + 1) for ends in (tails, heads)
        )
        return (added - taken).cumsum()

    @property
    def hops(self) -> float:
        return self._measured[1]

    def below(self, sets: NDArray[np.int32]) -> float:
        """Return the mean number of nodes below the failures of some sets, less dead ends."""
        sizes = self._measured[0][:, sets].sum(axis=2)
        return float(np.minimum(sizes, self.search.csr.n).mean())


@dataclass(frozen=True, eq=False)
class MatrixWorkload:
    """All distances from some sources to some targets, under each set. `sample` returns a few.

    It `may_round` if its sums are not exact, even where distances are.
    """

    trees: TreeSample
    sets: float
    failures: float
    sample: Callable[[], NDArray[np.int32]] | None  # None for the subgraphs of tables
    sources: int
    targets: int
    purpose: str  # "matrix", "impact" or "tables"
    may_round: bool = False

    @property
    def at_worst(self) -> float:
        return self.sources * (1 + self.sets) * costs.tree_seconds(*self.trees.search.csr[:2]) / 2

    def task(self, engine: str, seconds: float) -> Task:
        """Return its work for an engine, with the warps that it could keep busy."""
        if engine == "elimination":
            return Task("elimination", seconds, self.sets * min(self.sources, self.targets) / 32)
        return Task("repairs", seconds, self.sources * self.sets)

    def by_elimination(self, fill: costs.Fill) -> float:
        ends = self.sources, self.targets
        return costs.sweeping_batch_seconds(fill, self.sets, self.failures, *ends, self.purpose)

    def sampling_seconds(self) -> float:
        return costs.TO_SAMPLE  # its trees are kept

    def by_search(self) -> float:
        csr = self.trees.search.csr
        if self.sample is None:
            each = costs.tabling_seconds(csr.n, csr.m, self.trees.hops, self.failures)
        else:
            below = self.trees.below(self.sample()) if self.sets else 0
            each = costs.looking_seconds(self.failures)
            each += below * costs.shifting_seconds(csr.n, int(csr.offsets[csr.n]), self.failures)
            each += (self.targets + below) * 2e-9 * (self.purpose == "matrix")
        return self.sources * (1.5 * costs.tree_seconds(csr.n, csr.m) + self.sets * each)


Workload = QueryWorkload | MatrixWorkload
