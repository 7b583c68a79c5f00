"""Solves one case, to the accuracy that it asks for."""

from coagsurvey.analysis.accuracy import wants_of
from coagsurvey.core.solution import Solution
from coagsurvey.methods.keys import ACCURACY
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Solved, Wants


def solve_case(case: Case) -> Solution:
    def judge(solved: Solved) -> Wants:
        if case.record.get(ACCURACY.name) is None:
            return Wants()
        return wants_of(solution_of(case._replace(measured=None), solved))

    case.solver.prepare()
    return solution_of(case, case.solver.solve(judge))
