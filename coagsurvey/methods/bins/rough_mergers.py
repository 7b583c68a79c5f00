"""Measures how much of a solved run is in doubt, as a rate varies within its logarithmic bins.

If the kernel between two bins is uncertain by D_ij, the share of the mergers that is in doubt is

    Σ D_ij w_ij N_i N_j / Σ A_ij w_ij N_i N_j.

Here N_i is the number in a bin. The weight w_ij is 1 for the fall of the number, and m_i m_j for
the growth of M_2. There are five sources of doubt, each with its own function below:

1. a kernel that varies between neighbouring masses, as `kernels/roughness.py` finds it;
2. a singular diagonal, which `kernels/diagonal.py` has spread out;
3. a jump of the kernel at some mass;
4. a process whose rate varies between neighbouring masses;
5. a jump of such a rate.

The largest of them counts. The doubt of an earlier stage, from which the run has started, is added.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.diagnostics import RoughMergers
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate, has_break, lattice_on, size_of_jumps
from coagsurvey.kernels.diagonal import is_singular, moved_by_smoothing, smoothed
from coagsurvey.kernels.examine import at_typical_times
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.roughness import absolute_roughness, roughness_of
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.problem.problem import Problem

# The spreading of a diagonal stops at the linear bins. That leaves this share of it in doubt in the
# first bins above them, as calibrated on the trials of kind `diagonals` in scripts/trials.py.
_AT_THE_JUNCTION, _JUNCTION_BINS = 0.1, 3
# Where a rate jumps within a bin, so does the spectrum, which the bin takes for a power law. This
# share of the jump is in doubt. Both are calibrated on the trials of kind `thresholds`.
_AT_A_KERNEL_JUMP, _AT_A_PROCESS_JUMP = 0.3, 0.8
_WELL_FILLED = 0.01  # the share of the mass from which the last linear bins show a lasting ripple
_TINY = 1e-300


class _Outputs(NamedTuple):
    """A run's spectra, over the bins that it has reached."""

    grid: Grid
    t: Array
    mass: Array  # (bin)
    number: Matrix  # (output, bin)

    def pairs(self, rate: Rate) -> Matrix:
        """Return a rate between each two of the bins."""
        values = rate(self.mass[:, None], self.mass[None, :])
        return np.asarray(np.nan_to_num(np.abs(values), posinf=0))

    def shares_of_mergers(self, doubt: Matrix, rates: Matrix) -> Matrix:
        """Return the doubtful shares at each output: a row for the number, and one for M_2."""
        amounts = np.array([self.number, self.number * self.mass])
        part, whole = (((amounts @ matrix) * amounts).sum(axis=2) for matrix in (doubt, rates))
        return np.asarray(part / (whole + _TINY))

    def shares_of_particles(self, doubt: Array) -> Matrix:
        """Return the mean of a bin's doubt at each output: over the number, and over M_2."""
        amounts = np.array([self.number, self.number * (self.mass / self.mass[-1]) ** 2])
        return np.asarray(amounts @ doubt[: self.mass.size] / (amounts.sum(axis=2) + _TINY))

    def integral(self, values: Array) -> Array:
        """Return the integral over the run's time, along the last axis."""
        return np.asarray((values[..., 1:] + values[..., :-1]) @ np.diff(self.t) / 2)

    def as_delay(self, shares: Matrix) -> RoughMergers:
        """Return the doubt from an error in the rate that only makes the run early or late."""
        means = self.integral(shares) / (self.t[-1] + _TINY)
        return RoughMergers(float(means.max()), float(shares[:, -1].max()), float(means[0]))


def rough_mergers(problem: Problem, grid: Grid, arrays: dict[str, Array]) -> RoughMergers | None:
    """Return the doubtful shares of a solved run, or None if its rates are smooth in every bin."""
    if problem.kernel.form == "power" and not (problem.processes or problem.earlier_roughness):
        return None
    number = arrays["n"] * arrays["width"]
    used = int(np.flatnonzero(number.any(axis=0)).max(initial=0)) + 1
    # The first bin may reach below the lightest particle, where a formula need not hold.
    mass = np.maximum(grid.mass[:used], grid.unit)
    outputs = _Outputs(grid, arrays["t"], mass, number[:, :used])

    found = []
    for kernel in at_typical_times(problem.kernel):
        found.append(_of_rough_kernel(kernel, outputs, problem.is_open))
        found.append(_of_diagonal(kernel, outputs) or _of_kernel_jumps(kernel, outputs))
    for process in problem.processes:
        if process.rate and process.opens and not process.resizes:
            for rate in at_typical_times(process.rate):
                found.append(_of_rough_process(rate, process.masses, outputs))
                found.append(_of_process_jumps(rate, outputs) if process.masses == 1 else None)
    shares = np.max([each or (0.0, 0.0, 0.0) for each in found], axis=0) + problem.earlier_roughness
    return RoughMergers(*shares.tolist()) if shares.any() else None


def _of_rough_kernel(kernel: KernelSpec, outputs: _Outputs, is_open: bool) -> RoughMergers | None:
    """Particles that merge too slowly stay, and weigh ever more as the others become fewer. So all
    the doubtful mergers of the run count against the number that is left.
    """
    roughness = roughness_of(kernel, outputs.grid)
    if roughness is None:
        return None
    rates = outputs.pairs(Kernel(kernel).unchecked)
    shares = outputs.shares_of_mergers(rates * roughness.of_pairs(outputs.mass), rates)
    total, of_number = outputs.number.sum(axis=1), shares[0]
    fall = np.maximum(-np.diff(total), 0) * (not is_open)
    miscounted = fall @ (of_number[1:] + of_number[:-1]) / 2 / (total[-1] + _TINY)
    largest, last = float(shares.max()), float(shares[:, -1].max())
    return RoughMergers(largest, last, float(max(miscounted, of_number.max())))


def _of_diagonal(kernel: KernelSpec, outputs: _Outputs) -> RoughMergers | None:
    """The spreading assumes a smooth spectrum. But a strong diagonal favours even masses and powers
    of two, and equal masses then meet more often than the bins know. So the rate that was spread
    out is in doubt by the ripple of the spectrum.
    """
    grid, lattice = outputs.grid, lattice_on(kernel, outputs.grid)
    if not (lattice and is_singular(kernel, grid)):
        return None
    rate, bins = Kernel(kernel).unchecked, np.arange(outputs.mass.size)
    rates = outputs.pairs(smoothed(rate, grid, lattice))
    moved = moved_by_smoothing(rate, grid, lattice)[bins]
    at_junction = _AT_THE_JUNCTION * moved * (bins < grid.linear + _JUNCTION_BINS)
    shares = _ripple(outputs, lattice) * outputs.shares_of_mergers(np.diag(moved), rates)
    return outputs.as_delay(shares + outputs.shares_of_mergers(np.diag(at_junction), rates))


def _of_kernel_jumps(kernel: KernelSpec, outputs: _Outputs) -> RoughMergers | None:
    grid, rate = outputs.grid, Kernel(kernel).unchecked
    if not (grid.linear and has_break(kernel, grid)):
        return None
    doubt = _AT_A_KERNEL_JUMP * outputs.pairs(lambda i, j: size_of_jumps(rate, grid, i, j))
    return outputs.as_delay(outputs.shares_of_mergers(doubt, outputs.pairs(rate)))


def _of_rough_process(rate: KernelSpec, masses: int, outputs: _Outputs) -> RoughMergers | None:
    """A bin may hold few particles, and yet all may pass through it. So each event that the process
    may have missed counts, over the whole run, and against every value.
    """
    uncertain_rate = absolute_roughness(rate, outputs.grid)
    if uncertain_rate is None:
        return None
    total = outputs.number.sum(axis=1)
    # A rate of two masses acts on each particle in proportion to the number of its partners.
    per_time = outputs.shares_of_particles(uncertain_rate) * (total if masses == 2 else 1)
    of_number = outputs.integral(per_time[0] * total) / (total[-1] + _TINY)
    largest = float(max(of_number, outputs.integral(per_time[1])))
    return RoughMergers(largest, largest, largest)


def _of_process_jumps(rate: KernelSpec, outputs: _Outputs) -> RoughMergers | None:
    grid, mass = outputs.grid, outputs.mass
    if not (grid.linear and has_break(rate, grid)):
        return None
    jump = np.nan_to_num(size_of_jumps(Kernel(rate).unchecked, grid, mass, mass))
    shares = outputs.shares_of_particles(_AT_A_PROCESS_JUMP * np.minimum(jump * outputs.t[-1], 1))
    return RoughMergers(float(shares.max()), float(shares[:, -1].max()), float(shares[0].max()))


def _ripple(outputs: _Outputs, lattice: float) -> Array:
    """Return by what share Σ n_k² exceeds that of a smooth spectrum, at each output.

    It is read in the upper half of the linear bins. What has passed through them stays rippled.
    """
    grid, number = outputs.grid, outputs.number
    stride = max(round(lattice / grid.unit), 1)
    sizes = np.arange(stride - 1, min(grid.linear, outputs.mass.size), stride)
    sizes = sizes[max(sizes.size // 2 - 1, 0) :]
    if sizes.size < 3:
        return np.ones(outputs.t.size)
    n = number[:, sizes]
    smooth = (n[:, :-2] + 2 * n[:, 1:-1] + n[:, 2:]) / 4
    ripple = ((n[:, 1:-1] - smooth) ** 2).sum(axis=1) / ((smooth**2).sum(axis=1) + _TINY)
    is_filled = n @ outputs.mass[sizes] > _WELL_FILLED * (number @ outputs.mass)
    return np.asarray(np.maximum(ripple, np.maximum.accumulate(ripple * is_filled)))
