"""`coagsurvey report`. How a browser shows the page is checked by scripts/check_report.py."""

import base64
import shutil
from html.parser import HTMLParser

from helpers import CONFIGS, cli, rows_of

from coagsurvey import __version__
from coagsurvey.tables.notation import with_error


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def report_of(results, folder):
    assert cli("report", results, cwd=folder).stdout == "report.html\n"
    return Page(folder / "report.html")


def test_the_page_has_the_whole_survey_and_needs_nothing_else(small_results, tmp_path):
    page = report_of(small_results, tmp_path)
    for row in rows_of(small_results):
        assert row["run"] in page.text
        if row["t0"]:
            assert with_error(row["t0"], row["t0_err"]) in page.text
    assert "raise decades" in page.text  # the advice on what is withheld
    assert f"version {__version__}" in page.text and "cond-mat/0110411" in page.text

    links = [each[key] for _, each in page.tags for key in ("src", "href") if key in each]
    assert all(link.startswith(("#", "data:")) for link in links)
    images = [each["src"].partition(",")[2] for tag, each in page.tags if tag == "img"]
    assert len(images) > 5 and all(base64.b64decode(each)[:4] == b"\x89PNG" for each in images)


def test_a_users_text_stays_text(tmp_path):
    formula, name = "where(i < j, i + j, j + i)", "<script>a&amp;b {{ 1 }} _x^2.h5"
    (tmp_path / "config.yaml").write_text(f'{{kernel: "{formula}", decades: 3}}')
    cli("run", tmp_path / "config.yaml", "-o", tmp_path / name)
    page = report_of(tmp_path / name, tmp_path)
    assert name in page.text and formula in page.text
    assert "script" not in {tag for tag, _ in page.tags}


def test_a_fit_is_shown_with_its_errors_and_units(tmp_path):
    done = cli("fit", CONFIGS / "fit.yaml", "-o", tmp_path / "fit.h5")
    sticking = done.stdout.splitlines()[3].split()[0]
    page = report_of(tmp_path / "fit.h5", tmp_path)
    assert sticking.startswith("0.59") and sticking in page.text
    assert "number (cm⁻³)" in page.text and "293 K" in page.text


def test_missing_runs_are_named(small_config, tmp_path):
    cli("run", small_config, "-o", tmp_path / "out.h5", "--shard", "1/9")
    report_of(tmp_path / "out.h5", tmp_path)  # which the second one replaces
    assert report_of(tmp_path / "out.h5", tmp_path).text.count("has not been solved yet") == 8


def test_only_a_report_is_overwritten(small_results, tmp_path):
    results = shutil.copy(small_results, tmp_path)
    assert "left untouched" in cli("report", results, "-o", results, status=2).stderr
    assert (tmp_path / "out.h5").read_bytes() == small_results.read_bytes()
    (tmp_path / "index.html").write_text("<!DOCTYPE html><p>Mine")
    assert (
        "left untouched" in cli("report", results, "-o", tmp_path / "index.html", status=2).stderr
    )
    assert "is a folder" in cli("report", results, "-o", tmp_path, status=2).stderr
    assert "does not exist" in cli("report", results, "-o", tmp_path / "a/b.html", status=2).stderr
