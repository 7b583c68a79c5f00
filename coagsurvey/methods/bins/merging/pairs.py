"""The tables of the mergers, grouped by the kind of pair."""

from typing import NamedTuple

from coagsurvey.core.arrays import Array, Cube, IndexMatrix, Indices, Matrix
from coagsurvey.methods.compiled.simd import SIMD_WIDTH

# Where each entry lies in the record of SIMD_WIDTH near pairs. The first four are the mean over the
# heavy bin, and the slope in u, of the rate at which each parent's bin loses mass. The products of
# u > -CUT go to the upper of two target bins, at the rate CUT_RATE exp(CUT_TILT u).
HEAVY_MEAN, HEAVY_SLOPE, LIGHT_MEAN, LIGHT_SLOPE, CUT_RATE, CUT_TILT, CUT, RECORD = range(
    0, 8 * SIMD_WIDTH, SIMD_WIDTH
)
# In a tabulated kernel, the far series' terms after the first are summed over this many decades.
SERIES_DECADES = 3


class LinearPairs(NamedTuple):
    """Both parents in linear bins."""

    kernel: Matrix  # (linear, linear)
    target: Indices  # (2 linear): the lower of the two bins that take the product m = index + 1
    spill: Array  # (2 linear): the share of its mass that the upper one takes


class JunctionPairs(NamedTuple):
    """A linear bin with one of the first logarithmic bins, which is narrower than its mass."""

    lightest: Indices  # (bin): the first partner that is not far
    target: IndexMatrix  # (heavy bin - linear, linear): the lower of the two targets
    table: Cube  # (heavy bin - linear, block of linear bins, RECORD)


class NearPairs(NamedTuple):
    """Two logarithmic bins, j - offset and j, whose products all leave bin j.

    For a homogeneous kernel the tables have one block, which serves for all.
    """

    top_shift: int  # offset 0 has the lower target j + top_shift
    start: Indices  # the offsets from start[g] up to start[g + 1] have j + top_shift - g
    scale: Array  # (bin): what its entries are to be multiplied by
    table: Cube  # (block of heavy bins, offset, RECORD)
    light_table: (
        Cube  # (block of light bins, offset, 2 SIMD_WIDTH): LIGHT_MEAN and LIGHT_SLOPE again
    )
    # (offset, 8), for a homogeneous kernel: the first four entries, and the passing flow as a cubic
    # in the tilt
    series: Matrix


class FarPowers(NamedTuple):
    """A logarithmic bin j with the bins i whose mass is below its width, for a sum of c i^a j^b."""

    below: Indices  # (bin): the bins i < below[j] are far from j
    exponent: Array  # (term): b
    light_factor: Matrix  # (term, bin): c m^a
    heavy_factor: Matrix  # (term, bin): (upper edge)^(b - 1)
    nearest: Array  # (bin): e of its heaviest far partner
    falls: Matrix  # (bin, k): the mass of the bin below over its own, to the power k


class FarTable(NamedTuple):
    """The same pairs for any other kernel: A / m at bin j's upper edge, and its mean over the bin.

    The entries for bin i are at start[j, 0] + i in whole blocks up to `split`, and at
    start[j, 1] + i from there on.
    """

    below: Indices
    inverse_edge: Array
    split: int
    start: IndexMatrix  # (bin, 2)
    row_scale: Array  # (bin): what row j is to be multiplied by
    at_edge: Array
    mean: Array


class FarPanels(NamedTuple):
    """The same for a smooth kernel. Across a panel of heavy bins it is a polynomial in ln m, which
    SIMD_WIDTH nodes fix, so the sums over the light bins are needed at the nodes alone.
    """

    below: Indices
    inverse_edge: Array
    bounds: Indices  # (panel + 1): its first bin
    deep: Indices  # (panel): the light bins below this one are SERIES_DECADES down
    start: Indices  # (panel): its place in `table`
    table: Array  # A for those, by block of light bins, node and lane
    shallow: Cube  # (panel, light bin - deep, node): A for the others
    at_edge: Matrix  # (bin, node): the weights that give A / m at its upper edge
    mean: Matrix  # and its mean over the bin
