"""`coagsurvey validate`: checks this installation against exact solutions and reference values.

Each module solves a few problems whose answers are known, and yields a `Check` for each quantity
compared: its error, and the largest error allowed.

| Module | Problems |
|---|---|
| `dimensionless.py` | The classical solvable kernels, by each deterministic method |
| `with_units.py` | Two of the shipped examples in physical units |
| `open_systems.py` | Steady states with a source or with fragmentation |
| `changing.py` | A kernel that changes in time, and particles that grow |
| `finite.py` | A gel that reacts, and a finite system by the Monte Carlo method |

To add a module, give it a function `checks` and list it below. The test suite requires every check
to pass. If one fails after a change to a solver, find the cause before loosening its limit.
"""

from collections.abc import Iterator

from coagsurvey.validation import changing, dimensionless, finite, open_systems, with_units
from coagsurvey.validation.check import Check


def run_checks() -> Iterator[Check]:
    """Solve the problems one after another, and yield each check as soon as it is made."""
    for module in (dimensionless, with_units, open_systems, changing, finite):
        yield from module.checks()
