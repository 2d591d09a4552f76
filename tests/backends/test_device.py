"""What a real device would make of our launches and transfers."""

import numpy as np
import pytest

import gpurpc
from gpurpc import Oracle, build
from gpurpc.backends import get_backend
from gpurpc.backends.base import to_host
from gpurpc.backends.cuda.grid import Grid, resident_warps
from gpurpc.backends.structs import BitRows, Sets
from gpurpc.covering.covering import forest_of
from gpurpc.oracle.engines import Choice
from tests.backends.test_cuda import random_queries
from tests.emulator import fake_cupy
from tests.graphs import RECIPES, moved, scattered
from tests.optional import given, st

emulated = pytest.mark.emulated
SHAPES = st.sampled_from(["PER_THREAD", "PER_WARP", "PER_BLOCK"])


@given(SHAPES, st.integers(1, 3000), st.sampled_from([0, 1, 20_000]))
def test_a_grid_has_a_worker_for_each_item_that_the_card_has_room_for(shape, count, scratch):
    grid = Grid.of(shape, count, 108, scratch, 10 << 30)
    assert grid.workers >= min(count, 864)
    assert grid.workers >= count or shape == "PER_BLOCK"
    assert grid.blocks >= min(count, 108) or (shape == "PER_THREAD" and not scratch)


@given(SHAPES, st.integers(1, 10**9), st.integers(1, 10**9), st.floats(1, 1e9))
def test_a_launch_keeps_to_its_memory_and_time(shape, count, scratch, cost):
    grid = Grid.of(shape, count, 108, scratch, 10 << 30)
    assert grid.workers * scratch <= 10 << 30
    rounds = grid.items_per_launch(cost, 64, 108) / grid.workers
    assert rounds <= 1 or rounds * cost <= 1e7


@pytest.mark.parametrize(("registers", "warps"), [(141, 12), (104, 16), (68, 28), (18, 64)])
def test_a_launch_is_sized_for_the_warps_that_run_at_once(registers, warps):
    assert resident_warps(registers, fake_cupy.LIMITS) == warps
    assert resident_warps(registers, fake_cupy.LIMITS | {"MaxThreadsPerMultiProcessor": 1024}) <= 32
    grid = Grid.of("PER_WARP", 10**9, 108, 0, 0)
    assert grid.items_per_launch(1e7, warps, 108) == 108 * warps
    assert 5e6 < grid.items_per_launch(1e4, 12, 108) / (108 * 12) * 1e4 <= 1e7


def sparse(shape, dtype):
    """Return an emulated array whose pages exist only once they are touched."""
    import mmap

    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000)  # NORESERVE
    block = np.frombuffer(pages, np.uint8)
    return fake_cupy.ndarray(block.view(dtype).reshape(shape), block)


@emulated
def test_offsets_past_two_to_the_31(emulator, monkeypatch):
    cover = build(scattered(6, 9), 2, 8, backend="cuda", trees=300)
    forest, backend, late = forest_of(cover), get_backend("cuda"), 3
    count = 2**31 // forest.stride + 100
    monkeypatch.setattr("gpurpc.backends.cuda.spans", lambda count, _: [slice(count - late, count)])
    elements, rows = sparse(count, np.int32), sparse((count, forest.stride), np.uint64)
    elements[-late:] = fake_cupy.arange(late, dtype=np.int32)
    sampling = forest._sampler.coin, forest.shape, forest._spread, forest.stride
    backend.run("sample_rows", count, elements, *sampling, rows)
    assert np.array_equal(to_host(rows[-late:]), to_host(forest.rows[:late]))
    sets, reached = sparse((count, 2), np.int32), sparse((count, cover.trees), np.int32)
    sets[-late:], counts = (
        backend.put(count - np.array([[3, 2], [3, 1], [2, 1]], np.int32)),
        sparse(count, np.int64),
    )
    backend.run(
        "descend",
        count,
        Sets.of(sets),
        BitRows(rows, forest.stride, 0, count),
        forest.shape,
        reached,
        counts,
    )
    monkeypatch.undo()
    assert count * cover.trees > 2**31
    for row, hits in enumerate(cover.query([[0, 1], [0, 2], [1, 2]]), count - late):
        assert to_host(reached[row])[: int(counts[row])].tolist() == hits.tolist()


@emulated
def test_auto_leaves_small_work_to_the_cpu(emulator, monkeypatch):
    monkeypatch.setenv("GPURPC_BACKEND", "auto")
    graph, emulator.multiprocessors = scattered(60, 120), 108
    get_backend("cuda")
    before = emulator.launches.total(), emulator.uploads, emulator.reads
    oracle, cpu = Oracle(graph), Oracle(graph, backend="cpu")
    assert (oracle.backend, oracle.distance(0, 30, [(0, 1)])) == (
        "cuda",
        cpu.distance(0, 30, [(0, 1)]),
    )
    assert oracle.impact([[0]]).added == cpu.impact([[0]]).added
    assert oracle.path(0, 30) == cpu.path(0, 30)
    assert oracle.nearest([[0]]).tolist() == cpu.nearest([[0]]).tolist()
    oracle.distances(*random_queries(graph, 3000))  # searches leave a device's lanes idle
    assert (emulator.launches.total(), emulator.uploads, emulator.reads) == before
    assert build(scattered(5, 7), 1).backend == "cuda"


@emulated
def test_tables_that_do_not_fit_are_looked_up_where_they_are(emulator, tmp_path):
    graph = scattered(25, 45)
    expected, queries = Oracle(build(graph, 2)), random_queries(graph, 20)
    expected.save(tmp_path / "saved")
    get_backend("cuda")
    for size, failing in ((expected.nbytes, None), (1 << 30, 3)):
        emulator.size, emulator.allocations_left = size, failing
        oracle, emulator.to_device = gpurpc.load(tmp_path / "saved", "cuda"), 0
        assert emulator.used < expected.nbytes / 2
        assert np.array_equal(oracle.distances(*queries), expected.distances(*queries))
        assert emulator.to_device < expected.nbytes / 10


@emulated
def test_uploads_pin_nothing_and_free_memory_leaves_out_split_blocks(emulator):
    backend, emulator.size, emulator.split = get_backend("cuda"), 1 << 28, 1 << 27
    strided = np.arange(6 << 20).reshape(2, -1).T
    assert np.array_equal(to_host(backend.put(strided)), strided)
    assert emulator.pinned == 0
    assert backend.free_memory() <= 1 << 27


@emulated
def test_nothing_is_shared_while_a_kernel_may_still_write_it(emulator):
    graph = scattered(8, 14)
    for make in (
        lambda: build(graph, 2, 4, backend="cuda"),
        lambda: Oracle(moved(build(graph, 1), "cuda")),
    ):
        oracle = make()
        assert not emulator.busy
    repairing = oracle._engines.between(
        oracle._dispatcher.pairs, Choice("search", 0, get_backend("cuda"))
    )
    assert next(repairing._tree_blocks())[1] is repairing._kept
    assert not emulator.busy


@emulated
@pytest.mark.parametrize("name", ["certified", "separation", "coverage"])
def test_reads_grow_with_trees_and_not_with_children_or_elements(emulator, name):
    shape = {} if name == "certified" else {"height": 2, "branching": 12}
    cover = build(scattered(12, 24), 1, backend="cuda", **RECIPES[name], **shape)
    assert emulator.reads <= 15 + 7 * cover.trees
    assert emulator.launches["decide_elements"] <= 2 * cover.trees  # one for each level
