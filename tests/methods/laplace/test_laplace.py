import math

import numpy as np
import pytest
from helpers import analysed, solved
from reference import SEVEN_DIGITS, TAU_AT_0_AND_HALF

from coagsurvey import analyze, solve
from coagsurvey.analysis.exact import SOLUTIONS


@pytest.mark.parametrize(("mu", "nu", "t"), [(0, 0, 1e8), (0, 1, 18), (1, 1, 0.999)])
def test_exact_solutions(mu, nu, t):
    exact = SOLUTIONS[mu, nu]
    run = solve(mu=mu, nu=nu, method="laplace", t_end=t, times=[0.5], moments=[-1, 0.999, 2.5])
    assert run.moment(2) == pytest.approx([exact.second_moment(t) for t in run.t], rel=1e-8)
    assert run.t[-1] == t and run.n.shape == (run.t.size, 32)
    k, row = np.arange(1.0, 2000), list(run.t).index(0.5)
    expected = [k**order @ exact.n(k, 0.5) for order in run.order]
    assert run.moments[row] == pytest.approx(expected, rel=1e-7)
    assert run.n[row] == pytest.approx(exact.n(run.mass, 0.5), rel=1e-6, abs=1e-15)


def test_the_transform_keeps_the_mass():
    """M_1 is stored as the constant that it is, so the transform's own is checked here."""
    run = solve(mu=0.4, nu=0.9, method="laplace", decades=20, moments=[1 + 1e-11])
    assert run.moments[:, 2] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("mu", "nu"), SEVEN_DIGITS)
def test_seven_digit_values(mu, nu):
    row = analysed(mu=mu, nu=nu, method="laplace")
    assert row["stop_reason"] == "converged"
    for name, truth in zip(("tau", "sigma", "t0"), SEVEN_DIGITS[mu, nu], strict=True):
        assert abs(row[name] - truth) < 2 * row[f"{name}_err"] < 1e-6 * max(truth, 1)


def test_orderly_exponents():
    row = analysed(mu=0, nu=0.5, method="laplace")
    assert abs(row["tau"] - TAU_AT_0_AND_HALF) < 2 * row["tau_err"] < 1e-6
    assert abs(row["z"] - 2) < 2 * row["z_err"] < 1e-6
    assert row["theta"] is None and "use method: bins" in row["notes"]


def test_range_is_its_own_unless_fixed():
    assert solved(mu=1 / 6, nu=1, method="laplace").m_star[-1] > 1e40
    # Long enough for rounding errors to outgrow the solution, if they were left alone.
    fixed = solved(mu=1, nu=1, method="laplace", decades=45)
    assert math.log10(fixed.m_star[-1]) == pytest.approx(45, abs=0.01)
    assert analysed(mu=1, nu=1, method="laplace", decades=45)["tau"] == pytest.approx(2.5, abs=1e-7)


def test_small_mu_stays_free_of_grid_noise():
    run = solved(mu=0.01, nu=1, method="laplace", decades=90)
    assert run.transform[-1, -4] > 0 and np.all(np.diff(run.transform[-1, -100:]) < 0)


def test_a_start_without_monomers():
    run = solve(mu=0, nu=1, method="laplace", initial={3: 1, 100: 0.01}, t_end=2)
    assert run.moment(2)[-1] == pytest.approx(109 * math.exp(8), rel=1e-8)
    assert run.moment(0)[-1] == pytest.approx(1.01 * math.exp(-4), rel=1e-8)


@pytest.mark.parametrize(("mass", "share"), [(1e6, 1e-3), (1e6, 1e-2), (1e4, 1e-6), (1e3, 1e-4)])
def test_rare_heavy_particles_are_kept(mass, share):
    row = analyze(solve(mu=1, nu=1, method="laplace", initial={1: 1, mass: share / mass**2}))
    assert abs(row["t0"] - 1 / (1 + share)) < row["t0_err"] < 2e-7
