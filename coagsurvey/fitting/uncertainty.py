"""The error estimates of fitted values, and the tests of whether the data fix them at all.

Each unknown of the fit, or *free value*, is given as its *place*, from 0 to 1 between its bounds.
The data are numbers of particles in an instrument's size channels, at several times. Let J be the
derivatives of the weighted model by the places, with a row for each, and E their numerical error.
A change r of the weighted data moves the places by

    δx = M⁻¹ J r,    M = J Jᵀ + E Eᵀ + prior,

where the prior is the mean squared residual times the identity. This is the Gauss-Newton step,
regularised so that a derivative that is lost in its own error, or is zero, leaves M invertible. The
error estimate of a place is the root of the sum of the squares of:

1. the noise of the measurements, from `noise.py`;
2. the Gauss-Newton step that the search has left untaken;
3. δx from the discretisation error of the model, and from the finite width of the channels;
4. the shift from each value that the data hardly fix, and that may lie anywhere within its bounds.

`fit.py` calls `estimate_errors`, and `verdict.py` decides from the result which values are given.

Users expect the truth within two errors, so no term may be dropped. The prior must stay positive.
The constants, and the rules for a value that is resolved, on a bound, vague or has a rival, are
heuristics. They change the errors and which values are given, and not the minimum. docs/fit.md
states `WIDEST_ERROR`. After a change, run `scripts/fit_errors.py`, which tests the error estimates.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.fitting.linearization import linearize
from coagsurvey.fitting.model import Model
from coagsurvey.fitting.noise import NoiseErrors, propagate_noise
from coagsurvey.fitting.search import Minimum, Search

WIDEST_ERROR = 0.2  # a value whose place has a larger error estimate is not given to the user
_CLEAR_OF_ERROR = 3  # a derivative counts once it is this many times its numerical error
_ANYWHERE = 0.4  # about the root mean square distance of two random places, which is 1 / √6
# Another minimum is a rival if its cost is higher by less than both of these shares: of the best
# cost, and of the rise that the best minimum's own parabola predicts at that distance.
_SHARE_OF_COST = 0.02
_SHARE_OF_PARABOLA = 0.1
_DISTINCT = 4  # a place at a rival minimum is distinct if it is this many errors away


class FitErrors(NamedTuple):
    """What is known of the error of each free value, in terms of its place."""

    sizes: Array  # the error estimates
    is_resolved: Mask  # what this value alone changes stands out from the error of the derivatives
    is_on_bound: Mask  # the minimum lies on a bound of this value, or beyond it
    correlation: Array  # of the places, from M⁻¹: as if there were counting noise alone
    rival_places: Array  # this value's place at another minimum that is as good, or else NaN
    noise: NoiseErrors  # the part of the errors that comes from the noise of the measurements


def estimate_errors(
    model: Model, search: Search, minima: list[Minimum], best: Minimum, grid_error: Array
) -> FitErrors:
    """Return the error estimates of the places at the best fit.

    Args:
        minima: The minima on the coarse grid, with the lowest first.
        best: The first of those, polished on the full grid.
        grid_error: The signed discretisation error of `best.numbers`.
    """
    fit, slope_error, channel_error = linearize(model, search, minima[0], best)
    slopes = fit.slopes[:, fit.used]  # J
    slope_error = slope_error[:, fit.used]  # E
    residuals = fit.residuals[fit.used]

    information = slopes @ slopes.T
    numerical = slope_error @ slope_error.T
    # The prior says that the bounds tell as much as one datum would. The two small terms keep it
    # positive for a perfect fit.
    variance_of_datum = np.mean(residuals**2) + 1e-12 * np.mean(slopes**2) + 1e-200
    prior = np.eye(len(slopes)) * variance_of_datum
    normal_matrix = information + numerical + prior  # M
    inverse = np.linalg.inv(normal_matrix)
    influence = np.einsum("pq,qsc->psc", inverse, fit.slopes)  # M⁻¹ J
    noise = propagate_noise(fit, influence)

    # A value is resolved if the data account for over half of its variance, even with E magnified.
    cautious = np.linalg.inv(information + _CLEAR_OF_ERROR**2 * numerical + prior)
    is_resolved = np.diag(cautious @ information @ cautious) > np.diag(cautious) / 2

    # A place x is within d of a bound if |x - 0.5| > 0.5 - d. `free_step` ignores the bounds.
    free_step = inverse @ slopes @ residuals
    would_reach_bound = np.abs(best.places + free_step - 0.5) > 0.5 - 1e-6
    is_near_bound = np.abs(best.places - 0.5) > 0.5 - np.maximum(noise.errors, best.steps)
    is_on_bound = is_resolved & would_reach_bound & is_near_bound

    # The step that is left, with the values on a bound held there.
    inside = ~is_on_bound
    step_left = 0 * free_step
    step_left[inside] = np.linalg.solve(
        normal_matrix[np.ix_(inside, inside)], slopes[inside] @ residuals
    )

    # Term 3, as (free value, kind of error).
    model_errors = np.array([grid_error, channel_error])
    model_shifts = np.sum(influence[:, None] * fit.weights * model_errors, axis=(2, 3))

    # Term 4. If the true places are off by d, the fit recovers M⁻¹ J Jᵀ d, and so misses
    # M⁻¹ (E Eᵀ + prior) d. Each vague value adds a column, with d = _ANYWHERE in its own place.
    is_vague = ~is_resolved | (noise.errors > WIDEST_ERROR / 2)
    vague_shifts = (inverse @ (numerical + prior))[:, is_vague] * _ANYWHERE

    terms = np.column_stack([noise.errors, step_left, model_shifts, vague_shifts])
    sizes = np.linalg.norm(terms, axis=1)
    rival_places = _rival_places(minima, slopes, sizes)
    return FitErrors(sizes, is_resolved, is_on_bound, correlation_of(inverse), rival_places, noise)


def _rival_places(minima: list[Minimum], slopes: Array, errors: Array) -> Array:
    """Return each value's place at a separate minimum that is as good as the first, or else NaN."""
    best = minima[0]
    rival_places = np.full(errors.size, np.nan)
    for other in minima[1:]:
        distance = other.places - best.places
        rise = other.cost - best.cost
        rise_of_parabola = np.sum((distance @ slopes) ** 2)
        if rise < min(_SHARE_OF_COST * best.cost, _SHARE_OF_PARABOLA * rise_of_parabola):
            is_distinct = np.abs(distance) > _DISTINCT * errors + best.steps
            rival_places = np.where(is_distinct, other.places, rival_places)
    return rival_places


def correlation_of(covariance: Array) -> Array:
    """Return the correlation matrix, which stays finite where a variance is zero."""
    deviations = np.sqrt(np.diag(covariance)) + 1e-150
    correlation: Array = (covariance / np.outer(deviations, deviations)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation
