"""Preparing an elimination: first its outline, which is only counted, and then its schedule."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.backends.structs import Hierarchy
from gpurpc.errors import AvoidableLimit, TooLargeError, count_text
from gpurpc.graph import Graph, inside
from gpurpc.paths import costs
from gpurpc.paths.costs import Fill
from gpurpc.paths.elimination import order

# Past this many triangles for each node and edge, a step through them is slower than a search.
_TRIANGLES_PER_ELEMENT = 1000
_FREE_TRIANGLES = 5_000_000
# With this share of its nodes on no chain, a graph is a mesh, on which dissection is seldom worse.
_MESHED = 0.8
_NODES_AT_ONCE = 2048  # between two looks at the fill, or at Ctrl-C
_TRIANGLES_AT_ONCE = 1 << 24

Ints = NDArray[Any]


def lane_type(graph: Graph) -> tuple[np.dtype[Any], float]:
    """Return the type of a lane, and its value for "cut off"."""
    units = inside(graph).units
    infinity = np.iinfo(np.uint32).max // 2
    if units.exact and max(units.longest_path, units.lengths.max(initial=0)) < infinity:
        return np.dtype(np.uint32), float(infinity)
    return np.dtype(np.float64), np.inf


class _Travels(NamedTuple):
    """Each way in which an edge can be travelled; one stands for both if the graph is symmetric."""

    tails: Ints
    heads: Ints
    edges: Ints


def _fills_up(cause: str) -> TooLargeError:
    return AvoidableLimit(
        f"this graph fills up under elimination, as {cause}", "use the engine 'search' or 'auto'"
    )


class _PeeledGraph:
    """A graph's ways, and the nodes that are left to be ordered once its chains are peeled off.

    A terminal is two nodes here, one that paths leave and one that they enter.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.n = graph.n + len(graph.terminals)
        self.is_symmetric = not graph.directed and not len(graph.terminals)
        self.entered = np.arange(graph.n)
        self.entered[graph.terminals] = np.arange(graph.n, self.n)
        edges = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1])
        ends = graph.edges[edges]
        if not graph.directed and not self.is_symmetric:
            edges = np.tile(edges, 2)
            ends = np.vstack([ends, ends[:, ::-1]])
        self.ways = _Travels(ends[:, 0], self.entered[ends[:, 1]], edges)
        self._nodes, self.neighbours = order.peeled(self.n, self.ways.tails, self.ways.heads)
        if order.is_tangled(self.neighbours):
            raise _fills_up("all its parts touch each other, like those of an expander")

    def ranks(self, rank: Callable[[Any], Ints]) -> Ints:
        first = self.n - self.neighbours.shape[0]
        rest = rank(self.neighbours) if self.neighbours.nnz else np.arange(self.n - first)
        ranks = np.empty(self.n, np.int64)
        ranks[self._nodes] = np.concatenate([np.arange(first), first + rest])
        return ranks


def outline_of(graph: Graph, is_for_device: bool) -> "Outline":
    """Order by minimum degree, or by nested dissection where that is better and worth its time.

    A device takes a tree's levels in turn, and that of nested dissection is about half as high.

    Raises:
        TooLargeError: the graph fills up.
    """
    core = _PeeledGraph(graph)
    # The order shows in the last bits of inexact sums, and not every machine has METIS.
    if not inside(graph).units.exact or not order.has_metis():
        return Outline(core, order.by_minimum_degree)
    if is_for_device or core.neighbours.shape[0] > _MESHED * core.n:
        return Outline(core, order.by_nested_dissection)
    try:
        quick = Outline(core, order.by_minimum_degree)
    except TooLargeError:
        return Outline(core, order.by_nested_dissection)
    cycles = core.neighbours.nnz // 2 - core.neighbours.shape[0]
    if not costs.is_worth_dissecting(quick.fill, cycles):
        return quick
    try:
        dissected = Outline(core, order.by_nested_dissection)
    except TooLargeError:
        return quick
    return min(quick, dissected, key=lambda outline: costs.meeting_seconds(outline.fill, 2))


class Outline:
    """A graph's elimination tree, with the number of arcs that each node will have.

    Attributes:
        as_source, as_target: the rank of each node of the graph.
    """

    def __init__(self, core: _PeeledGraph, rank: Callable[[Any], Ints]) -> None:
        from gpurpc.backends.cpu import filling  # loads numba

        self._graph = graph = core.graph
        self._filling = filling
        self.n, self._is_symmetric = core.n, core.is_symmetric
        tails, heads, edges = core.ways
        ranks = self._in_postorder(core.ranks(rank), tails, heads)
        self.as_source, self.as_target = ranks[: graph.n], ranks[core.entered]
        self._ways = _Travels(ranks[tails], ranks[heads], edges)
        self._lower = _lower_neighbours(self.n, self._ways.tails, self._ways.heads)
        self._degrees = self._count_arcs()
        self.fill = self._counts()

    def _in_postorder(self, ranks: Ints, tails: Ints, heads: Ints) -> Ints:
        """Grow the tree, and return ranks with the same fill that keep each subtree together."""
        n = self.n
        parents, roots = np.full((2, n), -1, np.int32)
        self._filling.find_parents(
            n, *_lower_neighbours(n, ranks[tails], ranks[heads]), roots, parents
        )
        sizes = np.ones(n, np.int64)
        heights = np.zeros(n, np.int32)
        self._filling.sum_subtrees(n, parents, sizes, heights)
        places, depths = np.empty((2, n), np.int32)
        self._filling.lay_out(n, parents, sizes, roots, places, depths)
        former = np.argsort(places)
        self.parents = np.where(parents < 0, -1, places[parents])[former].astype(np.int32)
        self.lowest = (np.arange(n) + 1 - sizes[former]).astype(np.int32)
        self._depths, self._heights = depths[former], heights[former]
        return places[ranks]

    def _list_arcs(self, part: slice, seen: Ints, cursors: Ints, heads: Ints) -> None:
        self._filling.list_arcs(
            part.start,
            part.stop,
            *self._lower,
            self.parents,
            seen,
            cursors,
            int(len(heads) > 0),
            heads,
        )

    def _count_arcs(self) -> Ints:
        """Count the fill without storing it, and stop as soon as there is too much."""
        elements = self._graph.n + self._graph.m
        most = min(_TRIANGLES_PER_ELEMENT * elements + _FREE_TRIANGLES, 2**31 - 1)
        degrees = np.zeros(self.n, np.int64)
        seen = np.full(self.n, -1, np.int32)
        for part in spans(self.n, max(_NODES_AT_ONCE, self.n // 64)):
            self._list_arcs(part, seen, degrees, np.zeros(0, np.int32))
            if degrees @ (degrees - 1.0) / 2 > most:
                raise _fills_up(f"it has more than {count_text(most)} triangles")
        return degrees

    def _counts(self) -> Fill:
        shares = (np.arange(1, self.n + 1) - self.lowest) / max(self.n, 1)
        ways = 1 if self._is_symmetric else 2
        return Fill.of(self._degrees, shares, ways, lane_type(self._graph)[0].itemsize)

    def hierarchy(self) -> Hierarchy:
        """List the arcs and triangles of the filled graph, with their lengths if nothing fails."""
        n = self.n
        degrees = self._degrees
        dtype, infinity = lane_type(self._graph)
        first_arcs = np.concatenate([[0], degrees.cumsum()])
        tails = np.arange(n, dtype=np.int32).repeat(degrees)
        heads = np.empty(len(tails), np.int32)
        self._list_arcs(slice(0, n), np.full(n, -1, np.int32), first_arcs[:-1].copy(), heads)
        later_arcs = first_arcs[tails + 1] - np.arange(len(tails)) - 1
        first_triangles = np.concatenate([[0], later_arcs.cumsum()])
        triangles = int(first_triangles[-1])
        back, back_summaries = (0, 0) if self._is_symmetric else (len(tails), triangles)
        height = int(self._depths.max(initial=0)) + 1
        by_height = np.argsort(self._heights[tails], kind="stable")
        edge_lengths, first_slots, slots, spares, spare_lengths = self._edge_slots(
            tails, heads, back, dtype, infinity
        )
        heights = self._heights[tails[by_height]]
        tree = Hierarchy(
            n=n,
            height=height,
            back=back,
            back_summaries=back_summaries,
            infinity=infinity,
            parents=self.parents,
            depths=self._depths,
            lowest=self.lowest,
            first_arcs=first_arcs.astype(np.int32),
            tails=tails,
            heads=heads,
            head_depths=self._depths[heads],
            first_triangles=first_triangles,
            triangles=np.empty(triangles, np.int32),
            by_height=by_height.astype(np.int32),
            height_starts=heights.searchsorted(np.arange(height + 1)).astype(np.int32),
            own=edge_lengths,
            base=edge_lengths.copy(),
            summaries=np.empty(back_summaries + triangles, dtype),
            first_slots=first_slots,
            slots=slots,
            spares=spares,
            spare_lengths=spare_lengths,
        )
        places = np.empty(len(tails), np.int64)
        for part in spans(n, n * _TRIANGLES_AT_ONCE // (16 * triangles + 1)):
            self._filling.eliminate(part.start, part.stop, tree, places)
        return tree

    def _edge_slots(
        self, tails: Ints, heads: Ints, back: int, dtype: np.dtype[Any], infinity: float
    ) -> tuple[Ints, ...]:
        """Return each slot's own length, and the last four fields of a `Hierarchy`."""
        graph = self._graph
        ways = self._ways
        lengths = inside(graph).units.lengths
        low = np.minimum(ways.tails, ways.heads)
        high = np.maximum(ways.tails, ways.heads)
        keys = tails.astype(np.int64) * self.n + heads
        arcs = keys.searchsorted(low.astype(np.int64) * self.n + high)
        slots = arcs + back * (ways.tails > ways.heads)
        by_length = ways.edges, lengths[ways.edges], slots  # the same in both slots of an edge
        has_parallels = np.bincount(slots).max(initial=0) > 1
        order = np.lexsort(by_length) if has_parallels else np.argsort(slots)
        slots, edges = slots[order], ways.edges[order]
        is_shortest = np.diff(slots, prepend=-1) > 0
        parallel = np.flatnonzero(~is_shortest)
        spares = np.full(graph.m + graph.n, -1, np.int32)
        spares[edges[parallel - 1]] = edges[parallel]
        spare_lengths = np.append(lengths, infinity)[spares].astype(dtype)
        slots, edges = slots[is_shortest], edges[is_shortest]
        edge_lengths = np.full(back + len(tails), infinity, dtype)
        edge_lengths[slots] = lengths[edges]
        elements = np.concatenate([edges, *(graph.m + graph.edges[edges].T)])
        first_slots, by_element = _grouped(graph.m + graph.n, elements, np.tile(slots, 3))
        return edge_lengths, first_slots, by_element, spares, spare_lengths


def _grouped(count: int, keys: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Return where the values of each key start, and the values in order of their keys."""
    from scipy import sparse

    rows = sparse.csr_array((values, (keys, np.arange(len(keys)))), (count, len(keys)))
    return rows.indptr.astype(np.int32), rows.data.astype(np.int32)


def _lower_neighbours(n: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    return _grouped(n, np.maximum(tails, heads), np.minimum(tails, heads))
