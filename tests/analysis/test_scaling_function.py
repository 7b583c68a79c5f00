"""The scaling function, against exact solutions and between independent methods."""

import csv
import json
import math
import random

import numpy as np
import pytest
from helpers import cli, solved
from scaling_problems import EXACT, exact_kernels, misses

from coagsurvey import solve
from coagsurvey.analysis.inversion import log_spectrum
from coagsurvey.analysis.scaling_function import ScalingFunction, scaling_function
from coagsurvey.core.reasons import Cause

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FROM_TWO_SIZES = {"mu": 1, "nu": 1, "initial": {1: 1, 100: 1e-5}}
FROM_TWO_SIZES |= {"decades": 12, "bins_per_decade": 20}


def worst_miss(found, reference):
    """Return the largest distance between two scaling functions, in their combined errors."""
    _, ours, theirs = np.intersect1d(found.x, reference.x, return_indices=True)
    assert ours.size > 40
    distance = np.abs(found.phi[ours] - reference.phi[theirs])
    return (distance / np.hypot(found.error[ours], reference.error[theirs])).max()


@pytest.mark.parametrize("method", ["bins", "collocation", "laplace"])
@pytest.mark.parametrize(("mu", "nu"), EXACT)
def test_the_exact_kernels_at_the_defaults(mu, nu, method):
    x, phi, error = scaling_function(solved(mu=mu, nu=nu, method=method))
    assert x[0] < 1e-3 and x[-1] > 3
    miss = np.abs(phi - EXACT[mu, nu](x))
    assert (miss < 2 * error).all()
    is_central = (x > 0.99e-3) & (x < 3.2)
    assert (miss / phi)[is_central].max() < 0.02
    assert np.median((error / phi)[is_central]) < 0.02


def test_the_exact_kernels_from_random_initial_conditions_and_grids():
    compared = 0
    for seed in range(12):
        settings, truth = exact_kernels(random.Random(seed))
        found = scaling_function(solve(**settings))
        if isinstance(found, ScalingFunction):
            assert misses(found, truth).max() < 2, settings
            compared += 1
    assert compared > 8


def test_loose_steps_count_in_the_far_tail():
    found = scaling_function(solve(mu=1, nu=1, decades=10, rtol=1.3e-3))
    assert (np.abs(found.phi - EXACT[1, 1](found.x)) < 2 * found.error).all()


@pytest.mark.parametrize(
    ("mu", "nu", "bins_per_decade"), [(-0.366, 0.225, 58), (0, 0.21, 54), (-0.068, 0.773, 21)]
)
def test_grids_on_which_twice_a_mass_falls_between_the_bins(mu, nu, bins_per_decade):
    found = scaling_function(solve(mu=mu, nu=nu, bins_per_decade=bins_per_decade, decades=16))
    assert worst_miss(found, scaling_function(solve(mu=mu, nu=nu, method="collocation"))) < 2


@pytest.mark.parametrize(
    "settings", [{"initial": {1: 1, 3000: 1e-3}}, {"initial": {1: 1, 1e5: 1e-5}}, {"decades": 16}]
)
def test_a_slow_correction_that_stands_still_at_the_end_of_the_run(settings):
    reference = scaling_function(solved(mu=1 / 6, nu=2 / 3, method="collocation"))
    assert worst_miss(scaling_function(solve(mu=1 / 6, nu=2 / 3, **settings)), reference) < 2


@pytest.mark.parametrize(("mu", "nu"), [(1 / 3, 1), (0, 1 / 2)])
def test_the_three_methods_agree(mu, nu):
    bins, collocation, laplace = (
        scaling_function(solved(mu=mu, nu=nu, method=method))
        for method in ("bins", "collocation", "laplace")
    )
    assert worst_miss(bins, collocation) < 2 and worst_miss(laplace, collocation) < 2


@pytest.mark.parametrize("seed", range(4))
def test_the_inversion_recovers_a_sum_of_two_gamma_distributions(seed):
    draw = random.Random(seed)
    power, share = draw.uniform(0.5, 2), draw.uniform(0, 0.5)
    parts = {power: 1 - share, power + draw.uniform(0.3, 1): share}
    u, x = np.geomspace(1e-4, 1e9, 150), np.geomspace(1e-3, 4, 40)
    transform = sum(weight * (1 + u / power) ** -a for a, weight in parts.items())
    exact = sum(weight * (power * x) ** a / math.gamma(a) for a, weight in parts.items())
    found = np.exp(log_spectrum(u / 1e15, transform, 1e15, np.log(x), knot_spacing=0.8))
    assert found == pytest.approx(exact * np.exp(-power * x), rel=1e-3)


def test_a_gelling_run_with_units_is_in_si_units():
    """For A = b ij, n m_*^(5/2) is the dimensionless phi times n_0 m_1^(3/2)."""
    initial = {"monodisperse": {"number": "1e6 /m^3", "mass": "2e-15 kg"}}
    run = solve(kernel="b * i * j", params={"b": "3e20 m^3/kg^2/s"}, initial=initial)
    x, phi, error = scaling_function(run)
    exact = 1e6 * 2e-15**1.5 * EXACT[1, 1](x)
    assert (np.abs(phi - exact) < 2 * error).all() and np.median(error / phi) < 0.02


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mu": 0, "nu": 2, "decades": 4}, Cause.NO_SCALING_FUNCTION),
        ({"mu": 1 / 3, "nu": 2 / 3, "decades": 6}, Cause.AMPLITUDE_CREEPS),
        (FROM_TWO_SIZES | {"stepper": "paper", "delta_m": 0.2}, Cause.PAPERS_SCHEME),
        ({"mu": 0, "nu": 0, "bins_per_decade": 5}, Cause.TOO_COARSE),
        ({"mu": 0, "nu": 1, "bins_per_decade": 5}, Cause.TOO_COARSE),
        ({"mu": 0, "nu": 0, "t_end": 10}, Cause.TOO_SHORT),
        ({"mu": 0, "nu": 0, "source": 1, "decades": 4}, Cause.OPEN_SYSTEM),
        ({"mu": 0, "nu": 0, "method": "montecarlo", "n0": 100}, Cause.FINITE_SYSTEM),
        (
            {"mu": 1 / 6, "nu": 1, "initial": {1: 1, 1e9: 1e-18}, "decades": 15},
            Cause.NOT_SELF_SIMILAR,
        ),
    ],
)
def test_a_run_without_a_scaling_function_has_a_reason(settings, cause):
    assert scaling_function(solve(**settings)).cause is cause


def test_the_command_gives_rows_for_one_run_and_a_reason_for_the_other(tmp_path):
    (tmp_path / "config.yaml").write_text("cases: [{mu: 0, nu: 0}, {mu: 0, nu: 2, decades: 4}]")
    results = tmp_path / "out.h5"
    cli("run", tmp_path / "config.yaml", "-o", results)
    done = cli("export", results, "--scaling-function")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert list(rows[0]) == ["run", "x", "phi", "phi_err"]
    assert all(row["run"].startswith("mu0_nu0_") for row in rows)
    assert "No scaling function for mu0_nu2_" in done.stderr
    as_json = json.loads(cli("export", results, "--scaling-function", "--format", "json").stdout)
    assert [row["phi"] for row in as_json] == [float(row["phi"]) for row in rows]
    refused = cli("export", results, "--scaling-function", "--time", 1, status=2)
    assert "has no time" in refused.stderr
