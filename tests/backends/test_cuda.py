"""The CUDA backend's own logic: launching, device arrays, and a device that is too small."""

import itertools
import sys

import numpy as np
import pytest

import gpurpc
from gpurpc import BackendError, Oracle, TooLargeError, build
from gpurpc.backends import get_backend, probe_cuda
from tests import graphs
from tests.emulator import fake_cupy
from tests.graphs import moved, scattered
from tests.optional import pd

emulated = pytest.mark.emulated


def random_queries(graph, count):
    generator = np.random.default_rng(0)
    return *generator.integers(0, graph.n, (2, count)), generator.integers(-1, graph.m, (count, 2))


def test_asking_for_cuda_without_cupy_names_the_cause(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setenv("GPURPC_BACKEND", "auto")
    probe_cuda.cache_clear()
    try:
        assert get_backend().name == "cpu"
        with pytest.raises(BackendError, match=r"CuPy cannot be imported.*cuda12"):
            build(scattered(3, 3), backend="cuda")
    finally:
        probe_cuda.cache_clear()


@emulated
def test_a_device_that_cannot_compile_is_not_chosen(emulator, monkeypatch):
    def broken(**_):
        raise OSError("libnvrtc.so: no such file")

    monkeypatch.setattr(fake_cupy, "RawModule", broken)
    monkeypatch.delenv("GPURPC_BACKEND")
    assert get_backend().name == "cpu"
    with pytest.raises(BackendError, match="libnvrtc"):
        get_backend("cuda")


def test_the_launcher_checks_every_argument(cuda):
    backend = get_backend(cuda)
    xp = backend.xp
    good = [xp.zeros(4, np.int64), 2, 9, 0, 9, 2, xp.zeros(4, np.int32), xp.zeros(2, np.uint8)]
    backend.run("normalize_sets", 2, *good)
    for index, bad, message in [
        (0, np.zeros(4, np.int64), "not on the device"),
        (0, xp.zeros(4, np.int32), "dtype int32"),
        (0, xp.zeros(8, np.int64)[::2], "not contiguous"),
        (1, 2.0, "is a float"),
    ]:
        with pytest.raises(TypeError, match=message):
            backend.run("normalize_sets", 2, *good[:index], bad, *good[index + 1 :])
    with pytest.raises(TypeError, match="takes 8 arguments"):
        backend.run("normalize_sets", 2, *good[1:])


@pytest.mark.parametrize("where", ["cpu", "cuda"])
@pytest.mark.parametrize("name", ["certified", "coverage"])
def test_device_arrays_in_give_device_arrays_out(cuda, where, name):
    graph, xp = scattered(8, 14), get_backend(cuda).xp
    cover, queries = build(graph, 2, **graphs.RECIPES[name]), random_queries(graph, 50)
    theirs, ours = Oracle(cover), Oracle(moved(cover, where))
    given = list(map(xp.asarray, queries))
    for result, expected in [
        (ours.cover.query(given[2]).indices, cover.query(queries[2]).indices),
        (ours.cover.removed(given[0]), cover.removed(queries[0])),
        (ours.distances(*given), theirs.distances(*queries)),
        (ours.matrix(given[2]), theirs.matrix(queries[2])),
        (ours.impact(given[2]).added, theirs.impact(queries[2]).added),
    ]:
        assert isinstance(result, xp.ndarray)
        assert np.array_equal(result.get(), expected)


@emulated
def test_device_batches_make_no_trip_through_the_host(emulator):
    graph = scattered(8, 14)
    oracle = Oracle(moved(build(graph, 2), "cuda"))
    given = list(map(fake_cupy.asarray, random_queries(graph, 2000)))
    emulator.to_host = 0
    oracle.cover.query(given[2])
    oracle.distances(*given)
    assert 0 < emulator.to_host < 100  # a few single numbers


@emulated
def test_queries_are_chunked_on_a_small_device(emulator):
    graph = scattered(150, 600)
    sets = random_queries(graph, 400)[2]
    for method in ("randomized", "flat", "algebraic"):
        expected = build(graph, 2, 4, method)
        emulator.size, before = 120_000, emulator.launches["normalize_sets"]
        cover = build(graph, 2, 4, method, backend="cuda")
        assert cover.fingerprint == expected.fingerprint
        assert np.array_equal(cover.query(sets).indices, expected.query(sets).indices)
        assert np.array_equal(cover.removed(range(300)), expected.removed(range(300)))
        assert emulator.launches["normalize_sets"] - before > 1
        assert method == "algebraic" or expected.nbytes > emulator.size


@emulated
@pytest.mark.parametrize("name", ["certified", "separation"])
def test_pairs_move_to_a_small_device_once_they_fit(emulator, name):
    graph, recipe = scattered(8, 13), graphs.RECIPES[name]
    expected = build(graph, 2, backend="cuda", **recipe).fingerprint
    whole = emulator.launches.copy()
    emulator.size = 40_000
    cover = build(graph, 2, backend="cuda", **recipe)
    assert cover.fingerprint == expected
    assert emulator.launches["find_misses"] > 2 * whole["find_misses"]
    assert emulator.launches["decide_elements"] == whole["decide_elements"]  # the host had to
    assert cover.verify().ok
    emulator.size, before = 650_000, emulator.launches["decide_elements"]
    assert build(graph, 2, backend="cuda", **recipe).fingerprint == expected
    assert 0 < emulator.launches["decide_elements"] - before < whole["decide_elements"]


@emulated
@pytest.mark.parametrize("name", ["certified", "coverage"])
def test_the_oracle_is_chunked_on_a_small_device(emulator, name, tmp_path):
    graph = scattered(25, 45)
    cover, queries = build(graph, 2, **graphs.RECIPES[name]), random_queries(graph, 1500)
    expected, sets = Oracle(cover), queries[2][:30]
    expected.save(tmp_path / "saved")
    emulator.size = 40_000
    assert expected.nbytes > emulator.size
    tables = Oracle(moved(cover, "cuda")), gpurpc.load(tmp_path / "saved", "cuda")
    for oracle in (*tables, Oracle(graph, backend="cuda")):
        assert np.array_equal(oracle.distances(*queries), expected.distances(*queries))
        assert np.array_equal(oracle.matrix(sets), expected.matrix(sets))
        assert pd.DataFrame(oracle.impact(sets)).equals(pd.DataFrame(expected.impact(sets)))
    assert np.array_equal(tables[0].upper_bounds(*queries), expected.upper_bounds(*queries))


@emulated
def test_any_failed_allocation_gives_an_error_or_the_right_answer(emulator):
    graph = scattered(4, 5)
    queries = random_queries(graph, 40)

    def everything(backend):
        cover = build(graph, 1, backend=backend)
        sampled = build(graph, 2, 3, backend=backend, trees=5)
        lazy = build(graph, 2, 3, backend=backend, trees=5, max_memory=110)
        oracle, field = Oracle(cover), build(graph, 2, 3, "algebraic", backend=backend)
        return [
            *(one.query(queries[2]).indices.tolist() for one in (sampled, lazy, field)),
            *(one.removed([1]).tolist() for one in (sampled, lazy)),
            oracle.distances(*queries).tolist(),
            Oracle(graph, backend=backend).distances(*queries).tolist(),
            oracle.matrix(queries[2][:2]).tolist(),
            oracle.impact(queries[2][:2]).added.tolist(),
            oracle.availability(0.1, 1).low.tolist(),
        ]

    expected, errors = everything("cpu"), []
    assert everything("cuda") == expected
    for failing in itertools.count(0, 7):
        emulator.allocations_left = failing
        try:
            assert everything("cuda") == expected
        except TooLargeError as error:
            errors.append(str(error))
        if emulator.allocations_left >= 0:
            break
    assert errors
    assert all("out of memory" in error for error in errors)
