from unittest import mock

import numpy as np
import pytest

from gpurpc import Covering, Graph, build, lower_bound, lower_bound_graph
from gpurpc.backends import cpu
from gpurpc.covering import verify
from gpurpc.covering.covering import forest_of
from tests import graphs, reference
from tests.optional import given, st


def assert_verdict_is_right(cover):
    wrong = list(reference.unserved(cover))
    with mock.patch.object(verify, "QUICK_SECONDS", -1):
        by_core_pairs = cover.verify()
    assert by_core_pairs.exhaustive != forest_of(cover).is_flat
    assert cover.verify().exhaustive
    for result in (by_core_pairs, cover.verify()):
        assert result.ok == bool(result) == (not wrong)
        if wrong:
            source, target, failures = result.counterexample
            failed = cover.graph.failure_set(failures.edges, failures.nodes).tolist()
            assert (*cover.graph.node_ids([source, target]), failed) in wrong
    return result.ok


@given(graphs.graphs(5, 7), graphs.faults, st.integers(1, 2), st.integers(1, 4), st.data())
def test_a_damaged_family_gets_the_verdict_of_the_definition(graph, faults, f, L, data):
    cover = build(graph, f, L, "certified", faults)
    removed = cover.removed(range(len(cover)))
    row = data.draw(st.integers(0, len(removed) - 1))
    if data.draw(st.booleans()):
        removed = np.delete(removed, row, axis=0)
    else:
        removed[row, data.draw(st.sampled_from(reference.elements(graph, faults)))] ^= True
    assert_verdict_is_right(Covering.from_removed(graph, removed, f, L, faults))


@given(graphs.graphs(5, 7), graphs.faults, st.integers(1, 60), st.sampled_from(graphs.SAMPLED))
def test_an_undersized_forest_gets_the_verdict_of_the_definition(graph, faults, trees, method):
    assert_verdict_is_right(build(graph, 2, 3, method, faults, trees=trees))


def test_a_missing_subgraph_and_a_flipped_bit_are_caught(backend):
    ring, family = Graph.from_edges(zip("abcd", "bcda", strict=True)), np.eye(4, dtype=bool)
    assert assert_verdict_is_right(Covering.from_removed(ring, family, 1, 3, backend=backend))
    short = Covering.from_removed(ring, family[1:], 1, 3, backend=backend)
    assert short.verify().counterexample.failures == (("a", "b"),)
    family[2, 0] = True
    assert not assert_verdict_is_right(Covering.from_removed(ring, family, 1, 3, backend=backend))


def test_the_exhaustive_check_runs_no_kernel_of_the_builders(monkeypatch):
    cover, used, twin = build(graphs.scattered(20, 32), 2), set(), cpu.twin
    monkeypatch.setattr(cpu, "twin", lambda name: used.add(name) or twin(name))
    monkeypatch.setattr(verify, "QUICK_SECONDS", -1)
    assert cover.verify(exhaustive=True) == verify.Verification(True, None, True)
    assert "find_unserved" in used
    assert used <= {"find_unserved", "read_columns", "intersect", "gather_hits"}


def test_spot_checks_alone_find_a_missing_detour(monkeypatch):
    """A set drawn anywhere would seldom hold two links of one route."""
    cover = build(graphs.streets(7), 2)
    fewer = cover.removed(range(len(cover) // 2))
    monkeypatch.setattr(verify, "QUICK_SECONDS", -1)
    monkeypatch.setattr(verify._VerifyingJob, "_suspects", lambda *_: np.zeros((0, 2), np.int32))
    assert not Covering.from_removed(cover.graph, fewer, 2, cover.L).verify()
    assert cover.verify() == verify.Verification(True, None, False)


@pytest.mark.parametrize(("L", "ok"), [(2, True), (3, False)])
def test_a_path_of_exactly_L_edges_counts(backend, L, ok):
    line, family = Graph.from_edges(zip("abc", "bcd", strict=True)), np.eye(3, dtype=bool)
    assert assert_verdict_is_right(Covering.from_removed(line, family, 1, L, backend=backend)) == ok


@pytest.mark.parametrize("kept", range(3))
def test_any_tied_path_will_do(kept):
    """Of three equal links, a subgraph needs just one, whichever the builders would choose."""
    graph = Graph.from_edges([("a", "b")] * 3)
    family = [np.arange(3) != kept, np.arange(3) != (kept + 1) % 3]
    assert Covering.from_removed(graph, family, 1, 1).verify().ok


@pytest.mark.parametrize(
    ("L", "f", "leaves"), [(1, 1, 1), (3, 1, 2), (4, 2, 4), (5, 2, 7), (5, 3, 8)]
)
def test_each_leaf_of_the_lower_bound_has_a_unique_replacement_path(L, f, leaves):
    graph = lower_bound_graph(L, f)
    sink = graph.n - 1
    last_edges = set(np.flatnonzero(graph.edges[:, 1] == sink).tolist())
    assert len(last_edges) == lower_bound(L, f) == leaves
    forced = set()
    for failed in reference.failure_sets(graph, "edges", f):
        if not last_edges & set(failed):
            reach = reference.distances(graph, failed)[0]
            best = [e for e in last_edges if reach[graph.edges[e, 0]] + 1 == reach[sink] < np.inf]
            assert len(best) <= 1
            forced.update(best)
    assert forced == last_edges
    assert reference.shortest(graph, ())[0, sink][1] <= L


@pytest.mark.parametrize("name", graphs.RECIPES)
@pytest.mark.parametrize(("L", "f"), [(6, 1), (6, 2), (5, 3)])
def test_no_method_goes_below_the_lower_bound(name, L, f):
    cover = build(lower_bound_graph(L, f), f, L, **graphs.RECIPES[name])
    assert cover.verify().ok
    assert len(cover) >= lower_bound(L, f)


def test_the_lower_bound_graph_does_not_overflow():
    assert lower_bound_graph(14, 12).weights.max() < lower_bound(14, 12) == 2**12
