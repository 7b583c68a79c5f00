"""Reconstructs how the mass lies within each logarithmic bin, from the masses in the bins.

This is the first term in every evaluation of dM/dt. It fills in the `Profile` of `stage.py`, which
the terms of the mergers and the processes then read.

A logarithmic bin has the width h in ln m. Within it the coordinate u = ln(m / upper edge) / h runs
from -1 to 0, and the mass per unit u is taken as proportional to exp(tilt u). That is the power law
m^q of Lee (2001), eqs. 4 and 6, with tilt = (q + 1) h. Below, a bin's *density* is its mass per
unit ln m. There are two ways to find the tilt, between which `plan.py` chooses.

Lee's own, the *paper's profile*, takes the central difference of ln(density) between the two
neighbours (eq. 5), with a slope limiter. It is the better one in a steep tail. But over a peak that
the grid does not resolve its errors add up, and the peak sweeps up small particles 14% too fast.

The *balanced profile* takes a bin's centroid, and its density at the upper edge, each as a term at
the bin's upper edge less a like term at its lower edge. Those terms cancel from bin to bin, which
keeps the sums over the bins right for any spectrum. On a power law it agrees with the paper's.
`_edge_terms` has the formulas.

Beside each bin's `tilt`, the results are its `centroid`, the mean of u + 1/2 over its mass; its
`at_edge`, the power law's density at the upper edge over the bin's mean; and its `bend`, what the
balanced profile adds to `at_edge`. *Linear* bins, of one whole mass each, need no profile.

The two terms of an edge must keep cancelling, and MAX_TILT must stay within the range of `exprel`,
which is (e^x - 1) / x. The numbers within the formulas are derived, and are not for tuning.
`_LIMITER_MARGIN` and `_LARGEST_DENSITY_TERM` may be tuned, and change results only at steep flanks
and narrow peaks. The other constants keep values finite. All but `profile_term` is compiled, with
no bounds checks. Its loops are kept simple and apart, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.stage import Bins, Profile, Stage, Term
from coagsurvey.methods.compiled.elementary import exprel, larger, log, smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH

EMPTY = 1e-290  # stands in for the density of an empty bin under the logarithm
MAX_TILT = 30.0  # `exprel` holds for arguments up to 32
_LIMITER_MARGIN = 0.5  # by which the paper's tilt may pass the slope limiter's bounds
_LARGEST_DENSITY_TERM = 4.0  # bounds the flux out of a bin that lies below a far fuller one
_SERIES_BELOW = 1e-4  # a quotient that tends to 0 / 0 is replaced by its series this near to that
_LEAST_RADICAND = 1e-4  # keeps the tilt finite where a centroid lies at an edge or beyond


class Edges(NamedTuple):
    """The balanced profile's data. The entry k belongs to the lower edge of bin k."""

    step_scale: Array  # h / ln(m[k] / m[k-1]), which scales a difference across it to the width h
    centroid_term: Array  # C_k of `_edge_terms`
    density_term: Array  # D_k of `_edge_terms`


def profile_term(grid: Grid, kind: str) -> Term:
    """Return the term that fills in a stage's profile. `kind` is "papers" or "balanced"."""
    log_mass_steps = np.log(grid.mass[1:] / grid.mass[:-1])
    step_scale = np.concatenate([[1], grid.spacing / log_mass_steps, [1]])
    centroid_term, density_term = np.zeros((2, grid.room))
    return Term(PROFILES[kind], Edges(step_scale, centroid_term, density_term))


def _papers_profile(_edges_address: int, stage_address: int) -> int:
    """Fill in the paper's profile for the logarithmic bins that react, from `low` up to `last`."""
    bins, state, now, profile, _ = unpack(Stage, stage_address)
    last = now.last
    low = min(max(now.first, bins.linear), last)
    _densities(state, last, bins, profile)
    _central_tilts(profile.log_density[low:], bins.tilt_scale[low:], profile.tilt[low:last])
    _power_law_shapes(profile.tilt[low:last], profile.at_edge[low:], profile.centroid[low:])
    return 0


def _balanced_profile(edges_address: int, stage_address: int) -> int:
    """Fill in the balanced profile for the logarithmic bins that react, from `low` up to `last`."""
    edges = unpack(Edges, edges_address)
    bins, state, now, profile, _ = unpack(Stage, stage_address)
    last = now.last
    low = min(max(now.first, bins.linear), last)
    _densities(state, last, bins, profile)
    _edge_terms(edges, bins.spacing, profile, low, last)
    _balanced_tilts(edges, profile, low, last)
    _power_law_shapes(profile.tilt[low:last], profile.at_edge[low:], profile.centroid[low:])
    # Complete the density at each upper edge, and keep what it has beyond the bin's power law.
    for k in range(low, last):
        profile.bend[k] += edges.density_term[k + 1] - profile.at_edge[k]
    return 0


@jit
def _densities(state: Array, last: int, bins: Bins, profile: Profile) -> None:
    """Set each bin's mass, number and ln(density). That of bin k is at log_density[k + 1]."""
    size = bins.mass.size
    log_density = profile.log_density
    for k in range(min(last + 1, size)):
        mass = larger(state[k], 0.0)  # a Runge-Kutta stage may undershoot
        profile.content[k] = mass
        profile.number[k] = mass * bins.inverse_mass[k]
        log_density[k + 1] = log(larger(mass * bins.per_log[k], EMPTY))
    # The neighbour below the grid is empty, and that above it continues the power law.
    log_density[0] = log(EMPTY)
    if last == size:
        log_density[size + 1] = 2 * log_density[size] - log_density[size - 1]
    # A SIMD vector may reach past `last`. The bins there do not react, and so must look empty.
    for k in range(last, last + SIMD_WIDTH):
        profile.content[k] = profile.number[k] = profile.tilt[k] = 0.0


@jit_inline
def _clipped(tilt: float) -> float:
    return larger(smaller(tilt, MAX_TILT), -MAX_TILT)


@jit
def _central_tilts(log_density: Array, scale: Array, tilt: Array) -> None:
    """Set each tilt by Lee (2001), eq. 5, but to at most twice the gentler one-sided slope.

    Next to an empty bin the central difference means nothing, hence the limiter. With its margin,
    it leaves a smooth spectrum alone.
    """
    for k in range(tilt.size):
        below = log_density[k + 1] - log_density[k]
        above = log_density[k + 2] - log_density[k + 1]
        highest = larger(2 * smaller(below, above), 0.0) + _LIMITER_MARGIN
        lowest = smaller(2 * larger(below, above), 0.0) - _LIMITER_MARGIN
        central = (below + above) * scale[k]
        tilt[k] = _clipped(larger(smaller(central, highest), lowest))


@jit
def _edge_terms(edges: Edges, h: float, profile: Profile, low: int, last: int) -> None:
    """Set the two terms of each bin's lower edge, and the bin's own share of them.

    A power law with the tilt s has the density g(s) = s / (1 - e^-s) at its upper edge, relative
    to its mean. Its centroid, the mean of u + 1/2, is close to c(s) = s / sqrt(144 + 4 s²). With
    s_k for the rise of ln(density) across the lower edge of bin k, that edge has the terms

        C_k = c(s_k) / (1 - e^-s_k),        D_k = (g(s_k) - g(-h)) / (1 - e^(-s_k - h)).

    The balanced profile of bin k then has

        the centroid                   C_(k+1) - C_k e^-s_k,
        the density at its upper edge  g(-h) + D_(k+1) - D_k e^(-s_k - h).

    Where all s_k are equal, these are c(s) and g(s). The C cancel in a sum over the bins that is
    weighted with their masses M_k, and the D in one that is weighted with m_k M_k. So a peak that
    sweeps up small particles gains its second moment at the true rate.

    This routine leaves the two expressions in `profile.centroid` and `profile.bend`, still without
    the upper edge's C_(k+1) and D_(k+1).
    """
    log_density = profile.log_density[low:]
    scale = edges.step_scale[low:]
    g_of_minus_h = 1 / exprel(h)
    exp_minus_h = 1 - h * exprel(-h)
    centroid_term = edges.centroid_term[low:]
    density_term = edges.density_term[low:]
    centroid = profile.centroid[low : last + 1]
    edge_density = profile.bend[low:]
    for k in range(centroid.size):
        s = _clipped((log_density[k + 1] - log_density[k]) * scale[k])
        inverse_g = exprel(-s)
        exp_minus_s = 1 - s * inverse_g
        # This is C_k, with 1 - e^-s written as s / g(s).
        centroid_term[k] = 1 / (inverse_g * math.sqrt(144 + 4 * s * s))
        centroid[k] = -centroid_term[k] * exp_minus_s

        # This is D_k. At s = -h it is 0 / 0, and its series to first order in s + h stands in.
        quotient = (1 - g_of_minus_h * inverse_g) / (inverse_g * (1 - exp_minus_s * exp_minus_h))
        bounded = smaller(quotient, _LARGEST_DENSITY_TERM)
        density_term[k] = (
            bounded if abs(s + h) > _SERIES_BELOW else 0.5 - h / 6 + (s + h) * (1 / 3 - h / 12)
        )
        edge_density[k] = g_of_minus_h - density_term[k] * exp_minus_s * exp_minus_h


@jit
def _balanced_tilts(edges: Edges, profile: Profile, low: int, last: int) -> None:
    """Complete each bin's centroid c, and set the tilt that has it: 12 c / sqrt(1 - 4 c²)."""
    tilt = profile.tilt[low:last]
    from_lower_edge = profile.centroid[low:]
    from_upper_edge = edges.centroid_term[low + 1 :]
    for k in range(tilt.size):
        c = from_lower_edge[k] + from_upper_edge[k]
        tilt[k] = _clipped(12 * c / math.sqrt(larger(1 - 4 * c * c, _LEAST_RADICAND)))


@jit
def _power_law_shapes(tilt: Array, at_edge: Array, centroid: Array) -> None:
    """Set the exact density at the upper edge, and the exact centroid, for each tilt s.

    They are g = s / (1 - e^-s), relative to the bin's mean, and (g - 1) / s - 1/2.
    """
    for k in range(tilt.size):
        s = tilt[k]
        g = 1 / exprel(-s)
        at_edge[k] = g
        centroid[k] = (g - 1) / s - 0.5 if abs(s) > _SERIES_BELOW else s * (1 / 12)


PROFILES = {
    "papers": Routine("papers-profile", _papers_profile),
    "balanced": Routine("balanced-profile", _balanced_profile),
}
