"""Lengths for all lanes of a group, as one vector. Loops on them are SIMD on any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpurpc.backends.cpu import CPU
from gpurpc.backends.cpu.compiler.vector import Vector, splat

LANES = CPU.lanes

Lanes = Any


def _address(builder: Any, pointer: Any, row: Any) -> Any:
    first = builder.gep(pointer, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, ir.VectorType(pointer.type.pointee, LANES).as_pointer())


def _is_less(builder: Any, kind: Any, left: Any, right: Any) -> Any:
    if isinstance(kind.dtype, types.Float):
        return builder.fcmp_ordered("<", left, right)
    return (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)("<", left, right)


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, *args), align=1)

    return Vector(rows.dtype, LANES)(rows, types.int64), emit


@intrinsic
def store(_: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args[0], args[1]), align=1)

    return types.void(rows, types.int64, lanes), emit


@intrinsic
def spread(_: Any, values: Any, index: Any) -> Any:
    """Return one value of an array in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return splat(builder, builder.load(builder.gep(args[0], [args[1]])), LANES)

    return Vector(values.dtype, LANES)(values, types.int64), emit


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """Return a number in all lanes, in the type of an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return splat(builder, context.cast(builder, args[1], types.float64, like.dtype), LANES)

    return Vector(like.dtype, LANES)(like, types.float64), emit


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (builder.fadd if isinstance(left.dtype, types.Float) else builder.add)(*args)

    return left(left, left), emit


@intrinsic
def least(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_is_less(builder, left, *args), *args)

    return left(left, left), emit


@intrinsic
def better(_: Any, old: Any, new: Any, is_max: Any) -> Any:
    """Return the greater or the lesser value in each lane. NaN wins."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old_values, new_values, flag = args
        wins = builder.select(
            builder.icmp_signed("!=", flag, flag.type(0)),
            _is_less(builder, old, old_values, new_values),
            _is_less(builder, old, new_values, old_values),
        )
        if isinstance(old.dtype, types.Float):
            wins = builder.or_(wins, builder.fcmp_unordered("uno", new_values, new_values))
        return builder.select(wins, new_values, old_values)

    return old(old, old, types.int64), emit


@intrinsic
def less_than(_: Any, left: Any, right: Any) -> Any:
    """Return a bit for each lane in which `left` is less."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(_is_less(builder, left, *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(left, left), emit
