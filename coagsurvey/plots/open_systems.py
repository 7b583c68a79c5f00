"""Figures of fed and drained systems."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.analysis.steady import OUTCOMES
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry
from coagsurvey.plots.sweeps import swept_axes
from coagsurvey.processes import PROCESS_NAMES
from coagsurvey.tables.notation import with_error


def steady_spectrum(figure: Figure, entries: list[Entry]) -> None:
    """n over its prediction, or over the fitted law, or else the mass in each decade."""
    (axes,), (entry,) = style.panels(figure), entries
    row, (mass, n) = entry.row, spectrum(entry.stored, -1)
    slope = row["steady_slope_theory"] or row["steady_slope"]
    sizes, x_label = entry.size_axis(mass)
    if slope is None:
        unit = entry.unit("kg m^-3", [np.max(n * mass**2)])
        axes.loglog(sizes, n * mass**2 / unit.size)
        axes.set_ylim(np.max(n * mass**2) / unit.size * np.array([1e-8, 3]))
        label = style.with_unit("$m^2 n$", unit)
    else:
        level = np.exp(np.log(n) - slope * np.log(mass))
        axes.semilogx(sizes, level, label="steady state")
        style.reference_level(axes, row["steady_amplitude_theory"], "predicted")
        axes.set_ylim(0, 2 * (row["steady_amplitude_theory"] or np.median(level)))
        label = f"$n\\, m^{{{-slope:.4g}}}$" + " (SI units)" * bool(row["units"])
    if row["units"]:
        style.plain_ticks(axes.xaxis)
    style.finish(axes, x_label, label, entry.label)


def mass_budget(figure: Figure, entries: list[Entry]) -> None:
    (axes,), (entry,) = style.panels(figure), entries
    run = entry.stored
    parts = {"fed": run.source_mass, "in the particles": run.moment(1)}
    parts |= {"taken by the sink": run.sink_mass, "beyond the grid": run.gel_mass}
    if run.growth_mass is not None:
        parts |= {"gained by growth": run.growth_mass, "lost by shrinking": -run.growth_mass}
    shown = {name: mass for name, mass in parts.items() if mass is not None and mass.max() > 0}
    largest = max(mass.max() for mass in shown.values())
    time, unit = entry.unit("s", run.t[-1:]), entry.unit("kg m^-3", [largest])
    t = run.t / time.size
    for name, mass in shown.items():
        if mass.max() > 1e-9 * largest:
            axes.plot(t[1:], np.where(mass > 0, mass / unit.size, np.nan)[1:], label=name)
    if entry.row["t_end"] is None:
        start = t[max(int(np.argmax(np.abs(run.moment(0) / run.moment(0)[-1] - 1) < 0.999)), 1)]
        axes.set(xscale="log", yscale="log", xlim=(max(start, 1e-14 * t[-1]), t[-1]))
        least = run.moment(1)[t >= axes.get_xlim()[0]].min()
        axes.set_ylim(0.1 * least / unit.size, 3 * largest / unit.size)
    style.finish(axes, style.with_unit("$t$", time), style.with_unit("Mass", unit), entry.label)


def cycle(figure: Figure, entries: list[Entry]) -> None:
    (in_time, in_plane), (entry,) = style.panels(figure, 2), entries
    run, period = entry.stored, entry.row["period"]
    last, time = run.t >= run.t[-1] - 3.001 * period, entry.unit("s", [period])
    for order in range(3):
        moment = run.moment(order)[last]
        in_time.plot(run.t[last] / time.size, moment / moment.mean(), label=f"$M_{order}$")
    measured = with_error(period / time.size, entry.row["period_err"] / time.size)
    title = f"period = {measured} {time.name}".strip()
    style.finish(in_time, style.with_unit("$t$", time), "Over its mean", title)
    number, mass = entry.unit("m^-3", run.moment(0)[last]), entry.unit("kg", run.m_star[last])
    in_plane.plot(run.moment(0)[last] / number.size, run.m_star[last] / mass.size)
    labels = style.with_unit("$M_0$", number), style.with_unit("$m_*$", mass)
    style.finish(in_plane, *labels, entry.label)


def family(row: Row) -> str:
    """The processes that a run has, since each set of them gets its own map."""
    names = [name.split(".")[0] for name in row["problem"]]
    return "-".join(name for name in PROCESS_NAMES if name in names)


def outcome_map(figure: Figure, entries: list[Entry]) -> None:
    """Over the two settings that take the most values."""
    (axes,), ((x, x_name), (y, y_name)) = style.panels(figure), swept_axes(entries)
    for outcome, colour, marker in zip((*OUTCOMES, None), style.COLOURS, "osD+", strict=False):
        if (chosen := np.array([entry.row["outcome"] == outcome for entry in entries])).any():
            look: dict[str, Any] = {"color": colour, "markersize": 6}
            axes.plot(x[chosen], y[chosen], marker, label=outcome or "withheld", **look)
    axes.set(xscale=style.scale_for(x), yscale=style.scale_for(y))
    style.finish(axes, x_name, y_name, family(entries[0].row).replace("-", ", "))
