import dataclasses
import random
import subprocess
import sys

import numpy as np
import pytest
from helpers import analysed, solved
from reference import OSCILLATION_ROOTS, SEVEN_DIGITS

from coagsurvey import analyze
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.theory import oscillation_root
from coagsurvey.methods.error_model import time_stepping

GELLING = ("tau", "sigma", "t0")


def unlisted_pairs():
    generator = random.Random(2001)
    pairs = [sorted(round(generator.uniform(0.2, 1), 3) for _ in "ab") for _ in range(12)]
    return [(mu, nu) for mu, nu in pairs if mu + nu >= 7 / 6][:5]


@pytest.mark.parametrize(("mu", "nu"), unlisted_pairs())
def test_bins_bars_hold_the_laplace_value_and_are_not_wide(mu, nu):
    bins, truth = analysed(mu=mu, nu=nu, decades=35), analysed(mu=mu, nu=nu, method="laplace")
    for name, bound in zip(GELLING, (5e-4, 5e-4, 2e-4 * truth["t0"]), strict=True):
        miss, bar = abs(bins[name] - truth[name]), bins[f"{name}_err"]
        assert bar / 5 < miss < bar < bound


@pytest.mark.parametrize("decades", [2, 5, 8, 12])
@pytest.mark.parametrize("bins", [6, 15, 40])
@pytest.mark.parametrize("n_min", [1e-8, 1e-30])
@pytest.mark.parametrize("pair", [(1 / 6, 1), (2 / 3, 2 / 3)])
def test_a_poor_run_is_right_within_its_bars_or_withheld(pair, n_min, bins, decades):
    row = analysed(mu=pair[0], nu=pair[1], decades=decades, bins_per_decade=bins, n_min=n_min)
    for name, truth in zip(GELLING, SEVEN_DIGITS[pair], strict=True):
        if row[name] is None:
            assert decades < 8 or bins < 15 or n_min > 1e-30, f"{name} is within reach"
            assert row[f"{name}_err"] is None and name in row["notes"]
        else:
            assert abs(row[name] - truth) < 2 * row[f"{name}_err"]


@pytest.mark.parametrize(
    ("settings", "field", "advice"),
    [
        ({"mu": 1 / 3, "nu": 1, "decades": 3}, "sigma", "raise decades"),
        ({"mu": 1 / 3, "nu": 1, "t_end": 2}, "t0", "t_end"),
        ({"mu": 1, "nu": 1, "n_min": 1e-5}, "tau", "lower n_min"),
        ({"mu": -0.5, "nu": 0.5, "bins_per_decade": 6}, "a", "raise bins_per_decade"),
        ({"mu": 0.001, "nu": 0.5}, "tau", "raise decades"),
        ({"mu": 0, "nu": 0.003}, "tau", "raise decades"),
        ({"mu": 1 / 6, "nu": 2 / 3}, "osc_frequency", "raise decades"),
        ({"mu": 0.51, "nu": 0.51}, "sigma", "raise decades"),
        ({"mu": 0.52, "nu": 0.52, "method": "laplace", "decades": 90}, "sigma", "catch up"),
        ({"mu": 1, "nu": 7 / 6, "decades": 6}, "t_crit", "lower n_min"),
    ],
)
def test_withheld_with_what_to_change(settings, field, advice):
    row = analysed(**settings)
    assert row[field] is None and row[f"{field}_err"] is None
    assert field in row["notes"] and advice in row["notes"]


def test_values_come_from_the_arrays():
    """With time slowed and the spectrum tilted, t_0 and tau follow, and sigma does not."""

    def distort(run):
        check = run.check and distort(run.check)
        arrays = {"t": 2 * run.t, "m_star_rate": run.m_star_rate / 2, "n": run.n / run.mass**0.002}
        return dataclasses.replace(run, **arrays, check=check)

    before, after = analysed(mu=1 / 3, nu=1), analyze(distort(solved(mu=1 / 3, nu=1)))
    assert after["t0"] == pytest.approx(2 * before["t0"], rel=1e-9)
    assert after["tau"] == pytest.approx(before["tau"] + 0.002, abs=1e-6)
    assert after["sigma"] == pytest.approx(before["sigma"], abs=1e-6)
    # The moments were left as they were, so the second way to tau now disagrees.
    assert after["error_terms"]["tau"]["cross_check"] == pytest.approx(0.002, abs=1e-4)


def test_methods_are_compared():
    bins, laplace = solved(mu=1 / 3, nu=1), solved(mu=1 / 3, nu=1, method="laplace")
    assert [row["methods_agree"] for row in analyze_solutions([bins, laplace])] == [True, True]
    late = dataclasses.replace(
        bins, t=bins.t + 0.01, check=dataclasses.replace(bins.check, t=bins.check.t + 0.01)
    )
    for row in analyze_solutions([late, laplace]):
        assert row["methods_agree"] is False and "disagree on t0" in row["notes"]


def test_limit_extrapolates_only_what_converges():
    k = np.arange(6)
    noise = time_stepping(1e-8)
    geometric = limit(1 + 0.5**k + 0.1**k, noise)
    assert abs(geometric.value - 1) < geometric.error < 0.01
    assert limit(1 + 0.01 * k, noise).error == np.inf
    alternating = limit(1 + (-0.6) ** k, noise)
    assert abs(alternating.value - 1) < alternating.error


@pytest.mark.parametrize("pair", OSCILLATION_ROOTS)
def test_oscillation_root(pair):
    assert oscillation_root(*pair) == pytest.approx(OSCILLATION_ROOTS[pair], abs=1e-6)


def test_analysis_never_imports_numba(small_results):
    script = (
        "import coagsurvey as c, sys; [*map(c.analyze, c.load(sys.argv[1]))]; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, small_results], text=True)
    assert "coagsurvey.analysis" in modules.split() and "numba" not in modules.split()
