"""The CPU backend: serial numba kernels, run in short chunks by a pool of threads."""

import functools
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gpurpc.backends.base import Array, Backend, Scratch, map_fields, to_host
from gpurpc.backends.cpu import pool
from gpurpc.backends.source import kernel_signatures, twin_module


@functools.cache
def twin(kernel: str) -> Callable[..., Any]:
    """Return the numba function that has the name of a CUDA kernel."""
    family = kernel_signatures()[kernel].family
    return getattr(importlib.import_module(f"{__name__}.twins.{twin_module(family)}"), kernel)


class CpuBackend:
    name = "cpu"
    xp: Any = np
    has_own_memory = False
    is_optional = False
    lanes = 16  # of uint32 fill a cache line

    @property
    def host(self) -> Backend:
        return self

    def free_memory(self) -> int:
        return min(psutil.virtual_memory().available, _container_headroom())

    def share_of_free(self, share: float) -> int:
        return int(share * self.free_memory())

    def batch_bytes(self) -> int:
        return (8 << 20) * min(pool.thread_count(), 16)

    def block_bytes(self) -> int:
        return 32 << 20  # about a last-level cache

    def workers(self) -> int:
        return pool.thread_count()

    def finish(self) -> None:
        """Do nothing, as `run` returns only when all is done."""

    def put(self, array: Array) -> Array:
        if type(array) is np.ndarray and array.flags.carray:
            return array
        # numba would compile a second copy of a kernel for a read-only array.
        return np.require(to_host(array), requirements=["C", "W", "A"])

    def run(
        self,
        kernel: str,
        count: int,
        *args: Any,
        cost: float = 100,
        in_step: int = 0,
        most_workers: int = 0,
    ) -> None:
        """Call the kernel's twin on ranges of items. Each thread gets scratch of its own."""
        function = twin(kernel)

        def start_worker() -> pool.Chunk:
            private_args = [map_fields(_for_worker, arg) for arg in args]
            return lambda begin, end: function(begin, end, *private_args)

        if in_step:
            pool.run_steps(
                function, [map_fields(_for_worker, a) for a in args], count, in_step, cost
            )
        else:
            pool.run_chunks(start_worker, count, cost, most_workers)


def _for_worker(value: Any) -> Any:
    if type(value) is np.ndarray:
        assert value.flags.c_contiguous
        return value if value.ndim == 1 else value.reshape(-1)
    if type(value) is Scratch:
        return (np.zeros if value.zeroed else np.empty)(value.size + value.more_on_cpu, value.dtype)
    return value


def _container_headroom() -> int:
    """Return what a Linux control group still allows, which psutil does not look at."""
    root = Path("/sys/fs/cgroup")
    for limit, stat, key in (
        ("memory.max", "memory.stat", "anon"),
        ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
    ):
        try:
            used = dict(line.split() for line in (root / stat).read_text().splitlines())[key]
            return max(0, int((root / limit).read_text()) - int(used))
        except (OSError, ValueError, KeyError):
            continue
    return 2**63


CPU = CpuBackend()
