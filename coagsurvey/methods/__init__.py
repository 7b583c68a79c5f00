"""The methods that solve a problem. They know nothing of files, YAML or progress bars."""

from typing import Any

from coagsurvey.methods.bins.method import BinsMethod
from coagsurvey.methods.laplace.method import LaplaceMethod
from coagsurvey.methods.protocol import Method
from coagsurvey.settings.key import Key, Naming
from coagsurvey.settings.keys import DECLARED
from coagsurvey.settings.parsers import one_of

_REGISTRY: tuple[Method[Any], ...] = (BinsMethod(), LaplaceMethod())  # the default first
METHODS = {method.traits.name: method for method in _REGISTRY}

METHOD = Key(
    "method",
    one_of(*METHODS),
    next(iter(METHODS)),
    "[How](method.md) it is solved",
    naming=Naming.ALWAYS,
    mistaken=("solver", "algorithm"),
)
KEYS: dict[str, Key[Any]] = {key.name: key for key in (METHOD, *DECLARED)}
