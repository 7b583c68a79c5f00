"""Compiled functions that are called by their address. docs/compiled.md introduces them."""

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

_MOST_HELPERS = 5  # a run has about ten routines, of which two take most of the time
_LOADING = threading.RLock()  # Dask's workers call from several threads


class Routine:
    """A function of the addresses of two `Packed` tuples, which returns a whole number.

    It is loaded from the cache, or compiled, when it is first needed.
    """

    _signature: tuple[Any, ...] = (types.int64,) * 2
    _flags = internals.FLAGS | internals.NOT_FROM_PYTHON

    def __init__(self, name: str, function: Callable[..., int]) -> None:
        self.name, self.dispatcher = name, numba.njit(nogil=True, **self._flags)(function)

    @property
    def is_missing(self) -> bool:
        parts = self.name, self.dispatcher, self._signature
        return not (self.dispatcher.signatures or cache.holds(*parts))

    def load(self) -> None:
        with _LOADING, internals.blaming_numba():
            if not self.dispatcher.signatures:
                cache.load_or_compile(self.name, self.dispatcher, self._signature)

    @cached_property
    def address(self) -> int:
        _GATE.load()
        self.load()
        with internals.blaming_numba():
            return internals.address(self.dispatcher, self._signature)

    def __call__(self, one: Packed[Any], other: Packed[Any]) -> int:
        return int(_GATE.dispatcher(self.address, one.address, other.address))


if TYPE_CHECKING:

    def invoke(routine: int, one: int, other: int) -> int:
        """In compiled code: call the routine at this address."""

else:

    @intrinsic
    def invoke(_context: Any, routine: Any, one: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return internals.call(context, builder, arguments[0], arguments[1:])

        return types.int64(types.int64, types.int64, types.int64), generate


class _Gate(Routine):
    """The one way from Python into compiled code, by which exceptions come back too."""

    _signature, _flags = (types.int64,) * 3, internals.FLAGS


def _enter(routine: int, one: int, other: int) -> int:
    return invoke(routine, one, other)


_GATE = _Gate("gate", _enter)


def load_routines(routines: list[Routine]) -> None:
    """With spare cores, forked helpers compile some of them into the cache meanwhile."""
    routines = [*routines, _GATE]
    missing = [each for each in routines if each.is_missing] if SPARE_CORES.get() else []
    if (count := min(SPARE_CORES.get(), len(missing) - 1, _MOST_HELPERS)) > 0:
        cache.announce()
        fork, taken = multiprocessing.get_context("fork"), multiprocessing.RawValue("i")
        helpers = [
            fork.Process(target=_help, args=(missing, taken), daemon=True) for _ in range(count)
        ]
        for helper in helpers:
            helper.start()
        _compile_in_turn(missing, taken)
        for helper in helpers:
            helper.join()
    for routine in routines:
        routine.load()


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
        routines[turn].load()
