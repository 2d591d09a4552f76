"""Kernels whose items come in steps, each of which waits for the one before.

A step can take microseconds, so threads share them inside compiled code. Each starts at its own
part of a step's items, which keeps their data in its cache, and goes on to any that are left. So
no thread ever waits for another to arrive, only for an item that is under way.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import types

from gpurpc.backends.cpu.compiler import kernel, opened
from gpurpc.backends.cpu.compiler.intrinsics import at, atomic_add, atomic_load, atomic_replace

_SPINS = 2000  # a few microseconds; after that, the thread that is waited for may need this core

if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol("gpurpc_yield", ctypes.cast(_system_yield, ctypes.c_void_p).value)
_yield = types.ExternalFunction("gpurpc_yield", types.int32())


def _body(*args: Any) -> None:
    """Stands for the kernel."""


def _entry(begin: int, end: int, size: int, start: int, turns: Any, *args: Any) -> None:
    """`turns[0]` counts the items done, and `turns[8 + i]` the steps in which item i was taken."""
    done = opened(turns)
    opened_args = opened(args)
    for step in range(atomic_load(done) // size, (end - begin) // size):
        finished = 0
        for offset in range(size):
            index = start + offset - size * (start + offset >= size)
            taken = at(done, 8 + index)
            if atomic_load(taken) == step and atomic_replace(taken, step, step + 1) == step:
                item = begin + step * size + index
                _body(item, item + 1, *opened_args)
                finished += 1
        atomic_add(done, finished)
        spins = 0
        while atomic_load(done) < (step + 1) * size:
            spins += 1
            if spins > _SPINS:
                _yield()


def stepped_kernel(function: Callable[..., None]) -> Callable[..., None]:
    return kernel(function, _entry)
