"""The state at t_end."""

from coagsurvey.analysis.estimate import Estimate, UnsupportedError
from coagsurvey.analysis.finite import has_reactive_gel, require_scatter
from coagsurvey.analysis.history import History
from coagsurvey.core import stops
from coagsurvey.core.solution import Solution

# The first bin keeps the mass of the smaller fragments. Where their number goes as m^p, they are
# 1/p times its own, and a grid reaches them only for p above this.
_SLOWEST_FRAGMENTS = 0.1
_VANISHED = 1e-6  # what shrinking leaves below this share is the edge of the start, or of the grid
_NOTHING = 1e-25  # of what a sink has taken: near n_min, where the steps no longer follow a bin
NONE_FED = "no particles have been fed by t_end"
NO_SMALLEST = (
    "the number of fragments does not converge as the grid follows them down: give `smallest_mass`"
)


def number_diverges(run: Solution) -> bool:
    return run.settings.get("fragment_number") == "diverges"


def require_t_end(run: Solution) -> None:
    if run.stop_reason == stops.STEADY:  # which it would be at any later time
        return
    if run.settings["t_end"] is None:
        raise UnsupportedError("it belongs to the end of the run: set t_end")
    if run.stop_reason != stops.T_END:
        raise UnsupportedError(f"it ended before t_end, as {stops.MEANING[run.stop_reason]}")
    if not run.moment(0).any():
        raise UnsupportedError(NONE_FED)
    fed = run.source_mass is not None and run.source_mass[-1] > 0
    if run.sink_mass is not None and not fed and run.moment(1)[-1] < _NOTHING * run.sink_mass[-1]:
        raise UnsupportedError("the sink has left next to nothing at t_end")
    shrunk = run.growth_mass is not None and run.growth_mass[-1] < 0
    if shrunk and all(run.moment(k)[-1] < _VANISHED * run.moment(k).max() for k in (0, 1)):
        raise UnsupportedError("under a millionth of the particles is left at t_end")
    n0 = run.settings.get("n0") if has_reactive_gel(run) else None
    if n0 and run.moment(0)[-1] * n0 < run.moment(0)[0]:
        raise UnsupportedError("the gel has left less than one of the n0 particles: lower t_end")


def number(history: History) -> dict[str, Estimate]:
    require_t_end(run := history.run)
    if run.moments_err is not None:
        return {"M0": _sampled(run, 0)}
    value, inert = run.moment(0)[-1], not has_reactive_gel(run)
    error = run.gel_mass[-1] / run.mass[-1] * inert + history.jitter * value
    if "fragment_number" in run.settings:
        error += run.n[-1, 0] * run.width[0] / _SLOWEST_FRAGMENTS
    return {"M0": Estimate(value, error)}


def second_moment(history: History) -> dict[str, Estimate]:
    """What has left the grid would add at least its mass times the top's."""
    require_t_end(run := history.run)
    if run.moments_err is not None:
        return {"M2": _sampled(run, 2)}
    value, lost = run.moment(2)[-1], run.gel_mass[-1] * run.mass[-1]
    if has_reactive_gel(run):  # which eats the top of the sol
        lost = run.n[-1, -1] * run.mass[-1] ** 3
    if lost > value:
        raise UnsupportedError(
            "mass has left the grid, so M_2 depends on where that ends. After gelation it is "
            "infinite; before, raise decades"
        )
    return {"M2": Estimate(value, 2 * lost + history.jitter * value)}


def _sampled(run: Solution, order: float) -> Estimate:
    assert run.moments_err is not None
    require_scatter(run)
    return Estimate(run.moment(order)[-1], run.moments_err[-1, list(run.order).index(order)])
