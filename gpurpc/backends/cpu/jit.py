"""How functions are compiled, and the pointer and bit operations that numba lacks."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

Pointer = Any  # made by `at`; indexed like an array, with no wrap-around of negative indices
Word = Any  # uint64
Index = Any  # int64

# A uint64 mixed with a plain literal would turn signed or float.
ZERO = np.uint64(0)
ONE = np.uint64(1)
ALL = np.uint64(2**64 - 1)

# Kernels allocate nothing, so reference counting is off. That shortens both calls and compiles.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the code on disk if any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, into each of them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit the address of the first item of an array or pointer."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


@intrinsic
def at(_: Any, data: Any, offset: Any) -> Any:
    """Return a pointer to `data[offset]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(address(context, builder, data, args[0]), [args[1]])

    return types.CPointer(data.dtype)(data, types.int64), emit


@intrinsic
def as_bytes(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(8).as_pointer())

    return types.CPointer(types.uint8)(pointer), emit


@intrinsic
def stack_of_64(_: Any) -> Any:
    """Return a pointer to 64 int64 that last as long as the kernel's call."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.IntType(64), size=64)

    return types.CPointer(types.int64)(), emit


@intrinsic
def load_alone(_: Any, pointer: Any, index: Any) -> Any:
    """Return `pointer[index]`, and keep LLVM from turning the loop into vector gathers.

    Those are several times slower than plain loads on many processors.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = context.get_abi_sizeof(context.get_data_type(pointer.dtype))
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "unordered", size)

    return pointer.dtype(pointer, types.int64), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the position of the lowest set bit, or 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.uint64), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def bits_from(_: Any, row: Any, position: Any) -> Any:
    """Return at least 57 bits from `position` on, in one load. The row has a spare last word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        long = ir.IntType(64)
        start = builder.bitcast(args[0], ir.IntType(8).as_pointer())
        byte = builder.gep(start, [builder.lshr(args[1], long(3))])
        word = builder.load(builder.bitcast(byte, long.as_pointer()), align=1)
        return builder.lshr(word, builder.and_(args[1], long(7)))

    return types.uint64(row, types.int64), emit


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Start loading a cache line."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [builder.bitcast(args[0], byte), flag(0), flag(3), flag(1)])

    return types.void(pointer), emit


@intrinsic
def atomic_add(_: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]`, an int64 that threads share, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = address(context, builder, counter, args[0])
        return builder.atomic_rmw("add", target, args[1], "monotonic")

    return types.int64(counter, types.int64), emit


@helper
def low_bits(count: int) -> Word:
    """Return a word with its lowest `count` bits set, for any count from 0 up."""
    return ALL if count >= 64 else (ONE << np.uint64(count)) - ONE


@helper
def bit_at(row: Pointer, position: int) -> Word:
    return (row[position >> 6] >> np.uint64(position & 63)) & ONE
