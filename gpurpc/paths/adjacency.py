"""A graph in the flat arrays that kernels read."""

import numpy as np

from gpurpc.backends.structs import DEAD_END, TERMINAL, Csr
from gpurpc.graph import Graph, inside


def csr_of(graph: Graph, by_link: bool = False) -> Csr:
    """Return the arcs, on the host. `by_link` gives both arcs of a link the id of its first."""
    ids = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1])
    tails, heads = graph.edges[ids].T
    back = graph.n if graph.directed else 0
    owners = np.concatenate([tails, back + heads])
    order = np.argsort(owners, kind="stable")
    arcs = np.column_stack([np.concatenate([heads, tails]), np.tile(ids, 2)])[order]
    degrees = np.bincount(owners, minlength=back + graph.n)
    offsets = np.concatenate([[0], degrees.cumsum()]).astype(np.int32)
    lengths = inside(graph).units.lengths[arcs[:, 1]]
    if by_link:
        arcs[:, 1] = inside(graph).links.first_arcs[arcs[:, 1]]
    no_transit = np.zeros(graph.n, np.uint8)
    no_transit[graph.terminals] = TERMINAL
    if not graph.directed:
        no_transit[degrees == 1] |= DEAD_END
    return Csr(
        graph.n,
        graph.m,
        back,
        offsets,
        arcs.astype(np.int32).ravel(),
        lengths,
        graph.edges.astype(np.int32),
        no_transit,
    )
