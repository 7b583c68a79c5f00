"""Whole collocation runs, against exact solutions, direct integration and the Laplace method."""

import random
import warnings

import numpy as np
import pytest
import smooth_problems
from aggregates import Particles
from direct import discrete_rates, until_second_moment
from helpers import analysed, solved
from scipy.integrate import solve_ivp
from theorist_problems import as_function, misses_in_errors

from coagsurvey import analyze, solve
from coagsurvey.analysis.exact import SOLUTIONS

pytestmark = pytest.mark.filterwarnings("ignore:.*falls short:UserWarning")
COLLOCATION = {"method": "collocation"}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", smooth_problems.KINDS)
def test_the_errors_cover_the_truth_on_random_kernels(kind, seed):
    draw = random.Random(f"{kind.__name__} {seed}")
    settings, truth = kind(draw)
    row = analyze(solve(**settings, **COLLOCATION, accuracy=draw.choice([1e-4, 1e-6]), decades=14))
    misses = misses_in_errors(row, truth)
    assert misses and max(misses) < 2


@pytest.mark.parametrize(("mu", "nu", "t"), [(0, 0, 1e5), (0, 1, 9), (1, 1, 0.99)])
def test_the_stored_arrays_are_the_exact_solution(mu, nu, t):
    times, exact = [1e-9, t / 100], SOLUTIONS[mu, nu]
    run = solve(mu=mu, nu=nu, t_end=t, times=times, moments=[-1, 0.5], accuracy=1e-7, **COLLOCATION)
    assert run.n[0, 0] == 1 and not run.n[0, 1:].any()
    for time in (*times, t):
        row = list(run.t).index(time)
        bulk = run.mass < 3 * run.m_star[row]
        assert run.n[row, bulk] == pytest.approx(exact.n(run.mass[bulk], time), rel=2e-6, abs=0)
        assert run.moment(2)[row] == pytest.approx(exact.second_moment(time), rel=1e-7)
    k = np.arange(1.0, 4e6)
    for order in (-1, 0.5):
        assert run.moment(order)[-1] == pytest.approx(exact.n(k, t) @ k**order, rel=1e-7)
    assert run.bin_number.sum(axis=1) == pytest.approx(run.moment(0), rel=1e-7)
    assert run.bin_mass.sum(axis=1) == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("kernel", "sigma", "t0"),
    [
        ("(i*j)^(1/3) * ((i + j)/2)^(2/3)", 0.2619140, 3.5285647),
        ("(1 + (i*j)^0.7) / 2", 0.26037229, 5.9779063),
        ("(i*j)^0.75 * exp(-log(i/j)^2)", 0.2498703, 6.125031),
    ],
)
def test_the_default_accuracy_for_kernels_that_the_laplace_method_cannot_take(kernel, sigma, t0):
    row = analysed(kernel=kernel, **COLLOCATION, accuracy=1e-6)
    assert row["accuracy_reached"] and row["self_similar"]
    assert (row["sigma"], row["t0"]) == pytest.approx((sigma, t0), rel=3e-7)


def test_eight_digits_for_the_product_kernel():
    row = analysed(mu=1, nu=1, **COLLOCATION, accuracy=1e-8)
    assert row["accuracy_reached"]
    assert max(misses_in_errors(row, {"t0": 1, "sigma": 0.5, "tau": 2.5, "theta": 2.5})) < 1
    assert {"second_resolution", "mass_drift"} <= row["error_terms"]["t0"].keys()


def test_the_far_tail_gives_theta_to_two_digits():
    row = analysed(mu=0.5, nu=0.5, **COLLOCATION, decades=8)
    assert "slower_correction" in row["error_terms"]["theta"]
    assert abs(row["theta"] - 1) < row["theta_err"] < 0.01


def test_light_sizes_that_underflow_do_not_stall_the_steps():
    run, row = solved(mu=-1, nu=0, **COLLOCATION), analysed(mu=-1, nu=0, **COLLOCATION)
    assert run.n[-1, 0] == 0 and run.steps < 1000 and row["accuracy_reached"]
    assert max(misses_in_errors(row, {"z": 0.5, "a": 1, "theta": -1})) < 2


def test_the_nodes_grow_with_a_run_to_a_late_time():
    run = solve(mu=0, nu=0, t_end=1e17, **COLLOCATION, accuracy=1e-4)
    assert run.stop_reason == "t_end" and run.moment(2)[-1] == pytest.approx(1e17, rel=1e-6)
    with pytest.warns(UserWarning, match="outgrew the grid"):
        assert solve(mu=0, nu=0, t_end=1e17, decades=3, **COLLOCATION).stop_reason == "outgrown"


def test_an_aerosol_of_aggregates_agrees_with_direct_integration():
    made, number, t_end = Particles(1500, 2.2, 10e-9), 1e13, 300.0
    start = {"monodisperse": {"diameter": "10 nm", "number": f"{number} /m^3"}}
    row = analysed_with_units(start, t_end)
    k = np.arange(1.0, 400)
    mass = k * made.mass(np.array(10e-9))
    rates = discrete_rates(
        k.size, lambda i, j: number * made.fuchs(i * mass[0], j * mass[0], 293, 1e5)
    )

    def halved(_, n):
        return n.sum() - 0.5

    done = solve_ivp(
        lambda _, n: rates(n),
        (0, t_end),
        (k == 1) * 1.0,
        "DOP853",
        rtol=1e-11,
        atol=1e-18,
        events=halved,
    )
    n, log_diameter = done.y[:, -1], np.log(made.diameter(mass))
    mean = np.average(log_diameter, weights=n)
    spread = np.sqrt(np.average((log_diameter - mean) ** 2, weights=n))
    truth = {"number": number * n.sum(), "geometric_mean_diameter": np.exp(mean)}
    truth |= {"gsd": np.exp(spread), "halving_time": done.t_events[0][0]}
    assert row["accuracy_reached"] and max(misses_in_errors(row, truth)) < 2
    assert row["halving_time_err"] < 1e-4 * row["halving_time"]


def analysed_with_units(start, t_end):
    material = {"density": "1.5 g/cm^3", "fractal_dimension": 2.2, "primary_diameter": "10 nm"}
    params = {"temperature": "293 K", "pressure": "1000 hPa"}
    settings = {"kernel": "fuchs", "params": params, "initial": start, "t_end": f"{t_end} s"}
    return analyze(solve(**settings, **material, **COLLOCATION))


@pytest.mark.parametrize(
    ("primary", "mergers"), [(25, 30), (66.9, 2000), (158.3, 47000), (400, 1e5)]
)
def test_the_kink_of_an_aggregates_diameter_leaves_no_error(primary, mergers):
    material = {
        "density": "1 g/cm^3",
        "fractal_dimension": 1.8,
        "primary_diameter": f"{primary} nm",
    }
    start = {"monodisperse": {"diameter": "10 nm", "number": "2 /m^3"}}
    settings = {"kernel": "constant", "params": {"coefficient": "1 m^3/s"}, "initial": start}
    row = analyze(solve(**settings, **material, t_end=f"{mergers} s", **COLLOCATION))
    made, k = Particles(1000, 1.8, primary * 1e-9), np.arange(1.0, 35 * mergers)
    n, log_diameter = (1 + 1 / mergers) ** -k, np.log(made.diameter(k * made.mass(np.array(1e-8))))
    mean = np.average(log_diameter, weights=n)
    spread = np.sqrt(np.average((log_diameter - mean) ** 2, weights=n))
    truth = {"geometric_mean_diameter": np.exp(mean), "gsd": np.exp(spread)}
    assert row["accuracy_reached"] and max(misses_in_errors(row, truth)) < 2


@pytest.mark.parametrize("t_end", [1 - 1e-12, 1])
def test_the_second_moment_is_withheld_at_the_time_of_gelation(t_end):
    with warnings.catch_warnings(action="ignore"):
        row = analyze(solve(mu=1, nu=1, t_end=t_end, accuracy=1e-2, **COLLOCATION))
    assert row["M2"] is None


@pytest.mark.parametrize(
    ("formula", "goal"), [("exp(-((i + j) / 50)^2)", 38), ("exp(-(i + j) / 20)", 10)]
)
def test_a_tail_that_falls_faster_than_exponentially_shows_in_the_second_resolution(formula, goal):
    t_end, truth = until_second_moment(as_function(formula), goal, size=400)
    row = analyze(solve(kernel=formula, normalize=False, t_end=t_end, accuracy=1e-7, **COLLOCATION))
    assert max(misses_in_errors(row, truth)) < 1 and row["M2_rel_err"] < 1e-6


def test_an_output_may_be_as_early_as_it_likes():
    run = solve(mu=0, nu=0, t_end=1, times=[1e-200], **COLLOCATION)
    assert run.complete and run.n[1, 1] == pytest.approx(0.5e-200, rel=1e-6, abs=0)
