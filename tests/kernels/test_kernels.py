import math

import numpy as np
import pytest

from coagsurvey import InputError, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.core.regime import Exponents
from coagsurvey.kernels.kernel import Kernel


def case(kernel, nu=None, **params):
    return case_from_keywords({"kernel": kernel, "nu": nu, "params": params or None})


def gravity(cross_section, velocities, beta):
    return case("gravitational", cross_section=cross_section, velocities=velocities, beta=beta)


@pytest.mark.parametrize(
    ("built", "mu", "nu", "at_1_and_8"),
    [
        (case("sum", nu=0.7), 0, 0.7, 4.5**0.7),
        (case("brownian-continuum"), -1 / 3, 1 / 3, 3 * 1.5 / 4),
        (case("brownian-free"), -1 / 2, 2 / 3, 9 * math.sqrt(9 / 16) / 4),
        (case("shear"), 0, 1, 27 / 8),
        (gravity("geometric", "constant", 1 / 3), 0, 2 / 3, 9 / 4),
        (gravity("geometric", "equipartition", 2 / 3), -1 / 2, 4 / 3, 25 * 0.75 / 4),
        (gravity("focusing", "constant", 1 / 3), 0, 4 / 3, 27 / 4),
        (gravity("focusing", "equipartition", 0), 1 / 2, 1, 4.5 / 0.75),
        (case("ziff-linear", g=2), 0, 0, 1),
        (case("ziff-exponential", g=2), 0, 1, 4.5),
        (case("ziff-gelling", g=1.5), 1 / 2, 1, (2**1.5 - 2) * 8**1.5 / (26 - 8**1.5)),
        (case("(i**a + j**a)**3", a=1 / 3), 0, 1, 27 / 8),
        (case("2*i^2*j + 2*j^2*i"), 1, 2, 36),
        (case("min(i, j)^0.123 * sqrt(max(i, j))"), 0.123, 0.5, math.sqrt(8)),
    ],
)
def test_normalised_with_measured_exponents(built, mu, nu, at_1_and_8):
    assert built.problem.exponents == Exponents(mu, nu, mu + nu)
    values = Kernel(built.problem.kernel)(np.ones(2), np.array([1.0, 8.0]))
    assert values == pytest.approx([1, at_1_and_8], rel=1e-14)


def test_exponents_survive_cancellation_far_beyond_the_grid():
    built = case_from_keywords({"kernel": "i*j / ((i+j)^1.5 - i^1.5 - j^1.5)", "decades": 6})
    assert built.problem.exponents[:2] == (0, 0.5)


def test_inhomogeneous_kernels_are_known_by_their_large_masses():
    crossing = case("1 + i*j/1e6").problem.exponents
    assert (crossing.mu, crossing.nu) == (1, 1)
    assert 1e4 < crossing.scaling_mass < 1e7
    assert case("log(1 + i*j)").problem.exponents.scaling_mass > 1e30


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("i + 2*j", r"not symmetric at \(i, j\) = \(1, 2\)"),
        ("i + j + max(i - 1000, 0)", r"not symmetric at \(i, j\) = \(1, 10\d\d"),
        ("10 - i - j", r"negative at \(i, j\) = \(1, 10\)"),
        ("-i - j", r"negative at \(i, j\) = \(1, 1\)"),
        ("exp(i + j)", r"not finite at \(i, j\) = \(1, 7\d\d"),
        ("abs(i - j)", "nothing would merge"),
        ("(i + j) * exp(-(i + j)/100)", "needs a t_end"),
        ("9^9^9^9 * i * j", "not finite"),
        ("__import__('os').system('true')", "not allowed"),
        ("i.real * j.real", "not allowed"),
        ("[i, j][0]", "not allowed"),
        ("(lambda: i)()", "not allowed"),
        ("i if j else 1", "not allowed"),
        ("2i + 2j", "not arithmetic"),
        ("sqrt(i, j)", "takes 1"),
        ("+".join("i" * 400), "nested deeper"),
        ("i+" * 600 + "j", "longer than"),
    ],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        case(formula)


def test_spelling_does_not_change_a_formula():
    assert case("(i+j)^2 / 4").name == case("( i + j )**2/4").name != case("(i+j)^2 / 5").name


def test_a_function_gives_what_its_formula_gives():
    common = {"params": {"a": 0.3}, "decades": 3}
    run = solve(kernel=lambda i, j, a: (i**a + j**a) ** 2, **common)
    assert (run.mu, run.nu) == (0, 0.6)
    assert np.array_equal(run.n, solve(kernel="(i^a + j^a)^2", **common).n)
    with pytest.raises(InputError, match="NumPy arrays"):
        solve(kernel=lambda i, j: max(i, j))
