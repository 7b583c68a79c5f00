"""What the digits of the collocation method cost, and the three methods side by side."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from environment import ROOT
from matplotlib.figure import Figure
from measuring import cpu_seconds, report, survey_cost
from ruamel.yaml import YAML

from benchmarks.release import in_default_runs
from coagsurvey import analyze, load, solve
from coagsurvey.analysis.compare import AGREEMENT, gaps
from coagsurvey.plots import style

_FORMULAS = (
    "(i^(1/3) * j + j^(1/3) * i) / 2",
    "(i * j)^(1/3) * ((i + j) / 2)^(2/3)",
    "(1 + (i * j)^0.7) / 2",
)
_MOST_DEFAULT_RUNS = {1e-6: 5, 1e-7: 12, 1e-8: 30}  # by accuracy
_MOST_MEGABYTES = 300
_COMPARED = {"mu": 1 / 3, "nu": 1}  # a problem that all three methods take
_SETTINGS = {
    "bins": [{"accuracy": 10.0**-digits} for digits in range(2, 8)],
    "laplace": [{"decades": decades} for decades in (6, 9, 13, 18, 24, 32)],
    "collocation": [{"accuracy": 1e-2, "decades": decades} for decades in (6, 9, 13)]
    + [{"accuracy": 10.0**-digits} for digits in (6, 7, 8)],
}


def _costs(folder: Path) -> None:
    for formula in _FORMULAS:
        for accuracy, most in _MOST_DEFAULT_RUNS.items():
            call = partial(solve, kernel=formula, method="collocation", accuracy=accuracy)
            assert analyze(call())["accuracy_reached"]
            in_default_runs(f"{formula} to {accuracy:.0e}", call, most, folder)
    for decades in (30, 100):
        settings = {"mu": 0, "nu": 0.5, "method": "collocation", "accuracy": 1e-8}
        (config := folder / "long.yaml").write_text(str(settings | {"decades": decades}))
        cost = survey_cost(config, folder)
        value = f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"
        is_met = cost.megabytes < _MOST_MEGABYTES
        report(
            f"The command, at 1e-08 on {decades} decades", value, f"{_MOST_MEGABYTES} MB", is_met
        )


def _table_1(folder: Path) -> None:
    """Solve the paper's Table 1 by collocation and by the Laplace method, and compare the two."""
    settings = YAML(typ="safe").load(ROOT / "configs/table1-precise.yaml")
    rows = {}
    for method in ("laplace", "collocation"):
        own = {"method": method} | ({"accuracy": 1e-7} if method == "collocation" else {})
        (config := folder / "table.yaml").write_text(str(settings | own))
        cost = survey_cost(config, folder)
        report(f"Table 1 by {method}", f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
        rows[method] = sorted(map(analyze, load(folder / "out.h5")), key=_exponents)
    reached = sum(row["accuracy_reached"] for row in rows["collocation"])
    report("  rows that reach 1e-07", str(reached), "15", reached == 15)
    pairs = zip(rows["collocation"], rows["laplace"], strict=True)
    worst = max(max(gaps(*pair).values()) for pair in pairs)
    report("  the most combined errors apart", f"{worst:.2f}", f"{AGREEMENT:g}", worst <= AGREEMENT)


def _exponents(row: dict[str, Any]) -> tuple[float, float]:
    return row["mu"], row["nu"]


def _analysed(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # that a short range falls short
        return analyze(solve(**_COMPARED, **settings, method=method))


def _work_precision(path: Path) -> None:
    """Draw the larger relative error of t_0 and sigma against the time, as stated and as found."""
    truth = _analysed("collocation", {"accuracy": 1e-8, "decades": 50})
    unit = cpu_seconds(partial(solve, **_COMPARED), repeats=9)
    with matplotlib.rc_context(style.SETTINGS):
        figure = Figure(figsize=(8, 4), layout="constrained")
        stated_axes, true_axes = figure.subplots(1, 2, sharex=True, sharey=True)
        for (method, each_setting), marker in zip(_SETTINGS.items(), "os^", strict=True):
            points = []
            for settings in each_setting:
                row = _analysed(method, settings)
                repeats = 1 if method == "bins" and settings["accuracy"] < 1e-4 else 5
                runs = cpu_seconds(_analysed, method, settings, repeats=repeats) / unit
                stated = max(row[f"{name}_err"] / row[name] for name in ("t0", "sigma"))
                true = max(abs(row[name] / truth[name] - 1) for name in ("t0", "sigma"))
                report(f"{method} with {settings}", f"{stated:.0e}, {true:.0e}, {runs:.1f}x")
                points.append((runs, stated, true))
            runs, stated, true = zip(*points, strict=True)
            stated_axes.loglog(runs, stated, marker=marker, markersize=5, label=method)
            true_axes.loglog(runs, true, marker=marker, markersize=5)
        stated_axes.set(title="The error estimate", ylabel=r"relative error of $t_0$ and $\sigma$")
        true_axes.set(title="The true error")
        figure.supxlabel("CPU time, in default runs")
        stated_axes.legend()
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=100)
    print(f"Drew {path}")


def measure(folder: Path) -> None:
    _costs(folder)
    _table_1(folder)
    _work_precision(ROOT / "figures/three-methods.png")
