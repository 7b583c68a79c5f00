"""`accuracy`: the values that it gives, the grids that it takes, and what it says when it fails."""

import csv
import io
import math
import random

import exact_problems
import numpy as np
import pytest
from helpers import analysed, cli

from coagsurvey import InputError, analyze, solve
from coagsurvey.methods.bins import driver
from coagsurvey.methods.bins.errors.richardson import OF_LOGARITHMIC_BINS, extrapolated
from coagsurvey.methods.bins.levels import LEVELS

EXPONENTIAL = {"exponential": {"number": 1, "mean_mass": 1}}
ADDITIVE = {"mu": 0, "nu": 1, "initial": EXPONENTIAL, "t_end": 2}


def grids(run):
    return sorted([run.settings["bins_per_decade"], *(grids(run.check) if run.check else [])])


@pytest.mark.parametrize("seed", range(20))
def test_the_limit_of_a_regular_sequence(seed):
    draw, h = random.Random(seed), 2.3 / np.array(LEVELS[6::-1])
    values = 1 + sum(draw.uniform(0.02, 0.1) * h**power for power in (2, 3, 4, 5))
    limit, term, _ = extrapolated(h, values, OF_LOGARITHMIC_BINS)
    assert abs(limit - 1) < term.size < (values[0] - 1) / 50


@pytest.mark.parametrize("errors", [lambda h: h, lambda h: h**5, lambda h: h**2 * np.cos(1 / h)])
def test_a_sequence_of_another_order_is_not_extrapolated(errors):
    h = 2.3 / np.array(LEVELS[6::-1])
    assert extrapolated(h, 1 + errors(h), OF_LOGARITHMIC_BINS) is None
    assert extrapolated(h[:3], 1 + h[:3] ** 2, OF_LOGARITHMIC_BINS) is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("problem", exact_problems.SMOOTH + exact_problems.ROUGH)
def test_random_problems(problem):
    settings, truth = problem(random.Random(problem.__name__))
    is_smooth = problem in exact_problems.SMOOTH
    accuracy = 1e-5 if is_smooth and problem is not exact_problems.in_time else 1e-3
    row = analyze(solve(**settings, accuracy=accuracy))
    assert row["accuracy"] == accuracy and (row["accuracy_reached"] or not is_smooth)
    for name in (name for name in truth if f"{name}_err" in row):
        bar = row[f"{name}_err"]
        assert abs(row[name] - truth[name]) < 2 * math.hypot(bar, truth.get(f"{name}_err", 0))
        assert bar <= accuracy * row[name] or not is_smooth


def test_each_finer_grid_is_run_only_if_it_is_needed():
    rough, fine = (solve(**ADDITIVE, accuracy=accuracy) for accuracy in (1e-2, 1e-6))
    assert grids(rough) == [5, 10] and grids(fine) == list(LEVELS[: len(grids(fine))])
    assert fine.settings["bins_per_decade"] == 2 * fine.check.settings["bins_per_decade"] <= 120
    row = analyze(fine)
    assert abs(row["M2"] / (2 * math.exp(2)) - 1) < row["M2_rel_err"] < 1e-6
    assert abs(fine.moment(2)[-1] / (2 * math.exp(2)) - 1) > 1e-5  # which is the finest grid's own


def test_the_range_is_lengthened_unless_it_is_given():
    slow = {"mu": 1 / 6, "nu": 1, "accuracy": 1e-4}
    assert analysed(**slow)["accuracy_reached"] and analysed(**slow)["decades"] > 19
    with pytest.warns(UserWarning, match="falls short of the accuracy 0.0001.*range of masses"):
        row = analyze(solve(**slow, decades=14))
    assert row["accuracy_reached"] is False and row["decades"] == 14
    assert abs(row["t0"] - analysed(**slow)["t0"]) < 2 * row["t0_err"]


def test_a_single_size_between_the_grids_has_a_true_bar_and_a_reason():
    with pytest.warns(UserWarning, match="a single size"):
        row = analyze(solve(mu=0, nu=1, initial={1: 1, 9.94: 0.1}, t_end=1, accuracy=1e-7))
    assert row["accuracy_reached"] is False and "falls short" in row["notes"]
    assert abs(row["M2"] - (1 + 9.94**2 / 10) * math.exp(1.994)) < 2 * row["M2_err"]


def test_a_failure_on_a_finer_grid_leaves_the_runs_before_it(monkeypatch):
    integrate = driver.integrate

    def hurried(plan, deadline):
        return integrate(plan, deadline if plan.grid.per_decade < 30 else 0)

    monkeypatch.setattr(driver, "integrate", hurried)
    with pytest.warns(UserWarning, match="the next grid failed.*max_seconds"):
        run = solve(**ADDITIVE, accuracy=1e-7)
    row = analyze(run)
    assert run.complete and grids(run) == [5, 10, 15, 20]
    assert abs(row["M0"] - math.exp(-1)) < 2 * row["M0_err"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bins_per_decade": 20}, "Remove bins_per_decade, or accuracy"),
        ({"rtol": 1e-6}, "Remove rtol, or accuracy"),
        ({"stepper": "paper"}, "steps with error control"),
        ({"accuracy": 1e-9}, "accuracy"),
        ({"accuracy": 0.1}, "accuracy"),
    ],
)
def test_what_it_refuses(settings, message):
    with pytest.raises(InputError, match=message):
        solve(**{"mu": 0, "nu": 0, "accuracy": 1e-4} | settings)


def test_a_run_without_any_of_its_values_says_so():
    with pytest.warns(UserWarning, match="default resolution"):
        row = analyze(solve(mu=0, nu=1, decades=4, accuracy=1e-6))
    assert row["bins_per_decade"] == 40 and row["accuracy_reached"] is None


def test_the_laplace_method_is_held_against_it():
    settings = {"mu": 0, "nu": 0, "t_end": 1, "method": "laplace"}
    assert analysed(**settings, accuracy=1e-5)["accuracy_reached"]
    with pytest.warns(UserWarning, match="one resolution"):
        assert analyze(solve(**settings, accuracy=1e-8))["accuracy_reached"] is False


def test_as_an_axis_through_a_file(tmp_path):
    (config := tmp_path / "a.yaml").write_text(str(ADDITIVE | {"accuracy": [1e-2, 1e-5]}))
    cli("run", config, "-o", results := tmp_path / "a.h5", "-j", 1)
    rows = list(csv.DictReader(io.StringIO(cli("analyze", results, "--format", "csv").stdout)))
    assert [float(row["accuracy"]) for row in rows] == [1e-2, 1e-5]
    direct = analyze(solve(**ADDITIVE, accuracy=1e-5))
    assert float(rows[1]["M2"]) == pytest.approx(direct["M2"], rel=1e-12)
    assert "accuracy" in cli("analyze", results).stdout


def test_a_bar_follows_the_sizes_that_matter():
    """The rare heavy size is most of M_3, and has no part in M_0."""
    row = analyze(solve(mu=0, nu=0, initial={1: 1, 3: 0.5, 60: 1e-4}, t_end=1))
    assert abs(row["M0"] * (1 / 1.5001 + 0.5) - 1) < row["M0_rel_err"] < 1e-4


def test_past_gelation_an_infinite_moment_asks_for_nothing():
    row = analyze(solve(mu=1, nu=1, t_end=2, accuracy=1e-3))
    assert row["accuracy_reached"] and row["M2"] is None and row["decades"] == 19
    assert abs(row["gel_mass"] - 0.5) < 2 * row["gel_mass_err"] < 1e-3


@pytest.mark.parametrize(
    "settings",
    [{"mu": 1, "nu": 1, "t_end": 0.999}, {"kernel": "i * j * (1 + t)", "t_end": 2.998**0.5 - 1}],
)
def test_the_early_gel_of_a_coarse_grid_does_not_excuse_a_finite_moment(settings):
    row = analyze(solve(**settings, accuracy=1e-2))
    assert row["accuracy_reached"] and abs(row["M2"] - 1000) < 2 * row["M2_err"] < 20


@pytest.mark.filterwarnings("ignore:the run has no error estimate for M_2")
def test_just_past_gelation_the_gel_is_due():
    row = analyze(solve(mu=1, nu=1, t_end=1.002, accuracy=1e-2))
    assert row["accuracy_reached"]
    assert abs(row["gel_mass"] - (1 - 1 / 1.002)) < 2 * row["gel_mass_err"] < 4e-5


def test_at_gelation_it_falls_short():
    with pytest.warns(UserWarning, match="no M2. That is because t_end is too near t_0"):
        row = analyze(solve(mu=1, nu=1, t_end=1, accuracy=1e-2))
    assert row["accuracy_reached"] is False and row["gel_mass"] is None


@pytest.mark.parametrize(
    ("t_end", "reason"),
    [
        (1.0005, "no M2. That is because the grid is too short"),
        (1.001, "in gel_mass.*range of masses"),
    ],
)
def test_just_past_gelation_a_short_grid_falls_short(t_end, reason):
    with pytest.warns(UserWarning, match=reason):
        row = analyze(solve(mu=1, nu=1, t_end=t_end, accuracy=1e-2, decades=5))
    assert row["accuracy_reached"] is False


def test_a_spectrum_near_the_last_linear_bin_is_not_extrapolated_too_far():
    settings = {"mu": 0.05, "nu": 0.43, "t_end": 5.5, "initial": {1: 1, 3: 0.16}}
    row, truth = (
        analyze(solve(**settings, accuracy=1e-4)),
        analyze(solve(**settings, method="laplace")),
    )
    assert row["accuracy_reached"] and abs(row["M2"] - truth["M2"]) < 2 * row["M2_err"]


def test_before_a_runaway():
    row = analyze(solve(mu=0, nu=1.5, t_end=0.1, accuracy=5e-6))
    assert row["accuracy_reached"] and row["M0_rel_err"] < 5e-6


def test_a_withheld_value_falls_short():
    with pytest.warns(
        UserWarning, match="no tau, sigma, t0 or K. That is because the run is too short"
    ):
        row = analyze(solve(mu=0.1, nu=1, decades=3, accuracy=1e-2))
    assert row["accuracy_reached"] is False
