"""The tables from which compiled code works out the mass fluxes of mergers.

There is one record type for each kind of pair of bins, i <= j. `near_setup.py` and `far_setup.py`
fill them in from the kernel A. `near.py`, `far.py`, `far_general.py` and `jacobian.py` read them.
Those readers index without checks, so a layout may change only together with all of them. That
includes the offsets within a record. SERIES_DECADES is the only constant here that may be tuned.

Terms used below:

- A *linear* bin holds one whole mass. A *logarithmic* bin has the width h in ln m, and within it
  u = ln(m / upper edge) / h runs from -1 to 0. Its mass density goes as exp(tilt u), where the
  tilt is fitted to the neighbouring bins at each evaluation.
- m_i is a bin's central mass, M_i is the mass in it, and N_i = M_i / m_i.
- A pair is *far* if m_i is at most the width of bin j, so that some products stay in bin j.
- Any other pair is a *junction* pair if only j is logarithmic, and *near* if both bins are.
- A *homogeneous* kernel has A(c m, c m') = c^lambda A(m, m').
- A pair's products fall into two neighbouring bins, its lower and its upper *target*.
- A *block* is SIMD_WIDTH consecutive bins, which are handled as one SIMD vector.

The comment on an array begins with its axes, in brackets.
"""

from typing import NamedTuple

from coagsurvey.core.arrays import Array, Cube, IndexMatrix, Indices, Matrix
from coagsurvey.methods.compiled.simd import SIMD_WIDTH

# A *record* describes a block of junction or near pairs by seven SIMD vectors, at the offsets
# below. The rates are per unit of N_i M_j. Each parent's rate of mass loss is a straight line
# across the heavy bin, mean + slope (u + 1/2).
HEAVY_MEAN = 0 * SIMD_WIDTH  # the line for the heavy bin's loss, A(m_i, m)
HEAVY_SLOPE = 1 * SIMD_WIDTH
LIGHT_MEAN = 2 * SIMD_WIDTH  # the line for the light bin's loss, A(m_i, m) m_i / m
LIGHT_SLOPE = 3 * SIMD_WIDTH
# The heavy particles with u > -CUT send their products to the upper target. Over that part of the
# bin, the sum of the two losses is taken as (CUT_RATE / CUT) exp(CUT_TILT u).
CUT_RATE = 4 * SIMD_WIDTH
CUT_TILT = 5 * SIMD_WIDTH
CUT = 6 * SIMD_WIDTH
RECORD_LENGTH = 7 * SIMD_WIDTH

# The flux of a far pair is a power series in m_i / m_j. With FarTable and FarPanels, the terms
# after the first are summed only over this many decades below the heaviest far partner. A larger
# number is more accurate and slower.
SERIES_DECADES = 3


class LinearPairs(NamedTuple):
    """The pairs of two linear bins. Product k has the mass k + 1, in units of the first bin's."""

    kernel: Matrix  # (linear bin, linear bin): A
    target: Indices  # (product): its lower target
    spill: Array  # (product): the share of its mass that goes to the upper target


class JunctionPairs(NamedTuple):
    """The pairs of a linear bin with a logarithmic bin that is narrower than the light mass.

    Only the first logarithmic bins are so narrow. Row r of the tables is the r-th of them.
    """

    lightest: Indices  # (bin): its first partner that is not far
    target: IndexMatrix  # (row, linear bin): the pair's lower target
    table: Cube  # (row, block of linear bins, RECORD_LENGTH): the records


class NearPairs(NamedTuple):
    """The pairs of two logarithmic bins, j - offset and j, whose products all leave bin j.

    A pair's lower target lies above j by a number of bins that depends on the offset alone. The
    offsets that share a target form a *group*: in group g, the lower target is j + top_shift - g.
    For a homogeneous kernel the tables have a single block, which serves for all the bins.
    """

    top_shift: int  # how far above j the lower target of group 0 lies
    group_start: Indices  # (group + 1): the first offset of each group, and then their end
    scale: Array  # (bin): the factor on its rates: m_j^lambda if A is homogeneous, or else 1
    table: Cube  # (block of heavy bins, offset, RECORD_LENGTH): the records
    # (block of light bins, offset, 2 SIMD_WIDTH): LIGHT_MEAN and LIGHT_SLOPE, ordered by light bin
    light_table: Cube
    # (offset, 8): a record's first four entries, and then the four coefficients of the flux into
    # the upper target as a cubic in the tilt. It has no rows unless the kernel is homogeneous.
    series: Matrix


class FarPowers(NamedTuple):
    """The far pairs, for a kernel that is a sum of terms c m_i^a m_j^b."""

    far_count: Indices  # (bin): the bins i < far_count[j] are far from bin j
    exponent: Array  # (term): b
    light_factor: Matrix  # (term, bin): c m^a
    heavy_factor: Matrix  # (term, bin): (upper edge)^(b - 1)
    nearest_ratio: Array  # (bin): the mass of its heaviest far partner, over its own upper edge
    step_powers: Matrix  # (bin i, k): (m_(i-1) / m_i)^k


class FarTable(NamedTuple):
    """The far pairs, for any kernel: A(m_i, m) / m is tabulated for each pair.

    The rows of the heavy bins j lie end to end. The entry of the pair (i, j) is at
    row_start[j, 0] + i for i < `split`, and at row_start[j, 1] + i from there on. That second
    place is in the last bin's row, which all the bins share if the kernel is homogeneous.
    """

    far_count: Indices  # (bin): the bins i < far_count[j] are far from bin j
    inverse_edge: Array  # (bin): 1 / its upper edge
    split: int  # the first light bin that is read from the shared row; a multiple of SIMD_WIDTH
    row_start: IndexMatrix  # (bin, 2): where its own row begins, and where the shared one does
    row_scale: Array  # (bin): the factor on the entries of its row
    at_edge: Array  # (entry): A / m at the heavy bin's upper edge
    mean: Array  # (entry): the mean of A / m over the heavy bin


class FarPanels(NamedTuple):
    """The far pairs, for a smooth kernel, which is interpolated in the heavy mass.

    A *panel* is a range of heavy bins, across which A is taken as a polynomial in ln m through
    SIMD_WIDTH Chebyshev nodes. So the sums over the light bins are needed at the nodes alone. A
    panel's *deep* partners lie SERIES_DECADES or more below the heaviest far partner of its first
    bin. Its other far partners are *shallow*.
    """

    far_count: Indices  # (bin): the bins i < far_count[j] are far from bin j
    inverse_edge: Array  # (bin): 1 / its upper edge
    bounds: Indices  # (panel + 1): the first bin of each panel, and then their end
    deep_count: Indices  # (panel): the number of its deep partners; a multiple of SIMD_WIDTH
    deep_start: Indices  # (panel + 1): where its part of `deep_table` begins
    deep_table: Array  # A, flattened from (panel, block of deep bins, node, bin of the block)
    shallow_table: Cube  # (panel, light bin - deep_count, node): A
    at_edge: Matrix  # (bin, node): the weights that give A / m at the bin's upper edge
    mean: Matrix  # (bin, node): the weights that give the mean of A / m over the bin
