"""Figures of finite systems, and of the bins beside them."""

import math
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution
from coagsurvey.core.words import in_name
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry


def by_kernel(row: Row) -> str:
    """The part of a file's name that the runs of one kernel and t_end share."""
    parts = [row["kernel"] * (row["kernel"] != "power")]
    parts += [name + in_name(row[name]) for name in ("mu", "nu", "t_end") if row[name] is not None]
    parts += [f"{name}{value}" for name, value in row["params"].items() if name not in ("mu", "nu")]
    return "_".join(filter(None, parts))


def has_both(rows: list[Row]) -> bool:
    return len({bool(row["realizations"]) for row in rows}) == 2


def _label(row: Row) -> str:
    size = f", $n_0$ = {row['n0']:.3g}" if row["n0"] else ""
    return (
        str(row["method"] if row["realizations"] else f"bins, {row['gel'] or 'inert'} gel") + size
    )


def largest_mass(figure: Figure, entries: list[Entry]) -> None:
    (axes,), ends = style.panels(figure), []
    time = entries[0].unit("s", [entry.stored.t[-1] for entry in entries])
    for entry, shade in zip(entries, style.shades(len(entries)), strict=True):
        run, t = entry.stored, entry.stored.t / time.size
        assert run.largest is not None and run.largest_err is not None
        total = entry.row["n0"] * run.moment(1)[0] / run.moment(0)[0]
        share, error = run.largest / total, run.largest_err / total
        dash = "--" if "leap_tolerance" in run.settings else "-"
        axes.plot(t, share, color=shade, linestyle=dash, label=_label(entry.row))
        axes.fill_between(t, share - error, share + error, color=shade, alpha=0.3, linewidth=0)
        ends.append(t[np.argmax(share >= 0.9 * share[-1])])
    if max(ends) > 30 * min(ends):
        axes.set(xscale="log", yscale="log")
    else:
        axes.set_xlim(0, min(1.3 * max(ends), axes.dataLim.x1))
    y_label = "The heaviest particle's share of the mass"
    style.finish(axes, style.with_unit("$t$", time), y_label, entries[0].kernel)


def _in_bins_of(finite: Solution, bins: Solution) -> Array:
    """The bins' n at the end, averaged over each of the finite system's bins."""
    assert finite.edges is not None
    mass, n = spectrum(bins, -1)
    if not mass.size:  # the gel has taken it all
        return np.full(finite.mass.size, np.nan)
    inside = np.linspace(finite.edges[:-1], finite.edges[1:], 7)[1::2]
    inside = np.where(finite.width > 1.5 * finite.width[0], inside, finite.mass)
    logs = np.interp(np.log(inside), np.log(mass), np.log(n), np.nan, np.nan)
    return np.asarray(np.exp(logs).mean(axis=0))


def finite_spectrum(figure: Figure, entries: list[Entry]) -> None:
    """At t_end. The ratio is to the bins with a reactive gel, if they are here."""
    spectra, ratios = style.panels(figure, 2)
    solved = [entry for entry in entries if not entry.row["realizations"]]
    first = entries[0]
    unit = first.unit("kg m^-3", first.stored.moment(1)[:1])

    def sizes(masses: Array) -> Array:
        return first.size_axis(masses)[0]

    for entry, colour, dash in zip(entries, style.COLOURS, style.DASHES * 2, strict=False):
        run, row = entry.stored, entry.row
        if not row["realizations"]:
            mass, n = spectrum(run, -1)
            spectra.loglog(
                sizes(mass),
                n * mass**2 / unit.size,
                color=colour,
                linestyle=dash,
                label=_label(row),
            )
            continue
        assert run.bin_number is not None
        count = run.bin_number[-1] / run.moment(0)[0] * row["n0"] * row["realizations"]
        seen, mass, n = count > 0, run.mass, run.n[-1]
        spectra.loglog(
            sizes(mass[seen]), (n * mass**2)[seen] / unit.size, ".", color=colour, label=_label(row)
        )
        bins = max(solved, key=lambda e: (e.row["gel"] == "reactive", e.row["n0"] == row["n0"]))
        ratio, seen = n / _in_bins_of(run, bins.stored), count >= 10
        bars = ratio[seen] / np.sqrt(count[seen])
        ratios.errorbar(sizes(mass[seen]), ratio[seen], bars, fmt=".", color=colour, linewidth=0.6)
    top = spectra.dataLim.y1
    reach = max(e.stored.mass[e.stored.n[-1] > 0][-1] for e in entries if e.row["realizations"])
    ends, x_label = first.size_axis(np.array([first.stored.mass[0] / 2, 3 * reach]))
    spectra.set(ylim=(1e-9 * top, 5 * top), xlim=ends)
    ratios.plot(
        spectra.get_xlim()[0] * np.array([1, 20]), [1, 1], alpha=0
    )  # if there are no points
    ratios.set_xscale("log")
    style.reference_level(ratios, 1, "_")
    for axes in (spectra, ratios) if first.row["units"] else ():
        axes.set_xlim(*ends)
        style.plain_ticks(axes.xaxis)
    t_end = first.row["t_end"]
    title = f"{first.kernel}, $t$ = {first.unit('s', [t_end]).text(t_end, 6)}"
    style.finish(spectra, x_label, style.with_unit("$m^2 n$", unit), title)
    style.finish(ratios, x_label, "Mean $n$ over that of the bins")


def runaway_time(row: Row) -> tuple[str, float] | None:
    """Which time a run gives, and for what number of particles."""
    if row["t_half"] and row["n0"]:
        return "t_half", row["n0"]
    return ("t_crit", 1 / row["n_min"]) if row["t_crit"] and row["n_min"] else None


def runaway_times(figure: Figure, entries: list[Entry]) -> None:
    (axes,), series = style.panels(figure), defaultdict(list)
    for row in (entry.row for entry in entries):
        name, size = runaway_time(row) or ("", 0)
        method = "bins, reactive gel" if row["gel"] == "reactive" else row["method"]
        series[f"{name}, {method}"].append((math.log(size), row[name], row[f"{name}_err"]))
    time = entries[0].unit("s", [point[1] for points in series.values() for point in points])
    for (label, points), marker in zip(sorted(series.items()), "s^oD", strict=False):
        x, y, bars = (np.array(sorted(points)) / [1, time.size, time.size]).T
        axes.errorbar(x, y, bars, marker=marker, markersize=4, fillstyle="none", label=label)
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    style.finish(
        axes,
        r"$\ln n_0$, or $\ln(1/n_\mathrm{min})$",
        style.with_unit("$t$", time),
        entries[0].kernel,
    )
