"""The self-preserving spectra of Brownian coagulation, from Vemury and Pratsinis (1995)."""

import numpy as np
import pytest
from helpers import solved

# psi at eta = 0.1, 0.5, 1 and 2: PartMC's test table, which credits Vemury and Pratsinis (1995).
BROWNIAN = {
    "brownian-continuum": (0.8755, 0.6466, 0.3834, 0.1348),
    "brownian-free": (1.0649, 0.6309, 0.3459, 0.1247),
}


@pytest.mark.parametrize("kernel", BROWNIAN)
def test_self_preserving_brownian_spectra(kernel):
    run = solved(kernel=kernel, decades=8)
    number, filled = run.moment(0)[-1], run.n[-1] > 0
    eta, psi = run.mass[filled] * number, run.n[-1, filled] / number**2
    found = np.exp(np.interp(np.log([0.1, 0.5, 1, 2]), np.log(eta), np.log(psi)))
    assert found == pytest.approx(BROWNIAN[kernel], rel=0.015)
