"""The methods that solve a problem. They know nothing of files, YAML or progress bars."""

from typing import Any

from coagsurvey.methods.bins.method import BinsMethod
from coagsurvey.methods.collocation.method import CollocationMethod
from coagsurvey.methods.finite.method import Leaping, MonteCarlo
from coagsurvey.methods.laplace.method import LaplaceMethod
from coagsurvey.methods.solver import Solver
from coagsurvey.parsing.key import Key, Naming
from coagsurvey.parsing.parsers import one_of

_REGISTRY: list[type[Solver[Any]]] = [
    BinsMethod,
    LaplaceMethod,
    CollocationMethod,
    MonteCarlo,
    Leaping,
]
METHODS = {method.traits.name: method for method in _REGISTRY}

METHOD = Key(
    "method",
    one_of(*METHODS),
    BinsMethod.traits.name,
    "[How](method.md) it is solved",
    naming=Naming.ALWAYS,
    mistaken=("solver", "algorithm"),
)
