"""Figures of one spectrum as it evolves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coagsurvey.analysis import runaway
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.predicates import full_rows
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry


def _draw_times(axes: Axes, entry: Entry, rows: list[int], dash: str, labels: list[str]) -> None:
    for row, shade, label in zip(rows, style.shades(len(rows)), labels, strict=True):
        axes.plot(*entry.mass_density(row), color=shade, linestyle=dash, label=label)


def _when(entry: Entry, row: int) -> str:
    """The time, or near t_0 the time left to it, which t itself no longer shows."""
    run, sigma = entry.run, entry.row["sigma"]
    if sigma and (left := 1 / (sigma * run.m_star_rate[row])) < 1e-3 * run.t[row]:
        return f"$t_0 - t$ = {left:.1e}"
    return f"$t$ = {run.t[row]:.4g}"


def _keep_top(axes: Axes, decades: float) -> None:
    low, high = axes.dataLim.intervaly
    axes.set_ylim(max(low, high - decades), high + 0.05 * min(decades, high - low + 1))


def spectrum_evolution(figure: Figure, entries: list[Entry]) -> None:
    (axes,), (entry,) = style.panels(figure), entries
    rows = entry.spaced(6, start=0.1)
    _draw_times(axes, entry, rows, "-", [_when(entry, row) for row in rows])
    _keep_top(axes, 12)
    style.finish(axes, style.LOG_M, style.LOG_MASS_DENSITY, entry.label)


def _collapse(figure: Figure, entry: Entry, power: float, y_label: str) -> None:
    (axes,) = style.panels(figure)
    growth = np.log10(entry.run.m_star / entry.run.m_star[0])
    wanted = [int(np.argmin(np.abs(growth[: entry.last + 1] - at))) for at in (3, 6, 9)]
    for row in sorted({*wanted, entry.last}):
        log_x, level = entry.mass_density(row, scaled=True)
        shown = log_x > -12
        level = level[shown] + power * np.log10(entry.run.m_star[row])
        axes.plot(log_x[shown], level, label=_when(entry, row))
    _keep_top(axes, 8)
    style.finish(axes, style.LOG_X, y_label, entry.label)


def self_similar_approach(figure: Figure, entries: list[Entry]) -> None:
    _collapse(figure, entries[0], 0, style.LOG_MASS_DENSITY)


def gelation_collapse(figure: Figure, entries: list[Entry]) -> None:
    label = r"$\log_{10} m^2 n\, m_*^{\tau - 2}$"
    _collapse(figure, entries[0], entries[0].row["tau"] - 2, label)


def gelation_evolution(figure: Figure, entries: list[Entry]) -> None:
    (axes,), (entry,) = style.panels(figure), entries
    rows = entry.spaced(5, start=0.12)
    _draw_times(axes, entry, rows, "-", [_when(entry, row) for row in rows])
    floor = min(
        entry.mass_density(rows[-1])[1][: -2 * entry.row["bins_per_decade"] or None], default=0
    )
    later = full_rows(entry.run)[1:]
    later = later[entry.run.t[later] > (entry.row["t0"] or 0)] if later.size else later
    for row, colour in zip(later[-1::-5][:3], style.COLOURS[1::2], strict=False):
        label = f"$t$ = {entry.run.t[row]:.4g}, after $t_0$"
        axes.plot(*entry.mass_density(row), color=colour, linestyle="--", label=label)
    _keep_top(axes, 5 - 1.5 * floor)
    style.finish(axes, style.LOG_M, style.LOG_MASS_DENSITY, entry.label)


def runaway_tail(figure: Figure, entries: list[Entry]) -> None:
    """The runs differ in n_min."""
    above, below = style.panels(figure, 2, stacked=True)
    above.sharex(below)
    for entry, colour, dash in zip(entries, style.COLOURS, style.DASHES * 2, strict=False):
        run, best = entry.run, runaway.tail_row(entry.run)
        assert run.m_front is not None
        look: dict[str, Any] = {"color": colour, "linestyle": dash}
        label = rf"$n_\mathrm{{min}}$ = {entry.row['n_min']:g}"
        mass, slope = slopes(run, best)
        above.plot(np.log10(mass), slope, label=f"{label}, $t$ = {run.t[best]:.5g}", **look)
        fronts = np.log(run.m_front)
        for row in np.unique(np.searchsorted(fronts, fronts[-1] * np.array([0.15, 0.25, 0.5]))):
            below.plot(*entry.mass_density(row), linewidth=0.6, **look)
        below.plot(*entry.mass_density(best), label=f"{label} (thin: earlier)", **look)
    nu = entries[0].row["nu"]
    style.reference_level(above, -nu, r"$-\nu$")
    above.set_ylim(-nu - 4, -nu + 1)
    style.finish(above, "", style.SLOPE, entries[0].label)
    style.finish(below, style.LOG_M, style.LOG_MASS_DENSITY)
