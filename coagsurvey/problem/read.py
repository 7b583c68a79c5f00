"""Builds a run's `Problem` from its settings, and scales a physical one to the solver's units.

`config/resolve.py` calls `read_problem` with a `Choice`, which holds one value of each config key.
Whatever is read from it, or put into `choice.record`, is stored with the run.

A run is *physical* if its initial condition or its source has units. Its values are first read in
SI units, and then scaled so that the solvers see numbers near 1:

    the unit of number   the total number per volume, of the initial condition and of one second's
                         supply from the source
    the unit of mass     the mean mass of those particles if they have a continuous mode, and
                         otherwise the monomer: the smallest fragment, or the lightest size
    the unit of time     the second

A *mode* is a continuous distribution, such as a lognormal, and a *size* is one discrete mass. The
share `COVERAGE` of a mode's number may lie below what counts as its lightest mass. A *process* is a
term beside the mergers, such as a source or a sink. It is *idle* if its rate is zero as written.

A run without units is not scaled. The units are rounded to 12 digits, so that the same problem
gives the same bits in whichever units it was typed. That rounding must not change. Nor may what is
recorded, which stored files hold and their runs' names are hashed from, or which size is the
monomer by default, on which users' results depend. Each step of `read_problem` needs those before
it. `_FRAGMENT_BELOW_MODE` and `_PROBE_STEPS` are heuristic and may be tuned: the first is only a
guess that the solver lowers as needed, and the second only decides whether a config is refused.
"""

import math
from collections.abc import Iterable

from coagsurvey.core.dimensions import PER_VOLUME, SIValue, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.scales import Scales
from coagsurvey.core.timed import TimeSeries
from coagsurvey.kernels.keys import KERNEL, PARAMS
from coagsurvey.kernels.read import read_exponents, read_kernel, vanishes
from coagsurvey.kernels.spec import KernelSpec, UnitConversion
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.material import read_material, read_smallest_mass
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.problem.schedule import read_t_end
from coagsurvey.spectra.convert import has_units, in_units, read_spectrum, recorded
from coagsurvey.spectra.file_keys import RestartSpectrum
from coagsurvey.spectra.given import GivenSpectrum
from coagsurvey.spectra.spectrum import COVERAGE, Spectrum

# The first guess at the smallest fragment is this many times lighter than a mode's lower tail.
_FRAGMENT_BELOW_MODE = 100
# The significant digits of the smallest fragment's mass, in the solver's units. They must equal
# those of `in_units`, so that a fragment and an initial size of the same mass stay equal.
_SMALLEST_MASS_DIGITS = 11
# To see if anything merges, the kernel is tried across a mode in this many equal steps of ln m.
_PROBE_STEPS = 60


def read_problem(choice: Choice, process_types: Iterable[type[Process]]) -> Problem:
    """Return the problem of one run, in the solver's units.

    Args:
        choice: The run's settings.
        process_types: The kinds of process whose keys are to be read.
    """
    # 1. Read the parts, in SI units if the run is physical. Only then is there a material.
    given_initial, is_physical = _given_initial_condition(choice)
    earlier_outputs = [
        file.content for file in given_initial.files if isinstance(file.content, RestartSpectrum)
    ]
    earlier_material = earlier_outputs[0].material if earlier_outputs else None
    material = read_material(choice, earlier_material) if is_physical else None
    initial = read_spectrum(choice, INITIAL, given_initial, material, PER_VOLUME)
    choice.settle(INITIAL, recorded(given_initial, initial))
    kernel = read_kernel(choice, is_physical)
    given_processes = _read_processes(choice, process_types, material)
    processes = tuple(process for process in given_processes if not process.is_idle)

    particles = initial.plus(*(process.supply for process in processes))
    if not (particles.sizes or particles.modes):
        raise choice.error(
            "initial holds no particles, and there is no source. Give particles under `initial` "
            "or `source`.",
            INITIAL,
        )
    smallest, follows_fragments = _smallest_fragment(choice, given_processes, particles, material)

    # 2. Go over to the solver's units. The kernel's formula stays in SI units, and its frame
    # converts the masses that go in and the rate that comes out.
    scales = _choose_scales(particles, material, smallest) if material else None
    if scales:
        if smallest:
            smallest = rounded(rounded(smallest) / scales.mass_unit, _SMALLEST_MASS_DIGITS)
        kernel = kernel._replace(
            frame=UnitConversion(scales.mass_unit, scales.material, scales.number_unit)
        )
        _record_units(choice, scales)
    initial = in_units(initial, scales)
    particles = in_units(particles, scales)

    # 3. Tell the kernel at which masses and times it is needed, and examine it there.
    kernel = _with_mass_domain(kernel, particles, smallest, processes)
    t_end = _t_end_for_rates(choice, kernel, processes, scales)
    if kernel.varies:
        kernel = kernel._replace(until=t_end)
    exponents = read_exponents(choice, kernel)
    _require_mergers(choice, kernel, initial, given_processes)

    # 4. Assemble the problem, and add the parts that depend on the whole of it.
    problem = Problem(
        kernel, exponents, initial, scales, processes, smallest, follows_fragments, t_end=t_end
    )
    if earlier_outputs:
        given_coarse = (
            given_initial.with_coarse_grid_runs
        )  # the outputs of the earlier coarse-grid runs
        coarse_initial = read_spectrum(choice, INITIAL, given_coarse, material, PER_VOLUME)
        problem = _with_earlier_errors(problem, in_units(coarse_initial, scales), earlier_outputs)
    problem = _with_scaled_processes(choice, problem)
    if problem.resizes:
        problem = _with_kernel_for_shrunk_particles(choice, problem)
    choice.record |= problem.exponents.as_attributes()
    return problem


def _given_initial_condition(choice: Choice) -> tuple[GivenSpectrum, bool]:
    """Return the initial condition as the config gives it, and whether the run is physical.

    The default of monomers has no units. So a run whose source has units begins empty instead.
    """
    given = choice.get(INITIAL)
    keys_with_units = [
        name
        for name, value in choice.chosen.items()
        if isinstance(value, GivenSpectrum) and has_units(value)
    ]
    if keys_with_units and not choice.given(INITIAL):
        message = (
            "with no `initial`, the run starts with no particles. "
            "Write initial: none to confirm that."
        )
        choice.notice("empty", message, *keys_with_units)
        given = GivenSpectrum()
    return given, bool(keys_with_units)


def _read_processes(
    choice: Choice, process_types: Iterable[type[Process]], material: Material | None
) -> list[Process]:
    """Return the processes that the config gives, and record those whose rate is zero as idle."""
    processes = []
    for process_type in process_types:
        process = process_type.read(choice, material)
        if process:
            processes.append(process)
    idle_names = [process.name for process in processes if process.is_idle]
    if idle_names:
        choice.record["idle"] = " ".join(idle_names)
    return processes


def _smallest_fragment(
    choice: Choice, processes: list[Process], particles: Spectrum, material: Material | None
) -> tuple[float | None, bool]:
    """Return the mass of the smallest fragment, and whether the solver is to lower it as needed.

    The mass is None if nothing breaks. Otherwise it is `smallest_mass`, or without that key it
    follows from the lightest particles.
    """
    breaking = [process for process in processes if process.makes_lighter]
    # The key is read even if those processes are idle, so that it does not count as unused.
    given_mass = read_smallest_mass(choice, material) if breaking else None
    if all(process.is_idle for process in breaking):
        return None, False
    if given_mass:
        return given_mass, False

    lightest, _ = particles.ends(COVERAGE)
    is_tail_of_mode = lightest not in particles.masses
    if is_tail_of_mode:  # there is no natural monomer
        return rounded(lightest / _FRAGMENT_BELOW_MODE), True
    if material or particles.modes:
        return lightest, False
    return min(lightest, 1.0), False  # plain masses are in units of the monomer


def _choose_scales(particles: Spectrum, material: Material, smallest: float | None) -> Scales:
    """Return the solver's units of mass and number, for these particles in SI units."""
    number = particles.moment(0)
    if particles.modes:
        mean_mass = particles.moment(1) / number
        return Scales(rounded(mean_mass), rounded(number), material)
    monomer_mass = smallest or particles.masses[0]
    return Scales(rounded(monomer_mass), rounded(number), material)


def _record_units(choice: Choice, scales: Scales) -> None:
    """Record the solver's units, and for tables and plots the SI unit of each parameter."""
    choice.record["mass_unit"] = scales.mass_unit
    choice.record["number_unit"] = scales.number_unit
    parameter_units = []
    for name in choice.record[PARAMS.name]:
        value = choice.chosen.get(PARAM + name)
        if isinstance(value, SIValue | TimeSeries):
            parameter_units.append([name, value.dimension.unit])
    choice.record["param_units"] = parameter_units


def _with_mass_domain(
    kernel: KernelSpec, particles: Spectrum, smallest: float | None, processes: tuple[Process, ...]
) -> KernelSpec:
    """Return the kernel with the masses at which it is needed, in the solver's units.

    Those are given by the lightest mass, and by the *lattice*: the mass of which all others are
    multiples, or 0 if there is none. Particles that grow continuously have none.
    """
    lightest_particle, _ = particles.ends(COVERAGE)
    lightest = min(lightest_particle, smallest or 1.0, 1.0)
    if any(process.resizes for process in processes):
        return kernel._replace(lightest=lightest)
    fragment = Spectrum(((smallest, 1.0),) if smallest else ())
    return kernel._replace(lightest=lightest, lattice=particles.plus(fragment).lattice)


def _t_end_for_rates(
    choice: Choice, kernel: KernelSpec, processes: tuple[Process, ...], scales: Scales | None
) -> float:
    """Return t_end if a rate changes in time or particles grow, and otherwise infinity.

    A rate that changes is examined over the whole run in advance, so it requires a t_end. Growth
    uses one, if it is given, to find how far the particles get.
    """
    varying_keys = [KERNEL.name] if kernel.varies else []
    varying_keys += [process.rate_name for process in processes if process.varies]
    if not (varying_keys or any(process.resizes for process in processes)):
        return math.inf

    t_end = read_t_end(choice, scales) or math.inf
    if varying_keys:
        if t_end == math.inf:
            message = f"the {varying_keys[0]} changes in time, so the run needs a t_end. Give one."
            raise choice.error(message, *varying_keys, *choice.block)
        choice.record["varies"] = " ".join(varying_keys)
    for name, value in choice.chosen.items():
        is_log_file = isinstance(value, TimeSeries) and value.report
        if is_log_file and value.times[0] >= t_end:
            message = (
                "the log begins after t_end, so only its first value counts. "
                "Check its times, and start_time."
            )
            choice.notice("late", message, name)
    return t_end


def _require_mergers(
    choice: Choice, kernel: KernelSpec, initial: Spectrum, processes: list[Process]
) -> None:
    """Raise InputError if the kernel is zero for all the initial sizes, so that nothing happens.

    There is nothing to check if the kernel is a power law, which is positive, or is zero on
    purpose. Nor is there if it changes in time, or if the system is *open*: if a source, a sink,
    breakage, shattering or growth acts on it.
    """
    if kernel.form == "power" or vanishes(kernel) or kernel.varies:
        return
    if any(process.opens for process in processes):
        return
    from coagsurvey.kernels.examine import is_inert  # imports NumPy

    with choice.blaming(KERNEL):
        masses = initial.masses
        if initial.modes:
            low, high = initial.ends(COVERAGE)
            probes = [low * (high / low) ** (k / _PROBE_STEPS) for k in range(_PROBE_STEPS + 1)]
            masses = masses + probes
        if is_inert(kernel, masses):
            raise InputError(
                "the kernel is zero for every pair of the initial sizes, so nothing would merge. "
                "Give other sizes under `initial`."
            )


def _with_earlier_errors(
    problem: Problem, coarse_initial: Spectrum, earlier_outputs: list[RestartSpectrum]
) -> Problem:
    """Return the problem with the worst errors of the earlier runs from which it begins.

    A run's errors are estimated by repeating it on a coarser grid. That repetition begins from
    `coarse_initial`, the output of the earlier runs' own repetitions, so their errors carry over.
    """
    magnifications = [output.magnification for output in earlier_outputs if output.magnification]
    return problem._replace(
        coarse_initial=coarse_initial,
        earlier_spacing=max(output.spacing for output in earlier_outputs),
        earlier_roughness=max(output.roughness for output in earlier_outputs),
        earlier_magnification=max(magnifications, default=None),
    )


def _with_scaled_processes(choice: Choice, problem: Problem) -> Problem:
    """Return the problem with its processes in the solver's units, less those with no effect.

    They are scaled one by one, and each sees those before it as already scaled. Growth relies on
    that, since it looks at the sizes that the source supplies.
    """
    unscaled = problem.processes
    scaled: list[Process] = []
    for index, process in enumerate(unscaled):
        partly_scaled = problem._replace(processes=(*scaled, *unscaled[index:]))
        scaled_process = process.in_solver_units(choice, partly_scaled)
        if scaled_process:
            scaled.append(scaled_process)
    return problem._replace(processes=tuple(scaled))


def _with_kernel_for_shrunk_particles(choice: Choice, problem: Problem) -> Problem:
    """Return the problem with its kernel extended down to the least mass that particles shrink to.

    The exponents are found again, because the kernel need not be homogeneous down there.
    """
    lightest = problem.lightest(COVERAGE)
    if lightest < problem.kernel.lightest:
        kernel = problem.kernel._replace(lightest=lightest)
        return problem._replace(kernel=kernel, exponents=read_exponents(choice, kernel))
    return problem
