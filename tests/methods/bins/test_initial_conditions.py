"""Starts other than monomers, against the moments that are exact for any start."""

import math
import random

import numpy as np
import pytest
from random_problems import moment, random_start

from coagsurvey import analyze, solve

NAMED = [
    {1: 1, 1e6: 1e-9},
    {1: 1, 1e9: 1e-12},
    {1: 1, 1e12: 1e-27},
    {125: 1},
    {100: 1},
    {30: 1},
    {1: 1, 39: 0.0148},
    {1: 1, 100: 0.01},
    {1: 1, 2.25: 1},
    {1e12: 1e-15},
]
STARTS = NAMED + [random_start(random.Random(seed)) for seed in range(10)]


@pytest.mark.parametrize("start", STARTS, ids=str)
def test_moments_for_the_additive_kernel(start):
    total = moment(start, 1)
    run = solve(mu=0, nu=1, initial=start, t_end=10 / total, times=[0.1 / total, 2 / total])
    assert run.moments[0, :2] == pytest.approx([moment(start, 0), total], rel=1e-9)
    assert run.moment(2) == pytest.approx(moment(start, 2) * np.exp(total * run.t), rel=0.007)
    row, exact = analyze(run), [moment(start, 0) * math.exp(-5), moment(start, 2) * math.exp(10)]
    for name, value in zip(("M0", "M2"), exact, strict=True):
        assert abs(row[name] / value - 1) < 2 * row[f"{name}_rel_err"] < 0.02
    # Both ways in which people sum a spectrum.
    assert (run.mass * run.n * run.width).sum(axis=1) == pytest.approx(total, rel=3e-3)
    assert run.bin_mass.sum(axis=1) == pytest.approx(total, rel=1e-12)
    assert run.bin_number.sum(axis=1) == pytest.approx(run.moment(0), rel=1e-12)
    assert np.diff(run.edges) == pytest.approx(run.width)


@pytest.mark.parametrize("start", STARTS, ids=str)
def test_gel_time_for_the_product_kernel(start):
    row = analyze(solve(mu=1, nu=1, initial=start))
    assert abs(row["t0"] - 1 / moment(start, 2)) < 1.5 * row["t0_err"]
    assert row["t0_err"] < 0.006 * row["t0"]


@pytest.mark.parametrize(("mu", "nu"), [(0, 0.5), (0.3, 0.8), (0.5, 1)])
def test_seeds_with_other_kernels_agree_with_the_laplace_method(mu, nu):
    settings = {"mu": mu, "nu": nu, "initial": {1: 1, 300: 1e-3, 1e5: 1e-9}, "t_end": 0.3}
    row, truth = analyze(solve(**settings)), solve(**settings, method="laplace")
    for order in (0, 2):
        miss = abs(row[f"M{order}"] / truth.moment(order)[-1] - 1)
        assert miss < min(2 * row[f"M{order}_rel_err"], 0.005)


def test_the_papers_scheme_is_kept_and_comes_with_a_warning():
    settings = {"initial": {1: 1, 1e6: 1e-9}, "t_end": 2, "decades": 7, "bins_per_decade": 20}
    with pytest.warns(UserWarning, match="narrow peak"):
        run = solve(mu=0, nu=1, stepper="paper", delta_m=0.3, **settings)
    assert run.moment(2)[-1] > 1.08 * 7411


def test_light_whole_sizes_keep_a_bin_for_each_size():
    assert list(solve(mu=0, nu=0, initial={3: 1}, decades=1).mass[:3]) == [1, 2, 3]
