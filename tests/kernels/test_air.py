"""Sticking and slip, as aerosol scientists mean them."""

import warnings

import numpy as np
import pytest
from aggregates import Particles

from coagsurvey import InputError, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.kernels.kernel import Kernel

AIR = {"temperature": "293 K", "pressure": "1 atm"}
GAS = {"fluid_density": "1.2 kg/m^3", "viscosity": "1.8e-5 Pa s"}
WATER = {"fluid_density": "998 kg/m^3", "viscosity": "1 mPa s"}


def of_one_size(diameter, **settings):
    start = {"monodisperse": {"number": "1 /m^3", "diameter": diameter}}
    return {"initial": start, "density": "1 g/cm^3", "t_end": "1 s", "kernel": "none"} | settings


@pytest.mark.parametrize("kernel", ["fuchs-sticking", "1 * fuchs_sticking"])
@pytest.mark.parametrize(("diameter", "share"), [(1e-9, 0.1), (1e-4, 1.0)])
def test_sticking_slows_only_small_particles(kernel, diameter, share):
    settings = of_one_size(f"{diameter} m", kernel=kernel, params=AIR | {"sticking": 0.1})
    partners, spheres = np.array([1.0, 3.0]), Particles()
    found = Kernel(case_from_keywords(settings).problem.kernel)(np.ones(2), partners)
    mass = spheres.mass(diameter) * np.ones(2)
    assert found == pytest.approx(spheres.fuchs(mass, mass * partners, 293, 101325, 0.1), 1e-6, 0)
    assert found == pytest.approx(
        share * spheres.fuchs(mass, mass * partners, 293, 101325), 0.04, 0
    )


SINK = {"sink": "fall_speed_i / h"}
FINE_MODE = {"lognormal": {"number": "1 /m^3", "median_diameter": "100 nm", "gsd": 1.3}}


@pytest.mark.parametrize(
    ("diameter", "rates", "params", "is_warned"),
    [
        ("100 nm", SINK, GAS | {"h": "1 m"}, True),
        ("100 nm", {"kernel": "settling", "initial": FINE_MODE}, GAS, True),
        ("5 um", SINK, GAS | {"h": "1 m"}, False),
        ("100 nm", SINK, WATER | {"h": "1 m"}, False),
    ],
)
def test_no_slip_is_warned_of_where_it_matters(diameter, rates, params, is_warned):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        solve(**of_one_size(diameter, **rates, params=params))
    assert (
        any("`fall_speed_air_i`, which includes slip" in str(each.message) for each in found)
        == is_warned
    )


def test_a_history_within_a_source_points_to_source_factor():
    number = {"stepwise": {"0 s": "1 /cm^3/s", "1 s": "0 /cm^3/s"}}
    source = {"lognormal": {"number": number, "median_diameter": "3 nm", "gsd": 1.2}}
    with pytest.raises(InputError, match="number in a mode can have no history.*source_factor"):
        solve(**of_one_size("1 um", source=source))
