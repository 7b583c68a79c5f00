"""Measures the slope of the scaling function at small masses, and its damped oscillation.

This is for a kernel of degree lambda ≤ 1 whose power mu of the lighter mass is positive. With
x = m / m_* and the characteristic mass m_*, the spectrum then tends to x^-tau as x goes to 0. For
lambda < 1 it does so in a damped oscillation (Lee 2001, section 4.1):

    d ln n / d ln m = -tau + A x^alpha cos(B ln x + C).

The wave is the real part of a multiple of x^s, with s = alpha + iB. Only s enters nonlinearly. So
for any s the other coefficients come from linear least squares, and the residual is minimised over
s alone (variable projection). `oscillation` does this in three steps:

1. It scans a line of trial values of s over a wide range of x, and refines the best.
2. It fits up to four periods, which gives tau, alpha (`osc_damping`) and B (`osc_frequency`).
3. It repeats the fit on other ranges, with more terms, and at an earlier output. The largest change
   of each value gives its error. The earlier output shows how far from self-similar the run is.

Where that fails, or for lambda = 1, `mean_slope` gives tau alone. It also serves to check tau for
mu = 0. Both functions are estimators, which `fields.py` lists, and raise `WithheldError` if the run
cannot support a value, which is then *withheld*. They get the run as a `History`, with its usable
outputs (`rows`), its range of ln m_* (`span`), and evenly spaced points in that range (`marks`).

Users' scripts depend on the three reported names. The predicted s must not enter, since the fit is
to test it. The ranges and thresholds are heuristics, which shift the values and their errors or
decide what is withheld. After a change, try the errors again with `scripts/error_bars.py`. The
constants of the iteration only set how closely the least misfit is found.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import smooth_slopes
from coagsurvey.analysis.terms import fit, plateau
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.reasons import Cause
from coagsurvey.core.regime import equal

_SAMPLES = 80  # points in a fit, evenly spaced in ln x
_FADED = 5.0  # the e-folds by which terms in x^mu must fade across the spectrum
_PEAK_WIDTH = 7.0  # the range of ln m below m_* in which the slope is far from its limit
_FORGOTTEN = 100  # masses over this many times the initial m_* have forgotten the initial condition
_LOOSEST = 0.2  # the relative error of alpha, beyond which the whole fit may be chance
_FEWEST_PERIODS = 1.5  # that the spectrum must hold
_TRIAL_EXPONENTS = np.geomspace(0.08, 1.2, 24) * (0.25 + 1j)  # the scan of s, with alpha = B / 4

# The Gauss-Newton iteration in s.
_MOST_ITERATIONS = 25
_DIFFERENCE_STEP = 1e-6  # for the Jacobian
_LONGEST_STEP = 0.1  # as a share of B, in either component
_SHORTEST_STEP = 1e-5  # at which it has converged


class _Slopes:
    """The slope d ln n / d ln m at one output, as a function of ln x.

    The output is `history.rows[place]`. The constructor withholds the value if the spectrum does
    not reach far enough below its peak.

    Attributes:
        lowest: The lowest ln x that is clear of the initial condition, and at which the kernel is
            homogeneous.
    """

    def __init__(self, history: History, place: int = -1) -> None:
        run = history.run
        row = history.rows[place]
        mass, self._slope = smooth_slopes(run, row)
        self._m_star = run.m_star[row]
        self._log_x = np.log(mass / self._m_star)
        scaling_from = max(_FORGOTTEN * run.m_star[0], run.exponents.scaling_mass)
        lightest = max(mass[0], scaling_from) if mass.size else math.inf
        self.lowest = math.log(lightest / self._m_star)
        # The spectrum must span enough e-folds of x^mu, and reach two peak widths below m_*.
        has_faded = equal(run.mu, 0) or run.mu * history.span >= _FADED
        if not has_faded or self.lowest > -2 * _PEAK_WIDTH:
            raise WithheldError(history.shortfall)

    def sample(self, low: float, high: float) -> tuple[Array, Array]:
        """Return evenly spaced ln x from `low` (at least `lowest`) to `high`, and the slopes."""
        log_x = np.linspace(max(low, self.lowest), high, _SAMPLES)
        return log_x, np.interp(log_x, self._log_x, self._slope)

    def masses(self, log_x: Array) -> tuple[float, float]:
        """Return the masses at the two ends of this range of ln x."""
        return self._m_star * math.exp(log_x[0]), self._m_star * math.exp(log_x[-1])


def mean_slope(history: History) -> dict[str, Estimate]:
    """Return tau where no oscillation is fitted, as the mean over the slope's flattest half."""
    history.require_scaling()
    slopes = _Slopes(history)
    log_x, slope = slopes.sample(-math.inf, -_PEAK_WIDTH)
    length = _SAMPLES // 2
    stretches = np.lib.stride_tricks.sliding_window_view(slope, length)
    start = int(np.argmin(np.ptp(stretches, axis=1)))
    flattest = stretches[start]
    window = slopes.masses(log_x[start : start + length])
    return {"tau": Estimate(-flattest.mean(), (plateau(flattest),), window)}


def oscillation(history: History) -> dict[str, Estimate]:
    """Return tau, alpha and B, from a fit of the damped wave to the slope at the last output."""
    # The earlier output lies a sixth or so of the run's range of ln m_* before the last.
    earlier = _Slopes(history, int(np.searchsorted(history.log_m_star, history.marks[-2])))
    latest = _Slopes(history)
    fading = 1 - history.run.exponents.degree

    # Step 1 of the module's list. The steps 2 and 3 are `main` and `others` below.
    log_x, slope = latest.sample(-10 * _PEAK_WIDTH, -_PEAK_WIDTH)
    rough = _Wave(log_x, slope, fading)
    guess = rough.refine(min(_TRIAL_EXPONENTS, key=rough.misfit))
    period = 2 * math.pi / guess.imag  # in ln x
    top = -(_PEAK_WIDTH + period) / 2  # above this ln x, the wave is too large to be linear
    if guess.real <= 0 or top - latest.lowest < _FEWEST_PERIODS * period:
        raise WithheldError(history.shortfall._replace(cause=Cause.TOO_FEW_PERIODS))

    def wave_on(slopes: _Slopes, low: float, high: float) -> _Wave:
        """Return the fit on the range from `low` periods below `top` to `high` periods below it."""
        log_x, slope = slopes.sample(top - low * period, top - high * period)
        return _Wave(log_x, slope, fading)

    main = wave_on(latest, 4, 0)
    others = [
        wave_on(latest, 3, -0.1),
        wave_on(latest, 5, 0.2),
        wave_on(earlier, 4, 0),
        main._replace(cubed=True),
    ]
    best = main.refine(guess)
    values = main.results(best)
    alternatives = np.array([wave.results(wave.refine(best)) for wave in others])
    window = latest.masses(main.log_x)
    tau, damping, frequency = (
        Estimate(values[k], (fit(values[k], alternatives[:, k]),), window) for k in range(3)
    )
    if not damping.error < _LOOSEST * damping.value:
        raise WithheldError(history.shortfall)
    return {"tau": tau, "osc_damping": damping, "osc_frequency": frequency}


class _Wave(NamedTuple):
    """The slope on one range of ln x, to be fitted with the wave x^s for a complex s."""

    log_x: Array
    slope: Array
    # 1 - lambda. The lower end of the spectrum leaves a trace in the slope that goes as m^-fading.
    fading: float
    cubed: bool = False  # whether the terms of third order in the wave are fitted too

    def _columns(self, s: complex) -> list[Array]:
        """Return the functions that are fitted: 1, the wave, its harmonics, and the trace.

        The coagulation equation is nonlinear, so the wave w comes with w² and |w|², and at the next
        order with w³ and w |w|². The trace comes with its square.
        """
        wave = np.exp(s * (self.log_x - self.log_x[-1]))
        trace = np.exp(-self.fading * (self.log_x - self.log_x[0]))
        square = wave * wave
        columns = [np.ones(wave.size), wave.real, wave.imag]
        columns += [square.real, square.imag, np.abs(square)]
        if self.cubed:
            for cube in (wave * square, wave * np.abs(square)):
                columns += [cube.real, cube.imag]
        return [*columns, trace, trace**2]

    def _residual(self, s: complex) -> Array:
        """Return the slope less the best fit for this s."""
        columns = self._columns(s)
        coefficients = least_squares(self.slope, *columns)
        return self.slope - np.column_stack(columns) @ coefficients

    def misfit(self, s: complex) -> float:
        """Return the norm of the residual for this s."""
        return float(np.linalg.norm(self._residual(s)))

    def results(self, s: complex) -> Array:
        """Return tau, alpha and B of the best fit for this s."""
        constant = least_squares(self.slope, *self._columns(s))[0]
        return np.array([-constant, s.real, s.imag])

    def refine(self, s: complex) -> complex:
        """Return the s of least misfit near this one, by the Gauss-Newton method with backtracking.

        SciPy's optimisers take longer to import than all of a survey's fits take to run.
        """
        for _ in range(_MOST_ITERATIONS):
            residual = self._residual(s)
            jacobian = [
                (self._residual(s + _DIFFERENCE_STEP * direction) - residual) / _DIFFERENCE_STEP
                for direction in (1, 1j)
            ]
            full_step = -least_squares(residual, *jacobian)
            longest = _LONGEST_STEP * s.imag
            in_alpha, in_frequency = np.clip(full_step, -longest, longest)
            step = complex(in_alpha, in_frequency)
            while abs(step) > _SHORTEST_STEP and self.misfit(s + step) > np.linalg.norm(residual):
                step /= 2
            if abs(step) <= _SHORTEST_STEP:
                break
            s += step
        return s
