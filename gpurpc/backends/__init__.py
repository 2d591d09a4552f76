"""Choosing a backend. Neither numba nor CuPy is imported before it is needed."""

import functools
import os

from gpurpc.backends.base import Backend
from gpurpc.backends.cpu import CPU
from gpurpc.backends.cuda import CudaBackend
from gpurpc.errors import BackendError, one_of, whole_number

BACKENDS = ("auto", "cpu", "cuda")
# What decides a result, in place of the free memory, where no `max_memory` is given.
STEADY_MEMORY = 4 << 30


@functools.cache
def probe_cuda() -> CudaBackend | str:
    """Return the CUDA backend, or why there is none."""
    try:
        return CudaBackend.open()
    except BackendError as error:
        return str(error)


def get_backend(name: str = "auto") -> Backend:
    """Return the backend of this name. "auto" obeys GPURPC_BACKEND, then prefers CUDA."""
    if one_of("backend", name, BACKENDS) == "auto":
        name = one_of("GPURPC_BACKEND", os.environ.get("GPURPC_BACKEND") or "auto", BACKENDS)
    if name == "cpu":
        return CPU
    cuda = probe_cuda()
    if not isinstance(cuda, str):
        return cuda.optional() if name == "auto" else cuda
    if name == "cuda":
        raise BackendError(f"the cuda backend cannot run here: {cuda}")
    return CPU


def memory_budget(backend: Backend, max_memory: float | None) -> int:
    """Return `max_memory`, or by default most of what is free on the backend."""
    if max_memory is None:
        return int(0.8 * backend.free_memory())
    if isinstance(max_memory, float) and 1 <= max_memory < float("inf"):
        return int(max_memory)
    return whole_number("max_memory", max_memory)
