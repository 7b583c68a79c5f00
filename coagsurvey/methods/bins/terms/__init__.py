"""The processes' terms. Each is the function `term` of the module that has the process's name."""

import importlib

from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Term
from coagsurvey.problem.problem import Process


def term_of(process: Process, plan: Plan, grid: Grid) -> Term:
    term: Term = importlib.import_module(f"{__name__}.{process.name}").term(process, plan, grid)
    return term
