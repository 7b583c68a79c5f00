"""The figures against those of the last release, and the report against its survey."""

from pathlib import Path
from statistics import median

from environment import ROOT
from measuring import command_cost, report, survey_cost

from benchmarks.release import both_versions, compare

_ROUNDS = 3  # in turns, since a shared machine's speed drifts


def _figures(folder: Path, config: str, both: list[dict[str, str]]) -> None:
    survey_cost(ROOT / "configs" / config, folder)
    arguments = ("plot", folder / "out.h5", "-o", folder / "figures")
    times = [command_cost(*arguments, **version).seconds for version in both * _ROUNDS]
    compare(f"plot, for {config}", median(times[::2]), median(times[1::2]), least=2)


def _report(folder: Path) -> None:
    page = folder / "report.html"
    surveys, reports = [], []
    for _ in range(_ROUNDS):
        surveys.append(survey_cost(ROOT / "configs/fig1.yaml", folder).seconds)
        reports.append(command_cost("report", folder / "out.h5", "-o", page).seconds)
    ratio = median(reports) / median(surveys)
    value = f"{median(reports):.1f} s, {ratio:.2f}x"
    report("The report of fig1.yaml, over its survey", value, "1x", ratio <= 1)
    megabytes = page.stat().st_size / 1e6
    report("  its size", f"{megabytes:.1f} MB", "20 MB", megabytes < 20)


def measure(folder: Path) -> None:
    both = both_versions(folder)
    _figures(folder, "table1.yaml", both)
    _figures(folder, "fig1.yaml", both)
    _report(folder)
