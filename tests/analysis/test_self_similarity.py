"""No exponent is given without self-similarity, and each is right whatever the small masses do."""

import math
import random

import pytest
import theorist_problems as theorist
from helpers import analysed, cli, rows_of

from coagsurvey import analyze, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POWER_LAW = {"power_law": {"min_mass": 1, "max_mass": 100, "slope": -2, "number": 1}}
LOCAL = "(i*j)^0.75 * exp(-log(i/j)^2)"


def assert_right(row, name, truth, widest):
    assert abs(row[name] - truth) < 2 * row[f"{name}_err"] < 2 * widest


@pytest.mark.parametrize(
    ("settings", "nu"),
    [
        ({"kernel": "1 + 1/i + 1/j"}, 0),
        ({"kernel": "2 - 0.5^i - 0.5^j"}, 0),
        ({"kernel": "(i^(1/3) + j^(1/3)) * (1 + 2/i) * (1 + 2/j)"}, 1 / 3),
        ({"mu": 0, "nu": 1 / 3, "bins_per_decade": 20, "initial": POWER_LAW}, 1 / 3),
    ],
)
def test_tau_is_that_of_the_homogeneous_kernel(settings, nu):
    row = analyze(solve(**settings, normalize=False))
    truth = analysed(mu=0, nu=nu, method="laplace")["tau"] if nu else 0
    assert row["self_similar"] is True
    assert_right(row, "tau", truth, 0.001)


def test_a_heavy_seed_is_not_self_similar():
    row = analyze(solve(mu=1 / 6, nu=1, initial={1: 1, 1e12: 1e-24}))
    assert row["self_similar"] is False and "has not collapsed" in row["notes"]
    assert row["tau"] is row["sigma"] is row["theta"] is None
    assert_right(row, "t0", 7.134236, 0.02)


def test_a_seed_that_holds_only_the_higher_moments():
    row = analyze(solve(mu=0, nu=0, initial={1: 1, 1e16: 1e-28}, bins_per_decade=20, t_end=1e10))
    assert row["self_similar"] is False and row["z"] is None


def test_mass_that_is_left_behind_is_not_self_similar():
    """The rate of growth rests at 4 for dozens of decades, and its limit is 22."""
    row = analyze(
        solve(
            kernel="where(min(i, j) < 1.5, 1e-6, 1) * (i + j)",
            normalize=False,
            initial={1: 9, 2: 1},
            decades=12,
        )
    )
    assert row["self_similar"] is False and row["growth_rate"] is None


def test_a_spectrum_that_keeps_its_peaks_is_not_self_similar():
    row = analysed(kernel="(i*j)^0.25 * exp(-30 * log(i/j)^2)", decades=8, bins_per_decade=30)
    assert row["self_similar"] is False and row["x_peak"] is None


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({"mu": 0, "nu": 0, "t_end": 1}, False),
        ({"mu": 0, "nu": 0, "t_end": 2000}, True),
        ({"mu": 0, "nu": 1, "decades": 8}, True),
        ({"mu": 1 / 3, "nu": 1, "method": "laplace"}, True),
        ({"mu": 0, "nu": 2, "decades": 4, "bins_per_decade": 14}, None),
        ({"mu": 0, "nu": 0, "t_end": 1, "sink": 1}, None),
        ({"kernel": "1 + t", "t_end": 1}, None),
        ({"mu": 0, "nu": 0, "method": "montecarlo", "n0": 50, "realizations": 3}, None),
    ],
)
def test_the_verdict(settings, verdict):
    assert analysed(**settings)["self_similar"] is verdict


def test_past_a_tau_of_three_sigma_is_that_of_the_cut_off_mass():
    row = analysed(kernel="min(i, j)^3")
    sigma, error = theorist.pivot_sigma(theorist.as_function("min(i, j)^3"))
    assert abs(row["sigma"] - sigma) < 2 * math.hypot(error, row["sigma_err"]) < 0.02
    assert row["sigma"] == pytest.approx(row["sigma_from_tau"], abs=row["sigma_err"])
    assert "M_4 / M_3" in row["notes"]


def test_past_a_tau_of_four_no_longer_grid_is_advised():
    row = analysed(kernel="min(i, j)^5", decades=12, bins_per_decade=20)
    assert row["sigma"] is None and "M_3 stays finite" in row["notes"]
    assert "raise decades" not in row["notes"]


@pytest.mark.parametrize("more", [{}, {"accuracy": 1e-5}])
def test_a_local_kernel(more):
    """Its sigma lies just below (lambda - 1)/2. The values are from a collocation method."""
    row = analysed(kernel=LOCAL, **more)
    assert (row["regime"], row["lambda"], row["mu"], row["nu"]) == ("gelling", 1.5, None, None)
    assert_right(row, "sigma", 0.2498703, 1e-4)
    assert_right(row, "tau", 2.5 - 0.2498703, 1e-4)
    assert_right(row, "t0", 6.125031, 2e-3)


def test_local_kernels_pass_through_every_command(tmp_path):
    kernels = [LOCAL, LOCAL.replace("0.75", "0.5"), LOCAL.replace("0.75", "0.2")]
    (tmp_path / "c.yaml").write_text(f"{{kernel: {kernels}, decades: 12, bins_per_decade: 16}}")
    cli("run", "c.yaml", "-j", 1, cwd=tmp_path)
    rows = rows_of(tmp_path / "out.h5")
    assert [row["regime"] for row in rows] == ["orderly", "borderline", "gelling"]
    assert "Gelling" in cli("analyze", "out.h5", cwd=tmp_path).stdout
    cli("plot", "out.h5", "-o", "figures", cwd=tmp_path)
    assert len([*(tmp_path / "figures").iterdir()]) > 6


@pytest.mark.parametrize("kernel", ["(i*j)^2.75 / (i + j)^5", "(i*j)^3.4 / (i + j)^3.4"])
def test_theta_where_the_higher_corrections_matter(kernel):
    row = analysed(kernel=kernel, decades=12)
    assert_right(row, "theta", row["lambda"], 0.25)


QUICK = [
    theorist.inhomogeneous,
    theorist.continuous_starts,
    theorist.heavy_seeds,
    theorist.local_growth,
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", QUICK)
def test_random_problems(problem, seed):
    settings, truth = problem(random.Random(seed))
    row = analyze(solve(**settings))
    misses = theorist.misses_in_errors(row, truth)
    assert max(misses) < 2 if misses else row["self_similar"] is not True
