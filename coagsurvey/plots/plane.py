"""Figures in which each run is one point, placed by its kernel's exponents.

The kernel goes as i^mu j^nu for i << j, with mu <= nu, and has the degree lambda = mu + nu. It gels
at a finite time t_0 if lambda > 1 and nu <= 1. The characteristic mass then diverges as
(t_0 - t)^(-1/sigma), and the spectrum goes as m^-tau below it. A kernel's *regime* is instantaneous
for nu > 1, and otherwise orderly, borderline or gelling, for lambda below, at or above 1.

Each public function draws one kind of figure from `catalogue.py`, which also picks its runs. They
read only the runs' analyses, each a `Row` of results by name, and no result depends on them. The
borders of the regimes and the corners of the gelling triangle follow from the conditions above, and
must stay. Markers, ranges and the number of contours are a matter of appearance.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from coagsurvey.analysis.field import Row
from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import REGIMES, equal
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun

_FEWEST_FOR_CONTOURS = 12  # points on a map. It may be tuned, but a triangulation needs three.

# The families of kernels in the figure of gel times, by their labels.
_NU_IS_ONE = r"$\nu = 1$"
_NU_IS_MU = r"$\nu = \mu$"
_OTHERS = "others"
_FAMILY_MARKERS = {_NU_IS_ONE: "s", _NU_IS_MU: "^", _OTHERS: "x"}


def cases(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the runs in the (mu, nu) plane, marked by their regime (Lee 2001, figure 1)."""
    (axes,) = style.panels(figure)
    # The last regime, "unknown", needs no marker, as its runs have no mu or nu.
    for regime, colour, marker in zip(REGIMES, style.COLOURS, "osD^", strict=False):
        analyses = [run.analysis for run in runs if run.analysis["regime"] == regime]
        if analyses:
            mu = _values(analyses, "mu")
            nu = _values(analyses, "nu")
            axes.plot(mu, nu, marker, color=colour, markersize=4.5, label=regime)

    # The borders between the regimes are two segments of one line, which a NaN interrupts.
    left = min(axes.dataLim.x0, 0) - 0.15
    right = max(axes.dataLim.x1, 1) + 0.15
    border_mu = [left, 1, np.nan, 0, 0.5]
    border_nu = [1, 1, np.nan, 1, 0.5]
    axes.plot(border_mu, border_nu, label=r"$\nu = 1$, $\lambda = 1$", **style.REFERENCE)

    bottom = min(axes.dataLim.y0, 0) - 0.1
    diagonal = [bottom, right]
    axes.plot(diagonal, diagonal, "-", color="0.7", linewidth=0.6, label=r"$\mu = \nu$")
    style.finish(axes, r"$\mu$", r"$\nu$")


def gel_time(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw K = (lambda - 1) t_0 against lambda, with its errors (Lee 2001, figure 13)."""
    (axes,) = style.panels(figure)
    for (family, marker), colour in zip(_FAMILY_MARKERS.items(), style.COLOURS, strict=False):
        analyses = [run.analysis for run in runs if _family(run.analysis) == family]
        if analyses:
            axes.errorbar(
                _values(analyses, "lambda"),
                _values(analyses, "K"),
                _values(analyses, "K_err"),
                fmt=marker,
                color=colour,
                markersize=4.5,
                label=family,
            )
    axes.set_xlim(0.98, 2.03)
    style.finish(axes, r"$\lambda$", r"$K = (\lambda - 1)\, t_0$")


def _family(analysis: Row) -> str:
    mu, nu = analysis["mu"], analysis["nu"]
    if mu is None or nu is None:  # a kernel that merges only similar masses has just a degree
        return _OTHERS
    if equal(nu, 1):
        return _NU_IS_ONE
    return _NU_IS_MU if equal(mu, nu) else _OTHERS


def gelling_map(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw tau, sigma and K in colour, over the triangle of the (mu, nu) plane that gels."""
    labels = {"tau": r"$\tau$", "sigma": r"$\sigma$", "K": "$K$"}
    for axes, (name, label) in zip(style.panels(figure, 3), labels.items(), strict=True):
        axes.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], **style.REFERENCE)  # the triangle
        analyses = _most_precise(runs, name)
        if analyses:
            mu = _values(analyses, "mu")
            nu = _values(analyses, "nu")
            colours = _draw_in_colour(axes, mu, nu, _values(analyses, name))
            figure.colorbar(colours, ax=axes, label=label, orientation="horizontal", location="top")
        axes.set(xlim=(-0.03, 1.03), ylim=(0.47, 1.03))
        style.finish(axes, r"$\mu$", r"$\nu$")


def _most_precise(runs: list[PlottedRun], name: str) -> list[Row]:
    """Return, for each pair (mu, nu), the analysis that gives this result with the least error."""
    analyses = [run.analysis for run in runs]
    with_value = [each for each in analyses if each[name] is not None and each["mu"] is not None]
    by_falling_error = sorted(with_value, key=lambda each: -each[f"{name}_err"])
    last_of_each_pair = {(each["mu"], each["nu"]): each for each in by_falling_error}
    return list(last_of_each_pair.values())


def _draw_in_colour(axes: Axes, mu: Array, nu: Array, values: Array) -> ScalarMappable:
    """Draw filled contours, or coloured dots if the points are few or all lie on one line."""
    offsets = np.array([mu - mu[0], nu - nu[0]])
    spans_an_area = np.linalg.matrix_rank(offsets, tol=1e-6) == 2
    if mu.size < _FEWEST_FOR_CONTOURS or not spans_an_area:
        return axes.scatter(mu, nu, c=values, cmap="viridis", zorder=3)
    contours = axes.tricontourf(Triangulation(mu, nu), values, levels=14, cmap="viridis")
    axes.plot(mu, nu, ".", color="white", markersize=1.5)
    return contours


def _values(analyses: list[Row], name: str) -> Array:
    return np.array([each[name] for each in analyses], dtype=float)
