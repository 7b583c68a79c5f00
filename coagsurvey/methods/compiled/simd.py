"""Eight doubles that compiled code treats as one number.

The compiler's own vectoriser cannot keep sums in registers across a short inner loop, and pays
for alias checks and scalar remainders on every entry to one. With this type a loop reads like
scalar code, works on several bins at once, and becomes whatever vector instructions the processor
has. Loads and stores are unchecked: arrays come from `padded`, which leaves room at the end.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from coagsurvey.core.arrays import Array
from coagsurvey.methods.compiled.internals import data_of
from coagsurvey.methods.compiled.jit import jit_inline

SIMD_WIDTH = 8
SimdVector = Any  # for annotations: the type exists in compiled code only

_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)


def round_up(size: int) -> int:
    return -(-size // SIMD_WIDTH) * SIMD_WIDTH


def padded(*shape: int) -> Array:
    """Zeros that start on a cache line, with the last axis rounded up to whole vectors."""
    shape = (*shape[:-1], round_up(shape[-1]))
    memory = np.zeros(math.prod(shape) + SIMD_WIDTH)
    skip = -memory.ctypes.data // 8 % SIMD_WIDTH
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def aligned(values: Array) -> Array:
    """A copy in `padded` memory."""
    copy = padded(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        one, one, ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), None)
    )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = data_of(context, builder, signature.args[0], arguments[0])
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_context: Any, array: Any, index: Any = None) -> Any:
    """load(array, index): SIMD_WIDTH elements of a contiguous array, from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any = None) -> Any:
    """store(array, index, value): the reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def spread(_context: Any, value: Any = None) -> Any:
    """spread(value): the same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0])

    return _lanes(value), generate


@intrinsic
def total(_context: Any, value: Any = None) -> Any:
    """total(value): the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{SIMD_WIDTH}f64"
        reduce = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(reduce, [ir.DoubleType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(_lanes), generate


@intrinsic
def least(_context: Any, one: Any, other: Any = None) -> Any:
    """least(one, other): the smaller in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def slide(_context: Any, below: Any, value: Any = None) -> Any:
    """slide(below, value): the value moved up by a lane, with the top lane of `below` under it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = ir.VectorType(ir.IntType(32), SIMD_WIDTH)(
            list(range(SIMD_WIDTH - 1, 2 * SIMD_WIDTH - 1))
        )
        return builder.shuffle_vector(*arguments, places)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def transpose(_context: Any, array: Any = None) -> Any:
    """transpose(array): its first SIMD_WIDTH x SIMD_WIDTH elements, in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        whole, half = ir.IntType(64), SIMD_WIDTH // 2
        starts = ([arguments[0], whole(k * SIMD_WIDTH)] for k in range(SIMD_WIDTH))
        places = [_address(context, builder, signature, start) for start in starts]
        rows = [builder.load(place, align=8) for place in places]
        zipped = [k // 2 + k % 2 * SIMD_WIDTH for k in range(SIMD_WIDTH)]
        ends = [
            ir.VectorType(ir.IntType(32), SIMD_WIDTH)([k + s for k in zipped]) for s in (0, half)
        ]
        for _ in range(SIMD_WIDTH.bit_length() - 1):  # perfect shuffles
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, end) for pair in pairs for end in ends]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)

    return types.void(array), generate


@jit_inline
def add_to(array: Array, index: int, value: SimdVector) -> None:
    store(array, index, load(array, index) + value)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator take two vectors, or a vector and a number."""

    def typer(one: Any, other: Any) -> Any:
        known = all(kind == _lanes or isinstance(kind, types.Number) for kind in (one, other))
        return _lanes if known and _lanes in (one, other) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        vectors = [_as_vector(context, builder, value, kind) for value, kind in pairs]
        return getattr(builder, instruction)(*vectors, flags=("contract",))

    type_callable(operation)(lambda _context: typer)
    for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
        lower_builtin(operation, *kinds)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
