"""Richardson extrapolation of a value to bins of no width, from a sequence of refinement levels.

A run with an `accuracy` is solved on ever finer grids, its refinement levels. `model.py` hands
`extrapolated` a value f on each level, with the level's spacing h in ln m. The steps are:

1. Check that the four finest levels converge at a steady order. If not, there is no result.
2. Fit f(h) = f(0) + Σ c_p h^p by weighted least squares, with the powers from `expansion_of`.
3. Repeat the fit without the finest levels. How far f(0) then moves gives its error.

The powers belong to the scheme, and are not for tuning. `FEWEST_LEVELS` must be at least 4, for the
steps 1 and 3. Users' scripts depend on the terms' names, so those must not change. The other
constants, and each term's factor C (`calibrated`), are heuristics. They change the limit or its
error, so try a change with `scripts/accuracy.py`, on problems with known answers.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, ErrorTerm, error_term
from coagsurvey.core.predicates import outputs_at_top
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.position import has_linear_bins
from coagsurvey.methods.error_model import Observable

FEWEST_LEVELS = 4  # with which the order can be observed twice
WIDEST_RATIO = 8.1  # a level counts if its spacing is at most 8 times the finest
_ACCEPTED_ORDERS = 1.5, 3.5  # the observed order must lie between these


class ErrorExpansion(NamedTuple):
    """The form that a value's error is taken to have, as a series in h."""

    powers: tuple[float, ...]  # the powers p of h that are fitted
    remainder: float  # the power of h with which the error of the limit is seen to fall
    # The first power's coefficient changes irregularly from level to level.
    is_irregular: bool = False


OF_LOGARITHMIC_BINS = ErrorExpansion((2.0, 3.0, 4.0), 4.0)
# A grid may begin with linear bins, one for each whole mass. Where those meet the logarithmic bins,
# a half power comes in.
_OF_LINEAR_BINS = ErrorExpansion((2.0, 2.5), 3.0)
_WEIGHT_POWER = 5  # a level's weight is the inverse of h^5, the first term that no fit has


class Extrapolated(NamedTuple):
    """The outcome of an extrapolation."""

    value: float  # the limit f(0)
    term: ErrorTerm  # the error of that limit
    # By how much the fit magnifies an error that goes as h, and is independent from level to level.
    noise_gain: float


@error_term(BOUND, "Values with an `accuracy`", Remedy.MORE_BINS, calibrated=1, order=4)
def richardson_extrapolation(without_one: float, without_two: float, order: float) -> float:
    """This term takes the place of `discretisation` where the value is extrapolated to h = 0. It is
    C times the larger of Δ_1 and 2 Δ_2 / 2^p, where Δ_k is how far the limit moves when the k
    finest levels are left out. The limit's error is taken to fall as h^p with p = 4, which is one
    order less than the fit promises, or with p = 3 on linear bins.

    Two levels back h was twice as large, and the limit 2^p times as far off. The other 2 is a
    safety factor. Δ_2 guards against a Δ_1 that is small by chance.
    """
    return max(abs(without_one), 2 * abs(without_two) / 2**order)


@error_term(BOUND, "Extrapolated `t0` and `K`, with linear bins", Remedy.MORE_BINS, order=2)
def level_scatter(h: Array, values: Array, powers: tuple[float, ...]) -> float:
    """Each level has its own last linear bin, so the leading coefficient of its error is off by an
    irregular part of a percent. This is that scatter, from the residuals of the levels about the
    fit, carried to the limit. If it is larger than `richardson_extrapolation`, it takes its place.
    """
    # The fit is repeated with each level divided by its leading power of h. The residuals are then
    # the levels' departures from the leading coefficient.
    x = h / h[0]
    leading = x ** powers[0]
    design = x[:, None] ** np.array([0, *powers]) / leading[:, None]
    scaled = (values - values[0]) / leading
    coefficients = np.linalg.lstsq(design, scaled, rcond=None)[0]
    residuals = scaled - design @ coefficients
    degrees_of_freedom = h.size - design.shape[1]
    scatter = np.linalg.norm(residuals) / np.sqrt(degrees_of_freedom)
    # Each level is off by scatter × leading, and enters the limit with its weight in the full fit.
    return float(scatter * np.linalg.norm(_weights(h, 0, powers) * leading))


@error_term(
    BOUND, "Extrapolated moments, with linear bins", Remedy.MORE_BINS, calibrated=0.6, order=2
)
def junction_crossover(correction: float, run: Solution) -> float:
    """Each level has more linear bins, which are exact. While the spectrum lies near the last of
    them, the error falls faster than any power of h, and the extrapolation overshoots. This is C
    times the extrapolation's correction, times the share of the mass that is in the linear bins of
    the finest level at the end.
    """
    mass = run.n[-1] * run.width * run.mass
    in_linear_bins = mass[: run.settings["bins_per_decade"]].sum()
    return correction * float(in_linear_bins / (mass.sum() + 1e-300))


def expansion_of(run: Solution, observable: Observable) -> ErrorExpansion:
    """Return the powers of h in a value's error.

    Linear bins are exact, so the time of gelation t_0 gathers its error only in the time that is
    left when the spectrum passes them. At a characteristic mass m_*, that time goes as m_*^-sigma.
    The linear bins reach up to a mass of about 1 / h, so every power gains sigma.
    """
    if not has_linear_bins(run):
        return OF_LOGARITHMIC_BINS
    if observable is not Observable.GEL_TIME:
        return _OF_LINEAR_BINS
    sigma = _rough_sigma(run)
    powers = tuple(power + sigma for power in _OF_LINEAR_BINS.powers)
    return _OF_LINEAR_BINS._replace(powers=powers, is_irregular=True)


def _rough_sigma(run: Solution) -> float:
    """Return a rough sigma in d ln m_* / dt ~ m_*^sigma, from the second half of the outputs.

    The mass of the front, which is the heaviest bin that reacts, stands in for m_*.
    """
    assert run.m_front is not None
    # The outputs count up to the first at which the front is at the top of the grid.
    end = min([*outputs_at_top(run), run.t.size - 1])
    rows = [end // 2, end]
    log_rate = np.log(np.abs(run.m_star_rate[rows]))
    log_front = np.log(run.m_front[rows])
    sigma = np.diff(log_rate)[0] / max(np.diff(log_front)[0], 1)
    return float(np.clip(sigma, 0, 2))


def extrapolated(h: Array, values: Array, expansion: ErrorExpansion) -> Extrapolated | None:
    """Return the limit at h = 0, or None if the levels show no steady order.

    The finest level comes first.
    """
    if h.size < FEWEST_LEVELS or not _shows_order(h[:FEWEST_LEVELS], values[:FEWEST_LEVELS]):
        return None
    powers, remainder, is_irregular = expansion
    # There are three fits: with all the levels, without the finest, and without the two finest.
    weights = [_weights(h, finest, powers) for finest in range(3)]
    limits = values[0] + np.array(weights) @ (values - values[0])
    term = richardson_extrapolation(limits[1] - limits[0], limits[2] - limits[0], remainder)
    if is_irregular:
        term = max(term, level_scatter(h, values, powers), key=lambda each: each.size)
    noise_gain = float(np.linalg.norm(weights[0] * h / h[0]))
    return Extrapolated(float(limits[0]), term, noise_gain)


def _shows_order(h: Array, values: Array) -> bool:
    """Return whether the observed order of convergence lies in the accepted range.

    If f = f(0) + c h^p, successive differences of f have the same ratios as those of h^p. Those
    ratios grow with p, so the two ends of the range bracket them.
    """

    def ratios_of_steps(sequence: Array) -> Array:
        steps = np.diff(sequence)
        with np.errstate(all="ignore"):
            return steps[1:] / steps[:-1]

    observed = ratios_of_steps(values)
    lowest, highest = (ratios_of_steps(h**order) for order in _ACCEPTED_ORDERS)
    return bool(((lowest < observed) & (observed < highest)).all())


def _weights(h: Array, finest: int, powers: tuple[float, ...]) -> Array:
    """Return w with f(0) = Σ w_k f(h_k), for a fit that begins at the level `finest`.

    If there are too few levels for all the powers, the highest powers are left out.
    """
    used = (h >= h[finest]) & (h < WIDEST_RATIO * h[finest])
    x = h[used] / h[finest]
    design = x[:, None] ** np.array([0, *powers][: x.size])
    fit_weights = x**-_WEIGHT_POWER
    weights = np.zeros(h.size)
    weights[used] = np.linalg.pinv(design * fit_weights[:, None])[0] * fit_weights
    return weights
