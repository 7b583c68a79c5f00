import math

import numpy as np
import pytest
from helpers import analysed, mass_error, solved
from hypothesis import given, settings
from hypothesis import strategies as st

from coagsurvey import analyze, solve
from coagsurvey.analysis.exact import SOLUTIONS
from coagsurvey.config import case_from_keywords
from coagsurvey.core.solution import stored_arrays
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.runner.solve import solve_case
from coagsurvey.validation import run_checks


def test_every_check_of_validate_passes():
    checks = list(run_checks())
    assert len(checks) > 30
    assert [check for check in checks if not check.passed] == []


@pytest.mark.parametrize(("mu", "nu", "t"), [(0, 0, 1e6), (0, 1, 12), (1, 1, 0.99)])
def test_error_is_of_second_order_in_the_bins(mu, nu, t):
    runs = [
        solve(mu=mu, nu=nu, t_end=t, decades=9, bins_per_decade=n, rtol=1e-6) for n in (20, 40, 80)
    ]
    errors = [abs(run.moment(2)[-1] / SOLUTIONS[mu, nu].second_moment(t) - 1) for run in runs]
    assert errors[0] > 3.3 * errors[1] > 11 * errors[2]


def test_error_follows_the_tolerance():
    ends = [solve(mu=0, nu=1, t_end=1, decades=2, rtol=rtol).moment(2)[-1] for rtol in (1e-4, 1e-7)]
    assert abs(ends[0] / math.e - 1) < 1e-5
    assert abs(ends[1] / math.e - 1) < 2e-8


def test_the_papers_stepper_agrees_and_is_of_second_order():
    common = {"mu": 1 / 3, "nu": 1, "t_end": 3.2, "decades": 6, "bins_per_decade": 20}
    exact = solve(**common, rtol=1e-8).moment(2)[-1]
    coarse, fine = (solve(**common, stepper="paper", delta_m=delta) for delta in (0.2, 0.1))
    errors = [abs(run.moment(2)[-1] / exact - 1) for run in (coarse, fine)]
    assert errors[0] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.25)
    assert fine.steps / coarse.steps == pytest.approx(2, rel=0.1)


def test_outputs_hit_the_times_and_are_even_in_log_m_star():
    run = solve(mu=0, nu=1, t_end=12, times=[0.1, 7.25], moments=[0.5], decades=8)
    assert {0, 0.1, 7.25, 12} <= set(run.t) and run.t[-1] == 12
    assert list(run.order) == [0, 0.5, 1, 2, 3]
    regular = np.log10(run.m_star[~np.isin(run.t, [0.1, 7.25, 12])])
    assert np.diff(regular) == pytest.approx(1 / 8, abs=0.01)
    assert run.m_star == pytest.approx(run.moment(3) / run.moment(2))
    assert (run.n * run.mass * run.width).sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_times_stay_distinct_where_they_run_out_of_digits():
    assert (np.diff(solved(mu=1, nu=1, decades=35).t) > 0).all()


def test_long_grid_goes_past_gelation_by_the_implicit_stepper():
    run = solved(mu=1, nu=1, t_end=1.25, decades=12, bins_per_decade=20)
    after = run.t > 1.01
    assert run.complete and run.steps < 10_000 and mass_error(run) < 1e-12
    assert run.moment(1)[after] == pytest.approx(1 / run.t[after], rel=1e-3)
    assert run.n[-1, :20] == pytest.approx(SOLUTIONS[1, 1].n(run.mass[:20], 1.25), rel=1e-3)


def test_t_crit_is_when_one_particle_in_1_over_n_min_has_escaped():
    """Early on, a particle grows by monomers alone, at the rate (k^2 + k^(1/3)) / 2.

    The chance that it has reached infinite mass by t follows by the saddle-point method.
    """
    t = analysed(mu=1 / 3, nu=2, decades=7)["t_crit"]
    k = np.arange(1.0, 200_000)
    rate, s = (k**2 + k ** (1 / 3)) / 2, np.geomspace(1e3, 1e4, 40)[:, None]
    bound = s[:, 0] * (t - 2 / k[-1]) - np.log1p(s / rate).sum(axis=1)
    assert bound.min() == pytest.approx(math.log(1e-30), rel=0.1)


def test_out_of_time_is_kept_as_far_as_it_got():
    with pytest.warns(UserWarning, match="raise max_seconds"):
        run = solve(mu=1, nu=1, t_end=2, stepper="paper", max_seconds=0.05)
    assert (run.complete, run.stop_reason) == (False, "max_seconds")
    assert 0 < run.t[-1] < 2 and mass_error(run) < 1e-12


def test_initial_mass_and_number_are_kept():
    run = solve(mu=0, nu=0, initial={1: 0.5, 2.25: 0.25, 40: 0.01}, t_end=100, decades=4)
    assert run.moments[0, :2] == pytest.approx([0.76, 1.4625], rel=1e-15)
    assert run.moment(0)[-1] == pytest.approx(0.76 / (1 + 38), rel=1e-3)
    heavy = solve(mu=0, nu=0, initial={1: 1, 5000: 1e-4}, t_end=100, decades=5)
    assert heavy.moment(1)[0] == pytest.approx(1.5, rel=1e-14)
    assert heavy.moment(2)[-1] == pytest.approx(2501 + 225, rel=2e-3)


@settings(max_examples=60)
@given(
    exponents=st.tuples(st.floats(-1.5, 1.5), st.floats(-1, 2.5)),
    bins=st.integers(4, 24),
    decades=st.integers(2, 5),
    initial=st.dictionaries(st.integers(1, 60), st.floats(1e-3, 10), min_size=1, max_size=3),
    n_min=st.sampled_from([1e-8, 1e-30, 1e-60]),
    formula=st.booleans(),
)
def test_mass_is_conserved_and_nothing_is_negative(
    exponents, bins, decades, initial, n_min, formula
):
    mu, nu = (round(exponent, 2) for exponent in exponents)
    kernel = "i^mu * j^nu + i^nu * j^mu" if formula else "power"
    run = solve(
        kernel=kernel,
        mu=mu,
        nu=nu,
        bins_per_decade=bins,
        decades=decades,
        initial=initial,
        n_min=n_min,
        max_seconds=20,
    )
    assert run.complete
    assert run.moment(1)[0] == pytest.approx(sum(m * n for m, n in initial.items()), rel=1e-14)
    assert mass_error(run) < 1e-12
    assert np.isfinite(run.n).all() and run.n.min() >= 0 and run.gel_mass.min() >= 0


@pytest.mark.parametrize(
    "settings",
    [
        {"mu": 0.5, "nu": 1, "t_end": 2, "decades": 4},
        {"mu": 0.5, "nu": 1, "t_end": 3, "decades": 4},
        {"mu": 1 / 3, "nu": 1.5, "t_end": 0.7, "decades": 6, "n_min": 1e-15},
        {"mu": 1 / 3, "nu": 1.5, "t_end": 0.88, "decades": 6, "gel": "reactive", "n0": 1e6},
    ],
)
def test_the_stiff_stepper_agrees_at_the_front_and_past_gelation(settings):
    with pytest.warns(UserWarning, match="takes over once the grid is full"):
        stiff = solve(**settings, bins_per_decade=12, stepper="stiff")
    usual = solve(**settings, bins_per_decade=12)
    held = usual.bin_mass[-1] > 1e-8
    assert stiff.n[-1, held] == pytest.approx(usual.n[-1, held], rel=2e-3)
    assert stiff.gel_mass[-1] == pytest.approx(usual.gel_mass[-1], rel=1e-4)
    assert analyze(stiff)["t_crit"] == analyze(usual)["t_crit"]


@pytest.mark.parametrize(("mu", "nu"), [(0, 0), (1 / 3, 1), (-0.5, 0.5), (1 / 3, 2)])
def test_the_bins_contents_follow_from_n_where_they_are_not_stored(mu, nu):
    case = case_from_keywords({"mu": mu, "nu": nu, "decades": 5})
    lean, plan = solve_case(case), case.solver.plan
    full = integrate(plan._replace(outputs=plan.outputs._replace(lean=False)), math.inf).arrays
    assert "bin_mass" not in stored_arrays(lean) and lean.check.bin_mass.shape == lean.check.n.shape
    for order, name in enumerate(("bin_number", "bin_mass")):
        total = lean.moment(order)
        assert getattr(lean, name).sum(axis=1) == pytest.approx(total, rel=1e-12)
        assert (np.abs(getattr(lean, name) - full[name]).sum(axis=1) < 1e-4 * total).all()
