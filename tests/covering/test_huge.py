"""Coverings that keep no rows, up to 2^62 subgraphs."""

import pickle
import tracemalloc

import numpy as np
import pytest

import gpurpc
from gpurpc import Oracle, TooLargeError, build
from gpurpc.cli import main
from tests import reference
from tests.graphs import scattered

GRAPH = scattered(8, 14)
SETS = [[], [3], [0, 13], [2, 5, 7], [1, 4, 6, 9]]


@pytest.mark.parametrize(
    ("height", "branching", "trees", "dtype"),
    [(4, 40, 35, np.int32), (5, 70, 35, np.int64), (8, 200, 1, np.int64), (30, 4, 4, np.int64)],
)
def test_a_query_matches_the_reference_at_any_size(backend, height, branching, trees, dtype):
    shape = {"height": height, "branching": branching, "trees": trees}
    cover = build(GRAPH, 4, 12, backend=backend, max_memory=1 << 20, **shape)
    assert len(cover) == trees * branching**height
    hits = cover.query(SETS)
    assert hits.indices.dtype == dtype
    assert [ids.tolist() for ids in hits] == [reference.sampled_query(cover, one) for one in SETS]
    leaves = [*hits.indices[-3:].tolist(), len(cover) - 1]
    sets = [set(np.flatnonzero(row)) for row in cover.removed(leaves)]
    assert sets == [reference.sampled_leaf(cover, leaf) for leaf in leaves]


@pytest.mark.parametrize(
    "shape",
    [
        {"trees": 2100, "height": 2, "branching": 3},
        {"method": "flat", "trees": 70_000},  # the smaller sets have more hits than was expected
    ],
)
def test_hashing_agrees_with_stored_rows_over_several_tiles(backend, shape):
    sets = [[0, 1], [], [5], [2, 9]]
    expected = build(GRAPH, 2, 9, **shape)
    cover = build(GRAPH, 2, 9, backend=backend, max_memory=expected.nbytes // 2, **shape)
    assert cover.nbytes == 0
    for some in (sets, sets[::3]):
        found, wanted = cover.query(some), expected.query(some)
        assert np.array_equal(found.indptr, wanted.indptr)
        assert np.array_equal(found.indices, wanted.indices)
        assert found.indices.dtype == np.int32


def test_an_algebraic_family_passes_two_to_the_31(backend):
    cover = build(scattered(600, 1000), 4, 100, "algebraic", backend=backend)
    (leaves,) = cover.query([[996, 997, 998, 999]])
    assert int(leaves[0]) > 2**32
    assert np.flatnonzero(cover.removed(leaves)[0]).tolist() == [996, 997, 998, 999]


@pytest.fixture
def huge():
    return build(GRAPH, 4, 256)


def test_the_papers_covering_for_four_failures_takes_a_few_mebibytes(huge):
    assert len(huge) > 10**11
    huge.query([[0]])
    tracemalloc.start()
    (leaves,) = huge.query([[1, 4, 6, 9]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 << 20
    assert huge.removed(leaves)[:, [1, 4, 6, 9]].all()
    assert huge.subgraph(leaves[-1]).number_of_edges() <= GRAPH.m - 4
    assert len(huge.tree(huge.trees - 1, depth=1)) == 1 + huge.branching
    assert huge.coverage(50).share == 1
    planned = {row.method: row for row in gpurpc.plan(GRAPH, 4, 256)}["randomized"]
    assert (planned.subgraphs, planned.fits) == (len(huge), True)


def test_a_huge_covering_is_saved_and_queried(huge, write, capsys):
    huge.save("huge.rpc")
    expected = huge.query([[0, 1]])[0].tolist()
    for copy in (gpurpc.load("huge.rpc"), pickle.loads(pickle.dumps(huge))):
        assert copy.query([[0, 1]])[0].tolist() == expected
    write("down.csv", "scenario,source,target\nx,0,1\nx,1,2\n")
    assert main(["query", "huge.rpc", "--scenarios", "down.csv"]) == 0
    assert str(expected[-1]) in capsys.readouterr().out
    assert main(["info", "huge.rpc"]) == 0
    assert f"subgraphs,{len(huge)}" in capsys.readouterr().out


def test_what_needs_every_subgraph_is_refused(huge):
    for work, message in [
        (lambda: huge.bits, "bits of .* take .*GiB"),
        (huge.removed, "fewer `ids`"),
        (lambda: huge.removed(packed=True), "fewer `ids`"),
        (lambda: huge.tree(0), "lower `depth`"),
        (huge.verify, "all .* subgraphs in memory"),
        (lambda: Oracle(huge), "tables for .* subgraphs take"),
        (lambda: build(GRAPH, 9, 4000), r"at most 2\^62"),
    ]:
        with pytest.raises(TooLargeError, match=message):
            work()
