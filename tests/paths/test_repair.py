"""Trees, and their repair by branches, against brute force."""

import _thread
import threading

import numpy as np
import pytest

from gpurpc import Graph, Oracle, build
from gpurpc.backends import get_backend
from gpurpc.backends.base import placed
from gpurpc.backends.cpu import CPU, pool, twin
from gpurpc.backends.structs import ENDS, LOW, NODES, POSITIONS
from gpurpc.graph import inside
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.search import Search
from tests import graphs, reference
from tests.graphs import awkward_town
from tests.optional import given, pd, st


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_has_the_least_paths_in_preorder(backend, seed):
    graph, sources = awkward_town(seed, 8), np.array([0, 29])
    trees = placed(CPU, Search(get_backend(backend), csr_of(graph)).trees(sources))
    for source, distances, labels, planes in zip(sources, *trees, strict=True):
        tree = reference.least_tree(graph, source)
        assert set(np.flatnonzero(planes[POSITIONS] >= 0)) == set(tree)
        for node, (length, hops, edge, _) in tree.items():
            assert (distances[node], labels[node]) == (length, (hops << 32) + (edge & LOW))
            position = planes[POSITIONS, node]
            below = {v for v in tree if graph.m + node in reference.path_in(graph, tree, v)}
            assert set(planes[NODES, position : planes[ENDS, position]]) == below


@given(graphs.graphs(7, 12), st.data())
def test_the_reference_repair_finds_paths_with_the_fewest_edges(graph, data):
    (gone,) = data.draw(graphs.failure_sets(graph, 1))
    tree = reference.repaired(graph, reference.least_tree(graph, 0), gone)
    expected = {t: own for (s, t), own in reference.shortest(graph, gone).items() if s == 0}
    assert {node: own[:2] for node, own in tree.items() if node} == expected


@pytest.mark.parametrize("inexact", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_nested_failures_in_awkward_towns(backend, seed, inexact):
    graph = awkward_town(seed, 9, inexact)
    generator = np.random.default_rng(seed)
    sources = [0, 40] if backend == "cuda" else list(range(0, graph.n, 9))
    route = Oracle(graph).routes(0, graph.n - 2, [[]])[0]
    sets = [generator.integers(graph.m + graph.n, size=size).tolist() for size in (1, 2, 3, 8, 25)]
    sets += [route[:1].tolist(), route[::3].tolist(), [*route[:2], graph.m + 10]]
    volumes = {(s, t): generator.random() for s in sources for t in range(1, graph.n, 2)}
    oracle, on_cpu = (
        Oracle(graph, sources=sources, backend=name, engine="search") for name in (backend, "cpu")
    )
    after = np.array([reference.distances(graph, failed)[sources] for failed in [[], *sets]])
    np.testing.assert_allclose(oracle.matrix(sets), after[1:], 1e-13 * inexact)
    assert np.array_equal(oracle.matrix(sets), on_cpu.matrix(sets))
    for demands in (None, volumes):
        assert pd.DataFrame(oracle.impact(sets, demands)).equals(
            pd.DataFrame(on_cpu.impact(sets, demands))
        )
    weights = np.array(
        [[volumes.get((s, t), 0) * (s != t) for t in range(graph.n)] for s in sources]
    )
    is_longer = np.isfinite(after[1:]) & (after[1:] > after[0] * (1 + 1e-12))
    found = oracle.impact(sets, volumes)
    is_cut = np.isinf(after[1:]) & np.isfinite(after[0])
    np.testing.assert_allclose(found.cut_off, (weights * is_cut).sum(axis=(1, 2)))
    np.testing.assert_allclose(found.longer, (weights * is_longer).sum(axis=(1, 2)))
    with np.errstate(all="ignore"):
        added = np.where(is_longer, weights * (after[1:] - after[0]), 0)
        stretches = np.where(is_longer & (weights > 0), after[1:] / after[0], 1)
    np.testing.assert_allclose(found.added, added.sum(axis=(1, 2)))
    np.testing.assert_allclose(found.worst_stretch, stretches.max(axis=(1, 2)))


def test_a_repair_leaves_no_trace_for_the_next_of_its_worker(backend):
    graph = graphs.streets(7)
    sets = np.random.default_rng(0).integers(graph.m, size=(600, 5))
    found = Oracle(graph, sources=[0], backend=backend, engine="search").matrix(sets)
    eliminating = Oracle(graph, sources=[0], backend="cpu", engine="elimination")
    assert np.array_equal(found, eliminating.matrix(sets))


@pytest.mark.parametrize("directed", [False, True])
def test_hubs_with_more_arcs_than_a_warp_has_lanes(backend, directed):
    generator = np.random.default_rng(0)
    spokes = np.column_stack([generator.integers(1, 3, 150), np.arange(150) % 100 + 3])
    ends = np.vstack([[[0, 1], [0, 2]], spokes, generator.integers(103, size=(60, 2))])
    ends = np.vstack([ends, ends[:, ::-1]] if directed else [ends])
    graph = Graph.from_edges(ends, generator.integers(1, 9, len(ends)), directed=directed)
    sources, sets = [0, 50], [[edge] for edge in range(0, graph.m, 7)] + [[1], [graph.m + 1]]
    searches = (Search(own, csr_of(graph)) for own in (get_backend(backend), CPU))
    layouts = [placed(CPU, search.trees(np.array(sources))).planes for search in searches]
    assert np.array_equal(*layouts)
    found = Oracle(graph, sources=sources, backend=backend, engine="search").matrix(sets)
    assert np.array_equal(found, [reference.distances(graph, gone)[sources] for gone in sets])


@pytest.mark.parametrize("L", [None, 5])
@pytest.mark.parametrize(("f", "side"), [(1, 7), (2, 4)])
@pytest.mark.parametrize("seed", range(6))
def test_coverings_verify_where_inexact_weights_tie(seed, f, side, L):
    graph = awkward_town(seed, side, inexact=True)
    assert not inside(graph).units.exact
    assert build(graph, f, L, "certified").verify().ok


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_is_seen_within_a_chunk_that_stops_early(threads, monkeypatch, ctrl_c):
    monkeypatch.setenv("GPURPC_THREADS", str(threads))
    calls, interrupted = [], threading.Event()

    def work(begin, end):
        calls.append(begin)
        if threading.current_thread() is threading.main_thread():
            interrupted.set()
            _thread.interrupt_main()
        interrupted.wait(10)
        threading.Event().wait(0.001)
        return begin + 1

    with pytest.raises(KeyboardInterrupt):
        pool.run_chunks(lambda: work, 10**7, 100)
    assert len(calls) < 1000  # a chunk has 40,000 items


def test_heavy_repairs_return_to_python_often(monkeypatch):
    graph, early, kernel = graphs.streets(150), [], twin("scenario_impact")

    def watched(begin, end, *given):
        stopped = kernel(begin, end, *given)
        early.append(stopped < end)
        return stopped

    oracle = Oracle(graph, sources=[0], engine="search")
    at_the_source = np.flatnonzero((graph.edges == 0).any(axis=1))
    expected = oracle.impact(at_the_source[:, None]).added.tolist()
    monkeypatch.setattr(
        "gpurpc.backends.cpu.twin",
        lambda name: watched if name == "scenario_impact" else twin(name),
    )
    monkeypatch.setenv("GPURPC_THREADS", "1")
    assert oracle.impact(np.tile(at_the_source, 200)[:, None]).added.tolist() == expected * 200
    assert any(early)
