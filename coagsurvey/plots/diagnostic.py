"""One run's data with the windows in which its fits were taken."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coagsurvey.analysis import runaway
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import past_gelation
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, equal
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry
from coagsurvey.tables.notation import with_error

_HATCHES = ("", "//", "\\\\", "..", "xx", "--")


def diagnostic(figure: Figure, entries: list[Entry]) -> None:
    (entry,) = entries
    row = entry.row
    found = {name: each for name, each in row["estimates"].items() if FIELDS[name].estimators}
    in_time = ["sigma", "t0", "z", "growth_rate"]
    if row["regime"] == GELLING or equal(entry.run.mu, 0):
        in_time.append("tau")
    growth, spectrum = style.panels(figure, 2)
    figure.set_size_inches(9, 4.8)
    _shade(growth, {name: found[name] for name in found if name in in_time})
    _shade(spectrum, {name: found[name] for name in found if name not in in_time})
    (_front if row["regime"] == INSTANTANEOUS else _growth)(growth, entry)
    (_slopes if entry.run.s is None else _transform)(spectrum, entry)
    notes = textwrap.fill(row["notes"], 150).replace("$", r"\$")
    figure.suptitle(f"{entry.label}: {row['regime']}\n{notes}".strip(), fontsize=8)


def _shade(axes: Axes, estimates: dict[str, Estimate]) -> None:
    by_window: dict[tuple[float, float], list[str]] = {}
    for name, estimate in estimates.items():
        if estimate.window is not None:
            label = f"{name} = {with_error(estimate.value, estimate.error)}"
            by_window.setdefault(estimate.window, []).append(label)
    for (window, labels), colour, hatch in zip(
        by_window.items(), style.COLOURS[1:], _HATCHES, strict=False
    ):
        low, high = np.log10(window)
        look = {"alpha": 0.18, "hatch": hatch, "linewidth": 0.5}
        axes.axvspan(low, high, color=colour, label="\n".join(labels), **look)  # type: ignore[arg-type]


def _growth(axes: Axes, entry: Entry) -> None:
    """Its limit is sigma, 0 or -1/z."""
    history = entry.history
    log_m, log_rate = history.log_m_star[::2], np.log(entry.run.m_star_rate[history.rows[::2]])
    middle, local = (log_m[1:] + log_m[:-1]) / (2 * np.log(10)), np.diff(log_rate) / np.diff(log_m)
    axes.plot(middle, local, label="local exponent")
    if local.size > 4:
        margin = 1.5 * np.ptp(local[local.size // 6 :]) + 1e-4
        axes.set_ylim(local[-1] - margin, local[-1] + margin)
    axes.ticklabel_format(axis="y", useOffset=False)
    style.reference_level(axes, entry.row["sigma"], r"$\sigma$")
    style.reference_level(axes, entry.row["z"] and -1 / entry.row["z"], "$-1/z$")
    style.finish(axes, r"$\log_{10} m_*$", r"$d\ln(d\ln m_*/dt)\,/\,d\ln m_*$")


def _front(axes: Axes, entry: Entry) -> None:
    run, row = entry.run, entry.row
    assert run.m_front is not None
    axes.plot(np.log10(run.m_front), run.t, ".-", label="the front's arrival")
    if row["t_crit"] is not None:
        label = f"t_crit = {with_error(row['t_crit'], row['t_crit_err'])}"
        style.reference_level(axes, row["t_crit"], label)
    style.finish(axes, style.LOG_M, "$t$")


def _slopes(axes: Axes, entry: Entry) -> None:
    run, row = entry.run, entry.row
    shown = {runaway.tail_row(run)} if row["regime"] == INSTANTANEOUS else {entry.last}
    if row["regime"] == GELLING and past_gelation(run):
        shown.add(run.t.size - 1)
    for output in sorted(shown):
        mass, slope = slopes(run, output)
        axes.plot(np.log10(mass), slope, label=f"$t$ = {run.t[output]:.6g}")
    style.reference_level(axes, row["tau"] and -row["tau"], r"$-\tau$")
    centre = row["tail_slope"] or -(row["tau"] or 0)
    axes.set_yscale("function", functions=_magnifier(centre))
    near = round(2 * centre) / 2
    ticks = [near - 0.5, near, near + 0.5, round(centre) - 2, round(centre) + 2]
    ticks += [5 * round(centre / 5 + way) for way in (-2, 2)]
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    axes.set_ylim(centre - 15, centre + 11)
    style.finish(axes, style.LOG_M, style.SLOPE)


def _magnifier(centre: float) -> tuple[object, object]:
    """A scale that is linear about `centre` and logarithmic far from it."""
    return lambda y: np.arcsinh((y - centre) / 0.15), lambda v: centre + 0.15 * np.sinh(v)


def _transform(axes: Axes, entry: Entry) -> None:
    run = entry.run
    assert run.s is not None and run.transform is not None
    for output in entry.spaced(3, start=0.4):
        kept = (run.s < 1) & (run.s > 1e-3 / run.m_star[output]) & (run.transform[output] > 0)
        log_s, log_g = np.log10(run.s[kept]), np.log10(run.transform[output, kept])
        label = f"$m_*$ = {run.m_star[output]:.0e}"
        axes.plot(-(log_s[1:] + log_s[:-1]) / 2, np.diff(log_g) / np.diff(log_s), label=label)
    style.reference_level(axes, entry.row["tau"] and entry.row["tau"] - 3, r"$\tau - 3$")
    style.finish(axes, r"$\log_{10} (1/s)$", r"$d\ln G_2\,/\,d\ln s$")
