"""What a report must say of the machine: the card, its driver, the versions, and its bandwidth."""

import contextlib
import platform
import re
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from gpurpc.backends.base import Backend
from gpurpc.backends.cpu import CPU
from gpurpc.common.release import VERSION
from gpurpc.paths.elimination.order import has_metis

_COPIED_BYTES = 1 << 30  # far more than any cache holds
_COPIES = 5


def _first_match(path: str, pattern: str) -> str | None:
    """Look in one of Linux's files about the machine."""
    with contextlib.suppress(OSError):
        if match := re.search(pattern, Path(path).read_text(errors="replace")):
            return match[1]
    return None


def _cuda_version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"


def _card(backend: Backend) -> dict[str, Any]:
    cuda = backend.xp.cuda
    release = _first_match("/proc/driver/nvidia/version", r" (\d{3,}\.[\d.]+) ")
    return {
        "card": cuda.runtime.getDeviceProperties(cuda.Device().id)["name"].decode(),
        "driver": f"{release or 'one'} for CUDA {_cuda_version(cuda.runtime.driverGetVersion())}",
        "versions": {
            "CuPy": backend.xp.__version__,
            "CUDA": _cuda_version(cuda.runtime.runtimeGetVersion()),
            "NVRTC": ".".join(map(str, cuda.nvrtc.getVersion())),
        },
    }


def describe(backend: Backend) -> dict[str, Any]:
    """Return the facts of the machine, where `backend` is the device or stands in for it."""
    facts: dict[str, Any] = {"card": None, "driver": None, "versions": {}}
    if backend.has_own_memory:
        facts = _card(backend)
    facts["versions"] |= {"gpurpc": VERSION, "Python": platform.python_version()}
    facts["versions"] |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return facts | {
        "workers": backend.workers(),
        "free_bytes": backend.free_memory(),
        "cpu": _first_match("/proc/cpuinfo", r"model name\s*: (.*)") or platform.machine(),
        "cores": CPU.workers(),
        "has_pymetis": has_metis(),
    }


def bandwidth(backend: Backend) -> float:
    """Return the bytes that a plain copy reads and writes in a second."""
    words = min(_COPIED_BYTES, backend.free_memory() // 32) // 8
    source = backend.xp.full(words, 1, np.uint64)
    target = backend.xp.empty(words, np.uint64)
    times = []
    for _ in range(_COPIES):
        backend.finish()
        started = time.perf_counter()
        target[...] = source
        backend.finish()
        times.append(time.perf_counter() - started)
    return 2 * source.nbytes / min(times)
