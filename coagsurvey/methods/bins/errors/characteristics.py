"""The error model of a run that is solved along the characteristics.

Without mergers, `growth` and sinks act on each particle alone. The solver then follows the
particles' paths, with rates that are interpolated between nodes, and uses the bins only to store
its outputs. So most errors of the sectional method do not arise. These remain:

- `node_spacing`, from the interpolation of the rates;
- `jump_position`, where the growth rate jumps;
- `time_stepping`;
- `lower_truncation`, from the particles below the grid.

The analysis calls `terms_of_one_grid` for each value on each grid, and then `converged` to compare
the run with its *coarse-grid run*, `run.check`, which has half the nodes. An `Observable` is the
kind of a value. GSD is the geometric standard deviation of the diameter, and MISFIT is the
difference from measured spectra. See `methods/error_model.py` for that interface.

Users' scripts depend on the name `node_spacing`, so it must not change. The powers of the mass
follow from the moments' definitions. Which value takes which term is a heuristic, and so is the
cautious first order in `node_spacing`. A change alters only the reported errors, and must pass
`scripts/error_bars.py`, which holds them against true errors.
"""

from coagsurvey.core.diameters import log_diameters
from coagsurvey.core.estimate import BOUND, ErrorTerm, Estimate, error_term
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.model import SectionalErrors
from coagsurvey.methods.bins.errors.peak_width import terms_below_the_grid
from coagsurvey.methods.bins.errors.position import jump_position
from coagsurvey.methods.bins.errors.truncation import below_the_grid, lower_term
from coagsurvey.methods.error_model import Observable, grid_convergence_index

# A jump in the growth rate misplaces the particles in mass. A value changes as this power of their
# mass, or as the first power if it is not listed.
_POWERS_OF_MASS = {Observable.SECOND_MOMENT: 2.0}


@error_term(BOUND, "Runs along the characteristics", Remedy.MORE_BINS, order=2)
def node_spacing(change: float, ratio: float) -> float:
    """This term takes the place of `discretisation`, and is 1.25 Δ / (r − 1). The rates are
    interpolated between nodes, with an error that falls as the square of their spacing, but
    irregularly. The coarse-grid run has every other node, so its whole difference Δ bounds that
    error.

    Here Δ is `change`, and r is the `ratio` of the two runs' spacings.
    """
    return grid_convergence_index(change, ratio, order=1)


class CharacteristicErrors(SectionalErrors):
    """The sectional method's error model, with only the terms that apply along the paths."""

    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        """Return the terms that this run shows by itself, in the units of the value."""
        power = _POWERS_OF_MASS.get(observable, 1.0)
        terms = [jump_position(self.run).scaled(power * value)]
        # The moments are not listed here, as their estimators add the time steps' error themselves.
        if observable in (Observable.MEAN_DIAMETER, Observable.GSD, Observable.HALVING_TIME):
            terms.append(self.step_noise.scaled(value))
        if observable is Observable.NUMBER:
            missing_number, _ = below_the_grid(self.run)
            terms.append(lower_term(self.run, missing_number))
        if observable in (Observable.MEAN_DIAMETER, Observable.GSD):
            of_mean, of_gsd = terms_below_the_grid(self.run, log_diameters(self.run))
            relative = of_gsd if observable is Observable.GSD else of_mean
            terms.append(relative.scaled(value))
        return terms

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        """Return the run's own value, with `node_spacing` from the coarse-grid run."""
        if observable is Observable.MISFIT:  # the grids are compared in each measured size class
            return super().converged(observable, on_grids)
        assert self.run.check
        own = on_grids[self.run]
        coarse = on_grids[self.run.check]
        ratio = self.spacing_ratio(self.run.check)
        return own.with_terms(node_spacing(coarse.value - own.value, ratio))
