"""Kernels that vary from one whole mass to the next, that are singular, or that are no powers."""

import math
import random
import warnings

import numpy as np
import pytest
import theorist_problems as theorist
from direct import discrete_rates, moments_at, until_second_moment
from helpers import analysed, solved

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.diagonal import is_singular, smoothed
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.roughness import roughness_of
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.store.layout import file_image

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
        "min(i, j)^4",
    ],
)
def test_kinks_jumps_and_steep_powers_are_not_rough(formula, per_decade):
    spec, grid = KernelSpec(formula, (), False, lattice=1), Grid.lattice(per_decade, 4)
    assert roughness_of(spec, grid) is None and not is_singular(spec, grid)


@pytest.mark.parametrize("magic", [55, 923, 50_000])
def test_a_magic_number_is_found(magic):
    spec = KernelSpec(f"where(i == {magic}, 0.5, 1) * where(j == {magic}, 0.5, 1)", (), False)
    grid = Grid.lattice(40, 5)
    assert np.flatnonzero(roughness_of(spec, grid).anywhere > 0.1).tolist() == [grid.bin_of(magic)]


@pytest.mark.parametrize(
    ("formula", "regime", "degree"),
    [
        ("(i + j) * log(i + j)^(1/3)", "unknown", math.nan),
        ("(i + j) / log(i + j)", "unknown", math.nan),
        ("(i + j) * log(log(3 + i + j))", "unknown", math.nan),
        ("i * j * log(i + j)", "unknown", math.nan),
        ("(i + j) * log(2 + i/j + j/i)", "unknown", math.nan),
        ("i*j + (i + j)^1.3", "instantaneous", 2),
        ("(i*j)^1.5 * exp(-0.01 * log(i/j)^2)", "gelling", 3),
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


@pytest.mark.parametrize(
    ("formula", "powers"),
    [("(i*j)^0.25 + (i + j)^0.4", (0.25, 0.25)), ("(i + j)^0.5 + (i/j + j/i)^0.8", (0, 0.5))],
)
def test_a_sum_has_the_powers_of_its_leading_term(formula, powers):
    assert case_from_keywords({"kernel": formula}).problem.exponents[:2] == powers


def test_a_logarithm_leaves_the_time_of_gelation():
    short, long = (analysed(kernel="(i*j)^0.75 * log(i + j)", decades=d) for d in (10, 25))
    assert short["sigma"] is None
    assert_right(short, "t0", solved(kernel="(i*j)^0.75 * log(i + j)", decades=25).t[-1], 1e-3)
    assert long["t0_err"] < 1e-4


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
        ({"kernel": "where(abs(i - j) == 1, 30, 1)", "initial": {100: 1, 101: 1}}, "of its own"),
        ({"kernel": "where(abs(i - j) < 1.5, 30, 1)", "initial": {100: 1, 101: 1}}, "of its own"),
        (
            {"kernel": "1", "shattering": "where(i == j, 1, 0)", "initial": {1: 1, 100: 1}},
            "its own",
        ),
        ({"kernel": "where(i == j, 4, 1)", "initial": {1: 1, 1000: 1}}, "value of its own"),
        ({"kernel": "where(i == j, 4, 1)", "initial": {1: 1, 1.5: 1}}, "value of its own"),
        ({"kernel": SINGULAR, "initial": MODE}, "is infinite"),
    ],
)
def test_what_no_bins_can_stand_for_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**settings, t_end=1)


@pytest.mark.parametrize(
    "formula",
    [
        "where(i + j < 80, 1, 3)",
        "where(i + j <= 80, 1, 3)",
        "where(abs(i + j - 100) < 0.5, 3, 1)",
        "where(i == j, where(i == 55, 100, 1), 1)",
        "where(i == 55, where(j == 13, 100, 1), 1) * where(j == 55, where(i == 13, 100, 1), 1)",
        "where(max(i, j) == 2 * min(i, j), 5, 1)",
    ],
)
def test_thresholds_and_single_pairs(formula):
    t_end, truth = until_second_moment(theorist.as_function(formula), 45, size=600)
    row = analysed(kernel=formula, normalize=False, t_end=t_end, bins_per_decade=40, decades=3)
    assert_right(row, "M0", truth["M0"], 0.05)
    assert_right(row, "M2", 45, 0.1)


def test_a_threshold_lies_between_two_whole_masses():
    """The error term would cover a shift of half a mass, so the values themselves are compared."""
    below, up_to, between = (
        solve(kernel=f"where(i + j {test}, 1, 3)", t_end=40, decades=3).moment(0)[-1]
        for test in ("< 80", "<= 79", "< 79.5")
    )
    assert below == pytest.approx(between, rel=1e-4) and up_to == pytest.approx(between, rel=1e-4)


def test_a_spike_in_the_kernel_does_not_stall_the_steps():
    spike = "where(abs(i + j - 100) < 0.5, 50, 1)"
    assert solve(kernel=spike, t_end=50, bins_per_decade=20, decades=4, max_seconds=30).steps < 500


def test_a_sink_that_depends_on_parity():
    """Only even sizes exist, and the sink leaves those alone."""
    settings = {"mu": 0, "nu": 0, "sink": "0.02 * (1 - cos(pi*i))", "initial": {2: 1}, "decades": 3}
    assert "neighbouring masses" in notices(**settings, t_end=200)
    row = analyze(solve(**settings, t_end=200, bins_per_decade=40))
    assert row["M2"] is None or abs(row["M2"] - 804) < 2 * row["M2_err"]
    assert_right(analyze(solve(**settings, t_end=20, accuracy=1e-2)), "M2", 84, 1e-2)


@pytest.mark.parametrize("more", [{}, {"bins_per_decade": 40}])
def test_a_sink_at_a_size_that_every_cluster_passes(more):
    settings = {"kernel": "where(min(i, j) == 1, 1, 0)", "sink": "where(i == 50, 10, 0)"}
    row = analyze(solve(**settings, source=1, t_end=300, decades=2, **more))
    rates = discrete_rates(
        200, lambda i, j: 1.0 * (np.minimum(i, j) == 1), {1: 1}, sink=lambda k: 10.0 * (k == 50)
    )
    truth = moments_at(300, rates, np.eye(200)[0])[2]
    if more:
        assert row["M2"] is None and "neighbouring masses" in row["notes"]
    else:
        assert_right(row, "M2", truth, 1e-3)


@pytest.mark.parametrize(
    ("settings", "widest"),
    [
        ({"kernel": "where(max(i, j) <= 10 * min(i, j), 1, 0.1)", "t_end": 1e6}, 2e-3),
        ({"kernel": "abs(i^(2/3) - j^(2/3)) + 0.1", "t_end": 2000}, 2e-3),
        ({"kernel": "1", "source": 1, "sink": "where(i > 1000, 1, 0)", "t_end": 500}, 2e-3),
        ({"kernel": "1", "sink": "1e-6 * (2 + cos(i))", "t_end": 100, "bins_per_decade": 40}, 2e-3),
        ({"kernel": "abs(i - j)^0.5", "initial": {1: 1, 100: 0.01}, "t_end": 3}, 0.02),
    ],
)
def test_harmless_jumps_and_kinks_keep_their_number(settings, widest):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        row = analyze(solve(**settings, normalize=False))
    assert row["M0_err"] < widest * row["M0"]


def test_leaps_count_the_roughness_that_they_reach():
    leaps = {"method": "leaping", "n0": 1e6, "realizations": 4, "normalize": False}
    assert_right(analysed(kernel="exp(-abs(i - j)/30)", t_end=200, **leaps), "M2", 92.47, 0.1)
    row = analysed(kernel=PARITY, t_end=40, **leaps)
    assert row["M2"] is None or abs(row["M2"] - 45.3306) < 2 * row["M2_err"]


def test_a_restart_keeps_the_doubt_of_its_first_stage(tmp_path):
    formula = "where(i == j, 10, 1)"
    first = solve(kernel=formula, normalize=False, t_end=20, bins_per_decade=40, decades=3)
    (path := tmp_path / "first.h5").write_bytes(file_image(first))
    t_end, truth = until_second_moment(theorist.as_function(formula), 40, size=600)
    row = analyze(
        solve(kernel=formula, normalize=False, t_end=t_end - 20, initial={"file": str(path)})
    )
    assert_right(row, "M0", truth["M0"], 0.2)
    assert_right(row, "M2", 40, 0.2)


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
@pytest.mark.parametrize(
    "problem", [theorist.rough, theorist.diagonals, theorist.kinks, theorist.thresholds]
)
def test_random_problems(problem, seed):
    settings, truth = problem(random.Random(seed))
    row = analyze(solve(**settings))
    misses = theorist.misses_in_errors(row, truth)
    assert max(misses) < 2 if misses else "neighbouring masses" in row["notes"]
