"""The banded solves of the stiff stepper against the dense ones."""

import random

import numpy as np
import pytest

from coagsurvey import solve
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.stepping import banded
from coagsurvey.methods.bins.stepping.linear import LinearSystems

# One process compiles them.
pytestmark = pytest.mark.xdist_group("banded")
GRID = Grid.lattice(20, 20)


def random_system(draw, count):
    """Rough near the diagonal, of rank 3 beyond that, and scaled over many decades."""
    apart = np.subtract.outer(*[np.arange(count)] * 2)
    matrix = draw.normal(size=(count, count)) * (np.abs(apart) < 25) / 20 - 2 * np.eye(count)
    for side in (1, -1):
        for decay in draw.uniform(0.005, 0.1, 3):
            smooth = np.outer(*draw.uniform(0, 0.1, (2, count))) * np.exp(-decay * np.abs(apart))
            matrix += smooth * (side * apart >= 25)
    scale = 10 ** draw.uniform(-20, 20, count)
    return matrix * scale[:, None] / scale, matrix, scale, draw.normal(size=count)


@pytest.mark.parametrize("seed", range(6))
def test_random_matrices(seed):
    draw = np.random.default_rng(seed)
    jacobian, plain, scale, b = random_system(draw, draw.integers(260, 421))
    errors = []
    x, again = LinearSystems(GRID).first(
        jacobian, 0.5, scale, b * scale, lambda e: not errors.append(e)
    )
    assert np.abs(errors[0] / scale).max() < 1e-10
    for found, right in ((x, b), (again(scale), np.ones(b.size))):
        exact = np.linalg.solve(0.5 * np.eye(b.size) - plain, right)
        assert found / scale == pytest.approx(exact, abs=1e-10)


def test_a_matrix_that_is_not_smooth_is_solved_densely():
    draw = np.random.default_rng(0)
    jacobian, b = draw.normal(size=(400, 400)) / 50, draw.normal(size=400)
    x, _ = LinearSystems(GRID).first(jacobian, 1, np.ones(400), b, lambda e: abs(e).max() < 1e-9)
    assert x - jacobian @ x == pytest.approx(b, abs=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(2))
def test_random_runs(seed, monkeypatch):
    draw = random.Random(seed)
    settings = {"kernel": draw.choice(["power", "(i*j)^mu * (i + j)^(nu - mu)"]), "t_end": 1e7}
    settings |= {"mu": round(draw.uniform(-0.2, 0.1), 2), "nu": round(draw.uniform(0.1, 0.3), 2)}
    settings |= {"source": 1, "bins_per_decade": 16, "decades": 19, "rtol": 1e-2}
    fast = solve(**settings)
    monkeypatch.setattr(banded, "beats_dense", lambda *_: False)
    plain = solve(**settings)
    assert not np.array_equal(fast.n, plain.n)
    assert fast.moments[-1] == pytest.approx(plain.moments[-1], rel=1e-5)
