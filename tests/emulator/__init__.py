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
    # Some modules of the real CuPy load when they are first looked at, and would then get the fake.
    real = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("cupy")}
    sys.modules["cupy"] = fake_cupy
    probe_cuda.cache_clear()
    try:
        with mock.patch.object(fake_cupy, "state", fake_cupy.State(**settings)):
            yield fake_cupy.state
    finally:
        probe_cuda.cache_clear()
        del sys.modules["cupy"]
        sys.modules.update(real)
