"""The numerical methods for the coagulation equation, and the config key `method` that picks one.

| `method` | Package | How it solves the equation |
|---|---|---|
| `bins` | `bins` | The sectional method of Lee (2001). The default, which takes every process. |
| `laplace` | `laplace` | For the Laplace transform of the spectrum, with the `power` kernel |
| `collocation` | `collocation` | At a high order, for smooth kernels and from monomers |
| `montecarlo`, `leaping` | `finite` | As a random process of whole particles |

A method turns a `Problem` into arrays, at one resolution. It knows nothing of files, YAML or
progress bars. `solver.py` defines what each must provide, `error_model.py` what it must know of its
errors, and `compiled` has the tools for the numba code.

To add a method, subclass `Solver` and list it in `_REGISTRY`. The order matters: when one method
refuses a problem, the message advises the first that takes it. The names are stored in results
files, and must not change.
"""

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
