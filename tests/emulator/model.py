"""A model of a large device: the real CUDA backend plans each launch, and the twins do the work.

It counts launches, blocks, reads and memory for work of real size. It is no GPU, and times nothing.
"""

import collections
import contextlib
from unittest import mock

import numpy as np

from gpurpc.backends.base import map_fields
from gpurpc.backends.cpu import CPU
from gpurpc.backends.cuda import CudaBackend
from tests.emulator import fake_cupy, installed

# Their twins have 16 lanes and a device has 32. No launch depends on their results, so these are
# counted and left out, and the distances of a modelled elimination mean nothing.
_NOT_RUN = "customize_lanes", "meet_lanes", "sweep_lanes", "write_matrix", "lane_impact"


def _on_host(value):
    return value._data if isinstance(value, fake_cupy.ndarray) else value


@contextlib.contextmanager
def modelled(multiprocessors=108, size=40 << 30, launched=None):
    """Yield the state of the device. Its `blocks` lists each launch of each kernel.

    `launched` is called with the name and the arguments of each launch.
    """
    plan = CudaBackend.run

    def run(backend, kernel, count, *args, **options):
        plan(backend, kernel, count, *args, **options)
        if kernel not in _NOT_RUN:
            CPU.run(kernel, count, *(map_fields(_on_host, arg) for arg in args), **options)

    class Module:
        def __init__(self, **_):
            pass

        def get_function(self, name):
            def function(grid, _, args):
                state.launches[name] += 1
                state.blocks[name].append(grid[0])
                if launched:
                    launched(name, args)

            function.num_regs = fake_cupy.REGISTERS
            return function

    with (
        installed(multiprocessors=multiprocessors, size=size) as state,
        mock.patch.object(CudaBackend, "run", run),
        mock.patch.object(fake_cupy, "RawModule", Module),
        mock.patch.object(fake_cupy, "_fresh", lambda size: np.zeros(size, np.uint8)),
    ):
        state.blocks = collections.defaultdict(list)
        yield state
