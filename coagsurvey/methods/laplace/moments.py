"""The moments M_p = Σ k^p n_k of the spectrum, from its transform G_2(s) = Σ k² n_k exp(-s k).

The Laplace method knows G_2 at nodes that are evenly spaced in ln s. Near s = 0,

    G_2(s) = M_2 - M_3 s + M_4 s² / 2 - ...,

a series that converges up to about s = 1 / m_*, where m_* = M_3 / M_2. A polynomial is fitted to
G_2 well inside that range, by least squares. It gives M_2 and M_3 directly. The other moments are
Mellin integrals of G_2, for which the polynomial supplies the small s.

`driver.py` uses this for its outputs, and to set the values at the nodes of very small s. The
constants balance the polynomial's truncation against rounding. They may be tuned, but the fitted
range must hold more nodes than the polynomial has coefficients, and _EXACT_BELOW must lie within
it. A change affects the accuracy of the solution itself, and not only that of the moments.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array

_FIT_RANGE = (1e-5, 0.03)  # of s m_*
_FIT_DEGREE = 7
_EXACT_BELOW = 1e-3  # up to this s m_*, the polynomial is exact to rounding
_MOST_MISFIT = 1e-10  # relative. The rounding errors that grow at small s stay below this.
_RANGE_STEP = 3  # the factor by which the fitted range is lowered, while the misfit is larger


class TransformSeries:
    """The fit of a power series in s, over a range that suits one transform.

    Its methods take the values to be fitted, at the same nodes. So they also serve anything that
    varies on the same scale of s, such as dG_2/dt.

    Attributes:
        exact_below: Up to this s, the series can take the place of the values.
    """

    def __init__(self, s: Array, transform: Array) -> None:
        self._s = s
        # G_2 ≈ M_2 (1 - s m_*), so the s at which it has fallen by 1% gives a rough m_*.
        m_star = 0.01 / s[np.argmax(transform < 0.99 * transform[0])]
        self._choose_range(m_star)
        # A few far heavier particles bend the transform at a far smaller s, and the series would
        # leave them out. Its range is lowered until it holds all the way down, or the nodes end.
        while (
            self._misfit(transform) > _MOST_MISFIT and _RANGE_STEP * m_star * s[0] < _FIT_RANGE[0]
        ):
            m_star *= _RANGE_STEP
            self._choose_range(m_star)

    def _choose_range(self, m_star: float) -> None:
        """Set the fit up for a spectrum whose heaviest particles have about this mass."""
        self.exact_below = _EXACT_BELOW / m_star
        self._scale = _FIT_RANGE[1] / m_star
        self._fitted = slice(*np.searchsorted(self._s * m_star, _FIT_RANGE))
        x = self._s[self._fitted] / self._scale
        self._pseudo_inverse = np.linalg.pinv(np.vander(x, _FIT_DEGREE + 1, increasing=True))

    def _misfit(self, transform: Array) -> float:
        """Return the series' largest relative error, at the nodes within and below its range."""
        below = slice(self._fitted.stop)
        series = self.evaluate(transform, self._s[below])
        return float(np.abs(series / transform[below] - 1).max())

    def _coefficients(self, values: Array) -> Array:
        """Return the coefficients of (s / scale)^k for k = 0, 1, ..., fitted to these values."""
        fitted = values[self._fitted]
        # The values are nearly constant. Taking the first one out keeps the digits of the rest.
        coefficients = (self._pseudo_inverse * (fitted - fitted[0])).sum(axis=1)
        coefficients[0] += fitted[0]
        return np.asarray(coefficients)

    def evaluate(self, values: Array, s: Array) -> Array:
        """Fit the series to the values at the nodes, and return it at the points s."""
        coefficients = self._coefficients(values)
        return np.asarray(np.polynomial.polynomial.polyval(s / self._scale, coefficients))

    def moment(self, transform: Array, order: float) -> float:
        """Return M_p = ∫ s^(1-p) G_2 ds / Γ(2 - p), continued analytically to orders p ≤ 3.

        The trapezoidal rule in ln s converges exponentially. Below the top of the fitted range, it
        is applied to each term of the series in turn. The nodes down to s = 0 then form a geometric
        series, whose closed form also provides the continuation to p > 2. With the spacing h, and
        s_0 for the last fitted node, the term c_k s^k adds

            h c_k s_0^(2-p+k) / (exp((2 - p + k) h) - 1)

        to the integral. At p = 2 and p = 3 that has a pole, and the moment is a coefficient itself.
        """
        coefficients = self._coefficients(transform)
        if order == 2:
            return float(coefficients[0])
        if order == 3:
            return float(-coefficients[1] / self._scale)

        first = self._fitted.stop - 1
        s = self._s[first:]
        spacing = math.log(self._s[-1] / self._s[-2])
        on_nodes = (s ** (2 - order) * transform[first:]).sum()
        k = np.arange(coefficients.size)
        terms = coefficients * (s[0] / self._scale) ** k / np.expm1((2 - order + k) * spacing)
        below_nodes = s[0] ** (2 - order) * terms.sum()
        return float(spacing * (on_nodes + below_nodes) / math.gamma(2 - order))
