"""A hash of all that decides a function's machine code, by which `cache.py` names its files.

The hash covers:

1. the versions of Python, numba, llvmlite and NumPy, the processor, and numba's settings;
2. the function's signature, bytecode and compiler options;
3. the globals of its module, and of every module of this package that those lead to. That takes in
   the functions that it calls, the constants that numba freezes, and the layouts of its data.

It is taken from the objects in memory, which are what numba compiles. The files on disk may have
been upgraded since they were imported.

Two rules must hold. Whatever can change the machine code must change the hash, or stale code is
run; to cover too much costs only a compilation. And the hash must be the same in every process, so
it may hold no address, and nothing that depends on the order of a set or of imports. Within those
rules the recipe may change freely: no result holds the hash, and a new one costs one compilation.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np

from coagsurvey.methods.compiled.internals import processor, settings

Namespace = dict[str, Any]  # a module's globals
_PACKAGE = __name__.partition(".")[0]
_HEX_DIGITS = 24  # the length of a fingerprint; it must be long enough that no two collide
# These settings of numba's do not affect the code. All others count, even those of later versions.
_HARMLESS_SETTINGS = re.compile("THREAD|CUDA|CACHE|COLOR|WARNINGS|YAML")


class _HashedModule(NamedTuple):
    values: Namespace  # the globals as they were when they were hashed
    digest: bytes
    referred: list[Namespace]  # the modules of this package that they lead to


_hashed_modules: dict[int, _HashedModule] = {}  # by the id of the module's namespace


def _numba_settings() -> list[tuple[str, Any]]:
    return sorted(
        (name, value) for name, value in settings().items() if not _HARMLESS_SETTINGS.search(name)
    )


_SETTINGS_AT_IMPORT = _numba_settings()  # numba reads some of them only once


def fingerprint(dispatcher: Any, signature: tuple[Any, ...]) -> str:
    """Return the hash for numba's `dispatcher` of a function, compiled for these argument types."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    machine = (processor(dispatcher), _SETTINGS_AT_IMPORT, _numba_settings())
    namespaces: list[Namespace] = []
    function = list(_describe(dispatcher, namespaces))
    digest = hashlib.sha256(repr((versions, machine, str(signature), function)).encode())

    seen = set()
    for namespace in namespaces:  # a breadth-first search: the list grows during the loop
        if id(namespace) not in seen:
            seen.add(id(namespace))
            module = _hashed(namespace)
            digest.update(module.digest)
            namespaces += module.referred
    return digest.hexdigest()[:_HEX_DIGITS]


def _hashed(namespace: Namespace) -> _HashedModule:
    """Return the hash of a module's globals, which is reused while they are the same objects."""
    values = {name: value for name, value in namespace.items() if not name.startswith("__")}
    # A module that is reloaded, or changed by hand, keeps its namespace. So the id is not enough.
    known = _hashed_modules.get(id(namespace))
    if known and all(known.values.get(name) is value for name, value in values.items()):
        return known
    referred: list[Namespace] = []
    description = [(name, *_describe(values[name], referred)) for name in sorted(values)]
    module = _HashedModule(values, hashlib.sha256(repr(description).encode()).digest(), referred)
    _hashed_modules[id(namespace)] = module
    return module


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def _describe(value: Any, namespaces: list[Namespace]) -> Iterator[object]:
    """Yield what compiled code can see of a value, as items whose repr is the same in any process.

    The globals of each module of this package that the value refers to are appended to
    `namespaces`. A value that compiled code cannot use, such as a dict, yields nothing.
    """
    parts: list[Any] = []  # which are described in their turn
    if isinstance(value, int | float | str | bytes | np.generic | np.dtype | None):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield value.shape, value.dtype, value.tobytes()
    elif isinstance(value, tuple):
        parts = [len(value), *value]
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value.__name__):
            namespaces.append(vars(value))
    elif isinstance(value, type):
        # A record's annotations give its layout in memory, with those of the records within it.
        members = inspect.get_annotations(value) if _is_ours(value.__module__) else {}
        yield value.__name__, repr(members)
        parts = [member for member in members.values() if isinstance(member, type)]
    else:
        function = inspect.unwrap(value)  # the Python function behind numba's decorators
        if isinstance(function, FunctionType):
            if _is_ours(function.__module__):
                options = sorted(getattr(value, "targetoptions", {}).items())
                parts = [function.__code__, function.__defaults__, *options]
                namespaces.append(function.__globals__)
            yield function.__qualname__
    for part in parts:
        yield from _describe(part, namespaces)
