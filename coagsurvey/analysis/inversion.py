"""Recovers the spectrum n from its Laplace transform G_2(s) = Σ k² n_k exp(-sk).

The Laplace method stores that transform in place of the spectrum, and `scaling_function.py` needs
the spectrum. Here n_k is the number of particles of mass k, M_p is the p-th moment, m_* = M_3 / M_2
is the characteristic mass, and x = m / m_*. At small x, n ~ m^-tau.

With y = ln(m / m_*), u = s m_* and f = m³ n / M_2, the transform of a smooth spectrum is

    G_2 / M_2 = ∫ f(y) exp(-u e^y) dy + (a polynomial in s, from the lightest sizes).

To invert that from real s is an ill-posed problem. It is regularised by what is known of any
spectrum before gelation: f is positive, smooth in y, and has an exponential tail. So the model is

    ln f(y) = Σ c_k B_k(y) - b e^y,

where the B_k are quintic B-splines on even knots. The Gauss-Newton method fits it to ln G_2, with a
small penalty on the fourth differences of the c_k. That is a P-spline (Eilers and Marx 1996). The
penalty begins strong and is relaxed in stages, which keeps each start close to its solution.

All the constants are numerical choices. They affect the scaling function of such a run and its
error, and no exponent or stored result. Two limits hold: the last penalty weight must stay well
above the transform's noise, and the knots must cover every y at which the model is evaluated.
"""

import math

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import lstsq

from coagsurvey.core.arrays import Array

_DEGREE = 5
_PENALISED_DIFFERENCE = 4
# The last weight is well above the transform's noise of 1e-10, which the fit must not follow.
_PENALTY_WEIGHTS = 10.0 ** -np.arange(1, 7)
_STEPS_PER_WEIGHT = 8
_SMALLEST_STEP = 1e-3  # of a full Gauss-Newton step
_SETTLED = 0.9  # a full step that leaves this share of the squared residuals ends a stage

_LOWEST_U = 3e-3  # below this the transform is M_2 - s M_3, and says no more
_HIGHEST_S = 0.03  # over the lightest mass of interest. Above it, single sizes show.
_LIGHT_TERMS = 3  # of the polynomial in s
_QUADRATURE_STEP = 0.2  # in y. The trapezoidal rule's error falls as exp(-π² / step).
_MARGIN = 4.0  # the model goes this far below the y = -ln u of the highest u
_HIGHEST_Y = 5.5  # x = 245, beyond which no tail holds anything
_FAINTEST = 1e-5  # a thinner tail leaves no trace in the transform, and would be a guess
_GENTLEST_START = 0.3  # the first guess of 3 - tau is at least this


def log_spectrum(
    s: Array, transform: Array, m_star: float, log_x: Array, knot_spacing: float
) -> Array:
    """Return ln(m³ n / M_2) at the masses m = m_* exp(log_x), with NaN in the far tail.

    Args:
        s: The nodes of the transform, rising.
        transform: G_2 / M_2 at those nodes.
        m_star: M_3 / M_2.
        log_x: Rising values. The lightest of their masses must lie well above the single sizes.
        knot_spacing: Of the splines, in y. The difference between two spacings shows the error.
    """
    highest_u = min(math.exp(_MARGIN - log_x[0]), _HIGHEST_S * m_star)
    is_used = (s * m_star > _LOWEST_U) & (s * m_star < highest_u) & (transform > 0)
    fit = _SplineFit(s[is_used] * m_star, transform[is_used], knot_spacing)
    coefficients = fit.first_guess()
    with np.errstate(all="ignore"):  # a step that overflows is halved
        for weight in _PENALTY_WEIGHTS:
            coefficients = fit.improved(coefficients, weight)
    log_f = fit.basis(log_x) @ coefficients
    is_too_faint = (log_x > 0) & (log_f < math.log(_FAINTEST))
    return np.where(is_too_faint, np.nan, log_f)


class _SplineFit:
    """The least-squares problem for one transform. Its unknowns are the c_k, and then b."""

    def __init__(self, u: Array, transform: Array, knot_spacing: float) -> None:
        self._u, self._transform = u, transform
        lowest_y = -math.log(u[-1]) - _MARGIN
        self._y = np.arange(_HIGHEST_Y, lowest_y, -_QUADRATURE_STEP)[::-1]
        intervals = math.ceil((_HIGHEST_Y - lowest_y) / knot_spacing)
        self._knots = _HIGHEST_Y + knot_spacing * np.arange(-intervals - _DEGREE, _DEGREE + 1)
        self._basis = self.basis(self._y)
        unknowns = self._basis.shape[1]
        # The rows are the fourth differences of the c_k. The last column, that of b, is zero.
        self._penalty = np.diff(np.eye(unknowns - 1, unknowns), _PENALISED_DIFFERENCE, axis=0)

        # This matrix takes f to the model's transform, over the stored one.
        self._quadrature = _QUADRATURE_STEP * np.exp(-np.outer(u, np.exp(self._y)))
        self._quadrature /= transform[:, None]
        # The polynomial is linear in its coefficients, so it is projected out of the residuals.
        powers = (u[:, None] / u[-1]) ** np.arange(_LIGHT_TERMS) / transform[:, None]
        directions, _ = np.linalg.qr(powers)
        self._projection = np.eye(u.size) - directions @ directions.T

    def basis(self, y: Array) -> Array:
        """Return the matrix that takes the unknowns to ln f at these y."""
        splines = BSpline.design_matrix(y, self._knots, _DEGREE).toarray()
        return np.column_stack([splines, -np.exp(y)])

    def first_guess(self) -> Array:
        """Return the unknowns from Post and Widder's first approximation, f(1/u) ~ -u dG/du.

        For f ~ x^a that is too high by the factor Γ(1 + a). The tail is taken as exp(-a x), which
        is exact for a pure gamma distribution.
        """
        log_u, log_transform = np.log(self._u), np.log(self._transform)
        # `powers` is -d ln G / d ln u between the nodes. Its median at u > e is the guess of a.
        powers = np.maximum(-np.diff(log_transform) / np.diff(log_u), 1e-12)
        power = max(float(np.median(powers[log_u[1:] > 1])), _GENTLEST_START)
        y = -(log_u[1:] + log_u[:-1]) / 2
        log_f = np.log(powers) + (log_transform[1:] + log_transform[:-1]) / 2
        # The guess is used only well below m_*, at y < -1.5. `bends` is its departure from x^a,
        # which is held constant beyond that range. The splines are fitted to the result, and b = a.
        is_light = y < -1.5
        bends = np.interp(self._y, y[is_light][::-1], (log_f - power * y)[is_light][::-1])
        wanted = bends + power * self._y - math.lgamma(1 + power)
        matrix = np.vstack([self._basis, self._penalty])[:, :-1]
        splines = _solved(matrix, np.pad(wanted, (0, len(self._penalty))))
        return np.append(splines, power)

    def improved(self, coefficients: Array, weight: float) -> Array:
        """Return the unknowns after some damped Gauss-Newton steps, at one penalty weight."""
        residuals = self._residuals(coefficients, weight)
        for _ in range(_STEPS_PER_WEIGHT):
            direction = _solved(self._jacobian(coefficients, weight), -residuals)
            squares, step = residuals @ residuals, 1.0
            while True:
                trial = self._residuals(coefficients + step * direction, weight)
                if trial @ trial < squares:
                    break
                step /= 2
                if step < _SMALLEST_STEP:
                    return coefficients
            coefficients, residuals = coefficients + step * direction, trial
            if step == 1 and trial @ trial > _SETTLED * squares:
                break
        return coefficients

    def _residuals(self, coefficients: Array, weight: float) -> Array:
        """Return the relative misfits of the transform, followed by the weighted penalties."""
        ratios = self._quadrature @ np.exp(self._basis @ coefficients)
        of_data = self._projection @ (ratios - 1)
        return np.concatenate([of_data, weight * self._penalty @ coefficients])

    def _jacobian(self, coefficients: Array, weight: float) -> Array:
        f = np.exp(self._basis @ coefficients)
        of_data = self._projection @ ((self._quadrature * f) @ self._basis)
        return np.vstack([of_data, weight * self._penalty])


def _solved(matrix: Array, right_side: Array) -> Array:
    """Return the least-squares solution, by a QR decomposition."""
    return np.asarray(lstsq(matrix, right_side, lapack_driver="gelsy")[0])
