"""Figures over the kernel's exponents."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from coagsurvey.analysis.field import Row
from coagsurvey.core.regime import REGIMES, equal
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry

_CONTOURED = 12  # fewer points than this are drawn without contours


def _column(rows: list[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], dtype=float)


def cases(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    for regime, colour, marker in zip(REGIMES, style.COLOURS, "osD^", strict=False):
        if rows := [entry.row for entry in entries if entry.row["regime"] == regime]:
            points = _column(rows, "mu"), _column(rows, "nu")
            axes.plot(*points, marker, color=colour, markersize=4.5, label=regime)
    low, high = min(axes.dataLim.x0, 0) - 0.15, max(axes.dataLim.x1, 1) + 0.15
    axes.plot(
        [low, 1, np.nan, 0, 0.5],
        [1, 1, np.nan, 1, 0.5],
        label=r"$\nu = 1$, $\lambda = 1$",
        **style.REFERENCE,
    )
    bottom = min(axes.dataLim.y0, 0) - 0.1
    axes.plot([bottom, high], [bottom, high], "-", color="0.7", linewidth=0.6, label=r"$\mu = \nu$")
    style.finish(axes, r"$\mu$", r"$\nu$")


def gel_time(figure: Figure, entries: list[Entry]) -> None:
    (axes,) = style.panels(figure)
    groups: dict[tuple[str, str], list[Row]] = {
        (r"$\nu = 1$", "s"): [],
        (r"$\nu = \mu$", "^"): [],
        ("others", "x"): [],
    }
    for row in (entry.row for entry in entries):
        mu, nu = (_column([row], name)[0] for name in ("mu", "nu"))  # NaN for a local kernel
        kind = 0 if equal(nu, 1) else 1 if equal(mu, nu) else 2
        list(groups.values())[kind].append(row)
    for ((label, marker), rows), colour in zip(groups.items(), style.COLOURS, strict=False):
        if rows:
            x, y, error = (_column(rows, name) for name in ("lambda", "K", "K_err"))
            axes.errorbar(x, y, error, fmt=marker, color=colour, markersize=4.5, label=label)
    axes.set_xlim(0.98, 2.03)
    style.finish(axes, r"$\lambda$", r"$K = (\lambda - 1)\, t_0$")


def gelling_map(figure: Figure, entries: list[Entry]) -> None:
    names = {"tau": r"$\tau$", "sigma": r"$\sigma$", "K": "$K$"}
    for axes, (name, label) in zip(style.panels(figure, 3), names.items(), strict=True):
        # Where a pair was run more than once, its most precise value is shown.
        rows = sorted(
            (entry.row for entry in entries if None not in (entry.row[name], entry.row["mu"])),
            key=lambda row: -row[f"{name}_err"],
        )
        rows = list({(row["mu"], row["nu"]): row for row in rows}.values())
        axes.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], **style.REFERENCE)
        if rows:
            shown = _fill(axes, _column(rows, "mu"), _column(rows, "nu"), _column(rows, name))
            figure.colorbar(shown, ax=axes, label=label, orientation="horizontal", location="top")
        axes.set(xlim=(-0.03, 1.03), ylim=(0.47, 1.03))
        style.finish(axes, r"$\mu$", r"$\nu$")


def _fill(axes: Axes, mu: np.ndarray, nu: np.ndarray, values: np.ndarray) -> ScalarMappable:
    spread = np.linalg.matrix_rank(np.array([mu - mu[0], nu - nu[0]]), tol=1e-6) == 2
    if mu.size < _CONTOURED or not spread:
        return axes.scatter(mu, nu, c=values, cmap="viridis", zorder=3)
    mesh = Triangulation(mu, nu)
    filled = axes.tricontourf(mesh, values, levels=14, cmap="viridis")
    axes.plot(mu, nu, ".", color="white", markersize=1.5)
    return filled
