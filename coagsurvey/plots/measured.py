"""Figures of runs that are set against the measurements that a config names under `measured`.

An instrument's *scan* gives the number of particles in each of its *channels* of size at one time.
The run stores those numbers, and its own for the same channels, as arrays of the shape (scan,
channel). A series of total numbers has a single channel, whose lower edge is 0. The *misfit* is
sum |model - measured| / sum measured, and comes from the analysis.

`measured` and `misfit_map` each draw one kind of figure from `catalogue.py`, which also picks its
runs. No fit depends on them, and the layout, the colours and the choice of scans may be changed.
The model must be summed over just the channels that a scan has values for, or the totals would not
be comparable. `data_file` must match the text that a run has stored for its measurements.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from coagsurvey.analysis.field import Row
from coagsurvey.core.arrays import Array
from coagsurvey.core.display_units import DisplayUnit
from coagsurvey.core.scales import Scales
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.sweeps import swept_axes

_SCANS_DRAWN = 5


def measured(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw one run beside its measurements in the upper panels, and the residuals in the lower.

    The last column has the total number against time. If the measurements resolve sizes, a column
    before it has the size distributions.
    """
    (run,) = runs
    solution = run.stored
    edges = solution.channel_edges
    assert edges is not None
    # `Scales` has the run's units, and converts masses to diameters. Total numbers have no sizes.
    scales = Scales.of(solution.settings) if edges[0] else None
    figure.set_size_inches(9.4 if scales else 5.2, 6.2)
    panels = figure.subplots(2, 2 if scales else 1, squeeze=False, height_ratios=(3, 2))
    _draw_totals(panels[0, -1], panels[1, -1], run)
    figure.suptitle(f"{run.label}: misfit = {run.analysis['misfit']:.3g}", fontsize=9)
    if scales:
        _draw_distributions(
            figure, panels[0, 0], panels[1, 0], run, scales.material.diameter(edges)
        )


def _data_and_model(run: PlottedRun) -> tuple[Array, Array]:
    """Return the measured and the modelled numbers, both with NaN where a scan has no value."""
    data, model = run.stored.measured, run.stored.modelled
    assert data is not None and model is not None
    return data, np.where(np.isfinite(data), model, np.nan)


def _scan_times(run: PlottedRun) -> tuple[Array, DisplayUnit]:
    """Return the scans' times as they are stored, and the unit in which to show them."""
    times = run.stored.scan_time
    assert times is not None
    return times, run.display_unit("s", times[-1:])


def _draw_totals(above: Axes, below: Axes, run: PlottedRun) -> None:
    """Draw the number in all the channels against time, and below it the relative residual."""
    data, model = np.nansum(_data_and_model(run), axis=2)  # both summed over the channels
    times, time_unit = _scan_times(run)
    t = times / time_unit.size
    unit = run.display_unit("m^-3", [data.max()])
    above.plot(t, data / unit.size, "o", markersize=2.5, label="measured")
    above.plot(t, model / unit.size, "-", label="model")
    above.set(ylabel=style.with_unit("Number $N$", unit), yscale=style.scale_for(data))
    above.legend(frameon=False)

    ratio = data / np.where(model > 0, model, np.nan)
    below.axhline(0, **style.REFERENCE)
    below.plot(t, 100 * (ratio - 1), "o", markersize=2.5)
    below.set(xlabel=style.with_unit("Time", time_unit), ylabel="Measured over model − 1 (%)")


def _draw_distributions(
    figure: Figure, above: Axes, below: Axes, run: PlottedRun, edge_diameters: Array
) -> None:
    """Draw dN/dlog D for a few scans, and below it the residuals of all the scans in colour."""
    data, model = _data_and_model(run)
    times, time_unit = _scan_times(run)
    log_widths = np.diff(np.log10(edge_diameters))
    length_unit = run.display_unit("m", edge_diameters[[0, -1]])
    number_unit = run.display_unit("m^-3", [np.nanmax(data / log_widths)])
    edges = edge_diameters / length_unit.size
    middles = np.sqrt(edges[1:] * edges[:-1])
    to_density = 1 / (log_widths * number_unit.size)  # from a channel's number to dN/dlog10 D

    # The scans are spaced quadratically, so that more of the early ones are drawn.
    places = (times.size - 1) * np.linspace(0, 1, _SCANS_DRAWN) ** 2
    scans = np.unique(np.round(places).astype(int))
    for scan, shade in zip(scans, style.shades(scans.size), strict=True):
        label = time_unit.text(times[scan], 3)
        above.plot(middles, data[scan] * to_density, "o", color=shade, markersize=2)
        above.plot(middles, model[scan] * to_density, "-", color=shade, label=label)
    above.legend(frameon=False)
    above.set(ylabel=style.with_unit(r"$dN/d\log_{10} D$", number_unit), ylim=(0, None))

    peaks = np.nanmax(data, axis=1, keepdims=True) + 1e-300  # never 0, even for an empty scan
    percent_of_peak = 100 * (data - model) / peaks
    t = times / time_unit.size
    time_edges = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    mesh = below.pcolormesh(
        edges, time_edges, percent_of_peak, cmap="RdBu_r", norm=CenteredNorm(), rasterized=True
    )
    figure.colorbar(mesh, label="Measured − model (% of the scan's peak)")
    below.set(
        xlabel=style.with_unit("Diameter $D$", length_unit),
        ylabel=style.with_unit("Time", time_unit),
    )
    for axes in (above, below):
        axes.set(xscale="log", xlim=edges[[0, -1]])
        style.decimal_ticks(axes.xaxis)


def data_file(analysis: Row) -> tuple[str, str]:
    """Return the name and the checksum of a run's measurements, stored as "NAME (CHECKSUM)"."""
    name, _, rest = analysis["problem"]["measured"].rpartition(" (")
    return name, rest.removesuffix(")")


def misfit_map(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the misfit in colour over the two settings that take the most values, and star the best.

    Where further settings vary, a cell has the least misfit among its runs. If only one setting
    varies, the figure is a curve.
    """
    (axes,) = style.panels(figure)
    misfits = np.array([run.analysis["misfit"] for run in runs])
    # The kernel's exponents can be axes only for runs without units.
    (x, x_label), (y, y_label) = swept_axes(runs, with_exponents=not runs[0].analysis["units"])
    if not np.ptp(x):  # only the second setting varies, so it goes on the x axis
        x, y = y, x
        x_label = y_label

    x_values, y_values = np.unique(x), np.unique(y)
    cell_of_run = (np.searchsorted(y_values, y), np.searchsorted(x_values, x))
    least = np.full((y_values.size, x_values.size), np.inf)
    np.minimum.at(least, cell_of_run, misfits)
    least[np.isinf(least)] = np.nan  # the cells without a run
    if y_values.size == 1:
        axes.plot(x_values, least[0], "o-")
        y, y_label = misfits, "Misfit"
    else:
        positive = least + 1e-12  # for the logarithmic scale of colours
        mesh = axes.pcolormesh(
            _cell_edges(x_values), _cell_edges(y_values), positive, norm=LogNorm(), cmap="viridis_r"
        )
        figure.colorbar(mesh, label="Misfit")
    axes.set(xscale=style.scale_for(x), yscale=style.scale_for(y))

    best = int(misfits.argmin())
    label = f"least: {misfits[best]:.3g}"
    axes.plot(x[best], y[best], "*", color=style.COLOURS[1], markersize=10, label=label)
    file_name, _ = data_file(runs[0].analysis)
    style.finish(axes, x_label, y_label, style.safe_text(file_name))


def _cell_edges(centres: Array) -> Array:
    """Return edges halfway between the centres on their axis, and as far beyond the outer two."""
    is_logarithmic = style.scale_for(centres) == "log"
    places = np.log(centres) if is_logarithmic else centres
    extended = np.pad(places, 1, "reflect", reflect_type="odd")  # one more step at each end
    edges = (extended[1:] + extended[:-1]) / 2
    return np.asarray(np.exp(edges) if is_logarithmic else edges)
