"""A SIMD vector type for numba: eight doubles that compiled code treats as one number.

The compiler's own vectoriser cannot keep sums in registers across a short inner loop, and pays for
alias checks and scalar remainders on every entry to one. With this type a loop reads like scalar
code, works on eight bins at once, and becomes whatever vector instructions the processor has:

    sums = spread(0.0)
    for k in range(0, x.size, SIMD_WIDTH):
        sums += load(x, k) * load(y, k)
    dot_product = total(sums)

The operators +, - and * take two vectors, or a vector and a number. There is no division, and no
comparison but `least`. The compiler may fuse a product and a sum into one rounding.

Loads and stores are not checked, and can pass an array's logical end. So the arrays must come from
`padded` or `aligned`, and their spare places must stay zero. SIMD_WIDTH is not free to change: the
solvers' tables and unrolled loops assume 8.

Most functions here are numba *intrinsics*. Each is called at compile time with its arguments'
types, and returns its signature and a function that emits its LLVM code. Its docstring shows how
compiled code calls it. numba supplies `_context`, and the caller all the other arguments, so the
default `None` is never used.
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

_DOUBLE_BYTES = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)
_LLVM_SHUFFLE = ir.VectorType(ir.IntType(32), SIMD_WIDTH)  # picks elements from two joined vectors


# The arrays, which Python allocates.


def round_up(size: int) -> int:
    """Return the least multiple of SIMD_WIDTH that is at least `size`."""
    return -(-size // SIMD_WIDTH) * SIMD_WIDTH


def padded(*shape: int) -> Array:
    """Return zeros that start on a cache line, with the last axis rounded up to whole vectors."""
    shape = (*shape[:-1], round_up(shape[-1]))
    size = math.prod(shape)
    memory = np.zeros(size + SIMD_WIDTH)
    skip = -memory.ctypes.data // _DOUBLE_BYTES % SIMD_WIDTH  # the elements before a cache line
    return memory[skip : skip + size].reshape(shape)


def aligned(values: Array) -> Array:
    """Return a copy of the values in `padded` memory."""
    copy = padded(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy


# The type, and how LLVM represents it.


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="SimdVector")


_vector = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Emit the value as a vector. A number is repeated in every element."""
    if numba_type == _vector:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    in_first = builder.insert_element(ir.Constant(_LLVM_VECTOR, None), scalar, ir.IntType(32)(0))
    all_from_first = ir.Constant(_LLVM_SHUFFLE, None)  # all zeros
    return builder.shuffle_vector(in_first, in_first, all_from_first)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the pointer to the vector that begins at a flat index of an array."""
    data = data_of(context, builder, array_type, array)
    return builder.bitcast(builder.gep(data, [index]), _LLVM_VECTOR.as_pointer())


# The operations, for compiled code.


@intrinsic
def load(_context: Any, array: Any, index: Any = None) -> Any:
    """load(array, index): the vector of a contiguous array's elements from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature.args[0], arguments[0], arguments[1])
        return builder.load(pointer, align=_DOUBLE_BYTES)

    return _vector(array, types.int64), generate


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any = None) -> Any:
    """store(array, index, value): write a vector into a contiguous array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature.args[0], arguments[0], arguments[1])
        builder.store(arguments[2], pointer, align=_DOUBLE_BYTES)

    return types.void(array, types.int64, _vector), generate


@intrinsic
def spread(_context: Any, value: Any = None) -> Any:
    """spread(value): the vector with this number in every element."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0])

    return _vector(value), generate


@intrinsic
def total(_context: Any, value: Any = None) -> Any:
    """total(value): the sum of a vector's elements, in an order that the compiler chooses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module = builder.module
        name = f"llvm.vector.reduce.fadd.v{SIMD_WIDTH}f64"
        function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _LLVM_VECTOR])
        reduce = module.globals.get(name) or ir.Function(module, function_type, name)
        return builder.call(reduce, [ir.DoubleType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(_vector), generate


@intrinsic
def least(_context: Any, one: Any, other: Any = None) -> Any:
    """least(one, other): the elementwise minimum of two vectors; `other` where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    return _vector(_vector, _vector), generate


@intrinsic
def slide(_context: Any, below: Any, value: Any = None) -> Any:
    """slide(below, value): the vector (below[7], value[0], ..., value[6])."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        picks = _LLVM_SHUFFLE(list(range(SIMD_WIDTH - 1, 2 * SIMD_WIDTH - 1)))
        return builder.shuffle_vector(arguments[0], arguments[1], picks)

    return _vector(_vector, _vector), generate


@intrinsic
def transpose(_context: Any, array: Any = None) -> Any:
    """transpose(array): transpose in place the square matrix in its first SIMD_WIDTH² elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts = [ir.IntType(64)(k * SIMD_WIDTH) for k in range(SIMD_WIDTH)]
        pointers = [_pointer(context, builder, signature.args[0], arguments[0], k) for k in starts]
        rows = [builder.load(pointer, align=_DOUBLE_BYTES) for pointer in pointers]

        # A perfect shuffle interleaves row k with row k + half, which gives two new rows: one from
        # their lower halves, and one from their upper halves. log2(SIMD_WIDTH) of those transpose.
        half = SIMD_WIDTH // 2
        interleaved = [k // 2 + k % 2 * SIMD_WIDTH for k in range(SIMD_WIDTH)]
        lower_halves = _LLVM_SHUFFLE(interleaved)
        upper_halves = _LLVM_SHUFFLE([k + half for k in interleaved])
        for _ in range(SIMD_WIDTH.bit_length() - 1):
            rows = [
                builder.shuffle_vector(one, other, picks)
                for one, other in zip(rows[:half], rows[half:], strict=True)
                for picks in (lower_halves, upper_halves)
            ]
        for row, pointer in zip(rows, pointers, strict=True):
            builder.store(row, pointer, align=_DOUBLE_BYTES)

    return types.void(array), generate


@jit_inline
def add_to(array: Array, index: int, value: SimdVector) -> None:
    """Add a vector to a contiguous array's elements, from a flat index on."""
    store(array, index, load(array, index) + value)


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator take two vectors, or a vector and a number, by this LLVM instruction."""

    def result_type(one: Any, other: Any) -> Any:
        operands = (one, other)
        are_known = all(each == _vector or isinstance(each, types.Number) for each in operands)
        return _vector if are_known and _vector in operands else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            _as_vector(context, builder, value, numba_type)
            for value, numba_type in zip(arguments, signature.args, strict=True)
        ]
        return getattr(builder, instruction)(*vectors, flags=("contract",))  # which allows fusing

    type_callable(operation)(lambda _context: result_type)
    for operand_types in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
        lower_builtin(operation, *operand_types)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.isub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.imul, "fmul")
