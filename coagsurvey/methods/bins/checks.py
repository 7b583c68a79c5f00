"""What the sectional method checks of a problem's rates, before any run starts."""

import numpy as np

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

_MOST_SIZES = 200  # of an initial condition, whose pairs are examined


def check_kernel(choice: Choice, problem: Problem, grid: Grid) -> None:
    """Refuse a kernel that the grid cannot take at the kernel's own time, and warn of rounding."""
    with choice.blaming(KERNEL):
        noisy_from = validate_on_grid(problem.kernel, grid)
    _check_pairs(choice, KERNEL.name, problem.kernel, problem, grid)
    if noisy_from is not None:
        choice.notice(
            "noise",
            f"the kernel loses its digits to rounding from a mass of about {noisy_from:.0e}: "
            "write its differences with expm1 and log1p, or keep the run below that",
            KERNEL,
        )
    _warn_of_idle_equality(choice, KERNEL.name, problem.kernel, grid)


def check_process(choice: Choice, problem: Problem, process: Process, grid: Grid) -> None:
    """Refuse a process whose rate is no rate on this grid."""
    with choice.blaming(process.name):
        process.validate(problem, grid)
    if process.rate is None or not process.opens:
        return
    name = process.rate_name
    _warn_of_idle_equality(choice, name, process.rate, grid)
    if process.masses == 2:
        for rate in at_typical_times(process.rate):
            _check_pairs(choice, name, rate, problem, grid)


def _warn_of_idle_equality(choice: Choice, name: str, rate: KernelSpec, grid: Grid) -> None:
    has_equality = isinstance(rate.form, str) and formula_of(rate.form).singles_out_masses
    if has_equality and not lattice_on(rate, grid):
        message = (
            f"the {name} compares masses with == or !=, but they are no multiples of one mass, so "
            "the spectrum is taken as continuous and that case has no effect"
        )
        choice.notice("equality", message, name)


def _check_pairs(choice: Choice, name: str, spec: KernelSpec, problem: Problem, grid: Grid) -> None:
    """Refuse a rate of two masses if no bins can stand for it."""
    if spec.form in FAMILIES:
        return
    rate, lattice = Kernel(spec).unchecked, lattice_on(spec, grid)
    if not lattice and diverges(rate, 2 * grid.unit):
        raise choice.error(
            f"the {name} grows as 1 / |i - j| or faster towards equal masses, so in a continuous "
            "spectrum its total is infinite: start from small whole masses",
            name,
        )
    if problem.coarse_initial:  # its sizes stand for whole bins
        return
    sizes = np.array(problem.particles.masses[:_MOST_SIZES])
    i, j = sizes[None, :], sizes[sizes > grid.edges[grid.linear], None]
    is_linear = i < grid.edges[grid.linear]
    is_missed = has_own_value(lambda j, light: rate(j, np.where(is_linear, i, light)), j, i)
    if j.size and is_singular(spec, grid):
        own, in_bins = rate(i, j), smoothed(rate, grid, lattice)(i, j)
        is_missed |= np.abs(own - in_bins) > np.maximum(np.minimum(own, in_bins), rate(i, 2 * j))
    if is_missed.any():
        heavy, light = np.argwhere(is_missed)[0]
        unit, word = (spec.frame.mass_unit, " kg") if spec.frame else (1.0, "")
        raise choice.error(
            f"the {name} has a value of its own for the initial masses {sizes[light] * unit:g} and "
            f"{j[heavy, 0] * unit:g}{word}, which shows only if both have a bin of their own. That "
            "takes whole masses, a bins_per_decade of twice the heavier one, and few decades",
            name,
        )
