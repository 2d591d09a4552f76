"""Coverings as arrays: their bits, their sets, SciPy's forms, and `reduce`."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csgraph

from gpurpc import Covering, InputError, build
from gpurpc.backends import get_backend
from gpurpc.backends.base import on_device, to_host
from tests import graphs, reference
from tests.graphs import moved, scattered
from tests.optional import given, settings, st

KINDS = ["randomized", "hashed", "flat", "flat and hashed", "algebraic", "certified", "separation"]


def covering(kind, backend, faults="edges", graph=None):
    graph = graph or scattered(5, 7)
    recipe = {
        "randomized": {"trees": 40, "height": 2, "branching": 5},
        "hashed": {"trees": 40, "height": 2, "branching": 5},
        "flat": {"method": "flat", "trees": 300},
        "flat and hashed": {"method": "flat", "trees": 300},
    }.get(kind) or graphs.RECIPES[kind]
    cover = moved(build(graph, 2, 3, faults=faults, **recipe), backend)
    if "hashed" in kind:
        cover._forest.rows = None
    return cover


def members(words):
    number = int.from_bytes(np.ascontiguousarray(words).tobytes(), "little")
    return {bit for bit in range(number.bit_length()) if number >> bit & 1}


@pytest.mark.parametrize("faults", ["edges", "nodes"])
@pytest.mark.parametrize("kind", KINDS)
def test_bits_and_sets_match_the_reference(backend, kind, faults):
    cover = covering(kind, backend, faults)
    nodes = reference.forest(cover)
    leaves = reference.leaves(nodes)
    bits = cover.bits
    assert (on_device(bits), bits.dtype) == (backend == "cuda", np.uint64)
    assert bits.shape == (cover.removed().shape[1], -(-len(cover) // 64))
    for element, row in enumerate(to_host(bits)):
        assert members(row) == {i for i, removed in enumerate(leaves) if element in removed}
    failable = set(reference.elements(cover.graph, faults))
    assert list(map(members, cover.removed(packed=True, depth=0))) == [failable] * cover.trees
    for depth in range(1, cover.height + 1):
        nodes = [child for node in nodes for child in node.children]
        packed = cover.removed(packed=True, depth=depth)
        assert list(map(members, packed)) == [node.removed for node in nodes]


@pytest.mark.parametrize("kind", ["randomized", "hashed", "flat", "algebraic"])
def test_sets_of_many_words_come_in_any_order(backend, kind):
    cover = covering(kind, backend, "both", scattered(50, 100))
    ids = np.random.default_rng(0).integers(min(len(cover), 3000), size=530)
    ids[:200] = np.arange(200)
    in_order = to_host(moved(cover, "cpu").bits)
    expected = (in_order[:, ids // 64] >> (ids % 64).astype(np.uint64) & np.uint64(1)).T
    assert np.array_equal(cover.removed(ids), expected)
    packed = cover.removed(get_backend(backend).put(ids), packed=True)
    assert on_device(packed) == (backend == "cuda")
    assert [members(row) for row in to_host(packed)] == [set(np.flatnonzero(r)) for r in expected]


def test_nothing_can_be_spoiled_through_the_bits(backend):
    certain = covering("certified", backend)
    certain.bits[...] = 0
    assert certain.verify().ok
    sampled = covering("randomized", "cpu")
    bits = sampled.bits
    assert np.array_equal(np.from_dlpack(bits), bits)
    if np.shares_memory(bits, sampled._forest.rows):
        with pytest.raises(ValueError, match="WRITEABLE"):
            bits.flags.writeable = True
    else:
        assert np.__version__.startswith("2.0.")


def test_packed_sets_take_no_booleans():
    cover = build(scattered(500, 4000), 2, 8)
    cover.removed([0], packed=True)
    tracemalloc.start()
    packed = cover.removed(packed=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * packed.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"depth": 3}, "past the height"),
        ({"ids": [200], "depth": 1}, "no tree node 200: there are 200"),
        ({"ids": range(-1, 5)}, "no subgraph -1"),
        ({"ids": [0.5]}, "integer ids"),
        ({"ids": [[1]]}, "flat list"),
    ],
)
def test_bad_ids_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        covering("randomized", "cpu").removed(**arguments)


@given(graphs.graphs(), st.integers(0, 2**32))
def test_scipy_forms_have_the_same_distances(graph, seed):
    graph = type(graph).from_edges(graph.edges, graph.weights, graph.directed, range(graph.n))
    removed = np.random.default_rng(seed).random((1, graph.m + graph.n)) < 0.2
    gone = np.flatnonzero(removed[0]).tolist()
    part = Covering.from_removed(graph, removed, 1, 2).subgraph(0, format="scipy")
    for matrix, expected in [
        (graph.to_scipy(), reference.distances(graph)),
        (part, reference.distances(graph, gone)),
    ]:
        assert matrix.format == "csr"
        assert matrix.has_canonical_format
        np.fill_diagonal(expected, 0)
        assert csgraph.dijkstra(matrix) == pytest.approx(expected)


def test_hits_can_be_sliced_and_made_a_matrix(backend):
    cover = covering("randomized", backend)
    sets = np.array([[0, 1], [2, -1], [-1, -1], [3, 6], [4, 5]])
    hits = cover.query(get_backend(backend).put(sets))
    lists = [ids.tolist() for ids in hits]
    for part in np.s_[1:3, :, -2:, 3:1, 9:, ::2, ::-1, 0:0:-1]:
        assert [ids.tolist() for ids in hits[part]] == lists[part]
        assert on_device(hits[part].indices) == on_device(hits[part].indptr) == (backend == "cuda")
        matrix = hits[part].to_scipy()
        assert (matrix.shape, matrix.dtype) == ((len(lists[part]), len(cover)), np.bool_)
        assert [np.flatnonzero(row).tolist() for row in matrix.toarray()] == lists[part]
    assert len(dataclasses.fields(hits)) == 2


def by_numpy(cover, sets, values, op):
    options = {}
    if op in ("min", "max"):
        if values.dtype.kind in "iu":
            ends = np.iinfo(values.dtype).max, np.iinfo(values.dtype).min
        else:
            ends = (True, False) if values.dtype == bool else (np.inf, -np.inf)
        options["initial"] = ends[op == "max"]
    return np.array([getattr(values[ids], op)(axis=0, **options) for ids in cover.query(sets)])


@pytest.mark.parametrize("kind", KINDS)
def test_reduce_matches_numpy_for_each_kind_of_forest(backend, kind):
    cover = covering(kind, backend)
    sets = reference.failure_sets(cover.graph, "edges", 2)
    generator = np.random.default_rng(0)
    values = generator.normal(size=(len(cover), 35))
    values[generator.random(values.shape) < 0.01] = np.nan
    columns = generator.integers(35, size=len(sets))
    for op in ("min", "max"):
        expected = by_numpy(cover, sets, values, op)
        np.testing.assert_array_equal(cover.reduce(sets, values, op), expected)
        np.testing.assert_array_equal(cover.reduce(sets, values[:, 3], op), expected[:, 3])
        chosen = cover.reduce(sets, values, op, columns)
        np.testing.assert_array_equal(chosen, expected[np.arange(len(sets)), columns])


@settings(max_examples=60)
@given(
    st.sampled_from(["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", ">i4"]),
    st.sampled_from(["min", "max", "any", "all"]),
    st.sampled_from([(), (1,), (0,), (2, 3)]),
    st.integers(0, 2**32),
)
def test_reduce_keeps_types_and_has_identities(backend, dtype, op, row, seed):
    generator = np.random.default_rng(seed)
    cover = Covering.from_removed(
        scattered(5, 7), generator.random((6, 7)) < 0.4, 2, 3, None, backend
    )
    sets = reference.failure_sets(cover.graph, "edges", 2)
    values = generator.integers(-3, 3, (6, *row)).astype(dtype)  # unsigned ones wrap around
    found, expected = cover.reduce(sets, values, op), by_numpy(cover, sets, values, op)
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert np.array_equal(found, expected)


def test_reduce_gives_one_zero_and_follows_its_input_to_the_device(backend):
    cover = covering("randomized", backend)
    zeros = np.where(np.arange(len(cover)) % 3, 0.0, -0.0)
    found = cover.reduce([[], [1]], get_backend(backend).put(zeros))
    assert on_device(found) == (backend == "cuda")
    assert to_host(found).tobytes() == bytes(16)
    assert cover.reduce([], zeros).shape == (0,)


def test_reduce_takes_many_trees_in_little_memory():
    sets = np.random.default_rng(0).integers(7, size=(2000, 2))
    for recipe in ({"method": "flat"}, {"height": 1, "branching": 3}):
        cover = build(scattered(5, 7), 2, 3, trees=9001, **recipe)
        values = np.random.default_rng(0).random(len(cover))
        expected = by_numpy(cover, sets[:20], values, "min")
        for rows in (cover._forest.rows, None):
            cover._forest.rows = rows
            assert np.array_equal(cover.reduce(sets[:20], values), expected)
            tracemalloc.start()
            cover.reduce(sets, values)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 1 << 20  # the hits would take 8 MB and more


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1, 2]}, r"shape \(2,\).*each of the 3"),
        ({"values": list("abc")}, "booleans or numbers"),
        ({"values": [[1], [2, 3], [4]]}, "differ in length"),
        ({"op": "sum"}, "choose from min, max, any, all"),
        ({"columns": [2]}, "no column 2"),
        ({"columns": [-1]}, "no column -1"),
        ({"columns": [0, 1]}, "there are 1 sets"),
        ({"columns": [0], "values": [1, 2, 3]}, "must be a matrix"),
        ({"failures": [[0, 1]]}, "built for f=1"),
    ],
)
def test_bad_arguments_of_reduce_are_named(arguments, message):
    cover = Covering.from_removed(scattered(3, 3), np.eye(3, dtype=bool), 1, 2)
    with pytest.raises(InputError, match=message):
        cover.reduce(**{"failures": [[0]], "values": np.ones((3, 2))} | arguments)
