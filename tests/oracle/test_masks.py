"""Boolean masks, and sets of very different sizes, as batches."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from gpurpc import Graph, InputError, Oracle, build
from tests.emulator import fake_cupy
from tests.graphs import scattered
from tests.optional import given, pd, settings, st

GRAPH = scattered(12, 70)
FORMS = [np.asarray, np.asfortranarray, np.ndarray.tolist, lambda mask: pd.DataFrame(mask)]
SPARSE = [sparse.csr_array, sparse.coo_matrix, sparse.csc_array, sparse.lil_array]


def listed(mask):
    return [np.flatnonzero(row).tolist() for row in mask]


@settings(max_examples=25)
@given(st.sampled_from(FORMS + SPARSE), st.booleans(), st.floats(0, 1), st.integers(1, 9))
def test_a_mask_is_its_lists(backend, form, with_nodes, share, count):
    mask = np.random.default_rng(count).random((count, 70 + 12 * with_nodes)) < share
    oracle = Oracle(GRAPH, backend=backend, sources=[0, 5])
    assert np.array_equal(oracle.matrix(form(mask)), oracle.matrix(listed(mask)))
    assert np.array_equal(oracle.distances(0, 7, form(mask)), oracle.distances(0, 7, listed(mask)))
    assert np.array_equal(oracle.impact(form(mask)).added, oracle.impact(listed(mask)).added)
    assert np.array_equal(
        oracle.routes(0, 7, form(mask)).edges, oracle.routes(0, 7, listed(mask)).edges
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_coverings_take_masks_too(form):
    cover, mask = build(GRAPH, 1), np.eye(70, dtype=bool)
    assert np.array_equal(cover.query(form(mask)).indices, cover.query(listed(mask)).indices)


@pytest.mark.emulated
def test_a_mask_on_the_device_stays_there(emulator):
    mask = np.random.default_rng(0).random((300, 70)) < 0.05
    oracle, given = Oracle(GRAPH, backend="cuda", sources=[0]), fake_cupy.asarray(mask)
    emulator.to_host = 0
    found = oracle.matrix(given)
    assert emulator.to_host < 300
    assert np.array_equal(found.get(), oracle.matrix(listed(mask)))


def test_a_stored_zero_is_no_failure():
    mask = sparse.csr_array(([0, 1], [0, 1], [0, 2]), (1, 70))
    assert np.array_equal(Oracle(GRAPH).matrix(mask), Oracle(GRAPH).matrix([[1]]))


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (np.zeros((3, 69), bool), "70 columns for the edges, or 82"),
        (sparse.csr_array((3, 12), dtype=bool), "70 columns"),
        (sparse.csr_array(np.full((1, 70), 0.5)), "only 0 and 1"),
        (np.zeros(70, bool), "a list of its own"),
    ],
)
def test_a_wrong_mask_is_named(batch, message):
    with pytest.raises(InputError, match=message):
        Oracle(GRAPH).matrix(batch)


def test_a_mask_of_integers_gets_a_warning(caplog):
    Oracle(GRAPH).matrix(np.eye(70, dtype=int))
    assert "make it boolean" in caplog.text


def test_one_wide_set_pads_no_other():
    oracle = Oracle(Graph.from_edges([(0, 1)] * 2000, np.arange(2000) + 1))
    sets = [[0]] * 20_000 + [range(1999)] + [[0, 1]] * 20_000
    oracle.impact([[0]])
    tracemalloc.start()
    added = oracle.impact(sets).added
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert added.tolist() == [1] * 20_000 + [1999] + [2] * 20_000
    assert peak < 30e6
