"""Measures what share of a run's mergers had a rate that its logarithmic bins could not resolve.

`kernels/roughness.py` finds the relative error ρ_ij of the rate between two bins. With the numbers
N_i in the bins, the share of the rate of mergers that is in doubt is

    Σ ρ_ij A_ij w_ij N_i N_j / Σ A_ij w_ij N_i N_j.

The weight w_ij is 1 for the fall of the number, and m_i m_j for the growth of M_2.

A singular diagonal is spread out by `kernels/diagonal.py`, which assumes a smooth spectrum. But a
strong diagonal favours even masses and powers of two, and equal masses then meet more often than
the bins know. So the rate that was spread out is in doubt by the spectrum's ripple, which the
linear bins show.

A jump of a rate at some whole mass leaves a part of it in doubt too, in the bins that it cuts.
If the rate of a process is rough, all the particles in such bins are in doubt. The doubt of an
earlier stage, from which the run has started, is added to its own.
"""

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import RoughMergers
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate, has_break, lattice_on, size_of_breaks
from coagsurvey.kernels.diagonal import is_singular, moved_by_smoothing, smoothed
from coagsurvey.kernels.examine import at_typical_times
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.roughness import roughness_of
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.problem.problem import Problem

# The spreading stops at the linear bins, which leaves this share of it in doubt in the first bins
# above them. With it, the trials of kind `diagonals` in scripts/trials.py are within one error.
_AT_THE_JUNCTION, _JUNCTION_BINS = 0.06, 3
# Where a rate jumps within a bin, so does the spectrum, which the bin takes for a power law. This
# share of the jump is in doubt. These are calibrated on the trials of kind `thresholds`.
_AT_A_KERNEL_JUMP, _AT_A_PROCESS_JUMP = 0.1, 0.8
_WELL_FILLED = 0.01  # the share of the mass from which the last linear bins show a lasting ripple
_TINY = 1e-300


def rough_mergers(problem: Problem, grid: Grid, arrays: dict[str, Array]) -> RoughMergers | None:
    """Return the shares for a solved run, or None if its rates are smooth within every bin."""
    found = [_shares(kernel, problem, grid, arrays) for kernel in at_typical_times(problem.kernel)]
    for process in problem.processes:
        if process.rate and process.opens and not process.resizes:
            rates = at_typical_times(process.rate)
            found += [_of_process(rate, process.masses, grid, arrays) for rate in rates]
    shares = np.max([each or (0.0, 0.0, 0.0) for each in found], axis=0) + problem.earlier_roughness
    return RoughMergers(*shares.tolist()) if any(found) or shares.any() else None


def _of_process(
    rate: KernelSpec, masses: int, grid: Grid, arrays: dict[str, Array]
) -> RoughMergers | None:
    """Return the shares of the particles for which a process's rate is in doubt."""
    roughness = roughness_of(rate, grid)
    doubt = np.minimum(roughness.anywhere, 1) if roughness else np.zeros(grid.size)
    if masses == 1 and _has_threshold(rate, grid):
        mass = np.maximum(grid.mass, grid.unit)
        jump = np.nan_to_num(size_of_breaks(Kernel(rate).unchecked, grid, mass, mass))
        doubt = np.maximum(doubt, _AT_A_PROCESS_JUMP * np.minimum(jump * arrays["t"][-1], 1))
    if not doubt.any():
        return None
    number = arrays["n"] * arrays["width"]
    of_number, of_second_moment = (
        amount @ doubt / (amount.sum(axis=1) + _TINY)
        for amount in (number, number * (grid.mass / grid.mass[-1]) ** 2)
    )
    both = np.maximum(of_number, of_second_moment)
    return RoughMergers(float(both.max()), float(both[-1]), float(both.max()))


def _shares(
    kernel: KernelSpec, problem: Problem, grid: Grid, arrays: dict[str, Array]
) -> RoughMergers | None:
    lattice = lattice_on(kernel, grid)
    roughness = roughness_of(kernel, grid)
    has_singular_diagonal = bool(lattice) and is_singular(kernel, grid)
    has_threshold = _has_threshold(kernel, grid) and not has_singular_diagonal
    if not (roughness or has_singular_diagonal or has_threshold):
        return None
    number = arrays["n"] * arrays["width"]
    used = int(np.flatnonzero(number.any(axis=0)).max(initial=0)) + 1
    number, mass = number[:, :used], grid.mass[:used]
    rate: Rate = Kernel(kernel).unchecked

    on_diagonal = np.zeros(number.shape)
    if has_singular_diagonal:
        at_junction = np.arange(used) < grid.linear + _JUNCTION_BINS
        doubt = _ripple(arrays, grid, lattice)[:, None] + _AT_THE_JUNCTION * at_junction
        on_diagonal = doubt * moved_by_smoothing(rate, grid, lattice)[:used]
        rate = smoothed(rate, grid, lattice)
    inside = np.maximum(mass, grid.unit)  # the first bin may reach below the lightest particle
    rates = np.nan_to_num(np.abs(rate(inside[:, None], inside[None, :])), posinf=0)
    doubtful = rates * (roughness.of_pairs(mass) if roughness else 0)
    if has_threshold:
        jump = size_of_breaks(rate, grid, inside[:, None], inside[None, :])
        doubtful += _AT_A_KERNEL_JUMP * np.nan_to_num(jump, posinf=0)

    def share(amount: Array) -> Array:
        """Return the doubtful share at each output, where each bin counts with this amount."""
        part, whole = (((amount @ matrix) * amount).sum(axis=1) for matrix in (doubtful, rates))
        part += (on_diagonal * amount**2).sum(axis=1)
        return np.asarray(part / (whole + _TINY))

    of_number, of_second_moment = share(number), share(number * mass)
    both = np.maximum(of_number, of_second_moment)
    # Particles that merge too slowly stay, and weigh ever more as the others become fewer.
    total = number.sum(axis=1)
    fall = np.maximum(-np.diff(total), 0) * (not problem.is_open)
    miscounted = fall @ (of_number[1:] + of_number[:-1]) / 2 / (total[-1] + _TINY)
    return RoughMergers(float(both.max()), float(both[-1]), float(max(miscounted, of_number.max())))


def _has_threshold(rate: KernelSpec, grid: Grid) -> bool:
    return bool(grid.linear) and has_break(rate, grid)


def _ripple(arrays: dict[str, Array], grid: Grid, lattice: float) -> Array:
    """Return by what share Σ n_k² exceeds that of a smooth spectrum, at each output.

    It is read in the upper half of the linear bins. What has passed through them stays rippled.
    """
    stride = max(round(lattice / grid.unit), 1)
    sizes = np.arange(stride - 1, grid.linear, stride)
    sizes = sizes[sizes.size // 2 - 1 :]
    if sizes.size < 3:
        return np.ones(arrays["t"].size)
    n = arrays["n"][:, sizes]
    smooth = (n[:, :-2] + 2 * n[:, 1:-1] + n[:, 2:]) / 4
    ripple = ((n[:, 1:-1] - smooth) ** 2).sum(axis=1) / ((smooth**2).sum(axis=1) + _TINY)
    in_bins = arrays["n"] * arrays["width"] * arrays["mass"]
    is_filled = in_bins[:, sizes].sum(axis=1) > _WELL_FILLED * in_bins.sum(axis=1)
    return np.asarray(np.maximum(ripple, np.maximum.accumulate(ripple * is_filled)))
