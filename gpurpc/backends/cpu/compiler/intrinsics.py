"""The pointer, bit and atomic operations that numba lacks."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpurpc.backends.cpu.compiler import helper

Pointer = Any  # indexed like an array, with no wrap-around of negative indices
Word = Any  # uint64
Index = Any  # int64

# A uint64 mixed with a plain literal would turn signed or float.
ZERO = np.uint64(0)
ONE = np.uint64(1)
ALL = np.uint64(2**64 - 1)


@intrinsic
def at(_: Any, data: Any, offset: Any) -> Any:
    """Return a pointer to `data[offset]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return types.CPointer(data.dtype)(data, types.int64), emit


@intrinsic
def as_bytes(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(8).as_pointer())

    return types.CPointer(types.uint8)(pointer), emit


@intrinsic
def item_bytes(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda *_: ir.IntType(64)(pointer.dtype.bitwidth // 8)


@intrinsic
def copy_values(_: Any, target: Any, source: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, *args, target.dtype.bitwidth // 8)

    return types.void(target, target, types.int64), emit


@intrinsic
def next_line(_: Any, pointer: Any) -> Any:
    """Round a pointer up to the start of a cache line, by less than 64 bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        long = ir.IntType(64)
        gap = builder.and_(builder.neg(builder.ptrtoint(args[0], long)), long(63))
        moved = builder.gep(builder.bitcast(args[0], ir.IntType(8).as_pointer()), [gap])
        return builder.bitcast(moved, args[0].type)

    return pointer(pointer), emit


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
        byte = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [builder.bitcast(args[0], byte), flag(0), flag(3), flag(1)])

    return types.void(pointer), emit


def _atomic(operation: str) -> Any:
    """Return an operation on `target[0]`, which threads share. It gives what was there before."""

    @intrinsic
    def apply(_: Any, target: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, args[0], args[1], "seq_cst")

        return target.dtype(target, target.dtype), emit

    return apply


atomic_add, atomic_min, atomic_max, atomic_swap = map(_atomic, ("add", "min", "max", "xchg"))


@intrinsic
def atomic_load(_: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(args[0], "acquire", target.dtype.bitwidth // 8)

    return target.dtype(target), emit


@intrinsic
def atomic_replace(_: Any, target: Any, expected: Any, value: Any) -> Any:
    """Set `target[0]` to `value` if it is `expected`, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*args, "seq_cst", "seq_cst"), 0)

    return target.dtype(target, target.dtype, target.dtype), emit


@intrinsic
def bits_of(_: Any, length: Any) -> Any:
    """Return the bits of a length, which are in the same order as lengths are."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(
        args[0], ir.IntType(64)
    )


@helper
def low_bits(count: int) -> Word:
    """Return a word with its lowest `count` bits set, for any count from 0 up."""
    return ALL if count >= 64 else (ONE << np.uint64(count)) - ONE


@helper
def bit_at(row: Pointer, position: int) -> Word:
    return (row[position >> 6] >> np.uint64(position & 63)) & ONE
