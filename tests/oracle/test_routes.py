"""Routes, the nearest target, and links in series."""

import numpy as np
import pytest

from gpurpc import Graph, Oracle, build
from gpurpc.paths import search
from tests import graphs, reference
from tests.graphs import AWKWARD, streets, weighted
from tests.optional import given, settings, st
from tests.oracle.test_distances import every_query, truth

ENGINES = st.sampled_from(["search", "elimination"])


def follow(graph, source, route, failed):
    """Return where a route ends and its exact length. Each step must be open, and lead on."""
    steps = {(tail, edge): (head, size) for tail, head, edge, size in reference.arcs(graph, failed)}
    nodes, length = [source], 0
    for edge in route.tolist():
        head, size = steps[nodes[-1], edge]
        nodes.append(head)
        length += size
    assert len(set(nodes)) == len(nodes)
    assert not set(nodes[1:-1]) & set(graph.terminals.tolist())
    return nodes[-1], float(length)


def assert_shortest(oracle, sets):
    graph, queries = oracle.graph, every_query(oracle.graph, sets)
    routes = oracle.routes(*queries)
    assert np.array_equal(routes.distances, truth(graph, sets).ravel())
    for *query, route, distance in zip(*queries, routes, routes.distances, strict=True):
        source, target, failed = query
        if distance == np.inf:
            assert not len(route)
        else:
            assert follow(graph, source, route, failed) == (target, distance)
    return routes


@pytest.mark.parametrize("name", AWKWARD)
def test_routes_of_awkward_graphs(backend, name):
    graph = AWKWARD[name]
    assert_shortest(Oracle(graph, backend=backend), reference.failure_sets(graph, "both", 2)[::7])


@settings(max_examples=25)
@given(graphs.graphs(7, 14), ENGINES, st.data())
def test_a_route_is_the_same_on_any_engine_and_in_any_batch(backend, graph, engine, data):
    sets = data.draw(graphs.failure_sets(graph, 3))
    routes = assert_shortest(Oracle(graph, backend=backend, engine=engine), sets)
    other = Oracle(build(graph, 1))
    for place, (source, target, failed) in enumerate(zip(*every_query(graph, sets), strict=True)):
        assert other.routes(source, target, [failed])[0].tolist() == routes[place].tolist()


def test_routes_that_outgrow_their_room_are_found_again(backend, monkeypatch):
    graph = streets(6)
    queries = np.arange(30), np.arange(30)[::-1] + 6, np.arange(30)[:, None]
    expected = Oracle(graph).routes(*queries)
    monkeypatch.setattr(search, "_EDGES_PER_ROUTE", 0)
    found = Oracle(graph, backend=backend).routes(*queries)
    assert found.edges.tolist() == expected.edges.tolist()
    assert found.indptr.tolist() == expected.indptr.tolist()
    assert len(found.edges) > 2 * graph.n


def test_routes_are_indexed_like_a_list():
    routes = Oracle(weighted((0, 1, 1), (1, 2, 1))).routes([0, 2], [2, 1], [[], []])
    assert (len(routes), routes[-1].tolist(), routes.indptr.tolist()) == (2, [1], [0, 2, 3])
    with pytest.raises(IndexError, match="no query 2"):
        routes[2]
    assert len(Oracle(streets(2)).routes([], [], [])) == 0


@settings(max_examples=25)
@given(graphs.graphs(7, 14), ENGINES, st.data())
def test_the_nearest_target_is_the_least_of_the_matrix(backend, graph, engine, data):
    nodes = st.lists(st.integers(0, graph.n - 1), unique=True, min_size=1)
    sources, targets = data.draw(nodes), data.draw(nodes)
    sets = data.draw(graphs.failure_sets(graph, 4))
    oracle = Oracle(graph, sources=sources, targets=targets, backend=backend, engine=engine)
    before, *after = truth(graph, [[], *sets])[:, sources][:, :, targets].min(axis=2)
    assert np.array_equal(oracle.nearest(sets), after)
    routes = oracle.routes(sources, None, sets[:1] * len(sources))
    assert np.array_equal(routes.distances, after[0])
    for source, route, distance in zip(sources, routes, after[0], strict=True):
        if distance < np.inf:
            end, length = follow(graph, source, route, sets[0])
            assert (end in targets, length) == (True, distance)
    volumes = np.arange(len(sources)) + 1
    result = oracle.impact(sets, dict(zip(sources, volumes, strict=True)), nearest=True)
    assert result.cut_off.tolist() == ((np.isinf(after) & (before < np.inf)) @ volumes).tolist()
    assert result.longer.tolist() == ((np.isfinite(after) & (after > before)) @ volumes).tolist()
    assert set(result.worst_source) <= {-1, *sources}
    assert set(result.worst_target) == {-1}


def test_links_along_one_road_are_in_series():
    road = [("a", "x", 1), ("x", "y", 1), ("y", "b", 1)]
    bypass = [("a", "b", 9), ("b", "z", 1), ("z", "c", 1), ("b", "c", 8)]
    oracle = Oracle(weighted(*road, *bypass))
    found = oracle.series(np.arange(7)[:, None], {("a", "c"): 1})
    assert found.tolist() == [0, 0, 0, 3, 4, 4, 6]  # both roads add 6, but not the same 6


def test_sums_of_short_decimals_are_those_by_hand():
    oracle = Oracle(weighted(("a", "b", 0.1), ("a", "b", 0.2), ("b", "c", 0.7)))
    result = oracle.impact([[0], [2]], {("a", "b"): 0.7, ("a", "c"): 0.1, ("b", "c"): 0.2})
    assert (result.added.tolist(), result.cut_off.tolist()) == ([0.08, 0], [0, 0.3])


def test_nodes_outside_the_largest_part_are_listed():
    graph = Graph.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)], directed=True, nodes=range(5))
    assert graph.unreachable().tolist() == [3, 4]
