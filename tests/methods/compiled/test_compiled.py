"""What happens when compiled code fails, or numba is not one that we know."""

import numba
import pytest
from helpers import ROOT

from coagsurvey import SolverError, solve
from coagsurvey.methods.compiled import internals, probe

CLAIM = r"numba 0\.99\.0 .* Versions 0\.\d+ to 0\.\d+ work\. Install one with `pip install"


@pytest.fixture
def later_numba(monkeypatch, tmp_path):
    monkeypatch.setattr(numba, "__version__", "0.99.0")
    monkeypatch.setenv("COAGSURVEY_CACHE", str(tmp_path))
    probe._probe.cache_clear()


def test_the_probe_passes_and_so_exceptions_come_back_through_two_routines(later_numba):
    probe.prepare([])
    assert probe._probe.cache_info().currsize == 1


def test_a_private_name_that_is_gone_stops_the_run(later_numba, monkeypatch):
    monkeypatch.setattr(internals, "call", None)
    with pytest.raises(SolverError, match=CLAIM):
        solve(mu=0, nu=0, decades=2)


def test_a_private_name_that_means_something_else_stops_the_run(later_numba, monkeypatch):
    def careless(context, builder, pointer, arguments):
        return arguments[0]

    monkeypatch.setattr(internals, "call", careless)
    with pytest.raises(SolverError, match="a trial gave a wrong result"):
        solve(mu=0, nu=0, decades=2)


def test_the_example_in_the_docs(later_numba):
    page = (ROOT / "docs/compiled.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["bins"].data.mass[0] == 0.75
