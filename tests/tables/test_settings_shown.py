"""A table shows every setting that a reader needs to understand why its rows differ."""

import pytest

from coagsurvey import solve
from coagsurvey.analysis import analyze_solutions
from coagsurvey.plots.legends import distinct_labels
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.tables.dataset import as_dataset
from coagsurvey.tables.fits import section_of_fits
from coagsurvey.tables.formats import as_latex, as_table
from coagsurvey.tables.results import sections

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"bins_per_decade": 10, "decades": 4}
MODE = {"lognormal": {"number": "1e6 /cm^3", "median_diameter": "50 nm", "gsd": 1.5}}
AEROSOL = {"density": "1 g/cm^3", "initial": MODE, "bins_per_decade": 10, "t_end": "1 s"}


def rows_of_runs(shared, *cases):
    return analyze_solutions(solve(**shared | case) for case in cases)


def columns(section):
    return {(each.heading.name, each.heading.unit): list(each.cells) for each in section.columns}


def test_a_setting_is_shown_though_the_rows_differ_without_it():
    cases = {"nu": 0, "t_end": 1}, {"nu": 1 / 2, "t_end": 5, "initial": {1: 10}}
    shown = columns(sections(rows_of_runs(QUICK | {"mu": 0}, *cases))[-1])
    assert shown["t_end", ""] == ["1", "5"] and "10" in shown["initial", ""][1]


def test_what_all_rows_share_is_stated_once():
    shared = QUICK | {"kernel": "c * (i + j)^a", "normalize": False, "t_end": 1e-23}
    rows = rows_of_runs(shared, *({"params": {"a": a, "c": 1e23}} for a in (0.3, 0.3000001)))
    section = sections(rows)[-1]
    assert section.shared == "Kernel: c * (i + j) ** a (c=1e+23). t_end = 1e-23."
    assert columns(section)["params.a", ""] == ["0.3", "0.3000001"]
    assert section.shared in as_table(rows) and section.shared in as_latex(rows)


def test_twins_are_told_apart_by_their_numerical_setting():
    rows = rows_of_runs(QUICK | {"mu": 0, "nu": 0, "t_end": 1}, {"rtol": 1e-4}, {"rtol": 1e-5})
    assert sorted(columns(sections(rows)[-1])["rtol", ""]) == ["1e-4", "1e-5"]
    assert all(
        "rtol" in label for label in distinct_labels([PlottedRun(row, None) for row in rows])
    )


def test_a_parameter_with_two_dimensions_gets_two_columns():
    cases = [{"params": {"coefficient": each}} for each in ("1500 /s", "1.5 m^3/kg/s")]
    shown = columns(sections(rows_of_runs(AEROSOL | {"kernel": "additive"}, *cases))[0])
    assert sorted(shown["params.coefficient", "s⁻¹"]) == ["-", "1500"]
    assert sorted(shown["params.coefficient", "kg⁻¹ m³ s⁻¹"]) == ["-", "1.5"]


def test_a_swept_default_and_a_swept_rate_are_values_like_any_other():
    gels = rows_of_runs(QUICK | {"mu": 1, "nu": 1, "t_end": 2}, {}, {"gel": "reactive"})
    assert as_dataset(gels, ["gel"], pytest.fail)["gel"].values.tolist() == ["inert", "reactive"]
    sinks = rows_of_runs(QUICK | {"mu": 0, "nu": 0, "t_end": 1}, {"sink": 10}, {"sink": 2})
    assert as_dataset(sinks, ["sink"], pytest.fail)["sink"].values.tolist() == [2, 10]
    sources = rows_of_runs(QUICK | {"mu": 0, "nu": 0, "t_end": 1}, {"source": 0}, {"source": 1})
    assert as_dataset(sources, ["source"], pytest.fail)["source"].values.tolist() == [0, 1]
    assert [row["settings"]["sink"] for row in sinks] == [2, 10]


def fit_of(free, value, **settings):
    settings = {f"params.{name}": each for name, each in settings.items()}
    entry = {"values": {f"params.{free}": value}, "errors": {f"params.{free}": value and 0.01}}
    entry |= {"misfit": 0.1, "misfit_err": 0.01, "describes_data": False, "notes": "It is poor."}
    return entry | {"settings": settings, "units": {}}


def test_a_held_value_is_not_called_a_guess():
    shown = columns(
        section_of_fits([fit_of("a", 0.5, a=1.0, b=2.0), fit_of("b", 3.0, a=0.7, b=1.0)])
    )
    assert shown["held params.a", ""] == ["-", "0.7"] and shown["held params.b", ""] == ["2", "-"]
    assert not any(name.startswith("guess") for name, _ in shown)


def test_a_withheld_fitted_value_shows_nowhere():
    shared = QUICK | {"kernel": "a", "normalize": False, "t_end": 1}
    rows = rows_of_runs(shared, {"params": {"a": 0.123}}, {"params": {"a": 2}})
    rows[0]["fitted"] = fit_of("a", None, a=1.0)
    assert "0.123" not in as_table(rows)
    of_fit = as_dataset(rows, [], pytest.fail).isel(run=0)
    assert of_fit["params.a"].isnull() and of_fit["describes_data"] == 0
    assert of_fit["notes"].item().startswith("It is poor.")
