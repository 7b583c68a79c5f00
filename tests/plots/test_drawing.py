"""The figures, and the ways of drawing them faster, which must change no byte."""

import io
import multiprocessing

import matplotlib
import pytest
from helpers import cli
from matplotlib.figure import Figure

from coagsurvey.analysis import analyze_solutions
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.drawing import draw_figures, plan_figures
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.render import render
from coagsurvey.plots.style import SETTINGS
from coagsurvey.runner import worker
from coagsurvey.store.survey import open_survey


@pytest.fixture(scope="module")
def survey_and_rows(small_results):
    survey = open_survey(small_results)
    return survey, analyze_solutions(survey.solutions())


def without_bar(items, total):
    return items


@pytest.mark.parametrize("kind", ["cases", "spectrum-evolution", "runaway-tail", "diagnostic"])
def test_the_shortcuts_give_the_image_of_a_plain_savefig(survey_and_rows, kind):
    survey, rows = survey_and_rows
    for sheet in plan_figures(kind, rows)[:2]:  # the second one takes over the first one's renderer
        entries = [PlottedRun(row, survey) for row in sheet.rows]
        plain = io.BytesIO()
        with matplotlib.rc_context(SETTINGS):
            figure = Figure(layout="constrained")
            KINDS[kind].draw(figure, entries)
            figure.savefig(plain, format="png")
        fast = render(lambda figure, entries=entries: KINDS[kind].draw(figure, entries), "png")
        assert fast == plain.getvalue()


def test_two_processes_write_the_files_of_one(small_results, tmp_path):
    images = []
    for jobs in (1, 2):
        folder = tmp_path / str(jobs)
        done = cli("plot", small_results, "-o", folder, "-j", jobs, "--figure", "scaling-functions")
        images.append({path.name: path.read_bytes() for path in folder.iterdir()})
        assert sorted(done.stdout.split()) == sorted(map(str, folder.iterdir()))
    assert images[0] == images[1] and len(images[0]) > 1


def test_workers_that_are_spawned_draw_the_same(survey_and_rows, monkeypatch):
    survey, rows = survey_and_rows
    sheets = plan_figures("scaling-functions", rows)[:2]
    alone = [image for _, image in draw_figures(survey, sheets, "png", 1, without_bar)]
    monkeypatch.setattr(worker, "FORKS", False)
    monkeypatch.setattr(worker, "_CONTEXT", multiprocessing.get_context("spawn"))
    assert [image for _, image in draw_figures(survey, sheets, "png", 2, without_bar)] == alone


def test_a_figure_that_fails_costs_no_other(survey_and_rows, monkeypatch, caplog):
    survey, rows = survey_and_rows
    sheets = plan_figures("cases", rows) + plan_figures("scaling-functions", rows)[:1]
    monkeypatch.setitem(KINDS, "cases", KINDS["cases"]._replace(draw=lambda *_: 1 / 0))
    failed, drawn = (image for _, image in draw_figures(survey, sheets, "png", 1, without_bar))
    assert failed is None and drawn.startswith(b"\x89PNG")
    assert "The figure 'cases' is left out" in caplog.text


def test_figures_of_short_runs_are_labelled(survey_and_rows):
    survey, rows = survey_and_rows
    for kind in KINDS.values():
        for row in filter(kind.suits, rows):
            figure = Figure()
            kind.draw(figure, [PlottedRun(row, survey)])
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
