"""For mu > 0 and lambda <= 1: the slope at small x, and its damped oscillation about -tau."""

import math

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, fit
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import smooth_slopes
from coagsurvey.solution import Array

_SAMPLES = 120
_FADED = 5.0  # e-folds by which terms in x^mu must fade across the spectrum
_PEAK_WIDTH = 7.0  # in ln m: the part below m_* where the oscillation is far from linear
_PERIODS = 1.5  # that must lie inside the fitted window


def _small_x_slopes(history: History) -> tuple[Array, Array]:
    """ln x and the slope, evenly sampled."""
    history.require_scaling()
    run, row = history.run, history.rows[-1]
    mass, slope = smooth_slopes(run, row)
    start = max(mass[0], 100 * run.m_star[0]) if mass.size else math.inf
    log_x = math.log(start / run.m_star[row])
    if run.mu * history.span < _FADED or log_x > -2 * _PEAK_WIDTH:
        raise UnsupportedError(history.shortfall)
    samples = np.linspace(log_x, -_PEAK_WIDTH, _SAMPLES)
    return samples, np.interp(samples, np.log(mass / run.m_star[row]), slope)


def _window(history: History, log_x: Array) -> tuple[float, float]:
    return math.exp(log_x[0] + history.log_m_star[-1]), math.exp(log_x[-1] + history.log_m_star[-1])


def mean_slope(history: History) -> dict[str, Estimate]:
    """tau where no oscillation can be fitted: the middle of the spectrum, give or take its swing."""
    log_x, slope = _small_x_slopes(history)
    middle = slice(_SAMPLES // 4, -_SAMPLES // 4)
    mean = slope[middle].mean()
    swing = np.abs(slope[_SAMPLES // 20 : -_SAMPLES // 10] - mean).max()
    return {"tau": Estimate(-mean, swing, _window(history, log_x[middle]))}


def oscillation(history: History) -> dict[str, Estimate]:
    """Fit slope = -tau + x^alpha cos(B ln x + C), and again on other windows for the errors."""
    log_x, slope = _small_x_slopes(history)
    tenth = _SAMPLES // 10
    main = slice(tenth, -tenth // 2)
    guesses = [
        np.array([frequency / 4, frequency, history.run.mu])
        for frequency in np.geomspace(0.08, 1.2, 30)
    ]
    start = min(guesses, key=lambda guess: _misfit(log_x[main], slope[main], guess))
    best = _refine(log_x[main], slope[main], start)
    if best[0] <= 0 or abs(best[1]) * np.ptp(log_x[main]) < _PERIODS * 2 * math.pi:
        raise UnsupportedError("too few periods of the oscillation fit on the grid: raise decades")

    def results(part: slice, rates: Array) -> Array:
        level = fit(slope[part], *_terms(log_x[part], rates))[0]
        return np.array([-level, rates[0], abs(rates[1])])

    values = results(main, best)
    others = [
        results(part, _refine(log_x[part], slope[part], best))
        for part in (slice(0, -tenth // 2), slice(2 * tenth, None), slice(tenth, -3 * tenth // 2))
    ]
    errors = 2 * np.abs(np.array(others) - values).max(axis=0)
    window = _window(history, log_x[main])
    names = ("tau", "osc_damping", "osc_frequency")
    return {name: Estimate(values[k], errors[k], window) for k, name in enumerate(names)}


def _terms(log_x: Array, rates: Array) -> list[Array]:
    """A constant, the wave and its square, and the fading trace of the smallest masses."""
    damping, frequency, fading = rates
    wave = np.exp((damping + 1j * frequency) * (log_x - log_x[-1]))
    trace = np.exp(-fading * (log_x - log_x[0]))
    square = wave * wave
    constant = np.ones(log_x.size)
    return [constant, wave.real, wave.imag, square.real, square.imag, abs(square), trace, trace**2]


def _residual(log_x: Array, slope: Array, rates: Array) -> Array:
    terms = _terms(log_x, rates)
    return slope - np.column_stack(terms) @ fit(slope, *terms)


def _misfit(log_x: Array, slope: Array, rates: Array) -> float:
    return float(np.linalg.norm(_residual(log_x, slope, rates)))


def _refine(log_x: Array, slope: Array, rates: Array) -> Array:
    """Gauss-Newton on the three rates, with the amplitudes eliminated at each step.

    SciPy's optimisers take longer to import than all of a survey's fits take to run.
    """
    for _ in range(25):
        residual = _residual(log_x, slope, rates)
        moves = 1e-6 * np.eye(3)
        columns = [(_residual(log_x, slope, rates + move) - residual) / 1e-6 for move in moves]
        step = np.clip(-fit(residual, *columns), -0.3 * np.abs(rates), 0.3 * np.abs(rates))
        misfit = np.linalg.norm(residual)
        while np.abs(step).max() > 1e-5 and _misfit(log_x, slope, rates + step) > misfit:
            step /= 2
        if np.abs(step).max() <= 1e-5:
            break
        rates = rates + step
    return rates
