"""A run's problem. This is the edge at which a physical one loses its units."""

from coagsurvey.config.kernel import read_kernel
from coagsurvey.config.spectrum import Converter, has_units, in_units, recorded, scales_for
from coagsurvey.core.dimensions import DENSITY, PER_VOLUME, PLAIN
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.spectrum import COVERAGE, Spectrum
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice


def read_problem(choice: Choice) -> tuple[Problem, Scales | None]:
    stated, scales = choice.get(keys.INITIAL), None
    density = _density(choice) if has_units(stated) else None
    if density and stated.sizes:
        raise choice.error("with units, each size is a `monodisperse` mode", keys.INITIAL)
    start = Converter(density, PER_VOLUME if density else None).spectrum(stated)
    choice.settle(keys.INITIAL, recorded(stated, start))
    if not any(start):
        raise choice.error("initial holds no particles", keys.INITIAL)
    if density:
        start = in_units(start, scales := scales_for(start, density))
        choice.record |= scales._asdict()
    kernel, exponents = read_kernel(choice, scales, min(start.ends(COVERAGE)[0], 1.0))
    if kernel.form != "power":
        with choice.blaming(keys.KERNEL):
            _require_mergers(kernel, start)
    return Problem(kernel, exponents, start), scales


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
