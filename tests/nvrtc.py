"""Compiling the kernels with NVRTC, which needs no GPU. `python -m tests.nvrtc` lists their use of
registers and shared memory.
"""

import ctypes
import functools
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from gpurpc.backends.cuda import OPTIONS
from gpurpc.backends.source import family_source, kernel_signatures, types_of

# Each takes half a minute, so a test run tries only the ones that GPURPC_TEST_SM lists.
ARCHITECTURES = tuple(map(int, os.environ.get("GPURPC_TEST_SM", "80").split(",")))


class Resources(NamedTuple):
    registers: int
    shared: int
    stack: int
    spilled: int


@functools.cache
def library():
    """Return the installed NVRTC, or the one in the folder GPURPC_TEST_NVRTC."""
    for folder in map(Path, [os.environ.get("GPURPC_TEST_NVRTC", "."), *sys.path]):
        for path in folder.glob("nvidia/*/lib/libnvrtc.so.1[2-9]"):
            for builtins in path.parent.glob("libnvrtc-builtins.so.*"):
                ctypes.CDLL(str(builtins), ctypes.RTLD_GLOBAL)
            return ctypes.CDLL(str(path))
    return None


def variants():
    """Return each family with each type that it is compiled for."""
    families = dict.fromkeys(signature.family for signature in kernel_signatures().values())
    return [(family, kind) for family in families for kind in types_of(family)]


def resources(family, type_name, architecture):
    nvrtc, program, size = library(), ctypes.c_void_p(), ctypes.c_size_t()
    source = family_source(family, type_name).encode()
    assert not nvrtc.nvrtcCreateProgram(ctypes.byref(program), source, b"kernels.cu", 0, None, None)
    # CuPy adds -ftz.
    options = [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    listed = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    status = nvrtc.nvrtcCompileProgram(program, len(options), listed)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, buffer)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    log = buffer.value.decode()
    assert not status, log
    assert "warning" not in log, log
    found = {}
    for part in log.split("Compiling entry function '")[1:]:
        patterns = "registers", "bytes smem", "bytes stack frame", "bytes spill"
        figures = (sum(map(int, re.findall(rf"(\d+) {words}", part))) for words in patterns)
        found[part.partition("'")[0]] = Resources(*figures)
    return found


if __name__ == "__main__":
    for variant in variants():
        for kernel, used in resources(*variant, int(sys.argv[1]) if sys.argv[1:] else 80).items():
            print(kernel, variant[1], used)
    version = ctypes.c_int(), ctypes.c_int()
    library().nvrtcVersion(*map(ctypes.byref, version))
    print(f"compiled with NVRTC {version[0].value}.{version[1].value}")
