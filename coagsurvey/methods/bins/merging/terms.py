"""Builds the terms that mergers add to the sectional method's rates, dM/dt.

`system.py` calls this module for each grid that it builds. A `Term` is a compiled routine, the
tables that it reads, and a function that adds its part of the Jacobian. There is a term for each
kind of pair of a light and a heavy bin:

- *linear*: both are linear bins, which hold one whole mass each;
- *far*: the light mass is at most the width of the heavy, logarithmic bin;
- *junction*: the other pairs of a linear with a logarithmic bin;
- *near*: the other pairs of two logarithmic bins.

The run's `Plan` has already chosen among the forms of these terms, and nothing here can be tuned.
`plan.far` says whether the far pairs take the kernel as a sum of "powers", interpolated on "panels"
of heavy bins, or from a "table". `plan.products` says how the product of two linear bins is divided
among the logarithmic ones.

Every pair must be counted exactly once, so all the tables must be built from the same `far_count`.
Each routine must be given the kind of table that it unpacks, since compiled code cannot check that.
The order of the terms affects only the last digits. A routine that `merging_routines` omits is
compiled at its first use, which costs only time. There are at most five terms; for more, raise
_MOST_TERMS in `in_time.py`.
"""

import functools
from typing import Any

from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate, averaged_over_breaks, lattice_on, rate_on
from coagsurvey.kernels.diagonal import smoothed
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.merging import far_setup, jacobian, near_setup
from coagsurvey.methods.bins.merging.far import FAR_POWERS
from coagsurvey.methods.bins.merging.far_general import FAR_PANELS, FAR_TABLE
from coagsurvey.methods.bins.merging.near import JUNCTION, LINEAR, NEAR
from coagsurvey.methods.bins.merging.pairs import FarTable
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Term
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.routine import Routine

_FAR_ROUTINES = {"powers": FAR_POWERS, "panels": FAR_PANELS, "table": FAR_TABLE}  # by `Plan.far`


def merging_routines(plan: Plan) -> list[Routine]:
    """Return the routines to compile ahead of the run, with the Jacobian's if it may be stiff."""
    if vanishes(plan.problem.kernel):
        return []
    rates = [NEAR, _FAR_ROUTINES[plan.far]]
    derivatives = [jacobian.OF_NEAR, jacobian.OF_FAR]
    if plan.grid.linear:
        rates += [JUNCTION, LINEAR]
        derivatives += [jacobian.OF_JUNCTION, jacobian.OF_LINEAR]
    return rates + derivatives if plan.stiff.likely else rates


def merging_terms(plan: Plan, grid: Grid) -> list[Term]:
    """Return the mergers' terms on this grid. Their order is that in which fluxes are summed."""
    if vanishes(plan.problem.kernel):
        return []
    kernel, degree = _kernel_on_grid(plan, grid)
    far_count = far_setup.far_counts(grid)  # the bins i < far_count[j] are far from bin j

    terms = []
    if grid.linear:
        for linear in near_setup.linear_pairs(grid, kernel, plan.products == "spread"):
            terms.append(_near_term(LINEAR, jacobian.OF_LINEAR, linear))
        junction = near_setup.junction_pairs(grid, kernel, far_count)
        terms.append(_near_term(JUNCTION, jacobian.OF_JUNCTION, junction))
    near = near_setup.near_pairs(grid, kernel, far_count, degree)
    terms.append(_near_term(NEAR, jacobian.OF_NEAR, near))

    # The far pairs' Jacobian always reads the full table. It is built only when it is first used.
    @functools.cache
    def far_table() -> Packed[FarTable]:
        return Packed(far_setup.far_table(grid, kernel, far_count, degree))

    far: tuple[Any, ...]
    if plan.far == "powers":
        far = far_setup.far_powers(grid, Kernel(plan.problem.kernel).terms, far_count)
    elif plan.far == "panels":
        far = far_setup.far_panels(grid, kernel, far_count, plan.panel)
    else:
        far = far_table().data
    terms.append(Term(_FAR_ROUTINES[plan.far], far, lambda at: jacobian.OF_FAR(far_table(), at)))
    return terms


def _kernel_on_grid(plan: Plan, grid: Grid) -> tuple[Rate, float | None]:
    """Return the kernel to tabulate, and its degree of homogeneity, or None if it has none.

    A singular diagonal, a jump or a kink is averaged over, since the bins cannot resolve it.
    """
    exponents = plan.problem.exponents
    degree = exponents.degree if exponents.is_homogeneous else None
    kernel = rate_on(plan.problem.kernel, grid)
    lattice = lattice_on(plan.problem.kernel, grid)
    if plan.has_singular_diagonal:  # it diverges, or has a value of its own, at equal masses
        return smoothed(kernel, grid, lattice), None
    if plan.has_break:
        return averaged_over_breaks(kernel, grid, lattice), degree
    return kernel, degree


def _near_term(rates: Routine, derivatives: Routine, tables: tuple[Any, ...]) -> Term:
    """Return a term of pairs with comparable masses, whose fluxes may be reused within a step.

    The Jacobian's routine takes the tables' address, and `at`, the `Derivatives` that it adds to.
    """
    packed = functools.cache(lambda: Packed(tables))
    return Term(rates, tables, lambda at: derivatives(packed(), at), is_near=True)
