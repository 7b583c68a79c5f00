"""One run as the drawing functions receive it: its analysis, its arrays, and curves from those.

`drawing.py` makes a `PlottedRun` for each run of a figure. An *output* is the index of one stored
time. n(m) is the spectrum, m_* = M_3 / M_2 is its characteristic mass, and x = m / m_*.

The outputs of *free growth* are those at which m_* grows, and the spectrum has neither passed the
top of the grid nor been cut off by `n_min`, the least number of particles with which a bin takes
part in mergers. The analysis measures the scaling exponents on them, so most figures show those
outputs too. The kernel goes as i^mu j^nu for i << j, and "power" names the plain power law.

No result depends on this module, and the labels and the spacing of the outputs may be changed. Two
rules must hold. `stored` is in SI units and `solution` is dimensionless, and a curve must not mix
them. And a kernel's formula is a user's text, which must go through `style.safe_text`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import slopes, spectrum
from coagsurvey.core.arrays import Array
from coagsurvey.core.display_units import DisplayUnit, display_unit
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.methods import METHODS
from coagsurvey.plots import style
from coagsurvey.store.outdated import with_present_exponents
from coagsurvey.store.survey import Survey


@dataclass
class PlottedRun:
    """A run's analysis, and its arrays, which are read from the file when first needed."""

    analysis: Row  # the results of `coagsurvey analyze` by name, with None for a missing value
    survey: Survey  # the results file that holds the run

    @cached_property
    def stored(self) -> Solution:
        """The run's arrays as the file has them, which is in SI units if the run has units.

        For a run from an older version, the kernel's exponents are measured anew.
        """
        (solution,) = self.survey.solutions([self.analysis["run"]])
        return with_present_exponents(solution)

    @cached_property
    def solution(self) -> Solution:
        """The run's arrays in the solver's dimensionless units."""
        return rescaled(self.stored, -1)  # the power -1 divides by the units

    @cached_property
    def history(self) -> History:
        """The part of the run that shows free growth. Its `rows` are those outputs."""
        return History(self.solution)

    @property
    def last_growth_output(self) -> int:
        """The last output of free growth, or the very last output if there is no free growth."""
        if not self.history.rows.size:
            return self.solution.t.size - 1
        return int(self.history.rows[-1])

    def growth_outputs(self, count: int, skipped_share: float = 0.0) -> list[int]:
        """Return up to `count` evenly spaced outputs of free growth, which end with the last one.

        The first `skipped_share` of them is passed over. If the run has no free growth, the choice
        is made among all its outputs.
        """
        outputs = self.history.rows if self.history.rows.size else np.arange(self.solution.t.size)
        last = outputs.size - 1
        picks = np.linspace(skipped_share * last, last, count).round().astype(int)
        return [int(output) for output in np.unique(outputs[picks])]

    @property
    def kernel_text(self) -> str:
        """The kernel in a title: its exponents, its name or formula, or both."""
        analysis = self.analysis
        if analysis["units"] or analysis["mu"] is None:
            return style.safe_text(analysis["kernel"])
        words = [f"(μ, ν) = ({as_fraction(analysis['mu'])}, {as_fraction(analysis['nu'])})"]
        if analysis["kernel"] != "power":
            words.append(style.safe_text(kernel_label(analysis["kernel"], analysis["params"])))
        return ", ".join(words)

    @property
    def label(self) -> str:
        """The run in a title or a legend: its kernel, and any unusual method, gel or final time."""
        analysis = self.analysis
        method_label = METHODS[analysis["method"]].traits.label  # empty for the default method
        words = [self.kernel_text, method_label]
        if analysis["gel"] == "reactive":  # the gel sweeps up the other particles
            words.append("reactive gel")
        if analysis["t_end"] is not None and not analysis["units"]:
            words.append(f"to $t$ = {analysis['t_end']:g}")
        return ", ".join(filter(None, words))

    def display_unit(self, si_unit: str, values: Iterable[float]) -> DisplayUnit:
        """Return a unit that suits these SI values, such as nm for small values in "m".

        Divide by its `size` to convert to it. For a run without units, it has size 1 and no name.
        """
        return display_unit(si_unit, values) if self.analysis["units"] else DisplayUnit()

    def size_axis(self, masses: Array) -> tuple[Array, str]:
        """Return the places of these masses on an axis of particle size, and the axis's label.

        The size is the diameter if the run has units, and otherwise the mass itself.
        """
        scales = Scales.of(self.stored.settings)
        if not scales:  # the run has no units
            return masses, "$m$"
        diameter_of = scales.material.diameter
        unit = display_unit("m", diameter_of(self.stored.m_star[[0, -1]]))
        return diameter_of(masses) / unit.size, style.with_unit("Diameter $D$", unit)

    def log_mass_density(self, output: int, against_x: bool = False) -> tuple[Array, Array]:
        """Return log10 m (or log10 x) and log10 m^2 n, where m^2 n is the mass per unit of ln m."""
        mass, n = spectrum(self.solution, output)
        mass_unit = self.solution.m_star[output] if against_x else 1
        return np.log10(mass / mass_unit), np.log10(n) + 2 * np.log10(mass)

    def slopes_against_x(self, output: int) -> tuple[Array, Array]:
        """Return x = m / m_* and the spectrum's logarithmic slope d ln n / d ln m."""
        mass, slope = slopes(self.solution, output)
        return mass / self.solution.m_star[output], slope
