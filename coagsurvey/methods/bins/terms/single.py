"""Helpers for the mass fluxes out of a single bin, as by a sink, breakage or a reactive gel.

Within a logarithmic bin, of the width h in ln m, u = ln(m / upper edge) / h runs from -1 to 0. The
bin's mass M has a density that goes as exp(tilt u), and `centroid` is its mean of u + 1/2. A rate
per particle is fitted across the bin by the straight line mean + slope (u + 1/2). The flux out of
the bin is then

    M max(mean + slope centroid, 0).

`mean_and_slope` makes that fit, and the other two functions give the flux's entries in the
Jacobian. The tilt depends on the masses of the bin and of its two neighbours, so each flux has
three entries. In the Jacobian's matrix, column k + 1 is the derivative by the mass of bin k. The
formula above must stay the same as in the compiled routines of `sink.py`, `breakage.py` and
`gel.py`. Nothing here can be tuned.
"""

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.grid import NODES, WEIGHTS
from coagsurvey.methods.bins.stage import Derivatives


def mean_and_slope(values: Array) -> tuple[Array, Array]:
    """Return the least-squares line through a rate across each bin.

    The last axis of `values` has the rate at the Gauss-Legendre nodes of `Grid.nodes`.
    """
    mean = (values * WEIGHTS).sum(axis=-1)
    slope = (values * 12 * WEIGHTS * (NODES + 0.5)).sum(axis=-1)  # (u + 1/2)² has the mean 1/12
    return mean, slope


def flux_derivatives(
    derivatives: Derivatives, bins: Indices, rate: Array, rate_by_tilt: Array
) -> tuple[Indices, Array]:
    """Return the Jacobian's columns and entries for the fluxes M rate(tilt) out of these bins.

    Both have the axes (flux, 3), for the masses of the bin below, the bin itself, and that above.
    """
    entries = rate_by_tilt[:, None] * derivatives.tilt_by[bins]  # which is M d tilt / dM
    entries[:, 1] += rate
    columns = bins[:, None] + np.arange(3)  # k, k + 1 and k + 2, for the bins k - 1, k and k + 1
    return columns, entries


def line_flux_derivatives(
    derivatives: Derivatives, mean: Array, slope: Array
) -> tuple[Indices, Indices, Array]:
    """Return the Jacobian's rows, columns and entries for M max(mean + slope centroid, 0).

    There is one flux for each bin that reacts. The rows are those bins, with the axes (flux, 1), so
    that they broadcast against the columns and entries of `flux_derivatives`.
    """
    stage = derivatives.stage
    bins = np.arange(stage.now.first, stage.now.last)
    rate = np.maximum(mean[bins] + slope[bins] * stage.profile.centroid[bins], 0)
    centroid_by_tilt = derivatives.spread[bins]
    rate_by_tilt = slope[bins] * centroid_by_tilt * (rate > 0)  # zero where the rate is clipped
    columns, entries = flux_derivatives(derivatives, bins, rate, rate_by_tilt)
    return bins[:, None], columns, entries
