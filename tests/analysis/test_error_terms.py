"""The named terms of an error estimate, and the fields that come from a pair of runs."""

import math
import random

import changing_problems
import pytest
from evaporation_problems import on_the_bins
from helpers import analysed, cli, rows_of

from coagsurvey import analyze, solve
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.measure import measure
from coagsurvey.core.estimate import BOUND, STANDARD_ERROR, ErrorTerm, Estimate
from coagsurvey.tables.reference import declared_terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RUNAWAY = {"mu": 0, "nu": 2, "decades": 4, "bins_per_decade": 12}
FINITE = {"mu": 0, "nu": 2, "realizations": 10}


def assert_terms_add_up(row):
    given = {name for name in FIELDS if row[name] is not None}
    assert set(row["error_terms"]) == given
    for name, terms in row["error_terms"].items():
        assert sum(terms.values()) == pytest.approx(row[f"{name}_err"], rel=1e-12)
        assert set(terms) <= set(declared_terms()) and min(terms.values()) > 0
        assert list(terms.values()) == sorted(terms.values(), reverse=True)


def test_bounds_are_added_and_standard_errors_share_their_total():
    terms = [("a", BOUND, 1.0), ("b", STANDARD_ERROR, 3.0), ("c", STANDARD_ERROR, 4.0)]
    estimate = Estimate(10.0, tuple(ErrorTerm(*term) for term in terms))
    assert estimate.error == 6
    assert estimate.shares() == pytest.approx({"c": 16 / 5, "b": 9 / 5, "a": 1})
    assert estimate.propagated(0.1, derivative=-0.01).error == pytest.approx(0.06)


def test_the_terms_of_a_stored_survey_add_up(small_results):
    for row in rows_of(small_results):
        assert_terms_add_up(row)


@pytest.mark.parametrize(
    "settings",
    [
        {"mu": 0, "nu": 1, "initial": {1: 1, 7: 0.1, 300: 1e-3}, "t_end": 1},
        {"mu": 1, "nu": 1, "accuracy": 1e-5},
        {"mu": 0, "nu": 0, "source": 1, "initial": "none", "decades": 9, "bins_per_decade": 20},
        {"mu": 0, "nu": 0, "method": "leaping", "n0": 1e4, "realizations": 5, "t_end": 1},
        changing_problems.along_paths(random.Random(1))[0],
    ],
)
def test_the_terms_add_up_in_every_kind_of_run(settings):
    row = analyze(solve(**settings))
    assert row["error_terms"]
    assert_terms_add_up(row)


def test_k_has_no_window_of_its_own_for_the_diagnostic_figure_to_shade():
    found = measure(solve(mu=1, nu=1, decades=8)).found
    assert found["K"].window is None and found["t0"].window == found["sigma"].window


def test_the_discretisation_term_is_roaches_index():
    run = solve(mu=0, nu=1, t_end=6)
    difference = abs(run.check.moment(2)[-1] - run.moment(2)[-1])
    terms = analyze(run)["error_terms"]["M2"]
    assert terms["discretisation"] == pytest.approx(1.25 * difference / 3)
    assert terms["time_stepping"] == pytest.approx(1e-5 * run.moment(2)[-1])


@pytest.mark.parametrize("bins", [14, 25, 26, 34, 44, 55])
def test_a_grid_on_which_doubled_masses_fall_anywhere(bins):
    """The run and its coarse-grid run can agree there, though both are off."""
    for settings, name in [({"nu": 0.6}, "tau"), ({"nu": 0.5, "t_end": 100}, "M2")]:
        row = analysed(mu=0, **settings, decades=12, bins_per_decade=bins)
        truth = analysed(mu=0, **settings, method="laplace")[name]
        assert abs(row[name] - truth) < 2 * row[f"{name}_err"]


@pytest.mark.parametrize(
    ("settings", "second_moment"),
    [
        ({"nu": 1, "t_end": 8, "n_min": 1e-8}, math.exp(8)),
        ({"nu": 1, "t_end": 12, "n_min": 1e-6}, math.exp(12)),
        ({"nu": 0, "sink": 1, "t_end": 8, "n_min": 1e-6}, math.exp(-8) * (2 - math.exp(-8))),
    ],
)
def test_a_high_n_min_is_counted(settings, second_moment):
    row = analysed(mu=0, **settings)
    assert next(iter(row["error_terms"]["M2"])) == "front_truncation"
    assert abs(row["M2"] - second_moment) < 2 * row["M2_err"] and "lower n_min" in row["notes"]


@pytest.mark.parametrize(
    ("gsd", "t", "grid"),
    [(1.2, 0.45, {"accuracy": 1e-3}), (1.15, 2, {"bins_per_decade": 30}), (1.085, 0.15, {})],
)
def test_a_mode_that_only_the_finer_grid_resolves(gsd, t, grid):
    mode = {"lognormal": {"number": 1, "median_mass": 1, "gsd": gsd}}
    row = analyze(solve(mu=0, nu=1, initial=mode, t_end=t, **grid))
    variance = math.log(gsd) ** 2
    assert abs(row["M2"] - math.exp(2 * variance + t * math.exp(variance / 2))) < 2 * row["M2_err"]


@pytest.mark.parametrize("grid", [{"bins_per_decade": 6}, {"accuracy": 1e-3}])
def test_a_restart_keeps_the_error_of_a_coarser_stage(grid, tmp_path):
    first = {"mu": 0, "nu": 1, "initial": {"exponential": {"number": 1, "mean_mass": 1}}}
    (config := tmp_path / "first.yaml").write_text(str(first | {"t_end": 3} | grid))
    cli("run", config, "-o", results := tmp_path / "first.h5", "-j", 1)
    row = analyze(solve(mu=0, nu=1, initial={"file": str(results)}, t_end=0.5))
    assert abs(row["M0"] - math.exp(-1.75)) < 2 * row["M0_err"]
    assert abs(row["M2"] - 2 * math.exp(3.5)) < 2 * row["M2_err"]


def test_the_front_at_gelation_is_forgotten_once_a_gel_has_eaten_it():
    row = analysed(mu=1, nu=1, t_end=2, gel="reactive")
    assert row["M2_rel_err"] < 1e-4


def test_particles_that_only_grow_leave_none_below_the_grid():
    row = analyze(solve(kernel="none", source={1: 1}, growth=1, t_end=2))
    assert "lower_truncation" not in row["error_terms"]["M0"]
    assert abs(row["M0"] - 3) < 2 * row["M0_err"] < 0.03


def test_the_initial_condition_masks_a_slow_correction_to_tau():
    settings = {"mu": 0.645, "nu": 0.65, "initial": {1: 1, 8: 0.8351}, "method": "laplace"}
    short, truth = analyze(solve(**settings, decades=6)), analyze(solve(**settings))
    assert abs(short["tau"] - truth["tau"]) < 2 * short["tau_err"]


@pytest.mark.parametrize("seed", ["3 paths 19", "4 paths 60", "2026 paths 77"])
def test_shrinking_through_a_pulse_and_below_the_grid(seed):
    """In the first, one stiff step would span the pulse on both grids. In the second, the particles
    below the grid make up most of the error of the gsd. In the third, they pile up in a peak.
    """
    draw = random.Random(seed)
    problems = [changing_problems.along_paths] * 3 + [changing_problems.about_a_critical_size]
    settings, truth = draw.choice(problems)(draw)
    for each in (settings | {"bins_per_decade": 10}, on_the_bins(settings)):
        row = analyze(solve(**each))
        for name in ("number", "geometric_mean_diameter", "gsd"):
            assert abs(row[name] - truth[name]) < 2 * row[f"{name}_err"]


def test_a_laplace_run_that_loses_its_digits_stops_and_says_so():
    row = analysed(mu=0, nu=0.001, method="laplace")
    assert row["stop_reason"] == "digits_lost" and "lost its digits" in row["notes"]
    assert row["tau"] is None and abs(row["z"] - 1 / 0.999) < 2 * row["z_err"]


def exponents(runs, name):
    rows = analyze_solutions(runs)
    for row in rows:
        assert_terms_add_up(row)
    return sorted(row[name] for row in rows if row[name] is not None)


@pytest.mark.parametrize(
    "other",
    [{"stepper": "paper", "delta_m": 0.2}, {"rtol": 1e-3}, {"decades": 5}, {"t_end": 0.2}],
    ids=str,
)
def test_t_crit_is_paired_among_runs_that_differ_in_n_min_alone(other):
    plain = [solve(**RUNAWAY, n_min=n_min) for n_min in (1e-14, 1e-20)]
    changed = [solve(**RUNAWAY | other, n_min=n_min) for n_min in (1e-14, 1e-20)]
    apart = [*exponents(plain, "t_crit_exponent"), *exponents(changed, "t_crit_exponent")]
    assert len(apart) == 2
    assert exponents(plain + changed, "t_crit_exponent") == sorted(apart)
    assert exponents([plain[0], changed[1]], "t_crit_exponent") == []


def test_the_exponent_of_a_pair_is_that_of_its_two_times():
    early, late = analyze_solutions(solve(**RUNAWAY, n_min=n_min) for n_min in (1e-14, 1e-20))
    expected = math.log(late["t_crit"] / early["t_crit"]) / math.log(20 / 14)
    assert late["t_crit_exponent"] == pytest.approx(expected)


@pytest.mark.parametrize("key", ["seed", "leap_tolerance"])
def test_t_half_is_paired_among_runs_that_differ_in_n0_alone(key):
    values = {"seed": (1, 2), "leap_tolerance": (0.1, 0.2)}[key]
    runs = [
        solve(**FINITE, method="leaping", n0=n0, **{key: value})
        for value in values
        for n0 in (100, 1000)
    ]
    assert len(exponents(runs, "t_half_exponent")) == 2
    assert exponents([runs[0], runs[3]], "t_half_exponent") == []


def test_the_defaults_that_follow_n0_do_not_part_a_pair():
    runs = [solve(mu=0, nu=2, gel="reactive", bins_per_decade=12, n0=n0) for n0 in (1e6, 1e10)]
    assert runs[0].settings["decades"] != runs[1].settings["decades"]
    assert len(exponents(runs, "t_half_exponent")) == 1


@pytest.mark.parametrize(("gsd", "t_end", "rtol"), [(2, 0.3, 1e-2), (2.2, 1, 1e-3)])
def test_the_halving_time_has_the_error_of_the_time_steps(gsd, t_end, rtol):
    start = {"lognormal": {"number": "1e12 /m^3", "median_diameter": "100 nm", "gsd": gsd}}
    settings = {"kernel": "constant", "params": {"coefficient": "1e-12 m^3/s"}, "sink": "3 /s"}
    row = analyze(
        solve(**settings, initial=start, density="1 g/cm^3", t_end=f"{t_end} s", rtol=rtol)
    )
    assert abs(row["halving_time"] - math.log(13 / 7) / 3) < 2 * row["halving_time_err"]
