"""A kernel with a singular diagonal, against FDMSk (DrEternity/FDMSk-Smoluchowski, MIT licence)."""

import pytest
from helpers import analysed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SINGULAR = (
    "where(i == j, 4, (i + j) * (i^(1/3) + j^(1/3))^(2/3) / ((i*j)^(5/9) * abs(i^(2/3) - j^(2/3))))"
)
AT_TIME_100 = {"M0": 0.01072445, "M2": 184.579}


@pytest.mark.parametrize(("more", "widest"), [({}, 1e-3), ({"bins_per_decade": 40}, 0.02)])
def test_a_singular_diagonal(more, widest):
    row = analysed(kernel=SINGULAR, normalize=False, t_end=100, **more)
    for name, published in AT_TIME_100.items():
        assert abs(row[name] - published) < 2 * row[f"{name}_err"] < 2 * widest * published
