"""The sectional method's term for particles that grow or shrink at a given rate, G = dm/dt.

This is advection along the mass axis, on logarithmic bins. Bin k has N_k = M_k / m_k particles at
its central mass m_k, and they move over its edges. Those that go from bin k up to k + 1 gain, per
unit time, the mass

    G_k N_k + D_k - D_(k-1),    D_k = (G_k + 5 G_(k+1)) / 6 × N_(k+1) e(s_k + d_k),

and their number is that over m_(k+1) - m_k. Here s_k = ln(N_(k+1) / N_k). The corrections D cancel
from bin to bin. So the mass grows at the rate sum G N even where the grid resolves nothing, and the
number is conserved. Any change must preserve both. With

    e(s) = (s / (1 - e^-s) - 1) / (e^s - 1),

a power law moves at its true speed. As e lies between 0 and 1, it is also a flux limiter: no bin
gives more than a multiple of what it holds. The shift d_k = 0.3 κ_k + 0.2 κ_(k+1), from the second
differences κ of ln N, keeps a peak from spreading. It fades where they are large or uneven, since a
jump would otherwise shed a false peak. Errors fall as the square of the bins' width.

Shrinking particles take the same formula, with the bins in reverse order. Those that shrink below
the *vanishing mass*, if there is one, or off the grid, are removed. The net change of mass
must go into the *mass budget*: the running totals that follow the bins in the state, from the
negative index GEL on. The Jacobian is found by finite differences, so it follows any change of the
formula, as long as a flux depends on no bin beyond _REACH. It takes no proper account of the totals
over all bins, which enter only the fading of faint ones.

The function e and the weights in D and d define the scheme and its accuracy, and are not for
tuning. _MAX_CARRIED, _FAINT and the fading of d are heuristics. They may be tuned, which changes
the spectrum at jumps and in thin tails, but not the cancellation of D. The remaining constants are
indices, guards against rounding, or the increments of the finite differences.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.in_time import LowRankWeights, Weights, weight_at
from coagsurvey.methods.bins.mass_budget import GEL, budget_entry_of
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.profile import EMPTY, MAX_TILT
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.stepping.step_size import sum_of
from coagsurvey.methods.compiled.elementary import exprel, larger, log, smaller
from coagsurvey.methods.compiled.jit import jit
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.growth import Growth

# N_(k+1) e is at most this many times N_k, which matters where a bin lies under a far fuller one.
_MAX_CARRIED = 4.0
# How soon d fades with the change of κ. With this value, a jump overshoots by a seventh.
_FADING_WITH_UNEVENNESS = 10.0
# Far below the steps' tolerance a light bin is mostly noise, whose ratios would throw a stiff step
# off. So D fades below this many times `coverage` of all the particles, per unit of ln m. That is
# the share of a continuous distribution, such as a lognormal, that may lie below the grid.
_FAINT = 0.1
_SMALL_SLOPE = 1e-3  # up to this |s|, e(s) is taken from its Taylor series
_VANISHING_MARGIN = 1e-9  # relative: a vanishing mass on an edge belongs to the bin above it

# The finite differences. A mass is raised by _INCREMENT of itself, and so that an empty bin changes
# too, by that much of _NEIGHBOURS_SHARE of its fuller neighbour.
_REACH = 3  # a flux depends on the bins within this distance
_INCREMENT = 1e-7
_NEIGHBOURS_SHARE = 1e-9
_TINY = 1e-250  # stands for a neighbour where both are empty

_UP, _DOWN, _GONE = 0, 1, 2  # the rows of `number_flux`: one bin up, one down, or removed


class Advection(NamedTuple):
    """Scratch space for one direction, with the bins in the order in which particles pass them."""

    number: Array  # input: N
    speed: Array  # input: G, positive in this direction
    faint: Array  # input: the N below which D fades
    log_number: Array  # ln N
    slope: Array  # s_k, at the index k + 1
    correction: Array  # D_k, at the index k + 1
    mass_change: Array  # output: G_k N_k + D_k - D_(k-1), or zero where no particle moves on


class GrowthTable(NamedTuple):
    """The compiled routine's data. G at the time t is a weighted sum of G at a few fixed times."""

    weights: Weights  # gives the weights at any t
    speeds: Matrix  # (fixed time, bin): G
    mass: Array  # (bin + 2): m_k at the index k + 1, with one more bin beyond each end of the grid
    vanishing_bin: int  # the particles that shrink out of this bin, or in one below it, are gone
    budget_entry: int  # the index of the mass added by growth, counted from the end of the state
    number_flux: Matrix  # (3, bin), output: the particles per unit time that leave the bin
    advection: Advection
    faint_share: float  # a light bin is faint below this share of all the particles


@jit
def _advect(count: int, advection: Advection) -> None:
    """Fill in `mass_change` for the first `count` bins, by the formula of this module."""
    number, speed, faint, log_number, slope, correction, mass_change = advection
    for k in range(count):
        log_number[k] = log(larger(number[k], EMPTY))
    slope[1] = 0.0  # for a single bin
    for k in range(count - 1):
        slope[k + 1] = larger(smaller(log_number[k + 1] - log_number[k], MAX_TILT), -MAX_TILT)

    # Continue ln N beyond both ends, and G beyond the last bin, as straight lines.
    first_slope, last_slope = slope[1], slope[max(count - 1, 1)]
    slope[0] = first_slope
    slope[count] = slope[count + 1] = last_slope
    number[count] = number[count - 1] * (1 + last_slope * exprel(last_slope))  # times e^slope
    speed[count] = 2 * speed[count - 1] - speed[max(count - 2, 0)]

    correction[0] = 0.0
    for k in range(count):
        kappa = slope[k + 1] - slope[k]
        next_kappa = slope[k + 2] - slope[k + 1]
        d = 0.3 * kappa + 0.2 * next_kappa
        fading = 1 + 0.5 * d * d + _FADING_WITH_UNEVENNESS * (next_kappa - kappa) ** 2
        s = slope[k + 1] + d / fading
        x = exprel(s)  # (e^s - 1) / s
        e = (1 + s * x - x) / (s * x * x) if abs(s) > _SMALL_SLOPE else 0.5 - s * (1 / 6)
        carried = smaller(number[k + 1] * e, _MAX_CARRIED * number[k])
        carried *= number[k] / (number[k] + faint[k])
        # There is no correction where the flux ends, so that the particles come to rest just there.
        # (The operators | and & do not branch, as `or` and `and` would.)
        ends = (speed[k] == 0) | ((speed[k] > 0) & (speed[k + 1] <= 0))
        correction[k + 1] = 0.0 if ends else carried * (speed[k] + 5 * speed[k + 1]) * (1 / 6)

    for k in range(count):
        # A bin with G < 0 gives particles too, if G averaged with the next bin's is positive.
        moves_on = (speed[k] > 0) | ((speed[k] < 0) & (speed[k] + speed[k + 1] > 0))
        value = speed[k] * number[k] + correction[k + 1] - correction[k]
        mass_change[k] = larger(value, 0.0) if moves_on else 0.0


def _add_growth(data: int, shared: int) -> int:
    """Add growth's fluxes. The arguments are the addresses of a GrowthTable and of a Stage."""
    table = unpack(GrowthTable, data)
    weights, speeds, mass, vanishing_bin, budget_entry, number_flux, advection, faint_share = table
    bins, state, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    speed = fluxes.scratch[0]
    total_number = sum_of(profile.number[first:last])
    inverse_mean_mass = total_number / (sum_of(profile.content[first:last]) + EMPTY)

    # G at the present time.
    for k in range(first, last):
        speed[k] = number_flux[_UP, k] = number_flux[_DOWN, k] = number_flux[_GONE, k] = 0.0
    for fixed_time in range(speeds.shape[0]):
        weight = weight_at(weights, fixed_time, now.t)
        for k in range(first, last):
            speed[k] += weight * speeds[fixed_time, k]

    # The particles that grow, and then those that shrink. The index k runs in their direction.
    for direction in (1, -1):
        low = first if direction > 0 else max(first, vanishing_bin)
        start = low if direction > 0 else last - 1
        count = last - low
        moving_bins = 0
        for k in range(count):
            at = np.uint64(start + direction * k)  # unsigned, which spares a test of its sign
            advection.number[k] = larger(state[at], 0.0) * bins.inverse_mass[at]
            # This is 1 far below the mean mass, and 0 from it on, so that only light bins fade.
            lightness = larger(1 - bins.mass[at] * inverse_mean_mass, 0.0)
            advection.faint[k] = faint_share * total_number * lightness * lightness + EMPTY
            forward_speed = direction * speed[at]
            moving_bins += forward_speed > 0
            advection.speed[k] = forward_speed
        if moving_bins:
            _advect(count, advection)
            for k in range(count):
                at = np.uint64(start + direction * k)
                next_mass = mass[np.uint64(start + direction * k + 1 + direction)]
                mass_step = abs(next_mass - bins.mass[at])
                leaving = advection.mass_change[k] / mass_step
                if direction > 0:
                    row = _UP
                elif at > low:
                    row = _DOWN
                else:
                    row = _GONE
                number_flux[row, at] = leaving

    # Below the vanishing bin, a shrinking particle goes as fast as one would cross that bin.
    for k in range(first, min(vanishing_bin, last)):
        shrinking_speed = larger(-speed[min(vanishing_bin, last - 1)], 0.0)
        pace = shrinking_speed / (mass[vanishing_bin + 1] - mass[vanishing_bin])
        number = larger(state[k], 0.0) * bins.inverse_mass[k]
        number_flux[_GONE, k] = number * pace * (speed[k] < 0)

    # Each particle leaves with its bin's mass, and arrives with that of the next bin.
    added_mass = 0.0
    for k in range(first, last):
        up = number_flux[_UP, k] * mass[k + 2]
        down = number_flux[_DOWN, k] * mass[k]
        loss = (number_flux[_UP, k] + number_flux[_DOWN, k] + number_flux[_GONE, k]) * mass[k + 1]
        fluxes.loss[k] += loss
        fluxes.spill[k] += up  # which the next bin up gains
        fluxes.gain[max(k - 1, 0)] += down
        added_mass += up + down - loss
    fluxes.budget[budget_entry] += added_mass
    return 0


_ROUTINE = Routine("growth", _add_growth)


def term(growth: Growth, plan: Plan, grid: Grid) -> Term:
    """Return growth's term on this grid. A rate that is constant in time has one fixed time."""
    low_rank = plan.low_rank_rates[growth.name]
    speeds = np.zeros((low_rank.times.shape[1], grid.size))

    def tabulate(row: int, t: float) -> None:
        speeds[row], _ = growth.at_time(t).speeds(grid)

    in_time = LowRankWeights(low_rank, tabulate)  # which fills in a row when it is first needed
    mass_ratio = np.exp(grid.spacing)
    vanishing_bin = grid.bin_of((growth.vanishing_mass or 0) * (1 + _VANISHING_MARGIN))
    table = GrowthTable(
        weights=in_time.weights,
        speeds=speeds,
        mass=np.concatenate([grid.mass[:1] / mass_ratio, grid.mass, grid.mass[-1:] * mass_ratio]),
        vanishing_bin=min(max(vanishing_bin, 0), grid.size - 1),
        budget_entry=budget_entry_of(growth.budget_dataset),
        number_flux=np.zeros((3, grid.size)),
        # The spare entries take the values that `_advect` continues beyond the ends.
        advection=Advection(*np.zeros((len(Advection._fields), grid.size + 4))),
        faint_share=_FAINT * plan.numerics.coverage * grid.spacing,
    )
    packed_table = Packed(table)

    def derive(packed: Packed[Derivatives]) -> None:
        _add_derivatives(packed_table, packed.data)

    if growth.varies:  # `turn(t)` prepares the weights for the piece of time that begins at t
        return Term(_ROUTINE, table, derive, turn=in_time.turn)
    in_time.turn(0)  # sets the weights and the speeds for good
    return Term(_ROUTINE, table, derive)


def _add_derivatives(table: Packed[GrowthTable], derivatives: Derivatives) -> None:
    """Add growth's part of the Jacobian, whose column l + 1 is the derivative by M_l.

    These are finite differences. Bins that no flux has in common are perturbed at once.
    """
    stage, matrix = derivatives.stage, derivatives.matrix
    mass, number_flux = table.data.mass, table.data.number_flux
    packed_stage = Packed(stage)
    state = stage.state.copy()
    bins = np.arange(stage.now.first, stage.now.last)
    content = np.maximum(state[:GEL], 0)  # the bins' masses, without the mass budget
    increment = _INCREMENT * content + _NEIGHBOURS_SHARE * _INCREMENT * _fuller_neighbour(content)
    _ROUTINE(table, packed_stage)
    unperturbed = number_flux[:, bins]

    period = 2 * _REACH + 1
    for offset in range(period):
        stage.state[offset:GEL:period] = (content + increment)[offset::period]
        _ROUTINE(table, packed_stage)
        stage.state[:] = state
        # Each bin k has one perturbed bin within its reach, which counts if it reacts.
        perturbed = bins + (offset - bins + _REACH) % period - _REACH
        reacts = (bins[0] <= perturbed) & (perturbed <= bins[-1])
        k, perturbed = bins[reacts], perturbed[reacts]
        up, down, gone = (number_flux[:, k] - unperturbed[:, reacts]) / increment[perturbed]

        of_bin_below = down * mass[k]
        of_own_bin = -(up + down + gone) * mass[k + 1]
        of_bin_above = up * mass[k + 2]
        changes = of_bin_below, of_own_bin, of_bin_above
        for rows, change in zip((k - 1, k, k + 1), changes, strict=True):
            np.add.at(matrix, (np.maximum(rows, 0), perturbed + 1), change)
        np.add.at(matrix[table.data.budget_entry], perturbed + 1, sum(changes))


def _fuller_neighbour(content: Array) -> Array:
    """Return, for each bin, the larger of its two neighbours' masses."""
    around = np.pad(content, 1)
    return np.asarray(np.maximum(around[2:], around[:-2]) + _TINY)
