"""Compiled functions that are called by their address, from Python or from each other.

numba compiles a function together with all that it calls by name. A `Routine` is instead compiled
and cached on its own, so a time stepper can call any set of terms without being compiled again.

For that, every routine must have the same signature: it takes two addresses, and returns an
integer. Each address is that of a `Packed` tuple (`packing.py`). By custom the first is the
routine's own data, and the second is what it shares with its caller. Python calls
`routine(own, shared)`, and compiled code calls `invoke(routine_address, own, shared)`. An exception
passes up through both. docs/compiled.md has an example.

`load_routines` gets a run's routines ready beforehand, on several cores if some must be compiled.
That affects only the time to start, so _MAX_FORKS may be tuned. The lock must stay, since several
threads may ask for one routine at once.
"""

import contextlib
import logging
import multiprocessing
import signal
import threading
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numba
from numba import types
from numba.extending import intrinsic

from coagsurvey.methods.compiled import SPARE_CORES, cache, internals
from coagsurvey.methods.compiled.packing import Packed

_MAX_FORKS = 5  # a run has about ten routines, of which two take most of the time to compile
_LOADING = threading.RLock()  # Dask's workers call from several threads


class Routine:
    """A compiled function of the addresses of two `Packed` tuples, which returns an integer.

    It is loaded from the cache, or compiled, when it is first needed.

    Attributes:
        name: The beginning of its file's name in the cache.
        dispatcher: numba's object for the function, which holds the machine code once it is loaded.
    """

    _signature: tuple[Any, ...] = (types.int64, types.int64)
    _flags = internals.FLAGS | internals.NOT_FROM_PYTHON

    def __init__(self, name: str, function: Callable[..., int]) -> None:
        self.name = name
        self.dispatcher = numba.njit(nogil=True, **self._flags)(function)

    @property
    def is_missing(self) -> bool:
        """Whether it has to be compiled, since it is neither loaded nor in the cache."""
        if self.dispatcher.signatures:
            return False
        return not cache.holds(self.name, self.dispatcher, self._signature)

    def load(self) -> None:
        """Load the machine code from the cache, or compile it, unless that has been done."""
        with _LOADING, internals.blaming_numba():
            if not self.dispatcher.signatures:
                cache.load_or_compile(self.name, self.dispatcher, self._signature)

    @cached_property
    def address(self) -> int:
        """The address of the machine code, for `invoke`. Asking for it loads the routine."""
        _GATE.load()
        self.load()
        with internals.blaming_numba():
            return internals.address(self.dispatcher, self._signature)

    def __call__(self, one: Packed[Any], other: Packed[Any]) -> int:
        return int(_GATE.dispatcher(self.address, one.address, other.address))


# The type checker sees a plain function, and numba an intrinsic, which emits LLVM code in place.
if TYPE_CHECKING:

    def invoke(routine: int, one: int, other: int) -> int:
        """Call the routine at this address, and return its result. This is for compiled code."""

else:

    @intrinsic
    def invoke(_context: Any, routine: Any, one: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return internals.call(context, builder, arguments[0], arguments[1:])

        return types.int64(types.int64, types.int64, types.int64), generate


class _Gate(Routine):
    """The one compiled function that Python can call directly. It invokes any other routine.

    The others are thereby spared the wrapper that converts arguments and exceptions for Python.
    """

    _signature = (types.int64, types.int64, types.int64)
    _flags = internals.FLAGS


def _enter(routine: int, one: int, other: int) -> int:
    return invoke(routine, one, other)


_GATE = _Gate("gate", _enter)


def load_routines(routines: list[Routine]) -> None:
    """Load all these routines. Those that are missing are compiled on any spare cores too."""
    routines = [*routines, _GATE]
    spare_cores = SPARE_CORES.get()
    if spare_cores:
        missing = [routine for routine in routines if routine.is_missing]
        fork_count = min(spare_cores, len(missing) - 1, _MAX_FORKS)
        if fork_count > 0:
            _compile_in_parallel(missing, fork_count)
    for routine in routines:
        routine.load()


def _compile_in_parallel(routines: list[Routine], fork_count: int) -> None:
    """Share the routines between this process and forked ones, which leave theirs in the cache."""
    cache.announce()
    context = multiprocessing.get_context("fork")
    next_index = multiprocessing.RawValue("i")  # in memory that all the processes share
    children = [
        context.Process(target=_compile_in_child, args=(routines, next_index), daemon=True)
        for _ in range(fork_count)
    ]
    for child in children:
        child.start()
    _compile_in_turn(routines, next_index)
    for child in children:
        child.join()


def _compile_in_child(routines: list[Routine], next_index: Any) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_DFL)  # end at once, without the parent's handlers
    logging.disable()  # whatever goes wrong, the parent meets it again and says so
    with contextlib.suppress(Exception):
        _compile_in_turn(routines, next_index)


def _compile_in_turn(routines: list[Routine], next_index: Any) -> None:
    """Keep taking the next routine that no process has taken."""
    while True:
        # There is no lock, since a race costs only time.
        index = next_index.value
        next_index.value = index + 1
        if index >= len(routines):
            return
        routines[index].load()
