"""Generated networks. The same arguments give the same one."""

import numpy as np

from gpurpc.graph import Graph


def town(side: int) -> Graph:
    """Return a grid that has lost two streets in five, which is about as sparse as real roads."""
    generator = np.random.default_rng(side)
    grid = np.arange(side * side).reshape(side, side)
    across = np.column_stack([grid[:, :-1].ravel(), grid[:, 1:].ravel()])
    down = np.column_stack([grid[:-1].ravel(), grid[1:].ravel()])
    ends = np.vstack([down, across])
    ends = ends[generator.random(len(ends)) < 0.62]
    return Graph.from_edges(ends, generator.integers(60, 140, len(ends)))


def backbone(n: int, m: int) -> Graph:
    """Return a ring with random chords, whose paths are as short as an internet provider's."""
    generator = np.random.default_rng(n)
    nodes = np.arange(n)
    ring = np.column_stack([nodes, np.roll(nodes, -1)])
    chords = generator.integers(n, size=(m - n, 2))
    return Graph.from_edges(np.vstack([ring, chords]), generator.integers(1, 100, m))


def in_length_type(graph: Graph, length_type: str) -> Graph:
    """Return the same links, with lengths whose sums need the type u8, u16, u32 or f64.

    The weights must be whole and below 100. Only up to 127 nodes can have u8, and 330 u16.
    """
    weights = {
        "u8": np.ones(graph.m),
        "u16": graph.weights,
        "u32": graph.weights * 1001,
        "f64": graph.weights * np.pi,
    }[length_type]
    return Graph.from_edges(graph.edges, weights, nodes=range(graph.n))
