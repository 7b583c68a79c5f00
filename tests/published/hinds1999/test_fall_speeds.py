"""The fall speeds of spheres in air, from Hinds (1999), Aerosol Technology, appendix A11."""

import math

import pytest

from coagsurvey import solve


@pytest.mark.parametrize(("diameter", "speed"), [("0.1 um", 8.8e-7), ("10 um", 3.06e-3)])
def test_the_fall_speed_in_air(diameter, speed):
    run = solve(
        kernel="none",
        initial={"monodisperse": {"number": "1 /m^3", "diameter": diameter}},
        density="1 g/cm^3",
        sink="fall_speed_air_i / h",
        params={"temperature": "293 K", "pressure": "1 atm", "h": "1 m"},
        t_end="1 s",
    )
    assert -math.log(run.moment(0)[-1]) == pytest.approx(speed, rel=0.025)
