"""Figures of finite systems, and of solutions of the coagulation equation beside them.

A *finite system* begins with n0 particles, which merge at random: the Marcus-Lushnikov process. It
is simulated by Gillespie's algorithm or by tau-leaping, and a run stores means over its
*realizations*. A *deterministic* run solves the coagulation equation, and has no realizations. The
figures call it "bins", which is the config's name for the sectional method. Its gel is *reactive*
if it sweeps up the other particles, as the heaviest particle of a finite system does, and is
otherwise *inert*. n(m) is the spectrum, and t_end is the time at which the user has ended a run.

`largest_mass`, `finite_spectrum` and `runaway_times` each draw one kind of figure from
`catalogue.py`, and the other public functions help it to pick and group their runs. The ranges and
thresholds here are a matter of appearance, and no result depends on them. But users' scripts depend
on the files' names, so the text of `by_kernel` must not change. And a ratio of two spectra is fair
only if both are averaged over the same bins.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution
from coagsurvey.core.words import in_name
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun

# The particles in a bin, summed over all the realizations. Ten have a Poisson error of 32%.
_FEWEST_FOR_A_RATIO = 10


def by_kernel(analysis: Row) -> str:
    """Return the part of a file's name that the runs with one kernel and one t_end share."""
    parts = [] if analysis["kernel"] == "power" else [analysis["kernel"]]
    for name in ("mu", "nu", "t_end"):
        if analysis[name] is not None:
            parts.append(name + in_name(analysis[name]))
    for name, value in analysis["params"].items():
        if name not in ("mu", "nu"):
            parts.append(f"{name}{value}")
    return "_".join(parts)


def is_finite(analysis: Row) -> bool:
    return bool(analysis["realizations"])


def has_finite_and_deterministic(analyses: list[Row]) -> bool:
    return {is_finite(each) for each in analyses} == {True, False}


def _label(analysis: Row) -> str:
    """Return a run's entry in a legend: its method, or its kind of gel, and any n0."""
    label = str(analysis["method"])
    if not is_finite(analysis):
        label += f", {analysis['gel'] or 'inert'} gel"
    if analysis["n0"]:
        label += f", $n_0$ = {analysis['n0']:.3g}"
    return str(label)


def largest_mass(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the heaviest particle's share of the mass against time, for each finite system.

    A band gives the standard error. The curves from tau-leaping are dashed.
    """
    (axes,) = style.panels(figure)
    time_unit = runs[0].display_unit("s", [run.stored.t[-1] for run in runs])
    rise_times = []  # at which each curve reaches 90% of its last value
    for run, shade in zip(runs, style.shades(len(runs)), strict=True):
        solution = run.stored
        assert solution.largest is not None and solution.largest_err is not None
        t = solution.t / time_unit.size
        # n0 times the mean initial mass of a particle, M_1 / M_0.
        total_mass = run.analysis["n0"] * solution.moment(1)[0] / solution.moment(0)[0]
        share = solution.largest / total_mass
        error = solution.largest_err / total_mass
        dash = "--" if "leap_tolerance" in solution.settings else "-"
        axes.plot(t, share, color=shade, linestyle=dash, label=_label(run.analysis))
        axes.fill_between(t, share - error, share + error, color=shade, alpha=0.3, linewidth=0)
        rise_times.append(t[np.argmax(share >= 0.9 * share[-1])])
    if max(rise_times) > 30 * min(rise_times):  # a linear axis would hide the fastest curves
        axes.set(xscale="log", yscale="log")
    else:
        axes.set_xlim(0, min(1.3 * max(rise_times), axes.dataLim.x1))
    y_label = "The heaviest particle's share of the mass"
    style.finish(axes, style.with_unit("$t$", time_unit), y_label, runs[0].kernel_text)


def finite_spectrum(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw m^2 n at t_end, and the ratio of each finite system's spectrum n to a deterministic one.

    Finite systems are dots, and deterministic runs are lines. A ratio has the Poisson error of the
    particles that were counted in its bin.
    """
    spectra, ratios = style.panels(figure, 2)
    first = runs[0]
    unit = first.display_unit("kg m^-3", first.stored.moment(1)[:1])
    for run, colour, dash in zip(runs, style.COLOURS, style.DASHES, strict=False):
        solution, label = run.stored, _label(run.analysis)
        if not is_finite(run.analysis):
            mass, n = spectrum(solution, -1)
            sizes, _ = first.size_axis(mass)
            spectra.loglog(
                sizes, n * mass**2 / unit.size, color=colour, linestyle=dash, label=label
            )
            continue
        mass, n = solution.mass, solution.n[-1]
        sizes, _ = first.size_axis(mass)
        counts = _particles_counted(run)
        filled = counts > 0
        mass_density = n * mass**2 / unit.size
        spectra.loglog(sizes[filled], mass_density[filled], ".", color=colour, label=label)

        ratio = n / _averaged_over_bins(_counterpart(run, runs).stored, solution)
        shown = counts >= _FEWEST_FOR_A_RATIO
        errors = ratio[shown] / np.sqrt(counts[shown])
        ratios.errorbar(sizes[shown], ratio[shown], errors, fmt=".", color=colour, linewidth=0.6)

    finite_systems = [run.stored for run in runs if is_finite(run.analysis)]
    heaviest = max(each.mass[each.n[-1] > 0][-1] for each in finite_systems)
    x_limits, x_label = first.size_axis(np.array([first.stored.mass[0] / 2, 3 * heaviest]))
    highest = spectra.dataLim.y1
    spectra.set(ylim=(1e-9 * highest, 5 * highest), xlim=x_limits)
    # An invisible line gives the logarithmic axis a range even if no ratio is shown.
    left, _ = spectra.get_xlim()
    ratios.plot([left, 20 * left], [1, 1], alpha=0)
    ratios.set_xscale("log")
    style.reference_level(ratios, 1, "_")  # matplotlib leaves this label out of the legend
    if first.analysis["units"]:
        for axes in (spectra, ratios):
            axes.set_xlim(*x_limits)
            style.decimal_ticks(axes.xaxis)
    t_end = first.analysis["t_end"]
    title = f"{first.kernel_text}, $t$ = {first.display_unit('s', [t_end]).text(t_end, 6)}"
    style.finish(spectra, x_label, style.with_unit("$m^2 n$", unit), title)
    style.finish(ratios, x_label, "Mean $n$ over that of the bins")


def _particles_counted(run: PlottedRun) -> Array:
    """Return the particles in each bin at the end, summed over a finite system's realizations."""
    solution = run.stored
    assert solution.bin_number is not None
    per_initial_particle = solution.bin_number[-1] / solution.moment(0)[0]
    return np.asarray(per_initial_particle * run.analysis["n0"] * run.analysis["realizations"])


def _counterpart(finite: PlottedRun, runs: list[PlottedRun]) -> PlottedRun:
    """Return the deterministic run to divide by: one with a reactive gel, then with the same n0."""

    def likeness(run: PlottedRun) -> tuple[bool, bool]:
        return run.analysis["gel"] == "reactive", run.analysis["n0"] == finite.analysis["n0"]

    return max((run for run in runs if not is_finite(run.analysis)), key=likeness)


def _averaged_over_bins(deterministic: Solution, finite: Solution) -> Array:
    """Return a deterministic run's last spectrum, averaged over each bin of a finite system.

    ln n is interpolated linearly in ln m, to the middles of the three thirds of a bin. A bin as
    narrow as the first holds a single size, and is sampled at that. Beyond the spectrum it is NaN.
    """
    assert finite.edges is not None
    mass, n = spectrum(deterministic, -1)
    if not mass.size:  # the gel has taken it all
        return np.full(finite.mass.size, np.nan)
    # Of seven points from edge to edge, these lie at 1/6, 3/6 and 5/6. The shape is (3, bin).
    middles_of_thirds = np.linspace(finite.edges[:-1], finite.edges[1:], 7)[1::2]
    is_wide = finite.width > 1.5 * finite.width[0]
    samples = np.where(is_wide, middles_of_thirds, finite.mass)
    log_n = np.interp(np.log(samples), np.log(mass), np.log(n), left=np.nan, right=np.nan)
    return np.asarray(np.exp(log_n).mean(axis=0))


class RunawayTime(NamedTuple):
    """The result that says when a run's heaviest particles run away, and the size of its system."""

    name: str  # "t_half" or "t_crit"
    particles: float  # n0, or 1 / n_min


def runaway_time(analysis: Row) -> RunawayTime | None:
    """Return which runaway time a run gives, if any.

    t_half is when the heaviest particle, or the gel, first holds half of the mass. t_crit is when
    the heaviest occupied mass becomes infinite, in a spectrum that is cut off wherever a bin has
    fewer than n_min particles.
    """
    if analysis["t_half"] and analysis["n0"]:
        return RunawayTime("t_half", analysis["n0"])
    if analysis["t_crit"] and analysis["n_min"]:
        return RunawayTime("t_crit", 1 / analysis["n_min"])
    return None


def runaway_times(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw t_half against ln n0, and t_crit against ln(1/n_min), in a series for each method.

    The figure shows whether the cut-off n_min acts like a system of 1/n_min particles.
    """
    (axes,) = style.panels(figure)
    series = defaultdict(list)  # by label, the points (ln of the particles, time, its error)
    for run in runs:
        analysis = run.analysis
        found = runaway_time(analysis)
        assert found is not None  # the catalogue picks only such runs
        method = "bins, reactive gel" if analysis["gel"] == "reactive" else analysis["method"]
        point = (math.log(found.particles), analysis[found.name], analysis[f"{found.name}_err"])
        series[f"{found.name}, {method}"].append(point)

    all_times = [time for points in series.values() for _, time, _ in points]
    unit = runs[0].display_unit("s", all_times)
    for label, marker in zip(sorted(series), itertools.cycle("s^oDv<>")):
        log_particles, times, errors = np.array(sorted(series[label])).T
        axes.errorbar(
            log_particles,
            times / unit.size,
            errors / unit.size,
            marker=marker,
            markersize=4,
            fillstyle="none",
            label=label,
        )
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    x_label = r"$\ln n_0$, or $\ln(1/n_\mathrm{min})$"
    style.finish(axes, x_label, style.with_unit("$t$", unit), runs[0].kernel_text)
