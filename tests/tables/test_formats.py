import csv
import io
import json
import shutil
import string
import subprocess

import pytest
from helpers import CONFIGS, SMALL_RUNS, cli, rows_of, solved
from matplotlib.figure import Figure

import coagsurvey
from coagsurvey.analysis import analyze_solutions
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.tables.formats import as_csv, as_latex, as_table
from coagsurvey.tables.headings import FIELD_COLUMNS, heading_of
from coagsurvey.tables.latex import latex_of
from coagsurvey.tables.section import Section, TableColumn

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


def test_users_text_stays_text():
    (row,) = analyze_solutions([solved(mu=1 / 3, nu=1)])
    other = row | {"run": "other"}  # so that the kernel has a column
    row |= {"kernel": "-a_b*i^2 & 5% {$}", "params": {}}
    assert r"-a\_b{*}i\textasciicircum{}2 \& 5\% \{\$\}" in as_latex([row, other])
    assert next(csv.DictReader(io.StringIO(as_csv([row]))))["kernel"] == "'" + row["kernel"]
    assert max(map(len, as_table([row | {"kernel": "i*j*" * 90}]).splitlines())) <= 100
    figure = Figure()
    figure.suptitle(PlottedRun(row | {"kernel": r"$\nonsense$"}, None).label)
    figure.savefig(io.BytesIO(), format="svg")


def test_latex_rows_match_their_header():
    lines = as_latex(analyze_solutions([solved(mu=1 / 3, nu=1)])).splitlines()
    assert lines[1] == r"\begin{tabular}{rrrrrrrrr}"
    assert lines[3].count("&") == lines[5].count("&") == 8
    assert lines[5].startswith("$1/3$ & $1$ & $2.076")


def test_the_conjecture_is_headed_as_what_it_is():
    rows = analyze_solutions([solved(mu=1 / 3, nu=1)])
    assert "theory" not in as_table(rows).split("\n\n")[0]
    assert "conjectured" in as_table(rows)
    assert r"$\tau$ & $(\lambda+3)/2$ & $\sigma$ & $(\lambda-1)/2$" in as_latex(rows)


def test_no_heading_in_print_is_the_name_of_a_variable():
    for name in FIELD_COLUMNS:
        heading = heading_of(name)
        assert (heading.words or heading.symbol) and "_" not in heading.words, name


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(small_results, tmp_path):
    rows = analyze_solutions(coagsurvey.load(small_results))
    cli("run", CONFIGS / "smoke.yaml", "-o", tmp_path / "smoke.h5")
    rows += analyze_solutions(coagsurvey.load(tmp_path / "smoke.h5"))
    odd_texts = [string.punctuation, "[1] *x", "Müller é µm 5° 雲 \n\\end{document}", "\x00\x7f"]
    rows += [rows[0] | {"kernel": text, "run": text, "notes": text} for text in odd_texts]
    every_heading = [
        Section("", [], [TableColumn(heading_of(name), ["1.5(2)e-7"])]) for name in FIELD_COLUMNS
    ]
    body = as_latex(rows) + latex_of(every_heading)
    document = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
