"""For mu > 0 and lambda <= 1: the slope at small x, and its damped oscillation about -tau."""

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

_SAMPLES = 80
_FADED = 5.0  # e-folds by which terms in x^mu must fade across the spectrum
_PEAK_WIDTH = 7.0  # in ln m: the part below m_* where the slope is far from its limit
_LOOSEST = 0.2  # the relative error of alpha, beyond which the whole fit may be chance
_FEWEST_PERIODS = 1.5  # inside the fitted window


class _Slopes:
    """One output's slope against ln x, above the reach of the starting spectrum."""

    def __init__(self, history: History, place: int = -1) -> None:
        run, row = history.run, history.rows[place]
        mass, self._slope = smooth_slopes(run, row)
        self._m_star, self._log_x = run.m_star[row], np.log(mass / run.m_star[row])
        forgotten = max(100 * run.m_star[0], run.exponents.scaling_mass)
        start = max(mass[0], forgotten) if mass.size else math.inf
        self.lowest = math.log(start / self._m_star)
        has_faded = equal(run.mu, 0) or run.mu * history.span >= _FADED
        if not has_faded or self.lowest > -2 * _PEAK_WIDTH:
            raise WithheldError(history.shortfall)

    def sample(self, low: float, high: float) -> tuple[Array, Array]:
        log_x = np.linspace(max(low, self.lowest), high, _SAMPLES)
        return log_x, np.interp(log_x, self._log_x, self._slope)

    def masses(self, log_x: Array) -> tuple[float, float]:
        return self._m_star * math.exp(log_x[0]), self._m_star * math.exp(log_x[-1])


def mean_slope(history: History) -> dict[str, Estimate]:
    """Return tau where no oscillation is fitted, as the mean over the slope's flattest half."""
    history.require_scaling()
    slopes = _Slopes(history)
    log_x, slope = slopes.sample(-math.inf, -_PEAK_WIDTH)
    stretches = np.lib.stride_tricks.sliding_window_view(slope, _SAMPLES // 2)
    start = int(np.argmin(np.ptp(stretches, axis=1)))
    flattest, window = stretches[start], slopes.masses(log_x[start : start + _SAMPLES // 2])
    return {"tau": Estimate(-flattest.mean(), (plateau(flattest),), window)}


def oscillation(history: History) -> dict[str, Estimate]:
    """Fit slope = -tau + x^alpha cos(B ln x + C) over up to four periods.

    The errors come from other windows, from a fit with more terms, and from an earlier output,
    which shows how far the spectrum still is from self-similar.
    """
    earlier = _Slopes(history, int(np.searchsorted(history.log_m_star, history.marks[-2])))
    latest, fading = _Slopes(history), 1 - history.run.exponents.degree
    rough = _Wave(*latest.sample(-10 * _PEAK_WIDTH, -_PEAK_WIDTH), fading)
    guess = rough.refine(min(np.geomspace(0.08, 1.2, 24) * (0.25 + 1j), key=rough.misfit))
    period = 2 * math.pi / guess.imag
    top = -(_PEAK_WIDTH + period) / 2  # above this, the wave is too large to be linear
    if guess.real <= 0 or top - latest.lowest < _FEWEST_PERIODS * period:
        raise WithheldError(history.shortfall._replace(cause=Cause.TOO_FEW_PERIODS))
    main, *others = (
        _Wave(*slopes.sample(top - low * period, top - high * period), fading)
        for slopes, low, high in (
            (latest, 4, 0),
            (latest, 3, -0.1),
            (latest, 5, 0.2),
            (earlier, 4, 0),
        )
    )
    others.append(main._replace(cubed=True))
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
    """The slope on one window, to be fitted with x^s for a complex s = alpha + iB."""

    log_x: Array
    slope: Array
    fading: float  # the spectrum's lower end leaves a trace in m^-(1 - lambda)
    cubed: bool = False  # with the terms of third order in the amplitude too

    def _terms(self, s: complex) -> list[Array]:
        """A constant, the wave and its square, and the trace and its square."""
        wave = np.exp(s * (self.log_x - self.log_x[-1]))
        trace = np.exp(-self.fading * (self.log_x - self.log_x[0]))
        square, constant = wave * wave, np.ones(wave.size)
        waves = [wave.real, wave.imag, square.real, square.imag, np.abs(square)]
        if self.cubed:
            waves += [
                part(wave * z) for z in (square, np.abs(square)) for part in (np.real, np.imag)
            ]
        return [constant, *waves, trace, trace**2]

    def _residual(self, s: complex) -> Array:
        terms = self._terms(s)
        return self.slope - np.column_stack(terms) @ least_squares(self.slope, *terms)

    def misfit(self, s: complex) -> float:
        return float(np.linalg.norm(self._residual(s)))

    def results(self, s: complex) -> Array:
        return np.array([-least_squares(self.slope, *self._terms(s))[0], s.real, s.imag])

    def refine(self, s: complex) -> complex:
        """Gauss-Newton in s, with the amplitudes eliminated at each step.

        SciPy's optimisers take longer to import than all of a survey's fits take to run.
        """
        for _ in range(25):
            residual = self._residual(s)
            columns = [(self._residual(s + 1e-6 * way) - residual) / 1e-6 for way in (1, 1j)]
            newton = -least_squares(residual, *columns)
            step = complex(*np.clip(newton, -0.1 * s.imag, 0.1 * s.imag))
            while abs(step) > 1e-5 and self.misfit(s + step) > np.linalg.norm(residual):
                step /= 2
            if abs(step) <= 1e-5:
                break
            s += step
        return s
