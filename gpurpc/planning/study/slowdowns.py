"""Slower links, for engines that know only failures.

An edge gets a parallel *copy* for each length that some scenario gives it. That scenario fails the
edge, and the copies that are quicker than its own. Slower copies can stay, as no shortest path
takes one. So where two scenarios happen together, the slower of them counts.

With k copies of an edge, k scenarios would each fail up to k of them. So the copies hang on a
ladder, the slowest first, with up to 16 on a *rung*. The first rung is the edge's own tail. Each
further one is a new node, one *step* of length 0 on. Failing a step cuts off all quicker rungs.

    tail ── step ── rung 2 ── step ── rung 3
     │││              │││               │││      copies, each to the edge's head
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import Graph, inside
from gpurpc.graph.weights import without_noise
from gpurpc.paths.routes import Routes
from gpurpc.planning.study.attaching import with_connectors
from gpurpc.readers.inputs.failing_rows import Slowdown

Ids = NDArray[np.int64]
COPIES_ON_A_RUNG = 16


class RoutedNetwork(NamedTuple):
    """The graph that an oracle gets. Its first edges and nodes are those of the dry graph.

    Attributes:
        mask: sparse, with the elements that each scenario fails.
        originals: for each edge the dry one that it stands for, or -1 for a step.
    """

    graph: Graph
    mask: Any
    originals: Ids

    def dry_routes(self, routes: Routes) -> Routes:
        """Return routes by the edges of the dry graph."""
        edges = self.originals[routes.edges]
        kept_before = np.append(0, (edges >= 0).cumsum())
        return Routes(routes.distances, kept_before[routes.indptr], edges[edges >= 0])


class _Copies(NamedTuple):
    """Sorted by their edges, and for each edge from the slowest on."""

    edges: Ids
    lengths: NDArray[np.float64]

    @property
    def ranks(self) -> Ids:
        return np.arange(len(self.edges)) - self.edges.searchsorted(self.edges)

    @property
    def starts_rung(self) -> NDArray[np.bool_]:
        """Marks the first copy of each rung that is a new node."""
        return (self.ranks % COPIES_ON_A_RUNG == 0) & (self.ranks > 0)


def _slowed_edges(graph: Graph, slowdowns: Sequence[Slowdown]) -> tuple[Ids, Ids, NDArray[Any]]:
    """Return the scenario, the edge and the length of each slowdown, those of connectors too."""
    from scipy import sparse

    starts = np.cumsum([0, *(len(slowdown.edges) for slowdown in slowdowns)])
    edges, factors = map(np.concatenate, zip(*slowdowns, strict=True))
    rows = sparse.csr_array((factors, edges, starts), (len(slowdowns), graph.m + graph.n))
    cells = with_connectors(graph, rows).tocoo()
    lengths = graph.weights[cells.col] * cells.data
    if inside(graph).units.exact:  # so that 1.1 times 100 is 110, and sums may stay exact
        distinct, codes = np.unique(lengths, return_inverse=True)
        lengths = without_noise(distinct)[codes]
    is_longer = lengths > graph.weights[cells.col]
    return cells.row[is_longer], cells.col[is_longer].astype(np.int64), lengths[is_longer]


def _distinct_copies(edges: Ids, lengths: NDArray[np.float64]) -> tuple[_Copies, Ids]:
    """Return the copies, and that of each slowdown."""
    order = np.lexsort([-lengths, edges])
    is_new = (np.diff(edges[order], prepend=-1) != 0) | (np.diff(lengths[order], prepend=-1) != 0)
    codes = np.empty(len(edges), np.int64)
    codes[order] = is_new.cumsum() - 1
    return _Copies(edges[order[is_new]], lengths[order[is_new]]), codes


def _with_copies(graph: Graph, copies: _Copies) -> Graph:
    """Return the graph with the copies after its own edges, and the steps after those."""
    starts_rung = copies.starts_rung
    tails, heads = graph.edges[copies.edges].T
    tails = np.where(copies.ranks < COPIES_ON_A_RUNG, tails, graph.n + starts_rung.cumsum() - 1)
    (firsts,) = starts_rung.nonzero()
    steps = np.column_stack([tails[firsts - 1], tails[firsts]])
    return Graph(
        [*graph.nodes, *(("rung", number) for number in range(len(steps)))],
        np.vstack([graph.edges, np.column_stack([tails, heads]), steps]),
        np.concatenate([graph.weights, copies.lengths, np.zeros(len(steps))]),
        graph.directed,
        aliases=inside(graph).labels.aliases,
        terminals=graph.terminals,
    )


def _cutting_off(graph: Graph, copies: _Copies, firsts: Ids, edges: Ids) -> tuple[Ids, Ids]:
    """Return what must fail to take away the copies of each edge, from one of them on.

    That is the rest of its rung, and the next step. Return each one's place in `firsts`, and id.
    """
    (rung_starts,) = copies.starts_rung.nonzero()
    edge_stops = copies.edges.searchsorted(edges, "right")
    next_rungs = rung_starts.searchsorted(firsts)
    rung_stops = np.append(rung_starts, len(copies.edges))[next_rungs]
    counts = np.minimum(edge_stops, rung_stops) - firsts
    places = np.arange(len(firsts)).repeat(counts)
    failed_copies = np.arange(len(places)) + (firsts - (counts.cumsum() - counts))[places]
    (has_step,) = (rung_stops < edge_stops).nonzero()
    failed_steps = len(copies.edges) + next_rungs[has_step]
    return np.append(places, has_step), graph.m + np.append(failed_copies, failed_steps)


def routed_network(graph: Graph, closed: Any, slowdowns: Sequence[Slowdown]) -> RoutedNetwork:
    """Take for each scenario a row of the sparse mask `closed`, and what it slows."""
    from scipy import sparse

    if not any(len(slowdown.edges) for slowdown in slowdowns):
        return RoutedNetwork(graph, closed, np.arange(graph.m))
    slowing, slowed, lengths = _slowed_edges(graph, slowdowns)
    copies, its_copies = _distinct_copies(slowed, lengths)
    routed = _with_copies(graph, copies)
    closing, elements = closed.nonzero()
    has_copies = np.isin(elements, copies.edges)
    scenarios = np.append(slowing, closing[has_copies])
    first_to_fail = np.append(its_copies + 1, copies.edges.searchsorted(elements[has_copies]))
    places, failed = _cutting_off(
        graph, copies, first_to_fail, np.append(slowed, elements[has_copies])
    )
    elements = elements + (routed.m - graph.m) * (elements >= graph.m)
    rows = np.concatenate([closing, slowing, scenarios[places]]).astype(np.int32)
    columns = np.concatenate([elements, slowed, failed]).astype(np.int32)
    shape = len(slowdowns), routed.m + routed.n
    mask = sparse.csr_array((np.ones(len(rows), np.bool_), (rows, columns)), shape)
    steps = np.full(routed.m - graph.m - len(copies.edges), -1)
    return RoutedNetwork(routed, mask, np.concatenate([np.arange(graph.m), copies.edges, steps]))
