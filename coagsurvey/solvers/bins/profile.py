"""The power law within each logarithmic bin (the paper's equations 4 to 6)."""

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.elementary import exprel, larger, log, smaller
from coagsurvey.solvers.bins.model import Bins, Profile
from coagsurvey.solvers.jit import jit, jit_inline
from coagsurvey.solvers.lanes import LANES

EMPTY = 1e-290  # stands in for an empty bin under the logarithm
MAX_TILT = 30.0  # within the range of `exprel`
LIMITER_SLACK = 0.5


@jit_inline
def _limited(central: float, below: float, above: float) -> float:
    """The paper's central slope, unless it is far steeper than the gentler one-sided slope.

    A smooth spectrum is left alone. Next to an empty bin the central slope means nothing.
    """
    high = larger(2 * smaller(below, above), 0.0) + LIMITER_SLACK
    low = smaller(2 * larger(below, above), 0.0) - LIMITER_SLACK
    return larger(smaller(central, smaller(high, MAX_TILT)), larger(low, -MAX_TILT))


@jit
def reconstruct(bins: Bins, state: Array, first: int, last: int, profile: Profile) -> None:
    """Fill in the profile of the active bins, first to last - 1."""
    size = bins.mass.size
    _densities(state[: min(last + 1, size)], bins, profile)
    if last == size:
        density = profile.log_density
        density[size] = 2 * density[size - 1] - density[size - 2]
    for k in range(last, last + LANES):  # the rest of the last block gathers and does not react
        profile.content[k] = profile.number[k] = profile.tilt[k] = 0.0
    low = max(first, bins.linear)
    _tilts(profile.log_density[low - 1 :], bins.tilt_scale[low:], profile.tilt[low:last])
    _shapes(profile.tilt[low:last], profile.at_edge[low:], profile.centroid[low:])


@jit
def _densities(state: Array, bins: Bins, profile: Profile) -> None:
    for k in range(state.size):
        mass = larger(state[k], 0.0)  # a Runge-Kutta stage may undershoot
        profile.content[k] = mass
        profile.number[k] = mass * bins.inverse_mass[k]
        profile.log_density[k] = log(larger(mass * bins.per_log[k], EMPTY))


@jit
def _tilts(log_density: Array, scale: Array, tilt: Array) -> None:
    for k in range(tilt.size):
        below = log_density[k + 1] - log_density[k]
        above = log_density[k + 2] - log_density[k + 1]
        tilt[k] = _limited((below + above) * scale[k], below, above)


@jit
def _shapes(tilt: Array, at_edge: Array, centroid: Array) -> None:
    for k in range(tilt.size):
        z = tilt[k]
        edge = 1 / exprel(-z)
        at_edge[k] = edge
        centroid[k] = (edge - 1) / z - 0.5 if abs(z) > 1e-4 else z * (1 / 12)
