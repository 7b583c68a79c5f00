"""The shipped physical examples. V_p is the p-th moment of the particles' volume."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ive

from coagsurvey.config import read_config
from coagsurvey.config.examples import example_path
from coagsurvey.core.solution import Solution
from coagsurvey.runner.solve import solve_case
from coagsurvey.validation.check import Check, mass_error, off

# From a separate fixed-pivot solver, extrapolated in its bins. Its V_2 is good to 2e-4.
_SMOKE = {0: 1.13942e10, 2: 1.8628e-31}


def checks() -> Iterator[Check]:
    run, case = _example("smoke"), "smoke, against fixed pivots"
    yield Check(case, "V_0 at 24 h", off(_volume_moment(run, 0), _SMOKE[0]), 3e-4)
    yield Check(case, "V_2 at 24 h", off(_volume_moment(run, 2), _SMOKE[2]), 1e-3)
    yield Check(case, "mass", mass_error(run), 1e-12)
    yield from _golovin(_example("golovin"))


def _example(name: str) -> Solution:
    return solve_case(read_config(example_path(name))[0])


def _volume_moment(run: Solution, order: int) -> float:
    return float(run.moment(order)[-1] / run.settings["density"] ** order)


def _golovin(run: Solution) -> Iterator[Check]:
    """Golovin's solution for b (v_i + v_j) from an exponential start."""
    (start,), density = (
        (part["exponential"] for part in run.settings["initial"]),
        run.settings["density"],
    )
    number, mean = start["number"], 4 / 3 * math.pi * start["radius"] ** 3
    growth = run.settings["params"]["coefficient"] * number * mean * run.t[-1]
    second = 2 * number * mean**2 * math.exp(2 * growth)
    yield Check(
        "golovin", "V_0 at 1 h", off(_volume_moment(run, 0), number * math.exp(-growth)), 1e-3
    )
    yield Check("golovin", "V_2 at 1 h", off(_volume_moment(run, 2), second), 1e-3)
    x, root = run.mass / (density * mean), math.sqrt(-math.expm1(-growth))
    x = x[x < 1e8]
    exact = x * ive(1, 2 * x * root) * np.exp(-x * (1 - root) ** 2) * (1 - root**2) / root
    found = (run.mass**2 * run.n[-1])[: x.size] / run.moment(1)[-1]
    yield Check("golovin", "mass spectrum", np.abs(found - exact).max() / exact.max(), 1e-2)
