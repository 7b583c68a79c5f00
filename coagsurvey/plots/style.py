"""The look that all figures share, and the curves that several of them draw."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import slopes, spectrum
from coagsurvey.core.arrays import Array
from coagsurvey.core.field_units import FieldUnit, as_tex, field_unit
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.methods import METHODS
from coagsurvey.methods.solver import Traits
from coagsurvey.parsing.choice import PARAM
from coagsurvey.store.outdated import with_present_exponents
from coagsurvey.store.survey import Survey

# Okabe and Ito's palette, which colour-blind readers can tell apart. The dashes are for grey print.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
DASHES = ["-", "--", "-.", ":"]
REFERENCE: dict[str, Any] = {"color": "0.35", "linestyle": (0, (1, 1.5)), "linewidth": 1.0}
SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES * 2),
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_LONGEST_LEGEND_LINE = 75  # characters
LOG_M, LOG_X = r"$\log_{10} m$", r"$\log_{10} x$,  $x = m/m_*$"
LOG_MASS_DENSITY, SLOPE = r"$\log_{10} m^2 n$", r"$d\ln n\,/\,d\ln m$"


@dataclass
class Entry:
    """A run's analysis, and its arrays, which are read when first needed."""

    row: Row
    survey: Survey

    @cached_property
    def stored(self) -> Solution:
        return with_present_exponents(list(self.survey.solutions([self.row["run"]]))[0])

    @cached_property
    def run(self) -> Solution:
        """In the solver's units."""
        return rescaled(self.stored, -1)

    @cached_property
    def history(self) -> History:
        return History(self.run)

    @property
    def last(self) -> int:
        """The last output of free growth."""
        return int(self.history.rows[-1]) if self.history.rows.size else self.run.t.size - 1

    def spaced(self, count: int, start: float = 0.0) -> list[int]:
        """Outputs of free growth, from this share of the way through it to its end."""
        rows = self.history.rows if self.history.rows.size else np.arange(self.run.t.size)
        picks = np.linspace(start * (rows.size - 1), rows.size - 1, count).round().astype(int)
        return [int(row) for row in np.unique(rows[picks])]

    @property
    def kernel(self) -> str:
        row = self.row
        if row["units"] or row["mu"] is None:
            return plain(row["kernel"])
        words = [f"(μ, ν) = ({as_fraction(row['mu'])}, {as_fraction(row['nu'])})"]
        if row["kernel"] != "power":
            words.append(plain(kernel_label(row["kernel"], row["params"])))
        return ", ".join(words)

    @property
    def label(self) -> str:
        row, words = self.row, [self.kernel, traits(self.row).label]
        if row["gel"] == "reactive":
            words.append("reactive gel")
        if row["t_end"] is not None and not row["units"]:
            words.append(f"to $t$ = {row['t_end']:g}")
        return ", ".join(filter(None, words))

    def unit(self, si: str, values: Iterable[float]) -> FieldUnit:
        """The field's, for these values, if the run has units."""
        return field_unit(si, values) if self.row["units"] else FieldUnit()

    def size_axis(self, masses: Array) -> tuple[Array, str]:
        """Diameters if the run has units, and else the masses; and the axis's label."""
        if not (scales := Scales.of(self.stored.settings)):
            return masses, "$m$"
        unit = field_unit("m", scales.material.diameter(self.stored.m_star[[0, -1]]))
        return scales.material.diameter(masses) / unit.size, with_unit("Diameter $D$", unit)

    def mass_density(self, row: int, scaled: bool = False) -> tuple[Array, Array]:
        """log m (or log x) and log m^2 n."""
        mass, n = spectrum(self.run, row)
        unit = self.run.m_star[row] if scaled else 1
        return np.log10(mass / unit), np.log10(n) + 2 * np.log10(mass)

    def scaled_slopes(self, row: int) -> tuple[Array, Array]:
        """x and the slope."""
        mass, slope = slopes(self.run, row)
        return mass / self.run.m_star[row], slope


def distinct_labels(entries: list[Entry]) -> list[str]:
    """With the settings in which the runs' problems differ."""
    problems = [
        {PARAM + name: value for name, value in entry.row["params"].items()} | entry.row["problem"]
        for entry in entries
    ]
    every = dict.fromkeys(name for problem in problems for name in problem)
    names = [name for name in every if len({problem.get(name) for problem in problems}) > 1]

    def setting(entry: Entry, name: str, value: object) -> str:
        si = (entry.row["units"] or {}).get(name)
        if si and isinstance(value, float):  # a history is text, in SI units
            others = (each for problem in problems if isinstance(each := problem.get(name), float))
            value = field_unit(si, others).text(value, 6)
        return plain(f"{name.rpartition('.')[2]} = {value}")

    labels = [
        _wrapped([entry.label, *(setting(entry, n, problem[n]) for n in names if n in problem)])
        for entry, problem in zip(entries, problems, strict=True)
    ]
    return untied_labels(entries, labels)


def untied_labels(entries: list[Entry], labels: list[str] | None = None) -> list[str]:
    """Return the runs' labels. Where several share one, each gets the settings that differ."""
    labels = labels or [entry.label for entry in entries]
    untied = []
    for entry, label in zip(entries, labels, strict=True):
        twins = [
            each.row["settings"] for each, its in zip(entries, labels, strict=True) if its == label
        ]
        differences = [
            plain(f"{name} = {value}")
            for name, value in entry.row["settings"].items()
            if value is not None and any(twin.get(name) != value for twin in twins)
        ]
        untied.append(_wrapped([label, *differences]))
    return untied


def _wrapped(parts: list[str]) -> str:
    """Join the parts of a label with commas, on lines that fit under the axes."""
    lines = parts[:1]
    for part in parts[1:]:
        if len(lines[-1].rpartition("\n")[2]) + len(part) < _LONGEST_LEGEND_LINE:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return ",\n".join(lines)


def with_unit(label: str, unit: FieldUnit) -> str:
    return f"{label} ({as_tex(unit.name)})" if unit.name else label


def traits(row: Row) -> Traits:
    return METHODS[row["method"]].traits


def plain(text: str) -> str:
    """A user's text, short enough for a legend and never read as mathematics."""
    return (text if len(text) <= 60 else text[:59] + "…").replace("$", r"\$")


def panels(figure: Figure, count: int = 1, stacked: bool = False) -> list[Axes]:
    figure.set_size_inches((5.2, 2.9 * count) if stacked else (4.2 * count + (count == 1), 3.7))
    grid = figure.subplots(*((count, 1) if stacked else (1, count)), squeeze=False)
    return list(grid.ravel())


def finish(axes: Axes, x: str, y: str, title: str = "") -> None:
    """The legend goes under the axes, where it can cover no curve."""
    axes.set(xlabel=x, ylabel=y, title=title)
    if labels := axes.get_legend_handles_labels()[1]:
        lines = [
            re.sub(r"\\[a-z]+|[${}_^]", "", line) for label in labels for line in label.split("\n")
        ]
        columns = min(len(labels), max(62 // (max(map(len, lines)) + 7), 1))
        figure = cast(Figure, axes.figure)
        place: dict[str, Any] = {
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": axes.transAxes
            + ScaledTranslation(0, -0.45 if x else -0.2, figure.dpi_scale_trans),
        }
        axes.legend(loc="upper center", ncols=columns, frameon=False, **place)
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, max(height, 3.7 + 0.18 * math.ceil(len(lines) / columns)))


def plain_ticks(axis: Axis) -> None:
    """For a logarithmic axis of diameters, which spans few decades."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 400 * low else (1,), numticks=30))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def scale_for(values: Array) -> str:
    return "log" if 0 < 20 * values.min() < values.max() else "linear"


def shades(count: int) -> list[Any]:
    """For a sequence in time."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def reference_level(axes: Axes, level: float | None, label: str) -> None:
    """A horizontal line, of which several with one label get one entry in the legend."""
    if level is not None:
        known = label in axes.get_legend_handles_labels()[1]
        axes.axhline(level, label=None if known else label, **REFERENCE)
