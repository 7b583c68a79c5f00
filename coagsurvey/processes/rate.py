"""What the processes share whose key is a formula for their rate."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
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

_LARGEST = 1e200  # of a rate, which leaves room to multiply it


def _read_rate(node: Node, key: str) -> str | Function:
    """A formula, a Python function, or a constant with its unit."""
    if node.function:
        return node.function
    try:
        return read_formula(node, key)
    except InputError as error:
        try:
            values.measure(node, key)
        except InputError:
            raise error from None
    return values.scalar(node, key)


FORMULA = or_none(Parser(_read_rate, {"type": ["string", "number"]}, KERNEL.parser.limits))


def read_rate(
    choice: Choice, key: Key[Any], masses: int, dimension: Dimension | None
) -> KernelSpec | None:
    """One that takes so many masses, and in a physical run has this dimension."""
    if (form := choice.take(key.name, None)) is None:
        return None
    if callable(form):
        return KernelSpec(form if masses == 2 else partial(_of_one_mass, form), (), False)
    if constant := _constant(choice, form):
        value = choice.require(key.name, constant, dimension)
        choice.settle(key, f"{value!r} {constant.dimension.unit}")
        return KernelSpec(repr(value), (), False)
    choice.settle(key, form)
    formula, built_in = parse_formula(form), built_in_names(choice, key, form, bool(dimension))
    kernels = KERNELS.keys() & built_in
    if (formula.uses_j or kernels) and masses < 2:
        held = f"the kernel {min(kernels)}" if kernels else "j"
        raise choice.error(f"{key.name} is a rate for one particle, and cannot hold {held}", key)
    uses_kernel = masses == 2 and PARAM + "A" not in choice.block
    known = {"A": Measure(1.0, dimensions.VOLUME_RATE)} if uses_kernel else {}
    record_params(choice, key, params := formula_params(choice, key, form, dimension, known))
    return KernelSpec(form, params, False)


def fitted_rate(
    choice: Choice, key: Key[Any], rate: KernelSpec, masses: int, problem: Problem
) -> KernelSpec:
    kernel, (form, params) = problem.kernel, rate[:2]
    frame = kernel.frame and (kernel.frame if masses == 2 else kernel.frame._replace(factor=1))
    rate = rate._replace(
        frame=frame, lightest=kernel.lightest, until=problem.t_end, lattice=kernel.lattice
    )
    if callable(form):
        from coagsurvey.kernels.examine import label_of  # imports NumPy

        with choice.blaming(key):
            choice.settle(key, label_of(rate, key.name))
    elif "A" in parse_formula(form).names - dict(params).keys():
        rate = rate._replace(kernel=kernel)
    return rate


@dataclass(frozen=True)
class RateProcess(Process):
    dimension: ClassVar[Dimension] = dimensions.RATE  # of the formula, in a physical run

    rate: KernelSpec  # one of two masses is like the kernel's, and may hold A
    options: tuple[Any, ...]  # the values of its other keys

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        rate = read_rate(choice, cls.keys[0], cls.masses, cls.dimension if material else None)
        return rate and cls(rate, tuple(map(choice.get, cls.keys[1:])))

    @property
    def is_idle(self) -> bool:
        form, params = self.rate[:2]
        return isinstance(form, str) and parse_formula(form).vanishes(dict(params))

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        return replace(
            self, rate=fitted_rate(choice, self.keys[0], self.rate, self.masses, problem)
        )

    def at(self, masses: "Array", lightest: float) -> "Array":
        """The rate for one particle of each mass. None is taken as lighter than `lightest`."""
        from coagsurvey.kernels.kernel import Kernel  # imports NumPy

        masses = masses.clip(min=lightest)
        return Kernel(self.rate, self.name)(masses, masses)

    def at_times(self, masses: "Array", times: "Array") -> "Array":
        """Return the rate for one particle as (mass, time), with 0 where it has no value."""
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        column = masses[:, None]
        table = Kernel(self.rate, times=times if self.varies else None).unchecked(column, column)
        if not np.abs(table).max(initial=0) < _LARGEST:
            table = np.nan_to_num(table).clip(-_LARGEST, _LARGEST)
        return np.broadcast_to(table, (masses.size, times.size))

    def over(self, masses: "Array", ends: "tuple[Array, Array]", grid: "Grid") -> "Array":
        """Return the rate at masses that each stand for the range between two ends."""
        from coagsurvey.kernels import breaks  # imports NumPy

        lattice = breaks.lattice_on(self.rate, grid)
        if not (lattice and breaks.may_be_piecewise(self.rate)):
            return self.at(masses, grid.unit)
        lightest = max(float(masses.min(initial=math.inf)), grid.unit)
        return breaks.averaged_over_jumps(
            partial(self.at, lightest=lightest), masses, ends, lattice
        )

    def validate(self, problem: Problem, grid: "Grid") -> None:
        from coagsurvey.kernels.examine import validate_on_grid  # imports NumPy

        if self.masses == 2:
            validate_on_grid(self.rate, grid, self.name)
        else:  # the monomer cannot break, so the formula need not hold for it
            first = grid.bin_of(problem.smallest or 0) + 1 if self.makes_lighter else 0
            self.at(grid.nodes[first:], grid.unit)

    def warn_of_whole_monomer(self, choice: Choice, problem: Problem) -> None:
        """If a size is the monomer only by default, and the formula would have it break."""
        chosen = SMALLEST_MASS.name in choice.record or not problem.needs_fitted_grid
        if chosen or problem.follows_fragments:
            return
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel

        mass, scales = np.array([problem.smallest]), problem.scales
        if Kernel(self.rate).unchecked(mass, mass)[0] > 0:
            shown = f"{mass[0] * scales.mass_unit:.3g} kg" if scales else f"{mass[0]:.3g}"
            choice.notice(
                "smallest",
                f"the lightest size, of mass {shown}, is taken as the monomer and does not break, "
                f"though {self.name} would have it. Give a lower `smallest_mass` to let it "
                "break, or that mass to keep it whole",
                self.name,
            )


def _of_one_mass(function: Function, i: Any, _j: Any) -> Any:
    return function(i)


def _constant(choice: Choice, form: str) -> Measure | None:
    """Text such as 1e-4 /s, unless it is a formula whose names all have values."""
    try:
        names = parse_formula(form).names - {*QUANTITIES, *KERNELS, "A", "mu", "nu", TIME_NAME}
        if any(PARAM + name in choice.block for name in names) or not names:
            return None
    except InputError:
        pass
    try:
        found = values.measure(Node("", text=form), "")
    except InputError:
        return None
    return None if found.dimension == PLAIN else found
