import numpy as np
import pytest

import gpurpc
from gpurpc import Covering, InputError, build
from tests import graphs, reference
from tests.graphs import scattered
from tests.optional import given, settings, st


def assert_matches_reference(cover, sets):
    roots = reference.forest(cover)
    assert [hits.tolist() for hits in cover.query(sets)] == [
        reference.descend(roots, failed) for failed in sets
    ]
    removed = [set(np.flatnonzero(row).tolist()) for row in cover.removed(range(len(cover)))]
    assert removed == reference.leaves(roots)


@settings(max_examples=25)
@given(
    graphs.graphs(),
    graphs.faults,
    st.integers(1, 3),
    st.sampled_from([(1, 1), (1, 70), (2, 3), (2, 16), (2, 57), (3, 5), (4, 2)]),
    st.integers(0, 2**64 - 1),
    st.booleans(),
)
def test_sampled_trees_match_the_reference(backend, graph, faults, f, shape, seed, lazy):
    height, branching = shape
    options = {"height": height, "branching": branching, "trees": 1 + 150 // branching**height}
    cover = build(graph, f, 5, "randomized", faults, seed, backend, **options)
    if lazy:
        cover._forest.rows = None
    sets = reference.failure_sets(graph, faults, f)
    assert_matches_reference(cover, sets[:: 1 + len(sets) // 40])


@pytest.mark.parametrize("name", graphs.RECIPES)
@pytest.mark.parametrize("faults", graphs.FAULTS)
def test_every_method_matches_the_reference(backend, name, faults):
    graph = scattered(5, 7)
    few = {"trees": 70} if name in graphs.SAMPLED else {}
    cover = build(graph, 2, 3, faults=faults, backend=backend, **graphs.RECIPES[name], **few)
    assert_matches_reference(cover, reference.failure_sets(graph, faults, 2))


def test_algebraic_family_with_several_points_matches_the_reference(backend):
    graph = scattered(30, 150)
    cover = build(graph, 2, 2, "algebraic", backend=backend)
    assert cover._forest.trees > 1
    assert_matches_reference(cover, reference.failure_sets(graph, "edges", 2)[::97])


def test_wide_rows_match_the_reference(backend):
    graph = scattered(4, 5)
    for options in ({"method": "flat", "trees": 5000}, {"branching": 11, "height": 2, "trees": 40}):
        cover = build(graph, 2, 4, backend=backend, **options)
        assert_matches_reference(cover, reference.failure_sets(graph, "edges", 2))


def test_the_first_fitting_child_may_be_far_down_the_row(backend):
    graph = scattered(4, 5)
    cover = build(graph, 2, 30, backend=backend, branching=300, height=1, trees=3)
    assert (cover.query([[0, 1], [2, 3], [1, 4]]).indices % 300 > 64).any()
    assert_matches_reference(cover, reference.failure_sets(graph, "edges", 2))


@pytest.mark.parametrize("branching", [1, 2, 7, 8, 10, 63, 64, 65, 128, 200])
def test_whole_rows_agree_with_single_bits(backend, branching):
    shape = {"branching": branching, "height": 2, "trees": 1 + 3000 // branching**2}
    cover = build(scattered(4, 5), 2, 5, backend=backend, **shape)
    kept = cover.removed(range(len(cover)))
    cover._forest.rows = None  # each bit is now made alone, from its ancestors
    assert np.array_equal(kept, cover.removed(range(len(cover))))


def test_order_repeats_and_padding_do_not_matter(backend):
    cover = build(scattered(6, 9), 2, 4, backend=backend)
    expected = cover.query([[2, 5]])[0].tolist()
    assert expected
    for batch in ([[5, 2]], [(2, 2, 5)], [{2, 5}], np.array([[-1, 5, -1, 2, 5]], np.int16)):
        assert cover.query(batch)[0].tolist() == expected


def test_empty_batches_and_sets(backend):
    cover = build(scattered(6, 9), 2, 4, backend=backend, trees=7)
    for batch in ([], np.zeros((0, 2), int), np.zeros(0)):
        assert cover.query(batch).indptr.tolist() == [0]
    for batch in ([[]], [[-1]], np.zeros((1, 0), int)):
        assert len(cover.query(batch)[0]) == 7


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ([[0], [15]], "set 1 holds the unknown id 15"),
        ([[-2]], "unknown id -2"),
        (np.array([[2**32]]), "unknown id 4294967296"),
        (np.array([[2**64 - 1]], np.uint64), "unknown id 18446744073709551615"),
        ([[0, 1, 2]], "3 distinct failures.*f=2"),
        ([[9]], "id 9, a node.*faults='edges'"),
        ([[0.5]], "integer ids"),
        ([["a"]], "integer ids"),
        ([0, 1], "list of lists"),
        (np.array([0, 1]), "shape"),
    ],
)
def test_bad_sets_are_named(backend, batch, message):
    with pytest.raises(InputError, match=message):
        build(scattered(6, 9), 2, 3, backend=backend, trees=3).query(batch)


def test_subgraph_has_the_users_labels():
    graph = graphs.weighted(("a", "b", 1), ("a", "b", 5), ("b", (0, 1), 2))
    removed = np.zeros((2, 6), bool)
    removed[0, 0] = removed[1, 3] = True
    cover = Covering.from_removed(graph, removed, 1, 2)
    assert list(cover.subgraph(0).edges(data="weight")) == [("a", "b", 5), ("b", (0, 1), 2)]
    assert list(cover.subgraph(1).edges()) == [("b", (0, 1))]
    assert (cover.removed([0, 1]) == removed).all()
    with pytest.raises(InputError, match="no subgraph 2"):
        cover.subgraph(2)


@pytest.mark.parametrize("removed", [[[1, 0]], [[0, 2, 0]], [[1], [0, 1, 0]], [0, 1, 0]])
def test_a_malformed_family_is_refused(removed):
    with pytest.raises(gpurpc.Error, match="removed"):
        Covering.from_removed(scattered(3, 3), removed, 1, 2)
