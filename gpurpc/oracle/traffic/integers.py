"""Lengths and volumes as integers, so that ties are exact and sums have no order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import TrafficGraph
from gpurpc.errors import log
from gpurpc.graph import Graph, inside
from gpurpc.graph.weights import to_units

_LARGEST = 2**60  # of a path's length, and of all volume; twice that still fits an int64
# Rounding to so many digits undoes the noise of a weight that was computed, such as 0.1 + 0.2.
_MOST_DIGITS = 12
# Volumes are multiples of this where there is room, so that most splits leave no remainder.
_OFTEN_DIVIDED = 3**3 * 5**2 * 7 * 11 * 13


def whole_lengths(graph: Graph) -> NDArray[np.int64]:
    """Return positive integers, by which the same paths are shortest as by the weights.

    A length of 0 becomes 1, or traffic would circle. All others are multiples of a number that is
    greater than the zeros on any path. So those decide only among paths that are otherwise tied.
    """
    units = inside(graph).units
    zeros = min(int(np.count_nonzero(graph.weights == 0)), graph.n)
    room = _LARGEST / (zeros + 1)
    lengths = units.lengths
    if not units.exact or units.longest_path > room:
        leading = math.floor(math.log10(graph.weights.max()))
        digits = min(_MOST_DIGITS, math.floor(math.log10(room / max(graph.n, 1))))
        lengths = np.rint(graph.weights / 10.0**leading * 10.0 ** (digits - 1))
        lengths = np.maximum(lengths, graph.weights > 0)
        log.info(f"to find ties, lengths are rounded to {digits} digits of the longest link")
    return np.maximum(lengths.astype(np.int64) * (zeros + 1), 1)


def traffic_graph(graph: Graph) -> TrafficGraph:
    """Return the arcs of a graph, on the host."""
    directions = 1 if graph.directed else 2
    ends = graph.edges.astype(np.int32).ravel()
    edges = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1])
    arcs = (2 * edges[:, None] + np.arange(directions)).ravel().astype(np.int32)

    def listed_by(nodes: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        starts = np.append(0, np.bincount(nodes, minlength=graph.n).cumsum())
        return starts.astype(np.int32), arcs[nodes.argsort(kind="stable")]

    leaving_starts, leaving = listed_by(ends[arcs])
    entering_starts, entering = listed_by(ends[arcs ^ 1])
    is_terminal = np.zeros(graph.n, np.uint8)
    is_terminal[graph.terminals] = 1
    return TrafficGraph(
        n=graph.n,
        m=graph.m,
        directions=directions,
        ends=ends,
        lengths=whole_lengths(graph),
        is_terminal=is_terminal,
        leaving_starts=leaving_starts,
        leaving=leaving,
        entering_starts=entering_starts,
        entering=entering,
    )


class FixedPoint(NamedTuple):
    """A volume v is the integer v * `decimal` * `odd` * 2^`shift`.

    Attributes:
        decimal: the power of ten that makes the volumes whole, or 1 if none does.
        odd: a product of small primes, or 1.
    """

    decimal: float
    odd: int
    shift: int

    @classmethod
    def of(cls, volumes: NDArray[np.float64], total: float) -> "FixedPoint":
        """Return the finest scale in which the `total` of the demands fits."""
        units = to_units(volumes, len(volumes) + 1)
        whole_total = max(total * units.scale, np.finfo(float).tiny)
        has_room = units.exact and whole_total * _OFTEN_DIVIDED < 2**52
        odd = _OFTEN_DIVIDED if has_room else 1
        shift = math.floor(math.log2(_LARGEST) - math.log2(whole_total * odd))
        return cls(units.scale, odd, shift)

    def integers(self, volumes: NDArray[np.float64]) -> NDArray[np.int64]:
        """Convert volumes. One that is too small to count is still more than nothing."""
        whole = volumes if self.decimal == 1 else np.rint(volumes * self.decimal)
        return np.ceil(np.ldexp(whole * self.odd, self.shift)).astype(np.int64)

    def volumes(self, integers: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.ldexp(integers / (self.decimal * self.odd), -self.shift)
