"""The finite methods' own settings."""

import math
from fractions import Fraction
from typing import NamedTuple

from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods.keys import REALIZATIONS, SEED
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, N0
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

SINGLE_SIZES = 40  # that a leap tells apart at the default tolerance


class Ensemble(NamedTuple):
    """The realizations of one system, whose masses are whole multiples of `unit`."""

    counts: tuple[tuple[int, int], ...]  # (multiple, particles)
    unit: float
    realizations: int
    seed: int
    leap_tolerance: float  # zero for the exact process
    has_rough_kernel: bool = False  # it varies between neighbouring masses

    @property
    def n0(self) -> int:
        return sum(count for _, count in self.counts)

    @property
    def total(self) -> int:
        return sum(size * count for size, count in self.counts)


def read_ensemble(
    choice: Choice, problem: Problem, schedule: Schedule, leap_tolerance: float = 0
) -> Ensemble:
    if not choice.given(N0):
        raise choice.error("a finite system needs n0, its number of particles", "method")
    masses = [Fraction(repr(mass)) for mass in problem.initial.masses]
    unit = Fraction(1, math.lcm(*(mass.denominator for mass in masses)))
    if masses[0] > 40 or unit < 1:  # as the bins do
        unit *= math.gcd(*(int(mass / unit) for mass in masses))
    counts = zip((int(mass / unit) for mass in masses), _counts(choice, problem), strict=True)
    ensemble = Ensemble(
        tuple(counts), float(unit), choice.get(REALIZATIONS), choice.get(SEED), leap_tolerance
    )
    mu, nu = problem.exponents.finite_powers
    power = max(abs(mu) + abs(nu) + 2, 2 * abs(schedule.orders[0]), 2 * schedule.orders[-1])
    if power * math.log10(ensemble.total * max(ensemble.unit, 1)) > 290:
        raise choice.error("at this n0 the rates or the moments would overflow", MOMENTS, N0)
    if problem.kernel.form != "power":
        from coagsurvey.core.grid import Grid  # imports NumPy
        from coagsurvey.kernels.examine import validate_on_grid
        from coagsurvey.kernels.roughness import tells_sizes_apart

        decades = max(len(str(ensemble.total)) - 1, 1)
        with choice.blaming(KERNEL):
            validate_on_grid(problem.kernel, Grid.lattice(10, decades, problem.initial.masses[0]))
            is_rough = tells_sizes_apart(
                problem.kernel._replace(lattice=ensemble.unit),
                Grid.lattice(SINGLE_SIZES, decades, ensemble.unit),
            )
        ensemble = ensemble._replace(has_rough_kernel=is_rough)
    return ensemble


def _counts(choice: Choice, problem: Problem) -> list[int]:
    """n0 particles in the start's proportions. The largest remainders are rounded up."""
    n0, numbers = choice.get(N0), [Fraction(repr(number)) for _, number in problem.initial.sizes]
    shares = [n0 * number / sum(numbers) for number in numbers]
    counts = [int(share) for share in shares]
    for k in sorted(range(len(shares)), key=lambda k: counts[k] - shares[k])[: n0 - sum(counts)]:
        counts[k] += 1
    if not all(counts):
        mass = problem.initial.masses[counts.index(0)]
        raise choice.error(f"of n0 = {n0} particles, none would have the mass {mass:g}", N0)
    if abs(float(sum(numbers)) - 1) > 1e-9:
        message = (
            "a finite system has n0 particles in all, so the numbers of `initial` are taken as "
        )
        message += f"shares; the bins would run {float(sum(numbers)):g} times as fast from them"
        choice.notice("shares", message, INITIAL)
    if any(abs(count - share) > 1e-6 * share for count, share in zip(counts, shares, strict=True)):
        choice.notice("whole", f"the start is rounded to whole particles: {counts[:8]}", INITIAL)
    return counts
