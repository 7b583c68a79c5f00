"""Advice must work: each remedy is followed, and must remove the reason that it came with."""

import shutil

import pytest
from helpers import ROOT, cli, rows_of

import coagsurvey
from coagsurvey import solve
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.history import error_model_of
from coagsurvey.analysis.measure import measure
from coagsurvey.analysis.withheld import TOO_COARSE
from coagsurvey.core.diagnostics import Interruption
from coagsurvey.core.reasons import Cause, Reason, Remedy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXPONENTIAL = {"exponential": {"number": 1, "mean_mass": 1}}
MODE = {"lognormal": {"number": 1, "median_mass": 1, "gsd": 1.5}}
SMOKE = {"kernel": "fuchs", "params": {"temperature": "293 K", "pressure": "1 atm"}}
SMOKE |= {"density": "1 g/cm^3"}
SMOKE_MODE = {"lognormal": {"number": "1e5 /cm^3", "median_diameter": "50 nm", "gsd": 1.5}}
FED = {"initial": "none", "sink": "1e-3 /s"}
FED |= {"source": {"lognormal": {"number": "100 /cm^3/s", "median_diameter": "20 nm", "gsd": 1.5}}}
RUNAWAY = {"mu": 0, "nu": 2, "decades": 5, "bins_per_decade": 20}
FINITE = {"mu": 0, "nu": 0, "method": "montecarlo", "n0": 100, "realizations": 4}
ACCURACY = "accuracy"  # in place of a field: the reason for which the run falls short of it

# The field, the reason's cause and remedy, the settings, and the change that follows the remedy.
CASES = [
    (
        "M2",
        Cause.MAGNIFIED,
        Remedy.MORE_BINS,
        {"kernel": "1e-3", "normalize": False, "growth": -0.85, "t_end": 1, "decades": 2},
        {"bins_per_decade": 100},
    ),
    (
        "M2",
        Cause.ROUGH_KERNEL,
        Remedy.EXACT_PROCESS,
        {
            "kernel": "2 + cos(pi*(i + j))",
            "t_end": 200,
            "method": "leaping",
            "n0": 1e4,
            "realizations": 3,
        },
        {"method": "montecarlo"},
    ),
    (
        "M2",
        Cause.ROUGH_KERNEL,
        Remedy.MORE_LINEAR_BINS,
        {"kernel": "2 + cos(pi*(i + j))", "t_end": 60, "bins_per_decade": 20, "decades": 4},
        {"bins_per_decade": None, "accuracy": 1e-2},
    ),
    (
        "t_crit",
        Cause.TAIL_OF_A_MODE,
        Remedy.DEFINITE_END,
        RUNAWAY | {"initial": EXPONENTIAL},
        {"initial": {"power_law": {"min_mass": 1, "max_mass": 3, "slope": 0, "number": 1}}},
    ),
    ("M0", Cause.PAST_RUNAWAY, Remedy.EARLIER_T_END, RUNAWAY | {"t_end": 0.5}, {"t_end": 0.05}),
    (
        "sigma",
        Cause.NOT_SELF_SIMILAR,
        Remedy.MORE_DECADES,
        {"mu": 1 / 6, "nu": 1, "initial": {1: 1, 1e9: 1e-18}, "decades": 15, "bins_per_decade": 20},
        {"decades": 40},
    ),
    (
        "sigma",
        Cause.SIGMA_UNSETTLED,
        Remedy.MORE_DECADES,
        {"kernel": "min(i, j)^2", "decades": 7},
        {"decades": 14},
    ),
    ("tau", Cause.TOO_SHORT, Remedy.MORE_DECADES, {"mu": 1, "nu": 1, "decades": 2}, {"decades": 8}),
    ("z", Cause.TOO_SHORT, Remedy.LATER_T_END, {"mu": 0, "nu": 0, "t_end": 5}, {"t_end": 1e9}),
    (
        "M2",
        Cause.ENDED_EARLY,
        Remedy.MORE_DECADES,
        {"mu": 0, "nu": 1, "t_end": 12, "decades": 2},
        {"decades": 8},
    ),
    (
        "a",
        Cause.LIGHT_PARTICLES_LEFT,
        Remedy.MORE_DECADES,
        {"mu": -0.25, "nu": 0.25, "decades": 5},
        {"decades": 14},
    ),
    (
        "osc_frequency",
        Cause.TOO_FEW_PERIODS,
        Remedy.MORE_DECADES,
        {"mu": 1 / 3, "nu": 1 / 3, "decades": 11},
        {"decades": 30},
    ),
    (
        "z",
        Cause.NOT_YET_HOMOGENEOUS,
        Remedy.MORE_DECADES,
        {"kernel": "1 + 1/i + 1/j", "normalize": False, "decades": 6, "bins_per_decade": 14},
        {"decades": 24},
    ),
    (
        "theta",
        Cause.TOO_COARSE,
        Remedy.MORE_BINS,
        {"mu": 0, "nu": 0, "decades": 8, "bins_per_decade": 10},
        {"bins_per_decade": 40},
    ),
    (
        "theta",
        Cause.TOO_COARSE,
        Remedy.OWN_GRID,
        {"mu": 0, "nu": 0, "decades": 8, "accuracy": 1e-2},
        {"accuracy": None, "bins_per_decade": 40},
    ),
    (
        "z",
        Cause.CUT_BY_N_MIN,
        Remedy.LOWER_N_MIN,
        {"mu": 0, "nu": 0, "decades": 10, "n_min": 1e-6},
        {"n_min": 1e-30},
    ),
    (
        "sigma",
        Cause.SIGMA_UNSETTLED,
        Remedy.LAMBDA_FURTHER_FROM_ONE,
        {"mu": 0.53, "nu": 0.53, "method": "laplace"},
        {"mu": 0.6, "nu": 0.6},
    ),
    (
        "theta",
        Cause.NO_SPECTRUM,
        Remedy.SECTIONAL_METHOD,
        {"mu": 0, "nu": 0, "decades": 8, "method": "laplace"},
        {"method": "bins"},
    ),
    (
        "z",
        Cause.FINITE_SYSTEM,
        Remedy.INFINITE_SYSTEM,
        FINITE,
        {"method": "bins", "n0": None, "realizations": None},
    ),
    (
        "t_merged",
        Cause.ONE_REALIZATION,
        Remedy.MORE_REALIZATIONS,
        FINITE | {"realizations": 1},
        {"realizations": 5},
    ),
    ("t_half", Cause.NOT_ALL_REACHED, Remedy.LATER_T_END, FINITE | {"t_end": 1}, {"t_end": 1e4}),
    (
        "t_crit",
        Cause.NO_TAIL,
        Remedy.DEEPER_AND_LONGER,
        {"mu": 0, "nu": 1.5, "decades": 2, "n_min": 1e-6},
        {"decades": 7, "n_min": 1e-16},
    ),
    (
        "tail_slope",
        Cause.TAIL_OVERTAKEN,
        Remedy.DEEPER_LONGER_AND_FINER,
        {"mu": -0.5, "nu": 2, "decades": 5, "bins_per_decade": 13},
        {"decades": 7, "n_min": 1e-40, "bins_per_decade": 40},
    ),
    (
        "M2",
        Cause.CUT_BY_N_MIN,
        Remedy.LOWER_N_MIN,
        {"mu": 1, "nu": 1, "t_end": 0.99, "n_min": 1e-4},
        {"n_min": 1e-20},
    ),
    (
        "M2",
        Cause.GRID_OR_GEL,
        Remedy.MORE_DECADES,
        {
            "mu": 1,
            "nu": 1,
            "sink": "(i / 1000)^2",
            "t_end": 10,
            "decades": 2,
            "bins_per_decade": 20,
        },
        {"decades": 6},
    ),
    (
        ACCURACY,
        Cause.N_MIN_LIMITS,
        Remedy.LOWER_N_MIN,
        {"mu": 0, "nu": 1, "t_end": 3, "accuracy": 1e-3, "n_min": 1e-4},
        {"n_min": 1e-20},
    ),
    (
        "tail_slope",
        Cause.TAIL_DRAINS_SUPPLY,
        Remedy.LOWER_N_MIN,
        {"mu": 0, "nu": 1.5, "decades": 6, "bins_per_decade": 14, "n_min": 1e-5},
        {"n_min": 1e-16},
    ),
    (
        "t_crit",
        Cause.FRONT_BELOW_TOP,
        Remedy.LATER_T_END,
        RUNAWAY | {"t_end": 0.01},
        {"t_end": 0.1},
    ),
    (
        "tail_slope",
        Cause.GEL_EATS_TAIL,
        Remedy.INERT_GEL,
        {"mu": 1, "nu": 1, "t_end": 2, "decades": 7, "bins_per_decade": 16, "gel": "reactive"},
        {"gel": "inert"},
    ),
    (
        "tail_slope",
        Cause.TAIL_TOO_SHORT,
        Remedy.MORE_DECADES,
        {"mu": 1, "nu": 1, "t_end": 1.2, "decades": 3, "bins_per_decade": 16},
        {"decades": 8},
    ),
    (
        "M2",
        Cause.GELLED,
        Remedy.EARLIER_T_END,
        {"mu": 1, "nu": 1, "t_end": 2, "decades": 5, "bins_per_decade": 16},
        {"t_end": 0.9},
    ),
    (
        "M2",
        Cause.NEAR_GELATION,
        Remedy.T_END_OFF_GELATION,
        {"mu": 1, "nu": 1, "t_end": 1, "decades": 12, "bins_per_decade": 20},
        {"t_end": 0.99},
    ),
    (
        "M0",
        Cause.DRAINED,
        Remedy.EARLIER_T_END,
        {"mu": 0, "nu": 0, "sink": 1, "t_end": 100, "decades": 2},
        {"t_end": 10},
    ),
    (
        "M0",
        Cause.NUMBER_DIVERGES,
        Remedy.GIVE_SMALLEST_MASS,
        {"mu": 0, "nu": 0, "initial": MODE, "breakage": "1/i", "t_end": 1, "bins_per_decade": 10},
        {"smallest_mass": 0.01},
    ),
    (
        "M0",
        Cause.INCOMPLETE,
        Remedy.MORE_TIME,
        {"mu": 0, "nu": 0, "t_end": 10, "max_seconds": 1e-6},
        {"max_seconds": 100},
    ),
    (
        "number",
        Cause.NO_T_END,
        Remedy.SET_T_END,
        SMOKE | {"initial": SMOKE_MODE, "decades": 3},
        {"t_end": "1 h"},
    ),
    (
        "halving_time",
        Cause.NOT_HALVED,
        Remedy.LATER_T_END,
        SMOKE | {"initial": SMOKE_MODE, "t_end": "1 min"},
        {"t_end": "1 d"},
    ),
    (
        "outcome",
        Cause.NO_OUTCOME_YET,
        Remedy.LATER_T_END,
        {"mu": 0, "nu": 0, "source": 1, "sink": 1, "t_end": 1, "decades": 3},
        {"t_end": 100},
    ),
    (
        "outcome",
        Cause.SETTLES_BY_CUT_OFF,
        Remedy.GIVE_SINK,
        {
            "mu": 0,
            "nu": 1.2,
            "source": 1,
            "initial": "none",
            "decades": 3,
            "bins_per_decade": 16,
        },
        {"sink": "(i / 100)^4"},
    ),
    (
        "steady_slope",
        Cause.NO_POWER_LAW,
        Remedy.MORE_DECADES,
        {"mu": 0, "nu": 0, "source": 1, "initial": "none", "decades": 2, "bins_per_decade": 20},
        {"decades": 10},
    ),
    (
        ACCURACY,
        Cause.RANGE_LIMITS,
        Remedy.MORE_DECADES,
        {"mu": 1 / 3, "nu": 1, "accuracy": 1e-3, "decades": 7},
        {"decades": 19},
    ),
    (
        ACCURACY,
        Cause.GEL_IN_DOUBT,
        Remedy.MORE_DECADES,
        {"mu": 1, "nu": 1, "t_end": 1.0005, "accuracy": 1e-2, "decades": 5},
        {"decades": 14},
    ),
    (
        ACCURACY,
        Cause.IRREGULAR,
        Remedy.LESS_ACCURACY,
        {"mu": 0, "nu": 1, "initial": {1: 1, 9.94: 0.1}, "t_end": 1, "accuracy": 1e-7},
        {"accuracy": 1e-3},
    ),
    (
        ACCURACY,
        Cause.ONE_RESOLUTION,
        Remedy.LESS_ACCURACY,
        {"mu": 0, "nu": 0, "t_end": 1, "method": "laplace", "accuracy": 1e-8},
        {"accuracy": 1e-6},
    ),
    (
        ACCURACY,
        Cause.NOT_REFINED,
        Remedy.SET_T_END,
        SMOKE | FED | {"accuracy": 1e-5},
        {"t_end": "1 h"},
    ),
]
# These are followed in tests of their own.
ELSEWHERE = {
    Remedy.MORE_ACCURACY,
    Remedy.ROUND_GRID,
    Remedy.LOWER_RTOL,
    Remedy.LOWER_DELTA_M,
    Remedy.LOWER_LEAP_TOLERANCE,
    Remedy.REDO,
}


def analysis_of(settings):
    given = {key: value for key, value in settings.items() if value is not None}
    (row,) = analyze_solutions([solve(**given)])
    return row


def test_every_remedy_is_followed():
    assert {remedy for _, _, remedy, _, _ in CASES} | ELSEWHERE == set(Remedy)


@pytest.mark.parametrize(
    ("field", "cause", "remedy", "settings", "change"),
    CASES,
    ids=[f"{field}-{cause.name}-{remedy.name}" for field, cause, remedy, _, _ in CASES],
)
def test_following_the_remedy_gives_the_value(field, cause, remedy, settings, change):
    before, after = analysis_of(settings), analysis_of(settings | change)
    if field == ACCURACY:
        assert before["accuracy_reached"] is False
        reason = before["shortfall"].reason
        assert after["accuracy_reached"], after["notes"]
    else:
        assert before[field] is None
        reason = before["withheld"][field]
        assert after[field] is not None, after["notes"]
    assert (reason.cause, reason.remedy) == (cause, remedy)
    assert remedy.value in before["notes"]


@pytest.mark.parametrize(
    ("settings", "remedy", "change"),
    [
        ({"rtol": 1e-2}, Remedy.LOWER_RTOL, {"rtol": 1e-4}),
        ({"stepper": "paper", "delta_m": 0.5}, Remedy.LOWER_DELTA_M, {"delta_m": 0.05}),
    ],
)
def test_shorter_steps_lower_an_error_that_comes_from_the_steps(settings, remedy, change):
    settings = {"mu": 0, "nu": 0, "t_end": 1} | settings
    run = solve(**settings)
    before = measure(run).found["M0"]
    assert error_model_of(run).adapted(Reason(Cause.TOO_NOISY, before.remedy)).remedy is remedy
    assert analysis_of(settings | change)["M0_err"] < before.error / 50


def test_a_multiple_of_ten_bins_lowers_the_error_of_an_odd_grid():
    odd, round_ = (solve(mu=0, nu=0.6, decades=12, bins_per_decade=bins) for bins in (34, 30))
    before, after = (measure(run).found["tau"] for run in (odd, round_))
    assert before.remedy is Remedy.ROUND_GRID and after.error < before.error / 5


def test_an_accuracy_that_refines_nothing_still_owns_the_grid():
    run = solve(mu=0, nu=1, decades=2, accuracy=1e-3)
    assert not run.diagnostics.is_refined
    assert error_model_of(run).adapted(TOO_COARSE).remedy is Remedy.OWN_GRID


def test_no_setting_is_advised_where_none_helps():
    reason = analysis_of(FINITE | {"n0": 2})["withheld"]["t_half"]
    assert reason == Reason(Cause.HALF_FROM_THE_START)
    rising = analysis_of(SMOKE | FED | {"initial": SMOKE_MODE, "sink": None, "t_end": "10 s"})
    assert rising["withheld"]["halving_time"] == Reason(Cause.NOT_HALVED)


def test_a_fed_system_without_losses_has_gelled():
    settings = {"mu": 1, "nu": 1, "initial": "none", "source": 1, "decades": 6}
    before = analysis_of(settings | {"t_end": 2, "bins_per_decade": 16})
    assert before["withheld"]["M2"] == Reason(Cause.GELLED, Remedy.EARLIER_T_END)
    assert analysis_of(settings | {"t_end": 1})["M2"] is not None


@pytest.mark.parametrize("n_min", [1e-3, 1e-12])
def test_a_sink_drains_a_run_whatever_its_n_min(n_min):
    assert solve(mu=0, nu=0, sink=0.1, n_min=n_min).stop_reason == "drained"


def test_a_coarse_grid_run_is_not_called_incomplete():
    notes = coagsurvey.analyze(solve(mu=0, nu=0, decades=3).check)["notes"]
    assert "no repeat on a coarser grid" in notes and "incomplete" not in notes


def test_a_lower_leap_tolerance_ends_the_warning_of_its_bias():
    settings = {"mu": 0, "nu": 1, "t_end": 8, "method": "leaping", "n0": 1e14, "realizations": 3}
    assert (
        Remedy.LOWER_LEAP_TOLERANCE.value
        in analysis_of(settings | {"leap_tolerance": 0.25})["notes"]
    )
    assert "resolution" not in analysis_of(settings | {"leap_tolerance": 0.07})["notes"]


def test_redo_gives_the_values_of_an_outdated_run(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/outdated.h5", tmp_path / "out.h5")
    assert any(Remedy.REDO.value in row["notes"] for row in rows_of(path))
    (config := tmp_path / "c.yaml").write_text("{mu: 0, nu: 0, decades: 1}")
    cli("run", config, "-o", path, "--redo", "-j", 1)
    assert not any(Remedy.REDO.value in row["notes"] for row in rows_of(path))


def test_more_time_takes_a_stored_run_on_to_its_accuracy(tmp_path):
    """Version 0.3.0 wrote the fixture's first run, which had 0.03 s for an accuracy of 1e-8."""
    path = shutil.copy(ROOT / "tests/fixtures/format3.h5", tmp_path / "out.h5")
    settings = {"mu": 0, "nu": 1, "t_end": 1, "initial": EXPONENTIAL, "decades": 2}
    (config := tmp_path / "c.yaml").write_text(str(settings | {"accuracy": 1e-8}))
    before, _ = coagsurvey.load(path)
    assert before.diagnostics.interruption is Interruption.OUT_OF_TIME
    assert Remedy.MORE_TIME.value in rows_of(path)[0]["notes"]
    assert Remedy.MORE_TIME.value in cli("status", path).stdout

    kept = cli("run", config, "-o", path, "--set", "max_seconds=0.03").stderr
    assert "1 already done" in kept and "raise max_seconds above that" in kept
    assert "1 solved" in cli("run", config, "-o", path, "-j", 1).stderr
    after, _ = coagsurvey.load(path)
    assert after.name == before.name and after.diagnostics.interruption is None
    assert Remedy.MORE_TIME.value not in rows_of(path)[0]["notes"]
    assert "1 already done" in cli("run", config, "-o", path).stderr

    # Whichever file comes first, the run that got further is analysed.
    old = ROOT / "tests/fixtures/format3.h5"
    assert rows_of(old, path) == rows_of(path, old) == rows_of(path)


def test_a_finer_accuracy_lowers_the_error_of_a_collocation_run():
    settings = {"mu": 0, "nu": 0.5, "t_end": 50, "method": "collocation"}
    before, after = (measure(solve(**settings, accuracy=each)).found["M2"] for each in (1e-4, 1e-7))
    assert before.remedy is Remedy.MORE_ACCURACY and after.error < before.error / 5
