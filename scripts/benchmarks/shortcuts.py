"""What each shortcut of the sectional method gains, on the work that it is for."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from environment import ROOT
from measuring import in_turns, report, survey_cost

from coagsurvey.config import case_from_keywords, read_config
from coagsurvey.methods.bins import method, plan, system
from coagsurvey.methods.bins.merging import near_setup
from coagsurvey.methods.bins.stepping import banded
from coagsurvey.methods.solver import Case
from coagsurvey.runner.solve import solve_case
from coagsurvey.store.layout import file_image

Switch = Callable[[], AbstractContextManager[Any]]
_LEAST = 1.1


def _planned(**changes: Any) -> Switch:
    def changed(solver: method.BinsMethod) -> plan.Plan:
        usual = plan.plan_of(solver.problem, solver.schedule, solver.numerics)
        return usual._replace(**changes)

    return partial(mock.patch.object, method.BinsMethod, "plan", property(changed))


def _solve_and_store(cases: list[Case], switch: Switch) -> None:
    with switch():
        for case in cases:
            file_image(solve_case(case))


def _gain(label: str, cases: list[Case], off: Switch, rounds: int = 12) -> None:
    calls = (partial(_solve_and_store, cases, switch) for switch in (_planned(), off))
    usual, without = in_turns(*calls, rounds=rounds)
    report(label, f"{without / usual:.2f}x", f"{_LEAST}x", without > _LEAST * usual)


def measure(folder: Path) -> None:
    survey = read_config(ROOT / "configs/fig1.yaml")
    gelling, runaway, orderly = (
        [case for case in survey if case.problem.regime == regime][3::10]
        for regime in ("gelling", "instantaneous", "orderly")
    )
    never_choose = partial(mock.patch.object, system, "CHOOSE_LIVE", system.OBSERVE)
    _gain("Held pairs, gelling", gelling, never_choose)
    _gain("Held pairs, nu > 1", runaway, never_choose)
    _gain("The paper's profile, nu > 1", runaway, _planned(profile="balanced"))
    never_lean = partial(mock.patch.object, plan, "_LEAN_FROM_PER_DECADE", math.inf)
    _gain("Lean storage, orderly", orderly, never_lean)
    fine = [case_from_keywords({"mu": 1 / 3, "nu": 1, "bins_per_decade": 160})]
    no_cubic = partial(mock.patch.object, near_setup, "_series", lambda *_: np.zeros((0, 8)))
    _gain("The near pairs' cubic, 160 bins a decade", fine, no_cubic, rounds=3)
    for decades in (19, 35):
        formula = [case_from_keywords({"kernel": "1 + (i*j)^0.4", "decades": decades})]
        _gain(f"Far panels, a formula over {decades} decades", formula, _planned(far="table"))
    fed = [case_from_keywords({"mu": 0, "nu": 0, "source": 1, "initial": "none"})]
    dense = partial(mock.patch.object, banded, "beats_dense", lambda *_: False)
    _gain("Banded solves, a steady state", fed, dense, rounds=3)
    (config := folder / "config.yaml").write_text("{mu: 1/3, nu: 1}")
    cold = [
        survey_cost(config, folder, "-j", jobs, COAGSURVEY_CACHE=str(folder / f"cache{k}")).seconds
        for k, jobs in enumerate((1, 2, 1, 2))
    ]
    gain = min(cold[::2]) / min(cold[1::2])
    report("Compiling on two cores", f"{gain:.2f}x", f"{_LEAST}x", gain > _LEAST)
