"""Particles that grow or shrink: a flow of their number N = M / m over the bins' edges.

With G = dm/dt, the particles that go from bin k up to k + 1 gain the mass

    G_k N_k + D_k - D_(k-1),    D_k = (G_k + 5 G_(k+1)) / 6  N_(k+1) e(s_k + d_k),

where s_k = ln(N_(k+1) / N_k). The D cancel from bin to bin, so the mass grows at the rate
sum G N even where the grid resolves nothing, and the number is kept. With

    e(s) = (s / (1 - e^-s) - 1) / (e^s - 1),

a power law moves at its true speed. As e lies between 0 and 1, no bin gives more than a multiple of
what it holds. d = 0.3 k_k + 0.2 k_(k+1), from the second differences k of ln N, keeps a peak from
spreading. It fades where they are large or uneven, or a jump would shed a false peak.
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

_MOST_CARRIED = 4.0  # times a bin's own particles, where it lies under a far fuller one
_UNEVEN = 10.0  # how soon d fades with the change of k. With it, a jump overshoots by a seventh.
# Far below the steps' tolerance a light bin is mostly noise, whose ratios would throw a stiff step
# off. So D fades below this share of what the grid leaves out of a mode.
_FAINT = 0.1
_REACH, _NUDGE = 3, 1e-7  # a flow depends on the bins within so many; and for its derivatives


class Stream(NamedTuple):
    """The bins in the direction of the flow, with room for two beyond each end."""

    number: Array  # N
    speed: Array  # G, in that direction
    faint: Array  # the N below which D fades
    logs: Array
    slope: Array  # s, from the bin -2
    carried: Array  # D, from the bin -1
    gained: Array  # the result


class Drift(NamedTuple):
    weights: Weights
    tables: Matrix  # (table, bin): G
    mass: Array  # (bin + 2): from the bin below the grid to that above it
    cut: int  # the particles that shrink out of this bin, or in one below it, are gone
    budget_entry: int
    flow: Matrix  # (3, bin): the particles that go up, down and away, by the bin that they leave
    stream: Stream
    share: float  # of all the particles, below which a light bin is faint


@jit
def _gained(count: int, stream: Stream) -> None:
    """For so many bins. Those beyond both ends continue their slope."""
    number, speed, faint, logs, slope, carried, gained = stream
    for k in range(count):
        logs[k] = log(larger(number[k], EMPTY))
    slope[1] = 0.0
    for k in range(count - 1):
        slope[k + 1] = larger(smaller(logs[k + 1] - logs[k], MAX_TILT), -MAX_TILT)
    slope[0], last = slope[1], slope[max(count - 1, 1)]
    slope[count] = slope[count + 1] = last
    number[count] = number[count - 1] * (1 + last * exprel(last))
    speed[count] = 2 * speed[count - 1] - speed[max(count - 2, 0)]
    carried[0] = 0.0
    for k in range(count):
        here, there = slope[k + 1] - slope[k], slope[k + 2] - slope[k + 1]
        d = 0.3 * here + 0.2 * there
        s = slope[k + 1] + d / (1 + 0.5 * d * d + _UNEVEN * (there - here) ** 2)
        x = exprel(s)
        share = (1 + s * x - x) / (s * x * x) if abs(s) > 1e-3 else 0.5 - s * (1 / 6)
        held = smaller(number[k + 1] * share, _MOST_CARRIED * number[k])
        held *= number[k] / (number[k] + faint[k])
        # Nothing is carried to where the flow ends, so that the particles come to rest just there.
        ends = (speed[k] == 0) | ((speed[k] > 0) & (speed[k + 1] <= 0))
        carried[k + 1] = 0.0 if ends else held * (speed[k] + 5 * speed[k + 1]) * (1 / 6)
    for k in range(count):
        fluxes = (speed[k] > 0) | ((speed[k] < 0) & (speed[k] + speed[k + 1] > 0))
        value = speed[k] * number[k] + carried[k + 1] - carried[k]
        gained[k] = larger(value, 0.0) if fluxes else 0.0


def _add_growth(data: int, shared: int) -> int:
    (weights, tables, mass, cut, account, flow, stream, share) = unpack(Drift, data)
    bins, state, now, profile, fluxes = unpack(Stage, shared)
    first, last, speed = now.first, now.last, fluxes.scratch[0]
    number = sum_of(profile.number[first:last])
    per_mean = number / (sum_of(profile.content[first:last]) + EMPTY)
    for k in range(first, last):
        speed[k] = flow[0, k] = flow[1, k] = flow[2, k] = 0.0
    for table in range(tables.shape[0]):
        weight = weight_at(weights, table, now.t)
        for k in range(first, last):
            speed[k] += weight * tables[table, k]
    for way in (1, -1):
        low, forward = first if way > 0 else max(first, cut), 0
        start, count = low if way > 0 else last - 1, last - low
        for k in range(count):
            at = np.uint64(start + way * k)
            stream.number[k] = larger(state[at], 0.0) * bins.inverse_mass[at]
            light = larger(1 - bins.mass[at] * per_mean, 0.0)
            stream.faint[k] = share * number * light * light + EMPTY
            stream.speed[k], forward = way * speed[at], forward + (way * speed[at] > 0)
        if forward:
            _gained(count, stream)
            for k in range(count):
                at = np.uint64(start + way * k)
                step = abs(mass[np.uint64(start + way * k + 1 + way)] - bins.mass[at])
                flow[0 if way > 0 else 1 if at > low else 2, at] = stream.gained[k] / step
    for k in range(first, min(cut, last)):  # each as fast as one would cross the bin at the cut
        pace = larger(-speed[min(cut, last - 1)], 0.0) / (mass[cut + 1] - mass[cut])
        flow[2, k] = larger(state[k], 0.0) * bins.inverse_mass[k] * pace * (speed[k] < 0)
    total = 0.0
    for k in range(first, last):
        up, down = flow[0, k] * mass[k + 2], flow[1, k] * mass[k]
        loss = (flow[0, k] + flow[1, k] + flow[2, k]) * mass[k + 1]
        fluxes.loss[k] += loss
        fluxes.spill[k] += up
        fluxes.gain[max(k - 1, 0)] += down
        total += up + down - loss
    fluxes.budget[account] += total
    return 0


_ROUTINE = Routine("growth", _add_growth)


def term(growth: Growth, plan: Plan, grid: Grid) -> Term:
    low_rank, step = plan.low_rank_rates[growth.name], np.exp(grid.spacing)
    tables = np.zeros((low_rank.times.shape[1], grid.size))

    def load(table: int, t: float) -> None:
        tables[table] = growth.at_time(t).speeds(grid)[0]

    dial, account = LowRankWeights(low_rank, load), budget_entry_of(growth.budget_dataset)
    mass = np.concatenate([grid.mass[:1] / step, grid.mass, grid.mass[-1:] * step])
    cut = max(grid.bin_of((growth.vanishing_mass or 0) * (1 + 1e-9)), 0)
    flow, stream = np.zeros((3, grid.size)), Stream(*np.zeros((len(Stream._fields), grid.size + 4)))
    faint = _FAINT * plan.numerics.coverage * grid.spacing
    drift = Drift(dial.weights, tables, mass, min(cut, grid.size - 1), account, flow, stream, faint)
    own = Packed(drift)

    def derive(packed: Packed[Derivatives]) -> None:
        """By differences. Bins that share no flow are nudged at once."""
        stage, matrix = packed.data[:2]
        state, shared, period = stage.state.copy(), Packed(stage), 2 * _REACH + 1
        bins, content = np.arange(stage.now.first, stage.now.last), np.maximum(state[:GEL], 0)
        _ROUTINE(own, shared)
        before, nudge = flow[:, bins], _NUDGE * content + 1e-9 * _NUDGE * _fullest_beside(content)
        for colour in range(period):
            stage.state[colour:GEL:period] = (content + nudge)[colour::period]
            _ROUTINE(own, shared)
            stage.state[:] = state
            by = bins + (colour - bins + _REACH) % period - _REACH
            felt = (bins[0] <= by) & (by <= bins[-1])
            k, by = bins[felt], by[felt]
            up, down, gone = (flow[:, k] - before[:, felt]) / nudge[by]
            changes = down * mass[k], -(up + down + gone) * mass[k + 1], up * mass[k + 2]
            for rows, change in zip((k - 1, k, k + 1), changes, strict=True):
                np.add.at(matrix, (np.maximum(rows, 0), by + 1), change)
            np.add.at(matrix[account], by + 1, sum(changes))

    if not growth.varies:
        dial.turn(0)
    return Term(_ROUTINE, drift, derive, turn=dial.turn if growth.varies else None)


def _fullest_beside(content: Array) -> Array:
    around = np.pad(content, 1)
    return np.asarray(np.maximum(around[2:], around[:-2]) + 1e-250)
