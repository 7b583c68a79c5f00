"""Reads the settings of a finite system, for `method: montecarlo` and `method: leaping`.

An *ensemble* is a set of realizations: independent random histories of the same n0 particles. Both
methods work with whole numbers of particles and whole masses, called *sizes*. So this module finds
a unit of which all the initial masses are multiples, and rounds the initial condition to n0
particles. It does that in exact fractions, since n0 can be far beyond the digits of a double.

It runs while a config is read, so it imports NumPy only if a kernel has to be examined.

The choice of the unit and the rule of rounding decide which particles are simulated, so a change
in either changes the results of users' configs. The test for overflow protects the results, and
must stay. SINGLE_SIZES must agree with `leap_tables.py`. The last two constants, and the tolerances
of the two warnings, are free to tune.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods.keys import REALIZATIONS, SEED
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, N0
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

# The number of sizes that tau-leaping tells apart at the default tolerance; see `leap_tables.py`.
SINGLE_SIZES = 40
# Whole initial masses keep the unit 1 if the lightest is at most this, as in the sectional method.
_HEAVIEST_WITH_UNIT_ONE = 40
_CHECKED_PER_DECADE = 10  # the masses in each decade at which a kernel is checked to be a rate
_COUNTS_SHOWN = 8  # in the warning about rounding


class Ensemble(NamedTuple):
    """The initial particles of a finite system, and how its realizations are simulated."""

    counts: tuple[tuple[int, int], ...]  # each initial size with its number of particles, by size
    unit: float  # the mass of the size 1
    realizations: int
    seed: int
    leap_tolerance: float  # zero for the exact process
    has_rough_kernel: bool = False  # whether the kernel varies between neighbouring masses

    @property
    def n0(self) -> int:
        """The initial number of particles."""
        return sum(count for _, count in self.counts)

    @property
    def total_mass(self) -> int:
        """The mass of the whole system, in multiples of `unit`."""
        return sum(size * count for size, count in self.counts)

    @property
    def decades(self) -> int:
        """The whole decades from the size 1 to the total mass, and at least 1."""
        return max(len(str(self.total_mass)) - 1, 1)


def read_ensemble(
    choice: Choice, problem: Problem, schedule: Schedule, leap_tolerance: float = 0
) -> Ensemble:
    """Return the ensemble for one run's settings. Raises InputError if they cannot work."""
    if not choice.given(N0):
        message = "a finite system needs n0, its number of particles. Add it, as in n0: 1e4."
        raise choice.error(message, "method")
    # `repr` gives the decimal as it was typed, so that 0.1 becomes exactly 1/10.
    masses = [Fraction(repr(mass)) for mass in problem.initial.masses]
    unit = _unit_of(masses)
    sizes = [int(mass / unit) for mass in masses]
    ensemble = Ensemble(
        counts=tuple(zip(sizes, _whole_particles(choice, problem), strict=True)),
        unit=float(unit),
        realizations=choice.get(REALIZATIONS),
        seed=choice.get(SEED),
        leap_tolerance=leap_tolerance,
    )
    _reject_overflow(choice, problem, schedule, ensemble)
    if problem.kernel.form == "power":  # a sum of powers, which is always valid and smooth
        return ensemble
    with choice.blaming(KERNEL):
        return _with_kernel_examined(problem, ensemble)


def _unit_of(masses: list[Fraction]) -> Fraction:
    """Return a mass of which all of these are whole multiples: 1, or else the largest such.

    The masses are in increasing order. (2, 4) gives 1, (100, 250) gives 50, and (0.5, 1.5) 0.5.
    """
    unit = Fraction(1, math.lcm(*(mass.denominator for mass in masses)))
    if masses[0] > _HEAVIEST_WITH_UNIT_ONE or unit < 1:
        unit *= math.gcd(*(int(mass / unit) for mass in masses))
    return unit


def _whole_particles(choice: Choice, problem: Problem) -> list[int]:
    """Share n0 particles among the initial sizes, in proportion to their numbers.

    Each share is rounded down, and the particles that are left go to the largest remainders.
    """
    n0 = choice.get(N0)
    numbers = [Fraction(repr(number)) for _, number in problem.initial.sizes]
    total_number = sum(numbers)
    shares = [n0 * number / total_number for number in numbers]
    counts = [int(share) for share in shares]
    by_remainder = sorted(range(len(shares)), key=lambda k: counts[k] - shares[k])
    for k in by_remainder[: n0 - sum(counts)]:
        counts[k] += 1

    if not all(counts):
        mass = problem.initial.masses[counts.index(0)]
        message = (
            f"of n0 = {n0} particles, none would have the mass {mass:g}. "
            "Raise n0, or remove that mass from `initial`."
        )
        raise choice.error(message, N0)
    if abs(float(total_number) - 1) > 1e-9:
        message = (
            "a finite system has n0 particles in all, so the numbers of `initial` are taken as "
            f"shares. The sectional method would run {float(total_number):g} times as fast from "
            "them. To compare the two, make the numbers add up to 1."
        )
        choice.notice("shares", message, INITIAL)
    if any(abs(count - share) > 1e-6 * share for count, share in zip(counts, shares, strict=True)):
        message = (
            f"the initial condition is rounded to whole particles: {counts[:_COUNTS_SHOWN]}. "
            "A larger n0 lessens the rounding."
        )
        choice.notice("whole", message, INITIAL)
    return counts


def _reject_overflow(
    choice: Choice, problem: Problem, schedule: Schedule, ensemble: Ensemble
) -> None:
    """Raise InputError if a rate, or the square of a moment, could overflow at the total mass."""
    mu, nu = problem.exponents.finite_powers  # the kernel goes as i^mu j^nu for i << j
    power_in_rates = abs(mu) + abs(nu) + 2  # the kernel, times two numbers of particles
    power = max(power_in_rates, 2 * abs(schedule.orders[0]), 2 * schedule.orders[-1])
    if power * math.log10(ensemble.total_mass * max(ensemble.unit, 1)) > limits.POWER_OF_TEN:
        message = (
            "at this n0 the rates or the moments would overflow. "
            "Lower n0, or ask for moments of orders nearer to 0."
        )
        raise choice.error(message, MOMENTS, N0)


def _with_kernel_examined(problem: Problem, ensemble: Ensemble) -> Ensemble:
    """Return the ensemble with `has_rough_kernel` set. Raises InputError for an invalid kernel."""
    from coagsurvey.core.grid import Grid  # imports NumPy
    from coagsurvey.kernels.examine import validate_on_grid
    from coagsurvey.kernels.roughness import needs_more_linear_bins

    lightest = problem.initial.masses[0]
    validate_on_grid(problem.kernel, Grid.lattice(_CHECKED_PER_DECADE, ensemble.decades, lightest))
    # It is rough if it varies between neighbouring sizes, where a class of tau-leaping has several.
    is_rough = needs_more_linear_bins(
        problem.kernel._replace(lattice=ensemble.unit),
        Grid.lattice(SINGLE_SIZES, ensemble.decades, ensemble.unit),
    )
    return ensemble._replace(has_rough_kernel=is_rough)
