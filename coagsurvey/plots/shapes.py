"""Figures that set the spectra of several runs, or their growth, beside the theory.

They are figures 2, 5 to 9 and 12 of Lee (2001). Each public function draws one kind of figure from
`catalogue.py`, which also picks its runs.

The kernel goes as i^mu j^nu for i << j, and has the degree lambda = mu + nu. A self-similar
spectrum n(m) keeps the shape phi(x), the *scaling function*, where x = m / m_* and m_* is the
characteristic mass. The *slope* is d ln n / d ln m, which is -tau where n ~ m^-tau. An *output* is
the index of a stored time.

The formulas of the exact and predicted curves are the theory's, and must stay. The constants and
the ranges shown are a matter of appearance. The fits made here only guide the eye: the measured
exponents come from the analysis. A run's *last* spectrum is the last one at which m_* still grows
freely, before the spectrum meets the end of the grid.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.exact import SOLUTIONS
from coagsurvey.core.arrays import Array
from coagsurvey.plots import style
from coagsurvey.plots.legends import distinct_labels
from coagsurvey.plots.plotted_run import PlottedRun

# For the comparison with the exact solutions.
_COMPARED_AT_M_STAR = 1e8  # the spectrum is taken when m_* reaches this, or else the last one
_CURVE_SPACING = 0.05  # the vertical offset between two runs' curves
_STEEPEST_SHOWN = -32  # the lowest slope that is drawn in the tail

# For the *light flank*, the side of the spectrum at x < 1. Both are values of the *depth*
# slope / |mu|, which approximates -ln phi at small x.
_DEEPEST_SHOWN = 30
_ASYMPTOTIC_FROM = 12  # the asymptote is fitted to the points that are deeper than this


def exact_comparison(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the slope beside the exact one, for the kernels 1, (i + j)/2 and ij.

    For m >> 1 the exact slope is -tau - (3 - tau) x, with tau = 0, 3/2 and 5/2. The last two
    solutions hold a factor 1/m!, for which Stirling's series adds 1 / (12 m). The left panel shows
    the masses below m_*, with each curve shifted by a constant C. The right one shows the tail.
    """
    light, heavy = style.panels(figure, 2)
    for index, run in enumerate(runs):
        exact = SOLUTIONS[run.analysis["mu"], run.analysis["nu"]]
        m_star = run.solution.m_star
        output = min(int(np.searchsorted(m_star, _COMPARED_AT_M_STAR)), run.last_growth_output)
        x, slope = run.slopes_against_x(output)
        mass = x * m_star[output]
        stirling_term = 1 / (12 * mass) if exact.tau else 0
        exact_slope = -exact.tau - (3 - exact.tau) * x + stirling_term
        exact_label = "exact" if index == 0 else None

        shift = exact.tau - _CURVE_SPACING * index
        light.plot(np.log10(mass), slope + shift, "-", label=f"{exact.label}, C = {shift:g}")
        light.plot(np.log10(mass), exact_slope + shift, label=exact_label, **style.REFERENCE)
        shown = slope > _STEEPEST_SHOWN
        heavy.plot(x[shown], slope[shown], "-", label=exact.label)
        heavy.plot(x[shown], exact_slope[shown], label=exact_label, **style.REFERENCE)
    light.set_ylim(-_CURVE_SPACING * len(runs) - 0.08, 0.05)
    style.finish(light, style.LOG_M, f"{style.SLOPE} + C", "Below $m_*$")
    style.finish(heavy, "$x = m/m_*$", style.SLOPE, "Above $m_*$")


def scaling_functions(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw each run's last m^2 n against x, which is x^2 phi(x) once it is self-similar."""
    (axes,) = style.panels(figure)
    for run, label in zip(runs, distinct_labels(runs), strict=True):
        axes.plot(*run.log_mass_density(run.last_growth_output, against_x=True), label=label)
    axes.set(xlim=(max(axes.dataLim.x0, -12), 2.5), ylim=(-10, 0.5))
    style.finish(axes, style.LOG_X, r"$\log_{10} x^2 \varphi(x)$")


def light_flank(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the slope at x < 1 against x^mu, for mu < 0, with its asymptote -a + b x^mu.

    The asymptote is that of phi ~ x^-a exp(-b x^mu / |mu|). It takes a from the analysis, and b
    from a least-squares fit to the points at the smallest x.
    """
    (axes,) = style.panels(figure)
    for index, (run, label) in enumerate(zip(runs, distinct_labels(runs), strict=True)):
        mu = run.analysis["mu"]
        x, slope = run.slopes_against_x(run.last_growth_output)
        x_to_mu = x**mu
        depth = slope / -mu
        shown = (x < 1) & (depth < _DEEPEST_SHOWN)
        if x.size:
            shown &= np.arange(x.size) > np.argmax(slope)  # the bins above the greatest slope
        axes.plot(x_to_mu[shown], slope[shown], label=label)

        a = run.analysis["a"]
        asymptotic = shown & (depth > _ASYMPTOTIC_FROM)
        if a is not None and asymptotic.any():
            (b,) = least_squares(slope[asymptotic] + a, x_to_mu[asymptotic])
            ends = np.array([0, x_to_mu[shown].max()])
            line_label = r"$-a + b x^\mu$, measured $a$" if index == 0 else None
            axes.plot(ends, b * ends - a, label=line_label, **style.REFERENCE)
    axes.set_xlim(left=0)
    style.finish(axes, r"$x^\mu$", style.SLOPE)


def oscillation(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the slope against x, for mu > 0 and lambda < 1. It oscillates about -(1 + lambda)."""
    _draw_slopes_beside_theory(figure, runs, r"$-(1 + \lambda)$", range_below=0.4)


def gelling_slopes(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the slope against x just before gelation, beside the conjectured -(lambda + 3)/2."""
    _draw_slopes_beside_theory(figure, runs, r"$-(\lambda + 3)/2$", range_below=0.18)


def _draw_slopes_beside_theory(
    figure: Figure, runs: list[PlottedRun], theory_label: str, range_below: float
) -> None:
    """Draw each run's last slope, and a line at its predicted -tau.

    The axis ends `range_below` under the lowest of those lines.
    """
    (axes,) = style.panels(figure)
    for run, label in zip(runs, distinct_labels(runs), strict=True):
        x, slope = run.slopes_against_x(run.last_growth_output)
        axes.plot(np.log10(x), slope, label=label)
    predictions = [run.analysis["tau_theory"] for run in runs]
    for tau in predictions:
        if tau is not None:
            style.reference_level(axes, -tau, theory_label)
    levels = [-tau for tau in predictions if tau] or [-2]  # -2 centres the axis without any
    axes.set_ylim(min(levels) - range_below, max(levels) + 0.3)
    style.finish(axes, style.LOG_X, style.SLOPE)


def borderline_slopes(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the slope at three late times beside -2, in a panel for each run with lambda = 1."""
    for axes, run in zip(style.panels(figure, len(runs), stacked=True), runs, strict=True):
        for output in run.growth_outputs(3, skipped_share=0.7):
            x, slope = run.slopes_against_x(output)
            axes.plot(np.log10(x), slope, label=f"$t$ = {run.solution.t[output]:.3g}")
        style.reference_level(axes, -2, "$-2$")
        axes.set_ylim(-2.3, -1.5)
        style.finish(axes, style.LOG_X, style.SLOPE, run.label)


def borderline_growth(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw ln m_* against t for lambda = 1, with the laws that it may follow.

    They are ln m_* = a + bt and, for mu > 0, also (ln m_*)^2 = a + bt.
    """
    (axes,) = style.panels(figure)
    for run, label, colour in zip(runs, distinct_labels(runs), style.COLOURS, strict=False):
        outputs = run.growth_outputs(20)
        t = run.solution.t[outputs]
        log_m_star = np.log(run.solution.m_star[outputs])
        axes.plot(t, log_m_star, "o", markersize=3, color=colour, label=label)
        if len(outputs) < 2:
            continue
        in_legend = run is runs[-1]
        _draw_growth_law(axes, t, log_m_star, power=1, in_legend=in_legend)
        if run.solution.mu > 0:
            _draw_growth_law(axes, t, log_m_star, power=2, in_legend=in_legend)
    style.finish(axes, "$t$", r"$\ln m_*$")


def _draw_growth_law(axes: Axes, t: Array, log_m_star: Array, power: int, in_legend: bool) -> None:
    """Draw (ln m_*)^power = a + bt through the last two points, as in Lee (2001), figure 8."""
    a, b = least_squares(log_m_star[-2:] ** power, 1.0, t[-2:])
    times = np.linspace(0, t[-1], 200)
    line = a + b * times
    curve = np.where(line > 0, line, np.nan) ** (1 / power)
    dash, left_side = (":", r"\ln m_*") if power == 1 else ("-", r"(\ln m_*)^2")
    label = f"${left_side} = a + bt$" if in_legend else None
    axes.plot(times, curve, linestyle=dash, color="0.35", linewidth=0.8, label=label)
