"""The CPU backend: serial numba kernels, run in short chunks by a pool of threads."""

import functools
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpurpc.backends.base import Array, Scratch, to_host
from gpurpc.backends.cpu import pool
from gpurpc.backends.source import kernel_signatures


@functools.cache
def twin(kernel: str) -> Callable[..., None]:
    """Return the numba function that has the name of a CUDA kernel."""
    family = kernel_signatures()[kernel].family
    return getattr(importlib.import_module(f"{__name__}.{family}"), kernel)


class CpuBackend:
    name = "cpu"
    xp: Any = np

    def free_memory(self) -> int:
        import psutil

        return min(psutil.virtual_memory().available, _container_headroom())

    def batch_bytes(self) -> int:
        return (8 << 20) * min(pool.thread_count(), 16)

    def put(self, array: Array) -> Array:
        if type(array) is np.ndarray and array.flags.carray:
            return array
        # numba would compile a second copy of a kernel for a read-only array.
        return np.require(to_host(array), requirements=["C", "W", "A"])

    def run(
        self, kernel: str, count: int, *args: Any, cost: float = 100, ordered: bool = False
    ) -> None:
        function = twin(kernel)
        flat = [
            arg.reshape(-1) if isinstance(arg, np.ndarray) and arg.ndim != 1 else arg
            for arg in args
        ]
        assert all(arg.flags.c_contiguous for arg in args if isinstance(arg, np.ndarray))

        def start_worker() -> Callable[[int, int], None]:
            own = [np.zeros(a.size, a.dtype) if isinstance(a, Scratch) else a for a in flat]
            return lambda begin, end: function(begin, end, *own)

        pool.run_chunks(start_worker, count, cost, threads=1 if ordered else None)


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
