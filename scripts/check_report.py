"""Open reports in a real browser, on a wide page and a narrow one, and check what it shows.

    python3 scripts/check_report.py [FOLDER]

It needs `chromium` on the PATH, and takes about a minute. It reports on the paper's survey, a
physical run, a fit, and a survey whose names look like HTML. The pages and their screenshots stay
in FOLDER, which is figures/reports unless another is given.
"""

import shutil
import sys
from pathlib import Path
from typing import Any

from environment import ROOT, call, prepare

PAGE_WIDTHS = {"wide": 1400, "narrow": 380}  # in CSS pixels
LARGEST_MEGABYTES = 20
FORMULA = "where(i < j, i + j, j + i)"
MARKUP_NAME = "a&amp;b <i>c <img src=x>"

# Each expression lists the faults of one kind on the page.
FAULTS = {
    "an image does not load": "[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)",
    "the page scrolls sideways": """[document.documentElement]
        .filter(page => page.scrollWidth > page.clientWidth).map(page => page.scrollWidth)""",
    "a link leads nowhere": """[...document.links]
        .filter(link => !document.getElementById(link.hash.slice(1))).map(link => link.href)""",
    "a section is missing": """['results', 'figures', 'settings', 'cite']
        .filter(id => !document.getElementById(id))""",
    "a table's rows do not match its headings": """[...document.querySelectorAll('table')]
        .filter(table => new Set([...table.rows].map(row => row.cells.length)).size != 1)
        .map(table => table.rows[0].innerText)""",
}


def write_reports(folder: Path) -> None:
    coagsurvey = [prepare("--editable", ".[test]"), "-m", "coagsurvey"]
    (folder / "markup.yaml").write_text(f'kernel: "{FORMULA}"\nnormalize: true', "utf-8")
    surveys = {
        "fig1": ("run", ROOT / "configs/fig1.yaml"),
        "smoke": ("run", ROOT / "configs/smoke.yaml"),
        "fit": ("fit", ROOT / "configs/fit.yaml"),
        MARKUP_NAME: ("run", folder / "markup.yaml"),
    }
    for name, (command, config) in surveys.items():
        page = "markup.html" if name == MARKUP_NAME else f"{name}.html"
        call(*coagsurvey, command, config, "-q", "-o", folder / f"{name}.h5")
        call(*coagsurvey, "report", folder / f"{name}.h5", "-o", folder / page)


def faults_of(browser: Any, report: Path, layout: str) -> list[str]:
    """Open one report with the network off, take its screenshot, and return what is wrong."""
    page = browser.new_page(viewport={"width": PAGE_WIDTHS[layout], "height": 900}, offline=True)
    requested, faults = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("console", lambda message: faults.append(f"the browser says: {message.text}"))
    page.goto(report.as_uri())

    faults += [f"{fault}: {each}" for fault, js in FAULTS.items() for each in page.evaluate(js)]
    faults += [f"it asks for {url}" for url in requested[1:] if not url.startswith("data:")]
    if report.stat().st_size > LARGEST_MEGABYTES * 1e6:
        faults.append(f"it is over {LARGEST_MEGABYTES} MB")
    if report.stem == "markup":
        shown = page.inner_text("body")
        faults += [f"it lacks {text}" for text in (MARKUP_NAME, FORMULA) if text not in shown]
    page.screenshot(path=report.with_name(f"{report.stem}-{layout}.png"), full_page=True)
    page.close()
    return faults


def open_reports(folder: Path, chromium: str) -> bool:
    """Print the faults of each report, and return whether there were none."""
    from playwright.sync_api import sync_playwright

    all_pass = True
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for report in sorted(folder.glob("*.html")):
            for layout in PAGE_WIDTHS:
                faults = faults_of(browser, report, layout)
                print(f"{report.name}, {layout}: {'; '.join(faults) or 'passes'}")
                all_pass &= not faults
    return all_pass


def main(folder_name: str = str(ROOT / "figures/reports")) -> int:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        sys.exit("This needs the browser chromium. On Debian: apt-get install chromium")
    folder = Path(folder_name).resolve()
    # Playwright, which drives the browser, has its own environment. This script goes on there.
    python = prepare("playwright", folder=".venv-browser")
    if not python.parents[1].samefile(sys.prefix):
        folder.mkdir(parents=True, exist_ok=True)
        write_reports(folder)
        call(python, __file__, folder)
        return 0
    return 0 if open_reports(folder, chromium) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
