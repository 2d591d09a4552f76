"""The CUDA backend: the kernels of kernels/*.cu, compiled by NVRTC and launched through CuPy."""

from typing import Any

import numpy as np

from gpurpc.backends.base import Array, Scratch, on_device, spans
from gpurpc.backends.source import Parameter, family_source, kernel_signatures
from gpurpc.errors import BackendError

DTYPES: dict[str, np.dtype[Any]] = {
    "u8": np.dtype("uint8"),
    "u16": np.dtype("uint16"),
    "i32": np.dtype("int32"),
    "u32": np.dtype("uint32"),
    "i64": np.dtype("int64"),
    "u64": np.dtype("uint64"),
    "f64": np.dtype("float64"),
}
# Fused multiply-adds would round differently from the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
# Threads in a block, as common.cuh bounds them, and threads that share an item.
_SHAPES = {"PER_THREAD": (128, 1), "PER_WARP": (128, 32), "ONE_BLOCK": (512, 512)}
_BLOCKS_PER_MULTIPROCESSOR = 16
_LAUNCH_NANOSECONDS = 2e10  # of CPU work; keeps a launch short of a display's watchdog


class CudaBackend:
    """Works on the device that is current in the calling thread."""

    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self._modules: dict[tuple[str, str], Any] = {}

    @classmethod
    def open(cls) -> "CudaBackend":
        """Return a backend that has run a real kernel, or raise `BackendError` with the cause."""
        try:
            import cupy
        except Exception as error:
            raise BackendError(
                f"CuPy cannot be imported ({_first_line(error)}); install the extra cuda12 or "
                "cuda13 of gpurpc, whichever your driver supports"
            ) from error
        backend = cls(cupy)
        try:
            if not cupy.cuda.runtime.getDeviceCount():
                raise BackendError("there is no CUDA device")
            given, sets = backend.put(np.array([1, 0], np.int64)), cupy.zeros(2, np.int32)
            backend.run("normalize_sets", 1, given, 2, 2, 0, 2, 2, sets, cupy.zeros(1, np.uint8))
            if sets.get().tolist() != [0, 1]:
                raise BackendError("a test kernel gave a wrong result")
        except Exception as error:
            raise BackendError(f"CuPy cannot run a kernel ({_first_line(error)})") from error
        return backend

    def free_memory(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def batch_bytes(self) -> int:
        return min(self.free_memory() // 8, 512 << 20)

    def put(self, array: Array) -> Array:
        return self.xp.ascontiguousarray(self.xp.asarray(array))

    def run(
        self, kernel: str, count: int, *args: Any, cost: float = 100, ordered: bool = False
    ) -> None:
        family, shape, parameters = kernel_signatures()[kernel]
        parameters = parameters[2:]
        if len(args) != len(parameters) or ordered != (shape == "ONE_BLOCK"):
            raise TypeError(f"{kernel} is {shape} and takes {len(parameters)} arguments")
        if count == 0:  # CUDA has no empty grid
            return
        lengths = [arg for arg, one in zip(args, parameters, strict=True) if one.kind == "Length"]
        length_type = next(
            (name for name, dtype in DTYPES.items() if lengths and dtype == lengths[0].dtype), "f64"
        )
        values = [
            self._checked(kernel, one, arg, DTYPES[one.kind.replace("Length", length_type)])
            for one, arg in zip(parameters, args, strict=True)
        ]
        blocks, threads, workers = self._grid(shape, count, values)
        values = [
            self.xp.zeros(value.size * workers, value.dtype)
            if isinstance(value, Scratch)
            else value
            for value in values
        ]
        function = self._module(family, length_type).get_function(kernel)
        for part in spans(count, max(workers, int(_LAUNCH_NANOSECONDS / max(cost, 1)))):
            function((blocks,), (threads,), (np.int64(part.start), np.int64(part.stop), *values))

    def _grid(self, shape: str, count: int, values: list[Any]) -> tuple[int, int, int]:
        """Return blocks, threads in a block and workers: as many as have room for their scratch."""
        threads, team = _SHAPES[shape]
        if shape == "ONE_BLOCK":
            return 1, threads, 1
        multiprocessors = self.xp.cuda.Device().attributes["MultiProcessorCount"]
        workers = min(count, multiprocessors * _BLOCKS_PER_MULTIPROCESSOR * threads // team)
        scratch = sum(
            value.size * np.dtype(value.dtype).itemsize
            for value in values
            if isinstance(value, Scratch)
        )
        if scratch:
            workers = max(1, min(workers, self.free_memory() // 4 // scratch))
        per_block = min(workers, threads // team)
        blocks = workers // per_block if scratch else -(-workers // per_block)
        return blocks, per_block * team, blocks * per_block

    def _module(self, family: str, length_type: str) -> Any:
        if (family, length_type) not in self._modules:
            code = family_source(family, length_type)
            self._modules[family, length_type] = self.xp.RawModule(code=code, options=OPTIONS)
        return self._modules[family, length_type]

    def _checked(self, kernel: str, parameter: Parameter, value: Any, dtype: np.dtype) -> Any:
        """Return the argument as CuPy must get it. CuPy itself checks nothing."""
        if not parameter.is_array:
            if isinstance(value, float if dtype.kind == "f" else int):
                return dtype.type(value)
            problem = f"is a {type(value).__name__}"
        elif not (on_device(value) or isinstance(value, Scratch)):
            problem = "is not on the device"
        elif value.dtype != dtype:
            problem = f"has the dtype {value.dtype}"
        elif isinstance(value, Scratch):
            return value
        elif not value.flags.c_contiguous:
            problem = "is not contiguous"
        elif value.size and value.device.id != self.xp.cuda.Device().id:
            raise BackendError(
                f"an array is on GPU {value.device.id}, but GPU {self.xp.cuda.Device().id} is "
                "current: use a covering on the device where it was made"
            )
        else:
            return value
        raise TypeError(f"{kernel}: {parameter.name} ({parameter.kind}) {problem}")


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error)).strip()
