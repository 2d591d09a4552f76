"""The best routes that some money allows, by a search over (node, money spent).

Tolls find only the routes on the lower convex hull of length against cost. This search finds every
route that no other beats on both. It takes *labels* in order of length, so a label can be of use
only if it has spent less than all earlier ones at its node.
"""

import collections
import heapq
import math

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import Csr
from gpurpc.planning.protection.bundles import Bundle, HarmedTrips


class AffordableRoutes:
    """Searches one graph, in which `link_of` has the link of each closed edge, and otherwise -1."""

    def __init__(self, csr: Csr, link_of: NDArray[np.int32], costs: NDArray[np.float64]) -> None:
        self._offsets = csr.offsets[: csr.n + 1].tolist()
        arcs = slice(self._offsets[-1])
        heads, edges = csr.arcs.reshape(-1, 2)[arcs].T
        columns = heads.tolist(), csr.lengths[arcs].tolist(), link_of[edges].tolist()
        self._arcs = list(zip(*columns, strict=True))
        self._no_transit = csr.no_transit.tolist()
        self._costs = costs.tolist()

    def savings(
        self, trips: HarmedTrips, money: float, most_labels: int
    ) -> tuple[dict[Bundle, float], int]:
        """Return what each route's bundle saves the trips that take it, and the labels used."""
        ends = zip(trips.volumes.tolist(), trips.lengths.tolist(), strict=True)
        harmed = dict(zip(trips.nodes.tolist(), ends, strict=True))
        longest = float(trips.lengths.max())
        least_spent = [math.inf] * len(self._no_transit)
        savings: dict[Bundle, float] = collections.defaultdict(float)
        waiting: list[tuple[float, float, int, Bundle]] = [(0.0, 0.0, trips.root, ())]
        labels = 0
        while waiting and labels < most_labels:
            length, spent, node, bundle = heapq.heappop(waiting)
            if spent >= least_spent[node]:
                continue
            least_spent[node] = spent
            labels += 1
            volume, present_length = harmed.get(node, (0.0, 0.0))
            if bundle and length < present_length:
                savings[bundle] += volume * (present_length - length)
            if self._no_transit[node] and node != trips.root:
                continue
            for head, step, link in self._arcs[self._offsets[node] : self._offsets[node + 1]]:
                is_free = link < 0 or link in bundle
                total = spent if is_free else spent + self._costs[link]
                if total <= money and total < least_spent[head] and length + step < longest:
                    links = bundle if is_free else (*bundle, link)
                    heapq.heappush(waiting, (length + step, total, head, links))
        return {tuple(sorted(bundle)): saved for bundle, saved in savings.items()}, labels
