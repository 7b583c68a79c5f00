"""The scaling function at small x = m / m_*: tau, and a for mu < 0."""

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, fit, interpolate
from coagsurvey.analysis.growth import require_approach
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import require_points, smooth_slopes, spectrum
from coagsurvey.solution import Solution

SMALL_X = 0.03
# The light flank is fitted between these depths, in e-folds of n m^2 below its peak. Above the
# first, mergers still feed it. Below the second, the errors of the grid and the steps take over.
_DEPTHS = (7.0, 20.0)


def gelling_tau(history: History) -> dict[str, Estimate]:
    """The slope of the spectrum, between points of equal small x at different times.

    One output's slope is off by a term in x^sigma, which takes dozens of decades to fade. Between
    points of equal x it cancels. No time enters, so sigma = lambda + 1 - tau remains a check.
    """
    require_approach(history)
    run = history.run
    slope = history.exponent(np.array([_log_level(run, row) for row in history.rows]))
    tau = -slope.value if run.transform is None else 3 - slope.value
    return {"tau": slope._replace(value=tau)}


def _log_level(run: Solution, row: int) -> float:
    """ln n at x = SMALL_X or, from the transform, ln G_2 ~ (tau - 3) ln s at s = 1 / (x m_*)."""
    mass = max(SMALL_X * run.m_star[row], 1)
    if run.transform is None or run.s is None:
        (x, y), at = spectrum(run, row), mass
    else:
        x, y, at = run.s, run.transform[row], 1 / mass
    centre = np.searchsorted(x, at)
    near = slice(max(centre - 6, 0), centre + 6)
    log_y = np.log(np.maximum(y[near], 1e-300))
    return float(interpolate(np.log(x[near]), log_y, np.log([at]), points=12)[0])


def lightest_tau(history: History) -> dict[str, Estimate]:
    """For mu = 0. The lightest particles trace phi at the smallest x: n ~ m_*^(tau - 2)."""
    history.require_scaling()
    n = history.run.n[history.rows]
    filled = np.flatnonzero((n > 0).all(axis=0))
    if not filled.size:
        raise UnsupportedError("none of the stored sizes is present: use method: bins")
    slope = history.exponent(np.log(n[:, filled[0]]))
    return {"tau": slope._replace(value=2 + slope.value)}


def light_flank(history: History) -> dict[str, Estimate]:
    """For mu < 0, slope = -a + b x^mu + c x^nu: light particles are only lost, to heavy ones."""
    history.require_scaling()
    run, rows = history.run, history.rows
    a, error, window = _flank_intercept(run, rows[-1])
    earlier = rows[np.searchsorted(history.log_m_star, history.marks[-2])]
    return {"a": Estimate(a, error + abs(a - _flank_intercept(run, earlier)[0]), window)}


def _flank_intercept(run: Solution, row: int) -> tuple[float, float, tuple[float, float]]:
    mass, slope = smooth_slopes(run, row)
    require_points(mass.size, 8)
    level = np.log(run.n[row, np.searchsorted(run.mass, mass)]) + 2 * np.log(mass)
    depth = np.where(mass < mass[np.argmax(level)], level.max() - level, 0)
    if depth.max() < _DEPTHS[1]:
        raise UnsupportedError("the light particles are not yet used up: raise decades")

    def intercept(low: float, high: float, *extra: float) -> float:
        chosen = (low < depth) & (depth < high)
        require_points(int(chosen.sum()), 4 + len(extra))
        x = mass[chosen] / run.m_star[row]
        powers = {run.mu, run.nu, *extra} - {0.0}
        return -fit(slope[chosen], 1.0, *(x**power for power in sorted(powers)))[0]

    low, high = _DEPTHS
    a = intercept(low, high)
    others = [intercept(low + 2, high), intercept(low, high - 3)]
    if run.settings["kernel"] != "power":  # its expansion for i << j may hold other powers
        others.append(intercept(low, high, run.mu / 2))
    inside = mass[(low < depth) & (depth < high)]
    return a, 2 * max(abs(a - other) for other in others), (inside[0], inside[-1])
