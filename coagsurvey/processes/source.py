"""Particles that are fed in at a steady rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PER_VOLUME
from coagsurvey.core.material import Material
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.spectra.convert import in_units, read_spectrum, recorded
from coagsurvey.spectra.spectrum import Spectrum
from coagsurvey.spectra.stated import SPECTRUM, Stated, spectrum_variants


def _read_source(node: Node, key: str) -> Stated:
    if node.text is None or values.is_none(node):
        return SPECTRUM.read(node, key)
    if values.number_and_unit(node, key)[1]:
        raise node.error(
            f"{key}: with units, give the particles' size too, as a `monodisperse` mode"
        )
    rate = between(0, 1e30).read(node, key)
    return Stated(((1.0, rate),) if rate else ())


def _variants(node: Node, key: str) -> Sequence[Node]:
    """Numbers of monomers are an axis like any other."""
    is_range = any(name.text in RANGE_WORDS for name, _ in node.pairs or ())
    is_list = node.items is not None and all(item.text is not None for item in node.items)
    return axis(node, key) if is_range or is_list else spectrum_variants(node, key)


_PARSER = Parser(_read_source, {"anyOf": [axis_schema(NUMBER), SPECTRUM.schema]})
SOURCE = Key(
    "source",
    _PARSER,
    Stated(),
    "Monomers [fed](open.md) in unit time, which may be an axis; or any form of `initial`",
    variants=_variants,
    mistaken=("injection", "emission", "emissions", "feed", "nucleation", "J"),
    shown_default="`none`",
)


@dataclass(frozen=True)
class Source(Process):
    keys = (SOURCE,)
    account = "source_mass"

    spectrum: Spectrum  # per unit time

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        stated = choice.take(SOURCE.name, SOURCE.default)
        spectrum = read_spectrum(
            choice, SOURCE, stated, material, PER_VOLUME.times(dimensions.RATE)
        )
        if not any(spectrum):
            return None
        record = recorded(stated, spectrum)
        choice.settle(SOURCE, record[1] if list(record) == [1] else record)
        return cls(spectrum)

    def fitted(self, choice: Choice, problem: Problem) -> Self:
        return replace(self, spectrum=in_units(self.spectrum, problem.scales))

    @property
    def supply(self) -> Spectrum:
        return self.spectrum
