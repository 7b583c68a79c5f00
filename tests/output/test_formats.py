import csv
import io
import json

import pytest
from helpers import SMALL_RUNS, cli, rows_of, solved
from matplotlib.figure import Figure

import coagsurvey
from coagsurvey.analysis import analyze_solutions
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.style import Entry
from coagsurvey.store.survey import open_survey
from coagsurvey.tables.formats import as_csv, as_latex, as_table
from coagsurvey.tables.notation import with_error, with_errors

ALWAYS = {"run", "kernel", "mu", "nu", "lambda", "method", "n_min", "regime", "notes"}
MEASURED = ["tau", "sigma", "t0", "K", "z", "theta", "x_peak", "a", "growth_rate", "t_crit"]
MEASURED += ["osc_damping", "osc_frequency", "tail_slope"]


def test_json_csv_and_python_agree(small_results):
    rows = rows_of(small_results)
    table = list(
        csv.DictReader(io.StringIO(cli("analyze", small_results, "--format", "csv").stdout))
    )
    assert len(rows) == len(table) == SMALL_RUNS
    from_python = {run.name: coagsurvey.analyze(run) for run in coagsurvey.load(small_results)}
    for row, line in zip(rows, table, strict=True):
        assert row == from_python[row["run"]]
        assert list(row) == [*line, "error_terms"]
        assert set(row) >= ALWAYS
        for name in MEASURED:
            assert (row[name] is None) == (row[f"{name}_err"] is None)
            assert row[name] == (json.loads(line[name]) if line[name] else None)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.07629, 0.00012, "2.07629(12)"),
        (2.07629, 0.00041, "2.0763(5)"),
        (-1.5, 0.0999, "-1.50(10)"),
        (57.2, 25.0, "57(25)"),
        (3.2e-20, 1e-22, "3.200(10)e-20"),
        (0.99999999999e-3, 1.1e-10, "1.00000000(11)e-3"),
    ],
)
def test_errors_in_the_last_digits(value, error, text):
    assert with_error(value, error) == text


def test_a_column_has_one_notation():
    pairs = [(1.0000001e-3, 1.1e-10), (0.99999999999e-3, 1.1e-10), (20.0, 0.1)]
    assert with_errors(pairs) == ["1.00000010(11)e-3", "1.00000000(11)e-3", "2.000(10)e1"]


def test_users_text_stays_text():
    (row,) = analyze_solutions([solved(mu=1 / 3, nu=1)])
    row |= {"kernel": "-a_b*i^2 & 5% {$}", "params": {}}
    assert r"-a\_b*i\textasciicircum{}2 \& 5\% \{\$\}" in as_latex([row])
    assert next(csv.DictReader(io.StringIO(as_csv([row]))))["kernel"] == "'" + row["kernel"]
    assert max(map(len, as_table([row | {"kernel": "i*j*" * 90}]).splitlines())) <= 100
    figure = Figure()
    figure.suptitle(Entry(row | {"kernel": r"$\nonsense$"}, None).label)
    figure.savefig(io.BytesIO(), format="svg")


def test_latex_rows_match_their_header():
    lines = as_latex(analyze_solutions([solved(mu=1 / 3, nu=1)])).splitlines()
    assert lines[1] == r"\begin{tabular}{rrrrrrrrr}"
    assert lines[3].count("&") == lines[5].count("&") == 8
    assert lines[5].startswith("$1/3$ & $1$ & $2.076")


def test_figures_of_short_runs_are_labelled(small_results):
    survey = open_survey(small_results)
    rows = analyze_solutions(survey.solutions())
    for kind in KINDS.values():
        for row in filter(kind.suits, rows):
            figure = Figure()
            kind.draw(figure, [Entry(row, survey)])
            assert figure.axes[-1].get_xlabel() and all(axes.get_ylabel() for axes in figure.axes)


def test_plot_options(small_results, tmp_path):
    cli("plot", small_results, "-o", tmp_path, "--figure", "cases", "--format", "pdf")
    assert (tmp_path / "cases.pdf").read_bytes().startswith(b"%PDF")
    assert "gelling-map" in cli("plot", small_results, "--figure", "nope", status=2).stderr
    assert "no run's name" in cli("plot", small_results, "--run", "nope", status=2).stderr
    assert (
        "suits oscillation"
        in cli("plot", small_results, "--run", "mu0", "--figure", "oscillation", status=2).stderr
    )
