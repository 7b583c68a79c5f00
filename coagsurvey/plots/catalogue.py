"""The kinds of figure. A new one is a drawing function and a line here."""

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
    paper: int | None  # its number in Lee (2001)
    draw: Callable[[Figure, list[Entry]], None]
    applies: Test
    group: Callable[[Row], str]  # the runs with the same text share a file, whose name ends in it
    most: int | None = len(COLOURS)  # runs in one file
    scope: Test = _closed_and_plain
    enough: Callable[[list[Row]], object] = bool  # of the runs of one file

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
    "cases": Kind(1, plane.cases, _has_exponents, _together, None),
    "exact-comparison": Kind(2, shapes.exact_comparison, _exact, _together),
    "spectrum-evolution": Kind(
        3, evolution.spectrum_evolution, _spectra(ORDERLY, BORDERLINE), _each
    ),
    "self-similar-approach": Kind(
        4,
        evolution.self_similar_approach,
        _spectra(ORDERLY, BORDERLINE, when=_scales_as_orderly),
        _each,
    ),
    "scaling-functions": Kind(
        5,
        shapes.scaling_functions,
        _spectra(ORDERLY, BORDERLINE, when=_scales_as_orderly),
        _by("mu"),
    ),
    "light-flank": Kind(
        6, shapes.light_flank, _spectra(ORDERLY, when=lambda row: (row["mu"] or 0) < 0), _by("mu")
    ),
    "oscillation": Kind(7, shapes.oscillation, _spectra(ORDERLY, when=_positive_mu), _by("mu")),
    "borderline-growth": Kind(
        8, shapes.borderline_growth, lambda row: row["regime"] == BORDERLINE, _together
    ),
    "borderline-slopes": Kind(
        9, shapes.borderline_slopes, _spectra(BORDERLINE, when=_positive_mu), _together, 3
    ),
    "gelation-evolution": Kind(10, evolution.gelation_evolution, _spectra(GELLING), _each),
    "gelation-collapse": Kind(
        11, evolution.gelation_collapse, _spectra(GELLING, when=lambda row: row["tau"]), _each
    ),
    "gelling-slopes": Kind(12, shapes.gelling_slopes, _spectra(GELLING), _by("lambda")),
    "gel-time": Kind(13, plane.gel_time, _gel_time, _together, None),
    "runaway-tail": Kind(
        14,
        evolution.runaway_tail,
        _spectra(INSTANTANEOUS),
        lambda row: row["run"].rpartition("_")[0],
    ),
    "gelling-map": Kind(
        None,
        plane.gelling_map,
        lambda row: _gel_time(row) and row["kernel"] == "power",
        _together,
        None,
    ),
    "size-distribution": Kind(
        None, sizes.size_distribution, _has_particles, _each, scope=_physical
    ),
    "size-time": Kind(None, sizes.size_time, _has_a_course, _each, scope=_always),
    "number": Kind(None, sizes.number_decay, _always, _together, scope=_physical),
    "measured": Kind(None, measured.measured, _has_misfit, _each, scope=_always),
    "misfit-map": Kind(
        None, measured.misfit_map, _has_misfit, _by_data, None, _always, sweeps_a_number
    ),
    "steady-spectrum": Kind(
        None, open_systems.steady_spectrum, lambda row: row["outcome"] == STEADY, _each, scope=_open
    ),
    "mass-budget": Kind(None, open_systems.mass_budget, _has_particles, _each, scope=_open),
    "cycle": Kind(None, open_systems.cycle, lambda row: row["period"], _each, scope=_open),
    "outcome-map": Kind(
        None,
        open_systems.outcome_map,
        _seeks_an_outcome,
        open_systems.family,
        None,
        _open,
        _several,
    ),
    "largest-mass": Kind(None, finite.largest_mass, _always, finite.by_kernel, 16, _finite),
    "finite-spectrum": Kind(
        None,
        finite.finite_spectrum,
        _ends_with_a_spectrum,
        finite.by_kernel,
        scope=_always,
        enough=finite.has_both,
    ),
    "runaway-times": Kind(
        None,
        finite.runaway_times,
        finite.runaway_time,
        finite.by_kernel,
        None,
        _always,
        _sizes_of_a_system,
    ),
    "diagnostic": Kind(None, diagnostic.diagnostic, _has_regime, _each),
}
