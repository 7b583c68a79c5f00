"""Figures of runs that are set against measurements."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from coagsurvey.core.arrays import Array
from coagsurvey.core.scales import Scales
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry
from coagsurvey.plots.sweeps import swept_axes

_SCANS = 5  # that are drawn


def measured(figure: Figure, entries: list[Entry]) -> None:
    (entry,) = entries
    run = entry.stored
    data, model, times, edges = run.measured, run.modelled, run.scan_time, run.channel_edges
    assert data is not None and model is not None and times is not None and edges is not None
    model, time = np.where(np.isfinite(data), model, np.nan), entry.unit("s", times[-1:])
    label, t = style.with_unit("Time", time), times / time.size
    scales = Scales.of(run.settings) if edges[0] else None
    figure.set_size_inches(9.4 if scales else 5.2, 6.2)
    panels = figure.subplots(2, 1 + bool(scales), squeeze=False, height_ratios=(3, 2))
    _totals(panels[:, -1].tolist(), entry, t, label, np.nansum([data, model], axis=2))
    figure.suptitle(f"{entry.label}: misfit = {entry.row['misfit']:.3g}", fontsize=9)
    if not scales:
        return
    (spectra, residuals), diameters = panels[:, 0], scales.material.diameter(edges)
    widths, length = np.diff(np.log10(diameters)), entry.unit("m", diameters[[0, -1]])
    unit, sizes = entry.unit("m^-3", [np.nanmax(data / widths)]), diameters / length.size
    rows = np.unique(np.round((t.size - 1) * np.linspace(0, 1, _SCANS) ** 2).astype(int))
    middles, per_width = np.sqrt(sizes[1:] * sizes[:-1]), 1 / (widths * unit.size)
    for row, shade in zip(rows, style.shades(rows.size), strict=True):
        spectra.plot(middles, data[row] * per_width, "o", color=shade, markersize=2)
        spectra.plot(
            middles, model[row] * per_width, "-", color=shade, label=time.text(times[row], 3)
        )
    spectra.legend(frameon=False)
    spectra.set(ylabel=style.with_unit(r"$dN/d\log_{10} D$", unit), ylim=(0, None))
    share = 100 * (data - model) / (np.nanmax(data, axis=1, keepdims=True) + 1e-300)
    bounds = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    mesh = residuals.pcolormesh(
        sizes, bounds, share, cmap="RdBu_r", norm=CenteredNorm(), rasterized=True
    )
    figure.colorbar(mesh, label="Measured − model (% of the scan's peak)")
    residuals.set(xlabel=style.with_unit("Diameter $D$", length), ylabel=label)
    for axes in (spectra, residuals):
        axes.set(xscale="log", xlim=sizes[[0, -1]])
        style.plain_ticks(axes.xaxis)


def _totals(panels: list[Axes], entry: Entry, t: Array, label: str, totals: Array) -> None:
    (above, below), (data, model) = panels, totals
    unit = entry.unit("m^-3", [data.max()])
    above.plot(t, data / unit.size, "o", markersize=2.5, label="measured")
    above.plot(t, model / unit.size, "-", label="model")
    above.set(ylabel=style.with_unit("Number $N$", unit), yscale=style.scale_for(data))
    above.legend(frameon=False)
    below.axhline(0, **style.REFERENCE)
    below.plot(t, 100 * (data / np.where(model > 0, model, np.nan) - 1), "o", markersize=2.5)
    below.set(xlabel=label, ylabel="Measured over model − 1 (%)")


def misfit_map(figure: Figure, entries: list[Entry]) -> None:
    """Over the two settings that take the most values, with the best of any others."""
    (axes,), misfits = style.panels(figure), np.array([entry.row["misfit"] for entry in entries])
    (x, x_name), (y, y_name) = swept_axes(entries, exponents=not entries[0].row["units"])
    best = int(misfits.argmin())
    if not np.ptp(x):
        x, x_name, y = y, y_name, x
    xs, ys = np.unique(x), np.unique(y)
    least = np.full((ys.size, xs.size), np.inf)
    np.minimum.at(least, (np.searchsorted(ys, y), np.searchsorted(xs, x)), misfits)
    least[np.isinf(least)] = np.nan
    if ys.size == 1:
        axes.plot(xs, least[0], "o-")
        y, y_name = misfits, "Misfit"
    else:
        mesh = axes.pcolormesh(
            _bounds(xs), _bounds(ys), least + 1e-12, norm=LogNorm(), cmap="viridis_r"
        )
        figure.colorbar(mesh, label="Misfit")
    axes.set(xscale=style.scale_for(x), yscale=style.scale_for(y))
    axes.plot(
        x[best],
        y[best],
        "*",
        color=style.COLOURS[1],
        markersize=10,
        label=f"least: {misfits[best]:.3g}",
    )
    style.finish(
        axes, x_name, y_name, style.plain(entries[0].row["problem"]["measured"].rpartition(" (")[0])
    )


def _bounds(values: Array) -> Array:
    logarithmic = style.scale_for(values) == "log"
    places = np.pad(np.log(values) if logarithmic else values, 1, "reflect", reflect_type="odd")
    bounds = (places[1:] + places[:-1]) / 2
    return np.asarray(np.exp(bounds) if logarithmic else bounds)
