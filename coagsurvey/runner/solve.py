"""Solves one case in this process, to the accuracy that it asks for."""

from coagsurvey.core.solution import Solution
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import convergence_study


def solve_case(case: Case) -> Solution:
    case.solver.prepare()
    if isinstance(case.solver, Divisible):
        return solution_of(case, case.solver.solve_all())
    return solution_of(case, convergence_study(case))
