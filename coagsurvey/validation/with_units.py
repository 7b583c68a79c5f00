"""Checks for `coagsurvey validate`: two of the shipped example configs, which have physical units.

- `smoke` is the Brownian coagulation of a lognormal aerosol for a day. It has no exact solution,
  and is compared with stored values from an independent solver. Those hold only while the config
  stays as it is.
- `golovin` is an hour of the coalescence of cloud drops, and has an exact solution.

V_p is the p-th moment of the particles' volume, in SI units. So V_0 is their number per m³. The
last argument of each `Check` is the largest relative error that passes. Both configs are solved by
the sectional method.

The stored values must never be replaced by this program's own, or the check would prove nothing.
The limits are tolerances chosen for these configs. If a check fails, find the cause in the solver
before loosening one.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ive

from coagsurvey.config import read_config
from coagsurvey.config.examples import example_path
from coagsurvey.core.solution import Solution
from coagsurvey.runner.solve import solve_case
from coagsurvey.validation.check import Check, mass_error, relative_error

# From a separate fixed-pivot solver, extrapolated to bins of no width. V_2 is good to 2e-4.
_SMOKE_V0 = 1.13942e10
_SMOKE_V2 = 1.8628e-31


def checks() -> Iterator[Check]:
    yield from _smoke()
    yield from _golovin()


def _smoke() -> Iterator[Check]:
    case = "smoke, against fixed pivots"
    run = _solve_example("smoke")
    yield Check(case, "V_0 at 24 h", relative_error(_volume_moment(run, 0), _SMOKE_V0), 3e-4)
    yield Check(case, "V_2 at 24 h", relative_error(_volume_moment(run, 2), _SMOKE_V2), 1e-3)
    yield Check(case, "mass", mass_error(run), 1e-12)


def _golovin() -> Iterator[Check]:
    """Check Golovin's solution, for the kernel b (v_i + v_j) and an exponential initial spectrum.

    With N particles of mean volume v_0 at first, and s = b N v_0 t, the moments are
    V_0 = N exp(-s) and V_2 = 2 N v_0² exp(2s). With x = v / v_0 and r = √(1 - exp(-s)), the share
    of the mass per unit of ln v is

        x I_1(2 x r) exp(-x (1 + r²)) (1 - r²) / r,

    where I_1 is the modified Bessel function. Its error is taken relative to its peak.
    """
    case = "golovin"
    run = _solve_example("golovin")
    (mode,) = run.settings["initial"]  # its one continuous distribution
    number = mode["exponential"]["number"]
    mean_volume = 4 / 3 * math.pi * mode["exponential"]["radius"] ** 3
    s = run.settings["params"]["coefficient"] * number * mean_volume * run.t[-1]

    exact_v0 = number * math.exp(-s)
    exact_v2 = 2 * number * mean_volume**2 * math.exp(2 * s)
    yield Check(case, "V_0 at 1 h", relative_error(_volume_moment(run, 0), exact_v0), 1e-3)
    yield Check(case, "V_2 at 1 h", relative_error(_volume_moment(run, 2), exact_v2), 1e-3)

    x = run.mass / (run.settings["density"] * mean_volume)
    x = x[x < 1e8]  # the spectrum is negligible beyond this
    r = math.sqrt(-math.expm1(-s))
    # ive(1, z) is I_1(z) exp(-z), which does not overflow.
    exact = x * ive(1, 2 * x * r) * np.exp(-x * (1 - r) ** 2) * (1 - r**2) / r
    # n is the number per unit mass, so m² n is the mass per unit of ln m.
    computed = (run.mass**2 * run.n[-1])[: x.size] / run.moment(1)[-1]
    yield Check(case, "mass spectrum", np.abs(computed - exact).max() / exact.max(), 1e-2)


def _solve_example(name: str) -> Solution:
    return solve_case(read_config(example_path(name))[0])


def _volume_moment(run: Solution, order: int) -> float:
    """Return V_order at the last output."""
    return float(run.moment(order)[-1] / run.settings["density"] ** order)
