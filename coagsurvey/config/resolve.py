"""From one value of each key to a Case. Each part reads its own keys."""

from coagsurvey.config.free import FIT
from coagsurvey.config.keys import BLANK_RECORD, run_name
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.solver import Case
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import (
    MEASURED,
    assume_from,
    read_measured,
    take_series,
    with_times_of,
)
from coagsurvey.problem.read import read_problem
from coagsurvey.problem.schedule import read_schedule
from coagsurvey.processes import PROCESSES
from coagsurvey.spectra.given import GivenSpectrum


def resolve(choice: Choice, start: GivenSpectrum | None = None) -> Case:
    """Return the case. A fit gives `start`, a variant of the first scan, in place of `initial`."""
    method = METHODS[choice.get(METHOD)]
    # A key that only other methods take is left to the runs of those.
    foreign = {key for other in METHODS.values() for key in other.traits.keys}
    foreign -= {*method.traits.keys}
    choice.take(FIT.name, None)
    if series := take_series(choice):
        if start:
            choice.assume(INITIAL, start, MEASURED)
        assume_from(choice, series)
    problem = read_problem(choice, [kind for kind in PROCESSES if kind.keys[0] not in foreign])
    schedule = read_schedule(choice, problem.scales)
    measured = None
    if series:
        measured = read_measured(choice, series, problem, schedule.t_end or 0)
        schedule = with_times_of(measured, schedule)
    if refusal := method.refusal(problem, schedule):
        able = (name for name, other in METHODS.items() if not other.refusal(problem, schedule))
        advice = f"; use method: {name}" if (name := next(able, None)) else ""
        places = (METHOD, refusal.key) if refusal.key is KERNEL else (refusal.key, METHOD)
        raise choice.error(f"method {method.traits.name} needs {refusal.needs}{advice}", *places)
    solver, record = method.read(choice, problem, schedule), BLANK_RECORD | choice.record
    return Case(run_name(record | choice.named_as, method.traits), solver, record, measured)
