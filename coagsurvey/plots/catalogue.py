"""The kinds of figure. A new one is a drawing function and an entry here."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from coagsurvey.analysis.exact import SOLUTIONS
from coagsurvey.analysis.field import Row
from coagsurvey.core.reasons import Cause
from coagsurvey.core.regime import BORDERLINE, GELLING, INSTANTANEOUS, ORDERLY
from coagsurvey.core.stops import STEADY
from coagsurvey.core.words import in_name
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
from coagsurvey.plots.style import COLOURS, Entry, traits
from coagsurvey.plots.sweeps import sweeps_a_number

Test = Callable[[Row], object]


def _closed_and_plain(row: Row) -> bool:
    return not (row["units"] or row["open"] or row["realizations"] or row["varies"])


def _physical(row: Row) -> bool:
    return bool(row["units"])


def _open(row: Row) -> bool:
    return bool(row["open"])


class Kind(NamedTuple):
    """One kind of figure. It is drawn for the runs that pass both `scope` and `applies`."""

    shows: str  # its caption in a report
    draw: Callable[[Figure, list[Entry]], None]
    applies: Test
    group: Callable[[Row], str]  # the runs with the same text share a file, whose name ends in it
    most: int | None = len(COLOURS)  # runs in one file
    scope: Test = _closed_and_plain
    enough: Callable[[list[Row]], object] = bool  # of the runs of one file
    paper: int | None = None  # its number in Lee (2001)

    def suits(self, row: Row) -> bool:
        return bool(self.scope(row) and self.applies(row))


def _spectra(*regimes: str, when: Test = lambda row: True) -> Test:
    return lambda row: traits(row).has_spectrum and row["regime"] in regimes and when(row)


def _exact(row: Row) -> bool:
    solvable = row["kernel"] == "power" and (row["mu"], row["nu"]) in SOLUTIONS
    return solvable and traits(row).has_spectrum


def _always(_row: Row) -> bool:
    return True


def _seeks_an_outcome(row: Row) -> bool:
    return not (row["units"] and row["t_end"] or row["varies"])


def _has_a_course(row: Row) -> bool:
    """Its sizes are worth seeing against an even axis of time."""
    moves = row["units"] or row["varies"] or row["open"]
    return bool(moves and row["t_end"] and not row["realizations"] and _has_particles(row))


def _has_misfit(row: Row) -> bool:
    return row["misfit"] is not None


def _by_data(row: Row) -> str:
    return str(row["problem"]["measured"].rpartition(" (")[2][:-1])


def _has_particles(row: Row) -> bool:
    return all(reason.cause is not Cause.NONE_FED for reason in row["withheld"].values())


def _several(rows: list[Row]) -> bool:
    return len(rows) > 1


def _finite(row: Row) -> bool:
    return bool(row["realizations"])


def _ends_with_a_spectrum(row: Row) -> bool:
    return bool(row["t_end"] and traits(row).has_spectrum and not row["open"])


def _sizes_of_a_system(rows: list[Row]) -> bool:
    return len(rows) > 1 and any(row["n0"] for row in rows)


def _each(row: Row) -> str:
    return str(row["run"])


def _together(_row: Row) -> str:
    return ""


def _by(name: str) -> Callable[[Row], str]:
    return lambda row: "local" if row[name] is None else name + in_name(row[name])


def _has_exponents(row: Row) -> bool:
    return row["mu"] is not None


def _has_regime(row: Row) -> bool:
    return row["lambda"] is not None


def _positive_mu(row: Row) -> bool:
    return bool((row["mu"] or 0) > 0)


def _gel_time(row: Row) -> bool:
    return row["K"] is not None


def _scales_as_orderly(row: Row) -> bool:
    return bool(row["regime"] == ORDERLY or row["mu"] == 0)


KINDS = {
    "cases": Kind(
        "The runs in the (μ, ν) plane",
        plane.cases,
        applies=_has_exponents,
        group=_together,
        most=None,
        paper=1,
    ),
    "exact-comparison": Kind(
        "The slopes of the spectra beside the three exact solutions",
        shapes.exact_comparison,
        applies=_exact,
        group=_together,
        paper=2,
    ),
    "spectrum-evolution": Kind(
        "The spectrum m²n at several times, for λ ≤ 1",
        evolution.spectrum_evolution,
        applies=_spectra(ORDERLY, BORDERLINE),
        group=_each,
        paper=3,
    ),
    "self-similar-approach": Kind(
        "The approach to self-similarity: m²n against x at several times",
        evolution.self_similar_approach,
        applies=_spectra(ORDERLY, BORDERLINE, when=_scales_as_orderly),
        group=_each,
        paper=4,
    ),
    "scaling-functions": Kind(
        "The scaling functions x²φ, as the last spectrum shows them",
        shapes.scaling_functions,
        applies=_spectra(ORDERLY, BORDERLINE, when=_scales_as_orderly),
        group=_by("mu"),
        paper=5,
    ),
    "light-flank": Kind(
        "The slope at small x against x^μ, for μ < 0",
        shapes.light_flank,
        applies=_spectra(ORDERLY, when=lambda row: (row["mu"] or 0) < 0),
        group=_by("mu"),
        paper=6,
    ),
    "oscillation": Kind(
        "The oscillation of the slope at small x, for μ > 0",
        shapes.oscillation,
        applies=_spectra(ORDERLY, when=_positive_mu),
        group=_by("mu"),
        paper=7,
    ),
    "borderline-growth": Kind(
        "The growth of ln m_* with time, for λ = 1",
        shapes.borderline_growth,
        applies=lambda row: row["regime"] == BORDERLINE,
        group=_together,
        paper=8,
    ),
    "borderline-slopes": Kind(
        "The slope at three times, for λ = 1",
        shapes.borderline_slopes,
        applies=_spectra(BORDERLINE, when=_positive_mu),
        group=_together,
        most=3,
        paper=9,
    ),
    "gelation-evolution": Kind(
        "The spectrum m²n before t_0 and, with `t_end`, after it",
        evolution.gelation_evolution,
        applies=_spectra(GELLING),
        group=_each,
        paper=10,
    ),
    "gelation-collapse": Kind(
        "The spectra before t_0, scaled with the measured τ",
        evolution.gelation_collapse,
        applies=_spectra(GELLING, when=lambda row: row["tau"]),
        group=_each,
        paper=11,
    ),
    "gelling-slopes": Kind(
        "The slope beside the conjectured −(λ + 3)/2",
        shapes.gelling_slopes,
        applies=_spectra(GELLING),
        group=_by("lambda"),
        paper=12,
    ),
    "gel-time": Kind(
        "The gel time, as K against λ",
        plane.gel_time,
        applies=_gel_time,
        group=_together,
        most=None,
        paper=13,
    ),
    "runaway-tail": Kind(
        "The tail and its slope for each `n_min`, for ν > 1",
        evolution.runaway_tail,
        applies=_spectra(INSTANTANEOUS),
        group=lambda row: row["run"].rpartition("_")[0],
        paper=14,
    ),
    "gelling-map": Kind(
        "τ, σ and K over the (μ, ν) plane",
        plane.gelling_map,
        applies=lambda row: _gel_time(row) and row["kernel"] == "power",
        group=_together,
        most=None,
    ),
    "size-distribution": Kind(
        "The size distributions dN/dlogD and dM/dlogD",
        sizes.size_distribution,
        applies=_has_particles,
        group=_each,
        scope=_physical,
    ),
    "size-time": Kind(
        "The distribution in colour, over time and size",
        sizes.size_time,
        applies=_has_a_course,
        group=_each,
        scope=_always,
    ),
    "number": Kind(
        "The number of particles against time",
        sizes.number_decay,
        applies=_always,
        group=_together,
        scope=_physical,
    ),
    "measured": Kind(
        "The model beside the measurements, and the residuals",
        measured.measured,
        applies=_has_misfit,
        group=_each,
        scope=_always,
    ),
    "misfit-map": Kind(
        "The misfit over the two settings that take the most values",
        measured.misfit_map,
        applies=_has_misfit,
        group=_by_data,
        most=None,
        scope=_always,
        enough=sweeps_a_number,
    ),
    "steady-spectrum": Kind(
        "The steady spectrum over its power law",
        open_systems.steady_spectrum,
        applies=lambda row: row["outcome"] == STEADY,
        group=_each,
        scope=_open,
    ),
    "mass-budget": Kind(
        "The mass that is fed, held and removed",
        open_systems.mass_budget,
        applies=_has_particles,
        group=_each,
        scope=_open,
    ),
    "cycle": Kind(
        "The moments over three periods, and the orbit",
        open_systems.cycle,
        applies=lambda row: row["period"],
        group=_each,
        scope=_open,
    ),
    "outcome-map": Kind(
        "The outcomes over the two settings that take the most values",
        open_systems.outcome_map,
        applies=_seeks_an_outcome,
        group=open_systems.family,
        most=None,
        scope=_open,
        enough=_several,
    ),
    "largest-mass": Kind(
        "The heaviest particle against time, for each `n0`",
        finite.largest_mass,
        applies=_always,
        group=finite.by_kernel,
        most=16,
        scope=_finite,
    ),
    "finite-spectrum": Kind(
        "The mean spectrum at `t_end`, and its ratio to that of the bins",
        finite.finite_spectrum,
        applies=_ends_with_a_spectrum,
        group=finite.by_kernel,
        scope=_always,
        enough=finite.has_both,
    ),
    "runaway-times": Kind(
        "The runaway times: t_half against ln n0, and t_crit against ln(1/n_min)",
        finite.runaway_times,
        applies=finite.runaway_time,
        group=finite.by_kernel,
        most=None,
        scope=_always,
        enough=_sizes_of_a_system,
    ),
    "diagnostic": Kind(
        "The data behind each exponent, with the window of its fit shaded",
        diagnostic.diagnostic,
        applies=_has_regime,
        group=_each,
    ),
}
