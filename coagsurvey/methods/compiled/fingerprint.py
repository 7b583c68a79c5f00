"""A hash of all that decides a function's machine code.

It is taken from the code and the constants in memory, which numba compiles. The files on disk may
have been upgraded since they were imported.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from coagsurvey.methods.compiled.internals import processor, settings

Namespace = dict[str, Any]
_PACKAGE = __name__.partition(".")[0]
# Every other setting of numba's counts, so that one which a later version adds does too.
_HARMLESS = re.compile("THREAD|CUDA|CACHE|COLOR|WARNINGS|YAML")
_digests: dict[int, tuple[Namespace, bytes, list[Namespace]]] = {}


def _numba_settings() -> list[tuple[str, Any]]:
    return sorted(each for each in settings().items() if not _HARMLESS.search(each[0]))


_FIRST_SETTINGS = _numba_settings()  # some are read only once


def fingerprint(dispatcher: Any, signature: tuple[Any, ...]) -> str:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    machine = (processor(dispatcher), _FIRST_SETTINGS, _numba_settings())
    namespaces: list[Namespace] = []
    own = list(_words(dispatcher, namespaces))
    digest = hashlib.sha256(repr((versions, machine, str(signature), own)).encode())
    seen = set()
    for namespace in namespaces:  # which grows by what each one refers to
        if id(namespace) not in seen:
            seen.add(id(namespace))
            content, others = _of_namespace(namespace)
            digest.update(content)
            namespaces += others
    return digest.hexdigest()[:24]


def _of_namespace(namespace: Namespace) -> tuple[bytes, list[Namespace]]:
    """A hash of a module's globals, and the modules of ours that they lead to."""
    values = {name: value for name, value in namespace.items() if not name.startswith("__")}
    kept = _digests.get(id(namespace))
    # A module that is reloaded, or changed by hand, keeps its namespace.
    if not kept or any(kept[0].get(name) is not value for name, value in values.items()):
        others: list[Namespace] = []
        words = [(name, *_words(values[name], others)) for name in sorted(values)]
        kept = _digests[id(namespace)] = (
            values,
            hashlib.sha256(repr(words).encode()).digest(),
            others,
        )
    return kept[1:]


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def _words(value: Any, namespaces: list[Namespace]) -> Iterator[object]:
    """What compiled code can see of a value, the same in every process."""
    parts: list[Any] = []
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
        namespaces += [vars(value)] * _is_ours(value.__name__)
    elif isinstance(value, type):
        members = inspect.get_annotations(value) if _is_ours(value.__module__) else {}
        yield value.__name__, repr(members)
        parts = [each for each in members.values() if isinstance(each, type)]  # its layout's too
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        if _is_ours(function.__module__):
            options = sorted(getattr(value, "targetoptions", {}).items())
            parts = [function.__code__, function.__defaults__, *options]
            namespaces.append(function.__globals__)
        yield function.__qualname__
    for part in parts:
        yield from _words(part, namespaces)
