"""Examines a problem's rates on the grid of the sectional method, while the config is read.

`method.py` calls `check_kernel` and `check_process`. They compute nothing for the run. They refuse
a rate that the grid would get wrong with no sign of it in the error estimates, and warn of one that
may not do what its author meant:

- Refused: a rate that is negative or not finite on the grid.
- Refused: a rate of two masses whose integral over a continuous spectrum diverges at equal masses.
- Refused: a rate with a special value for two initial masses, which the bins would average away.
- A warning: a kernel that loses its digits to rounding at large masses.
- A warning: a test for equal masses in a continuous spectrum, where it never holds.

A *linear* bin holds one whole mass, and takes a rate exactly there. A *logarithmic* bin takes it at
a few points across its width. In each function, `choice` is the run's settings from the config,
which puts the config's file and line before a message.

The refusals are necessary, since without one a wrong result gets through. The warnings, the wording
of the messages, `_MOST_SIZES` and the factor 2 in `_first_missed_pair` are heuristics. They decide
only which configs are refused or warned of, and change no computed value.
"""

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import lattice_on
from coagsurvey.kernels.diagonal import diverges, has_own_value, is_singular, smoothed
from coagsurvey.kernels.examine import at_typical_times, validate_on_grid
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.problem import Problem, Process

_MOST_SIZES = 200  # only the pairs among so many of the lightest initial sizes are examined


def check_kernel(choice: Choice, problem: Problem, grid: Grid) -> None:
    """Check the problem's kernel. One that changes in time must first be frozen at some time."""
    with choice.blaming(KERNEL):
        noisy_from = validate_on_grid(problem.kernel, grid)
    _check_rate_of_two_masses(choice, KERNEL.name, problem.kernel, problem, grid)
    if noisy_from is not None:
        choice.notice(
            "noise",
            f"the kernel loses its digits to rounding from a mass of about {noisy_from:.0e}. "
            "Write its differences with expm1 and log1p, or keep the run below that mass.",
            KERNEL,
        )
    _warn_of_idle_equality(choice, KERNEL.name, problem.kernel, grid)


def check_process(choice: Choice, problem: Problem, process: Process, grid: Grid) -> None:
    """Check the rate of a process, such as a sink or fragmentation."""
    with choice.blaming(process.name):
        process.validate(problem, grid)
    # Only a gel that sweeps up particles leaves `opens` False, and it has no rate but the kernel.
    if process.rate is None or not process.opens:
        return
    name = process.rate_name
    _warn_of_idle_equality(choice, name, process.rate, grid)
    if process.masses == 2:  # the rate is that of a colliding pair
        for rate in at_typical_times(process.rate):
            _check_rate_of_two_masses(choice, name, rate, problem, grid)


def _warn_of_idle_equality(choice: Choice, name: str, rate: KernelSpec, grid: Grid) -> None:
    """Warn of == or != in a formula, unless all masses are multiples of one (a *lattice*)."""
    has_equality = isinstance(rate.form, str) and formula_of(rate.form).singles_out_masses
    is_continuous = not lattice_on(rate, grid)
    if has_equality and is_continuous:
        message = (
            f"the {name} compares masses with == or !=, which has no effect: the masses are not "
            "multiples of one mass, so the spectrum is taken as continuous. To single out a range "
            "of masses, compare them with < or >."
        )
        choice.notice("equality", message, name)


def _check_rate_of_two_masses(
    choice: Choice, name: str, spec: KernelSpec, problem: Problem, grid: Grid
) -> None:
    """Refuse a rate that diverges at equal masses, or has a special value that the bins miss."""
    if spec.form in FAMILIES:  # a built-in kernel has neither fault
        return
    is_continuous = not lattice_on(spec, grid)
    if is_continuous and diverges(Kernel(spec).unchecked, 2 * grid.unit):
        raise choice.error(
            f"the {name} grows as 1 / |i - j| or faster towards equal masses, so in a continuous "
            "spectrum its total is infinite. Use an initial condition of small whole masses.",
            name,
        )

    if problem.coarse_initial:  # in a restart from an earlier run, each size stands for a whole bin
        return
    missed = _first_missed_pair(spec, np.array(problem.particles.masses[:_MOST_SIZES]), grid)
    if missed is not None:
        mass_unit = spec.frame.mass_unit if spec.frame else 1.0  # a frame is a rate's SI units
        unit_name = " kg" if spec.frame else ""
        first, second = (mass * mass_unit for mass in missed)
        raise choice.error(
            f"the {name} has a value of its own for the initial masses {first:g} and "
            f"{second:g}{unit_name}, which shows only if each has a bin to itself. Use whole "
            "masses, a bins_per_decade of twice the heavier one, and few decades.",
            name,
        )


def _first_missed_pair(spec: KernelSpec, sizes: Array, grid: Grid) -> tuple[float, float] | None:
    """Return two of these masses for which the bins would not see the rate's value, if any.

    The second of them lies in a logarithmic bin, since a pair of linear bins is exact. A rate has
    a *value of its own* at a pair if it differs there from the rate at masses close by. In the
    arrays, a column is any size i, and a row is a size j beyond the linear bins.
    """
    rate = Kernel(spec).unchecked
    end_of_linear_bins = grid.edges[grid.linear]
    i = sizes[None, :]
    j = sizes[sizes > end_of_linear_bins, None]
    is_linear = i < end_of_linear_bins

    def rate_in_bins(near_j: Array, near_i: Array) -> Array:
        """Return the rate near a pair, but with a mass in a linear bin held exactly."""
        return rate(near_j, np.where(is_linear, i, near_i))

    is_missed = has_own_value(rate_in_bins, j, i)
    if j.size and is_singular(spec, grid):
        # The bins take a smoothed rate near equal masses. That is a miss if it is off by more than
        # a factor of 2, and by more than the rate away from equal masses.
        exact = rate(i, j)
        smooth = smoothed(rate, grid, lattice_on(spec, grid))(i, j)
        tolerated = np.maximum(np.minimum(exact, smooth), rate(i, 2 * j))
        is_missed |= np.abs(exact - smooth) > tolerated
    if not is_missed.any():
        return None
    row, column = np.argwhere(is_missed)[0]
    return sizes[column], j[row, 0]
