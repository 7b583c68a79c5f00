import math

import numpy as np
import pytest
from helpers import analysed, mass_error, solved
from scipy.integrate import solve_ivp

import coagsurvey


def assert_within_bars(one, other, name, bars=3):
    error = math.hypot(one[f"{name}_err"], other[f"{name}_err"])
    assert abs(one[name] - other[name]) < bars * error, name


@pytest.mark.parametrize(("mu", "nu"), [(0, 0.5), (0.7, 0.7), (1, 1), (1 / 3, 2), (1, 1.5)])
def test_leaps_agree_with_the_exact_process(mu, nu):
    common = {"mu": mu, "nu": nu, "n0": 2e4, "realizations": 40}
    leaps, exact = (analysed(method=method, **common) for method in ("leaping", "montecarlo"))
    assert_within_bars(leaps, exact, "t_half")
    assert_within_bars(leaps, exact, "t_merged")
    assert leaps["t_half_err"] < 2 * exact["t_half_err"] + 0.01 * exact["t_half"]
    assert mass_error(solved(method="leaping", **common)) < 1e-12


@pytest.mark.parametrize(
    "problem",
    [
        {"mu": 0, "nu": 0.5, "t_end": 100},
        {"mu": 1 / 3, "nu": 1, "t_end": 3},
        {"kernel": "brownian-free", "t_end": 5},
    ],
)
def test_leaps_agree_with_the_bins_before_gelation(problem):
    leaps, bins = (
        analysed(method="leaping", n0=1e20, realizations=2, **problem),
        analysed(**problem),
    )
    for name in ("M0", "M2"):
        assert_within_bars(leaps, bins, name, bars=2)
        assert leaps[name] == pytest.approx(bins[name], rel=0.02)


def test_a_gel_that_cannot_react_is_said_to_be_inert():
    with pytest.warns(UserWarning, match="changes nothing"):
        coagsurvey.solve(mu=0.7, nu=0.7, gel="reactive", decades=3, t_end=1)


@pytest.mark.parametrize("mu", [0.5, 0.8])
def test_a_reactive_gel_against_a_direct_integration(mu):
    """The sol and the gel together always have the mass 1."""
    sizes, t_end = np.arange(1.0, 601), 5

    def change(_, n):
        light, heavy = sizes**mu * n, sizes * n
        gain = np.append(0, np.convolve(light, heavy)[: sizes.size - 1]) / 2
        return gain - (light + heavy * light.sum()) / 2

    n = solve_ivp(change, (0, t_end), np.eye(sizes.size)[0], "DOP853", rtol=1e-8, atol=1e-16).y[
        :, -1
    ]
    run = solved(mu=mu, nu=1, gel="reactive", t_end=t_end, decades=10)
    assert run.n[-1, :10] == pytest.approx(n[:10], rel=5e-3)
    assert mass_error(run) < 1e-10


def test_the_finite_system_has_a_reactive_gel():
    common = {"mu": 0.5, "nu": 1, "t_end": 4}
    finite = solved(method="montecarlo", n0=1e6, realizations=8, **common)
    reactive, inert = (solved(gel=gel, decades=10, **common) for gel in ("reactive", "inert"))
    gel, error = finite.largest[-1] / 1e6, finite.largest_err[-1] / 1e6
    assert abs(gel - reactive.gel_mass[-1]) < 3 * error + 5e-4
    assert abs(gel - inert.gel_mass[-1]) > 0.05
    assert_within_bars(coagsurvey.analyze(finite), coagsurvey.analyze(reactive), "t_half")


def test_one_runaway_particle_sweeps_up_the_sol():
    common = {"mu": 1 / 3, "nu": 1.5, "n_min": 1e-6, "decades": 6, "t_end": 1}
    reactive = solved(gel="reactive", n0=1e6, **common)
    assert reactive.moment(1)[-1] < 1e-3 < 0.1 < solved(**common).moment(1)[-1]
    assert mass_error(reactive) < 1e-10
    assert "less than one" in coagsurvey.analyze(reactive)["notes"]


@pytest.mark.parametrize("n0", [1e6, 1e12, 1e16, 1e24])
def test_leaps_scatter_as_the_linear_noise_law_says(n0):
    """For A = 1, n0 times the variance of M_0 is (x - x^4) / 3, with x = 1 / (1 + t/2)."""
    run = coagsurvey.solve(mu=0, nu=0, method="leaping", n0=n0, t_end=2, realizations=100)
    variance = run.moments_err[-1, 0] ** 2 * 100 * n0
    assert math.sqrt(variance / (7 / 48)) == pytest.approx(1, abs=0.35)  # five of its own errors


@pytest.mark.parametrize("seed", range(3))
def test_the_cascade_brings_half_of_the_mass_when_the_bins_have_it_as_gel(seed):
    """The giant grows between the leaps there, so no leap's own growth may date t_half."""
    settings = {"mu": 0.7, "nu": 0.7, "t_end": 5.8, "times": (5.2, 5.4, 5.6)}
    gel = solved(**settings, bins_per_decade=10)
    leaps = {"method": "leaping", "n0": 1e24, "realizations": 1, "leap_tolerance": 0.25}
    run = coagsurvey.solve(**settings, **leaps, seed=seed)
    assert run.half_times[0] == pytest.approx(np.interp(0.5, gel.gel_mass, gel.t), rel=0.02)
