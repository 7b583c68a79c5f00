"""Goes on past t_0 on a long grid, where the top bins turn over far faster than the rest."""

import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import BDF

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import SolverError
from coagsurvey.methods.bins.system import System

_PROBE = 1e-7  # the relative change of a bin's mass that gives its column of the Jacobian
_MAX_DRIFT = 1e-6


def continue_implicitly(
    system: System, times: list[float], deadline: float, record: Callable[[], None]
) -> str:
    """Step through `times` by backward differences, calling `record` at each."""
    control = system.control
    start = control["t"]
    # The unknowns are the masses over their present values, which keeps the matrix well scaled.
    scale = np.maximum(system.work.state, 1e-200)
    scale[-1] = total = system.work.state.sum()

    def rates(_elapsed: float, scaled: Array) -> Array:
        return system.evaluate(scaled * scale) / scale

    def jacobian(_elapsed: float, scaled: Array) -> Array:
        state = scaled * scale
        base, matrix = system.evaluate(state), np.zeros((state.size, state.size))
        for k in np.flatnonzero(state[:-1] > 0):
            probed = state.copy()
            probed[k] *= 1 + _PROBE
            matrix[:, k] = (system.evaluate(probed) - base) / (probed[k] - state[k])
        matrix[-1] = -matrix[:-1].sum(axis=0)  # so that Newton's iterations conserve mass
        return matrix * scale / scale[:, None]

    floor = np.append(np.minimum(1e-3 * control["n_min"] * system.grid.mass, 1e-25), 1e-12)
    stepper = BDF(
        rates,
        0.0,
        system.work.state / scale,
        times[-1] - start,
        jac=jacobian,
        rtol=max(control["rtol"], 1e-10),
        atol=floor / scale,
        first_step=control["dt"],
    )

    def take(t: float, scaled: Array) -> None:
        # Unlike an explicit step, a linear solve keeps the total only to the matrix's condition.
        state = np.maximum(scaled * scale, 0)
        if abs(state.sum() / total - 1) > _MAX_DRIFT:
            raise SolverError("the implicit stepper lost mass past t_0: lower decades")
        system.evaluate(state * (total / state.sum()))
        control["t"], control["steps"] = t, control["steps"] + 1
        record()

    for t in times:
        while stepper.t < t - start:
            with warnings.catch_warnings(action="ignore"):  # BDF retries after a singular matrix
                stepper.step()
            control["steps"] += 1
            if stepper.status == "failed" or time.monotonic() > deadline:
                take(start + stepper.t, stepper.y)
                return stops.STALLED if stepper.status == "failed" else stops.MAX_SECONDS
        take(t, stepper.dense_output()(t - start))
    return stops.T_END
