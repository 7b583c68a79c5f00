"""Flows that depend on one bin's mass and profile, and their derivatives."""

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.grid import NODES, WEIGHTS
from coagsurvey.methods.bins.stage import Derivatives


def mean_and_slope(values: Array) -> tuple[Array, Array]:
    """Of values at the nodes, so that their mean over a bin's mass is mean + slope centroid."""
    return (values * WEIGHTS).sum(axis=-1), (values * 12 * WEIGHTS * (NODES + 0.5)).sum(axis=-1)


def by_neighbours(
    at: Derivatives, bins: Indices, value: Array, by_tilt: Array
) -> tuple[Indices, Array]:
    """(flow, 3): the matrix's columns and entries for the flows M value(tilt) out of these bins."""
    entries = by_tilt[:, None] * at.tilt_by[bins]
    entries[:, 1] += value
    return bins[:, None] + np.arange(3), entries


def by_own_bin(at: Derivatives, mean: Array, slope: Array) -> tuple[Indices, Indices, Array]:
    """The active bins, and the same for their flows M max(mean + slope centroid, 0)."""
    bins = np.arange(at.stage.now.first, at.stage.now.last)
    value = np.maximum(mean[bins] + slope[bins] * at.stage.profile.centroid[bins], 0)
    return bins[:, None], *by_neighbours(
        at, bins, value, slope[bins] * at.spread[bins] * (value > 0)
    )
