"""From one value of each key to a Case: the defaults, and the checks that span several keys."""

from typing import Any

from coagsurvey.config.kernel import read_kernel
from coagsurvey.core.errors import InputError
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.case import BLANK_RECORD, Case, run_name
from coagsurvey.methods.protocol import Method, Refusal
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import ALWAYS_STORED, Schedule
from coagsurvey.problem.spectrum import Spectrum
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice

_ROUNDING = 1e-12  # by which an output time may pass t_end, as the last of np.arange can


def resolve(choice: Choice) -> Case:
    method = METHODS[choice.get(METHOD)]
    problem, schedule = _problem(choice), _schedule(choice)
    if refusal := method.refusal(problem, schedule):
        raise _refused(choice, method, refusal, problem, schedule)
    numerics = method.numerics(choice, problem, schedule)
    record = BLANK_RECORD | choice.record
    name = run_name(record | choice.named_as if choice.named_as else record, method)
    return Case(name, problem, method, numerics, schedule, record)


def _problem(choice: Choice) -> Problem:
    start = Spectrum(choice.get(keys.INITIAL))
    choice.settle(keys.INITIAL, dict(start.sizes))
    kernel, exponents = read_kernel(choice)
    if kernel.form != "power":
        from coagsurvey.kernels.examine import is_inert  # imports NumPy

        with choice.blaming(keys.KERNEL):
            if is_inert(kernel, start.masses):
                raise InputError(
                    "the kernel is zero for every pair of the starting sizes, so nothing would "
                    "merge: give other sizes under `initial`"
                )
    return Problem(kernel, exponents, start)


def _schedule(choice: Choice) -> Schedule:
    t_end, times = choice.get(keys.T_END), choice.get(keys.TIMES)
    if times:
        if t_end is not None and max(times) > t_end * (1 + _ROUNDING):
            raise choice.error(f"times goes past t_end = {t_end:g}", keys.TIMES)
        choice.settle(keys.TIMES, times := tuple(sorted({min(t, t_end or t) for t in times})))
    if moments := choice.get(keys.MOMENTS):
        choice.settle(keys.MOMENTS, moments := tuple(sorted({*moments} - {*ALWAYS_STORED})))
    return Schedule(t_end, times, moments, choice.get(keys.MAX_SECONDS))


def _refused(
    choice: Choice, method: Method[Any], refusal: Refusal, problem: Problem, schedule: Schedule
) -> InputError:
    able = (name for name, other in METHODS.items() if not other.refusal(problem, schedule))
    advice = f"; use method: {name}" if (name := next(able, None)) else ""
    places = (METHOD, refusal.key) if refusal.key is keys.KERNEL else (refusal.key, METHOD)
    return choice.error(f"method {method.traits.name} needs {refusal.needs}{advice}", *places)
