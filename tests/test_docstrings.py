"""The public names have full docstrings, and the examples in them work."""

import doctest

import pytest
from helpers import CONFIGS, cli

import coagsurvey

FUNCTIONS = ["solve", "analyze", "load", "summary", "fit"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds the results file that the examples read."""
    folder = tmp_path_factory.mktemp("examples")
    cli("run", CONFIGS / "quick.yaml", "-o", folder / "quick.h5")
    return folder


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_all_the_sections(name):
    for section in ("Args:", "Returns:", "Raises:", "Example:"):
        assert section in getattr(coagsurvey, name).__doc__


@pytest.mark.parametrize("name", [*FUNCTIONS, "Solution"])
def test_the_example_prints_what_it_says(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = getattr(coagsurvey, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
