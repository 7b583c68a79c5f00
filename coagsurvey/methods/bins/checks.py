"""What the sectional method checks of a problem's rates, before any run starts."""

import numpy as np

from coagsurvey.core.grid import Grid
from coagsurvey.kernels.diagonal import diverges, has_own_value
from coagsurvey.kernels.examine import at_typical_times, check_on_grid
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.roughness import roughness_of
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.problem import Problem, Process


def check_kernel(choice: Choice, problem: Problem, grid: Grid) -> None:
    """Refuse a kernel that the grid cannot take at the kernel's own time, and warn of rounding."""
    with choice.blaming(KERNEL):
        noisy_from = check_on_grid(problem.kernel, grid)
    if missed := _why_diagonal_is_missed(problem, grid):
        raise choice.error(missed, KERNEL, INITIAL)
    if noisy_from is not None:
        choice.notice(
            "noise",
            f"the kernel loses its digits to rounding from a mass of about {noisy_from:.0e}: "
            "write its differences with expm1 and log1p, or keep the run below that",
            KERNEL,
        )
    _warn_of_idle_equality(choice, KERNEL.name, problem.kernel, grid)


def check_process(choice: Choice, problem: Problem, process: Process, grid: Grid) -> None:
    """Refuse a process whose rate is no rate on this grid, or singles out a mass without a bin."""
    with choice.blaming(process.name):
        process.check(problem, grid)
    if process.rate is None or not _singles_out_masses(process.rate):
        return
    _warn_of_idle_equality(choice, process.rate_name, process.rate, grid)
    for rate in at_typical_times(process.rate) if grid.linear else ():
        if roughness := roughness_of(rate, grid):
            mass = grid.mass[np.flatnonzero(roughness.anywhere)[0]] / grid.unit
            raise choice.error(
                f"the {process.rate_name} singles out a mass near {mass:.0f}, and only the first "
                f"{grid.linear} masses have bins of their own: raise bins_per_decade to twice "
                "that mass, or give the rate over a range of masses",
                process.rate_name,
            )


def _singles_out_masses(rate: KernelSpec) -> bool:
    return isinstance(rate.form, str) and formula_of(rate.form).singles_out_masses


def _warn_of_idle_equality(choice: Choice, name: str, rate: KernelSpec, grid: Grid) -> None:
    if _singles_out_masses(rate) and not grid.linear:
        message = (
            f"the {name} compares masses with == or !=, but in a continuous spectrum no mass "
            "equals another, so that case has no effect. To give it one, compare with < and >"
        )
        choice.notice("equality", message, name)


def _why_diagonal_is_missed(problem: Problem, grid: Grid) -> str | None:
    """Return why no bins can stand for the kernel at equal masses, if none can."""
    if problem.kernel.form in FAMILIES:
        return None
    rate = Kernel(problem.kernel).unchecked
    if not grid.linear and diverges(rate, 2 * grid.unit):
        return (
            "the kernel grows as 1 / |i - j| or faster towards equal masses, so in a continuous "
            "spectrum the rate of mergers is infinite: start from small whole masses"
        )
    sizes = np.array(problem.particles.masses)
    sizes = sizes[sizes > grid.edges[grid.linear]]
    special = sizes[has_own_value(rate, sizes)]
    if special.size:
        return (
            "the kernel has a value of its own for equal masses, which a size shows only in a "
            f"linear bin, and the mass {special[0]:g} has none: start from whole masses up to "
            "bins_per_decade"
        )
    return None
