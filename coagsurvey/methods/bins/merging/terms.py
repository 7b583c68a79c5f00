"""The terms that the mergers add to the rates, in the forms that the plan has chosen."""

import functools
from collections.abc import Callable
from typing import Any

from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import averaged_over_breaks, lattice_on, rate_on
from coagsurvey.kernels.diagonal import smoothed
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.merging import far_setup, jacobian, near_setup
from coagsurvey.methods.bins.merging.far import FAR_POWERS
from coagsurvey.methods.bins.merging.far_general import FAR_PANELS, FAR_TABLE
from coagsurvey.methods.bins.merging.far_setup import far_counts
from coagsurvey.methods.bins.merging.near import JUNCTION, LINEAR, NEAR
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Term
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.routine import Routine

_FAR = {"powers": FAR_POWERS, "panels": FAR_PANELS, "table": FAR_TABLE}


def merging_routines(plan: Plan) -> list[Routine]:
    """With those of the Jacobian, if the run is likely to need them."""
    if vanishes(plan.problem.kernel):
        return []
    of_lattice = bool(plan.grid.linear)
    derivatives = [jacobian.OF_NEAR, jacobian.OF_FAR]
    derivatives += [jacobian.OF_JUNCTION, jacobian.OF_LINEAR] * of_lattice
    return [
        NEAR,
        _FAR[plan.far],
        *[JUNCTION, LINEAR] * of_lattice,
        *derivatives * plan.stiff.likely,
    ]


def merging_terms(plan: Plan, grid: Grid) -> list[Term]:
    if vanishes(plan.problem.kernel):
        return []
    exponents = plan.problem.exponents
    degree = exponents.degree if exponents.is_homogeneous else None
    rate, lattice = rate_on(plan.problem.kernel, grid), lattice_on(plan.problem.kernel, grid)
    if plan.has_singular_diagonal:
        rate, degree = smoothed(rate, grid, lattice), None
    elif plan.has_break:
        rate = averaged_over_breaks(rate, grid, lattice)
    count = far_counts(grid)
    table = functools.cache(lambda: Packed(far_setup.far_table(grid, rate, count, degree)))

    def near(rates: Routine, derivatives: Routine, data: tuple[Any, ...]) -> Term:
        packed = functools.cache(lambda: Packed(data))
        return Term(rates, data, lambda at: derivatives(packed(), at), is_near=True)

    terms = []
    if grid.linear:
        linear = near_setup.linear_pairs(grid, rate, plan.products == "spread")
        terms += [near(LINEAR, jacobian.OF_LINEAR, pairs) for pairs in linear]
        terms.append(
            near(JUNCTION, jacobian.OF_JUNCTION, near_setup.junction_pairs(grid, rate, count))
        )
    terms.append(near(NEAR, jacobian.OF_NEAR, near_setup.near_pairs(grid, rate, count, degree)))
    far: Callable[[], tuple[Any, ...]] = {
        "powers": lambda: far_setup.far_powers(grid, Kernel(plan.problem.kernel).terms, count),
        "panels": lambda: far_setup.far_panels(grid, rate, count, plan.panel),
        "table": lambda: table().data,
    }[plan.far]
    return [*terms, Term(_FAR[plan.far], far(), lambda at: jacobian.OF_FAR(table(), at))]
