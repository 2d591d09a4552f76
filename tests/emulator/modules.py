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

HEADER = Path(__file__).with_name("device.h")
CACHE = Path(__file__).parents[2] / ".test_cache"
# Undefined behaviour, such as a shift by 64, aborts: a GPU and a CPU would differ on it.
FLAGS = "-std=c++17 -O1 -fPIC -shared -ffp-contract=off -fno-strict-aliasing -fvisibility=default"
FLAGS += " -fsanitize=undefined -fsanitize-undefined-trap-on-error -fno-gnu-unique"
PROBLEMS = {1: "a barrier is not reached by all", 2: "lanes diverge at a collective", 3: "a mask"}

available = sys.platform == "linux" and shutil.which("g++") is not None
_one_at_a_time = threading.Lock()


@functools.cache
def compiled(code):
    kernels = re.findall(r"^(?:PER_\w+|ONE_BLOCK|__global__) void (\w+)\(", code, re.MULTILINE)
    source = HEADER.read_text() + code + "".join(f"\nEMULATE({name})" for name in kernels)
    library = CACHE / f"{hashlib.sha256((FLAGS + source).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        CACHE.mkdir(exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", *FLAGS.split(), "-x", "c++", "-", "-o", draft]
        subprocess.run(command, input=source, text=True, check=True)
        draft.replace(library)
    return ctypes.CDLL(str(library))


def launch(code, kernel, blocks, threads, arguments, reverse):
    """Run a kernel on NumPy arrays and scalars."""
    assert blocks > 0
    assert 0 < threads <= 1024
    slots = [
        np.array(value.ctypes.data, np.uint64) if isinstance(value, np.ndarray) else np.array(value)
        for value in arguments
    ]
    pointers = (ctypes.c_void_p * len(slots))(*(slot.ctypes.data for slot in slots))
    with _one_at_a_time:
        status = getattr(compiled(code), f"launch_{kernel}")(blocks, threads, pointers, reverse)
    if status:
        raise RuntimeError(f"{kernel}: {PROBLEMS[status]}")
