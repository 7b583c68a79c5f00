"""Reconstructs the number or the mass of the particles in each bin from a stored spectrum.

Some runs store only n, the number of particles per unit mass at the centre of each bin. For those,
`Solution.bin_number` and `Solution.bin_mass` are worked out here, as the integral of m^k n over
each bin with k = 0 or 1.

The grid may begin with *linear* bins, as wide as the lightest mass, and goes on with logarithmic
ones. A linear bin holds one mass m, and has m^k n times its width. In a logarithmic bin, of width h
in ln m, n is taken to be a power law whose slope s comes from the two neighbours. With
u = ln(m / upper edge) / h, which runs from -1 to 0, the integrand m^(k+1) n goes as exp(tilt u),
where tilt = (s + k + 1) h. The integral is then

    h × (m^(k+1) n at the upper edge) × mean of exp(tilt u).

The power law and `_STEEPEST` are choices. They affect only how a moment is shared among the bins,
since the sum is scaled to the solver's own moment. `mean_exponential` is an exact formula, which
the sectional solver uses too, and `_TINY` must stay negligible.
"""

import numpy as np

from coagsurvey.core.arrays import Array

# The limit on |s| h, in e-folds of n across a bin. Where n falls faster, the bin holds next to
# nothing.
_STEEPEST = 4.0
_TINY = 1e-300  # avoids log(0) and 0 / 0


def mean_exponential(slope: Array) -> Array:
    """Return the mean of exp(slope u) over -1 < u < 0, which is (1 - exp(-slope)) / slope."""
    exponent = _TINY - slope
    return np.asarray(np.expm1(exponent) / exponent)


def contents(n: Array, mass: Array, edges: Array, order: int, moment: Array) -> Array:
    """Return the integral of m^order n over each bin, indexed by (output time, bin).

    Args:
        n: The spectrum, indexed by (output time, bin).
        mass: The centres of the bins.
        edges: The edges of the bins, of which there is one more.
        order: k, the power of the mass.
        moment: The solver's own moment M_k at each output time. Each row is scaled to add up to it.
    """
    width = np.diff(edges)
    integrals = n * width * mass**order  # the midpoint rule, which is exact in a linear bin

    is_linear = np.isclose(width / mass[0], 1)
    first = int(np.argmin(is_linear))  # the first logarithmic bin
    upper_edge = edges[first + 1 :]
    centre = mass[first:]
    h = np.log(upper_edge[-1] / edges[-2])
    slope = np.gradient(np.log(n + _TINY), np.log(mass), axis=1)[:, first:]
    tilt = np.clip(slope * h, -_STEEPEST, _STEEPEST) + (order + 1) * h
    # These two factors turn the midpoint rule into the integral of the power law.
    integrals[:, first:] *= (upper_edge / centre) ** (tilt / h) * mean_exponential(tilt)
    integrals[:, first:] *= centre * h / width[first:]

    normalisation = moment / (integrals.sum(axis=1) + _TINY)
    return np.asarray(integrals * normalisation[:, None])
