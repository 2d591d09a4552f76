"""Graphs for the tests: awkward ones by name, and random ones for Hypothesis."""

import networkx as nx
import numpy as np

from gpurpc import Graph, lower_bound_graph
from gpurpc.covering.covering import covering_state, restored_covering
from tests.optional import st

FAULTS = ("edges", "nodes", "both")
SAMPLED = ("flat", "trees", "randomized")
RECIPES = {
    **{method: {"method": method} for method in (*SAMPLED, "algebraic", "certified")},
    "separation": {"method": "deterministic"},
    "coverage": {"method": "deterministic", "objective": "coverage"},
}


def weighted(*triples, **options):
    return Graph.from_edges([t[:2] for t in triples], [t[2] for t in triples], **options)


def scattered(n, m, seed=0, directed=False):
    """Return a ring with random chords and small integer weights."""
    generator = np.random.default_rng(seed)
    ring = np.column_stack([np.arange(n), np.roll(np.arange(n), -1)])
    pairs = np.vstack([ring, generator.integers(0, n, (m - n, 2))])
    return Graph.from_edges(pairs, generator.integers(1, 10, m), directed)


def streets(side, seed=0, directed=False):
    """Return a grid of streets. If it is directed, a few are one-way."""
    generator = np.random.default_rng(seed)
    grid = np.arange(side * side).reshape(side, side)
    pairs = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    if directed:
        pairs = np.vstack([pairs, pairs[generator.random(len(pairs)) < 0.9, ::-1]])
    return Graph.from_edges(pairs, generator.integers(1, 100, len(pairs)), directed)


def awkward_town(seed, side=7, inexact=False):
    """Return streets with deep subtrees, ties, zero weights, parallel links and terminals."""
    generator = np.random.default_rng(seed)
    grid = streets(side, seed, directed=seed % 2 == 1)
    kept = grid.edges[generator.random(grid.m) < 0.8]
    pairs = np.vstack([kept, kept[generator.integers(len(kept), size=side)]])
    weights = generator.choice([(1,), (0, 1, 2), (0, 3, 17, 40, 41)][seed % 3], len(pairs))
    terminals = generator.integers(grid.n, size=seed % 4)
    lengths = weights * np.pi / 7 if inexact else weights
    return Graph.from_edges(pairs, lengths, grid.directed, range(grid.n), terminals=terminals)


def moved(cover, backend):
    """Return the same covering on another backend."""
    return restored_covering(cover.graph, *covering_state(cover), backend)


AWKWARD = {
    "bridge": Graph.from_networkx(nx.barbell_graph(3, 0)),
    "ties": Graph.from_networkx(nx.grid_2d_graph(2, 3)),
    "zero cycle": weighted((0, 1, 0), (1, 2, 0), (2, 0, 0), (2, 3, 1), (3, 4, 0), (4, 0, 2)),
    "parallel": weighted((0, 1, 1), (0, 1, 5), (1, 2, 2), (2, 1, 2), (2, 2, 0), (0, 2, 9)),
    "one way": weighted((0, 1, 1), (1, 2, 1), (2, 0, 1), (0, 2, 3), (3, 1, 1), directed=True),
    "billions": weighted((0, 1, 2e9), (1, 2, 2e9), (0, 2, 2.1e9), (2, 3, 1)),
    "tiny": weighted((0, 1, 1e-9), (1, 2, 1e-9), (0, 2, 3e-9), (2, 3, 1e-9), (3, 0, 1)),
    "decimals": weighted((0, 1, 0.1), (1, 2, 0.2), (0, 2, 0.3), (2, 3, 0.7), (3, 0, 1.0)),
    "hundreds": weighted((0, 1, 100), (1, 2, 127), (0, 2, 255), (2, 3, 128), (3, 0, 256)),
    "terminals": weighted(
        (0, 1, 1), (1, 2, 1), (0, 3, 5), (3, 2, 5), (2, 4, 1), (1, 4, 1), terminals=[1, 4]
    ),
    "apart": Graph.from_edges([(0, 1), (2, 3)], nodes=range(5)),
    "lower bound": lower_bound_graph(4, 2),
    "no edges": Graph.from_edges([], nodes="ab"),
    "nothing": Graph.from_edges([]),
}


@st.composite
def graphs(draw, most_nodes=6, most_edges=8):
    """Directed or not, with ties, zero weights, parallel edges, self-loops and terminals."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m = (
        generator.integers(2, most_nodes + 1),
        generator.integers(most_edges // 2, most_edges + 1),
    )
    weights = draw(st.sampled_from([(1,), (0, 1), (1, 2, 3), (0.1, 0.2, 0.3), (0, 1, 70, 40000)]))
    pairs = generator.integers(0, n, (m, 2))
    terminals = np.flatnonzero(generator.random(n) < draw(st.sampled_from([0, 0, 0.3])))
    given = pairs, generator.choice(weights, m), draw(st.booleans()), range(n)
    return Graph.from_edges(*given, terminals=terminals)


@st.composite
def linked_graphs(draw, most_nodes=5, most_edges=7):
    graph = draw(graphs(most_nodes, most_edges))
    return graph.with_two_way_links() if draw(st.booleans()) else graph


def failure_sets(graph, most=40):
    """Sets of edges and nodes, of any size."""
    elements = st.integers(0, graph.m + graph.n - 1)
    return st.lists(st.lists(elements, max_size=5), min_size=1, max_size=most)


faults = st.sampled_from(FAULTS)
