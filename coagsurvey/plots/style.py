"""The look that all figures share: colours, sizes, axis labels, legends and ticks.

A drawing function begins with `panels`, plots its curves, and ends each panel with `finish`.
`render.py` puts `SETTINGS` in force around it. No result depends on this module, and its sizes,
colours and thresholds may be changed, within these limits.

- `COLOURS` and `DASHES` must be equally long. That length is also the usual limit on the runs in
  one figure, so it decides how they are divided among files. Some figures pair the colours with a
  fixed list, and would lose entries if there were fewer than seven.
- "text.usetex" must stay off, since `safe_text` escapes only what matplotlib's own TeX would read.
- The size of a figure in the HTML report is proportional to "savefig.dpi".
"""

import math
import re
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from coagsurvey.core.arrays import Array
from coagsurvey.core.display_units import DisplayUnit, as_tex

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
# One line style for each colour, so that the curves differ in grey print too.
DASHES = ["-", "--", "-.", ":"] * 2
# The grey dotted line of a prediction, an exact solution or another guide to the eye.
REFERENCE: dict[str, Any] = {"color": "0.35", "linestyle": (0, (1, 1.5)), "linewidth": 1.0}
# matplotlib's rcParams.
SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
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
    "pdf.fonttype": 42,  # embed TrueType fonts, in place of Type 3
    "text.usetex": False,
}

# Labels of axes. n(m) is the spectrum, and m_* is its characteristic mass.
LOG_M = r"$\log_{10} m$"
LOG_X = r"$\log_{10} x$,  $x = m/m_*$"
LOG_MASS_DENSITY = r"$\log_{10} m^2 n$"
SLOPE = r"$d\ln n\,/\,d\ln m$"

# In inches.
_SINGLE_PANEL_WIDTH = 5.2
_SIDE_BY_SIDE_PANEL_WIDTH = 4.2
_PANEL_HEIGHT = 3.7
_STACKED_PANEL_HEIGHT = 2.9
_LEGEND_ROW_HEIGHT = 0.18

# In characters.
_LEGEND_WIDTH = 62
_LEGEND_HANDLE_WIDTH = 7  # the sample of a curve, with the gaps around it
_LONGEST_USER_TEXT = 60

# TeX's commands and signs, which are left out in estimating a label's width.
_TEX_MARKUP = re.compile(r"\\[a-z]+|[${}_^]")


def panels(figure: Figure, count: int = 1, stacked: bool = False) -> list[Axes]:
    """Size the figure for `count` panels, side by side or stacked, and return their axes."""
    if stacked:
        figure.set_size_inches(_SINGLE_PANEL_WIDTH, _STACKED_PANEL_HEIGHT * count)
        grid = figure.subplots(count, 1, squeeze=False)
    else:
        width = _SINGLE_PANEL_WIDTH if count == 1 else _SIDE_BY_SIDE_PANEL_WIDTH * count
        figure.set_size_inches(width, _PANEL_HEIGHT)
        grid = figure.subplots(1, count, squeeze=False)
    return list(grid.ravel())


def finish(axes: Axes, x_label: str, y_label: str, title: str = "") -> None:
    """Label a panel, and put any legend under it, where it can cover no curve.

    The legend gets as many columns as fit, and the figure is made taller to hold it.
    """
    axes.set(xlabel=x_label, ylabel=y_label, title=title)
    _, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    lines = [_TEX_MARKUP.sub("", line) for label in labels for line in label.split("\n")]
    column_width = max(map(len, lines)) + _LEGEND_HANDLE_WIDTH
    columns = min(len(labels), max(_LEGEND_WIDTH // column_width, 1))

    figure = cast(Figure, axes.figure)
    inches_below = 0.45 if x_label else 0.2  # room for the ticks' numbers and any label
    shift = ScaledTranslation(0, -inches_below, figure.dpi_scale_trans)
    axes.legend(
        loc="upper center",
        ncols=columns,
        frameon=False,
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + shift,
    )
    needed_height = _PANEL_HEIGHT + _LEGEND_ROW_HEIGHT * math.ceil(len(lines) / columns)
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, max(height, needed_height))


def reference_level(axes: Axes, level: float | None, label: str) -> None:
    """Draw a horizontal guide line, unless `level` is None. The legend lists a label only once."""
    if level is not None:
        _, listed = axes.get_legend_handles_labels()
        axes.axhline(level, label=None if label in listed else label, **REFERENCE)


def with_unit(label: str, unit: DisplayUnit) -> str:
    """Return an axis's label, followed by the unit in brackets if that has a name."""
    return f"{label} ({as_tex(unit.name)})" if unit.name else label


def safe_text(text: str) -> str:
    """Return a user's text, cut to fit a legend, and escaped so that it is never read as TeX."""
    if len(text) > _LONGEST_USER_TEXT:
        text = text[: _LONGEST_USER_TEXT - 1] + "…"
    return text.replace("$", r"\$")


def decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis as 10, 20, 50, 100, or only at the powers of ten if it is long."""
    low, high = axis.get_view_interval()
    multiples = (1, 2, 5) if high < 400 * low else (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=30))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def scale_for(values: Array) -> str:
    """Return "log" for positive values that span more than a factor of 20, and else "linear"."""
    return "log" if 0 < 20 * values.min() < values.max() else "linear"


def shades(count: int) -> list[Any]:
    """Return colours from dark to light, for a sequence of curves such as one in time."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))
