"""Figures of physical runs, in their field's own terms."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from coagsurvey.core.scales import Scales
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry

_LENGTHS = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0, "km": 1e3}
_TIMES = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "yr": 3.15576e7}
_MASSES = {"ng": 1e-12, "µg": 1e-9, "mg": 1e-6, "g": 1e-3, "kg": 1.0}
_VOLUMES = {"m$^{-3}$": 1.0, "cm$^{-3}$": 1e6}
_SHOWN = 1e-3  # of a curve's peak, from which it counts for the range of diameters


def _unit(units: dict[str, float], value: float) -> tuple[str, float]:
    """The largest of which the value is at least two."""
    fitting = [unit for unit in units.items() if value >= 2 * unit[1]]
    return fitting[-1] if fitting else next(iter(units.items()))


def _rows(entry: Entry) -> list[int]:
    """The start, the end, and between them the times asked for, or else evenly spaced ones."""
    run = entry.stored
    asked = [t for t in run.settings["times"] if 0 < t < run.t[-1]]
    times = (
        asked[:: 1 + (len(asked) - 1) // 6] if asked else run.t[-1] * np.array([1, 3, 6, 9]) / 12
    )
    nearest = {int(np.abs(run.t - t).argmin()) for t in (0, *times, run.t[-1])}
    return [row for row in sorted(nearest) if run.n[row].any()]


def size_distribution(figure: Figure, entries: list[Entry]) -> None:
    (entry,), panels = entries, style.panels(figure, 2)
    run, rows = entry.stored, _rows(entry)
    scales = Scales.of(run.settings)
    assert scales
    diameter, number = scales.diameter(run.mass), 3 * math.log(10) * run.mass * run.n[rows]
    curves = number, number * run.mass
    seen = np.any([each > _SHOWN * each.max(axis=1, keepdims=True) for each in curves], axis=(0, 1))
    low, high = diameter[seen][[0, -1]]
    length, metres = _unit(_LENGTHS, math.sqrt(low * high) / 5)
    (volume, per), (mass, kg) = _unit(_VOLUMES, number.max()), _unit(_MASSES, curves[1].max())
    labels = rf"$dN/d\log_{{10}} D$ ({volume})", rf"$dM/d\log_{{10}} D$ ({mass} m$^{{-3}}$)"
    for axes, each, unit, label in zip(panels, curves, (per, kg), labels, strict=True):
        for row, curve, shade in zip(rows, each, style.shades(len(rows)), strict=True):
            name, seconds = _unit(_TIMES, 2 * run.t[row] or 2)
            when = f"{run.t[row] / seconds:.3g} {name}" if axes is panels[1] else None
            axes.semilogx(diameter / metres, curve / unit, "-", color=shade, label=when)
        axes.set(xlim=(0.9 * low / metres, 1.1 * high / metres), ylim=(0, None))
        steps = (1, 2, 5) if high < 300 * low else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        style.finish(axes, f"Diameter $D$ ({length})", label)
    figure.suptitle(entry.label, fontsize=9)


def number_decay(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    name, seconds = _unit(_TIMES, max(entry.stored.t[-1] for entry in entries))
    volume, per = _unit(_VOLUMES, max(entry.stored.moment(0).max() for entry in entries))
    for entry, label in zip(entries, style.distinct_labels(entries), strict=True):
        number = entry.stored.moment(0)
        axes.plot(entry.stored.t / seconds, number / per, label=label)
    low, high = axes.dataLim.intervaly
    axes.set_yscale("log" if 0 < 20 * low < high else "linear")
    style.finish(axes, f"Time ({name})", f"Number $N$ ({volume})")
