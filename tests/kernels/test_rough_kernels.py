"""Kernels that vary from one whole mass to the next, that are singular, or that are no powers."""

import math
import random
import warnings

import numpy as np
import pytest
import theorist_problems as theorist
from direct import discrete_rates, moments_at, until_second_moment
from helpers import analysed

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.diagonal import is_singular, smoothed
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.roughness import roughness_of
from coagsurvey.kernels.spec import KernelSpec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PARITY = "1 + 0.5*cos(pi*(i + j))"
SINGULAR = (
    "where(i == j, 4, (i + j) * (i^(1/3) + j^(1/3))^(2/3) / ((i*j)^(5/9) * abs(i^(2/3) - j^(2/3))))"
)
MODE = {"exponential": {"number": 1, "mean_mass": 1}}


def assert_right(row, name, truth, widest):
    assert abs(row[name] - truth) < 2 * row[f"{name}_err"] < 2 * widest * truth


def notices(**settings):
    found = []
    case_from_keywords(settings | {"normalize": False}, found.append)
    return " ".join(found)


@pytest.mark.parametrize(("more", "widest"), [({}, 1e-3), ({"bins_per_decade": 40}, 0.02)])
def test_a_singular_diagonal(more, widest):
    """The values are those published with FDMSk (DrEternity/FDMSk-Smoluchowski, MIT)."""
    row = analysed(kernel=SINGULAR, normalize=False, t_end=100, **more)
    assert_right(row, "M0", 0.01072445, widest)
    assert_right(row, "M2", 184.579, widest)


def test_parity_gets_a_finer_grid_and_is_not_blamed_on_rounding():
    assert_right(analysed(kernel=PARITY, normalize=False, t_end=40), "M2", 45.3306, 1e-3)
    said = notices(kernel=PARITY, t_end=40)
    assert "neighbouring masses" in said and "rounding" not in said


def test_a_function_of_whole_masses_only():
    def kernel(i, j):
        return np.where((i + j) % 2 == 0, 1.5, 0.5)

    t_end, _ = until_second_moment(kernel, 15, size=300)
    assert_right(analyze(solve(kernel=kernel, normalize=False, t_end=t_end)), "M2", 15, 1e-3)


def test_a_kink_near_the_junction():
    row = analysed(kernel="max(i, j)^(1/3)", t_end=20, accuracy=1e-6)
    assert row["accuracy_reached"]
    assert_right(row, "M2", 60.183255, 1e-6)


def test_seven_digits_of_t0():
    row = analysed(mu=0.6, nu=0.8, accuracy=1e-7)
    assert row["accuracy_reached"]
    assert_right(row, "t0", 3.5048533, 1e-7)


@pytest.mark.parametrize("formula", ["where(i == j, 30, 1)", "1 + (i + j) / (0.01 + abs(i - j))"])
@pytest.mark.parametrize("mass", [300, 100_000])
def test_smoothing_keeps_the_sum_over_whole_masses(formula, mass):
    rate = Kernel(KernelSpec(formula, (), False, lattice=1)).unchecked
    spread_out = smoothed(rate, Grid.lattice(40, 5), 1.0)
    light = np.arange(mass // 2, 3 * mass // 2 + 1.0)
    # Only an even sum has a pair on the diagonal, so its two odd neighbours count half each.
    heavy, weights = 2 * mass + np.array([[-1], [0], [1]]) - light, np.array([0.5, 1, 0.5])
    true, smooth = (weights @ each(light, heavy).sum(axis=1) for each in (rate, spread_out))
    assert smooth == pytest.approx(true, rel=5e-4)


@pytest.mark.parametrize("per_decade", [5, 40, 480])
@pytest.mark.parametrize(
    "formula",
    [
        "max(i, j)^2 / min(i, j)",
        "abs(i^(2/3) - j^(2/3)) * (i^(1/3) + j^(1/3))^2",
        "where(max(i, j) < 100, 1, 3)",
        "where(i + j > 777, i + j, 0.1)",
        "(i*j)^0.75 * exp(-log(i/j)^2)",
        "where(min(i, j) == 1, 3, 1)",
        "brownian_free + shear",
    ],
)
def test_kinks_jumps_and_steep_powers_are_not_rough(formula, per_decade):
    spec, grid = KernelSpec(formula, (), False, lattice=1), Grid.lattice(per_decade, 4)
    assert roughness_of(spec, grid) is None and not is_singular(spec, grid)


@pytest.mark.parametrize("magic", [55, 923, 50_000])
def test_a_magic_number_is_found(magic):
    spec = KernelSpec(f"where(i == {magic}, 0.5, 1) * where(j == {magic}, 0.5, 1)", (), False)
    grid = Grid.lattice(40, 5)
    assert np.flatnonzero(roughness_of(spec, grid).anywhere).tolist() == [grid.bin_of(magic)]


@pytest.mark.parametrize(
    ("formula", "regime", "degree"),
    [
        ("(i + j) * log(i + j)^(1/3)", "unknown", math.nan),
        ("(i + j) / log(i + j)", "unknown", math.nan),
        ("(i + j) * log(log(3 + i + j))", "unknown", math.nan),
        ("i * j * log(i + j)", "unknown", math.nan),
        ("(i + j) * log(2 + i/j + j/i)", "unknown", math.nan),
        ("where(i == j, i^2, 1)", "unknown", math.nan),
        ("(i + j)^0.37 * log(i + j)", "orderly", 0.37),
        ("i * j * log(1 + min(i, j))", "gelling", 2),
        ("(i + j) + (i + j)^0.97", "borderline", 1),
        ("where(abs(log(i/j)) < 1, i*j, 0)", "gelling", 2),
        ("(i*j)^0.3 * exp(-0.001 * log(i/j)^2)", "orderly", 0.6),
    ],
)
def test_no_regime_rests_on_a_logarithm(formula, regime, degree):
    exponents = case_from_keywords({"kernel": formula, "t_end": 1}).problem.exponents
    assert exponents.regime == regime and exponents.degree == pytest.approx(degree, nan_ok=True)


def test_a_logarithm_needs_no_t_end():
    row = analysed(kernel="(i + j) * log(i + j)^(1/3)", decades=4)
    assert (row["regime"], row["stop_reason"], row["nu"]) == ("unknown", "grid_full", None)
    assert "logarithm" in row["notes"]


def test_a_sink_of_one_size():
    with warnings.catch_warnings(action="error"):
        run = solve(mu=0, nu=0, sink="where(i == 2, 3, 0)", t_end=4, decades=2)
    rates = discrete_rates(120, lambda i, j: 1 + 0 * i, sink=lambda k: 3.0 * (k == 2))
    truth = moments_at(4, rates, np.eye(120)[0])
    assert [run.moment(k)[-1] for k in range(3)] == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mu": 0, "nu": 0, "sink": "where(i == 100, 1, 0)"}, "singles out a mass"),
        ({"kernel": "where(i == j, 4, 1)", "initial": {1: 1, 1000: 1}}, "value of its own"),
        ({"kernel": "where(i == j, 4, 1)", "initial": {1: 1, 1.5: 1}}, "value of its own"),
        ({"kernel": SINGULAR, "initial": MODE}, "is infinite"),
        ({"kernel": PARITY, "method": "leaping", "n0": 1e6}, "use method: montecarlo"),
    ],
)
def test_what_no_bins_can_stand_for_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**settings, t_end=1)


def test_equality_in_a_continuous_spectrum():
    settings = {"kernel": "where(i == j, 4, 1)", "initial": MODE, "t_end": 2}
    assert "no effect" in notices(**settings)
    assert_right(analyze(solve(**settings, normalize=False)), "M0", 0.5, 0.01)


def test_the_exact_process_takes_a_magic_number():
    formula = "where(i == 37, 0.05, 1) * where(j == 37, 0.05, 1)"
    t_end, truth = until_second_moment(theorist.as_function(formula), 60, size=600)
    row = analysed(kernel=formula, t_end=t_end, method="montecarlo", n0=1e5, realizations=8)
    assert abs(row["M0"] - truth["M0"]) < 4 * row["M0_err"] < 0.03 * truth["M0"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", [theorist.rough, theorist.diagonals, theorist.kinks])
def test_random_problems(problem, seed):
    settings, truth = problem(random.Random(seed))
    row = analyze(solve(**settings))
    misses = theorist.misses_in_errors(row, truth)
    assert max(misses) < 2 if misses else "neighbouring masses" in row["notes"]
