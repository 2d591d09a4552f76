"""The elimination engine against brute force, and the choice between the engines."""

import itertools
import pickle
import platform
import re
import sys
import tracemalloc

import numpy as np
import pytest

from gpurpc import Graph, InputError, Oracle, TooLargeError, build
from gpurpc.backends.base import to_host
from gpurpc.graph import changed
from gpurpc.paths.elimination import hierarchy, metrics, order
from gpurpc.paths.elimination.metrics import Elimination
from tests import graphs, reference
from tests.graphs import AWKWARD, moved, scattered, streets
from tests.optional import given, pd, settings, st
from tests.oracle.test_distances import assert_exact, every_query, truth
from tests.oracle.test_impact import assert_right
from tests.processes import output_of

ENGINE = {"engine": "elimination"}


@pytest.fixture(params=["nested dissection", "minimum degree"])
def either_order(request, monkeypatch):
    if request.param == "minimum degree":
        monkeypatch.setitem(sys.modules, "pymetis", None)
    else:
        pytest.importorskip("pymetis")
        monkeypatch.setattr(order, "by_minimum_degree", order.by_nested_dissection)


def floods(graph, count, share=0.01):
    return np.random.default_rng(count).random((count, graph.m + graph.n)) < share


@pytest.mark.parametrize("name", AWKWARD)
def test_every_failure_set_of_awkward_graphs(backend, name):
    graph = AWKWARD[name]
    sets = reference.failure_sets(graph, "both", 2)[:: 1 if backend == "cpu" else 5]
    oracle = Oracle(graph, backend=backend, **ENGINE)
    assert_exact(oracle, sets)
    assert_right(graph, sets, oracle.impact(sets))


@pytest.mark.usefixtures("either_order")
@settings(max_examples=25)
@given(graphs.linked_graphs(9, 18), st.data())
def test_any_sets_between_any_ends(backend, graph, data):
    nodes = st.none() | st.lists(st.integers(0, graph.n - 1), unique=True)
    ends = {"sources": data.draw(nodes), "targets": data.draw(nodes)}
    sets = data.draw(graphs.failure_sets(graph, 20 if backend == "cpu" else 3))
    oracle = Oracle(graph, backend=backend, **ends, **ENGINE)
    assert_exact(oracle, sets)
    searched = Oracle(graph, engine="search", **ends).impact(sets)
    for column in ("cut_off", "longer", "added", "worst_stretch"):
        assert oracle.impact(sets)[column].tolist() == searched[column].tolist()


@settings(max_examples=20)
@given(graphs.graphs(8, 16), st.data())
def test_demands_weigh_the_pairs(backend, graph, data):
    pair = st.tuples(*[st.integers(0, graph.n - 1)] * 2)
    volumes = data.draw(st.dictionaries(pair, st.sampled_from([0, 1, 2.5]), max_size=8))
    sets = data.draw(graphs.failure_sets(graph, 10))
    result = Oracle(graph, backend=backend, **ENGINE).impact(sets, volumes)
    assert_right(graph, sets, result, volumes)


def test_the_first_of_equally_stretched_targets_is_named(backend):
    graph = Graph.from_edges([(0, 1), (0, 1), (1, 2), (1, 3)], weights=[1, 5, 1, 1])
    result = Oracle(graph, sources=[0], targets=[2, 3], backend=backend, **ENGINE).impact([[0]])
    assert (result.worst_stretch.tolist(), result.worst_target.tolist()) == ([3], [2])


@pytest.mark.parametrize("directed", [False, True])
def test_several_groups_on_streets_match_the_search(backend, directed):
    graph = streets(30 if backend == "cpu" else 9, directed=directed)
    ends = {"sources": range(0, graph.n, graph.n // 5), "targets": range(3, graph.n, graph.n // 7)}
    ours = Oracle(graph, backend=backend, **ends, **ENGINE)
    theirs = Oracle(graph, engine="search", **ends)
    for sets in (floods(graph, 70), np.arange(70)[:, None]):
        assert np.array_equal(ours.matrix(sets), theirs.matrix(sets))
        assert pd.DataFrame(ours.impact(sets)).equals(pd.DataFrame(theirs.impact(sets)))
        pairs = np.random.default_rng(0).integers(0, graph.n, (2, 70))
        assert np.array_equal(ours.distances(*pairs, sets), theirs.distances(*pairs, sets))


@pytest.mark.parametrize("directed", [False, True])
def test_inexact_weights_give_the_same_bits_on_both_backends(backend, directed):
    base = streets(5, directed=directed)
    graph = changed(base, weights=np.random.default_rng(1).random(base.m) * np.pi)
    sets = [[], [0, 7], [graph.m + 12], [3, 4, 5]]
    oracle, twin = Oracle(graph, backend=backend, **ENGINE), Oracle(graph, **ENGINE)
    np.testing.assert_allclose(oracle.matrix(sets), truth(graph, sets), 1e-12)
    assert np.array_equal(oracle.matrix(sets), twin.matrix(sets))
    queries = every_query(graph, sets[1:2])
    assert np.array_equal(oracle.distances(*queries), twin.distances(*queries))
    assert pd.DataFrame(oracle.impact(sets)).equals(pd.DataFrame(twin.impact(sets)))
    assert_right(graph, sets, oracle.impact(sets))


@pytest.mark.parametrize("weight", [2**29 - 1, 2**29, 2**30, 2**31, 2**32])
def test_sums_near_the_infinity_do_not_wrap(backend, weight):
    graph = Graph.from_edges([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)], [weight] * 5)
    assert_exact(Oracle(graph, backend=backend, **ENGINE), [[], [0], [1, 3], [7]])


@settings(max_examples=15)
@given(graphs.graphs(7, 12), graphs.faults, st.sampled_from(sorted(graphs.RECIPES)), st.data())
def test_tables_are_those_of_the_search(backend, graph, faults, name, data):
    nodes = st.none() | st.lists(st.integers(0, graph.n - 1), unique=True)
    ends = {"sources": data.draw(nodes), "targets": data.draw(nodes)}
    cover = build(graph, 1, faults=faults, **graphs.RECIPES[name])
    ours = Oracle(moved(cover, backend), **ends, **ENGINE)._state()[1]
    theirs = Oracle(cover, engine="search", **ends)._state()[1]
    for tensor in ("oracle.values", "oracle.base"):
        assert np.array_equal(to_host(ours[tensor]), theirs[tensor])


def test_the_order_enters_no_saved_file(monkeypatch):
    cover = build(streets(5), 1)
    expected = Oracle(cover, **ENGINE)._state()
    monkeypatch.setattr(order, "by_minimum_degree", lambda graph: np.arange(graph.shape[0]))
    np.testing.assert_equal(Oracle(cover, **ENGINE)._state(), expected)


@pytest.mark.parametrize("spoiled", ["by_minimum_degree", "by_nested_dissection"])
def test_the_better_of_two_orders_is_kept(spoiled, monkeypatch):
    pytest.importorskip("pymetis")
    monkeypatch.setattr(order, spoiled, lambda graph: np.arange(graph.shape[0]))
    grid = streets(60)
    dead_ends = [(node, grid.n + node) for node in range(grid.n)]
    graph = Graph.from_edges([*grid.edges.tolist(), *dead_ends])
    assert hierarchy.outline_of(graph, False).fill.triangles.sum() < 60**4 / 10


def test_a_machine_without_metis_still_eliminates(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert Oracle(streets(9), **ENGINE).distance(0, 1) > 0


@pytest.mark.parametrize("directed", [False, True])
def test_blocks_share_a_group_and_warps_share_the_ends(cuda, directed, monkeypatch):
    monkeypatch.setattr(metrics, "_ROWS_PER_TEAM", 1)
    monkeypatch.setattr(metrics, "_LEAST_ENDS", 20)
    graph = streets(8, directed=directed)
    sets = floods(graph, 35, 0.03)
    oracle = Oracle(graph, sources=[5, 40], backend=cuda, **ENGINE)
    assert np.array_equal(
        oracle.matrix(sets), Oracle(graph, sources=[5, 40], engine="search").matrix(sets)
    )


def test_blocks_of_sources_and_groups_change_nothing(backend, monkeypatch):
    graph = streets(4, directed=True)
    sets = floods(graph, 40, 0.05)
    whole = Oracle(graph, **ENGINE)
    expected = whole.matrix(sets), pd.DataFrame(whole.impact(sets))
    monkeypatch.setattr(Elimination, "sources_at_once", lambda *_: 7)
    monkeypatch.setattr(Elimination, "_groups_at_once", lambda *_: 1)
    parts = Oracle(graph, backend=backend, **ENGINE)
    assert np.array_equal(parts.matrix(sets), expected[0])
    assert pd.DataFrame(parts.impact(sets)).equals(expected[1])


def test_auto_prepares_only_when_it_pays(monkeypatch):
    graph, outlines, outline = streets(70), [], hierarchy._PeeledGraph.__init__
    monkeypatch.setattr(
        hierarchy._PeeledGraph, "__init__", lambda *given: outlines.append(outline(*given))
    )
    sites = range(0, graph.n, 100)
    oracle = Oracle(graph, sources=sites, targets=sites)
    assert oracle.distance(0, 99, [(0, 1)]) > 0
    assert (oracle.estimate([[0]], nearest=True).engine, len(outlines)) == ("search", 0)
    assert (oracle.estimate(floods(graph, 300)).engine, len(outlines)) == ("elimination", 1)
    oracle.impact(floods(graph, 300))
    assert len(outlines) == 1


@pytest.mark.usefixtures("either_order")
def test_an_expander_is_searched_or_refused():
    graph = scattered(20_000, 100_000)
    with pytest.raises(TooLargeError, match=r"fills up.*'search' or 'auto'"):
        Oracle(graph, **ENGINE)
    oracle = Oracle(graph, sources=range(100), targets=range(100))
    assert oracle.estimate(np.arange(10**6).reshape(1000, -1) % graph.m).engine == "search"


def test_too_much_fill_is_counted_and_not_stored(monkeypatch):
    monkeypatch.setattr(hierarchy, "_FREE_TRIANGLES", 0)
    monkeypatch.setattr(hierarchy, "_TRIANGLES_PER_ELEMENT", 1)
    with pytest.raises(TooLargeError, match=r"more than [\d,]+ triangles"):
        Oracle(streets(20), **ENGINE)


def test_memory_follows_the_lanes_at_work():
    graph = streets(40)
    with pytest.raises(TooLargeError, match=r"elimination takes .* max_memory"):
        Oracle(graph, max_memory=1e6, **ENGINE)
    assert Oracle(graph, max_memory=1e6).estimate(floods(graph, 500)).engine == "search"
    oracle = Oracle(graph, sources=range(30), targets=range(30), max_memory=16e6, **ENGINE)
    sets = np.arange(8000).reshape(-1, 2) % graph.m
    oracle.impact(sets[:1])
    tracemalloc.start()
    oracle.impact(sets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16e6


def test_the_engine_is_named_kept_and_checked():
    oracle = Oracle(streets(3), **ENGINE)
    assert pickle.loads(pickle.dumps(oracle)).engine == oracle.estimate([[0]]).engine
    oracle.engine = "search"
    assert oracle.estimate([[0]]).engine == "search"
    with pytest.raises(InputError, match="'fast'"):
        Oracle(streets(3), engine="fast")


@pytest.mark.xdist_group("cluster")
def test_a_cluster_gives_the_same_impact_with_progress(cluster):
    graph, steps = streets(8), []
    oracle, sets = Oracle(graph, **ENGINE), list(itertools.combinations(range(30), 2))
    shared = oracle.impact(sets, client=cluster, progress=lambda _, done, __: steps.append(done))
    assert pd.DataFrame(shared).equals(pd.DataFrame(oracle.impact(sets)))
    assert len(steps) > 2
    assert steps[-1] == len(sets)


_MACHINE_CODE = """
import gpurpc
from gpurpc.backends.cpu import twin
gpurpc.Oracle(gpurpc.Graph.from_edges([(0, 1), (1, 2), (2, 0)]), engine="elimination").matrix([[0]])
for name in ("customize_lanes", "sweep_lanes"):
    print(*twin(name).inspect_asm().values(), "\\f")
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="unknown mnemonics")
def test_the_steps_are_vector_instructions(tmp_path):
    *listings, _ = output_of("-c", _MACHINE_CODE, NUMBA_CACHE_DIR=str(tmp_path)).split("\f")
    assert len(listings) == 2
    for listing in listings:
        assert re.search(r"v?pminud|umin\s+v\d", listing)
        assert re.search(r"v?paddd|add\s+v\d", listing)
