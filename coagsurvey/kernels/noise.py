"""Measures the rounding noise in the values of a kernel A(i, j).

A formula such as (i + j)^g - j^g loses its digits to cancellation once j >> i. The code that probes
a kernel at extreme masses (`slopes.py`, `diagonal.py`, `examine.py`) uses this module to learn
where the values can no longer be trusted.

The kernel is evaluated at seven closely spaced pairs of masses. Over so short a range a smooth ln A
is a cubic in ln m, which a fourth difference removes. What remains is rounding.

For that, each row of `_NUDGES` must have at least five factors, evenly spaced in ln m. Their
spacing and the other constants are heuristic and may be tuned. But they decide how far out a noisy
kernel's powers of the masses are measured, and the names of stored runs show those powers.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel

TRUSTED_NOISE = 1e-6  # the relative noise up to which a value of the kernel is used
# Two rows of seven factors on a mass, all within 1.4% of 1. A kink in the kernel can spoil only one
# of the rows, so the smaller of their two results is taken.
_NUDGES = np.exp(math.pi * 3e-4 * np.arange(1.0, 15.0).reshape(2, 7))
_SMALLEST_VALUE = 1e-280  # a smaller value is too near to underflow to be judged
_NEAR_RATIO = 1.5  # j / i of the pairs that `free_of_noise` tries


def rounding_noise(kernel: Kernel, i: Array, j: Array, narrowing: float = 1.0) -> Array:
    """Return the relative scatter of the values about each (i, j), or 0 if it cannot be measured.

    A true oscillation of the kernel scatters them too, but not over a range that is narrow enough.
    `narrowing` is the factor on the usual range, which is about 1% of the masses.
    """
    nudges = _NUDGES**narrowing
    # The two masses move by different factors, so that their ratio changes too.
    nudged = kernel.unchecked(i[..., None, None] * nudges, j[..., None, None] * nudges**2)
    with np.errstate(all="ignore"):
        logs = np.log(np.where(nudged > _SMALLEST_VALUE, nudged, np.nan))
        largest_in_row = np.abs(np.diff(logs, 4)).max(axis=-1)
        scatter = largest_in_row.min(axis=-1) / 4  # the differences amplify the noise
    return np.where(np.isfinite(scatter), scatter, 0)


def free_of_noise(kernel: Kernel, masses: Array) -> Array:
    """Return these rising masses, up to the first at which A is noisy for a comparable partner."""
    is_quiet = rounding_noise(kernel, masses, _NEAR_RATIO * masses) <= TRUSTED_NOISE
    return np.asarray(masses[np.logical_and.accumulate(is_quiet)])
