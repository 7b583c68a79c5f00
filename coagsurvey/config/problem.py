"""A run's problem. This is the edge at which a physical one loses its units."""

from coagsurvey.config.kernel import NEEDS_UNITS, read_kernel
from coagsurvey.config.processes import breaks_particles, read_gel, read_processes
from coagsurvey.config.spectrum import Converter, has_units, in_units, recorded, scales_for
from coagsurvey.core.dimensions import DENSITY, MASS, PER_VOLUME, PLAIN, RATE, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.processes import Breakage, Shattering, Source
from coagsurvey.problem.spectrum import COVERAGE, Spectrum
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice
from coagsurvey.settings.key import Key
from coagsurvey.settings.spectra import Stated


def read_problem(choice: Choice, takes_gel: bool) -> tuple[Problem, Scales | None]:
    fed, stated = choice.take(keys.SOURCE.name, keys.SOURCE.default), choice.get(keys.INITIAL)
    if stated is keys.INITIAL.default and has_units(fed):
        choice.notice("empty", "with no `initial`, the run starts with no particles", keys.SOURCE)
        stated = Stated()
    density = _density(choice) if has_units(stated) or has_units(fed) else None
    start = _spectrum(choice, keys.INITIAL, stated, density, PER_VOLUME)
    supply = _spectrum(choice, keys.SOURCE, fed, density, PER_VOLUME.times(RATE))
    if not any(both := start.plus(supply) if any(supply) else start):
        raise choice.error("initial holds no particles, and there is no source", keys.INITIAL)
    smallest, follows_fragments = _smallest(choice, both, density)
    scales = scales_for(both, density, smallest) if density else None
    if scales:
        start, supply, both = (in_units(each, scales) for each in (start, supply, both))
        smallest = smallest and rounded(rounded(smallest) / scales.mass_unit, 11)
        choice.record |= scales._asdict()
    kernel, exponents = read_kernel(
        choice, scales, min(both.ends(COVERAGE)[0], smallest or 1.0, 1.0)
    )
    processes = [Source(supply)] * any(supply) + read_processes(choice, kernel)
    if kernel.form != "power" and not (processes or "idle" in choice.record):
        with choice.blaming(keys.KERNEL):
            _require_mergers(kernel, start)
    processes += read_gel(choice, exponents, processes) if takes_gel else []
    problem = Problem(kernel, exponents, start, tuple(processes), smallest, follows_fragments)
    if smallest and not follows_fragments and problem.wants_fitted_grid:
        _warn_of_unbroken(choice, problem, smallest)
    return problem, scales


def _spectrum(
    choice: Choice, key: Key[Stated], stated: Stated, density: float | None, amount: Dimension
) -> Spectrum:
    if density and stated.sizes:
        raise choice.error(f"with units, each size of {key.name} is a `monodisperse` mode", key)
    if not (density or stated.modes or stated.tables):
        spectrum = Spectrum(stated.sizes)
    else:
        spectrum = Converter(density, amount if density else None).spectrum(stated)
    if key is keys.INITIAL or any(spectrum):
        record = recorded(stated, spectrum)
        monomers = key is keys.SOURCE and isinstance(record, dict) and list(record) == [1]
        choice.settle(key, record[1] if monomers else record)
    return spectrum


def _smallest(
    choice: Choice, particles: Spectrum, density: float | None
) -> tuple[float | None, bool]:
    """The mass of the smallest fragment, and whether the solver is to lower it as needed."""
    asked = any(choice.chosen.get(key.name) for key in (keys.BREAKAGE, keys.SHATTERING))
    if given := asked and choice.take(keys.SMALLEST_MASS.name, None):
        if (given.dimension == PLAIN) == bool(density):
            fault = f"has no unit, and must be {MASS}" if density else NEEDS_UNITS
            raise choice.error(f"smallest_mass {fault}", keys.SMALLEST_MASS)
        choice.settle(keys.SMALLEST_MASS, given.value)
    if not breaks_particles(choice):
        return None, False
    if given:
        return given.value, False
    lightest = particles.ends(COVERAGE)[0]
    if lightest not in particles.masses:  # the tail of a mode
        return rounded(lightest / 100), True
    return (lightest if density or particles.modes else min(lightest, 1.0)), False


def _warn_of_unbroken(choice: Choice, problem: Problem, smallest: float) -> None:
    """Of a size that is the monomer by default, though a formula would have it break."""
    import numpy as np

    from coagsurvey.kernels.kernel import Kernel

    mass, frame = np.array([smallest]), problem.kernel.frame
    for process in problem.processes if keys.SMALLEST_MASS.name not in choice.record else ():
        if not isinstance(process, Breakage | Shattering) or getattr(process, "slope", 0) is None:
            continue  # fragments that are monomers ask for one
        if Kernel(process.rate).unchecked(mass, mass)[0] > 0:
            shown = f"{smallest * frame.mass_unit:.3g} kg" if frame else f"{smallest:.3g}"
            choice.notice(
                "smallest",
                f"the lightest size, of mass {shown}, is taken as the monomer and does not break, "
                f"though {process.name} would have it. Give a lower `smallest_mass` to let it "
                "break, or that mass to keep it whole",
                process.name,
            )


def _density(choice: Choice) -> float:
    if not choice.given(keys.DENSITY):
        choice.notice("density", "the particles' density is taken as 1 g/cm^3; give `density`")
    if (density := choice.get(keys.DENSITY)).dimension == PLAIN:
        raise choice.error(f"density has no unit, and must be {DENSITY}", keys.DENSITY)
    return density.value


def _require_mergers(kernel: KernelSpec, start: Spectrum) -> None:
    from coagsurvey.kernels.examine import is_inert  # imports NumPy

    low, high = start.ends(COVERAGE)
    spread = [low * (high / low) ** (k / 60) for k in range(61)] if start.modes else []
    if is_inert(kernel, start.masses + spread):
        raise InputError(
            "the kernel is zero for every pair of the starting sizes, so nothing would merge: "
            "give other sizes under `initial`"
        )
