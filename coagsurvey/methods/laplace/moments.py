"""Moments of the spectrum, from its transform G_2(s)."""

import math

import numpy as np

from coagsurvey.core.arrays import Array

# G_2 is a power series in s m_* that converges up to about 1. Its coefficients are fitted here.
_FIT_RANGE = (1e-5, 0.03)
_FIT_DEGREE = 7
_MOST_MISFIT = 1e-10  # relative. The rounding errors that grow at small s stay below this.


class Expansion:
    """The power series at s = 0 of a transform, or of anything that varies on its scale."""

    def __init__(self, s: Array, transform: Array) -> None:
        m_star = 0.01 / s[np.argmax(transform < 0.99 * transform[0])]  # roughly
        self._s = s
        self._fit_below(m_star)
        # A few far heavier particles bend the transform at a far smaller s, and the series would
        # leave them out. Its range is lowered until it holds all the way down.
        while self._misfit(transform) > _MOST_MISFIT and 3 * m_star * s[0] < _FIT_RANGE[0]:
            m_star *= 3
            self._fit_below(m_star)

    def _misfit(self, transform: Array) -> float:
        below = slice(self._window.stop)
        series = self.series(transform, self._s[below])
        return float(np.abs(series / transform[below] - 1).max())

    def _fit_below(self, m_star: float) -> None:
        """Set the series up for a spectrum whose heaviest particles have about this mass."""
        s = self._s
        self.safe = 1e-3 / m_star  # below this s, the series is exact to rounding
        self._scale = _FIT_RANGE[1] / m_star
        self._window = slice(*np.searchsorted(s * m_star, _FIT_RANGE))
        x = s[self._window] / self._scale
        self._fit = np.linalg.pinv(np.vander(x, _FIT_DEGREE + 1, increasing=True))

    def coefficients(self, transform: Array) -> Array:
        """Of the powers of s / scale."""
        values = transform[self._window]
        fitted = (self._fit * (values - values[0])).sum(axis=1)
        fitted[0] += values[0]
        return np.asarray(fitted)

    def series(self, transform: Array, s: Array) -> Array:
        return np.asarray(
            np.polynomial.polynomial.polyval(s / self._scale, self.coefficients(transform))
        )

    def moment(self, transform: Array, order: float) -> float:
        """M_p = integral of s^(1-p) G_2 ds / Gamma(2 - p), continued analytically to p <= 3.

        The trapezoidal rule in ln s converges exponentially. At small s it is summed in closed
        form, term by term of the power series.
        """
        coefficients = self.coefficients(transform)
        if order in (2, 3):
            return float(coefficients[0] if order == 2 else -coefficients[1] / self._scale)
        cut = self._window.stop - 1
        s, h = self._s[cut:], math.log(self._s[-1] / self._s[-2])
        k = np.arange(coefficients.size)
        below = coefficients * (s[0] / self._scale) ** k / np.expm1((2 - order + k) * h)
        total = (s ** (2 - order) * transform[cut:]).sum() + s[0] ** (2 - order) * below.sum()
        return float(h * total / math.gamma(2 - order))
