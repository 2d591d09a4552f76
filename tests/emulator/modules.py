"""Compiling CUDA source with g++, and launching its kernels."""

import ctypes
import functools
import hashlib
import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / ".test_cache"
# Undefined behaviour, such as a shift by 64, aborts: a GPU and a CPU would differ on it.
FLAGS = """-std=c++17 -O1 -g1 -gdwarf-4 -fPIC -ffp-contract=off -fno-strict-aliasing -fno-gnu-unique
    -fsanitize=thread,undefined -fsanitize-undefined-trap-on-error -fno-exceptions
    -fno-sanitize=pointer-overflow,null,object-size,vptr
    --param tsan-instrument-func-entry-exit=0"""
PROBLEMS = {
    1: "a barrier is not reached by all",
    2: "lanes diverge at a collective",
    3: "a collective has a partial mask",
    4: "an access outside its arguments at {0}",
    5: "a race between {0} and {1}",
}
TRAFFIC = ("requests", "lanes", "bytes_asked", "sectors")

available = sys.platform == "linux" and shutil.which("g++") is not None
_one_at_a_time = threading.Lock()


class KernelFault(RuntimeError):
    pass


class _Launch(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_uint64)
        for name in (
            *(
                "blocks",
                "threads",
                "reverse",
                "count_traffic",
                "arguments",
                "ranges",
                "range_count",
            ),
            *("first_place", "second_place", *TRAFFIC),
        )
    )


def _library(source, flags, *linked):
    headers = "".join(path.read_text() for path in sorted(HERE.glob("*.h")))
    key = hashlib.sha256(repr((source, flags, headers, linked)).encode()).hexdigest()[:20]
    library = CACHE / f"{key}.so"
    if not library.exists():
        CACHE.mkdir(exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", *flags.split(), f"-I{HERE}", "-c", "-x", "c++", "-", "-o", f"{draft}.o"]
        subprocess.run(command, input=source, text=True, check=True)
        # Linking apart from compiling leaves out ThreadSanitizer's own runtime.
        subprocess.run(
            ["g++", "-shared", "-Wl,-Bsymbolic", f"{draft}.o", *linked, "-o", draft], check=True
        )
        os.remove(f"{draft}.o")
        draft.replace(library)
    return library


@functools.cache
def compiled(code):
    runtime = _library((HERE / "runtime.cpp").read_text(), "-std=c++17 -O2 -fPIC")
    kernels = re.findall(r"^(?:PER_\w+|__global__) void (\w+)\(", code, re.MULTILINE)
    entries = "".join(f"\nEMULATE({name})" for name in kernels)
    path = _library(f'#include "device.h"\n#line 1 "kernel.cu"\n{code}{entries}', FLAGS, runtime)
    return path, ctypes.CDLL(str(path))


def _source_line(library, place):
    lines = subprocess.check_output(["addr2line", "-ise", library, hex(place)], text=True)
    return next(iter(re.findall(r"\w+\.cuh?:\d+", lines)), lines.strip())


def launch(code, kernel, grid, values, ranges, reverse, count_traffic):
    """Run a kernel on the bytes of `values`, and return the counts of `TRAFFIC`.

    It may touch only the `ranges` of addresses.
    """
    assert grid[0] > 0
    assert 0 < grid[1] <= 1024
    bounds = []
    for start, stop in sorted(ranges):
        if bounds and start <= bounds[-1]:
            bounds[-1] = max(bounds[-1], stop)
        elif start < stop:
            bounds += [start, stop]
    tables = [np.array(row, np.uint64) for row in ([one.ctypes.data for one in values], bounds)]
    pointers = (table.ctypes.data for table in tables)
    given = _Launch(*grid, reverse, count_traffic, *pointers, len(bounds))
    path, library = compiled(code)
    with _one_at_a_time:
        status = getattr(library, f"launch_{kernel}")(ctypes.byref(given))
    if status:
        lines = (_source_line(path, place) for place in (given.first_place, given.second_place))
        raise KernelFault(f"{kernel}: {PROBLEMS[status].format(*lines)}")
    return {name: getattr(given, name) for name in TRAFFIC}
