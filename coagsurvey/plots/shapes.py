"""Figures that compare the scaling functions, or the growth, of several runs."""

import numpy as np
from matplotlib.figure import Figure

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.exact import SOLUTIONS
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry


def exact_comparison(figure: Figure, entries: list[Entry]) -> None:
    """The exact slope is -tau - b m for m >> 1, with b = (3 - tau) / m_*."""
    light, heavy = style.panels(figure, 2)
    for number, entry in enumerate(entries):
        exact = SOLUTIONS[entry.row["mu"], entry.row["nu"]]
        row = min(int(np.searchsorted(entry.run.m_star, 1e8)), entry.last)
        x, slope = entry.scaled_slopes(row)
        mass, shift = x * entry.run.m_star[row], exact.tau - 0.05 * number
        truth = -exact.tau - (3 - exact.tau) * x + (1 / (12 * mass) if exact.tau else 0)
        name = None if number else "exact"
        light.plot(np.log10(mass), slope + shift, "-", label=f"{exact.label}, C = {shift:g}")
        light.plot(np.log10(mass), truth + shift, label=name, **style.REFERENCE)
        heavy.plot(x[slope > -32], slope[slope > -32], "-", label=exact.label)
        heavy.plot(x[slope > -32], truth[slope > -32], label=name, **style.REFERENCE)
    light.set_ylim(-0.05 * len(entries) - 0.08, 0.05)
    style.finish(light, style.LOG_M, f"{style.SLOPE} + C", "Below $m_*$")
    style.finish(heavy, "$x = m/m_*$", style.SLOPE, "Above $m_*$")


def scaling_functions(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    for entry, label in zip(entries, style.untied_labels(entries), strict=True):
        axes.plot(*entry.mass_density(entry.last, scaled=True), label=label)
    axes.set(xlim=(max(axes.dataLim.x0, -12), 2.5), ylim=(-10, 0.5))
    style.finish(axes, style.LOG_X, r"$\log_{10} x^2 \varphi(x)$")


def light_flank(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    labels = style.untied_labels(entries)
    for number, entry in enumerate(entries):
        x, slope = entry.scaled_slopes(entry.last)
        power, depth = x ** entry.row["mu"], slope / -entry.row["mu"]
        shown = (x < 1) & (depth < 30) & (np.arange(x.size) > np.argmax(slope)) if x.size else x > 0
        axes.plot(power[shown], slope[shown], label=labels[number])
        far = shown & (depth > 12)
        if entry.row["a"] is not None and far.any():
            (b,) = least_squares(slope[far] + entry.row["a"], power[far])
            ends = np.array([0, power[shown].max()])
            name = None if number else r"$-a + b x^\mu$, measured $a$"
            axes.plot(ends, b * ends - entry.row["a"], label=name, **style.REFERENCE)
    axes.set_xlim(left=0)
    style.finish(axes, r"$x^\mu$", style.SLOPE)


def _slopes_against_theory(figure: Figure, entries: list[Entry], label: str, span: float) -> None:
    (axes,) = style.panels(figure)
    for entry, of_run in zip(entries, style.untied_labels(entries), strict=True):
        x, slope = entry.scaled_slopes(entry.last)
        axes.plot(np.log10(x), slope, label=of_run)
    levels = [-entry.row["tau_theory"] for entry in entries if entry.row["tau_theory"]] or [-2]
    for entry in entries:
        style.reference_level(axes, entry.row["tau_theory"] and -entry.row["tau_theory"], label)
    axes.set_ylim(min(levels) - span, max(levels) + 0.3)
    style.finish(axes, style.LOG_X, style.SLOPE)


def oscillation(figure: Figure, entries: list[Entry]) -> None:
    _slopes_against_theory(figure, entries, r"$-(1 + \lambda)$", 0.4)


def gelling_slopes(figure: Figure, entries: list[Entry]) -> None:
    _slopes_against_theory(figure, entries, r"$-(\lambda + 3)/2$", 0.18)


def borderline_slopes(figure: Figure, entries: list[Entry]) -> None:
    for axes, entry in zip(style.panels(figure, len(entries), stacked=True), entries, strict=True):
        for row in entry.spaced(3, start=0.7):
            x, slope = entry.scaled_slopes(row)
            axes.plot(np.log10(x), slope, label=f"$t$ = {entry.run.t[row]:.3g}")
        style.reference_level(axes, -2, "$-2$")
        axes.set_ylim(-2.3, -1.5)
        style.finish(axes, style.LOG_X, style.SLOPE, entry.label)


def borderline_growth(figure: Figure, entries: list[Entry]) -> None:
    """Both laws are fitted to the last outputs, as in the paper."""
    (axes,) = style.panels(figure)
    labels = style.untied_labels(entries)
    for number, (entry, colour) in enumerate(zip(entries, style.COLOURS, strict=False)):
        rows = entry.spaced(20)
        t, log_m = entry.run.t[rows], np.log(entry.run.m_star[rows])
        axes.plot(t, log_m, "o", markersize=3, color=colour, label=labels[number])
        times = np.linspace(0, t[-1], 200)
        for power, dash, law in ((1, ":", r"\ln m_*"), (2, "-", r"(\ln m_*)^2")):
            if len(rows) > 1 and (power == 1 or entry.run.mu > 0):
                a, b = least_squares(log_m[-2:] ** power, 1.0, t[-2:])
                curve = np.where(a + b * times > 0, a + b * times, np.nan) ** (1 / power)
                name = f"${law} = a + bt$" if number == len(entries) - 1 else None
                axes.plot(times, curve, linestyle=dash, color="0.35", linewidth=0.8, label=name)
    style.finish(axes, "$t$", r"$\ln m_*$")
