"""A process that the package does not have, added as docs/development.md says.

Particles leave at a fixed rate.
"""

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.mass_budget import budget_entry_of
from coagsurvey.methods.bins.plan import plan_of
from coagsurvey.methods.bins.stage import Stage, Term
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import between
from coagsurvey.problem.problem import Process

RATE, T_END = 0.7, 2.0


@dataclass(frozen=True)
class Airing(Process):
    keys = (Key("airing", between(0, 9), None, "The highest rate"),)
    budget_dataset = "sink_mass"

    strength: float

    @classmethod
    def read(cls, choice, density):
        return cls(None, RATE)

    def in_solver_units(self, choice, problem):
        return self


class Draught(NamedTuple):
    rate: float
    budget_entry: int


def _add_airing(data, shared):
    draught, (_, _, now, profile, fluxes) = unpack(Draught, data), unpack(Stage, shared)
    for k in range(now.first, now.last):
        flow = draught.rate * profile.content[k]
        fluxes.loss[k] += flow
        fluxes.budget[draught.budget_entry] += flow
    return 0


ROUTINE = Routine("steady-airing", _add_airing)


def term(airing, plan, grid):
    draught = Draught(airing.strength, budget_entry_of(airing.budget_dataset))

    def derive(packed):
        at, now = packed.data, packed.data.stage.now
        bins, rate = np.arange(now.first, now.last), airing.strength
        at.matrix[bins, bins + 1] -= rate
        at.matrix[draught.budget_entry, bins + 1] += rate

    return Term(ROUTINE, draught, derive)


@pytest.fixture
def plan(monkeypatch):
    monkeypatch.setitem(sys.modules, "coagsurvey.methods.bins.terms.airing", sys.modules[__name__])
    solver = case_from_keywords({"mu": 0, "nu": 0, "decades": 3, "t_end": T_END}).solver
    problem = solver.problem._replace(processes=(Airing.read(None, None),))
    return plan_of(problem, solver.schedule, solver.numerics)


@pytest.fixture(scope="module")
def exact():
    """M_0 and M_1 at the end."""

    def rates(t, moments):
        return -RATE * moments - [moments[0] ** 2 / 2, 0]

    return solve_ivp(rates, (0, T_END), [1, 1], "DOP853", rtol=1e-13, atol=0).y[:, -1]


@pytest.mark.parametrize("when", ["never", "at once"])
def test_a_whole_run(plan, exact, when):
    arrays = integrate(plan._replace(stiff=plan.stiff._replace(when=when)), math.inf).arrays
    assert arrays["moments"][-1, :2] == pytest.approx(exact, rel=1e-4)
    assert arrays["sink_mass"] + arrays["moments"][:, 1] == pytest.approx(1, abs=1e-13)
