"""Figures of physical runs, in their field's own terms."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from coagsurvey.core.field_units import field_unit
from coagsurvey.core.scales import Scales
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry

_SHOWN = 1e-3  # of a curve's peak, from which it counts for the range of diameters
_COLOURED = 1e-4  # of the highest density, or less where that hides the last spectrum
_CONSTANT = 1 + 1e-6  # a number that stays within this factor is drawn as constant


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
    diameter, number = (
        scales.material.diameter(run.mass),
        scales.material.per_log_diameter(run.mass, run.n[rows]),
    )
    curves = number, number * run.mass
    seen = np.any([each > _SHOWN * each.max(axis=1, keepdims=True) for each in curves], axis=(0, 1))
    low, high = diameter[seen][[0, -1]]
    length, time = field_unit("m", [low, high]), field_unit("s", run.t[-1:])
    units = field_unit("m^-3", [number.max()]), field_unit("kg m^-3", [curves[1].max()])
    for axes, each, unit, letter in zip(panels, curves, units, "NM", strict=True):
        for row, curve, shade in zip(rows, each, style.shades(len(rows)), strict=True):
            when = time.text(run.t[row], 3) if axes is panels[1] else None
            axes.semilogx(diameter / length.size, curve / unit.size, "-", color=shade, label=when)
        axes.set(xlim=(0.9 * low / length.size, 1.1 * high / length.size), ylim=(0, None))
        style.plain_ticks(axes.xaxis)
        label = style.with_unit(rf"$d{letter}/d\log_{{10}} D$", unit)
        style.finish(axes, style.with_unit("Diameter $D$", length), label)
    dimension = scales.material.fractal_dimension
    figure.suptitle(entry.label + f", $D_f$ = {dimension:g}" * (dimension < 3), fontsize=9)


def size_time(figure: Figure, entries: list[Entry]) -> None:
    """The banana plot. Without units it is in the mass."""
    (entry,), (axes,) = entries, style.panels(figure)
    run, scales = entry.stored, Scales.of(entry.stored.settings)
    size, density = run.mass, np.log(10) * run.mass * run.n
    if scales:
        size, density = (
            scales.material.diameter(size),
            scales.material.per_log_diameter(size, run.n),
        )
    peaks = density.max(axis=1, keepdims=True) + 1e-300
    peak = peaks.max()
    faintest = max(min(_COLOURED * peak, 100 * _COLOURED * peaks[-1, 0]), _COLOURED**2 * peak)
    seen = (density >= np.maximum(_SHOWN * peaks, faintest)).any(axis=0)
    low, high = np.flatnonzero(seen)[[0, -1]] if seen.any() else (0, 1)
    shown = slice(max(low - 2, 0), high + 3)
    time, length, unit = (
        entry.unit("s", run.t[-1:]),
        entry.unit("m", size[[low, high]]),
        entry.unit("m^-3", [peak]),
    )
    mesh = axes.pcolormesh(
        run.t / time.size,
        size[shown] / length.size,
        np.maximum(density[:, shown].T, faintest) / unit.size,
        norm=LogNorm(faintest / unit.size, peak / unit.size),
        shading="gouraud",
        rasterized=True,
    )
    axes.set(yscale="log", ylim=size[shown][[0, -1]] / length.size)
    letter, name = ("D", "Diameter") if scales else ("m", "Mass")
    if scales:
        style.plain_ticks(axes.yaxis)
    figure.colorbar(mesh, extend="min", label=style.with_unit(rf"$dN/d\log_{{10}} {letter}$", unit))
    labels = style.with_unit("Time", time), style.with_unit(f"{name} ${letter}$", length)
    style.finish(axes, *labels, entry.label)
    figure.set_size_inches(6.4, 3.7)


def number_decay(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    time = field_unit("s", [max(entry.stored.t[-1] for entry in entries)])
    unit = field_unit("m^-3", [max(entry.stored.moment(0).max() for entry in entries)])
    for entry, label in zip(entries, style.distinct_labels(entries), strict=True):
        number = entry.stored.moment(0)
        axes.plot(entry.stored.t / time.size, number / unit.size, label=label)
    least, most = axes.dataLim.intervaly
    axes.set_yscale(style.scale_for(axes.dataLim.intervaly))
    if 0 < most < _CONSTANT * least:  # or else the axis would magnify the rounding errors
        axes.set_ylim(0, 1.1 * most)
    style.finish(axes, style.with_unit("Time", time), style.with_unit("Number $N$", unit))
