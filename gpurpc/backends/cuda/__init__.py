"""The CUDA backend: the kernels of kernels/*.cu, compiled by NVRTC and launched through CuPy."""

import copy
from typing import Any

import numpy as np

from gpurpc.backends.base import Array, spans, traffic, upload
from gpurpc.backends.cpu import CPU
from gpurpc.backends.cuda.arguments import Arguments
from gpurpc.backends.cuda.grid import Grid, resident_warps
from gpurpc.backends.source import family_source, kernel_signatures
from gpurpc.errors import BackendError

# Fused multiply-adds would round differently from the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
_WARPS_PER_MULTIPROCESSOR = 16  # about what the kernels' registers allow


class CudaBackend:
    """Works on the device that is current in the calling thread."""

    name = "cuda"
    has_own_memory = True
    host = CPU
    lanes = 32

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self.is_optional = False
        self._modules: dict[tuple[str, str], Any] = {}
        self._devices: dict[int, dict[str, int]] = {}
        self._registers: dict[tuple[int, str, str], int] = {}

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
            given = backend.put(np.array([1, 0], np.int64))
            sets = cupy.zeros(2, np.int32)
            backend.run("normalize_sets", 1, given, 2, 2, 0, 2, 2, sets, cupy.zeros(1, np.uint8))
            if sets.get().tolist() != [0, 1]:
                raise BackendError("a test kernel gave a wrong result")
        except Exception as error:
            raise BackendError(f"CuPy cannot run a kernel ({_first_line(error)})") from error
        return backend

    def optional(self) -> "CudaBackend":
        """Return this backend as "auto" chooses it, which leaves small work to the CPU."""
        other = copy.copy(self)
        other.is_optional = True
        return other

    def free_memory(self) -> int:
        # The pool's own count of free bytes includes split blocks, which it cannot hand out whole.
        # So it is left out, and emptied only if it holds much of what is left.
        pool = self.xp.get_default_memory_pool()
        if pool.free_bytes() > self.xp.cuda.runtime.memGetInfo()[0] / 2:
            pool.free_all_blocks()
        return self._within_limit(self.xp.cuda.runtime.memGetInfo()[0])

    def share_of_free(self, share: float) -> int:
        pooled = self.xp.get_default_memory_pool().free_bytes()
        return int(share * self._within_limit(self.xp.cuda.runtime.memGetInfo()[0] + pooled))

    def _within_limit(self, free: int) -> int:
        pool = self.xp.get_default_memory_pool()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def batch_bytes(self) -> int:
        return min(self.share_of_free(1 / 8), 512 << 20)

    block_bytes = batch_bytes

    def _attributes(self) -> dict[str, int]:
        device = self.xp.cuda.Device()
        if device.id not in self._devices:  # `attributes` asks the driver for every one of them
            self._devices[device.id] = device.attributes
        return self._devices[device.id]

    def _multiprocessors(self) -> int:
        return self._attributes()["MultiProcessorCount"]

    def workers(self) -> int:
        return _WARPS_PER_MULTIPROCESSOR * self._multiprocessors()

    def put(self, array: Array) -> Array:
        return upload(self.xp, array)

    def finish(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def run(
        self,
        kernel: str,
        count: int,
        *args: Any,
        cost: float = 100,
        in_step: int = 0,
        most_workers: int = 0,
    ) -> None:
        """Check the arguments, and launch in parts that are brief and whose scratch fits."""
        family, shape, parameters = kernel_signatures()[kernel]
        arguments = Arguments(self.xp, kernel, parameters[2:], args)
        if count == 0:  # CUDA has no empty grid
            return
        scratch = arguments.scratch_bytes
        room = self.share_of_free(1 / 4) if scratch else 0
        room = min(room, most_workers * scratch or room)
        function = self._module(family, arguments.type_name).get_function(kernel)
        key = self.xp.cuda.Device().id, kernel, arguments.type_name
        if key not in self._registers:  # `num_regs` asks the driver too
            self._registers[key] = function.num_regs
        warps = resident_warps(self._registers[key], self._attributes())
        multiprocessors = self._multiprocessors()
        whole = Grid.of(shape, count, multiprocessors, scratch, room)
        step = in_step or whole.items_per_launch(cost, warps, multiprocessors)
        grid = Grid.of(shape, min(step, count), multiprocessors, scratch, room)
        values = arguments.for_launch(grid.workers)
        for part in spans(count, step):
            bounds = np.int64(part.start), np.int64(part.stop)
            function((grid.blocks,), (grid.threads,), (*bounds, *values))
            traffic["launches"] += 1

    def _module(self, family: str, type_name: str) -> Any:
        if (family, type_name) not in self._modules:
            code = family_source(family, type_name)
            self._modules[family, type_name] = self.xp.RawModule(code=code, options=OPTIONS)
        return self._modules[family, type_name]


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error)).strip()
