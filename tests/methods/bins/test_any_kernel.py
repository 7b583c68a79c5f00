"""Other kernels, against a direct integration over every integer size."""

import numpy as np
import pytest
from helpers import analysed
from scipy.integrate import solve_ivp

from coagsurvey import solve

SIZES = 900


def cbrt_sum(i, j):
    return np.cbrt(i) + np.cbrt(j)


def gain(i, j):
    return (i + j) ** 1.5 - i**1.5 - j**1.5


def gravity(cross_section, velocities, beta):
    params = {"cross_section": cross_section, "velocities": velocities, "beta": beta}
    return {"kernel": "gravitational", "params": params}


def direct(kernel, initial, t):
    """n_k(t). The sums over anti-diagonals come from reading the rates with a shorter row."""
    k = np.arange(1.0, SIZES + 1)
    matrix = kernel(k[:, None], k[None, :]) / kernel(1.0, 1.0)
    rates = np.zeros((SIZES, 2 * SIZES))
    skewed = rates.ravel()[: SIZES * (2 * SIZES - 1)].reshape(SIZES, -1)[:, : SIZES - 1]

    def change(_, n):
        np.multiply(matrix, n, out=rates[:, :SIZES])
        return np.append(0, n @ skewed / 2) - n * (matrix @ n)

    start = np.array([initial.get(size, 0.0) for size in range(1, SIZES + 1)])
    return k, solve_ivp(change, (0, t), start, rtol=1e-6, atol=1e-13).y[:, -1]


# With broad spectra, 20 linear bins let the logarithmic ones hold most of the mass in 900 sizes.
@pytest.mark.parametrize(
    ("settings", "kernel"),
    [
        ({"kernel": "sum", "nu": 0.5}, lambda i, j: (i + j) ** 0.5),
        ({"kernel": "brownian-continuum"}, lambda i, j: cbrt_sum(i, j) * cbrt_sum(1 / i, 1 / j)),
        ({"kernel": "brownian-free"}, lambda i, j: cbrt_sum(i, j) ** 2 * (1 / i + 1 / j) ** 0.5),
        ({"kernel": "shear", "bins_per_decade": 20}, lambda i, j: cbrt_sum(i, j) ** 3),
        (gravity("geometric", "constant", 1 / 3), lambda i, j: cbrt_sum(i, j) ** 2),
        (
            gravity("focusing", "constant", -1 / 3) | {"bins_per_decade": 20},
            lambda i, j: (i + j) * cbrt_sum(1 / i, 1 / j),
        ),
        ({"kernel": "ziff-linear", "params": {"g": 1.5}}, lambda i, j: i * j / gain(i, j)),
        (
            {"kernel": "ziff-exponential", "params": {"g": 1.5}, "bins_per_decade": 20},
            lambda i, j: (i * j**1.5 + j * i**1.5) / gain(i, j),
        ),
        (  # with g > 1 it gels while most of the mass is still in the linear bins
            {"kernel": "ziff-gelling", "params": {"g": 0.5}},
            lambda i, j: (i * j) ** 0.5 / ((i + j) ** 0.5 - i**0.5 - j**0.5),
        ),
        ({"kernel": "(i^a + j^a)^2", "params": {"a": 0.2}}, lambda i, j: (i**0.2 + j**0.2) ** 2),
        ({"kernel": "1 + log(i*j)"}, lambda i, j: 1 + np.log(i * j)),
        ({"kernel": "1 + abs(sqrt(i) - sqrt(j))"}, lambda i, j: 1 + abs(i**0.5 - j**0.5)),
        ({"mu": 0, "nu": 0.5, "initial": {1: 1, 12: 0.2}}, lambda i, j: i**0.5 + j**0.5),
    ],
    ids=lambda value: value.get("kernel", "two sizes") if isinstance(value, dict) else "",
)
def test_moments_equal_a_direct_integration(settings, kernel):
    run = solve(**settings, decades=3)
    linear = run.settings["bins_per_decade"]
    in_linear_bins = (run.n * run.mass)[:, :linear].sum(axis=1) / run.moment(1)
    row = int(np.argmax(in_linear_bins < 0.5))
    k, n = direct(kernel, settings.get("initial", {1: 1}), run.t[row])
    assert k @ n == pytest.approx(run.moment(1)[0], rel=2e-5)
    assert run.moment(0)[row] == pytest.approx(n.sum(), rel=2e-3)
    assert run.moment(2)[row] == pytest.approx(k**2 @ n, rel=2e-3)


def test_tau_of_the_sum_kernel_falls_smoothly_to_zero():
    taus = [analysed(kernel="sum", nu=nu, decades=12)["tau"] for nu in np.linspace(0, 1, 6)]
    assert (taus[0], taus[-1]) == pytest.approx((0, 1.5), abs=1e-3)
    assert np.diff(taus).min() > 0.2 and np.diff(taus).max() < 0.5


def test_tau_depends_on_the_kernels_form():
    power = analysed(mu=1 / 3, nu=1)
    other = analysed(kernel="(i*j)^mu * (i + j)^(nu - mu)", mu=1 / 3, nu=1, decades=12)
    assert (other["mu"], other["nu"]) == (1 / 3, 1)
    assert power["tau"] - other["tau"] > 10 * (power["tau_err"] + other["tau_err"])


def test_analysis_says_what_an_inhomogeneous_kernel_does_not_allow():
    never = analysed(kernel="1 + log(i*j)", decades=6)
    assert never["z"] is None and never["z_theory"] is None and "logarithm" in never["notes"]
    # dM_2/dt = 1 + M_2^2 after the kernel is halved, so M_2 = tan(t/2 + pi/4).
    later = analysed(kernel="1 + i*j", decades=14)
    assert abs(later["t0"] - np.pi / 2) < 2 * later["t0_err"] < 1e-3
    assert "not homogeneous" in later["notes"]
