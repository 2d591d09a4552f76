"""How the twins are compiled: `kernel` for what a backend calls, `helper` for what kernels call.

Kernels see pointers in place of arrays, as they do in CUDA. On the versions of numba and Python
that the tests cover, quick.py compiles them in less time. On any other, numba's public interface
does, and the results have the same bits.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, register_jitable

from gpurpc import backends
from gpurpc.errors import BackendError, log

_TESTED_NUMBA = ("0.68",)
_NEWEST_TESTED_PYTHON = (3, 13)

if numba.config.DISABLE_JIT:
    raise BackendError(
        "NUMBA_DISABLE_JIT is set, but gpurpc's CPU kernels work on pointers and only run "
        "compiled: unset it, or set it to 0"
    )

IS_QUICK = (
    ".".join(numba.__version__.split(".")[:2]) in _TESTED_NUMBA
    and sys.version_info[:2] <= _NEWEST_TESTED_PYTHON
)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}

if IS_QUICK:
    from gpurpc.backends.cpu.compiler import quick

    _OPTIONS = quick.KERNEL_OPTIONS


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a function, which is compiled into each of them."""
    if IS_QUICK:
        return quick.helper(function)
    return register_jitable(forceinline=True, error_model="numpy")(function)


def _opened_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseTuple):
        fields = [_opened_type(field) for field in kind]
        return types.BaseTuple.from_types(fields, getattr(kind, "instance_class", None))
    return kind


def _opened_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseTuple):
        fields = [
            _opened_value(context, builder, field, builder.extract_value(value, index))
            for index, field in enumerate(kind)
        ]
        return context.make_tuple(builder, _opened_type(kind), fields)
    return value


@functools.cache
def _explain_the_wait() -> None:
    log.info("compiling CPU kernels, which takes some seconds; later runs load them from disk")


@intrinsic
def opened(_: Any, values: Any) -> Any:
    """Replace each array in nested tuples with a pointer to its first item."""
    _explain_the_wait()  # this runs only for a kernel that the cache lacks

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _opened_value(context, builder, values, args[0])

    return _opened_type(values)(values), emit


def _body(*args: Any) -> Any:
    """Each copy of an entry has its own kernel under this name."""


def _entry(*args: Any) -> Any:
    return _body(*opened(args))


@functools.cache
def _sources_digest() -> str:
    """Identify all that kernels are made from. numba itself watches only the entry's file."""
    digest = hashlib.sha256(f"{IS_QUICK}".encode())
    for path in sorted(Path(backends.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def kernel(function: Callable[..., Any], template: Any = _entry) -> Callable[..., Any]:
    """Compile on first use, and keep the code on disk if any cache folder is writable."""
    entry = FunctionType(template.__code__, template.__globals__ | {"_body": helper(function)})
    entry.__qualname__ = f"{function.__name__}_{_sources_digest()}"  # which names the cache's file
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(entry)
    compiled.source = function
    return compiled
