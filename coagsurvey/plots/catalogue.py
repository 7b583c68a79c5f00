"""The kinds of figure that `coagsurvey plot` and `coagsurvey report` can draw.

`KINDS` gives each kind's drawing function and caption, and says which runs it suits and which of
them share a file. `drawing.py` applies those rules to a survey. To add a kind, write its drawing
function and list it in `KINDS`.

- Users' scripts depend on the kinds' names, which `--figure` takes, and on the files' names, which
  consist of a kind's name and the text of its `group`. Those must not change.
- `scope` and `applies` must together reject any run that lacks what the drawing function reads. A
  function that draws one run needs `group=_each_run`. One that pairs its runs with `COLOURS` needs
  no more `runs_per_file` than there are colours, or it would drop the others in silence.
- The captions, the order, and any further narrowing of the runs are matters of taste.

The rules look at a run's `Row`, which holds the results of `coagsurvey analyze` by name, with None
for a missing value. These entries say what sort of run it is:

| Entry | It is truthy if |
|---|---|
| `units` | The run is *physical*, which means that it has units |
| `open` | It has a process beside coagulation, such as a source or a sink. Else it is *closed*. |
| `realizations` | It is a *finite* system, a random simulation of `n0` particles |
| `varies` | Its rates depend on time |
| `t_end` | It stops at a time that the user has set |

The spectrum n(m) has the characteristic mass m_*, and x = m / m_*. It goes as m^-tau far below m_*.
The kernel goes as i^mu j^nu for i << j, and has the degree lambda = mu + nu. Its *regime* is
instantaneous for nu > 1. Otherwise it is orderly for lambda < 1, borderline for lambda = 1, and
gelling for lambda > 1, in which case m_* diverges at the gel time t_0.
"""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from coagsurvey.analysis.exact import SOLUTIONS
from coagsurvey.analysis.field import Row
from coagsurvey.core.reasons import Cause
from coagsurvey.core.regime import BORDERLINE, GELLING, INSTANTANEOUS, ORDERLY
from coagsurvey.core.stops import STEADY
from coagsurvey.core.words import in_name
from coagsurvey.methods import METHODS
from coagsurvey.plots import (
    diagnostic,
    evolution,
    finite,
    measured,
    open_systems,
    plane,
    shapes,
    sizes,
)
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.style import COLOURS
from coagsurvey.plots.sweeps import sweeps_a_number

RunTest = Callable[[Row], object]  # a run passes if the result is truthy


# The broad classes of problem, for `Kind.scope`.


def _is_classical(row: Row) -> bool:
    """Return whether the run is as in Lee (2001): no units, closed, infinite, at constant rates."""
    return not (row["units"] or row["open"] or row["realizations"] or row["varies"])


def _is_physical(row: Row) -> bool:
    return bool(row["units"])


def _is_open(row: Row) -> bool:
    """Return whether the run has a process beside coagulation, such as a source or a sink."""
    return bool(row["open"])


def _any_run(_row: Row) -> bool:
    return True


class Kind(NamedTuple):
    """One kind of figure. It is drawn for the runs that pass both `scope` and `applies`."""

    caption: str  # in a report
    draw: Callable[[Figure, list[PlottedRun]], None]  # draws one file's runs on an empty figure
    applies: RunTest  # whether a run has what the figure needs
    group: Callable[[Row], str]  # runs with the same text share a file, whose name ends in it
    runs_per_file: int | None = len(COLOURS)  # further runs get further files. None is no limit.
    scope: RunTest = _is_classical  # the class of problems that the figure is meant for
    worth_drawing: Callable[[list[Row]], object] = bool  # a test of one file's runs together
    paper: int | None = None  # the number of the same figure in Lee (2001)

    def suits(self, row: Row) -> bool:
        return bool(self.scope(row) and self.applies(row))


# What a figure needs of a run, for `Kind.applies`.


def _has_spectrum(row: Row) -> bool:
    """Return whether the run's method stores a spectrum, which the Laplace method does not."""
    return METHODS[row["method"]].traits.has_spectrum


def _spectrum_in(*regimes: str, when: RunTest = _any_run) -> RunTest:
    """Return the test that a run has a spectrum, is in one of these regimes, and passes `when`."""
    return lambda row: _has_spectrum(row) and row["regime"] in regimes and when(row)


def _has_exact_solution(row: Row) -> bool:
    is_solvable = row["kernel"] == "power" and (row["mu"], row["nu"]) in SOLUTIONS
    return is_solvable and _has_spectrum(row)


def _has_exponents(row: Row) -> bool:
    return row["mu"] is not None


def _has_regime(row: Row) -> bool:
    return row["lambda"] is not None


def _has_positive_mu(row: Row) -> bool:
    return row["mu"] is not None and row["mu"] > 0


def _has_negative_mu(row: Row) -> bool:
    return row["mu"] is not None and row["mu"] < 0


def _has_scaling_function(row: Row) -> bool:
    """Return whether m^2 n tends to a fixed shape, which for lambda = 1 needs mu = 0."""
    return bool(row["regime"] == ORDERLY or row["mu"] == 0)


def _has_gel_time(row: Row) -> bool:
    return row["K"] is not None  # K = (lambda - 1) t_0


def _has_misfit(row: Row) -> bool:
    return row["misfit"] is not None  # the run's relative distance from the user's measurements


def _has_particles(row: Row) -> bool:
    """Return False for a run that began empty, and was fed nothing by its end."""
    # "withheld" has the reason for each result that the analysis has declined to give.
    return all(reason.cause is not Cause.NONE_FED for reason in row["withheld"].values())


def _seeks_an_outcome(row: Row) -> bool:
    """Return whether an open system is examined for a steady state or a cycle."""
    is_physical_to_a_set_time = row["units"] and row["t_end"]
    return not (is_physical_to_a_set_time or row["varies"])


def _suits_linear_time(row: Row) -> bool:
    """Return whether the run's sizes are worth seeing against a linear axis of time."""
    is_applied = row["units"] or row["varies"] or row["open"]
    return bool(is_applied and row["t_end"] and not row["realizations"] and _has_particles(row))


def _is_closed_with_spectrum_at_t_end(row: Row) -> bool:
    return bool(row["t_end"] and _has_spectrum(row) and not row["open"])


# Which runs share a file, for `Kind.group`.


def _each_run(row: Row) -> str:
    return str(row["run"])


def _all_together(_row: Row) -> str:
    return ""


def _by_exponent(name: str) -> Callable[[Row], str]:
    """Return a grouping such as "mu1over3". A local kernel, which is no power law, has no mu."""
    return lambda row: "local" if row[name] is None else name + in_name(row[name])


def _by_name_without_hash(row: Row) -> str:
    """Return a run's name without the final hash of its settings, so that each `n_min` joins in."""
    return str(row["run"].rpartition("_")[0])


def _by_data_checksum(row: Row) -> str:
    _, checksum = measured.data_file(row)
    return checksum


# What a figure needs of its runs together, for `Kind.worth_drawing`.


def _are_several(rows: list[Row]) -> bool:
    return len(rows) > 1


def _are_several_with_an_n0(rows: list[Row]) -> bool:
    """Return whether there are several runs, and some have a finite number n0 of particles."""
    return len(rows) > 1 and any(row["n0"] for row in rows)


KINDS = {
    "cases": Kind(
        "The runs in the (μ, ν) plane",
        plane.cases,
        applies=_has_exponents,
        group=_all_together,
        runs_per_file=None,
        paper=1,
    ),
    "exact-comparison": Kind(
        "The slopes of the spectra beside the three exact solutions",
        shapes.exact_comparison,
        applies=_has_exact_solution,
        group=_all_together,
        paper=2,
    ),
    "spectrum-evolution": Kind(
        "The spectrum m²n at several times, for λ ≤ 1",
        evolution.spectrum_evolution,
        applies=_spectrum_in(ORDERLY, BORDERLINE),
        group=_each_run,
        paper=3,
    ),
    "self-similar-approach": Kind(
        "The approach to self-similarity: m²n against x at several times",
        evolution.self_similar_approach,
        applies=_spectrum_in(ORDERLY, BORDERLINE, when=_has_scaling_function),
        group=_each_run,
        paper=4,
    ),
    "scaling-functions": Kind(
        "The scaling functions x²φ, as the last spectrum shows them",
        shapes.scaling_functions,
        applies=_spectrum_in(ORDERLY, BORDERLINE, when=_has_scaling_function),
        group=_by_exponent("mu"),
        paper=5,
    ),
    "light-flank": Kind(
        "The slope at small x against x^μ, for μ < 0",
        shapes.light_flank,
        applies=_spectrum_in(ORDERLY, when=_has_negative_mu),
        group=_by_exponent("mu"),
        paper=6,
    ),
    "oscillation": Kind(
        "The oscillation of the slope at small x, for μ > 0",
        shapes.oscillation,
        applies=_spectrum_in(ORDERLY, when=_has_positive_mu),
        group=_by_exponent("mu"),
        paper=7,
    ),
    "borderline-growth": Kind(
        "The growth of ln m_* with time, for λ = 1",
        shapes.borderline_growth,
        applies=lambda row: row["regime"] == BORDERLINE,
        group=_all_together,
        paper=8,
    ),
    "borderline-slopes": Kind(
        "The slope at three times, for λ = 1",
        shapes.borderline_slopes,
        applies=_spectrum_in(BORDERLINE, when=_has_positive_mu),
        group=_all_together,
        runs_per_file=3,
        paper=9,
    ),
    "gelation-evolution": Kind(
        "The spectrum m²n before t_0 and, with `t_end`, after it",
        evolution.gelation_evolution,
        applies=_spectrum_in(GELLING),
        group=_each_run,
        paper=10,
    ),
    "gelation-collapse": Kind(
        "The spectra before t_0, scaled with the measured τ",
        evolution.gelation_collapse,
        applies=_spectrum_in(GELLING, when=lambda row: row["tau"]),
        group=_each_run,
        paper=11,
    ),
    "gelling-slopes": Kind(
        "The slope beside the conjectured −(λ + 3)/2",
        shapes.gelling_slopes,
        applies=_spectrum_in(GELLING),
        group=_by_exponent("lambda"),
        paper=12,
    ),
    "gel-time": Kind(
        "The gel time, as K against λ",
        plane.gel_time,
        applies=_has_gel_time,
        group=_all_together,
        runs_per_file=None,
        paper=13,
    ),
    "runaway-tail": Kind(
        "The tail and its slope for each `n_min`, for ν > 1",
        evolution.runaway_tail,
        applies=_spectrum_in(INSTANTANEOUS),
        group=_by_name_without_hash,
        paper=14,
    ),
    "gelling-map": Kind(
        "τ, σ and K over the (μ, ν) plane",
        plane.gelling_map,
        applies=lambda row: _has_gel_time(row) and row["kernel"] == "power",
        group=_all_together,
        runs_per_file=None,
    ),
    "size-distribution": Kind(
        "The size distributions dN/dlogD and dM/dlogD",
        sizes.size_distribution,
        applies=_has_particles,
        group=_each_run,
        scope=_is_physical,
    ),
    "size-time": Kind(
        "The distribution in colour, over time and size",
        sizes.size_time,
        applies=_suits_linear_time,
        group=_each_run,
        scope=_any_run,
    ),
    "number": Kind(
        "The number of particles against time",
        sizes.number_decay,
        applies=_any_run,
        group=_all_together,
        scope=_is_physical,
    ),
    "measured": Kind(
        "The model beside the measurements, and the residuals",
        measured.measured,
        applies=_has_misfit,
        group=_each_run,
        scope=_any_run,
    ),
    "misfit-map": Kind(
        "The misfit over the two settings that take the most values",
        measured.misfit_map,
        applies=_has_misfit,
        group=_by_data_checksum,
        runs_per_file=None,
        scope=_any_run,
        worth_drawing=sweeps_a_number,
    ),
    "steady-spectrum": Kind(
        "The steady spectrum over its power law",
        open_systems.steady_spectrum,
        applies=lambda row: row["outcome"] == STEADY,
        group=_each_run,
        scope=_is_open,
    ),
    "mass-budget": Kind(
        "The mass that is fed, held and removed",
        open_systems.mass_budget,
        applies=_has_particles,
        group=_each_run,
        scope=_is_open,
    ),
    "cycle": Kind(
        "The moments over three periods, and the orbit",
        open_systems.cycle,
        applies=lambda row: row["period"],
        group=_each_run,
        scope=_is_open,
    ),
    "outcome-map": Kind(
        "The outcomes over the two settings that take the most values",
        open_systems.outcome_map,
        applies=_seeks_an_outcome,
        group=open_systems.process_names,
        runs_per_file=None,
        scope=_is_open,
        worth_drawing=_are_several,
    ),
    "largest-mass": Kind(
        "The heaviest particle against time, for each `n0`",
        finite.largest_mass,
        applies=_any_run,
        group=finite.by_kernel,
        runs_per_file=16,
        scope=finite.is_finite,
    ),
    "finite-spectrum": Kind(
        "The mean spectrum at `t_end`, and its ratio to that of the sectional method",
        finite.finite_spectrum,
        applies=_is_closed_with_spectrum_at_t_end,
        group=finite.by_kernel,
        scope=_any_run,
        worth_drawing=finite.has_finite_and_deterministic,
    ),
    "runaway-times": Kind(
        "The runaway times: t_half against ln n0, and t_crit against ln(1/n_min)",
        finite.runaway_times,
        applies=finite.runaway_time,
        group=finite.by_kernel,
        runs_per_file=None,
        scope=_any_run,
        worth_drawing=_are_several_with_an_n0,
    ),
    "diagnostic": Kind(
        "The data behind each exponent, with the window of its fit shaded",
        diagnostic.diagnostic,
        applies=_has_regime,
        group=_each_run,
    ),
}
