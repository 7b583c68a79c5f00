"""Builds one run, ready to be solved, from one value of each config key.

The input is a `Choice`, which holds those values. Each part of the program reads its own keys from
it, and what they read makes up the run's *record*: its settings as they are stored. The output is a
`Case`: the run's name, its solver, its record, and any measurements that it is compared with.

The order of the steps matters, because each depends on those before it:

1. The method, which decides which keys apply.
2. The measurements, if any, which may supply the initial condition and t_end.
3. The problem: kernel, initial condition and processes. It fixes the units.
4. The schedule: t_end, the output times and the moments to be stored.
5. The method's own settings, once it has accepted the problem.

`config/expand.py` calls this for each run of a sweep, and a fit for each of its trials.

The run's name ends in a hash of its record, and stored runs are recognised by that name. So what is
recorded must not change, and the name must be made last. The messages may be reworded.
"""

from coagsurvey.config.free import FIT
from coagsurvey.config.keys import BLANK_RECORD, run_name
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.solver import Case, Refusal, Traits
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import (
    MEASURED,
    read_measured,
    take_defaults_from,
    take_series,
    with_times_of,
)
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.problem.read import read_problem
from coagsurvey.problem.schedule import Schedule, read_schedule
from coagsurvey.processes import PROCESSES
from coagsurvey.spectra.given import GivenSpectrum


def resolve(choice: Choice, initial: GivenSpectrum | None = None) -> Case:
    """Return the run that these values describe. Raise InputError if they describe none.

    Args:
        choice: One value of each key that the config gives.
        initial: For a run with measurements, an initial condition that replaces the config's. A
            fit passes perturbed copies of the first scan, to find the effect of that scan's noise.
    """
    method = METHODS[choice.get(METHOD)]
    choice.take(FIT.name, None)  # only `coagsurvey fit` reads it, but it must not count as unused

    series = take_series(choice)
    if series:
        if initial:
            choice.assume(INITIAL, initial, MEASURED)
        take_defaults_from(choice, series)

    problem = read_problem(choice, _processes_to_read(method.traits))
    schedule = read_schedule(choice, problem.scales)
    measured = None
    if series:
        measured = read_measured(choice, series, problem, schedule.t_end or 0)
        schedule = with_times_of(measured, schedule)

    refusal = method.refusal(problem, schedule)
    if refusal:
        raise _refusal_error(choice, method.traits.name, refusal, problem, schedule)
    solver = method.read(choice, problem, schedule)

    # `BLANK_RECORD` has None for each key that is always hashed. `named_as` replaces values in the
    # hash alone, as a digest of the measurements replaces their file's name.
    record = BLANK_RECORD | choice.record
    name = run_name(record | choice.named_as, method.traits)
    return Case(name, solver, record, measured)


def _processes_to_read(traits: Traits) -> list[type[Process]]:
    """Return the kinds of process, without those whose key belongs only to other methods.

    `traits` describes the run's method, and lists its own keys. A key of other methods, like `gel`,
    is left to their runs, so that one config can sweep `method`.
    """
    keys_of_methods = {key for method in METHODS.values() for key in method.traits.keys}
    foreign_keys = keys_of_methods.difference(traits.keys)
    return [process for process in PROCESSES if process.keys[0] not in foreign_keys]


def _refusal_error(
    choice: Choice, method_name: str, refusal: Refusal, problem: Problem, schedule: Schedule
) -> InputError:
    """Return the error for a problem that the method cannot solve. It names a method that can."""
    message = f"method {method_name} needs {refusal.needs}."
    for name, other in METHODS.items():
        if not other.refusal(problem, schedule):
            message += f" For this problem, use method: {name}."
            break
    # The message points at the line of the setting at fault, or of `method` if that is the kernel.
    if refusal.key is KERNEL:
        return choice.error(message, METHOD, refusal.key)
    return choice.error(message, refusal.key, METHOD)
