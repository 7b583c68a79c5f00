"""The source: particles are fed in, as by emission or nucleation.

It adds f(t) J(m) to dn/dt. The config key `source` gives the spectrum J that enters in unit time:
a number of monomers (particles of mass 1), or any form that the initial condition takes: discrete
masses, or *modes*, which are distributions such as a lognormal. The optional formula
`source_factor` is f(t), which is the same for every size.

This module declares and reads the two keys. `methods/bins/terms/source.py` computes the term. The
names of the keys and of the dataset, and what `read` records with `choice.settle`, are stored in
results files and must not change. (`choice` holds one run's settings.) The factor must not depend
on the mass, since the term only multiplies J by it. The help, the messages and the `mistaken`
names, which prompt a "did you mean", may change. NumPy is imported only inside a function, so that
a config can be read without it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PER_VOLUME
from coagsurvey.core.material import Material
from coagsurvey.kernels.formula import refers_to_mass
from coagsurvey.kernels.read import vanishes
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.problem.problem import Problem, Process
from coagsurvey.processes.rate import RATE_PARSER, rate_in_solver_units, read_rate
from coagsurvey.spectra.convert import in_units, read_spectrum, recorded
from coagsurvey.spectra.given import SPECTRUM, GivenSpectrum, spectrum_variants
from coagsurvey.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from coagsurvey.core.grid import Grid

_MOST_MONOMERS = 1e30  # the largest number in unit time that a config may give


def _read_source(node: Node, key: str) -> GivenSpectrum:
    """Return the spectrum under `source`. A bare number stands for that many monomers."""
    if node.text is None or values.is_none(node):
        return SPECTRUM.read(node, key)
    unit = values.number_and_unit(node, key)[1]
    if unit:
        raise node.error(
            f"{key} has a unit, so it needs the particles' size too. "
            "Give it as a `monodisperse` mode."
        )
    monomers = between(0, _MOST_MONOMERS).read(node, key)
    sizes = ((1.0, monomers),) if monomers else ()  # pairs of a mass and a number
    return GivenSpectrum(sizes)


def _source_variants(node: Node, key: str) -> Sequence[Node]:
    """Return the value of `source` for each run of a sweep.

    A range or a list of plain numbers is an *axis*, which gives one run for each number of
    monomers. Anything else is one spectrum, whose own values may be swept.
    """
    is_range = any(name.text in RANGE_WORDS for name, _ in node.pairs or ())
    is_list_of_numbers = node.items is not None and all(x.text is not None for x in node.items)
    if is_range or is_list_of_numbers:
        return axis(node, key)
    return spectrum_variants(node, key)


SOURCE = Key(
    "source",
    Parser(_read_source, schema={"anyOf": [axis_schema(NUMBER), SPECTRUM.schema]}),
    default=GivenSpectrum(),
    help="Monomers [fed](open.md) in unit time, which may be an axis; or any form of `initial`",
    variants=_source_variants,
    mistaken=("injection", "emission", "emissions", "feed", "nucleation", "J"),
    shown_default="`none`",
)
SOURCE_FACTOR = Key(
    "source_factor",
    RATE_PARSER,
    default=None,
    help="A formula in [`t`](time.md), without dimension, that multiplies `source`",
    unused="it belongs to `source`",
    shown_default="1",
)


@dataclass(frozen=True)
class Source(Process):
    """The supply of new particles. The inherited `rate` is f(t), or None if there is no factor."""

    keys = (SOURCE, SOURCE_FACTOR)
    budget_dataset = "source_mass"  # the output that holds the mass fed in so far
    masses = 0  # f(t) depends on no mass

    spectrum: Spectrum  # J, the particles that enter in unit time

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """Return the source as given in the config, or None if it feeds in nothing."""
        given = choice.take(SOURCE.name, SOURCE.default)
        dimension = PER_VOLUME.times(dimensions.RATE)
        spectrum = read_spectrum(choice, SOURCE, given, material, dimension)
        if not any(spectrum):  # it has neither discrete masses nor modes
            if choice.given(SOURCE):
                # A sweep may include `source: 0`. Its factor is read, so as not to count as unused.
                _read_factor(choice, material)
            return None
        record = recorded(given, spectrum)  # for discrete masses without units, {mass: number}
        has_only_monomers = list(record) == [1]  # they are recorded as a bare number
        choice.settle(SOURCE, record[1] if has_only_monomers else record)
        return cls(_read_factor(choice, material), spectrum)

    @property
    def rate_name(self) -> str:
        return SOURCE_FACTOR.name

    @property
    def is_idle(self) -> bool:
        """Whether the factor is zero as written."""
        return self.rate is not None and vanishes(self.rate)

    @property
    def supply(self) -> Spectrum:
        return self.spectrum

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        rate = self.rate
        if rate is not None:
            rate = rate_in_solver_units(choice, SOURCE_FACTOR, rate, self.masses, problem)
        return replace(self, rate=rate, spectrum=in_units(self.spectrum, problem.scales))

    def validate(self, problem: Problem, grid: "Grid") -> None:
        """Raise InputError if the factor is negative or not finite."""
        self.factor()

    def factor(self) -> float:
        """Return f at the time `rate.t`, which `at_time` sets."""
        if self.rate is None:
            return 1.0
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        no_mass = np.zeros(1)
        return float(Kernel(self.rate, SOURCE_FACTOR.name)(no_mass, no_mass)[0])


def _read_factor(choice: Choice, material: Material | None) -> KernelSpec | None:
    """Return `source_factor`, if it is given. Refuse one that could depend on the mass."""
    form = choice.take(SOURCE_FACTOR.name, None)
    if callable(form):
        raise choice.error(
            "source_factor cannot be a Python function. "
            "Give a formula, or the name of a history under `params`.",
            SOURCE_FACTOR,
        )
    # It is read as a rate of one mass, which refuses j. That leaves i and names such as r_i.
    rate = read_rate(choice, SOURCE_FACTOR, 1, dimensions.PLAIN if material else None)
    is_formula = rate is not None and rate.form == form  # and not a constant with its unit
    if is_formula:
        for name in re.findall(r"\w+", form):
            if refers_to_mass(name, "i") and PARAM + name not in choice.block:
                raise choice.error(
                    f"source_factor is the same for every size, and cannot hold {name}. "
                    "Give the sizes under `source`.",
                    SOURCE_FACTOR,
                )
    return rate
