"""The pairs that a matrix or an impact is about, and what each counts for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import Graph
from gpurpc.graph.demands import Demands
from gpurpc.graph.weights import to_units
from gpurpc.paths.node_lists import counted_pairs

Ids = NDArray[np.int64]


class PointCounts(NamedTuple):
    """For each node, how many of the points at it are sources, targets, and both."""

    sources: Ids
    targets: Ids
    both: Ids

    def pairs(self, sources: Ids, targets: Ids, directed: bool) -> NDArray[np.float64]:
        """Return the pairs of points between some nodes. Undirected ones count once."""
        pairs = self.sources[sources] * self.targets[targets]
        if not directed:
            pairs += self.sources[targets] * self.targets[sources]
            pairs -= self.both[sources] * self.both[targets]
        return pairs.astype(np.float64)


@dataclass(frozen=True, eq=False)
class ReportedPairs:
    """All pairs from `sources` to `targets`, or only those of `demands`."""

    graph: Graph
    sources: Ids
    targets: Ids
    demands: Demands | None = None
    volume_scale: float = 1.0  # by which the volumes of `demands` have been multiplied
    has_whole_volumes: bool = True  # and so exact sums of them
    is_scrambled: bool = False  # gives each pair that counts an arbitrary whole volume instead
    counts: PointCounts | None = None  # by which a pair of nodes stands for its pairs of points

    @classmethod
    def of_demands(cls, graph: Graph, demands: Demands) -> "ReportedPairs":
        """Volumes that are short decimals become integers, so that their sums are exact."""
        units = to_units(demands.volumes, len(demands.volumes) + 1)
        ends = np.unique(demands.sources), np.unique(demands.targets)
        return cls(graph, *ends, demands._replace(volumes=units.lengths), units.scale, units.exact)

    def counted(self, sources: Ids) -> tuple[Ids, Ids, NDArray[np.float64]]:
        """Return the pairs of a run of the sources: their place in it, target and volume."""
        if self.demands is None:
            pairs = counted_pairs(self.graph, self.sources, self.targets)
            places, columns = pairs.marks(sources, self.targets).nonzero()
            targets = self.targets[columns]
            volumes = np.ones(len(places))
            if self.counts is not None:
                volumes = self.counts.pairs(sources[places], targets, self.graph.directed)
            return places, targets, self._scrambled(sources[places], targets, volumes)
        starts, ends, volumes = self.demands
        in_block = slice(*starts.searchsorted([sources[0], sources[-1] + 1]))
        keys = sources.searchsorted(starts[in_block]) * self.graph.n + ends[in_block]
        keys, rows = np.unique(keys, return_inverse=True)
        places, targets = np.divmod(keys, self.graph.n)
        summed = np.bincount(rows, volumes[in_block]).astype(np.float64)
        return places, targets, self._scrambled(sources[places], targets, summed)

    def as_demands(self) -> Demands | None:
        """Return the volume of each pair, unless all count 1. That lists all pairs of points."""
        if self.counts is None:
            return self.demands
        sources = np.sort(self.sources)
        places, targets, volumes = self.counted(sources)
        return Demands(sources[places], targets, volumes)

    def _scrambled(
        self, sources: Ids, targets: Ids, volumes: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        if not self.is_scrambled:
            return volumes
        factors = np.random.default_rng(0).integers(1, 1024, (2, self.graph.n))
        return (factors[0, sources] * factors[1, targets]).astype(np.float64)

    def volumes(self, sources: Ids) -> NDArray[np.float64]:
        """Return the same as a matrix, from these sources to every node."""
        if self.demands is None and self.counts is None and not self.is_scrambled:
            pairs = counted_pairs(self.graph, self.sources, self.targets)
            return pairs.marks(sources, np.arange(self.graph.n)).astype(np.float64)
        places, targets, volumes = self.counted(sources)
        matrix = np.zeros((len(sources), self.graph.n))
        matrix[places, targets] = volumes
        return matrix
