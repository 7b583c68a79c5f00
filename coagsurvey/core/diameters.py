"""The distribution of ln D over the particles of a physical run, at its last output."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution


class LogDiameters(NamedTuple):
    of_bins: Array  # ln D at the centre of each bin, with D in metres
    mean: float  # ln D_g
    spread: float  # the standard deviation, which is ln gsd


def log_diameters(run: Solution) -> LogDiameters:
    """Return ln D with its mean and its spread by number. The run is in the solver's units."""
    scales = Scales.of(run.settings)
    assert scales
    number = run.n[-1] * run.width
    of_bins = np.log(scales.material.diameter(run.mass * scales.mass_unit))
    if run.diagnostics.log_diameter:  # from the particles themselves
        return LogDiameters(of_bins, *run.diagnostics.log_diameter)
    total = number.sum()
    mean = float((of_bins * number).sum() / total)
    spread = math.sqrt(((of_bins - mean) ** 2 * number).sum() / total)
    return LogDiameters(of_bins, mean, spread)
