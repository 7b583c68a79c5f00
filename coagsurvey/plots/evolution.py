"""Figures of one spectrum as it evolves: figures 3, 4, 10, 11 and 14 of Lee (2001).

Each public function draws one kind of figure from `catalogue.py`, which also picks its runs. They
plot m^2 n, the mass per unit of ln m, where n(m) is the spectrum. m_* is its characteristic mass,
and x = m / m_*. The kernel goes as i^mu j^nu for i << j, and has the degree lambda = mu + nu. For
lambda > 1 it gels: m_* diverges as (t_0 - t)^(-1/sigma), and n ~ m^-tau far below m_*. For nu > 1
it *runs away*: a power-law tail spreads to the top of the grid of masses.

An *output* is the index of a stored time. The *growth* is the part of a run in which m_* grows and
the spectrum still fits the grid. A *collapse* overlays the spectra of several times against x,
scaled so that self-similar ones fall on one curve, the scaling function phi(x) times x^2.

No result depends on this module. The powers of m and m_* in a curve follow from the theory, and
must match the axis's label. The constants, the choices of outputs and the ranges of the axes are a
matter of appearance.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coagsurvey.analysis import runaway
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.predicates import outputs_at_top
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun

_COLLAPSE_DECADES = (3, 6, 9)  # by which m_* has grown at the earlier curves of a collapse
_LOWEST_LOG_X = -12  # that a collapse shows
_NEAR_GEL_TIME = 1e-3  # below this (t_0 - t) / t, a curve is labelled with t_0 - t
_EARLIER_FRONTS = (0.15, 0.25, 0.5)  # ln m_front at a runaway's thin curves, over its final value


def spectrum_evolution(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw m^2 n against m at six times, for one run with lambda <= 1."""
    (run,) = runs
    (axes,) = style.panels(figure)
    _draw_spectra(axes, run, run.growth_outputs(6, skipped_share=0.1))
    _show_top_decades(axes, 12)
    style.finish(axes, style.LOG_M, style.LOG_MASS_DENSITY, run.label)


def self_similar_approach(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw m^2 n against x at several times. Self-similar spectra fall on one curve, x^2 phi(x)."""
    _draw_collapse(figure, runs[0], m_star_power=0, y_label=style.LOG_MASS_DENSITY)


def gelation_collapse(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw m^2 n m_*^(tau - 2) against x at several times before t_0, with the measured tau.

    The curves fall on one if the spectrum has the self-similar form n = m_*^-tau phi(x).
    """
    run = runs[0]
    y_label = r"$\log_{10} m^2 n\, m_*^{\tau - 2}$"
    _draw_collapse(figure, run, m_star_power=run.analysis["tau"] - 2, y_label=y_label)


def gelation_evolution(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw m^2 n against m at five times before t_0, and dashed at up to three times after it."""
    (run,) = runs
    (axes,) = style.panels(figure)
    before = run.growth_outputs(5, skipped_share=0.12)
    _draw_spectra(axes, run, before)

    times = run.solution.t
    after = outputs_at_top(run.solution)[1:]  # the outputs after the one that first filled the grid
    after = after[times[after] > (run.analysis["t0"] or 0)]
    every_fifth_from_the_end = after[::-5]
    for output, colour in zip(every_fifth_from_the_end[:3], style.COLOURS[1::2], strict=False):
        label = f"$t$ = {times[output]:.4g}, after $t_0$"
        axes.plot(*run.log_mass_density(output), color=colour, linestyle="--", label=label)

    # The axis reaches below the power law of the last spectrum before t_0. The last two decades
    # of mass are left out of that, since the spectrum falls steeply there.
    _, log_density = run.log_mass_density(before[-1])
    cut_off_bins = 2 * run.analysis["bins_per_decade"]
    power_law = log_density[:-cut_off_bins] if cut_off_bins else log_density
    # The axis has 5 decades, and 1.5 more for each by which the power law falls below m^2 n = 1.
    _show_top_decades(axes, 5 - 1.5 * min(power_law, default=0))
    style.finish(axes, style.LOG_M, style.LOG_MASS_DENSITY, run.label)


def runaway_tail(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the tail that forms for nu > 1: its slope beside -nu above, and m^2 n below.

    The runs differ in `n_min`, the least number of particles with which a bin takes part in
    mergers. Each is shown when its tail is clearest, and in thin lines at up to three earlier
    times. Those are chosen by m_front, the heaviest mass that takes part.
    """
    above, below = style.panels(figure, 2, stacked=True)
    above.sharex(below)
    for run, colour, dash in zip(runs, style.COLOURS, style.DASHES, strict=False):
        solution = run.solution
        assert solution.m_front is not None
        look: dict[str, Any] = {"color": colour, "linestyle": dash}
        label = rf"$n_\mathrm{{min}}$ = {run.analysis['n_min']:g}"
        clearest = runaway.tail_row(solution)
        mass, slope = slopes(solution, clearest)
        label_with_time = f"{label}, $t$ = {solution.t[clearest]:.5g}"
        above.plot(np.log10(mass), slope, label=label_with_time, **look)

        log_front = np.log(solution.m_front)
        earlier = np.searchsorted(log_front, log_front[-1] * np.array(_EARLIER_FRONTS))
        for output in np.unique(earlier):
            below.plot(*run.log_mass_density(output), linewidth=0.6, **look)
        below.plot(*run.log_mass_density(clearest), label=f"{label} (thin: earlier)", **look)
    nu = runs[0].analysis["nu"]
    style.reference_level(above, -nu, r"$-\nu$")
    above.set_ylim(-nu - 4, -nu + 1)
    style.finish(above, "", style.SLOPE, runs[0].label)
    style.finish(below, style.LOG_M, style.LOG_MASS_DENSITY)


def _draw_spectra(axes: Axes, run: PlottedRun, outputs: list[int]) -> None:
    for output, shade in zip(outputs, style.shades(len(outputs)), strict=True):
        label = _time_label(run, output)
        axes.plot(*run.log_mass_density(output), color=shade, linestyle="-", label=label)


def _draw_collapse(figure: Figure, run: PlottedRun, m_star_power: float, y_label: str) -> None:
    """Draw m^2 n m_*^m_star_power against x, at the end of the growth and at earlier times."""
    (axes,) = style.panels(figure)
    m_star = run.solution.m_star
    last = run.last_growth_output
    decades_grown = np.log10(m_star / m_star[0])[: last + 1]
    earlier = [int(np.argmin(np.abs(decades_grown - wanted))) for wanted in _COLLAPSE_DECADES]
    for output in sorted({*earlier, last}):
        log_x, log_density = run.log_mass_density(output, against_x=True)
        shown = log_x > _LOWEST_LOG_X
        log_scaled = log_density[shown] + m_star_power * np.log10(m_star[output])
        axes.plot(log_x[shown], log_scaled, label=_time_label(run, output))
    _show_top_decades(axes, 8)
    style.finish(axes, style.LOG_X, y_label, run.label)


def _time_label(run: PlottedRun, output: int) -> str:
    """Return a curve's label: t, or t_0 - t where the digits of t no longer tell curves apart."""
    t = run.solution.t[output]
    sigma = run.analysis["sigma"]
    if sigma:
        # m_* ~ (t_0 - t)^(-1/sigma) gives d ln m_* / dt = 1 / (sigma (t_0 - t)).
        time_left = 1 / (sigma * run.solution.m_star_rate[output])
        if time_left < _NEAR_GEL_TIME * t:
            return f"$t_0 - t$ = {time_left:.1e}"
    return f"$t$ = {t:.4g}"


def _show_top_decades(axes: Axes, decades: float) -> None:
    """Limit an axis of log10 values to this many decades below the highest point drawn."""
    low, high = axes.dataLim.intervaly
    headroom = 0.05 * min(decades, high - low + 1)
    axes.set_ylim(max(low, high - decades), high + headroom)
