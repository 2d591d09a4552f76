import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

from gpurpc import Covering, Graph, InputError, Oracle, TooLargeError, build
from gpurpc.graph import inside
from gpurpc.oracle.engines.workloads import QueryWorkload
from tests import graphs, reference
from tests.graphs import AWKWARD, moved, scattered
from tests.optional import given, settings, st


def every_query(graph, sets):
    rows = list(itertools.product(sets, range(graph.n), range(graph.n)))
    return [row[1] for row in rows], [row[2] for row in rows], [row[0] for row in rows]


def truth(graph, sets):
    return np.array([reference.distances(graph, failed) for failed in sets])


def assert_exact(oracle, sets):
    expected = truth(oracle.graph, sets)
    assert np.array_equal(oracle.distances(*every_query(oracle.graph, sets)), expected.ravel())
    assert np.array_equal(oracle.matrix(sets), expected[:, oracle.sources][:, :, oracle.targets])


@pytest.mark.parametrize("name", AWKWARD)
def test_every_failure_set_of_awkward_graphs(backend, name):
    graph = AWKWARD[name]
    sets = reference.failure_sets(graph, "both", 2)[:: 1 if backend == "cpu" else 5]
    cover = build(graph, 2, faults="both")
    tables = Oracle(moved(cover, backend))
    assert_exact(tables, sets)
    assert_exact(Oracle(graph, backend=backend), sets)
    assert np.array_equal(
        tables.upper_bounds(*every_query(graph, sets)), truth(graph, sets).ravel()
    )


@settings(max_examples=30)
@given(
    graphs.graphs(),
    graphs.faults,
    st.sampled_from(sorted(graphs.RECIPES)),
    st.none() | st.integers(1, 3),
    st.data(),
)
def test_answers_are_exact_past_the_limits_of_the_tables(backend, graph, faults, name, L, data):
    nodes = st.none() | st.lists(st.integers(0, graph.n - 1), unique=True)
    ends = {"sources": data.draw(nodes), "targets": data.draw(nodes)}
    cover = moved(build(graph, 1, L, faults=faults, **graphs.RECIPES[name]), backend)
    one_set = st.lists(st.integers(0, graph.m + graph.n - 1), max_size=3)
    sets = reference.failure_sets(graph, faults, 1)[:6] + data.draw(st.lists(one_set, max_size=6))
    oracle = Oracle(cover, **ends)
    assert_exact(oracle, sets)
    assert (oracle.upper_bounds(*every_query(graph, sets)) >= truth(graph, sets).ravel()).all()


@given(graphs.graphs(), st.integers(1, 30), st.sampled_from(graphs.SAMPLED))
def test_the_estimate_is_the_minimum_over_the_subgraphs(graph, trees, method):
    cover, sets = build(graph, 2, 3, method, trees=trees), reference.failure_sets(graph, "edges", 2)
    sets, apart = sets[::7], np.where(np.eye(graph.n), 0, np.inf)
    expected = [
        np.min([apart, *truth(graph, map(np.flatnonzero, cover.removed(hits)))], axis=0)
        for hits in cover.query(sets)
    ]
    oracle = Oracle(cover)
    assert np.array_equal(oracle.upper_bounds(*every_query(graph, sets)), np.ravel(expected))
    assert_exact(oracle, sets)


@pytest.mark.parametrize("scale", [1, 100, 10**6, 10**10])  # one for each type of table
def test_the_minimum_spans_whole_and_partial_words(backend, scale):
    base, generator = scattered(6, 10), np.random.default_rng(scale)
    graph = Graph.from_edges(base.edges, generator.integers(1, 9, 10) * scale)
    family, sets = generator.random((150, 10)) < 0.5, reference.failure_sets(graph, "edges", 2)[::3]
    each, apart = truth(graph, map(np.flatnonzero, family)), np.where(np.eye(6), 0, np.inf)
    for size in (63, 64, 65, 128, 150):
        oracle = Oracle(Covering.from_removed(graph, family[:size], 2, 5, backend=backend))
        expected = [
            np.min([apart, *each[:size][family[:size, list(failed)].all(axis=1)]], axis=0)
            for failed in sets
        ]
        assert np.array_equal(oracle.upper_bounds(*every_query(graph, sets)), np.ravel(expected))


@pytest.mark.parametrize("directed", [False, True])
def test_detours_from_a_tree_are_exact(backend, directed, monkeypatch):
    monkeypatch.setattr(QueryWorkload, "worth_a_tree", lambda load: np.unique(load.sources))
    graph = graphs.streets(4, directed=directed)
    sets = np.random.default_rng(0).integers(0, graph.m + graph.n, (12, 3)).tolist()
    assert_exact(Oracle(graph, backend=backend, engine="search"), sets)


def test_a_family_that_is_no_covering_is_not_trusted():
    graph = scattered(6, 10)
    family = np.random.default_rng(0).random((5, graph.m)) < 0.4
    oracle = Oracle(Covering.from_removed(graph, family, 2, 5))
    assert_exact(oracle, reference.failure_sets(graph, "edges", 2))


@given(graphs.graphs(7, 12), st.data())
def test_a_path_avoids_the_failures_and_has_the_distance(backend, graph, data):
    edges = data.draw(st.lists(st.integers(0, graph.m - 1), max_size=2))
    nodes = data.draw(st.lists(st.integers(0, graph.n - 1), max_size=1))
    failed = edges + [graph.m + node for node in nodes]
    oracle, expected = Oracle(graph, backend=backend), reference.distances(graph, failed)
    left = list(reference.arcs(graph, failed))
    down = {"edges": [inside(graph).links.label(edge) for edge in edges], "nodes": nodes}
    for target in range(graph.n):
        path = oracle.path(0, target, **down)
        assert oracle.distance(0, target, **down) == expected[0, target]
        if expected[0, target] == np.inf:
            assert path is None
            continue
        steps = [min(a[3] for a in left if a[:2] == step) for step in itertools.pairwise(path)]
        assert (path[0], path[-1], len(set(path))) == (0, target, len(path))
        assert float(sum(steps)) == expected[0, target]


@pytest.mark.parametrize("directed", [False, True])
def test_arbitrary_floats_agree_with_networkx(backend, directed):
    base, generator = scattered(30, 70, directed=directed), np.random.default_rng(1)
    graph = Graph.from_edges(base.edges, generator.random(70) * np.pi, directed)
    cover, sets = build(graph, 1), generator.integers(0, 70, (4, 1)).tolist()
    queries = every_query(graph, sets)
    for oracle, twin in (
        (Oracle(moved(cover, backend)), Oracle(cover)),
        (Oracle(graph, backend=backend), Oracle(graph)),
    ):
        np.testing.assert_allclose(oracle.distances(*queries), truth(graph, sets).ravel(), 1e-12)
        assert np.array_equal(oracle.distances(*queries), twin.distances(*queries))
    assert cover.verify().ok


def test_a_large_graph_needs_no_square_array():
    grid = np.arange(100_000).reshape(250, 400)
    pairs = [np.stack([g[:-1].ravel(), g[1:].ravel()], axis=1) for g in (grid, grid.T)]
    graph = Graph.from_edges(np.vstack(pairs))
    oracle, corner = Oracle(graph), graph.failure_set(edges=[(0, 1), (0, 400)])
    assert oracle.distances(0, [99_999, 1, 1], [[], corner[1:], corner]).tolist() == [
        648,
        3,
        np.inf,
    ]
    assert oracle.impact([corner], {(0, 5): 2.0, (7, 9): 1.0}).cut_off.tolist() == [2.0]
    with pytest.raises(TooLargeError, match="`sources` and `targets`"):
        oracle.matrix([[]] * 1000)


def test_labels_name_the_sources_and_targets():
    graph = Graph.from_networkx(nx.relabel_nodes(nx.cycle_graph(4), dict(enumerate("abcd"))))
    whole, part = (
        Oracle(build(graph, 1)),
        Oracle(build(graph, 1), sources=["c"], targets=["b", "a"]),
    )
    assert part.matrix([graph.failure_set([("b", "c")])]).tolist() == [[[3, 2]]]
    assert part.distance("d", "a", edges=[("a", "d")]) == 3
    assert 0 < part.nbytes < whole.nbytes
    assert pickle.loads(pickle.dumps(part)).matrix([[]]).tolist() == [[[1, 2]]]


def test_bad_queries_are_named():
    graph = scattered(5, 8)
    oracle = Oracle(graph)
    for arguments, message in [
        (([5], [0], [[]]), "sources hold the unknown node id 5"),
        (([0], [-1], [[]]), "targets hold the unknown node id -1"),
        (([0], [1], [[13]]), "unknown id 13"),
        (([0, 1], [1, 2], [[]]), "1 failure sets"),
        ((["a"], [1], [[]]), "integer ids"),
    ]:
        with pytest.raises(InputError, match=message):
            oracle.distances(*arguments)
    with pytest.raises(InputError, match="needs tables"):
        oracle.upper_bounds([0], [1], [[]])
    with pytest.raises(TooLargeError, match=r"tables for 15 pairs.*Oracle\(graph\)"):
        Oracle(build(graph, 2), max_memory=100)
    assert oracle.distances([], [], []).shape == (0,)
