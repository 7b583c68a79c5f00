"""How the mass lies within each logarithmic bin: the paper's power law, and its index.

The paper takes the index from the two neighbours (its equations 4 to 6). Over a peak that the grid
does not resolve, the errors of that add up. The balanced profile takes each quantity as a term at
the bin's upper edge less the same term at its lower edge. The terms cancel from bin to bin, which
keeps the sums right for any spectrum, and on a power law the result is the paper's. The paper's is
the better one in a steep tail, and serves for a start from one size, which never has such a peak.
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

EMPTY = 1e-290  # stands in for an empty bin under the logarithm
MAX_TILT = 30.0  # within the range of `exprel`
LIMITER_SLACK = 0.5
_MOST_CARRIED = 4.0  # bounds the flow out of a bin that lies under a far fuller one


class Edges(NamedTuple):
    """For each bin's lower edge."""

    step_scale: Array  # h / ln(m[k] / m[k-1])
    pull: Array  # what it adds to the centroid of the bin below
    carried: Array  # and to the density at that bin's upper edge


def profile_term(grid: Grid, kind: str) -> Term:
    steps = np.log(grid.mass[1:] / grid.mass[:-1])
    scale = np.concatenate([[1], grid.spacing / steps, [1]])
    return Term(PROFILES[kind], Edges(scale, *np.zeros((2, grid.room))))


def _papers_profile(_data: int, shared: int) -> int:
    bins, state, now, profile, _ = unpack(Stage, shared)
    low, last = min(max(now.first, bins.linear), now.last), now.last
    _densities(state, last, bins, profile)
    _central_tilts(profile.log_density[low:], bins.tilt_scale[low:], profile.tilt[low:last])
    _shapes(profile.tilt[low:last], profile.at_edge[low:], profile.centroid[low:])
    return 0


def _balanced_profile(data: int, shared: int) -> int:
    edges, (bins, state, now, profile, _) = unpack(Edges, data), unpack(Stage, shared)
    low, last = min(max(now.first, bins.linear), now.last), now.last
    _densities(state, last, bins, profile)
    _edge_terms(edges, bins.spacing, profile, low, last)
    _balanced_tilts(edges, profile, low, last)
    _shapes(profile.tilt[low:last], profile.at_edge[low:], profile.centroid[low:])
    for k in range(low, last):
        profile.bend[k] += edges.carried[k + 1] - profile.at_edge[k]
    return 0


@jit
def _densities(state: Array, last: int, bins: Bins, profile: Profile) -> None:
    size, density = bins.mass.size, profile.log_density
    for k in range(min(last + 1, size)):
        mass = larger(state[k], 0.0)  # a Runge-Kutta stage may undershoot
        profile.content[k] = mass
        profile.number[k] = mass * bins.inverse_mass[k]
        density[k + 1] = log(larger(mass * bins.per_log[k], EMPTY))
    density[0] = log(EMPTY)
    if last == size:
        density[size + 1] = 2 * density[size] - density[size - 1]
    for k in range(
        last, last + SIMD_WIDTH
    ):  # the rest of the last block gathers and does not react
        profile.content[k] = profile.number[k] = profile.tilt[k] = 0.0


@jit_inline
def _within_range(tilt: float) -> float:
    return larger(smaller(tilt, MAX_TILT), -MAX_TILT)


@jit
def _central_tilts(log_density: Array, scale: Array, tilt: Array) -> None:
    """The paper's slope, unless it is far steeper than the gentler one-sided slope.

    A smooth spectrum is left alone. Next to an empty bin the central slope means nothing.
    """
    for k in range(tilt.size):
        below = log_density[k + 1] - log_density[k]
        above = log_density[k + 2] - log_density[k + 1]
        high = larger(2 * smaller(below, above), 0.0) + LIMITER_SLACK
        low = smaller(2 * larger(below, above), 0.0) - LIMITER_SLACK
        tilt[k] = _within_range(larger(smaller((below + above) * scale[k], high), low))


@jit
def _edge_terms(edges: Edges, h: float, profile: Profile, low: int, last: int) -> None:
    """What each bin's lower edge adds to the bin below it, and takes from the bin itself.

    With s the step of ln density across the edge, and both over the bin's own mass:

        centroid:  c(s) / (1 - e^-s),  with c(s) = s / sqrt(144 + 4 s^2) for a power law's centroid
        density:   (g(s) - g(-h)) / (1 - e^(-s-h)),  with g(s) = s / (1 - e^-s)

    The second cancels when weighted with the mass, so a peak that sweeps up small particles gains
    M_2 at the true rate. With the paper's profile it moves 14% too fast.
    """
    density, scale = profile.log_density[low:], edges.step_scale[low:]
    level, decay = 1 / exprel(h), 1 - h * exprel(-h)
    pull, carried = edges.pull[low:], edges.carried[low:]
    centroid, crossing = profile.centroid[low : last + 1], profile.bend[low:]
    for k in range(centroid.size):
        s = _within_range((density[k + 1] - density[k]) * scale[k])
        mean = exprel(-s)
        ratio = 1 - s * mean
        pull[k] = 1 / (mean * math.sqrt(144 + 4 * s * s))
        centroid[k] = -pull[k] * ratio
        d = smaller((1 - level * mean) / (mean * (1 - ratio * decay)), _MOST_CARRIED)
        carried[k] = d if abs(s + h) > 1e-4 else 0.5 - h / 6 + (s + h) * (1 / 3 - h / 12)
        crossing[k] = level - carried[k] * ratio * decay


@jit
def _balanced_tilts(edges: Edges, profile: Profile, low: int, last: int) -> None:
    """Add the upper edges' pull, and invert c(s)."""
    tilt, centroid, pull = profile.tilt[low:last], profile.centroid[low:], edges.pull[low + 1 :]
    for k in range(tilt.size):
        c = centroid[k] + pull[k]
        tilt[k] = _within_range(12 * c / math.sqrt(larger(1 - 4 * c * c, 1e-4)))


@jit
def _shapes(tilt: Array, at_edge: Array, centroid: Array) -> None:
    for k in range(tilt.size):
        z = tilt[k]
        edge = 1 / exprel(-z)
        at_edge[k] = edge
        centroid[k] = (edge - 1) / z - 0.5 if abs(z) > 1e-4 else z * (1 / 12)


PROFILES = {
    "papers": Routine("papers-profile", _papers_profile),
    "balanced": Routine("balanced-profile", _balanced_profile),
}
