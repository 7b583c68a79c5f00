"""Hands a named tuple of numbers and arrays to compiled code, as a single address.

Every compiled `Routine` takes two integers, so that any of them can call any other. `Packed(data)`
writes a tuple into a row of 64-bit words, and `unpack(Type, address)` rebuilds it in compiled code.
The tuple's annotations give the layout, member by member:

| Member | Its words | Compiled code gets |
|---|---|---|
| `int`, `bool`, `float` | The value | A copy, from the time of packing |
| `Array`, `Matrix`, `Indices`, ... | The data's address, then the shape | The same memory |
| A `@mutable` structure | Its address | The same memory |
| Another such tuple | Those of its members | Its members |

For example, a tuple with `count: int` = 5 and `table: Matrix` of the shape (2, 8) becomes the four
words 5, the address of the table's data, 2 and 8.

`_packer` writes that layout and `_emit_unpacking` reads it, so they must change together. Nothing
checks that `unpack` names the type that was packed, or that the `Packed` is still alive. The
layout exists only in memory, so no stored result depends on it.
"""

import ctypes
import itertools
import struct
import typing
from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from coagsurvey.methods.compiled.internals import array_at

Data = TypeVar("Data", bound=tuple[Any, ...])
Struct = TypeVar("Struct", bound=ctypes.Structure)
_WORD = ir.IntType(64)


def mutable(structure: type[Struct]) -> type[Struct]:
    """Give a ctypes structure the fields in its annotations, for Python and compiled code to share.

    A `float` becomes a double, and an `int` or a `bool` becomes a 64-bit integer.
    """
    structure._fields_ = [
        (name, ctypes.c_double if annotation is float else ctypes.c_int64)
        for name, annotation in structure.__annotations__.items()
    ]
    return structure


class Packed(Generic[Data]):
    """A named tuple, laid out in memory for `unpack`.

    Attributes:
        data: The tuple itself. Holding it keeps its arrays alive.
        address: Where the layout begins. It is valid only while this object lives.

    Raises:
        TypeError: An array is not contiguous, or lacks the dtype or the axes of its annotation.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        words: list[int] = []
        pack = _packer(_numba_type(type(data)))
        pack(data, words)
        self._words = np.array(words, dtype=np.int64)
        self.address: int = self._words.ctypes.data


@cache
def _numba_type(annotation: Any, dimensions: int = 1) -> Any:
    """Return the type that compiled code sees for a member with this annotation."""
    if typing.get_origin(annotation) is Annotated:  # an array, with its number of dimensions
        return _numba_type(*typing.get_args(annotation))
    if annotation in (int, float, bool):
        return types.float64 if annotation is float else types.int64
    if hasattr(annotation, "_fields_"):  # a ctypes structure, which numba calls a Record
        return numba.from_dtype(np.dtype(annotation))
    if hasattr(annotation, "_fields"):  # a named tuple
        members = [_numba_type(annotation.__annotations__[name]) for name in annotation._fields]
        return types.BaseTuple.from_types(members, annotation)
    # What is left is a NumPy array, of 64-bit integers or else of doubles.
    element = types.int64 if "int64" in str(annotation) else types.float64
    return types.Array(element, dimensions, "C")


@cache
def _packer(numba_type: Any) -> Callable[[Any, list[int]], None]:
    """Return the function that appends the 64-bit words of a value of this type to a list."""
    if isinstance(numba_type, types.BaseTuple):
        packers = [_packer(member) for member in numba_type.types]

        def pack_tuple(value: Any, words: list[int]) -> None:
            for member, pack in zip(value, packers, strict=True):
                pack(member, words)

        return pack_tuple
    if isinstance(numba_type, types.Array):
        dtype, ndim = np.dtype(numba_type.dtype.name), numba_type.ndim

        def pack_array(value: Any, words: list[int]) -> None:
            if value.dtype != dtype or value.ndim != ndim or not value.flags.c_contiguous:
                raise TypeError(f"expected {numba_type}, not {value.dtype} of shape {value.shape}")
            words += (value.ctypes.data, *value.shape)

        return pack_array
    if isinstance(numba_type, types.Record):
        return lambda value, words: words.append(ctypes.addressof(value))
    if numba_type == types.float64:  # its bits, read as an integer
        return lambda value, words: words.extend(struct.unpack("q", struct.pack("d", value)))
    return lambda value, words: words.append(int(value))


def _emit_unpacking(context: Any, builder: Any, numba_type: Any, words: Iterator[Any]) -> Any:
    """Emit the LLVM code that builds a value of this type from the next of the words."""
    if isinstance(numba_type, types.BaseTuple):
        members = [_emit_unpacking(context, builder, each, words) for each in numba_type.types]
        return context.make_tuple(builder, numba_type, members)
    if isinstance(numba_type, types.Array):
        pointer = next(words)
        shape = [next(words) for _ in range(numba_type.ndim)]
        return array_at(context, builder, numba_type, pointer, shape)
    convert = builder.inttoptr if isinstance(numba_type, types.Record) else builder.bitcast
    return convert(next(words), context.get_value_type(numba_type))


# The type checker sees a plain function, and numba an intrinsic, which emits LLVM code in place.
if TYPE_CHECKING:

    def unpack(kind: type[Data], address: int) -> Data:
        """Return the tuple that was packed at this address. This is for compiled code only."""

else:

    @intrinsic
    def unpack(_context: Any, kind: Any, address: Any) -> Any:
        tuple_type = _numba_type(kind.instance_class)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            # The optimiser removes the loads of the members that a routine does not use.
            start = builder.inttoptr(arguments[1], _WORD.as_pointer())
            words = (builder.load(builder.gep(start, [_WORD(k)])) for k in itertools.count())
            return _emit_unpacking(context, builder, tuple_type, words)

        return tuple_type(kind, types.int64), generate
