"""Particles that are fed in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PER_VOLUME
from coagsurvey.core.material import Material
from coagsurvey.kernels.read import vanishes
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.processes.rate import FORMULA, fitted_rate, read_rate
from coagsurvey.spectra.convert import in_units, read_spectrum, recorded
from coagsurvey.spectra.given import SPECTRUM, GivenSpectrum, spectrum_variants
from coagsurvey.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from coagsurvey.core.grid import Grid


def _read_source(node: Node, key: str) -> GivenSpectrum:
    if node.text is None or values.is_none(node):
        return SPECTRUM.read(node, key)
    if values.number_and_unit(node, key)[1]:
        raise node.error(
            f"{key}: with units, give the particles' size too, as a `monodisperse` mode"
        )
    rate = between(0, 1e30).read(node, key)
    return GivenSpectrum(((1.0, rate),) if rate else ())


def _variants(node: Node, key: str) -> Sequence[Node]:
    """Numbers of monomers are an axis like any other."""
    is_range = any(name.text in RANGE_WORDS for name, _ in node.pairs or ())
    is_list = node.items is not None and all(item.text is not None for item in node.items)
    return axis(node, key) if is_range or is_list else spectrum_variants(node, key)


_PARSER = Parser(_read_source, {"anyOf": [axis_schema(NUMBER), SPECTRUM.schema]})
SOURCE = Key(
    "source",
    _PARSER,
    GivenSpectrum(),
    "Monomers [fed](open.md) in unit time, which may be an axis; or any form of `initial`",
    variants=_variants,
    mistaken=("injection", "emission", "emissions", "feed", "nucleation", "J"),
    shown_default="`none`",
)


SOURCE_FACTOR = Key(
    "source_factor",
    FORMULA,
    None,
    "A formula in [`t`](time.md), without dimension, that multiplies `source`",
    unused="it belongs to `source`",
    shown_default="1",
)


@dataclass(frozen=True)
class Source(Process):
    keys = (SOURCE, SOURCE_FACTOR)
    budget_dataset, masses = "source_mass", 0

    spectrum: Spectrum  # per unit time

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        stated = choice.take(SOURCE.name, SOURCE.default)
        spectrum = read_spectrum(
            choice, SOURCE, stated, material, PER_VOLUME.times(dimensions.RATE)
        )
        if not any(spectrum):
            if choice.given(SOURCE):  # as in a sweep that starts from nothing
                _read_factor(choice, material)
            return None
        record = recorded(stated, spectrum)
        choice.settle(SOURCE, record[1] if list(record) == [1] else record)
        return cls(_read_factor(choice, material), spectrum)

    @property
    def rate_name(self) -> str:
        return SOURCE_FACTOR.name

    @property
    def is_idle(self) -> bool:
        return bool(self.rate and vanishes(self.rate))

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        rate = self.rate and fitted_rate(choice, SOURCE_FACTOR, self.rate, self.masses, problem)
        return replace(self, rate=rate, spectrum=in_units(self.spectrum, problem.scales))

    def validate(self, problem: Problem, grid: "Grid") -> None:
        self.factor()

    def factor(self) -> float:
        if not self.rate:
            return 1.0
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        return float(Kernel(self.rate, SOURCE_FACTOR.name)(none := np.zeros(1), none)[0])

    @property
    def supply(self) -> Spectrum:
        return self.spectrum


def _read_factor(choice: Choice, material: Material | None) -> KernelSpec | None:
    if callable(form := choice.take(SOURCE_FACTOR.name, None)):
        raise choice.error("source_factor must be a formula, or name a history", SOURCE_FACTOR)
    rate = read_rate(choice, SOURCE_FACTOR, 1, dimensions.PLAIN if material else None)
    names = re.findall(r"\w+", form) if rate and rate.form == form else []
    if sizes := [n for n in names if n[-2:] in ("i", "_i") and PARAM + n not in choice.block]:
        message = f"source_factor is the same for every size, and cannot hold {sizes[0]}"
        raise choice.error(message, SOURCE_FACTOR)
    return rate
