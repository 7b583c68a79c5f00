"""What is measured does not depend on the steps, and the steps are as long as they may be."""

import pytest
from helpers import analysed, solved


@pytest.mark.parametrize(("mu", "nu"), [(0, 0), (0, 0.5), (1 / 6, 1 / 3), (0, 1), (2 / 3, 2 / 3)])
def test_theta_and_z_hardly_move_with_the_tolerance(mu, nu):
    usual, fine = (analysed(mu=mu, nu=nu, decades=12, **more) for more in ({}, {"rtol": 1e-7}))
    assert usual["theta"] == pytest.approx(fine["theta"], abs=0.01)
    if mu + nu < 1:
        assert usual["z"] == pytest.approx(fine["z"], abs=0.3 * fine["z_err"])


def test_the_controller_does_not_stick_at_four_steps_an_output():
    run = solved(mu=0, nu=0.5)
    assert run.steps < 3.5 * run.t.size


@pytest.mark.parametrize(("mu", "nu", "bins"), [(-0.681, 0.47, 40), (-1.113, 0.414, 60)])
def test_the_bar_of_theta_covers_what_the_fit_cannot_see(mu, nu, bins):
    row = analysed(mu=mu, nu=nu, bins_per_decade=bins, decades=10)
    assert abs(row["theta"] - (mu + nu)) < 1.5 * row["theta_err"]
