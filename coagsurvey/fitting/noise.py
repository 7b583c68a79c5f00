"""Propagates the noise of the measurements to the fitted values, linearly about the best fit.

The instrument is modelled as D_sc = (1 + g_s) N_sc + e_sc, for scan s and size channel c. N is the
true number of particles. The *gain* g_s is common to a scan, and has an unknown standard deviation
σ. The *counting noise* e is independent, with the variance a N + b N². If the run starts from the
first scan, then that scan's gain and noise reach all the later ones through the model.

Each unknown of the fit, or *free value*, is given as its *place* x_p, from 0 to 1 between its
bounds. With the fit's weights w, the places move with the data as δx_p = Σ_sc P_psc w_sc δD_sc. P
is the *influence* of the data. The *seen* or *apparent* gain of a scan is Σ_c Q_sc w_sc (D - N)_sc,
with the projector Q_sc = S_sc / Σ_c S_sc² and the signal S = w N. The steps are:

1. Fit a and b to the roughness of the residuals. Widen the variances if the residuals drift in time
   or have a shape across the channels (all in `residuals.py`).
2. Propagate the counting noise through P, which gives a covariance C of the places.
3. Propagate the gains through P, which adds σ² G Gᵀ, with G = dx/dg.
4. Find the posterior distribution of σ from the gains that are seen in the residuals.
5. Average the normal distribution of each place over that posterior. Its error estimate is half of
   the distance that holds as much probability as two standard deviations of a normal distribution.

With total numbers there is one channel, so a gain cannot be told from counting noise. Steps 3 to 5
then give way to Student's t distribution.

`uncertainty.py` calls `propagate_noise`. Steps 2 and 3 follow from the model of the instrument, and
leave no choice. `_BELOW_TWO_SIGMA` and the factors of 2 that go with it define what an error
estimate means to users, and must stay. The widening in step 1, the prior of σ and the two `_LEAST`
floors are heuristics. `_GAIN_SCATTERS` may be refined, but must rise, in even steps of ln σ. After
any change, run `scripts/fit_errors.py`, which compares the error estimates with the true errors of
random experiments.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from coagsurvey.core.arrays import Array
from coagsurvey.fitting.linearization import LinearizedFit
from coagsurvey.fitting.residuals import (
    ScanGains,
    drift_factor,
    fit_variance_law,
    shape_misfit,
    squared_roughness,
)

_BELOW_TWO_SIGMA = float(special.ndtr(2))  # the normal distribution function at 2, or 0.977
_GAIN_SCATTERS = np.geomspace(1e-5, 0.3, 150)  # the values of σ at which its posterior is found
_LEAST_ERROR_OF_TOTAL = 2e-4  # the relative error of a scan's total from putting it on a grid
_LEAST_UNFITTED_SHARE = 0.05  # a floor on 1 - leverage, by which a squared residual is divided
_TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, from being zero


class NoiseErrors(NamedTuple):
    """The errors that the noise of the measurements leaves in the places of the free values."""

    covariance: Array  # of the places, with σ at its median
    errors: Array  # for each place. The truth is within two of these with a probability of 95%.
    gain_scatter: float | None  # the median of σ, or None for total numbers
    misdescribed: str  # in words, where the residuals are more than noise; or else empty


class _CountingNoise(NamedTuple):
    """The counting noise, and how it reaches the places.

    The noise of the first scan is described by the amplitudes of a few hat functions, by which that
    scan is changed in `linearization.py`.
    """

    variance: Array  # (scan, channel): of the weighted data
    hat_covariance: Array  # (hat, hat): of the amplitudes
    places_per_hat: Array  # (free value, hat): P applied to the model's response to each hat
    direct_covariance: Array  # of the places, from the fitted scans alone
    covariance: Array  # C, of the places: also from the first scan, and the least error of a total


def propagate_noise(fit: LinearizedFit, influence: Array) -> NoiseErrors:
    """Return the errors of the places. `influence` is P, as (free value, scan, channel)."""
    gains = ScanGains.of(fit)
    has_one_channel = gains.signal.shape[1] == 1
    if has_one_channel:
        return _errors_from_totals(fit, influence, gains)
    return _errors_from_scans(fit, influence, gains)


def _errors_from_totals(fit: LinearizedFit, influence: Array, gains: ScanGains) -> NoiseErrors:
    """Return the errors for a series of total numbers, whose residuals give the variance."""
    is_fitted = fit.used.any(axis=1)
    # The fit absorbs a share of each datum's noise, which is its leverage.
    leverage = np.sum(influence * fit.slopes, axis=0)
    unfitted_share = np.maximum(1 - leverage, _LEAST_UNFITTED_SHARE)
    law = fit_variance_law(fit, fit.residuals**2 / unfitted_share, fit.used)
    noise = _counting_noise(fit, influence, gains, law, _weighted_variance(fit, law))

    # The standard deviation of each seen gain. `drift` is a factor on the variances, or else 1.
    spread = np.sqrt(np.sum(gains.projector**2 * noise.variance, axis=1) + _LEAST_ERROR_OF_TOTAL**2)
    model_gains = _gains_of_model(fit, gains)
    drift = drift_factor(gains.apparent[is_fitted], model_gains[is_fitted], spread[is_fitted])

    # Two errors are to reach Student's quantile at the probability Φ(2), and not the normal one.
    degrees_of_freedom = max(is_fitted.sum() - len(influence), 1)
    student_factor = special.stdtrit(degrees_of_freedom, _BELOW_TWO_SIGMA) / 2
    widening = drift * student_factor**2
    errors = np.sqrt(np.diag(noise.covariance) * widening)
    return NoiseErrors(noise.covariance, errors, None, _in_words(drift > 1, has_shape=False))


def _errors_from_scans(fit: LinearizedFit, influence: Array, gains: ScanGains) -> NoiseErrors:
    """Return the errors for scans with several channels, by the module's five steps."""
    is_fitted = fit.used.any(axis=1)
    seen_gains = gains.apparent[is_fitted]
    model_gains = _gains_of_model(fit, gains)

    # Steps 1 and 2. `drift` and `excess` are factors on variances, and are 1 for pure noise.
    without_gains = fit.residuals - gains.apparent[:, None] * gains.signal
    squares, is_known = squared_roughness(without_gains, fit.used)
    law = fit_variance_law(fit, squares, is_known)
    variance = _weighted_variance(fit, law)
    drift = drift_factor(seen_gains, model_gains[is_fitted], np.ones(seen_gains.size))
    excess, has_shape = shape_misfit(fit, gains, variance)
    noise = _counting_noise(fit, influence, gains, law * excess, variance * excess)

    # Step 3. The last column of G is for the first scan, whose gain raises the model, not the data.
    places_per_gain = np.column_stack(
        [np.sum(influence * gains.signal, axis=2)[:, is_fitted], -noise.places_per_hat.sum(axis=1)]
    )
    covariance_per_gain = drift * places_per_gain @ places_per_gain.T

    # Step 4. `gains_per_place` leaves out the last column, which is for the first scan.
    gains_per_place = model_gains[is_fitted, : len(influence)]
    from_gains, from_counting = _covariances_of_seen_gains(
        fit, influence, gains, noise, places_per_gain, gains_per_place
    )
    posterior = _posterior_of_gain_scatter(seen_gains, from_gains, from_counting)
    median = float(_GAIN_SCATTERS[np.searchsorted(posterior.cumsum(), 0.5)])

    # Step 5. The standard deviations have a row for each place, and a column for each σ.
    gain_variances = np.diag(covariance_per_gain)[:, None] * _GAIN_SCATTERS**2
    deviations = np.sqrt(np.diag(noise.covariance)[:, None] + gain_variances) + _TINY
    errors = np.array([_error_of_mixture(row, posterior) for row in deviations])
    covariance = noise.covariance + median**2 * covariance_per_gain
    return NoiseErrors(covariance, errors, median, _in_words(drift > 1, has_shape))


def _weighted_variance(fit: LinearizedFit, law: Array) -> Array:
    """Return w² (a N + b N²), where `law` is (a, b)."""
    return np.asarray(fit.weights**2 * (law[0] * fit.numbers + law[1] * fit.numbers**2))


def _gains_of_model(fit: LinearizedFit, gains: ScanGains) -> Array:
    """Return by what share each scan of the model rises with each place, as (scan, column).

    One more column, the last, is for a rise of the whole first scan.
    """
    response_to_first_scan = fit.responses.sum(axis=0)
    patterns = np.concatenate([fit.slopes, response_to_first_scan[None]])
    return np.asarray(np.einsum("sc,ksc->sk", gains.projector, patterns))


def _counting_noise(
    fit: LinearizedFit, influence: Array, gains: ScanGains, law: Array, variance: Array
) -> _CountingNoise:
    """Propagate counting noise of this law (a, b), and so of this variance, to the places."""
    # The amplitudes of the hat functions H follow from the noise of the first scan F by least
    # squares with the weights 1 / F. They are (H F Hᵀ)⁻¹ H times that noise.
    amplitudes_per_count = (
        np.linalg.pinv((fit.hats * fit.first_scan) @ fit.hats.T, 1e-10) @ fit.hats
    )
    first_scan_variance = law[0] * fit.first_scan + law[1] * fit.first_scan**2
    hat_covariance = (amplitudes_per_count * first_scan_variance) @ amplitudes_per_count.T
    places_per_hat = np.einsum("psc,ksc->pk", influence, fit.responses)

    # C = P V Pᵀ + R C_h Rᵀ + ε² u uᵀ. V is the `variance`, C_h the `hat_covariance`, and R is
    # `places_per_hat`. ε is the least error of a total, and u = Σ_sc P S.
    direct = np.einsum("psc,qsc->pq", influence * variance, influence)
    covariance = direct + places_per_hat @ hat_covariance @ places_per_hat.T
    places_per_common_gain = np.sum(influence * gains.signal, axis=(1, 2))
    covariance += _LEAST_ERROR_OF_TOTAL**2 * np.outer(
        places_per_common_gain, places_per_common_gain
    )
    return _CountingNoise(variance, hat_covariance, places_per_hat, direct, covariance)


def _covariances_of_seen_gains(
    fit: LinearizedFit,
    influence: Array,
    gains: ScanGains,
    noise: _CountingNoise,
    places_per_gain: Array,
    gains_per_place: Array,
) -> tuple[Array, Array]:
    """Return A and B, where σ² A + B is the covariance of the gains seen in the residuals.

    A comes from the true gains, and B from the counting noise. Either kind of noise shows in the
    residuals directly, less the part that the fit has absorbed by moving the places.
    """
    is_fitted = fit.used.any(axis=1)
    gains_per_hat = np.einsum("sc,ksc->sk", gains.projector, fit.responses)[is_fitted]

    # A = T Tᵀ, where T = [I, -f] - K G turns the true gains into the seen ones. K is
    # `gains_per_place`, and f is the model's rise in each scan with a rise of the first.
    before_fit = np.column_stack([np.eye(is_fitted.sum()), -gains_per_hat.sum(axis=1)])
    seen_per_true_gain = before_fit - gains_per_place @ places_per_gain
    from_gains = seen_per_true_gain @ seen_per_true_gain.T

    # B is var(direct) - cov(direct, absorbed) - its transpose + var(absorbed) + var(first scan).
    direct = np.sum(gains.projector**2 * noise.variance, axis=1)[is_fitted]
    with_places = np.einsum("sc,psc->sp", gains.projector * noise.variance, influence)[is_fitted]
    cross = with_places @ gains_per_place.T
    absorbed = gains_per_place @ noise.direct_covariance @ gains_per_place.T
    seen_per_hat = gains_per_hat - gains_per_place @ noise.places_per_hat
    from_first_scan = seen_per_hat @ noise.hat_covariance @ seen_per_hat.T
    from_counting = np.diag(direct + _LEAST_ERROR_OF_TOTAL**2) - cross - cross.T
    from_counting += absorbed + from_first_scan
    return from_gains, from_counting


def _posterior_of_gain_scatter(seen_gains: Array, from_gains: Array, from_counting: Array) -> Array:
    """Return the probability of each σ in `_GAIN_SCATTERS`, with Jeffreys' prior.

    The seen gains are normal, with the covariance σ² A + B, where A is `from_gains` and B is
    `from_counting`. Along the eigenvectors of A v = λ B v, their components y are independent, with
    the variances 1 + r, where r = σ² λ. So ln(likelihood) = -Σ (y² / (1 + r) + ln(1 + r)) / 2, and
    the prior in ln σ is proportional to the norm of r / (1 + r).
    """
    eigenvalues, eigenvectors = linalg.eigh(from_gains, from_counting)
    r = np.outer(_GAIN_SCATTERS**2, np.maximum(eigenvalues, 0))
    y = seen_gains @ eigenvectors
    log_likelihood = -np.sum(y**2 / (1 + r) + np.log1p(r), axis=1) / 2
    prior = np.linalg.norm(r / (1 + r), axis=1) + _TINY
    posterior = np.exp(log_likelihood - log_likelihood.max()) * prior
    return np.asarray(posterior / posterior.sum())


def _error_of_mixture(deviations: Array, probabilities: Array) -> float:
    """Return the error estimate E of a mixture of centred normal distributions.

    E solves Σ_k p_k Φ(2 E / s_k) = Φ(2), where s are the `deviations` in rising order, and Φ is the
    normal distribution function. With few scans the mixture has tails like Student's.
    """

    def excess_coverage(log_error: float) -> float:
        coverage = probabilities @ special.ndtr(2 * np.exp(log_error) / deviations)
        return float(coverage - _BELOW_TWO_SIGMA)

    # The root lies between the least and the largest deviation. The bracket is a little wider.
    lowest = np.log(deviations[0]) - 1
    highest = np.log(deviations[-1]) + 1
    return float(np.exp(optimize.brentq(excess_coverage, lowest, highest)))


def _in_words(has_drift: bool, has_shape: bool) -> str:
    """Return the words that complete "the residuals in ...", or none if they are only noise."""
    patterns = []
    if has_drift:
        patterns.append("the total number")
    if has_shape:
        patterns.append("the spectrum's shape")
    return " and ".join(patterns)
