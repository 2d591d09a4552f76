"""The networks of the benchmarks, and failures and sites in them. All draws are seeded."""

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import Delaunay

import gpurpc
from gpurpc.graph import inside

CAIDA = ("caida/2024-08/20115", "caida/2024-08/7018")
CITY_NODES = 33_000

_LONGEST = 2**31 - 2  # path that RoutingKit takes


def network(name: str) -> gpurpc.Graph:
    return gpurpc.read_graph(f"topohub:{name}", weight="dist")


def from_file(path: str) -> gpurpc.Graph:
    """Read a network, and make it one that the peers take: integer lengths, and no terminals."""
    graph = gpurpc.read_graph(path)
    units = inside(graph).units
    shrinking = _LONGEST / max(units.longest_path, 1)
    lengths = units.lengths * (min(shrinking, 1) if units.exact else shrinking)
    return gpurpc.Graph.from_edges(graph.edges, np.floor(lengths), graph.directed, range(graph.n))


def random_graph(m: int) -> gpurpc.Graph:
    """Return a graph of m edges on m / 5 nodes."""
    ends = np.random.default_rng(m).integers(0, m // 5, (m, 2))
    return gpurpc.Graph.from_edges(ends, nodes=range(m // 5))


def _with_lengths(ends: np.ndarray) -> gpurpc.Graph:
    return gpurpc.Graph.from_edges(ends, np.random.default_rng(0).integers(1, 100, len(ends)))


def path(n: int) -> gpurpc.Graph:
    return _with_lengths(np.column_stack([np.arange(n - 1), np.arange(1, n)]))


def ring(n: int) -> gpurpc.Graph:
    return _with_lengths(np.column_stack([np.arange(n), np.roll(np.arange(n), -1)]))


def tree(n: int) -> gpurpc.Graph:
    """Return a deep tree, like rural roads: each node hangs on one of the 30 before it."""
    nodes = np.arange(1, n)
    parents = np.maximum(nodes - np.random.default_rng(n).integers(1, 31, n - 1), 0)
    return _with_lengths(np.column_stack([parents, nodes]))


def road_like(n: int) -> gpurpc.Graph:
    """Join random points by a spanning tree of short streets, and a third as many of any length.

    The long ones act as main roads, which bring the hops of a path near those of a real city.
    """
    generator = np.random.default_rng(n)
    points = generator.random((n, 2)) * 200 * np.sqrt(n)
    sides = Delaunay(points).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)
    ends = np.unique(np.sort(sides), axis=0)
    lengths = np.ceil(np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1))
    tree = csgraph.minimum_spanning_tree(coo_array((lengths, ends.T.astype(np.int32)), (n, n)))
    in_tree = tree.tocsr()[ends[:, 0], ends[:, 1]].ravel() > 0
    chosen = np.argsort(np.where(in_tree, 0, generator.uniform(1, 2, len(ends))))
    chosen = np.sort(chosen[: 4 * n // 3])
    return gpurpc.Graph.from_edges(ends[chosen], weights=lengths[chosen])


def _as_arcs(ends: np.ndarray, lengths: np.ndarray) -> gpurpc.Graph:
    arcs = np.vstack([ends, ends[:, ::-1]])
    return gpurpc.Graph.from_edges(arcs, np.tile(lengths, 2), True, range(ends.max() + 1))


def city(n: int = CITY_NODES) -> gpurpc.Graph:
    """Return a road-like graph with two arcs for each street."""
    streets = road_like(n)
    return _as_arcs(streets.edges, streets.weights)


def street_grid(side: int = 114) -> gpurpc.Graph:
    """Return a grid with five streets in six, which fills up far more than a grown city."""
    generator = np.random.default_rng(side)
    grid = np.arange(side * side).reshape(side, side)
    ends = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    ends = ends[generator.random(len(ends)) < 5 / 6]
    return _as_arcs(ends, generator.integers(60, 140, len(ends)))


def sites(graph: gpurpc.Graph, count: int, seed: int = 0) -> np.ndarray:
    chosen = np.random.default_rng(seed).choice(graph.n, min(count, graph.n), replace=False)
    return graph.node_ids(graph.nodes[node] for node in chosen)


def double_failures(m: int, count: int, seed: int = 0) -> np.ndarray:
    """Return sets of two distinct edges, drawn uniformly."""
    generator = np.random.default_rng(seed)
    first = generator.integers(0, m, count)
    return np.column_stack([first, (first + generator.integers(1, m, count)) % m])


def floods(graph: gpurpc.Graph, count: int) -> np.ndarray:
    """Return sets of 1% of the edges."""
    generator = np.random.default_rng(0)
    size = max(graph.m // 100, 1)
    return np.array([generator.choice(graph.m, size, replace=False) for _ in range(count)])


def wide_floods(graph: gpurpc.Graph, count: int, share: float, seed: int = 0) -> list[np.ndarray]:
    """Return sets of so many of the edges: those nearest to a route between two random nodes."""
    generator = np.random.default_rng(seed)
    ends = generator.integers(graph.n, size=(2, count))
    routes = gpurpc.Oracle(graph).routes(*ends, np.full((count, 1), -1))
    links = coo_array((np.ones(graph.m), graph.edges.T), (graph.n,) * 2).tocsr()
    found = []
    for start, route in zip(ends[0], routes, strict=True):
        # The river is no more than a fifth of the flood, which so is several links wide.
        river = np.append(start, graph.edges[route[: int(share * graph.m / 5)]])
        hops = csgraph.dijkstra(links, False, river, unweighted=True, min_only=True)
        depths = hops[graph.edges].sum(axis=1) + generator.random(graph.n)[graph.edges].sum(axis=1)
        found.append(np.sort(depths.argsort(kind="stable")[: round(share * graph.m)]))
    return found


def queries_on_paths(
    graph: gpurpc.Graph, count: int, starts: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Return sources, targets, and two uniform edges of each pair's shortest path."""
    generator = np.random.default_rng(0)
    sources, targets = double_failures(graph.n, 2 * count).T
    sources = sources if starts is None else np.resize(starts, 2 * count)
    routes = gpurpc.Oracle(graph).routes(sources, targets, np.full((2 * count, 1), -1))
    rows = np.resize(np.flatnonzero(np.diff(routes.indptr) > 1), count)
    sets = np.array([generator.choice(routes[row], 2, replace=False) for row in rows])
    return sources[rows], targets[rows], sets
