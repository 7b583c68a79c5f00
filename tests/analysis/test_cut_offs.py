"""A value counts what it owes to the top of the grid, to n_min and to the end of a start."""

import math
import random

import pytest
import theorist_problems as theorist
from helpers import analysed

from coagsurvey import analyze, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SETTLING = {"kernel": "settling", "density": "1 g/cm^3", "bins_per_decade": 16}
SETTLING["params"] = {"fluid_density": "1.2 kg/m^3", "viscosity": "1.8e-5 Pa s"}
SETTLING["initial"] = {"lognormal": {"number": "100 /cm^3", "median_diameter": "20 um", "gsd": 1.3}}


@pytest.mark.parametrize(("decades", "t_end"), [(5, 0.5), (8, 0.5), (5, 0.08)])
def test_nothing_is_given_past_a_runaway(decades, t_end):
    row = analysed(mu=0, nu=2, t_end=t_end, bins_per_decade=20, decades=decades)
    assert row["M0"] is row["M2"] is None and "run away" in row["notes"]
    assert row["t_crit"] < t_end


def test_a_physical_run_counts_its_runaway_until_that_matters():
    early, late = (analyze(solve(**SETTLING, t_end=t)) for t in ("3 min", "2 h"))
    assert early["number_err"] < 0.01 * early["number"]
    assert late["number"] is late["mass"] is None and "run away" in late["notes"]


def test_the_second_moment_near_gelation():
    assert analysed(mu=1, nu=1, t_end=0.999, decades=3)["M2"] is None
    row = analysed(mu=1, nu=1, t_end=0.999, decades=7, bins_per_decade=80)
    assert abs(row["M2"] - 1000) < 2 * row["M2_err"] < 200


def test_the_default_n_min_follows_a_far_tail():
    initial = {"power_law": {"min_mass": 1, "max_mass": 1e20, "slope": -2.5, "number": 1}}
    for n_min, widest in (({}, 0.002), ({"n_min": 1e-30}, 0.1)):
        row = analyze(solve(mu=0, nu=1, t_end=1, decades=10, initial=initial, **n_min))
        assert abs(row["M2"] - 3e10 * math.exp(3)) < 2 * row["M2_err"] < 2 * widest * row["M2"]


def test_every_trace_of_a_mode_merges():
    initial = {"power_law": {"min_mass": 1, "max_mass": 100, "slope": -2, "number": 1}}
    row = analyze(solve(mu=0, nu=0, t_end=1e17, initial=initial, bins_per_decade=20))
    assert abs(row["M0"] - 2e-17) < 2 * row["M0_err"] < 2e-19


def test_an_unknown_regime_counts_the_mass_that_has_left():
    settings = {"kernel": "(i + j) * log(i + j)^(1/3)", "normalize": False, "t_end": 2}
    short, long = (analysed(**settings, decades=decades) for decades in (1, 12))
    assert abs(short["M0"] - long["M0"]) < 2 * short["M0_err"]
    assert max(short["error_terms"]["M0"], key=short["error_terms"]["M0"].get) == "truncation"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", [theorist.short_grids, theorist.far_tails])
def test_random_problems(problem, seed):
    settings, truth = problem(random.Random(seed))
    assert max(theorist.misses_in_errors(analyze(solve(**settings)), truth)) < 2


@pytest.mark.parametrize("t_end", [0.99999, 1, 1.00001])
def test_a_reactive_gel_has_no_second_moment_at_gelation(t_end):
    assert analysed(mu=1, nu=1, gel="reactive", t_end=t_end, decades=12)["M2"] is None


def test_a_steep_tail_leaves_the_second_moment_finite():
    short, long = (
        analysed(kernel="min(i, j)^4", t_end=1, n_min=1e-150, decades=decades, bins_per_decade=20)
        for decades in (4, 9)
    )
    assert abs(short["M2"] - long["M2"]) < 2 * short["M2_err"] < 0.1


def test_a_steep_kernel_feels_where_a_lognormal_is_cut():
    wide = {"lognormal": {"number": 1, "median_mass": 1, "gsd": 14}}
    row = analyze(solve(kernel="i*j*min(i, j)^1.5", initial=wide, n_min=1e-200, bins_per_decade=20))
    assert row["t0"] is None and "endless tail" in row["notes"]
