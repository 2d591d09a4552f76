import importlib.util
import inspect
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gpurpc.backends import structs
from gpurpc.backends.cpu import twin
from gpurpc.backends.source import kernel_folder, kernel_signatures, struct_fields
from tests import nvrtc, planted_faults
from tests.emulator import fake_cupy, modules


@pytest.mark.parametrize("kernel", kernel_signatures())
def test_each_kernel_has_a_twin_with_the_same_parameters(kernel):
    names = [parameter.name for parameter in kernel_signatures()[kernel].parameters]
    assert list(inspect.signature(twin(kernel).source).parameters) == names
    assert len(names) <= 14


@pytest.mark.parametrize("struct", struct_fields())
def test_each_struct_has_a_twin_with_the_same_fields(struct):
    assert getattr(structs, struct)._fields == tuple(
        field.name for field in struct_fields()[struct]
    )


def test_each_kernel_has_a_fault_that_can_be_planted():
    faults = planted_faults.FAULTS
    assert {name.partition(":")[0] for name, *_ in faults} == set(kernel_signatures())
    sources = {path.name: path.read_text() for path in kernel_folder().rglob("*.cu*")}
    assert [name for name, file, right, *_ in faults if right not in sources[file]] == []


@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs the CUDA toolkit")
@pytest.mark.skipif(len(nvrtc.ARCHITECTURES) == 1, reason="slow, so it goes with GPURPC_TEST_SM")
def test_each_file_compiles_alone_with_nvcc(tmp_path):
    subprocess.run(
        ["nvcc", "-std=c++17", "--ptx", *kernel_folder().rglob("*.cu")], cwd=tmp_path, check=True
    )


@pytest.mark.nvrtc
@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_every_kernel_compiles_without_spills(architecture):
    if nvrtc.library() is None:
        pytest.skip("the package nvidia-cuda-nvrtc, version 13 or later, is not installed")
    compiled = set()
    for variant in nvrtc.variants():
        for kernel, used in nvrtc.resources(*variant, architecture).items():
            assert (kernel, used.spilled, used.stack) == (kernel, 0, 0)
            assert used.registers > 0
            assert used.shared <= 48 << 10
            compiled.add(kernel)
    assert compiled == set(kernel_signatures())


_NAMES_IN_CUPY = """
import inspect, cupy
from tests.emulator import fake_cupy as fake

def has(real, name, stand_in):
    assert hasattr(real, name), name
    both = stand_in, getattr(real, name)
    if all(map(inspect.isfunction, both)):
        ours, theirs = (list(inspect.signature(function).parameters) for function in both)
        assert ours == theirs[: len(ours)], name

for name, value in vars(fake).items():
    if inspect.isfunction(value) and not name.startswith("_"):
        has(cupy, name, value)
for name in vars(fake.ndarray):
    if name not in ("_derived", "__dict__", "__weakref__", "__module__") and "static" not in name:
        assert hasattr(cupy.ndarray, name) or name == "__firstlineno__", name
for name in vars(fake.cuda.runtime):
    has(cupy.cuda.runtime, name, None)
has(cupy.cuda.nvrtc, "getVersion", None)
for name in vars(fake.cuda.Device()):
    has(cupy.cuda.Device, name, None)
for name in vars(fake.get_default_memory_pool()):
    has(cupy.cuda.MemoryPool, name, None)
assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
assert "code (str)" in cupy.RawModule.__doc__ and "options (" in cupy.RawModule.__doc__
has(cupy.cuda, "get_current_stream", None)
has(cupy.RawModule, "get_function", None)
"""


@pytest.mark.emulated
def test_the_stand_in_offers_nothing_that_cupy_lacks():
    if importlib.util.find_spec("cupy") is None:
        pytest.skip("CuPy is not installed")
    command = [sys.executable, "-c", _NAMES_IN_CUPY]
    result = subprocess.run(command, cwd=modules.CACHE.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


_FAULTY = """
__global__ void rotate(int* out, long long barrier) {
    __shared__ int slots[64];
    slots[threadIdx.x] = out[threadIdx.x];
    if (barrier) __syncthreads();
    out[threadIdx.x] = slots[(threadIdx.x + 1) % 64];
}
__global__ void diverge(int* out, long long) { if (threadIdx.x & 1) __syncwarp(); }
__global__ void deadlock(int* out, long long) { if (threadIdx.x < 32) __syncthreads(); }
__global__ void overrun(int* out, long long) { out[threadIdx.x + 1] = 0; }
__global__ void count(int* out, long long atomic) {
    if (!threadIdx.x && atomic) atomicAdd(out, 1);
    if (!threadIdx.x && !atomic) *out += 1;
}
__global__ void peek(int* out, long long barrier) {
    if (threadIdx.x == 1) atomicAdd(out, 1);
    if (barrier) __syncwarp(); else __ballot_sync(~0u, true);
    if (threadIdx.x == 2) out[1] = out[0];
}
"""


def run_faulty(kernel, values, flag=0, blocks=1):
    array = fake_cupy.asarray(np.array(values, np.int32))
    function = fake_cupy.RawModule(code=_FAULTY, options=()).get_function(kernel)
    function((blocks,), (64,), (array, np.int64(flag)))
    return array.tolist()


@pytest.mark.emulated
@pytest.mark.parametrize("reverse", [False, True])
def test_the_emulator_exposes_faulty_kernels(emulator, reverse):
    emulator.reverse = reverse
    assert run_faulty("rotate", range(64), 1) == [*range(1, 64), 0]
    assert run_faulty("count", [0], 1, blocks=3) == [3]
    assert run_faulty("peek", [0, 0], 1) == [1, 1]
    for kernel, blocks, lines in [("rotate", 1, "46"), ("count", 3, "13"), ("peek", 1, "168")]:
        with pytest.raises(
            RuntimeError, match=rf"race between (kernel.cu:[{lines}]+( and |$)){{2}}"
        ):
            run_faulty(kernel, range(64), 0, blocks)
    with pytest.raises(RuntimeError, match="diverge at a collective"):
        run_faulty("diverge", range(64))
    with pytest.raises(RuntimeError, match="not reached by all"):
        run_faulty("deadlock", range(64))
    with pytest.raises(RuntimeError, match=r"outside its arguments at kernel\.cu:10"):
        run_faulty("overrun", range(64))
