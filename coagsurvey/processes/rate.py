"""The base class of the processes whose config key gives a rate: sink, breakage and the like.

The rate is a formula, a Python function, or a constant with its unit. It is held as a `KernelSpec`
and evaluated by `Kernel`, just as the kernel of the mergers is, but it is never normalised. A rate
of one mass is a function of (i, j) that ignores j. A process goes through three steps:

1. `read` takes the rate from a `Choice`, which holds one run's settings. In a *physical run*, whose
   config has units, the rate is then in SI units.
2. `in_solver_units` attaches the problem's units and range of masses, once those are known.
3. `validate` checks the rate on the grid, and the sectional method tabulates it with `at`,
   `at_times` or `over`.

What is passed to `choice.settle` is stored with the run and hashed into its name, so its spelling
must not change. Users' configs depend on how text is told to be a formula or a constant with its
unit, and on the name A for the kernel. The checks of a rate's sign and symmetry are needed for a
valid equation. The messages, and when a warning is given, may change. NumPy is imported only inside
functions, so that a config can be read without it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PLAIN, Dimension, SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.timed import TIME_NAME
from coagsurvey.kernels.built_in import KERNELS, QUANTITIES
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.keys import KERNEL, read_formula
from coagsurvey.kernels.params import built_in_names, formula_params, record_params
from coagsurvey.kernels.spec import Function, KernelSpec
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import or_none
from coagsurvey.problem.keys import SMALLEST_MASS
from coagsurvey.problem.problem import Problem, Process

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array
    from coagsurvey.core.grid import Grid

_LARGEST_RATE = 1e200  # `at_times` clips a rate to this, which leaves room to multiply it


def _parse_rate(node: Node, key: str) -> str | Function:
    """Return a Python function, a formula in its canonical spelling, or a constant as typed."""
    if node.function:
        return node.function
    try:
        return read_formula(node, key)
    except InputError as formula_error:
        try:
            values.measure(node, key)  # text such as "3 nm/h" is no formula, but is valid
        except InputError:
            raise formula_error from None
    return values.scalar(node, key)


# The parser of every config key that gives a rate.
RATE_PARSER = or_none(Parser(_parse_rate, {"type": ["string", "number"]}, KERNEL.parser.limits))


def read_rate(
    choice: Choice, key: Key[Any], mass_count: int, dimension: Dimension | None
) -> KernelSpec | None:
    """Return the rate that the config gives under this key, or None if it gives none.

    Args:
        choice: The run's settings.
        key: The config key of the rate.
        mass_count: The number of masses that the rate may depend on, 1 or 2.
        dimension: The dimension that the rate must have, or None in a run without units.
    """
    form = choice.take(key.name, None)
    if form is None:
        return None
    if callable(form):
        function = form if mass_count == 2 else partial(_ignoring_j, form)
        return KernelSpec(function, (), normalize=False)

    constant = _as_constant_with_unit(choice, form)
    if constant is not None:
        value = choice.require(key.name, constant, dimension)
        choice.settle(key, f"{value!r} {constant.dimension.unit}")
        return KernelSpec(repr(value), (), normalize=False)

    choice.settle(key, form)
    if mass_count < 2:
        _refuse_second_mass(choice, key, form, physical=dimension is not None)
    # A rate of two masses may use the kernel of the mergers as A, unless a parameter has that name.
    may_use_kernel = mass_count == 2 and PARAM + "A" not in choice.block
    # Only the dimension of A matters here, so its value is a dummy.
    known = {"A": SIValue(1.0, dimensions.VOLUME_RATE)} if may_use_kernel else {}
    params = formula_params(choice, key, form, dimension, known)
    record_params(choice, key, params)
    return KernelSpec(form, params, normalize=False)


def _ignoring_j(function: Function, i: Any, _j: Any) -> Any:
    return function(i)


def _as_constant_with_unit(choice: Choice, form: str) -> SIValue | None:
    """Return text such as "1e-4 /s" as a number with its unit, or None if it is a formula.

    Such text may also be a valid formula, here in the name s. It is taken as a formula if it has
    only built-in names, or if `params` gives a value to any of its other names.
    """
    try:
        names = parse_formula(form).names - {*QUANTITIES, *KERNELS, "A", "mu", "nu", TIME_NAME}
        if not names or any(PARAM + name in choice.block for name in names):
            return None
    except InputError:
        pass  # the text is no formula, so it can only be a constant
    try:
        constant = values.measure(Node("", text=form), "")
    except InputError:
        return None
    return None if constant.dimension == PLAIN else constant


def _refuse_second_mass(choice: Choice, key: Key[Any], form: str, physical: bool) -> None:
    """Refuse a formula for one particle that holds j, or a named kernel, which depends on j."""
    kernels = KERNELS.keys() & built_in_names(choice, key, form, physical)
    if kernels or parse_formula(form).uses_j:
        culprit = f"the kernel {min(kernels)}" if kernels else "j"
        raise choice.error(
            f"{key.name} is a rate for one particle, and cannot hold {culprit}. "
            "Write it as a formula in the mass i alone, such as 0.1 * i^(2/3).",
            key,
        )


def rate_in_solver_units(
    choice: Choice, key: Key[Any], rate: KernelSpec, mass_count: int, problem: Problem
) -> KernelSpec:
    """Return a rate with the problem's units, range of masses and end time, and its kernel as A."""
    kernel = problem.kernel
    frame = kernel.frame  # the conversion from SI units, or None in a run without units
    if frame and mass_count != 2:
        # Only a rate of two masses multiplies a number density, and is scaled by the unit of that.
        frame = frame._replace(factor=1)
    rate = rate._replace(
        frame=frame, lightest=kernel.lightest, until=problem.t_end, lattice=kernel.lattice
    )
    if callable(rate.form):
        from coagsurvey.kernels.examine import label_of  # imports NumPy

        with choice.blaming(key):
            choice.settle(key, label_of(rate, key.name))  # a hash of the function's values
    elif "A" in parse_formula(rate.form).names - dict(rate.params).keys():
        rate = rate._replace(kernel=kernel)
    return rate


@dataclass(frozen=True)
class RateProcess(Process):
    """A process whose first config key gives its rate, and whose other keys are plain options.

    A subclass sets the class attributes of `Process`, such as `keys`, and `masses`, which is the
    number of masses that the rate depends on.
    """

    dimension: ClassVar[Dimension] = dimensions.RATE  # the dimension of the rate in a physical run

    rate: KernelSpec
    options: tuple[Any, ...]  # the values of the keys after the first

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """Return the process if the config gives its rate. Only a physical run has a material."""
        rate_key, *option_keys = cls.keys
        rate = read_rate(choice, rate_key, cls.masses, cls.dimension if material else None)
        if rate is None:
            return None
        return cls(rate, tuple(choice.get(key) for key in option_keys))

    @property
    def is_idle(self) -> bool:
        """Whether the rate is zero as written, such as `k * i` with k = 0."""
        form = self.rate.form
        return isinstance(form, str) and parse_formula(form).vanishes(dict(self.rate.params))

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        rate = rate_in_solver_units(choice, self.keys[0], self.rate, self.masses, problem)
        return replace(self, rate=rate)

    def at(self, masses: "Array", lightest: float) -> "Array":
        """Return the rate for one particle of each mass. Masses below `lightest` are raised to it.

        Raise InputError if a value is not finite, or is negative and may not be.
        """
        from coagsurvey.kernels.kernel import Kernel  # imports NumPy

        masses = masses.clip(min=lightest)
        return Kernel(self.rate, self.name)(masses, masses)

    def at_times(self, masses: "Array", times: "Array") -> "Array":
        """Return the rate for one particle as (mass, time). NaN becomes 0, and inf is clipped."""
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        column = masses[:, None]
        table = Kernel(self.rate, times=times if self.varies else None).unchecked(column, column)
        if not np.abs(table).max(initial=0) < _LARGEST_RATE:  # also if the table holds a NaN
            table = np.nan_to_num(table).clip(-_LARGEST_RATE, _LARGEST_RATE)
        return np.broadcast_to(table, (masses.size, times.size))

    def over(self, masses: "Array", ends: "tuple[Array, Array]", grid: "Grid") -> "Array":
        """Return the rate at masses that each stand for a range, from ends[0] to ends[1].

        If all masses are multiples of one, the rate is averaged over each range in which it jumps.
        """
        from coagsurvey.kernels import breaks  # imports NumPy

        lattice = breaks.lattice_on(self.rate, grid)
        if not (lattice and breaks.may_be_piecewise(self.rate)):
            return self.at(masses, grid.unit)
        lightest = max(float(masses.min(initial=math.inf)), grid.unit)
        rate = partial(self.at, lightest=lightest)
        return breaks.averaged_over_jumps(rate, masses, ends, lattice)

    def validate(self, problem: Problem, grid: "Grid") -> None:
        """Raise InputError if the rate is negative, not finite or asymmetric on this grid."""
        from coagsurvey.kernels.examine import validate_on_grid  # imports NumPy

        if self.masses == 2:
            validate_on_grid(self.rate, grid, self.name)
            return
        first_bin = 0
        if self.makes_lighter:  # the smallest particle cannot break, so the formula may fail for it
            first_bin = grid.bin_of(problem.smallest or 0) + 1
        self.at(grid.nodes[first_bin:], grid.unit)

    def warn_of_unbreakable_monomer(self, choice: Choice, problem: Problem) -> None:
        """Warn if the lightest size is the monomer only by default, and the rate would break it.

        The *monomer* is the smallest particle, which never breaks. There is no warning if the user
        has chosen it, by `smallest_mass` or by plain masses without units. Nor is there if the grid
        follows the fragments down, so that there is no monomer.
        """
        # A grid is fitted to the particles if the run has units or its masses form a continuum.
        is_chosen = SMALLEST_MASS.name in choice.record or not problem.needs_fitted_grid
        if is_chosen or problem.follows_fragments:
            return
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        mass = np.array([problem.smallest])
        if Kernel(self.rate).unchecked(mass, mass)[0] > 0:
            scales = problem.scales
            shown = f"{mass[0] * scales.mass_unit:.3g} kg" if scales else f"{mass[0]:.3g}"
            choice.notice(
                "smallest",
                f"the lightest size, of mass {shown}, is taken as the monomer and does not break, "
                f"though the rate of {self.name} is not zero there. Give a lower `smallest_mass` "
                "to let it break, or that mass to keep it whole.",
                self.name,
            )
