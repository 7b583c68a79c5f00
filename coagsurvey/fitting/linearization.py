"""The linear approximation of a model about its best fit, on which the error estimates rest.

The data D and the model N are numbers of particles, with a row for each scan of the instrument and
a column for each size channel. A log of total numbers has one channel. Both are multiplied by the
fit's weights w, which are about 1 / √N. The model is differentiated by finite differences, each of
which costs a run:

- by the *place* x_p of each free value (an unknown of the fit), from 0 to 1 between its bounds;
- by the first scan F, if that is the initial condition, since its noise then reaches every later
  scan. One run for each channel would cost too much. So F is changed to F (1 + Σ_k h_k H_k), where
  the H_k are a few hat functions of the channel (piecewise linear, and adding up to 1).

`uncertainty.py` calls `linearize`. The weights must be those with which the minimum was found, and
each difference must be between runs on the same grid. The hats must add up to 1, since `noise.py`
takes their sum for a rise of the whole scan. Their number, spacing and amplitude are heuristics.
Those affect the error estimates, which `scripts/fit_errors.py` tests, and not the minimum.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import SolverError
from coagsurvey.fitting.model import Model, Trial
from coagsurvey.fitting.search import Minimum, Search

_HATS = 8  # the number of hat functions, at most
_HAT_STEP = 0.02  # the amplitude h_k in the finite difference by each


class LinearizedFit(NamedTuple):
    """The weighted residuals and derivatives at the best fit. They are zero outside `used`."""

    used: Mask  # (scan, channel): the data that are fitted
    weights: Array  # (scan, channel): w
    numbers: Array  # (scan, channel): the model N, not weighted
    residuals: Array  # (scan, channel): w (D - N)
    slopes: Array  # (free value, scan, channel): w dN/dx_p
    responses: Array  # (hat, scan, channel): w dN/dh_k
    hats: Array  # (hat, channel): H_k. There are none unless the run starts from the first scan.
    first_scan: Array  # (channel): F, in all the channels of the file


def linearize(
    model: Model, search: Search, rough: Minimum, best: Minimum
) -> tuple[LinearizedFit, Array, Array]:
    """Differentiate the model at the best fit.

    Args:
        rough: The best minimum on the coarse grid, whose numbers set the weights.
        best: That minimum, polished on the full grid.

    Returns:
        The linearized fit, and two errors:
        - The error of its `slopes`, as their difference from those on the coarse grid with twice
          the step.
        - The error of its `numbers` from the width of the channels. It is their change when each
          measured density is taken as its channel's mean, and not as the value at the middle.
    """
    weights = search.weights(rough.numbers)
    if model.measured.first_scan is None:
        first_scan = search.data[0]
    else:
        first_scan = np.nan_to_num(model.measured.first_scan)
    hats = _hat_functions(first_scan) if model.starts_from_data else np.zeros((0, first_scan.size))

    # On the coarse grid: the best fit itself, the same with the densities as channel means, and
    # then one run for each hat.
    trials = [
        Trial(best.places, coarse=True),
        Trial(best.places, coarse=True, as_counts=model.measured.is_density),
    ]
    for hat in hats:
        trials.append(Trial(best.places, coarse=True, first_scan_factors=1 + _HAT_STEP * hat))
    results = [numbers for numbers in search.evaluate(trials) if numbers is not None]
    if len(results) < len(trials):
        raise SolverError(f"a run for the error estimates failed: {search.failures[-1]}")
    on_coarse_grid, with_channel_means, *perturbed = results

    slopes = weights * search.slopes(
        best.places, best.numbers, best.steps, coarse=False, central=True
    )
    coarse_slopes = weights * search.slopes(
        best.places, on_coarse_grid, 2 * best.steps, coarse=True, central=True
    )
    changes = np.reshape(perturbed, (-1, *on_coarse_grid.shape)) - on_coarse_grid
    fit = LinearizedFit(
        used=search.used,
        weights=weights,
        numbers=best.numbers,
        residuals=weights * (search.data - best.numbers),
        slopes=slopes,
        responses=weights * changes / _HAT_STEP,
        hats=hats,
        first_scan=first_scan,
    )
    return fit, slopes - coarse_slopes, with_channel_means - on_coarse_grid


def _hat_functions(first_scan: Array) -> Array:
    """Return H as (hat, channel), with the hats closer together where the particles are.

    Their peaks divide the sum of F^(1/4) over the channels into equal parts.
    """
    cumulative = np.cumsum(first_scan**0.25)
    quantiles = np.linspace(1e-9, 1 - 1e-9, _HATS)  # the margins pass over empty end channels
    peaks = np.unique(np.searchsorted(cumulative, cumulative[-1] * quantiles))
    channels = np.arange(first_scan.size)
    return np.array([np.interp(channels, peaks, heights) for heights in np.eye(peaks.size)])
