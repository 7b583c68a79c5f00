"""Decides which fitted values are given, and words the notes on those that are withheld.

`fit.py` calls `judge` with the minimum of a fit and the errors from `uncertainty.py`. Both are in
terms of *places*, which go from 0 to 1 between the bounds of each free value (an unknown of the
fit). They are converted here to SI units. A value is *withheld*, or given as None with a note, if

- it ends on one of its bounds;
- the data do not fix it: its error is too wide, or its effect is lost in numerical error; or
- it has another value at a second minimum that is as good.

The three rules must stay, since in each case the error estimate, which is linear about one minimum,
would mislead. Their thresholds are heuristics, which docs/fit.md states. `_TRADE_OFF` affects only
the notes, which may be reworded. Users' scripts and stored files depend on the names of the fields
that `judge` returns, so those must not change.
"""

from typing import Any

import numpy as np

from coagsurvey.config.free import FreeParameter
from coagsurvey.core.arrays import Array, Mask
from coagsurvey.fitting.uncertainty import WIDEST_ERROR, FitErrors, correlation_of

_WIDEST_RELATIVE_ERROR = 0.5  # of a value that is searched in its logarithm
_TRADE_OFF = 0.9  # the correlation above which two values are said to trade off


def judge(
    free_values: tuple[FreeParameter, ...], places: Array, errors: FitErrors
) -> dict[str, Any]:
    """Return the fields of a fit that give its values, their errors and the notes on them."""
    names = [free.name for free in free_values]
    pairs = list(zip(free_values, places.tolist(), strict=True))
    values = np.array([free.value(place) for free, place in pairs])
    # `slope` is d(value) / d(place).
    value_errors = errors.sizes * [free.slope(place) for free, place in pairs]

    # A value is loose if the data do not fix it.
    is_logarithmic = [free.is_logarithmic for free in free_values]
    is_loose = ~errors.is_resolved | (errors.sizes > WIDEST_ERROR)
    is_loose |= (value_errors > _WIDEST_RELATIVE_ERROR * values) & is_logarithmic

    given_values: dict[str, float | None] = dict.fromkeys(names)
    given_errors: dict[str, float | None] = dict.fromkeys(names)
    notes = []
    for k, (free, place) in enumerate(pairs):
        partners = _partners(k, errors.correlation, is_loose)
        trades_off = "trades off against " + " and ".join(names[n] for n in partners)
        rival_place = errors.rival_places[k]
        if is_loose[k] and partners:
            notes.append(f"No {free.name}: the data do not fix it, as it {trades_off}.")
        elif errors.is_on_bound[k]:
            notes.append(_note_on_bound(free, is_upper=place > 0.5))
        elif is_loose[k]:
            notes.append(f"No {free.name}: the data do not fix it.")
        elif not np.isnan(rival_place):
            notes.append(
                f"No {free.name}: {free.text(place, 4)} and {free.text(rival_place, 4)} fit alike. "
                "Narrow its bounds to one of them."
            )
        else:
            given_values[free.name] = float(values[k])
            given_errors[free.name] = float(value_errors[k])
            if any(n > k and not is_loose[n] for n in partners):  # a pair is noted only once
                notes.append(f"{free.name} {trades_off}, which the errors allow for.")

    misdescribed = errors.noise.misdescribed
    if misdescribed:
        notes.append(
            f"The model does not describe the data: the residuals in {misdescribed} are more than "
            "noise. The errors are widened for that, but hold only within this model."
        )
    return {
        "values": given_values,
        "errors": given_errors,
        "correlation": correlation_of(errors.noise.covariance).tolist(),
        "gain_scatter": errors.noise.gain_scatter,  # of the instrument's gain, from scan to scan
        "describes_data": not misdescribed,
        "notes": " ".join(notes),
    }


def _partners(k: int, correlation: Array, is_loose: Mask) -> list[int]:
    """Return the indices of the values that trade off against the value k."""
    # Several loose values can share one trade-off, and each pair then has a smaller correlation.
    thresholds = np.where(is_loose & is_loose[k], _TRADE_OFF / 3, _TRADE_OFF)
    is_correlated = np.abs(correlation[k]) > thresholds
    return [int(n) for n in np.flatnonzero(is_correlated) if n != k]


def _note_on_bound(free: FreeParameter, is_upper: bool) -> str:
    side = "upper" if is_upper else "lower"
    bound = free.text(1.0 if is_upper else 0.0)
    return (
        f"No {free.name}: it ends on its {side} bound, {bound}. Widen the bounds, if the model "
        "allows that."
    )
