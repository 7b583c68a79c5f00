"""Solves one case in this process. `coagsurvey.solve`, the workers and a fit's best run use this.

A `Case` is one run that is still to be solved. Solving it gives a `Study`, which has the method's
raw arrays on each grid that was needed (`refinement.py`). That is then turned into a `Solution`,
which is what users get and what is stored. This module only joins those steps, and has nothing to
tune. Saving must be left to the caller, since not every caller has a results file.
"""

from coagsurvey.analysis.cautions import cautions
from coagsurvey.core.solution import Solution
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import Study, convergence_study


def study_of(case: Case) -> Study:
    """Compile or load the solver, and solve the case on all the grids that it needs."""
    case.solver.prepare()
    if isinstance(case.solver, Divisible):  # a Monte Carlo run, which has no grid to refine
        return Study(case.solver.solve_all())
    return convergence_study(case)


def solve_case(case: Case) -> Solution:
    """Solve a case, for a caller that shows no warnings."""
    return solution_of(case, study_of(case).runs)


def with_cautions(case: Case, study: Study) -> tuple[Solution, list[str]]:
    """Return the solution of a study, and the warnings about it that the user should see."""
    solution = solution_of(case, study.runs)
    return solution, cautions(solution, study.proof)
