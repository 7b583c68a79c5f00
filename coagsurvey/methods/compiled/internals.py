"""All that we use of numba beyond its documented API. A new numba is checked against this file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from numba import types

from coagsurvey.core.errors import SolverError

# The first and the last series with which the tests have passed.
OLDEST, NEWEST = (0, 61), (0, 68)
# Compiled code allocates nothing, so it runs without reference counting (_nrt), which would cost
# two atomic operations for each array in each call. The rest spare the compiler some work.
FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
NOT_FROM_PYTHON = {"no_cpython_wrapper": True}


def is_tested() -> bool:
    return OLDEST <= tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST


@contextmanager
def blaming_numba() -> Iterator[None]:
    """Our compiled code is the same for every input, so a failure to build it is the compiler's."""
    try:
        yield
    except Exception as error:
        (_, low), (_, high), cause = OLDEST, NEWEST, str(error).strip().partition("\n")[0][:200]
        raise SolverError(
            f"the solver does not work with numba {numba.__version__} ({type(error).__name__}: "
            f"{cause}). Versions 0.{low} to 0.{high} do: pip install 'numba>=0.{low},<0.{high + 1}'"
        ) from error


# What decides the machine code, and the code itself.


def processor(dispatcher: Any) -> object:
    return dispatcher.targetctx.codegen().magic_tuple()


def settings() -> dict[str, Any]:
    numba.config.reload_config()  # as the compiler does
    return {name: value for name, value in vars(numba.config).items() if name.isupper()}


def saved(dispatcher: Any, signature: tuple[Any, ...]) -> bytes:
    from numba.core import serialize

    return bytes(serialize.dumps(dispatcher.overloads[signature]._reduce()))


def restore(dispatcher: Any, payload: bytes) -> None:
    from numba.core import compiler, serialize

    state = serialize.cloudpickle.loads(payload)
    dispatcher.add_overload(compiler.CompileResult._rebuild(dispatcher.targetctx, *state))


def address(dispatcher: Any, signature: tuple[Any, ...]) -> int:
    compiled = dispatcher.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


# Pieces of LLVM code, for the intrinsics.


def call(context: Any, builder: Any, pointer: Any, arguments: Sequence[Any]) -> Any:
    """Call the function of whole numbers at an address. An exception in it is raised here too."""
    convention, kinds = context.call_conv, [types.int64] * len(arguments)
    shape = convention.get_function_type(types.int64, kinds)
    function = builder.inttoptr(pointer, shape.as_pointer())
    status, result = convention.call_function(builder, function, types.int64, kinds, arguments)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def array_at(context: Any, builder: Any, kind: Any, pointer: Any, shape: Sequence[Any]) -> Any:
    """A contiguous array that owns no memory."""
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.int64, context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(pointer, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
