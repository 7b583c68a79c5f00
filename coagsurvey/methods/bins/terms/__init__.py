"""The processes' terms. Each is the function `term` of the module that has the process's name."""

import importlib

from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.in_time import blended
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Term
from coagsurvey.problem.problem import Process


def fixed_term(process: Process, plan: Plan, grid: Grid) -> Term:
    term: Term = importlib.import_module(f"{__name__}.{process.name}").term(process, plan, grid)
    return term


def term_of(process: Process, plan: Plan, grid: Grid) -> Term:
    """Growth's flows are not linear in its rate, since they turn with it. It blends the rate."""
    if not process.varies or process.resizes:
        return fixed_term(process, plan, grid)
    low_rank = plan.low_rank_rates[process.rate_name]
    return blended(low_rank, grid, lambda t: [fixed_term(process.at_time(t), plan, grid)])
