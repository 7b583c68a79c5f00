"""From one value of each key to a Case: the defaults, and the checks that span several keys."""

import math
from typing import Any

from coagsurvey.config.kernel import NEEDS_UNITS
from coagsurvey.config.problem import read_problem
from coagsurvey.core.dimensions import PLAIN, TIME, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.case import BLANK_RECORD, Case, run_name
from coagsurvey.methods.protocol import AnyMethod, Refusal
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import ALWAYS_STORED, Schedule
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice
from coagsurvey.settings.key import Key

_ROUNDING = 1e-12  # by which an output time may pass t_end, as the last of np.arange can


def resolve(choice: Choice) -> Case:
    method = METHODS[choice.get(METHOD)]
    problem, scales = read_problem(choice, keys.GEL in method.traits.keys)
    schedule = _schedule(choice, scales)
    if refusal := method.refusal(problem, schedule):
        raise _refused(choice, method, refusal, problem, schedule)
    numerics = method.numerics(choice, problem, schedule)
    record = BLANK_RECORD | choice.record
    name = run_name(record | choice.named_as if choice.named_as else record, method)
    return Case(name, problem, method, numerics, schedule, record)


def _schedule(choice: Choice, scales: Scales | None) -> Schedule:
    def seconds(key: Key[Any], time: Measure) -> float:
        if time.value and (time.dimension == PLAIN) == bool(scales):
            fault = f"has no unit, and must be {TIME}" if scales else NEEDS_UNITS
            raise choice.error(f"{key.name} {fault}", key)
        return time.value

    t_end: float | None = None
    if given := choice.get(keys.T_END):
        choice.settle(keys.T_END, t_end := seconds(keys.T_END, given))
    times: tuple[float, ...] = ()
    if wanted := [seconds(keys.TIMES, time) for time in choice.get(keys.TIMES)]:
        if t_end is not None and max(wanted) > t_end * (1 + _ROUNDING):
            raise choice.error(
                f"times goes past t_end = {t_end:g}{' s' * bool(scales)}", keys.TIMES
            )
        choice.settle(keys.TIMES, times := tuple(sorted({min(t, t_end or t) for t in wanted})))
    if moments := choice.get(keys.MOMENTS):
        choice.settle(keys.MOMENTS, moments := tuple(sorted({*moments} - {*ALWAYS_STORED})))
    if scales and any(abs(order * math.log10(scales.mass_unit)) > 240 for order in moments):
        raise choice.error("in kg, such a moment would leave the range of numbers", keys.MOMENTS)
    return Schedule(t_end, times, moments, choice.get(keys.MAX_SECONDS))


def _refused(
    choice: Choice, method: AnyMethod, refusal: Refusal, problem: Problem, schedule: Schedule
) -> InputError:
    able = (name for name, other in METHODS.items() if not other.refusal(problem, schedule))
    advice = f"; use method: {name}" if (name := next(able, None)) else ""
    places = (METHOD, refusal.key) if refusal.key is keys.KERNEL else (refusal.key, METHOD)
    return choice.error(f"method {method.traits.name} needs {refusal.needs}{advice}", *places)
