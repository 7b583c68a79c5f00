"""Measures the error of a solved run that comes from rates that vary within a logarithmic bin.

The sectional method has *linear* bins, each of one whole mass, and above them *logarithmic* bins,
which take a rate at a few points only. What a rate does between those points is missed by every
grid alike, so comparing two grids does not show it. `driver.py` therefore calls `rough_mergers` on
the outputs of a run. The result is stored, and becomes the error term `kernel_roughness`.

If the kernel A_ij between two bins is uncertain by D_ij, the uncertain share of the mergers is

    Σ D_ij w_ij N_i N_j / Σ A_ij w_ij N_i N_j.

Here N_i is the number in a bin. The weight w_ij is 1 for the fall of the number, and m_i m_j for
the growth of the second moment M_2. There are five sources of uncertainty, each with its function:

1. a *rough* kernel, which varies between neighbouring whole masses, as with their parity;
2. a *singular diagonal*: a special value or a divergence at equal masses, which the bins smooth;
3. a jump of the kernel at some mass;
4. a process, such as a sink, whose rate is rough;
5. a jump of a process's rate.

The largest of them counts. If the run continues an earlier one, that run's share is added. Nothing
here changes a spectrum. Users' files depend on the order of the three shares in `RoughMergers`.
The five formulas and their constants are heuristics. A change alters the reported errors, and must
pass `scripts/error_bars.py`, which holds those against the true errors of random trial problems.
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

# The smoothing of a diagonal stops at the linear bins. In the first few bins above them, this share
# of the smoothed-out rate is uncertain. It is calibrated on the trials of kind `diagonals`.
_SHARE_AT_JUNCTION = 0.1
_JUNCTION_BINS = 3
# Where a rate jumps within a bin, so does the spectrum, which the bin takes for a power law. These
# factors multiply `size_of_jumps`, which is half of the jump. Both are calibrated on the trials of
# kind `thresholds`.
_SHARE_OF_KERNEL_JUMP = 0.3
_SHARE_OF_PROCESS_JUMP = 0.8
_WELL_FILLED = 0.01  # the share of the mass from which the last linear bins show a lasting ripple
_TINY = 1e-300  # keeps a quotient finite in an empty system


class _Spectra(NamedTuple):
    """A run's outputs, over the bins that it has reached."""

    grid: Grid
    t: Array  # the time of each output
    mass: Array  # of a particle in each bin
    number: Matrix  # (output, bin): the particles in the bin

    def pair_table(self, rate: Rate) -> Matrix:
        """Return the size of a rate between each two bins, with 0 where it is not finite."""
        values = rate(self.mass[:, None], self.mass[None, :])
        return np.asarray(np.nan_to_num(np.abs(values), posinf=0))

    def shares_of_mergers(self, uncertainty: Matrix, rates: Matrix) -> Matrix:
        """Return the module's formula at each output: a row for the number, and one for M_2."""
        amounts = np.array([self.number, self.number * self.mass])
        uncertain = ((amounts @ uncertainty) * amounts).sum(axis=2)
        total = ((amounts @ rates) * amounts).sum(axis=2)
        return np.asarray(uncertain / (total + _TINY))

    def means_over_particles(self, by_bin: Array) -> Matrix:
        """Return a quantity's mean at each output: a row weighted by number, and one by M_2."""
        amounts = np.array([self.number, self.number * (self.mass / self.mass[-1]) ** 2])
        return np.asarray(amounts @ by_bin[: self.mass.size] / (amounts.sum(axis=2) + _TINY))

    def time_integral(self, values: Array) -> Array:
        """Return the integral over the run by the trapezoidal rule, along the last axis."""
        return np.asarray((values[..., 1:] + values[..., :-1]) @ np.diff(self.t) / 2)

    def averaged_over_time(self, shares: Matrix) -> RoughMergers:
        """Return the result for uncertain shares of a rate that only make the run early or late."""
        means = self.time_integral(shares) / (self.t[-1] + _TINY)
        largest = float(means.max())
        at_end = float(shares[:, -1].max())
        of_number = float(means[0])
        return RoughMergers(largest, at_end, of_number)


def rough_mergers(problem: Problem, grid: Grid, arrays: dict[str, Array]) -> RoughMergers | None:
    """Return the uncertain shares of a run with these datasets, or None if its rates are smooth.

    There are three: the largest in any moment over the whole run, that at the last output, and the
    relative error of the final number of particles.
    """
    if problem.kernel.form == "power" and not (problem.processes or problem.earlier_roughness):
        return None
    number = arrays["n"] * arrays["width"]
    bins_reached = int(np.flatnonzero(number.any(axis=0)).max(initial=0)) + 1
    # The first bin may reach below the lightest particle, where a formula need not hold.
    mass = np.maximum(grid.mass[:bins_reached], grid.unit)
    spectra = _Spectra(grid, arrays["t"], mass, number[:, :bins_reached])

    sources = []
    for kernel in at_typical_times(problem.kernel):
        sources.append(_from_rough_kernel(kernel, spectra, problem.is_open))
        sources.append(_from_diagonal(kernel, spectra) or _from_kernel_jumps(kernel, spectra))
    for process in problem.processes:
        # Growth (`resizes`) has errors of its own. A gel that sweeps up particles, for which alone
        # `opens` is False, has no rate but the kernel.
        if process.rate and process.opens and not process.resizes:
            for rate in at_typical_times(process.rate):
                sources.append(_from_rough_process(rate, process.masses, spectra))
                if process.masses == 1:  # the rate is that of one particle, and not of a pair
                    sources.append(_from_process_jumps(rate, spectra))
    largest = np.max([source or (0.0, 0.0, 0.0) for source in sources], axis=0)
    shares = largest + problem.earlier_roughness
    return RoughMergers(*shares.tolist()) if shares.any() else None


def _from_rough_kernel(kernel: KernelSpec, spectra: _Spectra, is_open: bool) -> RoughMergers | None:
    """Return the shares that a rough kernel leaves uncertain, or None if it is smooth.

    Particles that merge too slowly stay, and weigh ever more as the others become fewer. So in a
    system that is not *open* (with no source, sink, fragmentation or growth), all the uncertain
    mergers of the run count against the number that is left.
    """
    roughness = roughness_of(kernel, spectra.grid)
    if roughness is None:
        return None
    rates = spectra.pair_table(Kernel(kernel).unchecked)
    shares = spectra.shares_of_mergers(rates * roughness.of_pairs(spectra.mass), rates)
    by_number = shares[0]
    of_number = by_number.max()
    if not is_open:
        total = spectra.number.sum(axis=1)
        mergers = np.maximum(-np.diff(total), 0)  # between each two outputs
        uncertain_mergers = mergers @ (by_number[1:] + by_number[:-1]) / 2
        of_number = max(uncertain_mergers / (total[-1] + _TINY), of_number)
    return RoughMergers(float(shares.max()), float(shares[:, -1].max()), float(of_number))


def _from_diagonal(kernel: KernelSpec, spectra: _Spectra) -> RoughMergers | None:
    """Return the shares that a singular diagonal leaves uncertain, or None if there is none.

    Smoothing the diagonal assumes a smooth spectrum. But a strong diagonal favours even masses and
    powers of two, and equal masses then meet more often than the bins know. So the rate that was
    smoothed out is uncertain in proportion to the ripple of the spectrum.
    """
    grid = spectra.grid
    lattice = lattice_on(kernel, grid)  # the mass of which all others are multiples, or 0
    if not (lattice and is_singular(kernel, grid)):
        return None
    rate = Kernel(kernel).unchecked
    rates = spectra.pair_table(smoothed(rate, grid, lattice))
    bins = np.arange(spectra.mass.size)
    smoothed_out = moved_by_smoothing(rate, grid, lattice)[bins]
    from_ripple = _ripple(spectra, lattice) * spectra.shares_of_mergers(
        np.diag(smoothed_out), rates
    )

    at_junction = _SHARE_AT_JUNCTION * smoothed_out
    at_junction[grid.linear + _JUNCTION_BINS :] = 0
    from_junction = spectra.shares_of_mergers(np.diag(at_junction), rates)
    return spectra.averaged_over_time(from_ripple + from_junction)


def _from_kernel_jumps(kernel: KernelSpec, spectra: _Spectra) -> RoughMergers | None:
    """Return the shares that jumps of the kernel leave uncertain, on a grid with linear bins."""
    grid = spectra.grid
    rate = Kernel(kernel).unchecked
    if not (grid.linear and has_break(kernel, grid)):
        return None
    jumps = spectra.pair_table(lambda i, j: size_of_jumps(rate, grid, i, j))
    shares = spectra.shares_of_mergers(_SHARE_OF_KERNEL_JUMP * jumps, spectra.pair_table(rate))
    return spectra.averaged_over_time(shares)


def _from_rough_process(rate: KernelSpec, masses: int, spectra: _Spectra) -> RoughMergers | None:
    """Return the shares that a rough rate of one or two masses leaves uncertain, if it is rough.

    A bin may hold few particles, and yet all may pass through it. So each event that the process
    may have missed counts, over the whole run, and against every value.
    """
    uncertain_rate = absolute_roughness(rate, spectra.grid)
    if uncertain_rate is None:
        return None
    total = spectra.number.sum(axis=1)
    per_time = spectra.means_over_particles(uncertain_rate)
    if masses == 2:  # it acts on each particle in proportion to the number of its partners
        per_time = per_time * total
    of_number = spectra.time_integral(per_time[0] * total) / (total[-1] + _TINY)
    of_second_moment = spectra.time_integral(per_time[1])
    largest = float(max(of_number, of_second_moment))
    return RoughMergers(largest, largest, largest)


def _from_process_jumps(rate: KernelSpec, spectra: _Spectra) -> RoughMergers | None:
    """Return the shares of the particles that lie in bins within which a process's rate jumps.

    A bin counts by half the jump times the length of the run, up to 1.
    """
    grid, mass = spectra.grid, spectra.mass
    if not (grid.linear and has_break(rate, grid)):
        return None
    jump = np.nan_to_num(size_of_jumps(Kernel(rate).unchecked, grid, mass, mass))
    affected = np.minimum(jump * spectra.t[-1], 1)
    shares = spectra.means_over_particles(_SHARE_OF_PROCESS_JUMP * affected)
    return RoughMergers(float(shares.max()), float(shares[:, -1].max()), float(shares[0].max()))


def _ripple(spectra: _Spectra, lattice: float) -> Array:
    """Return Σ (n_k - s_k)² / Σ s_k² at each output, where s_k = (n_(k-1) + 2 n_k + n_(k+1)) / 4.

    That is the share by which Σ n_k² exceeds that of a smooth spectrum. It is read in the upper
    half of the linear bins, at the multiples of the mass `lattice`. What has passed through those
    bins stays rippled, so the result never falls below a value that it had while they were filled.
    """
    grid, number = spectra.grid, spectra.number
    stride = max(round(lattice / grid.unit), 1)
    bins = np.arange(stride - 1, min(grid.linear, spectra.mass.size), stride)
    bins = bins[max(bins.size // 2 - 1, 0) :]
    if bins.size < 3:  # too few to tell, so all of the rate is uncertain
        return np.ones(spectra.t.size)
    n = number[:, bins]
    smooth = (n[:, :-2] + 2 * n[:, 1:-1] + n[:, 2:]) / 4
    ripple = ((n[:, 1:-1] - smooth) ** 2).sum(axis=1) / ((smooth**2).sum(axis=1) + _TINY)
    is_filled = n @ spectra.mass[bins] > _WELL_FILLED * (number @ spectra.mass)
    lasting = np.maximum.accumulate(np.where(is_filled, ripple, 0.0))
    return np.asarray(np.maximum(ripple, lasting))
