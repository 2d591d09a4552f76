"""The type of a SIMD vector in a kernel, which LLVM fits to whatever the processor has.

simd.py uses it for eight words of bits, and lanes.py for a number in each lane of a group.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """`count` numbers of one type. An operator acts on each, with a vector or with one number."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"gpurpc_vector_{count}_{dtype}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        item = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.count))


def splat(builder: Any, value: Any, count: int) -> Any:
    """Return one LLVM value in all places of a vector."""
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), count), None)
    return builder.shuffle_vector(first, empty, zeros)


def _define(python_operator: Any, for_integers: str | None, for_floats: str | None = None) -> None:
    """Make an operator emit one of LLVM's instructions."""

    def instruction(kind: Any) -> str | None:
        if not isinstance(kind, Vector):
            return None
        return for_floats if isinstance(kind.dtype, types.Float) else for_integers

    @type_callable(python_operator)
    def result(_: Any) -> Any:
        return lambda left, right: left if instruction(left) else None

    @lower_builtin(python_operator, Vector, types.Any)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        other = args[1]
        if not isinstance(right, Vector):
            other = splat(builder, context.cast(builder, other, right, left.dtype), left.count)
        return getattr(builder, str(instruction(left)))(args[0], other)


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.rshift, "lshr")
_define(operator.add, "add", "fadd")
_define(operator.iadd, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, None, "fdiv")
