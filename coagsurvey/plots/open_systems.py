"""Figures of open systems, which have a process beside coagulation, such as a source or a sink.

Such a run may settle on an *outcome*: a steady state, a cycle, or continued growth. n(m) is the
spectrum, M_k is its moment of order k, and m_* = M_3 / M_2.

Each public function but `process_names` draws one kind of figure from `catalogue.py`, which also
picks its runs. The outcomes, slopes and periods come from the analysis, and no result depends on
this module. The constants, ranges and thresholds are a matter of appearance. A new process that
adds or removes mass needs its curve in `_budget_terms`, and a new outcome needs its marker in
`outcome_map`. The text of `process_names` ends a file's name, on which users' scripts depend, so
it must not change.
"""

import numpy as np
from matplotlib.figure import Figure

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.analysis.steady import OUTCOMES
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.sweeps import swept_axes
from coagsurvey.processes import PROCESS_NAMES
from coagsurvey.tables.notation import with_error

_NEGLIGIBLE_SHARE = 1e-9  # of the largest term of the mass budget. Smaller terms are not drawn.
_PERIODS_SHOWN = 3.001  # a little over three, so that rounding does not drop the first point


def steady_spectrum(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw a steady spectrum divided by its power law, n / m^slope, which is flat where that holds.

    The slope is the predicted one, or else the measured one. Without either, it draws m^2 n.
    """
    (run,) = runs
    (axes,) = style.panels(figure)
    analysis = run.analysis
    mass, n = spectrum(run.stored, -1)
    sizes, x_label = run.size_axis(mass)
    slope = analysis["steady_slope_theory"] or analysis["steady_slope"]
    if slope is None:
        mass_density = n * mass**2
        peak = np.max(mass_density)
        unit = run.display_unit("kg m^-3", [peak])
        axes.loglog(sizes, mass_density / unit.size)
        axes.set_ylim(peak / unit.size * np.array([1e-8, 3]))
        y_label = style.with_unit("$m^2 n$", unit)
    else:
        amplitude = np.exp(np.log(n) - slope * np.log(mass))
        predicted = analysis["steady_amplitude_theory"]
        axes.semilogx(sizes, amplitude, label="steady state")
        style.reference_level(axes, predicted, "predicted")
        axes.set_ylim(0, 2 * (predicted or np.median(amplitude)))
        y_label = f"$n\\, m^{{{-slope:.4g}}}$"
        if analysis["units"]:
            y_label += " (SI units)"
    if analysis["units"]:
        style.decimal_ticks(axes.xaxis)
    style.finish(axes, x_label, y_label, run.label)


def mass_budget(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw the mass in the particles against time, with the mass added and removed until then.

    A run without a set final time, `t_end`, may span many decades, and gets logarithmic axes.
    """
    (run,) = runs
    (axes,) = style.panels(figure)
    solution = run.stored
    terms = _budget_terms(solution)
    largest = max(mass.max() for mass in terms.values())
    time_unit = run.display_unit("s", solution.t[-1:])
    mass_unit = run.display_unit("kg m^-3", [largest])
    t = solution.t / time_unit.size
    for label, mass in terms.items():
        if mass.max() > _NEGLIGIBLE_SHARE * largest:
            where_positive = np.where(mass > 0, mass / mass_unit.size, np.nan)
            axes.plot(t[1:], where_positive[1:], label=label)

    if run.analysis["t_end"] is None:
        # The axis begins when the number of particles is first between 0.001 and about 2 times its
        # last value, but after t = 0, and at most 14 decades before the end.
        number = solution.moment(0)
        is_comparable = np.abs(number / number[-1] - 1) < 0.999
        first_output = max(int(np.argmax(is_comparable)), 1)
        earliest = max(t[first_output], 1e-14 * t[-1])
        axes.set(xscale="log", yscale="log", xlim=(earliest, t[-1]))
        least = solution.moment(1)[t >= axes.get_xlim()[0]].min()
        axes.set_ylim(0.1 * least / mass_unit.size, 3 * largest / mass_unit.size)
    x_label = style.with_unit("$t$", time_unit)
    style.finish(axes, x_label, style.with_unit("Mass", mass_unit), run.label)


def _budget_terms(solution: Solution) -> dict[str, Array]:
    """Return, by label, each term of the mass budget that is positive at some time."""
    terms = {
        "fed": solution.source_mass,
        "in the particles": solution.moment(1),
        "taken by the sink": solution.sink_mass,
        "beyond the grid": solution.gel_mass,
    }
    if solution.growth_mass is not None:  # the net gain by condensation, which may be negative
        terms["gained by growth"] = solution.growth_mass
        terms["lost by shrinking"] = -solution.growth_mass
    return {label: mass for label, mass in terms.items() if mass is not None and mass.max() > 0}


def cycle(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw M_0, M_1 and M_2 over a cycle's last three periods, and its orbit in (M_0, m_*)."""
    (run,) = runs
    in_time, orbit = style.panels(figure, 2)
    solution = run.stored
    period = run.analysis["period"]
    shown = solution.t >= solution.t[-1] - _PERIODS_SHOWN * period

    time_unit = run.display_unit("s", [period])
    t = solution.t[shown] / time_unit.size
    for order in range(3):
        moment = solution.moment(order)[shown]
        in_time.plot(t, moment / moment.mean(), label=f"$M_{order}$")
    period_text = with_error(period / time_unit.size, run.analysis["period_err"] / time_unit.size)
    title = f"period = {period_text} {time_unit.name}".strip()
    style.finish(in_time, style.with_unit("$t$", time_unit), "Over its mean", title)

    number = solution.moment(0)[shown]
    m_star = solution.m_star[shown]
    number_unit = run.display_unit("m^-3", number)
    mass_unit = run.display_unit("kg", m_star)
    orbit.plot(number / number_unit.size, m_star / mass_unit.size)
    x_label = style.with_unit("$M_0$", number_unit)
    style.finish(orbit, x_label, style.with_unit("$m_*$", mass_unit), run.label)


def process_names(analysis: Row) -> str:
    """Return a run's processes, as in "source-sink". Each such set gets its own outcome map."""
    # "problem" has the run's settings by dotted names, such as "source.lognormal.gsd".
    keys = [name.split(".")[0] for name in analysis["problem"]]
    return "-".join(name for name in PROCESS_NAMES if name in keys)


def outcome_map(figure: Figure, runs: list[PlottedRun]) -> None:
    """Draw each run's outcome as a marker, over the two settings that take the most values.

    An outcome that the analysis could not establish is None, and is labelled "withheld".
    """
    (axes,) = style.panels(figure)
    (x, x_label), (y, y_label) = swept_axes(runs)
    outcomes = (*OUTCOMES, None)  # None stands for a withheld outcome
    for outcome, colour, marker in zip(outcomes, style.COLOURS[:4], "osD+", strict=True):
        has_it = np.array([run.analysis["outcome"] == outcome for run in runs])
        if has_it.any():
            label = outcome or "withheld"
            axes.plot(x[has_it], y[has_it], marker, label=label, color=colour, markersize=6)
    axes.set(xscale=style.scale_for(x), yscale=style.scale_for(y))
    title = process_names(runs[0].analysis).replace("-", ", ")
    style.finish(axes, x_label, y_label, title)
