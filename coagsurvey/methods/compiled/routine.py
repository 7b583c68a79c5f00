"""Compiled functions that are called by their address, with their data packed in memory.

numba compiles a function's callees again inside it, and every array in a call becomes seven
arguments. A routine is compiled once and on its own, so that a run compiles only the routines that
it uses, and a stepper can call terms of which it knows nothing.
"""

import contextlib
import ctypes
import logging
import multiprocessing
import signal
import struct
import typing
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from coagsurvey.methods.compiled import SPARE_CORES
from coagsurvey.methods.compiled.cache import announce, holds
from coagsurvey.methods.compiled.jit import EntryPoint

Data = TypeVar("Data", bound=tuple[Any, ...])

_WORD = ir.IntType(64)
_MOST_HELPERS = 5
_SIGNATURE = (types.int64, types.int64)
# numba's calling convention: the status, from the places for the result and for an exception.
_NATIVE = ir.FunctionType(ir.IntType(32), [_WORD.as_pointer(), _WORD.as_pointer(), _WORD, _WORD])
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2)


class Routine(EntryPoint):
    """A function of the addresses of two `Packed` tuples, which returns a whole number."""

    def __init__(self, name: str, function: Callable[[int, int], int]) -> None:
        super().__init__(name, function, from_python=False)

    @property
    def is_missing(self) -> bool:
        return not (self.dispatcher.overloads or holds(self.name, self.dispatcher, _SIGNATURE))

    @cached_property
    def address(self) -> int:
        compiled = self.compiled(_SIGNATURE)
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    @cached_property
    def _native(self) -> Callable[..., int]:
        return _FROM_PYTHON(self.address)

    def __call__(self, one: "Packed[Any]", other: "Packed[Any]") -> int:
        result, exception = ctypes.c_int64(), ctypes.c_int64()
        self._native(ctypes.byref(result), ctypes.byref(exception), one.address, other.address)
        return result.value


def load_routines(routines: list[Routine]) -> None:
    """With spare cores, forked helpers compile some of them into the cache meanwhile."""
    missing = [each for each in routines if each.is_missing] if SPARE_CORES.get() else []
    count = min(SPARE_CORES.get(), len(missing) - 1, _MOST_HELPERS)
    helpers = []
    if count > 0:
        announce()
        context, taken = multiprocessing.get_context("fork"), multiprocessing.RawValue("i")
        helpers = [
            context.Process(target=_help, args=(missing, taken), daemon=True) for _ in range(count)
        ]
        for helper in helpers:
            helper.start()
        _compile_in_turn(missing, taken)
    for helper in helpers:
        helper.join()
    for routine in routines:
        routine.compiled(_SIGNATURE)


def _help(routines: list[Routine], taken: Any) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_DFL)
    logging.disable()  # whatever goes wrong, the parent meets it again and says so
    with contextlib.suppress(Exception):
        _compile_in_turn(routines, taken)


def _compile_in_turn(routines: list[Routine], taken: Any) -> None:
    while True:
        turn, taken.value = taken.value, taken.value + 1  # a race costs only time
        if turn >= len(routines):
            return
        routines[turn].compiled(_SIGNATURE)


class Packed(Generic[Data]):
    """A named tuple of numbers, arrays and such tuples, laid out for `unpack`."""

    def __init__(self, data: Data) -> None:
        self.data = data  # which keeps the arrays alive
        self._words = np.array([*_words(data, _numba_type(type(data)))], dtype=np.int64)
        self.address: int = self._words.ctypes.data


@cache
def _numba_type(annotation: Any, detail: Any = 1) -> Any:
    """`detail` is an array's number of dimensions, or the dtype of an array of records."""
    if typing.get_origin(annotation) is Annotated:
        return _numba_type(*typing.get_args(annotation))
    if annotation in (int, float, bool):
        return types.float64 if annotation is float else types.int64
    if hasattr(annotation, "_fields"):
        members = [_numba_type(annotation.__annotations__[name]) for name in annotation._fields]
        return types.BaseTuple.from_types(members, annotation)
    if isinstance(detail, np.dtype):
        return types.Array(numba.from_dtype(detail), 1, "C")
    whole = "int64" in str(annotation)
    return types.Array(types.int64 if whole else types.float64, detail, "C")


def _words(value: Any, kind: Any) -> Iterator[int]:
    if isinstance(kind, types.BaseTuple):
        for member, member_kind in zip(value, kind.types, strict=True):
            yield from _words(member, member_kind)
    elif isinstance(kind, types.Array):
        matches = value.dtype.kind == "V" or value.dtype == kind.dtype.name
        if not (matches and value.ndim == kind.ndim and value.flags.c_contiguous):
            raise TypeError(f"expected {kind}, not {value.dtype} of shape {value.shape}")
        yield from (value.__array_interface__["data"][0], *value.shape)
    else:
        yield (
            struct.unpack("q", struct.pack("d", value))[0] if kind == types.float64 else int(value)
        )


def _build(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_build(context, builder, member, words) for member in kind.types]
        return context.make_tuple(builder, kind, members)
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data = builder.inttoptr(next(words), element.as_pointer())
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


if TYPE_CHECKING:

    def unpack(kind: type[Data], address: int) -> Data:
        """In compiled code: the tuple that was packed at this address."""

    def invoke(routine: int, one: int, other: int) -> int:
        """In compiled code: call the routine at this address."""

else:

    @intrinsic
    def unpack(_context: Any, kind: Any, address: Any) -> Any:
        result = _numba_type(kind.instance_class)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[1], _WORD.as_pointer())
            words = (builder.load(builder.gep(start, [_WORD(k)])) for k in range(2**16))
            return _build(context, builder, result, words)

        return result(kind, types.int64), generate

    @intrinsic
    def invoke(_context: Any, routine: Any, one: Any, other: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():
                result, exception = builder.alloca(_WORD), builder.alloca(_WORD)
            function = builder.inttoptr(arguments[0], _NATIVE.as_pointer())
            builder.call(function, [result, exception, *arguments[1:]])
            return builder.load(result)

        return types.int64(types.int64, types.int64, types.int64), generate
