"""One fit's model: a config with one value of each key, of which some are free."""

import hashlib
import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from coagsurvey.config.blocks import canonical_key
from coagsurvey.config.expand import expand, fetch_all
from coagsurvey.config.free import FIT, Free
from coagsurvey.config.keys import KEYS, OF_PROBLEM
from coagsurvey.config.overrides import Overrides, read_overrides
from coagsurvey.config.resolve import resolve
from coagsurvey.core import limits
from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.reasons import explain_stop
from coagsurvey.methods import METHOD
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Deterministic
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import PARAM, Block, Choice, Reading, Setting
from coagsurvey.parsing.document import Node
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import MEASURED, take_series
from coagsurvey.spectra.series import Series
from coagsurvey.store import fetch
from coagsurvey.version import __version__


class Trial(NamedTuple):
    places: Array  # of the free values
    coarse: bool = False  # on the coarse-grid run's grid
    start: Array | None = None  # factors on the channels of the first scan
    as_counts: bool = False  # the file's densities are taken as the channels' means


class Model:
    def __init__(self, block: Block, reading: Reading) -> None:
        self._block, self._source = block, (source := reading.source)
        for key, what in ((FIT, "the values to find"), (MEASURED, "the data")):
            if key.name not in block or not block[key.name].values[0]:
                raise InputError(f"{source}: a fit needs the key `{key.name}`, with {what}")
        self.free: tuple[Free, ...] = block[FIT.name].values[0]
        self.notices: list[str] = []
        self.guess = np.array([self._guess(each) for each in self.free])
        if len({tuple(_path(each)) for each in self.free}) < len(self.free):
            raise block[FIT.name].node.error("fit has one setting twice")
        self._check_bounds()
        guessed = self._block_at(self.guess)
        (self.case,), found = expand([guessed], Overrides(), source, fetch, None, reading)
        if not isinstance(self.case.solver, Deterministic):
            raise block[METHOD.name].node.error("a fit needs a method without noise, such as bins")
        assert self.case.measured
        self.measured, self.notices = self.case.measured, self.notices + found
        series = take_series(self._choice(guessed))
        assert series
        self.series = series
        self.starts_from_data = _starts_from(guessed, self.series)
        bounds = [each[:4] for each in self.free]
        digest = hashlib.sha256(repr((self.case.name, bounds, __version__)).encode())
        self.label = f"fit_{digest.hexdigest()[:12]}"  # with which its best run's name ends

    def _check_bounds(self) -> None:
        """One beyond its key's own limits is refused at once."""
        for own, end in itertools.product(np.eye(self.guess.size, dtype=bool), (0, 1)):
            for setting in self._block_at(np.where(own, end, self.guess)).values():
                _ = setting.values

    def _guess(self, free: Free) -> float:
        """The config's own value, or else the middle."""
        name, *path = _path(free)
        node = self._block[name].node if name in self._block else None
        for step in path:
            node = node and _child(node, step)
        if node is None:
            return 0.5
        try:
            value, dimension = values.measure(node, free.name)
        except InputError:
            raise InputError(f"{free.where}: fit: the config's {free.name} is no number") from None
        if Measure(value, dimension) != Measure(0) and not dimension.matches(free.dimension):
            fault = free.dimension.mismatch(dimension)
            raise InputError(f"{free.where}: fit: a bound of {free.name} {fault}")
        if not free.low <= value <= free.high:
            self.notices.append(
                f"{node.where}: {free.name} is outside its bounds, so the nearer is the first guess"
            )
        return free.place(value)

    def _block_at(self, places: Array) -> Block:
        block = self._block
        for free, place in zip(self.free, places.tolist(), strict=True):
            assignment = f"{free.name}={free.text(place)}"
            block = read_overrides([assignment], f"{free.where}, fit:").applied_to(block)
        fetch_all([block], fetch)
        return block

    def _choice(self, block: Block) -> Choice:
        chosen = {name: setting.values[0] for name, setting in block.items()}
        return Choice(block, chosen, Reading(self._source))

    def case_of(self, trial: Trial) -> Case:
        start = None
        if self.starts_from_data:
            start = self.series.as_initial_condition(trial.start, trial.as_counts)
        case = resolve(self._choice(self._block_at(trial.places)), start)
        assert case.measured
        is_density = case.measured.is_density and not trial.as_counts
        return case._replace(measured=case.measured._replace(is_density=is_density))

    def numbers(self, case: Case, modelled: Array | None) -> Array:
        """On the scale of `measured`. A file by volume gives other numbers at another density."""
        assert case.measured and modelled is not None
        return np.asarray(modelled * self.measured.per_amount / case.measured.per_amount)

    def run(self, trial: Trial) -> Array | str:
        """The numbers in the channels, or why there are none. There is no coarse-grid run."""
        try:
            case = self.case_of(trial)
            assert isinstance(solver := case.solver, Deterministic)
            solver = solver.coarser() if trial.coarse else solver
            solver.prepare()
            found = solver.integrate(time.monotonic() + solver.schedule.max_seconds)
            numbers = self.numbers(case, solution_of(case, [found]).modelled)
        except Exception as error:  # whatever goes wrong costs this trial only
            return str(error) or type(error).__name__
        return numbers if np.isfinite(numbers).all() else explain_stop(found.stop_reason)


def _starts_from(block: Block, series: Series) -> bool:
    """By default, or because `initial` names the same scan."""
    if not (series.first and INITIAL.name in block):
        return bool(series.first)
    if series.times[0]:
        return False
    sizes, modes, files = block[INITIAL.name].values[0]
    own = [(file.table.record, file.total) for file in files]
    return not (sizes or modes or series.total) and own == [(series.first.record, None)]


def _path(free: Free) -> list[str]:
    """The name of its setting, and the steps within that."""
    head, *path = free.name.split(".")
    try:
        name = canonical_key(Node(free.where, text=head))
    except InputError:
        raise InputError(
            f"{free.where}: fit: there is no key {head!r}; for a parameter write params.{head}"
        ) from None
    if KEYS.get(name) not in OF_PROBLEM:
        raise InputError(f"{free.where}: fit: {name} is no part of the model, and cannot be free")
    return [PARAM + ".".join(path)] if name + "." == PARAM else [name, *path]


def _child(node: Node, step: str) -> Node | None:
    if node.items and step.isdecimal():
        return next(iter(node.items[int(step[:9]) - 1 :]), None)
    pairs = (node.items[0] if node.items else node).pairs or ()
    return next((value for key, value in pairs if key.text == step), None)


def models_of(blocks: list[Block], overrides: Overrides, source: str) -> list[Model]:
    """One for each distinct run."""
    merged = [overrides.applied_to(block) for block in blocks]
    count = sum(math.prod(len(setting.items) for setting in block.values()) for block in merged)
    if count > limits.FITS:
        raise InputError(f"{source} asks for {count:,} fits, over the limit of {limits.FITS:,}")
    found, reading = dict[str, Model](), Reading(source)
    for block in merged:
        each = ([Setting(s.name, s.key, item, [item]) for item in s.items] for s in block.values())
        for settings in itertools.product(*each):
            model = Model(dict(zip(block, settings, strict=True)), reading)
            found.setdefault(model.label, model)
    return list(found.values())
