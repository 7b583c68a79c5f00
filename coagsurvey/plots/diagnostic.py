"""The diagnostic figure: the data from which one run's exponents were measured.

It lets a user judge an exponent by eye, as the local value should level off within the shaded
window of its fit. The left panel has what is measured along the growth in time, and the right
panel what is measured on the spectrum. A local exponent is a finite difference of logarithms.

`catalogue.py` lists the figure. The fitted values and their windows come from the analysis, and no
result depends on this module. Each curve must tend to the level that is drawn with it, as its
docstring says. The ranges, ticks, hatches and choices of times may be changed freely.

n(m) is the spectrum, which goes as m^-tau far below its characteristic mass m_*. That mass grows as
t^z, or diverges at the gel time t_0 as (t_0 - t)^(-1/sigma). In the instantaneous regime (nu > 1)
the *front*, which is the heaviest mass that takes part in mergers, instead reaches infinity at
t_crit. The kernel goes as i^mu j^nu for i << j. An *output* is the index of a stored time.
"""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coagsurvey.analysis import runaway
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import has_passed_top
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, equal
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.tables.notation import with_error

_HATCHES = ("", "//", "\\\\", "..", "xx", "--")  # one for each window, since they may overlap
_LINEAR_RANGE = 0.15  # the axis of slopes is linear within about this distance of its centre


def diagnostic(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw one run's local exponents in time and in mass, with the fits' windows and the notes."""
    (run,) = runs
    analysis = run.analysis
    growth_axes, spectrum_axes = style.panels(figure, 2)
    figure.set_size_inches(9, 4.8)

    # Each fit's window is shaded in the panel of the data that it has used. For a gelling kernel or
    # mu = 0, tau is measured along the growth, and not on a single spectrum.
    measured_in_time = ["sigma", "t0", "z", "growth_rate"]
    if analysis["regime"] == GELLING or equal(run.solution.mu, 0):
        measured_in_time.append("tau")
    of_growth: dict[str, Estimate] = {}
    of_spectrum: dict[str, Estimate] = {}
    for name, estimate in analysis["estimates"].items():
        if not FIELDS[name].estimators:  # it is derived from other results, and not fitted
            continue
        if name in measured_in_time:
            of_growth[name] = estimate
        else:
            of_spectrum[name] = estimate
    _shade_windows(growth_axes, of_growth)
    _shade_windows(spectrum_axes, of_spectrum)

    if analysis["regime"] == INSTANTANEOUS:
        _draw_front_arrival(growth_axes, run)
    else:
        _draw_growth_exponent(growth_axes, run)
    if run.solution.s is None:
        _draw_spectrum_slope(spectrum_axes, run)
    else:  # the Laplace method stores a transform in place of the spectrum
        _draw_transform_slope(spectrum_axes, run)

    notes = textwrap.fill(analysis["notes"], 150).replace("$", r"\$")
    figure.suptitle(f"{run.label}: {analysis['regime']}\n{notes}".strip(), fontsize=8)


def _shade_windows(axes: Axes, estimates: dict[str, Estimate]) -> None:
    """Shade each range of masses that a fit has used, and give its results in the legend."""
    labels_by_window: dict[tuple[float, float], list[str]] = {}
    for name, estimate in estimates.items():
        if estimate.window is not None:
            label = f"{name} = {with_error(estimate.value, estimate.error)}"
            labels_by_window.setdefault(estimate.window, []).append(label)
    for window, colour, hatch in zip(labels_by_window, style.COLOURS[1:], _HATCHES, strict=False):
        low, high = np.log10(window)
        label = "\n".join(labels_by_window[window])
        axes.axvspan(low, high, color=colour, label=label, alpha=0.18, hatch=hatch, linewidth=0.5)


def _draw_growth_exponent(axes: Axes, run: PlottedRun) -> None:
    """Draw d ln r / d ln m_* against m_*, where r = d ln m_* / dt is the rate of growth.

    It tends to sigma if the run gels, to 0 if m_* grows exponentially, and to -1/z if m_* ~ t^z.
    The derivative is a difference over two outputs.
    """
    history = run.history
    log_m_star = history.log_m_star[::2]
    log_rate = np.log(run.solution.m_star_rate[history.rows[::2]])
    log10_midpoints = (log_m_star[1:] + log_m_star[:-1]) / (2 * np.log(10))
    exponent = np.diff(log_rate) / np.diff(log_m_star)
    axes.plot(log10_midpoints, exponent, label="local exponent")
    if exponent.size > 4:  # zoom in about the last value, and ignore the first sixth of the curve
        after_transient = exponent[exponent.size // 6 :]
        margin = 1.5 * np.ptp(after_transient) + 1e-4
        axes.set_ylim(exponent[-1] - margin, exponent[-1] + margin)
    axes.ticklabel_format(axis="y", useOffset=False)
    style.reference_level(axes, run.analysis["sigma"], r"$\sigma$")
    if run.analysis["z"]:
        style.reference_level(axes, -1 / run.analysis["z"], "$-1/z$")
    style.finish(axes, r"$\log_{10} m_*$", r"$d\ln(d\ln m_*/dt)\,/\,d\ln m_*$")


def _draw_front_arrival(axes: Axes, run: PlottedRun) -> None:
    """Draw the time at which the front reaches each mass. It tends to t_crit."""
    solution = run.solution
    assert solution.m_front is not None
    axes.plot(np.log10(solution.m_front), solution.t, ".-", label="the front's arrival")
    t_crit = run.analysis["t_crit"]
    if t_crit is not None:
        label = f"t_crit = {with_error(t_crit, run.analysis['t_crit_err'])}"
        style.reference_level(axes, t_crit, label)
    style.finish(axes, style.LOG_M, "$t$")


def _draw_spectrum_slope(axes: Axes, run: PlottedRun) -> None:
    """Draw d ln n / d ln m at the end of the growth, and also at the end of a run past t_0."""
    solution, analysis = run.solution, run.analysis
    if analysis["regime"] == INSTANTANEOUS:
        outputs = {runaway.tail_row(solution)}  # at which the tail is clearest
    else:
        outputs = {run.last_growth_output}
    if analysis["regime"] == GELLING and has_passed_top(solution):  # mass has left the grid's top
        outputs.add(solution.t.size - 1)
    for output in sorted(outputs):
        mass, slope = slopes(solution, output)
        axes.plot(np.log10(mass), slope, label=f"$t$ = {solution.t[output]:.6g}")
    tau = analysis["tau"]
    if tau is not None:
        style.reference_level(axes, -tau, r"$-\tau$")
    _magnify_about(axes, centre=analysis["tail_slope"] or -(tau or 0))
    style.finish(axes, style.LOG_M, style.SLOPE)


def _magnify_about(axes: Axes, centre: float) -> None:
    """Give the y axis an arcsinh scale: linear about `centre`, and logarithmic far from it."""

    def forward(slope: Array) -> Array:
        return np.asarray(np.arcsinh((slope - centre) / _LINEAR_RANGE))

    def inverse(place: Array) -> Array:
        return np.asarray(centre + _LINEAR_RANGE * np.sinh(place))

    axes.set_yscale("function", functions=(forward, inverse))
    nearest_half = round(2 * centre) / 2
    ticks = [nearest_half - 0.5, nearest_half, nearest_half + 0.5]
    ticks += [round(centre) - 2, round(centre) + 2]
    ticks += [5 * round(centre / 5 - 2), 5 * round(centre / 5 + 2)]  # multiples of 5, about 10 away
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    axes.set_ylim(centre - 15, centre + 11)


def _draw_transform_slope(axes: Axes, run: PlottedRun) -> None:
    """Draw d ln G_2 / d ln s against 1/s at three times, where G_2 = sum of k^2 n_k exp(-sk).

    1/s plays the part of a mass. Where n ~ m^-tau, the slope of G_2 is tau - 3.
    """
    solution = run.solution
    s, transform = solution.s, solution.transform
    assert s is not None and transform is not None
    for output in run.growth_outputs(3, skipped_share=0.4):
        m_star = solution.m_star[output]
        # The masses 1/s are shown from 1 up to 1000 m_*.
        shown = (s < 1) & (s > 1e-3 / m_star) & (transform[output] > 0)
        log_s = np.log10(s[shown])
        log_transform = np.log10(transform[output, shown])
        log_inverse_s = -(log_s[1:] + log_s[:-1]) / 2
        slope = np.diff(log_transform) / np.diff(log_s)
        axes.plot(log_inverse_s, slope, label=f"$m_*$ = {m_star:.0e}")
    if run.analysis["tau"]:
        style.reference_level(axes, run.analysis["tau"] - 3, r"$\tau - 3$")
    style.finish(axes, r"$\log_{10} (1/s)$", r"$d\ln G_2\,/\,d\ln s$")
