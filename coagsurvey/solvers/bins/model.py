"""The arrays that the compiled rates work on, grouped by their use.

Within a logarithmic bin the coordinate u = ln(m / upper edge) / h runs from -1 to 0, and the
paper's power law is a mass density proportional to exp(tilt u), with tilt = (q + 1) h.
A block is LANES bins in a row, starting at a multiple of LANES.
"""

from typing import NamedTuple

from coagsurvey.solution import Array, Indices
from coagsurvey.solvers.lanes import LANES, padded

SERIES_TERMS = 7  # odd, so that the far pairs' series ends on a positive term

# Where each entry lies in the record of LANES near pairs. The first four are the mean over the
# heavy bin, and the slope in u, of the rate at which each parent's bin loses mass. The products of
# u > -CUT go to the upper of two target bins, at the rate CUT_RATE exp(CUT_TILT u).
HEAVY_MEAN, HEAVY_SLOPE, LIGHT_MEAN, LIGHT_SLOPE, CUT_RATE, CUT_TILT, CUT, RECORD = range(
    0, 8 * LANES, LANES
)


class Bins(NamedTuple):
    linear: int  # the number of linear bins
    per_decade: int
    papers_profile: bool  # see profile.py
    spacing: float  # h
    mass: Array  # (bin)
    inverse_mass: Array  # (bin)
    per_log: Array  # (bin): m / width, which turns a bin's mass into mass per unit ln m
    tilt_scale: Array  # (bin): h / ln(m[k+1] / m[k-1])
    step_scale: Array  # (bin): h / ln(m[k] / m[k-1])
    kernel_scale: Array  # (bin): m^lambda for a homogeneous kernel, and 1 for any other


class LinearPairs(NamedTuple):
    """Both parents in linear bins."""

    unit: float  # the mass of the first bin
    kernel: Array  # (linear, linear)
    target: Indices  # (2 linear): the lower of the two bins that take the product m = index + 1
    spill: Array  # (2 linear): the share of its mass that the upper one takes


class JunctionPairs(NamedTuple):
    """A linear bin with one of the first logarithmic bins, which is narrower than its mass."""

    target: Indices  # (heavy bin - linear, linear): the lower of the two targets
    table: Array  # (heavy bin - linear, block of linear bins, RECORD)


class NearPairs(NamedTuple):
    """Two logarithmic bins, j - offset and j, whose products all leave bin j.

    A homogeneous kernel has one block in its tables, which serves for all.
    """

    top_shift: int  # offset 0 has the lower target j + top_shift
    start: Indices  # the offsets from start[g] up to start[g + 1] have j + top_shift - g
    table: Array  # (block of heavy bins, offset, RECORD)
    light_table: Array  # (block of light bins, offset, 2 LANES): LIGHT_MEAN and LIGHT_SLOPE again


class FarPairs(NamedTuple):
    """A logarithmic bin j with the bins i whose mass is below its width."""

    below: Indices  # (bin): the bins i < below[j] are far from j
    inverse_edge: Array  # (bin): 1 / upper edge
    # A sum of powers c i^a j^b:
    exponent: Array  # (term): b
    light_factor: Array  # (term, bin): c m^a
    heavy_factor: Array  # (term, bin): (upper edge)^(b - 1)
    # Any other kernel: A / m at bin j's upper edge and its mean over the bin. The entries for bin i
    # are at start[j, 0] + i in whole blocks up to `split`, and at start[j, 1] + i from there on.
    split: int
    start: Indices  # (bin, 2)
    row_scale: Array  # (bin): what row j is to be multiplied by
    at_edge: Array
    mean: Array


class Model(NamedTuple):
    bins: Bins
    linear: LinearPairs
    junction: JunctionPairs
    near: NearPairs
    far: FarPairs


class Profile(NamedTuple):
    """How the mass lies in each bin. Every array has the shape (bin), with room to spare."""

    content: Array  # M, the mass in the bin
    number: Array  # M / m
    log_density: Array  # ln of the mass per unit ln m, of bin k at k + 1
    tilt: Array
    centroid: Array  # the mean of u + 1/2
    at_edge: Array  # the power law's density in u at the upper edge, over its mean
    crossing: Array  # the same for the flow over that edge, from both neighbours
    pull: Array  # what the bin's lower edge adds to the centroid of the bin below
    carried: Array  # and to its `crossing`


class Flows(NamedTuple):
    """Mass per unit time, and scratch space. The rows are as long as those of Profile."""

    gain: Array
    spill: Array  # gained by the next bin up
    loss: Array
    sums: Array  # (SERIES_TERMS, bin)
    scratch: Array  # (3, bin)


def empty_profile(room: int) -> Profile:
    return Profile(*padded(len(Profile._fields), room))


def empty_flows(room: int) -> Flows:
    gain, spill, loss = padded(3, room)
    return Flows(gain, spill, loss, padded(SERIES_TERMS, room), padded(3, room))
