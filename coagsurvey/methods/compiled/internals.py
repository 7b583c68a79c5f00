"""All that the package uses of numba beyond its documented API.

It is gathered here so that a new version of numba needs checking against one file. No other module
may use numba's private names. There are three groups: the compiler's flags, the saving and locating
of machine code, and pieces of LLVM code for the intrinsics of `routine.py`, `packing.py` and
`simd.py`. With a version outside OLDEST to NEWEST, `probe.py` tries them before a run relies on
them. To take on a new version, run the tests with it and raise NEWEST.

In numba's terms, a `dispatcher` is a jitted function, and a `signature` is its arguments' types. An
*intrinsic* is a function that emits LLVM code directly: `builder` writes the instructions, and
`context` knows how numba's types are represented in them.

The calls into numba are dictated by numba, and may change only as it does. Of the flags, the
solvers rely on `error_model` for correctness. The others save time in compiling or in running.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from numba import types

from coagsurvey.core.errors import SolverError

# The first and the last version of numba, as (major, minor), with which the tests have passed.
OLDEST = (0, 61)
NEWEST = (0, 68)

FLAGS = {
    "error_model": "numpy",  # a division by zero gives infinity or NaN, and no exception
    # Compiled code allocates nothing, so it runs without reference counting. That would cost two
    # atomic operations for each array in each call.
    "_nrt": False,
    # These two spare the compiler some work.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
NOT_FROM_PYTHON = {"no_cpython_wrapper": True}  # for a function that only compiled code calls
_MAX_QUOTED = 200  # the characters of numba's own message that an error repeats


def is_tested() -> bool:
    """Return whether the installed numba is one of the versions that have passed the tests."""
    major_and_minor = tuple(map(int, numba.__version__.split(".")[:2]))
    return OLDEST <= major_and_minor <= NEWEST


@contextmanager
def blaming_numba() -> Iterator[None]:
    """Turn any exception into a SolverError that names the versions of numba that work.

    The compiled code is the same for every input, so a failure to build it is the compiler's.
    """
    try:
        yield
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0][:_MAX_QUOTED]
        low, high = OLDEST[1], NEWEST[1]
        raise SolverError(
            f"the solver does not work with numba {numba.__version__} ({type(error).__name__}: "
            f"{first_line}). Versions 0.{low} to 0.{high} work. Install one with "
            f"`pip install 'numba>=0.{low},<0.{high + 1}'`."
        ) from error


# What decides the machine code, and the code itself.


def processor(dispatcher: Any) -> object:
    """Return a description of the processor that numba compiles for, with its features."""
    return dispatcher.targetctx.codegen().magic_tuple()


def settings() -> dict[str, Any]:
    """Return numba's configuration, as the environment sets it now."""
    numba.config.reload_config()  # as the compiler does
    return {name: value for name, value in vars(numba.config).items() if name.isupper()}


def saved(dispatcher: Any, signature: tuple[Any, ...]) -> bytes:
    """Return the function's compiled code, pickled for `restore`."""
    from numba.core import serialize

    return bytes(serialize.dumps(dispatcher.overloads[signature]._reduce()))


def restore(dispatcher: Any, payload: bytes) -> None:
    """Give the dispatcher the code that `saved` returned, as if it had just been compiled."""
    from numba.core import compiler, serialize

    state = serialize.cloudpickle.loads(payload)
    dispatcher.add_overload(compiler.CompileResult._rebuild(dispatcher.targetctx, *state))


def address(dispatcher: Any, signature: tuple[Any, ...]) -> int:
    """Return the address of the function's machine code, for `call`."""
    compiled = dispatcher.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


# Pieces of LLVM code, for the intrinsics.


def call(context: Any, builder: Any, pointer: Any, arguments: Sequence[Any]) -> Any:
    """Emit a call of the function at an address, which takes and returns 64-bit integers.

    An exception in that function is raised in the calling one too.
    """
    convention = context.call_conv
    argument_types = [types.int64] * len(arguments)
    function_type = convention.get_function_type(types.int64, argument_types)
    function = builder.inttoptr(pointer, function_type.as_pointer())
    status, result = convention.call_function(
        builder, function, types.int64, argument_types, arguments
    )
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def data_of(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Emit the pointer to an array's first element."""
    return context.make_array(array_type)(context, builder, array).data


def array_at(
    context: Any, builder: Any, array_type: Any, pointer: Any, shape: Sequence[Any]
) -> Any:
    """Emit a C-contiguous array over the memory at an address, which the array does not own."""
    array = context.make_array(array_type)(context, builder)
    element_type = context.get_data_type(array_type.dtype)
    itemsize = context.get_constant(types.int64, context.get_abi_sizeof(element_type))
    strides = [itemsize]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(pointer, element_type.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()
