"""What work of real size would ask of a large device. These are counts of a model, not of a GPU."""

import importlib.util
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gpurpc import BackendError, Oracle, build, read_graph
from gpurpc.backends import get_backend
from gpurpc.backends.source import kernel_signatures
from gpurpc.cli import main
from gpurpc.diagnostics import comparisons, uses
from gpurpc.diagnostics.generated import town
from tests.emulator import fake_cupy
from tests.emulator.model import modelled
from tests.graphs import scattered, streets

MULTIPROCESSORS = 108


@pytest.fixture
def device():
    with modelled(MULTIPROCESSORS) as state:
        get_backend("cuda")
        yield state


@pytest.mark.parametrize("nearest", [False, True])
def test_floods_fill_the_card_and_leave_its_pool_alone(device, nearest):
    use = uses.floods(town(110), 2000, nearest)
    result = use.run("cuda")
    kernels = ["scenario_matrix"] if nearest else ["customize_lanes", "sweep_lanes", "write_matrix"]
    for kernel in kernels:
        assert min(device.blocks[kernel]) >= 4 * MULTIPROCESSORS, kernel
    assert device.host_copies < result.nbytes / 100
    before = device.from_driver
    use.run("cuda")
    assert device.emptied == 0
    assert device.from_driver < 1.05 * before


def test_a_sweep_from_one_hub_is_cut_into_pieces(device):
    graph = town(110)
    oracle = Oracle(graph, targets=graph.nodes[:100], backend="cuda", engine="elimination")
    oracle.nearest(np.random.default_rng(0).integers(graph.m, size=(2000, 100)))
    assert max(device.blocks["sweep_lanes"]) >= 4 * MULTIPROCESSORS


def test_distances_store_only_what_their_failures_touch(device):
    graph = town(78)
    oracle = Oracle(graph, backend="cuda", engine="elimination")
    generator = np.random.default_rng(0)
    oracle.distances(
        *generator.integers(graph.n, size=(2, 1024)), generator.integers(graph.m, size=(1024, 2))
    )
    schedule = oracle._engines._schedule()
    assert device.peak < 1024 * 4 * (len(schedule.own) + 2 * schedule.n) / 3
    assert not device.compiled


def test_the_pool_is_emptied_only_when_memory_is_short(device):
    backend = get_backend("cuda")
    for size, times in ((device.size // 100, 0), (device.size // 2, 1)):
        device.pooled = size
        assert backend.free_memory() > 0.9 * device.size
        assert device.emptied == times


def test_auto_sends_large_work_to_the_device(device, monkeypatch):
    monkeypatch.setenv("GPURPC_BACKEND", "auto")
    graph = streets(30)
    found = Oracle(graph, engine="search").impact(np.arange(graph.m)[:, None])
    assert min(device.blocks["scenario_impact"]) > MULTIPROCESSORS
    assert (
        found.added == Oracle(graph, backend="cpu").impact(np.arange(graph.m)[:, None]).added
    ).all()


def test_a_subgraph_takes_a_fixed_number_of_launches(device):
    graph = town(20)
    cover = build(graph, 1, backend="cuda")
    assert device.launches.total() <= 100 * len(cover)
    assert cover.fingerprint == build(graph, 1, backend="cpu").fingerprint


def test_a_small_tree_takes_a_launch_for_each_level(device):
    graph = read_graph("topohub:sndlib/polska")
    cover = build(graph, 2, method="deterministic", backend="cuda")
    assert device.launches.total() < 200
    assert cover.fingerprint == build(graph, 2, method="deterministic", backend="cpu").fingerprint


@pytest.mark.parametrize("error", [fake_cupy.CUDARuntimeError, fake_cupy.CUDADriverError])
def test_a_lost_device_is_explained(device, error, capsys):
    cover = build(scattered(6, 9), 2, 4, backend="cuda")
    device.fault = error("cudaErrorLaunchTimeout")
    for work in (
        lambda: cover.query([[0]]),
        lambda: Oracle(cover.graph, backend="cuda").matrix([[0]]),
    ):
        with pytest.raises(BackendError, match=r"LaunchTimeout.*CUDA_VISIBLE_DEVICES"):
            work()
    assert main(["impact", "topohub:sndlib/polska", "-f", "1", "--backend", "cuda"]) == 2
    assert "error: the GPU failed" in capsys.readouterr().err


def test_a_list_of_device_rows_is_a_batch(device):
    oracle, sets = Oracle(scattered(6, 9), backend="cuda"), [[0, 3], [2]]
    rows = [fake_cupy.asarray(np.array(row)) for row in sets]
    assert oracle.impact(rows).added.tolist() == oracle.impact(sets).added.tolist()


# A launch marshals its arguments before it asks for a device, which there is not.
_MARSHAL = """
import pickle, sys, types
import cupy, numpy as np
from cupy.cuda import function, memory

def outcome(args):
    try:
        kernel = function.Function.__new__(function.Function)
        kernel((1,), (1,), args, stream=types.SimpleNamespace(ptr=0))
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):
        return "marshalled"
    except TypeError as error:
        return str(error)

def real(arg):
    if not isinstance(arg, tuple):
        return arg
    return cupy.ndarray(*arg, memory.MemoryPointer(memory.UnownedMemory(256, 1 << 40, None, 0), 0))

assert outcome((np.zeros(2),)) != "marshalled" != outcome(([1],))
for name, args in pickle.load(sys.stdin.buffer).items():
    print(name, outcome(tuple(map(real, args))))
"""


@pytest.mark.emulated
def test_cupy_itself_marshals_the_arguments_of_every_kernel():
    if importlib.util.find_spec("cupy") is None:
        pytest.skip("CuPy is not installed")
    launches = {}

    def keep(name, args):
        launches[name] = [
            (x.shape, x.dtype) if isinstance(x, fake_cupy.ndarray) else x for x in args
        ]

    with modelled(2, launched=keep):
        comparisons.struct_arrives("cuda")
        for name in comparisons.WORKS:
            comparisons.comparison(name, comparisons.Round(14, 24, 2, 64)).run("cuda")
    variables = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    output = subprocess.check_output(
        [sys.executable, "-c", _MARSHAL], input=pickle.dumps(launches), env=variables
    )
    assert dict(line.split(" ", 1) for line in output.decode().splitlines()) == dict.fromkeys(
        kernel_signatures(), "marshalled"
    )
