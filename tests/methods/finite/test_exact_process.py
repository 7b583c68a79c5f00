import math

import numpy as np
import pytest
from helpers import analysed, mass_error
from master import master

import coagsurvey


def power(mu, nu):
    return lambda i, j: (i**mu * j**nu + i**nu * j**mu) / 2


def assert_agrees(exact, t, **settings):
    """By chance, fewer than one seed in 10,000 puts any of these tests past five errors."""
    run = coagsurvey.solve(method="montecarlo", times=[t], realizations=10_000, **settings)
    row, at = coagsurvey.analyze(run), list(run.t).index(t)
    found = {name: (row[name], row[f"{name}_err"]) for name in ("t_half", "t_merged")}
    found["largest"] = run.largest[at], run.largest_err[at]
    for p in (0, 2):
        found[f"M{p}"] = run.moment(p)[at], run.moments_err[at, list(run.order).index(p)]
    for name, (value, error) in found.items():
        assert abs(value - exact[name]) < 5 * error < 0.06 * exact[name], name
    assert mass_error(run) < 1e-14
    assert run.bin_number[at].sum() == pytest.approx(run.moment(0)[at])
    assert run.stop_reason == "merged"


def test_twenty_monomers_against_the_master_equation():
    exact = master(power(1 / 3, 2), [1] * 20, 0.6)
    published = {"M0": 0.63001168, "M2": 3.6876375, "largest": 6.0985493, "t_merged": 1.2582419}
    assert {name: exact[name] for name in published} == pytest.approx(published, rel=1e-7)
    assert_agrees(exact, 0.6, mu=1 / 3, nu=2, n0=20)


@pytest.mark.parametrize("seed", range(4))
def test_random_kernels_and_starts_against_the_master_equation(seed):
    random = np.random.default_rng(seed)
    mu, nu = np.sort(random.uniform(-0.5, 1, 2)).round(2).tolist()
    sizes = random.choice(np.arange(2, 30 * 4**seed), 2, replace=False).tolist()
    particles, kernel = [1] * 4 + sizes * 3, power(mu, nu)
    settings = {"mu": mu, "nu": nu}
    if seed % 2:  # no sum of powers
        settings = {"kernel": f"sqrt(i + j) + (i*j)^{abs(mu) / 2}", "normalize": False}
        kernel = lambda i, j: math.sqrt(i + j) + (i * j) ** (abs(mu) / 2)  # noqa: E731
    t = round(1 / kernel(*sizes), 6)
    initial = {1: 0.4, sizes[0]: 0.3, sizes[1]: 0.3}
    assert_agrees(master(kernel, particles, t), t, n0=10, initial=initial, **settings)


def test_the_binomial_law_and_the_scatter_over_seeds():
    n0, count, p = 3000, 30, math.exp(-1)
    settings = {"mu": 0, "nu": 1, "method": "montecarlo", "n0": n0, "t_end": 2}
    rows = [analysed(**settings, realizations=count, seed=seed) for seed in range(40)]
    values, bars = np.array([(row["M0"], row["M0_err"]) for row in rows]).T
    error = math.sqrt((n0 - 1) * p * (1 - p) / count) / n0
    assert abs(values.mean() - (1 + (n0 - 1) * p) / n0) < 3 * error / math.sqrt(len(rows))
    assert bars.mean() == pytest.approx(error, rel=0.07)
    assert values.std(ddof=1) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(
    ("n0", "realizations", "t_half", "error"),
    [(1e3, 1000, 0.440, 0.001), (1e4, 400, 0.346, 0.002), (1e5, 60, 0.293, 0.003)],
)
def test_half_times_of_a_runaway_kernel(n0, realizations, t_half, error):
    row = analysed(mu=1 / 3, nu=2, method="montecarlo", n0=n0, realizations=realizations)
    assert abs(row["t_half"] - t_half) < 3 * math.hypot(error, row["t_half_err"])


def test_a_kernel_that_lets_mergers_stop():
    run = coagsurvey.solve(kernel="max(12 - i - j, 0)", method="montecarlo", n0=50, realizations=5)
    assert run.stop_reason == "frozen"
    assert coagsurvey.analyze(run)["t_merged"] is None
    assert run.largest[-1] <= 11


def test_frozen_sizes_that_the_bounds_do_not_show():
    run = coagsurvey.solve(
        kernel="max(301 - i - j, 0)", method="montecarlo", n0=2000, realizations=2
    )
    assert run.stop_reason == "frozen" and run.moment(0)[-1] * 2000 < 14 and run.largest[-1] <= 300


@pytest.mark.parametrize("fault", [ZeroDivisionError, KeyboardInterrupt, None])
def test_a_fault_in_a_python_kernel_ends_the_run(fault):
    def kernel(i, j):
        if np.size(i) == 1 and np.max(i) > 16:  # one value, in the middle of a realization
            if fault:
                raise fault
            return np.nan * i
        return 1 + np.abs(i**0.5 - j**0.5)

    with pytest.raises(fault or coagsurvey.InputError):
        coagsurvey.solve(kernel=kernel, method="montecarlo", n0=3000, realizations=30)
