"""Explicit vectors for the hot loops. LLVM maps them to whatever SIMD the processor has."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpurpc.backends.cpu.compiler.vector import Vector, splat

BLOCK = 8  # 64-bit words in a block
LANES = 64  # distances relaxed at once: one per bit of a word
COUNTING = 8  # values that `store_counting` writes

_LONG = ir.IntType(64)
_WORDS = ir.VectorType(_LONG, BLOCK)


_block = Vector(types.uint64, BLOCK)


@intrinsic
def counting_block(_: Any) -> Any:
    """Return the block 0, 1, ..., 7."""
    return _block(), lambda *_: ir.Constant(_WORDS, list(range(BLOCK)))


@intrinsic
def load_block(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(args[0], _WORDS.as_pointer()), align=1)

    return _block(pointer), emit


@intrinsic
def store_block(_: Any, pointer: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], builder.bitcast(args[0], _WORDS.as_pointer()), align=1)

    return types.void(pointer, _block), emit


@intrinsic
def is_full(_: Any, block: Any) -> Any:
    """Tell whether all 512 bits are set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gaps = builder.icmp_unsigned("!=", args[0], ir.Constant(_WORDS, [-1] * BLOCK))
        byte = ir.IntType(BLOCK)
        return builder.icmp_unsigned("==", builder.bitcast(gaps, byte), byte(0))

    return types.boolean(_block), emit


@intrinsic
def relax_lanes(_: Any, head: Any, tail: Any, length: Any, lanes: Any) -> Any:
    """Lower `head[i]` to `tail[i] + length` for each set bit i; tell whether any was lowered."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(head.dtype), LANES).as_pointer()
        there = builder.bitcast(args[0], vector)
        here = builder.bitcast(args[1], vector)
        step = splat(builder, context.cast(builder, args[2], length, head.dtype), LANES)
        old = builder.load(there, align=1)
        start = builder.load(here, align=1)
        if isinstance(head.dtype, types.Float):
            new = builder.fadd(start, step)
            shorter = builder.fcmp_ordered("<", new, old)
        else:
            new = builder.add(start, step)
            shorter = builder.icmp_unsigned("<", new, old)
        better = builder.and_(shorter, builder.bitcast(args[3], shorter.type))
        builder.store(builder.select(better, new, old), there, align=1)
        return builder.icmp_unsigned("!=", builder.bitcast(better, _LONG), _LONG(0))

    return types.boolean(head, tail, length, types.uint64), emit


@intrinsic
def copy_lanes(_: Any, target: Any, source: Any) -> Any:
    """Copy 64 values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_data_type(target.dtype), LANES).as_pointer()
        values = builder.load(builder.bitcast(args[1], vector), align=1)
        builder.store(values, builder.bitcast(args[0], vector), align=1)

    return types.void(target, source), emit


@intrinsic
def least_lane(_: Any, values: Any, lanes: Any, otherwise: Any) -> Any:
    """Return, as a float, the least of `otherwise` and of `values[i]` for each set bit i."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(values.dtype), LANES)
        least = builder.select(
            builder.bitcast(args[1], ir.VectorType(ir.IntType(1), LANES)),
            builder.load(builder.bitcast(args[0], vector.as_pointer()), align=1),
            splat(builder, context.cast(builder, args[2], otherwise, values.dtype), LANES),
        )
        real = isinstance(values.dtype, types.Float)
        compare = builder.fcmp_ordered if real else builder.icmp_unsigned
        while half := least.type.count // 2:
            kind = ir.VectorType(ir.IntType(32), half)
            low, high = (
                builder.shuffle_vector(least, least, kind(list(range(start, start + half))))
                for start in (0, half)
            )
            least = builder.select(compare("<", low, high), low, high)
        first = builder.extract_element(least, ir.IntType(32)(0))
        return context.cast(builder, first, values.dtype, types.float64)

    return types.float64(values, types.uint64, types.float64), emit


@intrinsic
def empty_block(_: Any) -> Any:
    return _block(), lambda *_: ir.Constant(_WORDS, None)


@intrinsic
def store_places(_: Any, target: Any, ones: Any, twos: Any, fours: Any, eights: Any) -> Any:
    """Write 64 bytes, of which byte i is BLOCK times the number that bit i of four words spells."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.IntType(8), LANES)
        marks = ir.VectorType(ir.IntType(1), LANES)
        total = zeros = ir.Constant(vector, None)
        for bit, word in enumerate(args[1:]):
            values = ir.Constant(vector, [BLOCK << bit] * LANES)
            total = builder.or_(total, builder.select(builder.bitcast(word, marks), values, zeros))
        builder.store(total, builder.bitcast(args[0], vector.as_pointer()), align=1)

    return types.void(target, *[types.uint64] * 4), emit


@intrinsic
def lanes_above(_: Any, values: Any, bound: Any) -> Any:
    """Return the word whose bit i tells whether the signed `values[i]` exceeds `bound`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(values.dtype), LANES)
        loaded = builder.load(builder.bitcast(args[0], vector.as_pointer()), align=1)
        bounds = splat(builder, args[1], LANES)
        return builder.bitcast(builder.icmp_signed(">", loaded, bounds), _LONG)

    return types.uint64(values, values.dtype), emit


@intrinsic
def nonzero_lanes(_: Any, values: Any) -> Any:
    """Return the word whose bit i tells whether `values[i]` is not 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(values.dtype), LANES)
        loaded = builder.load(builder.bitcast(args[0], vector.as_pointer()), align=1)
        return builder.bitcast(
            builder.icmp_unsigned("!=", loaded, ir.Constant(vector, None)), _LONG
        )

    return types.uint64(values), emit


@intrinsic
def store_counting(_: Any, target: Any, first: Any) -> Any:
    """Write COUNTING consecutive integers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_data_type(target.dtype), COUNTING)
        values = builder.add(splat(builder, args[1], COUNTING), vector(list(range(COUNTING))))
        builder.store(values, builder.bitcast(args[0], vector.as_pointer()), align=1)

    return types.void(target, target.dtype), emit
