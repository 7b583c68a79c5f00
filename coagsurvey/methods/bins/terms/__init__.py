"""The terms that processes other than mergers add to the sectional method's rates, dM/dt.

A process, such as a sink or breakage, is described in `coagsurvey.processes`. The module here that
has the process's `name` discretises it. That module must have a function
`term(process, plan, grid)`, which returns a `Term` (see `stage.py`):

- a compiled routine that adds the process's mass fluxes to the bins' gains and losses,
- the tables that this routine reads, and
- a function that adds the fluxes' derivatives to the Jacobian, if they depend on the state.

The modules are found by name, so a new process needs no change in this file. `sink.py` is a short
example, and `single.py` has shared helpers. `system.py` calls `term_of` for each process of a run.

So a module must keep the name of its process. A term must account for all mass: what the bins gain
or lose on balance must go into the *mass budget*, the state's running totals of mass added and
removed. And if its rate may vary in time, its fluxes must be linear in that rate (see `term_of`).
"""

import importlib

from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.in_time import time_dependent_term
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Term
from coagsurvey.problem.problem import Process


def fixed_term(process: Process, plan: Plan, grid: Grid) -> Term:
    """Return the term that the process's own module builds, with no weighting in time added."""
    module = importlib.import_module(f"{__name__}.{process.name}")
    term: Term = module.term(process, plan, grid)
    return term


def term_of(process: Process, plan: Plan, grid: Grid) -> Term:
    """Return the process's term, whether or not its rate varies in time.

    A varying rate has a low-rank approximation, which is a weighted sum of the rate at a few fixed
    times. Fluxes that are linear in the rate are then the same sum of fixed terms. The fluxes of
    growth (`resizes`) are not, since their direction follows the rate's sign. So growth's own term
    sums the rates first.
    """
    if not process.varies or process.resizes:
        return fixed_term(process, plan, grid)
    low_rank = plan.low_rank_rates[process.rate_name]
    return time_dependent_term(
        low_rank, grid, lambda t: [fixed_term(process.at_time(t), plan, grid)]
    )
