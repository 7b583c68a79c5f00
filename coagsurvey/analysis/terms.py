"""The error terms of a measurement on one grid, which do not depend on the method.

They say how well a fit, an extrapolation or a mean is determined by the stored arrays. The terms of
the discretisation come from the method, through `methods/error_model.py`. A term that belongs to
one estimator alone stands beside that estimator.
"""

import math
from collections.abc import Iterable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, STANDARD_ERROR, error_term
from coagsurvey.core.reasons import Remedy


@error_term(BOUND, "Fitted values", Remedy.MORE_DECADES, calibrated=1.5)
def fit(value: float, alternatives: Iterable[float]) -> float:
    """C times the largest change of the value when the fit is repeated on another window, with
    other terms, or at an earlier output.
    """
    return float(np.max([abs(alternative - value) for alternative in alternatives]))


@error_term(BOUND, "Limits in m_*", Remedy.MORE_DECADES)
def extrapolation(limit: float, earlier_limit: float, gain: float) -> float:
    """How far Aitken's limit has moved with the last window of ln m_*. If each step of the sequence
    is q times the one before, with q above ½, the move is multiplied by q / (1 − q).
    """
    return abs(limit - earlier_limit) * max(gain, 1)


@error_term(BOUND, "Extrapolated values", Remedy.MORE_DECADES, calibrated=0.1)
def extrapolation_distance(limit: float, last_value: float) -> float:
    """C times the distance from the last measured value to the limit. It stands for the corrections
    that the extrapolation's formula leaves out.
    """
    return limit - last_value


@error_term(BOUND, "Values that are not extrapolated", Remedy.MORE_DECADES, calibrated=1.5)
def drift(values: Array | list[float]) -> float:
    """C times the sum of the value's last changes, without their signs, from one window of ln m_*
    or one cycle to the next.
    """
    return float(np.abs(np.diff(values)).sum())


@error_term(BOUND, "`tau`, where no oscillation is fitted", Remedy.MORE_DECADES, calibrated=2)
def plateau(local_values: Array) -> float:
    """C times the range of the local slope, from its least to its greatest, over the window."""
    return float(np.ptp(local_values))


@error_term(BOUND, "Values between outputs", None)
def interpolation(value: float, of_lower_degree: float) -> float:
    """The difference between two interpolating polynomials of different degrees."""
    return value - of_lower_degree


@error_term(STANDARD_ERROR, "Finite systems", Remedy.MORE_REALIZATIONS)
def sampling(standard_error: float) -> float:
    """The standard error of the mean over the realizations, s / √N."""
    return standard_error


def standard_error_of_mean(samples: Array) -> float:
    return float(samples.std(ddof=1)) / math.sqrt(samples.size)
