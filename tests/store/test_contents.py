"""`bin_number` and `bin_mass` are there for any run of the bins, from any release."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT, solved

import coagsurvey


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/fixtures").glob("*.h5")), ids=lambda p: p.stem
)
def test_released_files(path):
    runs = [run for run in coagsurvey.load(path) if run.m_front is not None]
    assert runs
    for run in filter(None, [*runs, *(run.check for run in runs)]):
        assert run.bin_number.sum(axis=1) == pytest.approx(run.moment(0), rel=1e-9, abs=0)
        assert run.bin_mass.sum(axis=1) == pytest.approx(run.moment(1), rel=1e-9, abs=0)


def test_format_1_has_no_edges_and_gets_the_same():
    run = solved(mu=0, nu=0.5, decades=4)
    assert dataclasses.replace(run, edges=None, bin_mass=None).bin_mass == pytest.approx(
        run.bin_mass
    )


def test_a_continuous_grid_in_si_units():
    mode = {"number": "1e5 /cm^3", "median_diameter": "50 nm", "gsd": 1.7}
    run = coagsurvey.solve(
        kernel="brownian-free",
        params={"temperature": "288 K"},
        density="1 g/cm^3",
        initial={"lognormal": mode},
        t_end="1 h",
    )
    bare = dataclasses.replace(run, bin_number=None, bin_mass=None)
    for stored, found in ((run.bin_number, bare.bin_number), (run.bin_mass, bare.bin_mass)):
        assert 0 < np.abs(found - stored).sum() < 1e-4 * stored.sum()
