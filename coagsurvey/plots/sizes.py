"""Figures of runs with physical units, drawn as aerosol and cloud physicists draw them.

They show the number N and the mass M of the particles in a volume, per decade of the diameter D.
From the stored spectrum n = dN/dm,

    dN/dlog10 D = ln(10) (d ln m / d ln D) m n,    dM/dlog10 D = m dN/dlog10 D,

where d ln m / d ln D is 3 for solid spheres, and the fractal dimension D_f for aggregates.
`Scales.of` gives a run's units and its material, which does that conversion, or None without units.
The runs are stored in SI units, and each axis is converted to a unit that suits its values, such as
nm or cm^-3. An *output* is the index of a stored time.

Each public function draws one kind of figure from `catalogue.py`, which also picks its runs. The
conversions must match the axes' labels. The constants, the ranges and the choice of times are a
matter of appearance, and no result depends on them.
"""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.display_units import display_unit
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.plots import style
from coagsurvey.plots.legends import labels_with_problem_settings
from coagsurvey.plots.plotted_run import PlottedRun

_VISIBLE_SHARE = 1e-3  # the axis of sizes covers all that is above this share of a curve's peak
_COLOUR_RANGE = 1e-4  # the usual ratio of the lowest to the highest density on the colour scale
_MOST_TIMES_BETWEEN = 6  # curves between the first and the last
_CONSTANT_WITHIN = 1 + 1e-6  # a number that stays within this factor is drawn as constant


def size_distribution(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw dN/dlog D and dM/dlog D against D side by side, for one run at several times."""
    (run,) = runs
    number_axes, mass_axes = style.panels(figure, 2)
    solution = run.stored
    scales = Scales.of(solution.settings)
    assert scales
    outputs = _outputs_to_draw(solution)
    diameter = scales.material.diameter(solution.mass)
    # Both have the shape (output, bin).
    number_curves = scales.material.per_log_diameter(solution.mass, solution.n[outputs])
    mass_curves = number_curves * solution.mass

    visible = _is_visible(number_curves) | _is_visible(mass_curves)
    smallest, largest = diameter[visible][[0, -1]]
    length_unit = display_unit("m", [smallest, largest])
    time_unit = display_unit("s", solution.t[-1:])
    x = diameter / length_unit.size
    x_limits = (0.9 * smallest / length_unit.size, 1.1 * largest / length_unit.size)
    for axes, curves, si_unit, symbol in (
        (number_axes, number_curves, "m^-3", "N"),
        (mass_axes, mass_curves, "kg m^-3", "M"),
    ):
        unit = display_unit(si_unit, [curves.max()])
        for output, curve, shade in zip(outputs, curves, style.shades(len(outputs)), strict=True):
            label = time_unit.text(solution.t[output], 3) if axes is mass_axes else None
            axes.semilogx(x, curve / unit.size, "-", color=shade, label=label)
        axes.set(xlim=x_limits, ylim=(0, None))
        style.decimal_ticks(axes.xaxis)
        y_label = style.with_unit(rf"$d{symbol}/d\log_{{10}} D$", unit)
        style.finish(axes, style.with_unit("Diameter $D$", length_unit), y_label)

    title = run.label
    if scales.material.fractal_dimension < 3:
        title += f", $D_f$ = {scales.material.fractal_dimension:g}"
    figure.suptitle(title, fontsize=9)


def _outputs_to_draw(solution: Solution) -> list[int]:
    """Return the first output, the last, and some between them. Empty spectra are left out.

    Those between are at the config's `times`, or else at 1, 3, 6 and 9 twelfths of the run.
    """
    t_last = solution.t[-1]
    asked_for = [t for t in solution.settings["times"] if 0 < t < t_last]
    if asked_for:
        stride = 1 + (len(asked_for) - 1) // _MOST_TIMES_BETWEEN
        between = asked_for[::stride]
    else:
        between = list(t_last * np.array([1, 3, 6, 9]) / 12)
    nearest = {int(np.abs(solution.t - t).argmin()) for t in (0, *between, t_last)}
    return [output for output in sorted(nearest) if solution.n[output].any()]


def _is_visible(curves: Array) -> Mask:
    """Return for each bin whether any of the curves, one in each row, is far enough from zero."""
    peaks = curves.max(axis=1, keepdims=True)
    return np.asarray((curves > _VISIBLE_SHARE * peaks).any(axis=0))


def size_time(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw dN/dlog D in colour over time and diameter, which is known as a banana plot.

    A run without units has the mass m in place of the diameter.
    """
    (run,) = runs
    (axes,) = style.panels(figure)
    solution = run.stored
    scales = Scales.of(solution.settings)
    if scales:
        size_name, symbol = "Diameter", "D"
        size = scales.material.diameter(solution.mass)
        density = scales.material.per_log_diameter(solution.mass, solution.n)
    else:
        size_name, symbol = "Mass", "m"
        size = solution.mass
        density = np.log(10) * solution.mass * solution.n  # dN/dlog10 m

    # The colours span four decades. They reach lower if the last spectrum would otherwise have
    # less than two of them, but never span more than eight.
    peaks = density.max(axis=1, keepdims=True) + 1e-300  # of each output, and never 0
    highest = peaks.max()
    lowest = min(_COLOUR_RANGE * highest, 100 * _COLOUR_RANGE * peaks[-1, 0])
    lowest = max(lowest, _COLOUR_RANGE**2 * highest)

    # A bin is shown if, at some time, it is on the colour scale and not far below that time's peak.
    visible = (density >= np.maximum(_VISIBLE_SHARE * peaks, lowest)).any(axis=0)
    first_bin, last_bin = np.flatnonzero(visible)[[0, -1]] if visible.any() else (0, 1)
    shown = slice(max(first_bin - 2, 0), last_bin + 3)  # with two more bins on each side

    time_unit = run.display_unit("s", solution.t[-1:])
    size_unit = run.display_unit("m", size[[first_bin, last_bin]])
    number_unit = run.display_unit("m^-3", [highest])
    mesh = axes.pcolormesh(
        solution.t / time_unit.size,
        size[shown] / size_unit.size,
        np.maximum(density[:, shown].T, lowest) / number_unit.size,
        norm=LogNorm(lowest / number_unit.size, highest / number_unit.size),
        shading="gouraud",
        rasterized=True,
    )
    axes.set(yscale="log", ylim=size[shown][[0, -1]] / size_unit.size)
    if scales:
        style.decimal_ticks(axes.yaxis)
    colour_label = style.with_unit(rf"$dN/d\log_{{10}} {symbol}$", number_unit)
    figure.colorbar(mesh, extend="min", label=colour_label)
    y_label = style.with_unit(f"{size_name} ${symbol}$", size_unit)
    style.finish(axes, style.with_unit("Time", time_unit), y_label, run.label)
    figure.set_size_inches(6.4, 3.7)


def number_decay(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the total number of particles against time, with a curve for each run."""
    (axes,) = style.panels(figure)
    time_unit = display_unit("s", [max(run.stored.t[-1] for run in runs)])
    number_unit = display_unit("m^-3", [max(run.stored.moment(0).max() for run in runs)])
    for run, label in zip(runs, labels_with_problem_settings(runs), strict=True):
        number = run.stored.moment(0)
        axes.plot(run.stored.t / time_unit.size, number / number_unit.size, label=label)
    least, most = axes.dataLim.intervaly
    axes.set_yscale(style.scale_for(axes.dataLim.intervaly))
    if 0 < most < _CONSTANT_WITHIN * least:  # or else the axis would magnify the rounding errors
        axes.set_ylim(0, 1.1 * most)
    x_label = style.with_unit("Time", time_unit)
    style.finish(axes, x_label, style.with_unit("Number $N$", number_unit))
