"""Certifying and verifying under one failure, against brute force."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

from gpurpc import Covering, Oracle, build
from gpurpc.backends import get_backend
from gpurpc.backends.base import placed
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Pairs, Thinning
from gpurpc.covering.checks.single_check import SingleCheck, removals_of
from gpurpc.covering.forests.bits import pack
from gpurpc.covering.methods import single_greedy
from gpurpc.graph.failures import Faults
from gpurpc.paths.walk import Walk
from tests import graphs, reference
from tests.graphs import AWKWARD, awkward_town, streets
from tests.optional import given, settings, st


def listed(lists):
    pairs = []
    for starts, paths, path_of, failed in (placed(CPU, part) for part in lists):
        for path, (element,) in zip(path_of, failed.tolist(), strict=True):
            pairs.append((tuple(sorted(paths[starts[path] : starts[path + 1]].tolist())), element))
    return sorted(pairs)


def check(backend, graph, faults, family, L=None, ends=None, thinning=Thinning(), limit=10**6):  # noqa: B008
    walk = Walk.for_covering(graph, Faults.of(graph, faults), 1, L, ends)
    removals = removals_of(pack(family.T), len(family))
    checker = SingleCheck(get_backend(backend), walk, 1 << 24)
    return walk, checker.misses(walk.pairs.sources, removals, limit, thinning)


def assert_misses_are_right(backend, graph, faults, family, L=None, ends=None):
    """Each listed pair is a miss, and each miss lies along a listed one with the same failure."""
    walk, found = check(backend, graph, faults, family, L, ends)
    pairs, first = listed(found.lists), walk.faults.first
    wanted = divmod(walk.pairs.of(walk.pairs.sources).keys, graph.n)
    expected, longest = reference.single_misses(graph, faults, family, zip(*wanted, strict=True), L)
    expected = {(tuple(x - first for x in path), max(e - first, -1)) for path, e in expected}
    assert (found.count, found.longest) == (len(pairs), longest)
    assert set(pairs) <= expected
    assert found.suspects.tolist() == sorted({element for _, element in pairs})
    for path, element in expected:
        assert any(element == own and set(path) <= set(longer) for longer, own in pairs)


@settings(max_examples=30)
@given(graphs.graphs(7, 11), graphs.faults, st.none() | st.integers(1, 3), st.data())
def test_the_check_lists_the_misses_of_the_reference(backend, graph, faults, L, data):
    generator = np.random.default_rng(data.draw(st.integers(0, 99)))
    shape = data.draw(st.sampled_from([0, 3, 12, 70])), Faults.of(graph, faults).count
    nodes = st.lists(st.integers(0, graph.n - 1), unique=True, min_size=1).map(np.array)
    ends = data.draw(st.none() | st.tuples(nodes, nodes))
    assert_misses_are_right(backend, graph, faults, generator.random(shape) < 0.4, L, ends)


@pytest.mark.parametrize(("seed", "faults"), list(enumerate(graphs.FAULTS)))
def test_rows_and_tips_of_several_words(backend, seed, faults):
    graph = awkward_town(seed + 2, 5)
    family = np.random.default_rng(seed).random((530, Faults.of(graph, faults).count)) < 0.45
    assert_misses_are_right(backend, graph, faults, family, ends=(np.array([0, 13]), np.arange(25)))
    star = graphs.weighted(*((0, leaf, 1) for leaf in range(1, 600 if backend == "cpu" else 70)))
    family = np.eye(star.m, dtype=bool)
    family[3, star.m - 1] = family[star.m - 2, 1] = True
    _, found = check(backend, star, "edges", family, ends=(np.array([0]), np.arange(star.n)))
    assert listed(found.lists) == [((1,), star.m - 2), ((star.m - 1,), 3)]


@pytest.mark.parametrize(("stride", "sparsity"), [(3, 1), (1, 8), (2, 128)])
def test_a_sample_is_even_and_the_same_on_each_backend(backend, stride, sparsity):
    graph, ends = streets(14), (np.array([0, 90]), np.arange(196))
    family = np.random.default_rng(0).random((20, graph.m)) < 0.05
    _, every = check("cpu", graph, "edges", family, ends=ends)
    thinning = Thinning(5, stride, sparsity)
    some, twin = (
        check(name, graph, "edges", family, None, ends, thinning)[1] for name in (backend, "cpu")
    )
    assert listed(some.lists) == listed(twin.lists)
    assert set(listed(some.lists)) < set(listed(every.lists))
    assert some.count * thinning.factor == pytest.approx(every.count, rel=0.3)
    assert check(backend, graph, "edges", family, None, ends, thinning, 5)[1][:2] == (
        some.count,
        [],
    )


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_greedy_decides_as_the_reference_does(backend, seed, threads, monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", str(threads))
    monkeypatch.setattr(single_greedy, "_PAIRS_PER_THREAD", 1)
    generator, elements = np.random.default_rng(seed), 45
    paths = [generator.permutation(elements)[: generator.integers(0, 9)] for _ in range(150)]
    pairs = [
        (path, e)
        for path in generator.integers(150, size=400)
        for e in [generator.integers(elements)]
        if e not in paths[path]
    ]
    starts = np.cumsum([0, *map(len, paths)])
    path_of, failed = np.array(pairs, np.int32).T
    given = Pairs(starts, np.concatenate(paths).astype(np.int32), path_of, failed[:, None])
    chosen = get_backend(backend)
    family, left = single_greedy.single_round(chosen, placed(chosen, given), elements, 250, 7)
    waiting = [(tuple(sorted(paths[path].tolist())), element) for path, element in pairs]
    for salt, row in enumerate(family, 7):
        removed = reference.single_subgraph(waiting, elements, salt, starts[-1] // 150 + 1)
        assert set(np.flatnonzero(row)) == removed
        waiting = [(path, e) for path, e in waiting if e not in removed or removed & set(path)]
    assert listed([left]) == sorted(waiting)
    assert len(waiting) <= 250


@pytest.mark.parametrize("faults", graphs.FAULTS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_are_covered(name, faults):
    cover = build(AWKWARD[name], 1, faults=faults)
    assert not list(reference.unserved(cover))
    assert max(reference.longest_replacement_path(AWKWARD[name], faults, 1), 1) == cover.L


def lengths_without(graph, removed):
    kept = graph.edges[~removed]
    return csgraph.dijkstra(
        csr_array((graph.weights[~removed], kept.T), (graph.n,) * 2), graph.directed
    )


@pytest.mark.parametrize("memory", [None, 3 << 20])
@pytest.mark.parametrize("directed", [False, True])
def test_a_town_is_covered_through_samples_and_full_lists(directed, memory, monkeypatch):
    graph, stages = streets(11, directed=directed), set()
    cover = build(
        graph, 1, max_memory=memory, progress=lambda name, done, _: done and stages.add(name)
    )
    assert stages == {"subgraphs for samples", "checking sources", "serving pairs"}
    family = cover.removed(range(len(cover)))
    tables = np.array([lengths_without(graph, row) for row in family])
    for edge in range(graph.m):
        expected = lengths_without(graph, np.arange(graph.m) == edge)
        assert np.array_equal(tables[family[:, edge]].min(axis=0), expected)
    monkeypatch.setenv("GPURPC_THREADS", "1")
    assert build(graph, 1, max_memory=memory).fingerprint == cover.fingerprint


def test_both_backends_certify_the_same(cuda):
    graph = awkward_town(1, 3)
    options = {"faults": "both", "max_memory": 200_000}
    assert (
        build(graph, 1, backend=cuda, **options).fingerprint
        == build(graph, 1, **options).fingerprint
    )


@pytest.mark.parametrize("damage", ["on the path", "off the path", "above", "on the detour"])
def test_verify_finds_each_kind_of_damage(backend, damage):
    """G - e for each e is a covering, in which only one subgraph serves each failure."""
    base = streets(4)
    graph = graphs.Graph.from_edges(base.edges, 2**20 + 2 ** np.arange(base.m) % 8191)
    family, oracle = np.eye(graph.m, dtype=bool), Oracle(graph)
    path = oracle.routes(0, 15, [[]])[0]
    if damage == "on the path":  # no subgraph avoids this edge
        failed = path[2]
        family[failed] = False
    elif damage == "on the detour":
        failed = path[2]
        family[failed, np.setdiff1d(oracle.routes(0, 15, [[failed]])[0], path)[0]] = True
    else:
        failed = path[-1] if damage == "above" else np.setdiff1d(np.arange(graph.m), path)[0]
        family[failed, path[0]] = True
    _, found = check(
        backend,
        graph,
        "edges",
        family,
        ends=(np.array([0]), np.array([graph.edges[path[0]].max(), 15])),
    )
    assert found.suspects.tolist() == [failed]
    result = Covering.from_removed(graph, family, 1, graph.n, backend=backend).verify()
    assert result.counterexample.failures.ids == (failed,)


def test_an_interrupted_build_ends_the_same(tmp_path):
    graph, options = streets(8), {"max_memory": 1 << 20}
    for attempt in itertools.count():
        calls = itertools.count(1)

        def interrupt(*_, calls=calls):
            if next(calls) == 4:
                raise KeyboardInterrupt

        try:
            cover = build(graph, 1, progress=interrupt, checkpoint=tmp_path / "state", **options)
            break
        except KeyboardInterrupt:
            assert attempt < 100, "the checkpoint makes no progress"
    assert attempt > 2
    assert cover.fingerprint == build(graph, 1, **options).fingerprint


@pytest.mark.xdist_group("cluster")
def test_a_cluster_certifies_the_same(cluster):
    graph, options = streets(9, directed=True), {"max_memory": 2 << 20}
    assert (
        build(graph, 1, client=cluster, **options).fingerprint
        == build(graph, 1, **options).fingerprint
    )
