from fractions import Fraction

import numpy as np
import pytest
from helpers import CONFIGS
from hypothesis import given
from hypothesis import strategies as st

import coagsurvey
from coagsurvey.config import case_from_keywords, read_config


@pytest.fixture
def read(tmp_path):
    def read_text(text, *assignments):
        (tmp_path / "c.yaml").write_text(text)
        return read_config(tmp_path / "c.yaml", assignments)

    return read_text


def pairs(cases):
    return [case.problem.exponents[:2] for case in cases]


def test_lists_and_ranges_multiply_in_exact_fractions(read):
    cases = read("mu: [0, 1/3]\nnu: {from: 2/3, to: 1, step: 1/6}")
    assert pairs(cases) == [(mu, nu) for mu in (0, 1 / 3) for nu in (2 / 3, 5 / 6, 1)]
    assert [case.problem.regime for case in cases][2:4] == ["borderline", "borderline"]


def test_pairs_are_ordered_and_run_once(read):
    assert pairs(read("mu: [1, 1/3]\nnu: [1/3, 1]")) == [(1 / 3, 1), (1, 1), (1 / 3, 1 / 3)]


def test_set_wins_over_cases_which_win_over_the_top(read):
    text = "decades: 5\nnu: 1\ncases:\n- {mu: 0}\n- {mu: 1, decades: 6}"
    assert [case.solver.numerics.decades for case in read(text)] == [5, 6]
    assert [case.solver.numerics.decades for case in read(text, "decades=[7, 8]")] == [7, 8, 7, 8]


def test_params_are_axes_and_merge_by_name(read):
    text = "kernel: (i^a + j^a)^b\nparams: {a: [1/3, 0.4], b: 3}"
    assert [case.record["nu"] for case in read(text)] == [1, 1.2]
    assert [case.record["nu"] for case in read(text, "params.b=1")] == [1 / 3, 0.4]


def test_anchors_and_merges(read):
    cases = read("cases:\n- &base {mu: 0, nu: &n [1/2, 1]}\n- {<<: *base, mu: 1/4}")
    assert pairs(cases) == [(0, 0.5), (0, 1), (0.25, 0.5), (0.25, 1)]


def test_name_depends_on_what_affects_the_result_and_nothing_else(read):
    (base,) = read("mu: 1/3\nnu: 1")
    assert base.name == "mu1over3_nu1_" + base.name[-12:]
    assert (
        case_from_keywords({"mu": np.float64(1), "nu": 1 / 3, "max_seconds": 5}).name == base.name
    )
    assert read("mu: 1/3\nnu: 1\ndelta_m: 1%\nn_min: 1e-30\nmoments: [2]")[0].name == base.name
    for change in ("decades=20", "rtol=1e-5", "t_end=1", "times=[1]", "initial={2: 1}"):
        assert read("mu: 1/3\nnu: 1", change)[0].name != base.name


def test_default_n_min_falls_on_a_longer_grid_unless_nu_is_above_1(read):
    cases = read("mu: 1\nnu: [1, 2]\ndecades: [10, 35]")
    assert [case.solver.numerics.n_min for case in cases] == [1e-30, 1e-62, 1e-30, 1e-30]


def test_rounded_decimals_are_taken_as_typed_with_a_warning(read, caplog):
    (case,) = read("mu: 1/3\nnu: 0.6667")
    assert (case.record["nu"], case.problem.regime) == (0.6667, "gelling")
    assert "a hair from 1" in caplog.text


def test_a_setting_without_effect_is_reported(read, caplog):
    read("mu: 0\nnu: 1\ndelta_m: 2%")
    assert "line 3: delta_m has no effect" in caplog.text


def test_many_runs_are_allowed(read):
    text = "mu: {from: 0, to: 0.399, step: 0.001}\nnu: {from: 0.4, to: 0.424, step: 0.001}"
    assert len(read(text)) == 10_000


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_read_without_warnings(path, caplog):
    expected = {"fig1": 75, "table1": 15, "table1-precise": 15, "map": 225, "postgel": 3}
    count = len(read_config(path))
    assert count == expected.get(path.stem, count) > 0
    assert not caplog.text


def test_solve_takes_one_case():
    with pytest.raises(coagsurvey.InputError, match="one run"):
        coagsurvey.solve(mu=[0, 1], nu=1)


exponents = st.fractions(-2, 2, max_denominator=12)


@given(st.lists(exponents, min_size=1, max_size=4), st.lists(exponents, min_size=1, max_size=4))
def test_any_grid_gives_its_distinct_ordered_pairs(tmp_path_factory, mus, nus):
    path = tmp_path_factory.mktemp("grid") / "c.yaml"
    path.write_text(f"mu: [{', '.join(map(str, mus))}]\nnu:\n" + "".join(f"- {n}\n" for n in nus))
    expected = {tuple(sorted((float(mu), float(nu)))) for mu in mus for nu in nus}
    assert sorted(pairs(read_config(path))) == sorted(expected)


@given(exponents, st.fractions(Fraction(1, 12), 1, max_denominator=12), st.integers(0, 3))
def test_any_range_includes_both_ends(tmp_path_factory, low, step, count):
    path = tmp_path_factory.mktemp("range") / "c.yaml"
    path.write_text(f"mu: -3\nnu: {{from: {low}, to: {low + count * step}, step: {step}}}")
    assert [c.record["nu"] for c in read_config(path)] == [
        float(low + k * step) for k in range(count + 1)
    ]
