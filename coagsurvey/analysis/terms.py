"""The error terms of a measurement on one grid, which do not depend on the method.

A value's error estimate is the total of named terms (`core/estimate.py`). Those here say how well a
fit, an extrapolation or a mean is determined by the stored arrays, and several of the functions
that measure values share them. A term that belongs to one such function stands beside it. The terms
of the discretisation come from the method, through `methods/error_model.py`.

The decorator `error_term` takes the term's kind, the results that have it, and the setting that
lowers it. It takes the absolute value of the function's result, and multiplies it by the factor
`calibrated`, which the docstrings call C. `scripts/calibrate.py` finds the least C that problems
with known answers need. Users' scripts depend on a function's name, so it must not change. Its
formula and its C are heuristics, and may be changed if the calibration is repeated. The first
paragraph of its docstring is copied into docs/method.md. The results that are named there, such as
`theta` and `a`, are defined in `fields.py`.

Exponents are measured over successive *windows* of ln m_*, where m_* is the characteristic mass,
and are extrapolated to infinite m_* by Aitken's formula. See `history.py` and `limit.py`.
"""

import math
from collections.abc import Iterable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, STANDARD_ERROR, error_term
from coagsurvey.core.reasons import Remedy


@error_term(
    BOUND,
    "`a`, `theta`, `tail_slope` for ν > 1, `t_crit`, the oscillation, steady power laws",
    Remedy.MORE_DECADES,
    calibrated=1.5,
)
def fit(value: float, alternatives: Iterable[float]) -> float:
    """C times the largest change of the value when its least-squares fit is repeated on another
    range, with other terms, or at an earlier output.
    """
    return float(np.max([abs(alternative - value) for alternative in alternatives]))


@error_term(BOUND, "Limits in m_*", Remedy.MORE_DECADES)
def extrapolation(limit: float, earlier_limit: float, gain: float) -> float:
    """How far Aitken's limit has moved with the last window. If the last step of the sequence is q
    times the one before, with q above ½, the move is multiplied by q / (1 − q).

    That factor is the argument `gain`.
    """
    return abs(limit - earlier_limit) * max(gain, 1)


@error_term(BOUND, "Extrapolated values", Remedy.MORE_DECADES, calibrated=0.1)
def extrapolation_distance(limit: float, last_value: float) -> float:
    """C times the distance from the last measured value to the limit. It stands for the corrections
    that the extrapolation's formula leaves out.
    """
    return limit - last_value


@error_term(
    BOUND,
    "Limits in m_* that are not extrapolated; `theta`, `a`, `growth_drift`, `period`",
    Remedy.MORE_DECADES,
    calibrated=1.5,
)
def drift(values: Array | list[float]) -> float:
    """C times the sum of the value's last changes, without their signs. A sequence that turns
    counts its last two steps, and one within the noise counts the last. θ and a count the last
    window, `growth_drift` the last e-fold of m_*, and a period its last three cycles.
    """
    return float(np.abs(np.diff(values)).sum())


@error_term(BOUND, "`tau`, where no oscillation is fitted", Remedy.MORE_DECADES, calibrated=2)
def plateau(local_values: Array) -> float:
    """C times the range of the local slope, from its least to its greatest, over the window."""
    return float(np.ptp(local_values))


@error_term(BOUND, "`halving_time`; `t_half` of a gel; `misfit` of a long log", None)
def interpolation(value: float, of_lower_degree: float) -> float:
    """The difference between the cubic and the parabola through the nearest outputs. Where the
    rates vary in time, a straight line takes the place of the parabola. For the misfit, the
    modelled numbers between the outputs are set against that cubic.
    """
    return value - of_lower_degree


@error_term(STANDARD_ERROR, "Finite systems", Remedy.MORE_REALIZATIONS)
def sampling(standard_error: float) -> float:
    """The standard error of the mean over the realizations, s / √N."""
    return standard_error


def standard_error_of_mean(samples: Array) -> float:
    """Return s / √N, where s is the sample standard deviation of the N samples."""
    return float(samples.std(ddof=1)) / math.sqrt(samples.size)
