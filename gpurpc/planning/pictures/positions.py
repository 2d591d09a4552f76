"""Where to draw each node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import Points
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth

_SPRINGS_UP_TO = 400  # nodes
_PIVOTS = 30
_METRES_IN_A_DEGREE = 111_195


class Page(NamedTuple):
    """A place for each node and each further point, and the edges' lines if the file drew them."""

    places: Points
    points: Points | None = None
    lines: Lines | None = None
    metres: float | None = None  # in a unit of the page, if it shows the earth
    is_invented: bool = False


def _tell_nodes_apart(positions: Points) -> bool:
    """A file without coordinates may give every node (0, 0), as some of REPETITA's do."""
    known = positions[np.isfinite(positions).all(axis=1)]
    if not len(known) or len(known) < len(positions) / 2:
        return False
    return len(known) == 1 or bool(np.ptp(known, axis=0).any())


def flat_page(graph: Graph, further: Points | None = None) -> Page:
    """Lay out the nodes and any `further` points. On the earth, shapes keep their proportions."""
    given = np.full((graph.n, 2), np.nan) if graph.positions is None else graph.positions
    if not _tell_nodes_apart(given):
        return Page(_from_structure(graph) if graph.n else given, is_invented=True)
    lines = inside(graph).ground.lines
    parts = given, given[:0] if further is None else further, lines.points if lines else given[:0]
    points = np.vstack(parts)
    metres = None
    if is_on_earth(graph):
        known = points[np.isfinite(points).all(axis=1)]
        if np.ptp(known[:, 0]) > 180 > 2 * np.ptp(known[:, 0] % 360):  # across the antimeridian
            points[:, 0] %= 360
        narrowing = np.cos(np.radians(np.clip(known[:, 1].mean(), -85, 85)))
        points[:, 1] /= narrowing
        metres = _METRES_IN_A_DEGREE * narrowing
    places, of_further, drawn = np.split(points, np.cumsum([len(part) for part in parts[:2]]))
    lines = lines._replace(points=drawn) if lines and np.isfinite(drawn).all() else None
    is_whole = further is not None and np.isfinite(of_further).all()
    return Page(_filled(graph, places), of_further if is_whole else None, lines, metres)


def _filled(graph: Graph, given: Points) -> Points:
    """Give a place to each node that has none: between its neighbours, or else in the middle."""
    known = np.isfinite(given).all(axis=1, keepdims=True)
    places = np.where(known, given, np.nan)
    centre = np.nanmean(places, axis=0)
    tails, heads = np.vstack([graph.edges, graph.edges[:, ::-1]]).T
    for _ in range(50):  # a node without coordinates goes between its neighbours
        missing = np.isnan(places[:, 0])
        arcs = missing[heads] & ~missing[tails]
        if not arcs.any():
            break
        sums = np.zeros_like(places)
        counts = np.bincount(heads[arcs], minlength=graph.n)
        np.add.at(sums, heads[arcs], places[tails[arcs]])
        places[counts > 0] = sums[counts > 0] / counts[counts > 0, None]
    places[np.isnan(places[:, 0])] = centre
    return places


def _from_structure(graph: Graph) -> NDArray[np.float64]:
    """Project the hops to some far-apart nodes on a plane, and relax a small graph by springs."""
    import networkx as nx
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(graph.m), graph.edges.T), (graph.n, graph.n))
    hops = []
    nearest = np.full(graph.n, np.inf)
    for _ in range(_PIVOTS):
        row = csgraph.dijkstra(links, False, int(nearest.argmax()), unweighted=True)
        hops.append(np.where(np.isfinite(row), row, row[np.isfinite(row)].max() + 2))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.array(hops).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    places = squares @ np.linalg.eigh(squares.T @ squares)[1][:, :-3:-1]
    places /= np.abs(places).max() or 1
    places += np.random.default_rng(0).normal(0, 0.008, places.shape)
    if graph.n > _SPRINGS_UP_TO:
        return places
    simple = nx.empty_graph(graph.n)
    simple.add_edges_from(graph.edges.tolist())
    largest, *others = sorted(nx.connected_components(simple), key=len, reverse=True)
    simple.add_edges_from((min(largest), min(part)) for part in others)  # or they would drift off
    relaxed = nx.spring_layout(simple, pos=dict(enumerate(places)), seed=0)
    return np.array([relaxed[node] for node in range(graph.n)])
