"""The error model of the sectional method: which terms each value takes, and what lowers them.

The analysis measures a value on a run and on its coarser grids. It then asks `SectionalErrors` for
the terms of the value's error estimate that come from the method:

1. `terms_of_one_grid` are those that a run shows by itself, such as the mass lost over its top.
2. `converged` adds those from comparing the grids: Roache's grid convergence index and the sub-grid
   position errors, or with refinement levels the error of a Richardson extrapolation.

The terms' formulas are in the other modules of this package. This one chooses among them by the
`Observable`, which is the kind of the value. A value that cannot be trusted is *withheld*: the user
gets a `Reason` in its place, with a cause and a remedy. `adapted` fits that remedy to this run.

`run.check` is the *coarse-grid run*, which usually has half the bins. The *refinement levels* are
the ever finer grids of a run with an `accuracy`. A grid's first bins may be *linear*, with one
whole mass each. M_2 is the second moment, and m_* = M_3 / M_2 is the typical mass.

The orders of convergence, 2 or else 1, are properties of the scheme, and are not for tuning. Which
value takes which term is a heuristic, as are `_DEPENDENCE_ON_POSITION` and `_NEAR_LEVELS`. A change
alters the error estimates, and must pass `scripts/error_bars.py`, which holds them against true
errors. `adapted` and `_FEWEST_FOR_SCALING` change only the reasons that the user reads.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Interruption
from coagsurvey.core.estimate import ErrorTerm, Estimate
from coagsurvey.core.predicates import outputs_at_top
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution, all_grids
from coagsurvey.methods.bins.errors import richardson
from coagsurvey.methods.bins.errors.magnified import magnified_term, why_too_magnified
from coagsurvey.methods.bins.errors.peak_width import width_terms
from coagsurvey.methods.bins.errors.position import (
    doubling_position,
    has_linear_bins,
    largest_share,
    position_terms,
)
from coagsurvey.methods.bins.errors.truncation import (
    below_the_grid,
    front_activation,
    front_terms,
    initial_truncation,
    lower_term,
    runaway_truncation,
    truncation,
)
from coagsurvey.methods.bins.numerics import STEEP_FLANK
from coagsurvey.methods.error_model import ErrorModel, Observable, discretisation
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES
from coagsurvey.methods.roughness_error import kernel_roughness

# The values that remember where the initial particles were put. Each has the order of the highest
# moment that it rests on, and the power of the particles' mass with which it changes.
_DEPENDENCE_ON_POSITION = {
    Observable.GEL_TIME: (3, 1.0),
    Observable.CRITICAL_TIME: (3, 1.0),
    Observable.HALF_MASS_TIME: (3, 1.0),
    Observable.GEL_MASS: (3, 1.0),
    Observable.HALVING_TIME: (0, 1.0),
    Observable.NUMBER: (0, 1.0),
    Observable.MASS: (1, 1.0),
    Observable.SECOND_MOMENT: (2, 2.0),
    Observable.MEAN_DIAMETER: (0, 1.0),  # not 1/3: it is also a quadrature over the unresolved bins
}
_AT_THE_LAST_OUTPUT = (
    Observable.GEL_MASS,
    Observable.NUMBER,
    Observable.MASS,
    Observable.SECOND_MOMENT,
    Observable.MEAN_DIAMETER,
    Observable.GSD,
)
# The remedies that a run with an `accuracy` cannot take, since it chooses those settings itself.
_CHOSEN_BY_ACCURACY = (Remedy.MORE_BINS, Remedy.ROUND_GRID, Remedy.LOWER_RTOL)
_NEAR_LEVELS = 3.1  # the levels with up to three times the spacing count in `discretisation`
_VERY_COARSE = 20  # bins a decade, below which a grid counts as very coarse
_FEWEST_FOR_SCALING = 7  # bins a decade. With fewer, even a constant kernel shows no scaling.
# These times are set by the steep front of the spectrum, which the bins move at first order.
_OF_FIRST_ORDER = (Observable.CRITICAL_TIME, Observable.HALF_MASS_TIME)


class SectionalErrors(ErrorModel):
    """The errors of one sectional run. `ErrorModel` describes the members that it overrides."""

    @property
    def order(self) -> float:
        return 1 if self.run.diagnostics.is_first_order else 2

    @property
    def precision(self) -> float:
        """The least relative error that is claimed, which is lower on a refinement level."""
        return 1e-9 if self.run.diagnostics.is_refined else super().precision

    @property
    def step_tolerance(self) -> float:
        """This is rtol, or delta_m³ for the midpoint rule of Lee (2001), which has no rtol."""
        return float(self.run.settings["rtol"] or self.run.settings["delta_m"] ** 3)

    @property
    def is_very_coarse(self) -> bool:
        return bool(self.run.settings[BINS_PER_DECADE.name] < _VERY_COARSE)

    @property
    def is_below_default(self) -> bool:
        return bool(self.run.settings[BINS_PER_DECADE.name] < BINS_PER_DECADE.default)

    @property
    def has_used_its_range(self) -> bool:
        return outputs_at_top(self.run).size > 0

    @property
    def why_not_refined(self) -> Reason:
        return Reason(Cause.NOT_REFINED, Remedy.SET_T_END)

    @property
    def distorts_initial_condition(self) -> bool:
        """Lee's own scheme moves a narrow peak too fast. The first two sizes form none."""
        return self.run.settings["stepper"] == "paper" and bool(self.run.n[0, 2:].any())

    def grids(self) -> list[Solution]:
        """Return the run, its coarse-grid run, and the coarser levels that the fit can use."""
        further = [
            level
            for level in all_grids(self.run)[2:]
            if level.complete and self.spacing_ratio(level) < richardson.WIDEST_RATIO
        ]
        return super().grids() + further

    def adapted(self, reason: Reason) -> Reason:
        """Return the reason with a remedy that names only settings which this run can change."""
        diagnostics = self.run.diagnostics
        if reason.remedy is Remedy.LOWER_RTOL and not self.run.settings["rtol"]:
            return reason._replace(remedy=Remedy.LOWER_DELTA_M)
        if reason.remedy is Remedy.MORE_LINEAR_BINS and diagnostics.earlier_spacing:
            return reason._replace(remedy=Remedy.MORE_BINS)  # a restart takes no accuracy
        if not self.run.settings.get("accuracy"):
            if reason.remedy is Remedy.DEEPER_AND_LONGER and self.is_below_default:
                return reason._replace(remedy=Remedy.DEEPER_LONGER_AND_FINER)
            if reason.remedy is Remedy.MORE_DECADES and self._hides_scaling(reason):
                return Reason(Cause.TOO_COARSE, Remedy.MORE_BINS)
            return reason
        # The steep front of a very coarse grid looks as if n_min had cut the spectrum off.
        if reason.cause is Cause.CUT_BY_N_MIN and self.is_very_coarse:
            reason = reason._replace(cause=Cause.TOO_COARSE, remedy=Remedy.MORE_BINS)
        if reason.remedy is Remedy.MORE_LINEAR_BINS:  # the levels have gone as far as they can
            has_t_end = self.run.settings["t_end"] is not None
            return reason._replace(remedy=Remedy.EARLIER_T_END if has_t_end else None)
        if reason.remedy in _CHOSEN_BY_ACCURACY:
            ran_out_of_time = diagnostics.interruption is Interruption.OUT_OF_TIME
            return reason._replace(remedy=Remedy.MORE_TIME if ran_out_of_time else Remedy.OWN_GRID)
        if reason.remedy is Remedy.MORE_DECADES and diagnostics.has_longest_range:
            return Reason(Cause.LONGEST_TOO_SHORT, Remedy.LAMBDA_FURTHER_FROM_ONE)
        return reason

    def step_error_in_spectrum(self, slope: Array) -> Array:
        """The stepper's tolerance widens on a steep flank, and all of the widening is counted.

        The coarse-grid run cannot be relied on to show that error. The outputs may hold both runs
        to the same steps, and in the tail the steps lower n while the bins raise it.
        """
        return self.step_noise.size + self.step_tolerance * (slope / STEEP_FLANK) ** 4

    def position_error_in_spectrum(self, depth: Array) -> Array:
        """The term `doubling_position` is an error in the rate at which m_* grows.

        A size that m_* leaves behind is swept up at a rate that does not share that error. So the
        error is made again for each factor e by which its number falls, which `depth` counts.
        """
        return self._doubling_term.size * (1 + depth)

    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        """Return the terms that this grid shows by itself, in the units of the value."""
        run = self.run
        terms = [kernel_roughness(run, observable, value)]
        if observable is Observable.HALVING_TIME:
            terms = [terms[0].scaled(self._share_in_logarithmic_bins(until=value))]
        terms += magnified_term(run, observable, value)
        if observable in _AT_THE_LAST_OUTPUT:
            terms.append(truncation(run, observable, value))
            terms.append(runaway_truncation(run).scaled(value))
            of_number, of_second_moment = self._front_terms
            at_front = of_second_moment if observable is Observable.SECOND_MOMENT else of_number
            terms.append(at_front.scaled(value))
        if observable in (Observable.GEL_TIME, Observable.SECOND_MOMENT):
            terms.append(initial_truncation(run).scaled(value))
        if observable is Observable.NUMBER:
            missing, _ = below_the_grid(run)
            terms.append(lower_term(run, missing))
        if observable is Observable.CRITICAL_TIME:
            terms.append(front_activation(run, value))
        if observable in (Observable.MEAN_DIAMETER, Observable.GSD):
            of_mean, of_gsd = self._width_terms
            relative = of_gsd if observable is Observable.GSD else of_mean
            terms += [term.scaled(value) for term in relative]
        return terms

    def why_unreliable(self, observable: Observable) -> Reason | None:
        return why_too_magnified(self.run, observable)

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        """Return the run's own value, or the limit of the levels if that has the smaller error."""
        own = on_grids[self.run]
        if observable is Observable.MISFIT:
            return own.with_terms(self.channel_term())
        has_levels = len(on_grids) >= richardson.FEWEST_LEVELS
        position = self._position_terms(observable, own.value, has_levels)
        plain = own.with_terms(self._discretisation_term(observable, on_grids), *position)
        if not has_levels or self.run.diagnostics.is_first_order:
            return plain

        levels = sorted((grid.diagnostics.spacing, each.value) for grid, each in on_grids.items())
        h, values = np.array(levels).T
        limit = richardson.extrapolated(h, values, richardson.expansion_of(self.run, observable))
        if limit is None:
            return plain
        # The fit magnifies the position errors, since they are irregular from level to level.
        magnified = [term.scaled(limit.noise_gain) for term in position]
        extrapolated = own._replace(value=limit.value).with_terms(limit.term, *magnified)
        if observable in _AT_THE_LAST_OUTPUT and has_linear_bins(self.run):
            overshoot = richardson.junction_crossover(limit.value - own.value, self.run)
            extrapolated = extrapolated.with_terms(overshoot)
        return min(plain, extrapolated, key=lambda estimate: estimate.error)

    def _hides_scaling(self, reason: Reason) -> bool:
        """Return whether a run that seems too short is long enough, and fails by its few bins."""
        settings = self.run.settings
        is_long = settings[DECADES.name] >= DECADES.default
        has_few_bins = settings[BINS_PER_DECADE.name] < _FEWEST_FOR_SCALING
        return (
            is_long and has_few_bins and reason.cause in (Cause.TOO_SHORT, Cause.NOT_SELF_SIMILAR)
        )

    def _share_in_logarithmic_bins(self, until: float) -> float:
        """Return the largest share of M_2 that has left the linear bins by this time."""
        run = self.run
        linear = run.settings[BINS_PER_DECADE.name] if has_linear_bins(run) else 0
        number = (run.n * run.width)[: np.searchsorted(run.t, until) + 1]
        return largest_share(run, number, np.arange(run.mass.size) >= linear, np.array([2.0]))

    @property
    def _doubling_term(self) -> ErrorTerm:
        assert self.run.check
        return doubling_position(self.run.diagnostics.spacing, self.run.check.diagnostics.spacing)

    @cached_property
    def _front_terms(self) -> tuple[ErrorTerm, ErrorTerm]:
        return front_terms(self.run)

    @cached_property
    def _relative_position_terms(self) -> Callable[[float, bool], list[ErrorTerm]]:
        """Several values rest on the same moment, and share its terms."""
        return cache(partial(position_terms, self.run))

    @cached_property
    def _width_terms(self) -> tuple[list[ErrorTerm], list[ErrorTerm]]:
        return width_terms(self.run)

    def _position_terms(
        self, observable: Observable, value: float, has_levels: bool
    ) -> list[ErrorTerm]:
        """Return the errors that depend on where a particle falls within its bin."""
        if observable is Observable.ANOMALOUS_EXPONENT:
            return [self._doubling_term]
        if observable not in _DEPENDENCE_ON_POSITION:
            return []
        moment_order, power = _DEPENDENCE_ON_POSITION[observable]
        relative = self._relative_position_terms(moment_order, has_levels)
        return [term.scaled(power * value) for term in relative]

    def _discretisation_term(
        self, observable: Observable, on_grids: dict[Solution, Estimate]
    ) -> ErrorTerm:
        """Return the largest index, of the coarse-grid run and of any levels near the two.

        While the spectrum lies near the last linear bin, the error changes its sign from level to
        level and then passes a maximum. Three levels about that maximum agree, and are all wrong.
        """
        run, coarse = self.run, self.run.check
        assert coarse
        order = 1 if observable in _OF_FIRST_ORDER else self.order
        # Levels with too few linear bins for a rough rate are off by `kernel_roughness` instead.
        is_rough = any(grid.diagnostics.rough_mergers for grid in on_grids)
        widest_ratio = self.spacing_ratio(coarse) if is_rough else _NEAR_LEVELS
        terms = [
            discretisation(each.value - on_grids[run].value, self.spacing_ratio(grid), order)
            for grid, each in on_grids.items()
            if grid is coarse or 1 < self.spacing_ratio(grid) < widest_ratio
        ]
        return max(terms, key=lambda term: term.size)._replace(order=order)
