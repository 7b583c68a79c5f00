"""Solves one case in this process, to the accuracy that it asks for."""

from coagsurvey.analysis.cautions import cautions
from coagsurvey.core.solution import Solution
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import Study, convergence_study


def study_of(case: Case) -> Study:
    case.solver.prepare()
    if isinstance(case.solver, Divisible):
        return Study(case.solver.solve_all())
    return convergence_study(case)


def solve_case(case: Case) -> Solution:
    return solution_of(case, study_of(case).runs)


def with_cautions(case: Case, study: Study) -> tuple[Solution, list[str]]:
    """Return the solution of a study, and what the user should hear of it."""
    solution = solution_of(case, study.runs)
    return solution, cautions(solution, study.proof)
