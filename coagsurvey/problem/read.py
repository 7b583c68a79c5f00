"""A run's problem. This is the edge at which a physical one loses its units."""

import math
from collections.abc import Iterable

from coagsurvey.core.dimensions import PER_VOLUME, Measure, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.scales import Scales
from coagsurvey.core.timed import Timed
from coagsurvey.kernels.keys import KERNEL, PARAMS
from coagsurvey.kernels.read import read_exponents, read_kernel, vanishes
from coagsurvey.kernels.spec import Frame, KernelSpec
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.material import read_material, read_smallest_mass
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.problem.schedule import read_t_end
from coagsurvey.spectra.convert import has_units, in_units, read_spectrum, recorded
from coagsurvey.spectra.file_keys import Handover
from coagsurvey.spectra.given import GivenSpectrum
from coagsurvey.spectra.spectrum import COVERAGE, Spectrum

_BELOW_A_MODE = 100  # the first guess at the smallest fragment is so much lighter than its tail


def read_problem(choice: Choice, kinds: Iterable[type[Process]]) -> Problem:
    stated = choice.get(INITIAL)
    with_units = [
        n for n, v in choice.chosen.items() if isinstance(v, GivenSpectrum) and has_units(v)
    ]
    if with_units and not choice.given(INITIAL):
        choice.notice("empty", "with no `initial`, the run starts with no particles", *with_units)
        stated = GivenSpectrum()
    handovers = [file.content for file in stated.files if isinstance(file.content, Handover)]
    earlier = next((each.material for each in handovers), None)
    material = read_material(choice, earlier) if with_units else None
    start = read_spectrum(choice, INITIAL, stated, material, PER_VOLUME)
    choice.settle(INITIAL, recorded(stated, start))
    kernel = read_kernel(choice, bool(material))
    given = [process for kind in kinds if (process := kind.read(choice, material))]
    acting = tuple(process for process in given if not process.is_idle)
    if idle := [process.name for process in given if process.is_idle]:
        choice.record["idle"] = " ".join(idle)
    if not any(particles := start.plus(*(process.supply for process in acting))):
        raise choice.error("initial holds no particles, and there is no source", INITIAL)
    smallest, follows = _smallest(choice, given, particles, material)
    if scales := _scales(particles, material, smallest):
        smallest = smallest and rounded(rounded(smallest) / scales.mass_unit, 11)
        kernel = kernel._replace(frame=Frame(scales.mass_unit, scales.material, scales.number_unit))
        choice.record |= {"mass_unit": scales.mass_unit, "number_unit": scales.number_unit}
        choice.record["param_units"] = _param_units(choice)
    lightest = in_units(particles, scales).ends(COVERAGE)[0]
    kernel = kernel._replace(lightest=min(lightest, smallest or 1.0, 1.0))
    if not any(process.resizes for process in acting):
        fragment = Spectrum(((smallest, 1.0),) if smallest else ())
        kernel = kernel._replace(lattice=in_units(particles, scales).plus(fragment).lattice)
    t_end = _t_end(choice, kernel, acting, scales)
    kernel = kernel._replace(until=t_end) if kernel.varies else kernel
    exponents, start = read_exponents(choice, kernel), in_units(start, scales)
    if kernel.form != "power" and not (
        vanishes(kernel) or kernel.varies or any(each.opens for each in given)
    ):
        with choice.blaming(KERNEL):
            _require_mergers(kernel, start)
    problem = Problem(kernel, exponents, start, scales, acting, smallest, follows, t_end=t_end)
    if handovers:
        other = read_spectrum(choice, INITIAL, stated.of_the_checks, material, PER_VOLUME)
        magnifications = (handover.magnification for handover in handovers)
        problem = problem._replace(
            coarse_initial=in_units(other, scales),
            earlier_spacing=max(handover.spacing for handover in handovers),
            earlier_roughness=max(handover.roughness for handover in handovers),
            earlier_magnification=max(filter(None, magnifications), default=None),
        )
    problem = _with_fitted_processes(choice, problem)
    if problem.resizes and (lightest := problem.lightest(COVERAGE)) < kernel.lightest:
        kernel = kernel._replace(lightest=lightest)  # which need not be homogeneous down there
        problem = problem._replace(kernel=kernel, exponents=read_exponents(choice, kernel))
    choice.record |= problem.exponents.as_attributes()
    return problem


def _with_fitted_processes(choice: Choice, problem: Problem) -> Problem:
    """Put the processes into the problem's units in turn, so that growth sees the source so."""
    stated, fitted = problem.processes, list[Process]()
    for place, process in enumerate(stated):
        so_far = problem._replace(processes=(*fitted, *stated[place:]))
        fitted += filter(None, [process.in_solver_units(choice, so_far)])
    return problem._replace(processes=tuple(fitted))


def _t_end(
    choice: Choice, kernel: KernelSpec, processes: tuple[Process, ...], scales: Scales | None
) -> float:
    """If a rate needs to know it."""
    varying = [KERNEL.name] * kernel.varies + [p.rate_name for p in processes if p.varies]
    if not (varying or any(each.resizes for each in processes)):
        return math.inf
    t_end = read_t_end(choice, scales) or math.inf
    if varying and t_end == math.inf:
        raise choice.error(
            f"the {varying[0]} changes in time, so the run needs a t_end", *varying, *choice.block
        )
    if varying:
        choice.record["varies"] = " ".join(varying)
    for name, value in choice.chosen.items():
        if isinstance(value, Timed) and value.report and value.times[0] >= t_end:
            choice.notice(
                "late", "the log begins after t_end, so only its first value counts", name
            )
    return t_end


def _param_units(choice: Choice) -> list[list[str]]:
    """The record has their values alone. The units are for tables and plots."""
    given = ((name, choice.chosen.get(PARAM + name)) for name in choice.record[PARAMS.name])
    return [
        [name, each.dimension.unit] for name, each in given if isinstance(each, Measure | Timed)
    ]


def _smallest(
    choice: Choice, processes: list[Process], particles: Spectrum, material: Material | None
) -> tuple[float | None, bool]:
    """The mass of the smallest fragment, and whether the solver is to lower it as needed."""
    breaking = [process for process in processes if process.makes_lighter]
    mass = read_smallest_mass(choice, material) if breaking else None
    if all(process.is_idle for process in breaking):
        return None, False
    if mass:
        return mass, False
    if (lightest := particles.ends(COVERAGE)[0]) not in particles.masses:
        return rounded(lightest / _BELOW_A_MODE), True
    return (lightest if material or particles.modes else min(lightest, 1.0)), False


def _scales(
    particles: Spectrum, material: Material | None, smallest: float | None
) -> Scales | None:
    """The lightest size is the monomer. Without one, the unit is the mean mass."""
    if material is None:
        return None
    number = particles.moment(0)
    mass = particles.moment(1) / number if particles.modes else smallest or particles.masses[0]
    return Scales(rounded(mass), rounded(number), material)


def _require_mergers(kernel: KernelSpec, start: Spectrum) -> None:
    from coagsurvey.kernels.examine import is_inert  # imports NumPy

    low, high = start.ends(COVERAGE)
    spread = [low * (high / low) ** (k / 60) for k in range(61)] if start.modes else []
    if is_inert(kernel, start.masses + spread):
        raise InputError(
            "the kernel is zero for every pair of the starting sizes, so nothing would merge: "
            "give other sizes under `initial`"
        )
