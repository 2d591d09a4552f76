"""The choice between searches, trees and elimination follows how far the queries have to look."""

import numpy as np
import pytest

from gpurpc import Graph, InputError, Oracle
from gpurpc.oracle.engines import Engines
from gpurpc.paths.search import Search
from tests.graphs import streets


@pytest.fixture
def trees(monkeypatch):
    """Return the list of the sources that get a tree."""
    grown, grow = [], Search.trees
    monkeypatch.setattr(Search, "trees", lambda own, some: grown.extend(some) or grow(own, some))
    return grown


def test_short_queries_earn_no_tree_and_no_elimination(trees, monkeypatch):
    monkeypatch.delattr(Engines, "_outline")
    graph = streets(60)
    edges = np.tile(np.arange(graph.m), 2)
    detours = Oracle(graph).distances(*graph.edges[edges].T, edges[:, None])
    assert np.isfinite(detours).all()
    assert trees == []


def test_far_queries_from_few_sources_get_trees(trees):
    graph = streets(60)
    targets = np.arange(graph.n)
    Oracle(graph, engine="search").distances(targets % 3, targets, targets[:, None])
    assert set(trees) == {0, 1, 2}


def test_failures_on_the_route_cost_more_than_others():
    graph = streets(80)
    ends = np.array([0]), np.array([graph.n - 1])
    oracle = Oracle(graph, sources=ends[0], targets=ends[1], engine="search")
    generator = np.random.default_rng(0)
    on_route = generator.choice(oracle.routes(*ends, [[]])[0], (3000, 2))
    anywhere = generator.integers(graph.m, size=(3000, 2))
    for pairs in (None, ends):
        assert (
            oracle.estimate(on_route, pairs).seconds > 5 * oracle.estimate(anywhere, pairs).seconds
        )


@pytest.mark.parametrize("is_exact", [True, False])
def test_searches_add_up_to_an_elimination_unless_last_bits_would_change(is_exact):
    graph = streets(70)
    graph = graph if is_exact else Graph.from_edges(graph.edges, graph.weights * np.pi)
    generator = np.random.default_rng(0)
    ends = np.arange(64), graph.n - 1 - np.arange(64)
    batch = *ends, generator.integers(graph.m, size=(64, 2))
    oracle = Oracle(graph)
    for _ in range(100):
        assert oracle.estimate(batch[2][:1], batch[:2]).engine == "search"
    first = oracle.distances(*batch)
    assert "schedule" not in oracle._engines._made
    for _ in range(100):
        assert (oracle.distances(*batch) == first).all()
    assert ("schedule" in oracle._engines._made) == is_exact


def test_a_quick_elimination_is_run_without_sampling_the_search(monkeypatch):
    ring = Graph.from_edges([(node, (node + 1) % 2000) for node in range(2000)])
    oracle = Oracle(ring, engine="elimination")
    oracle.engine = "auto"
    monkeypatch.delattr(Search, "from_both_ends")
    starts = np.arange(100)
    assert (oracle.distances(starts, starts + 900, starts[:, None]) == 1100).all()


@pytest.mark.parametrize("directed", [False, True])
def test_cutting_a_tree_costs_no_more_for_a_larger_subtree(directed):
    def seconds_for_each(n):
        steps = [(node, node + 1) for node in range(n - 1)]
        line = Graph.from_edges(steps + [step[::-1] for step in steps] * directed, None, directed)
        oracle = Oracle(line, targets=[0], engine="search")
        return oracle.estimate(np.arange(line.m)[:, None]).seconds / line.m / n

    assert seconds_for_each(8000) < 2 * seconds_for_each(500)


def test_an_estimate_prepares_no_schedule(monkeypatch):
    monkeypatch.delattr(Engines, "_schedule")
    graph = streets(50)
    floods = np.random.default_rng(0).random((500, graph.m)) < 0.02
    assert (
        Oracle(graph, sources=range(0, 2500, 25), targets=range(50)).estimate(floods).engine
        == "elimination"
    )


@pytest.mark.parametrize(
    "pairs",
    [3, (0, 1), {(0, 1): 2}, [[0, 1]], ([0], [1, 2]), ([0], 1), (["a"], ["b"]), ([0], [99])],
)
def test_odd_pairs_are_refused(pairs):
    with pytest.raises(InputError, match=r"pairs must be|integer ids|unknown node id"):
        Oracle(streets(3)).estimate([[0]], pairs)
