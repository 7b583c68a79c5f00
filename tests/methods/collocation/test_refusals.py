"""What the collocation method cannot take is refused with its cause, or fails with a reason."""

import numpy as np
import pytest

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords

PLAIN = {"mu": 0, "nu": 0}
MODE = {"lognormal": {"number": 1, "median_mass": 1, "gsd": 1.5}}


def read(**settings):
    return case_from_keywords({"method": "collocation"} | settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (PLAIN | {"source": 1}, "takes no source"),
        ({"kernel": "1 + t", "t_end": 1}, "constant in time"),
        (PLAIN | {"initial": {2: 1}}, "monomers alone"),
        (PLAIN | {"initial": {1: 1, 2: 1e-9}}, "monomers alone"),
        (PLAIN | {"initial": MODE}, "monomers alone"),
        (PLAIN | {"moments": [7]}, "order up to 6"),
        ({"mu": 0, "nu": 1.5}, "nu <= 1"),
        ({"kernel": "(i + j) * log(1 + i + j)", "t_end": 1}, "no faster than the heavier mass"),
        ({"kernel": "(i + j)^2 / (1 + (i + j) / 1e3)"}, "no faster than the heavier mass"),
        ({"kernel": "max(i, 1.03) * max(j, 1.03)"}, "has a kink"),
        ({"mu": 1, "nu": 1, "t_end": 1.001}, r"before gelation, which comes by t = 1\. "),
        ({"kernel": "none", "t_end": 1}, "not zero"),
        ({"kernel": "max(i, j)"}, "has a kink"),
        ({"kernel": np.minimum}, "has a kink"),
        ({"kernel": "1 + abs(i - j)"}, "has a kink"),
        ({"kernel": "1 + 1e-4 * min(i, j) / max(i, j)"}, "has a kink"),
        ({"kernel": "1 + abs(i - j)^3 / (i + j)^3"}, "has a kink"),
        ({"kernel": "min(i * j, 1e15)^0.3"}, "has a kink"),
        ({"kernel": "where(i + j < 50, 1, 2)"}, "has a jump near the masses"),
        ({"kernel": "1 + where(min(i, j) > 110, where(max(i, j) < 118, 1, 0), 0)"}, "has a jump"),
        ({"kernel": "1 + where(min(i, j) > 4e8, where(max(i, j) < 4.1e8, 1, 0), 0)"}, "has a jump"),
        ({"kernel": "1 + exp(-(i - 145)^2 - (j - 145)^2)"}, "too fast for the nodes"),
        ({"kernel": "where(i == j, 4, 1)"}, "has a jump"),
        ({"kernel": lambda i, j: 1.0 + (i == 7) * (j == 7)}, "between neighbouring masses"),
        ({"kernel": lambda i, j: 1.0 + (i == 500) + (j == 500)}, "between neighbouring masses"),
        ({"kernel": "2 + cos(pi * (i + j))", "t_end": 1}, "too fast for the nodes"),
        ({"kernel": "1 + exp(-(i - j)^2)"}, "too fast for the nodes"),
        ({"kernel": "(i + j) * (1 - exp(-1000 / (i + j)))", "t_end": 3}, "loses its digits"),
        ({"kernel": "(i + j)^1.5 - i^1.5 - j^1.5"}, "loses its digits"),
    ],
)
def test_a_refusal_names_its_cause_and_the_bins(settings, cause):
    with pytest.raises(InputError, match=f"method collocation needs .*{cause}.*use method: bins"):
        read(**settings)


@pytest.mark.parametrize(
    "kernel",
    [
        "max(i, j) + min(i, j)",
        "1 + (i - j)^2 / (i + j)^2",
        "exp(-(i + j) / 10)",
        "exp(-3 * log(i / j)^2)",
        "2 + tanh(log(i * j / 1e4))",
        "brownian-free",
    ],
)
def test_smooth_kernels_are_taken(kernel):
    assert "collocation" in read(kernel=kernel, t_end=1).name


@pytest.mark.parametrize(
    ("kernel", "fault"), [("i + 2 * j", "symmetric"), ("1e9 - i * j", "negative")]
)
def test_what_is_no_kernel_is_not_sent_to_the_bins(kernel, fault):
    with pytest.raises(InputError, match=fault) as refusal:
        read(kernel=kernel, t_end=1e-9)
    assert "bins" not in str(refusal.value)


def test_a_kink_at_a_huge_mass_only_limits_the_range():
    kernel = "min(i * j, 1e70)^0.1"
    assert 19 < read(kernel=kernel).solver.numerics.most_decades < 35
    with pytest.raises(InputError, match=r"has a kink .* Set decades to \d+ or less"):
        read(kernel=kernel, decades=40)


@pytest.mark.parametrize(
    ("settings", "stop_reason"),
    [
        (
            {"kernel": "exp(-8 * log(i / j)^2)", "t_end": 3000},
            "unresolved",
        ),
        ({"mu": 1, "nu": 1, "t_end": 1 + 1e-6}, "gelled"),
        (PLAIN | {"decades": 80, "max_seconds": 1e-3}, "max_seconds"),
    ],
)
def test_a_run_that_cannot_go_on_fails_and_gives_no_value(settings, stop_reason):
    with pytest.warns(UserWarning, match="incomplete run"):
        run = solve(**settings, method="collocation")
    assert run.stop_reason == stop_reason and not analyze(run)["error_terms"]


@pytest.mark.parametrize("pressure", ["0.01 Pa", "1 Pa", "100 atm"])
def test_fuchs_keeps_its_digits_at_any_knudsen_number(pressure):
    start = {"monodisperse": {"diameter": "1 nm", "number": "1e8 /cm^3"}}
    settings = {"initial": start, "density": "1 g/cm^3", "t_end": "1 h"}
    case = read(kernel="fuchs", params={"temperature": "293 K", "pressure": pressure}, **settings)
    assert "collocation" in case.name
