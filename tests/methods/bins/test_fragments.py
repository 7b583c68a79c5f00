"""How far down the fragments are followed."""

import math
import random
import warnings
from dataclasses import replace

import pytest

from coagsurvey import analyze, solve
from coagsurvey.config import case_from_keywords

START = {"exponential": {"number": 1, "mean_mass": 1}}
BREAKING = {"kernel": 1e-30, "normalize": False, "initial": START, "bins_per_decade": 16}


def assert_right(row, name, exact):
    """The bars are those of 16 bins a decade."""
    assert abs(row[name] / exact - 1) < 2 * row[f"{name}_rel_err"] < 0.012


@pytest.mark.parametrize(
    ("settings", "number", "second"),
    [
        ({"breakage": "i", "t_end": 1e6}, 1e6 + 1, 2 / (1e6 + 1)),
        ({"breakage": "i", "t_end": 1e6, "daughters": "halves"}, 1e6 + 1, None),
        ({"breakage": "1", "t_end": 8}, math.exp(8), 2 * math.exp(-8 / 3)),
        ({"breakage": "i^2", "t_end": 1e10}, math.sqrt(math.pi * 1e10), None),
    ],
)
def test_exact_numbers(settings, number, second):
    with warnings.catch_warnings(action="error"):
        row = analyze(solve(**BREAKING | settings))
    assert_right(row, "M0", number)
    if second:
        assert_right(row, "M2", second)


@pytest.mark.parametrize("seed", range(3))
def test_random_modes_that_merge_and_break(seed):
    """With A = 1 and the rate b m, dM_0/dt = b M_1 - M_0^2 / 2."""
    draw = random.Random(seed)
    mass, gsd, limit = 10 ** draw.uniform(-3, 3), draw.uniform(1.2, 3), 10 ** draw.uniform(1, 6)
    start = {"lognormal": {"number": 1, "median_mass": mass, "gsd": gsd}}
    rate = limit**2 / (2 * mass * math.exp(math.log(gsd) ** 2 / 2))
    run = solve(mu=0, nu=0, initial=start, breakage=f"{rate} * i", t_end=2 / limit, N_bd=16)
    assert_right(analyze(run), "M0", limit * math.tanh(1 + math.atanh(1 / limit)))


@pytest.mark.parametrize(
    ("settings", "has_second"),
    [
        (BREAKING | {"breakage": "1 / i"}, True),
        (BREAKING | {"kernel": 1, "shattering": "0.1 * A"}, False),
        (BREAKING | {"kernel": 1, "shattering": "0.1 * A", "fragments": -1}, False),
    ],
)
def test_a_number_that_does_not_converge_is_withheld(settings, has_second):
    with pytest.warns(UserWarning, match="keeps rising .* `smallest_mass`"):
        row = analyze(solve(**settings, t_end=1))
    assert row["M0"] is None and "`smallest_mass`" in row["notes"]
    assert (row["M2"] is not None) == has_second
    if has_second:
        assert_right(row, "M2", solve(**settings, t_end=1, smallest_mass=1e-12).moment(2)[-1])
    assert analyze(solve(**settings, t_end=1, smallest_mass=1e-6))["M0"] > 0


@pytest.mark.parametrize(
    ("more", "warned"),
    [
        ({"breakage": "1 /s"}, True),
        ({"shattering": "A", "fragments": -2}, True),
        ({"breakage": "1 /s", "smallest_mass": "1 pg"}, False),
        ({"breakage": "where(i > m, b, 0)", "params": {"m": "1.5 pg", "b": "1 /s"}}, False),
        ({"shattering": "A"}, False),
    ],
)
def test_one_physical_size_stays_the_monomer(more, warned):
    start, notices = {"monodisperse": {"number": "1 /cm^3", "mass": "1 pg"}}, []
    params = {"coefficient": "1 cm^3/s"} | more.get("params", {})
    settings = {"kernel": "constant", "density": "1 g/cm^3", "initial": start, "t_end": "1 s"}
    case = case_from_keywords(settings | more | {"params": params}, notices.append)
    assert case.problem.smallest == 1 and not case.problem.follows_fragments
    assert any("`smallest_mass`" in notice for notice in notices) == warned


@pytest.mark.parametrize("growth", ["-0.01 * i", "i * sin(6 * t)"])
def test_fragments_are_followed_down_though_they_also_shrink(growth):
    """Growth in proportion to the mass keeps the number, and each particle breaks at the rate 1."""
    mode = {"lognormal": {"number": 1, "median_mass": 3, "gsd": 1.5}}
    run = solve(kernel="none", initial=mode, breakage=1, growth=growth, t_end=3)
    row = analyze(run)
    assert abs(row["M0"] - math.exp(3)) < 2 * row["M0_err"] < 0.01
    assert not row["outdated"] and analyze(replace(run, version="0.3.0"))["outdated"]
