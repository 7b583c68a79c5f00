"""From a minimum to values with errors, each given or withheld with its reason."""

from typing import Any

import numpy as np

from coagsurvey.config.free import Free
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import SolverError
from coagsurvey.fitting.model import Model, Trial
from coagsurvey.fitting.noise import Linear, scatter_of
from coagsurvey.fitting.search import Minimum, Search

_HATS, _BUMP = 8, 0.02  # smooth changes of the first scan, whose effects are worked out
_DOUBT = 3  # a change of the model counts once it is so many times the error of the differences
_WIDEST, _WIDEST_RATIO = 0.2, 0.5  # of an error: of the bounds' span, and in a logarithm
_TRADES = 0.9  # the correlation from which two values trade off
_ALIKE = 0.02  # the share of the cost within which another minimum is as good


def judge(
    model: Model, search: Search, minima: list[Minimum], best: Minimum, grid_error: Array
) -> dict[str, Any]:
    """`minima` are the rough ones, best first, and `grid_error` is that of the best's numbers."""
    fit, doubt, blur = _linear(model, search, minima[0], best)
    slopes, doubt = fit.slopes[:, fit.used], doubt[:, fit.used]
    # The bounds tell as much as one datum would, which keeps the matrices regular.
    prior = np.eye(len(slopes)) * (
        np.mean(fit.residuals[fit.used] ** 2) + 1e-12 * np.mean(slopes**2) + 1e-200
    )
    information, unsure = slopes @ slopes.T, doubt @ doubt.T
    inverse = np.linalg.inv(information + unsure + prior)
    pull = np.einsum("pq,qsc->psc", inverse, fit.slopes)
    scatter, wary = scatter_of(fit, pull), np.linalg.inv(information + _DOUBT**2 * unsure + prior)
    told = np.diag(wary @ information @ wary) > np.diag(wary) / 2
    further = np.sum(pull * fit.residuals, axis=(1, 2))  # the step that the search has left
    bounded = told & (np.abs(best.places + further - 0.5) > 0.5 - 1e-6)
    if (rest := ~bounded).any():
        further[rest] = np.linalg.solve(
            (information + unsure + prior)[np.ix_(rest, rest)],
            slopes[rest] @ fit.residuals[fit.used],
        )
    grid, channels = (np.sum(pull * fit.weights * each, axis=(1, 2)) for each in (grid_error, blur))
    errors = np.sqrt(scatter.errors**2 + grid**2 + channels**2 + (further * rest) ** 2)
    rivals, ties = _rivals(minima, slopes, errors), _correlation(inverse)
    entry: dict[str, Any] = {"values": {}, "errors": {}}
    notes = []
    for k, (free, place) in enumerate(zip(model.free, best.places.tolist(), strict=True)):
        value, error, why = free.value(place), float(errors[k]) * free.slope(place), ""
        partners = [
            each.name for n, each in enumerate(model.free) if n != k and abs(ties[k, n]) > _TRADES
        ]
        if (
            not told[k]
            or errors[k] > _WIDEST
            or (free.is_logarithmic and error > _WIDEST_RATIO * value)
        ):
            partners = partners or [
                each.name
                for n, each in enumerate(model.free)
                if n != k and not told[n] and abs(ties[k, n]) > 0.3
            ]
            why = (
                "the data do not fix it"
                + f", as it trades off against {' and '.join(partners)}" * bool(partners)
            )
        elif bounded[k]:
            why = _on_a_bound(free, place + further[k] > 0.5)
        elif not np.isnan(rivals[k]):
            why = f"{free.text(place)} and {free.text(rivals[k])} fit alike: narrow its bounds"
        elif later := [each.name for each in model.free[k + 1 :] if each.name in partners]:
            notes.append(
                f"{free.name} trades off against {' and '.join(later)}, which the errors allow for."
            )
        notes += [f"No {free.name}: {why}."] * bool(why)
        entry["values"][free.name], entry["errors"][free.name] = (
            (None, None) if why else (value, error)
        )
    entry |= {
        "correlation": _correlation(scatter.covariance).tolist(),
        "gain_scatter": scatter.gain,
    }
    entry["describes_data"] = not scatter.misdescribed
    if scatter.misdescribed:
        notes.append(
            f"The model does not describe the data: the residuals in {scatter.misdescribed} are "
            "no noise. The errors are widened for that, but hold only within this model."
        )
    return entry | {"notes": " ".join(notes)}


def _on_a_bound(free: Free, upper: bool) -> str:
    return f"it ends on its {'upper' if upper else 'lower'} bound, {free.text(float(upper))}"


def _linear(
    model: Model, search: Search, rough: Minimum, best: Minimum
) -> tuple[Linear, Array, Array]:
    """And two errors: of its slopes, and of its numbers, for what a density stands for."""
    weights, first = search.weights(rough.numbers), search.data[0]
    hats = _hats(first) if model.starts_from_data else np.zeros((0, first.size))
    trials = [
        Trial(best.places, True, as_counts=each) for each in (False, model.measured.is_density)
    ]
    trials += [Trial(best.places, True, 1 + _BUMP * hat) for hat in hats]
    if len(found := [each for each in search.numbers(trials) if each is not None]) < len(trials):
        raise SolverError(f"a run beside the best one failed, as {search.failures[-1]}")
    coarse, counted, *bumped = found
    slopes = weights * search.slopes(best.places, best.numbers, best.steps, False, central=True)
    other = weights * search.slopes(best.places, coarse, 2 * best.steps, True, central=True)
    responses = weights * (np.reshape(bumped, (-1, *coarse.shape)) - coarse) / _BUMP
    residuals = weights * (search.data - best.numbers)
    fit = Linear(search.used, weights, best.numbers, residuals, slopes, responses, hats, first)
    return fit, slopes - other, counted - coarse


def _hats(first: Array) -> Array:
    """Closer together where the particles are."""
    share = np.cumsum(first**0.25)
    nodes = np.unique(np.searchsorted(share, share[-1] * np.linspace(1e-9, 1 - 1e-9, _HATS)))
    return np.array([np.interp(np.arange(first.size), nodes, row) for row in np.eye(nodes.size)])


def _rivals(minima: list[Minimum], slopes: Array, errors: Array) -> Array:
    """For each value: its place at another minimum that is as good, or NaN."""
    found, best = np.full(errors.size, np.nan), minima[0]
    for other in minima[1:]:
        away, worse = other.places - best.places, other.cost - best.cost
        if worse < min(_ALIKE * best.cost, 0.1 * np.sum((away @ slopes) ** 2)):
            found = np.where(np.abs(away) > 4 * errors + best.steps, other.places, found)
    return found


def _correlation(covariance: Array) -> Array:
    sizes = np.sqrt(np.diag(covariance)) + 1e-150
    found: Array = (covariance / np.outer(sizes, sizes)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found
