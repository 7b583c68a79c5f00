"""What the bins hold, for a run that has stored only the spectrum at their centres."""

import numpy as np

from coagsurvey.core.arrays import Array

_STEEPEST = 4.0  # e-folds across a bin. Where n falls faster, the bin holds next to nothing.


def mean_exponential(slope: Array) -> Array:
    """The mean of exp(slope u) over -1 < u < 0."""
    safe = 1e-300 - slope
    return np.asarray(np.expm1(safe) / safe)


def contents(n: Array, mass: Array, edges: Array, order: int, moment: Array) -> Array:
    """The integral of m^order n over each bin, where n is a power law through its neighbours.

    Each row is scaled to the moment that the solver found.
    """
    width = np.diff(edges)
    found, first = n * width * mass**order, int(np.argmin(np.isclose(width / mass[0], 1)))
    top, centre = edges[first + 1 :], mass[first:]  # of the logarithmic bins
    h = np.log(top[-1] / edges[-2])
    tilt = np.gradient(np.log(n + 1e-300), np.log(mass), axis=1)[:, first:] * h
    tilt = np.clip(tilt, -_STEEPEST, _STEEPEST) + (order + 1) * h
    found[:, first:] *= (top / centre) ** (tilt / h) * mean_exponential(tilt)
    found[:, first:] *= centre * h / width[first:]
    return np.asarray(found * (moment / (found.sum(axis=1) + 1e-300))[:, None])
