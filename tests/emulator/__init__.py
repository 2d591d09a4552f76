"""Runs the real CUDA backend and the unmodified kernels on the CPU. It is not a GPU.

It shows wrong logic, wrong arguments, accesses out of bounds and data races. It cannot show a
fault of the driver or of CuPy, or anything about speed.
"""

import contextlib
import sys
from unittest import mock

from gpurpc.backends import probe_cuda
from tests.emulator import fake_cupy


@contextlib.contextmanager
def installed(**settings):
    """Put the emulator in CuPy's place, and yield the state of its device."""
    real, sys.modules["cupy"] = sys.modules.get("cupy"), fake_cupy
    probe_cuda.cache_clear()
    try:
        with mock.patch.object(fake_cupy, "state", fake_cupy.State(**settings)):
            yield fake_cupy.state
    finally:
        probe_cuda.cache_clear()
        del sys.modules["cupy"]
        if real is not None:
            sys.modules["cupy"] = real
