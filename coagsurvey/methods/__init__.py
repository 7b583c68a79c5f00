"""The methods that solve a problem. They know nothing of files, YAML or progress bars."""

from typing import Any

from coagsurvey.methods.bins.method import BinsMethod
from coagsurvey.methods.finite.method import Leaping, MonteCarlo
from coagsurvey.methods.laplace.method import LaplaceMethod
from coagsurvey.methods.protocol import AnyMethod
from coagsurvey.settings.key import Key, Naming
from coagsurvey.settings.keys import DECLARED
from coagsurvey.settings.parsers import one_of

# The first is the default.
_REGISTRY: tuple[AnyMethod, ...] = (BinsMethod(), LaplaceMethod(), MonteCarlo(), Leaping())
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
