"""Ordinary input gets the expected result, or a warning that says what to change."""

import math
import warnings

import numpy as np
import pytest
from helpers import cli, fuchs

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords


def notices(**settings):
    found = []
    case_from_keywords(settings, found.append)
    return " ".join(found)


@pytest.mark.parametrize(("knudsen", "path"), [(1, 1), (0.01, 0.1), (100, 3), (10, 0.01)])
def test_rounding_noise_does_not_decide_the_exponents(knudsen, path):
    case = case_from_keywords({"kernel": fuchs(knudsen, path), "decades": 8})
    assert case.problem.exponents[:2] == (-1 / 3, 1 / 3)


@pytest.mark.parametrize(
    ("kernel", "exponents"),
    [
        ("(sqrt(i + 1) - sqrt(i)) * (sqrt(j + 1) - sqrt(j))", (-0.5, -0.5)),
        ("((i + 1)^2 - i^2) * ((j + 1)^2 - j^2)", (1, 1)),
        ("i*j * log(1 + 1/i) * log(1 + 1/j)", (0, 0)),
    ],
)
def test_other_cancellations(kernel, exponents):
    assert case_from_keywords({"kernel": kernel, "decades": 6}).problem.exponents[:2] == exponents


def test_noise_on_the_grid_is_reported():
    assert "loses its digits" in notices(kernel="1 + i*j*log(1 + 1/i)*log(1 + 1/j)")


def test_a_divided_coefficient_is_reported_and_can_be_kept():
    settings = {"kernel": 2.1e-13, "initial": {1: 2.8e10}, "t_end": 10}
    assert "takes out a coefficient of 2.1e-13" in notices(**settings)
    assert notices(**settings, normalize=True) == notices(kernel="(i + j) / 2") == ""
    run = solve(**settings, normalize=False)
    assert run.moment(0)[-1] == pytest.approx(2.8e10 / (1 + 0.0294), rel=1e-6)
    assert run.settings["normalize"] is False and run.name != case_from_keywords(settings).name


@pytest.mark.parametrize(("kernel", "at_one"), [("shear", 8), ("brownian-free", 32**0.5)])
def test_a_named_kernel_as_written(kernel, at_one):
    run = solve(kernel=kernel, normalize=False, t_end=1e-5, decades=1)
    assert (1 - run.moment(0)[-1]) / 1e-5 == pytest.approx(at_one / 2, rel=1e-3)


@pytest.mark.parametrize(("nu", "t_end", "decades"), [(1, 3600, 19), (0, 1e200, 3)])
def test_a_kernel_without_gel_stops_where_the_grid_ends(nu, t_end, decades):
    with pytest.warns(UserWarning, match="no gel has formed. To avoid that, raise decades"):
        run = solve(mu=0, nu=nu, t_end=t_end, decades=decades)
    assert run.stop_reason == "outgrown" and run.gel_mass[-1] < 2e-3
    assert analyze(run)["gel_mass"] is None and analyze(run)["M2"] is None


def test_solve_names_the_times_that_it_drops():
    with pytest.warns(UserWarning, match="output times 10000, 100000, as"):
        solve(mu=0, nu=0, times=[10, 1e4, 1e5], decades=3)


def test_a_result_that_depends_on_the_grid_says_so():
    with pytest.warns(UserWarning, match=r"off in M_2 by \d+.\d%. .* raise bins_per_decade"):
        row = analyze(solve(mu=0, nu=1, t_end=18, bins_per_decade=10))
    assert abs(row["M2"] / math.exp(18) - 1) < row["M2_rel_err"] and "resolution" in row["notes"]
    with warnings.catch_warnings(action="error"):
        solve(mu=0, nu=1, t_end=18)
        solve(mu=1, nu=1, t_end=1.25, decades=4)


@pytest.mark.parametrize("kernel", ["(i^1/3 + j^1/3)^3", "(i*j)**2/3", "(i*j)^-1 / 2"])
def test_a_power_followed_by_a_division_is_reported(kernel):
    assert "For a fractional power write" in notices(kernel=kernel, decades=3)


@pytest.mark.parametrize("kernel", ["(i + j)^2/4", "(i + j)^(1/3)", "(i + j)^3 / 8"])
def test_a_plain_division_is_not(kernel):
    assert "fractional" not in notices(kernel=kernel, decades=3)


def test_a_kernel_that_is_zero_for_equal_sizes():
    kernel = "abs(i^(2/3) - j^(2/3))*(i^(1/3) + j^(1/3))^2"
    run = solve(kernel=kernel, initial={1: 1, 8: 0.1}, t_end=1e-4, decades=3)
    assert (1.1 - run.moment(0)[-1]) / 1e-4 == pytest.approx(0.1 * 3 * 9, rel=1e-3)


def test_a_kernel_with_no_exponents_runs_to_its_t_end():
    run = solve(kernel="(i+j)*exp(-(i+j)/1e6)", t_end=2, decades=8)
    assert run.moment(2)[-1] == pytest.approx(math.exp(2), rel=1e-3)
    row = analyze(solve(kernel="(i+j)*exp(-(i+j)/100)", t_end=20))
    assert (row["regime"], row["mu"]) == ("unknown", None) and row["M2_rel_err"] < 0.01


@pytest.mark.parametrize(
    ("used", "given"),
    [("lambda", "lambda"), ("β", "β"), ("beta", "β"), ("λ", "lambda"), ("in", "in"), ("µ", "µ")],
)
def test_names_of_parameters(used, given):
    case = case_from_keywords({"kernel": f"(i*j)^({used}/2)", "params": {given: 0.5}})
    assert case.problem.exponents[:2] == (0.25, 0.25)


def test_times_that_pass_t_end_by_rounding():
    run = solve(mu=0, nu=0, times=np.arange(0, 0.31, 0.1), t_end=0.3, decades=2)
    assert run.t[-1] == 0.3 and run.settings["times"] == (0, 0.1, 0.2, 0.3)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"t_max": 1}, "did you mean 't_end'"),
        ({"n_bins": 10}, "did you mean 'bins_per_decade'"),
        ({"tolerance": 1}, "did you mean 'rtol'"),
        ({"colour": 1}, "use one of"),
        ({"kernel": "brownian"}, "'brownian-continuum', 'brownian-free' or 'fuchs'"),
    ],
)
def test_suggestions_go_by_meaning(settings, advice):
    with pytest.raises(InputError, match=advice):
        solve(**settings)


@pytest.mark.parametrize(
    ("settings", "listed"),
    [
        ({"initial": {"lognormal": {"sauter_diameter": 1}}}, "median_diameter: Half .* number"),
        ({"initial": {"lognormal": {"diameter": 1}}}, "median_diameter: Half"),
        ({"initial": {"exponential": {"median_diameter": 1}}}, "diameter: .* of the mean mass"),
        ({"initial": {"power_law": {"mean_mass": 1}}}, "min_mass: The smallest"),
        ({"initial": {"normal": {}}}, "lognormal: Normal in the logarithm"),
        ({"kernel": "linear"}, r"additive: c \(i \+ j\)"),
        ({"kernel": "exponential"}, "fuchs: with units only"),
        ({"t_min": 1}, "t_end: When the run ends\n"),
        ({"atol": 1}, "rtol: The tolerance of the time steps"),
    ],
)
def test_another_quantity_is_not_suggested(settings, listed):
    with pytest.raises(InputError, match=f"(?s)use one of:.*{listed}") as refusal:
        solve(**settings)
    assert "did you mean" not in str(refusal.value)


@pytest.mark.parametrize("typed", ["median_diamter", "median_daimeter", "diameter_median", "CMD"])
def test_a_respelling_is(typed):
    with pytest.raises(InputError, match="did you mean 'median_diameter'"):
        solve(initial={"lognormal": {typed: 1}})


def test_an_output_named_for_another_format(small_config, tmp_path):
    done = cli("run", small_config, "-o", tmp_path / "res.csv", "--dry-run")
    assert "will be an HDF5 file" in done.stderr


def test_ranges_at_the_edge_of_what_they_take(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("{mu: 0, nu: 0, accuracy: {from: 0.1%, to: 0.3%, step: 0.1%}}")
    assert cli("run", config, "--dry-run").stdout.count("mu0_nu0_") == 3
    assert "Write -0.5 " in cli("run", config, "--set", "nu=-0,5", status=2).stderr
    config.write_text("{mu: 0, nu: 0, times: {from: 0 s, to: 0 h, step: 0 s}}")
    assert "times" in cli("run", config, status=2).stderr
