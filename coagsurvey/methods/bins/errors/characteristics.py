"""The error model of a run along the characteristics, whose bins only hold its outputs."""

from coagsurvey.core.diameters import log_diameters
from coagsurvey.core.estimate import BOUND, ErrorTerm, Estimate, error_term
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.model import SectionalErrors
from coagsurvey.methods.bins.errors.peak_width import terms_below_the_grid
from coagsurvey.methods.bins.errors.position import jump_position
from coagsurvey.methods.bins.errors.truncation import below_the_grid, lower_term
from coagsurvey.methods.error_model import Observable, grid_convergence_index

# A jump in the growth rate misplaces the particles, and these values change as such a power of
# their mass.
_POWERS_OF_MASS = {Observable.SECOND_MOMENT: 2.0}


@error_term(BOUND, "Runs along the characteristics", Remedy.MORE_BINS, order=2)
def node_spacing(change: float, ratio: float) -> float:
    """It takes the place of `discretisation`, and is 1.25 Δ / (r − 1). The rates are interpolated
    between nodes, with an error that falls as the square of their spacing, but irregularly. The
    coarse-grid run has every other node, so its whole difference Δ bounds that error.
    """
    return grid_convergence_index(change, ratio, order=1)


class CharacteristicErrors(SectionalErrors):
    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        terms = [jump_position(self.run).scaled(_POWERS_OF_MASS.get(observable, 1.0) * value)]
        if observable in (Observable.MEAN_DIAMETER, Observable.GSD, Observable.HALVING_TIME):
            terms.append(self.step_noise.scaled(value))  # the moments have it from the analysis
        if observable is Observable.NUMBER:
            terms.append(lower_term(self.run, below_the_grid(self.run)[0]))
        if observable in (Observable.MEAN_DIAMETER, Observable.GSD):
            of_mean, of_gsd = terms_below_the_grid(self.run, log_diameters(self.run))
            terms.append((of_gsd if observable is Observable.GSD else of_mean).scaled(value))
        return terms

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        if observable is Observable.MISFIT:
            return super().converged(observable, on_grids)
        assert self.run.check
        own, coarse = on_grids[self.run], on_grids[self.run.check]
        ratio = self.spacing_ratio(self.run.check)
        return own.with_terms(node_spacing(coarse.value - own.value, ratio))
