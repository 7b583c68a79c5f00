"""Named tuples of numbers and arrays, laid out in memory so that one address stands for them."""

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


def mutable(kind: type[Struct]) -> type[Struct]:
    """Make a structure of a class's annotated numbers, which Python and compiled code both set."""
    own = kind.__annotations__.items()
    kind._fields_ = [(n, ctypes.c_double if t is float else ctypes.c_int64) for n, t in own]
    return kind


class Packed(Generic[Data]):
    """A named tuple of numbers, arrays, `mutable` structures and such tuples, for `unpack`."""

    def __init__(self, data: Data) -> None:
        self.data = data  # which keeps the arrays alive
        words: list[int] = []
        _packer(_numba_type(type(data)))(data, words)
        self._words = np.array(words, dtype=np.int64)
        self.address: int = self._words.ctypes.data


@cache
def _numba_type(annotation: Any, dimensions: int = 1) -> Any:
    if typing.get_origin(annotation) is Annotated:
        return _numba_type(*typing.get_args(annotation))
    if annotation in (int, float, bool):
        return types.float64 if annotation is float else types.int64
    if hasattr(annotation, "_fields_"):
        return numba.from_dtype(np.dtype(annotation))
    if hasattr(annotation, "_fields"):
        members = [_numba_type(annotation.__annotations__[name]) for name in annotation._fields]
        return types.BaseTuple.from_types(members, annotation)
    return types.Array(
        types.int64 if "int64" in str(annotation) else types.float64, dimensions, "C"
    )


@cache
def _packer(kind: Any) -> Callable[[Any, list[int]], None]:
    """Return the function that appends the 64-bit words of a value of this type to a list."""
    if isinstance(kind, types.BaseTuple):
        members = [_packer(member) for member in kind.types]

        def pack_tuple(value: Any, words: list[int]) -> None:
            for member, pack in zip(value, members, strict=True):
                pack(member, words)

        return pack_tuple
    if isinstance(kind, types.Array):
        wanted = np.dtype(kind.dtype.name), kind.ndim, True

        def pack_array(value: Any, words: list[int]) -> None:
            if (value.dtype, value.ndim, value.flags.c_contiguous) != wanted:
                raise TypeError(f"expected {kind}, not {value.dtype} of shape {value.shape}")
            words += (value.ctypes.data, *value.shape)

        return pack_array
    if isinstance(kind, types.Record):
        return lambda value, words: words.append(ctypes.addressof(value))
    if kind == types.float64:
        return lambda value, words: words.extend(struct.unpack("q", struct.pack("d", value)))
    return lambda value, words: words.append(int(value))


def _build(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The reverse of `_packer`, in LLVM."""
    if isinstance(kind, types.BaseTuple):
        members = [_build(context, builder, member, words) for member in kind.types]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, types.Array):
        return array_at(
            context, builder, kind, next(words), [next(words) for _ in range(kind.ndim)]
        )
    convert = builder.inttoptr if isinstance(kind, types.Record) else builder.bitcast
    return convert(next(words), context.get_value_type(kind))


if TYPE_CHECKING:

    def unpack(kind: type[Data], address: int) -> Data:
        """In compiled code: the tuple that was packed at this address."""

else:

    @intrinsic
    def unpack(_context: Any, kind: Any, address: Any) -> Any:
        result = _numba_type(kind.instance_class)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[1], _WORD.as_pointer())
            words = (builder.load(builder.gep(start, [_WORD(k)])) for k in itertools.count())
            return _build(context, builder, result, words)

        return result(kind, types.int64), generate
