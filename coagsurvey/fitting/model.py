"""The model of a fit: a function from the free values to the particles in the measured channels.

A model is a config with one value of each key (a named setting). Its key `fit` names the *free
values*, which are the unknowns, and their bounds. Its key `measured` gives the data: an
instrument's *scans* at several times, each with an amount in every size interval, or *channel*. The
search sees a free value only as its *place*, which goes from 0 to 1 between the bounds
(`config/free.py`). To evaluate a trial, `Model.run`

1. writes the trial values into the config's settings (a `Block`), as the command line's option
   `--set KEY=VALUE` would;
2. resolves those settings into a `Case`, which is one run with its solver;
3. solves that case on one grid, and returns the numbers of particles as (scan, channel).

So any number of the physical problem can be free, and nothing here knows what it means. The command
and `coagsurvey.fit` build their models with `models_of`.

A stored fit is recognised by `Model.label`, so a change to what enters that hash makes users' fits
be done again. `Model.run` must return a failure as text, and not raise it, so that the search can
go on. The method must be deterministic, since the model is differentiated by finite differences.
The only heuristic is the first guess for a value that the config does not give.
"""

import hashlib
import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from coagsurvey.config.blocks import canonical_key
from coagsurvey.config.expand import expand, fetch_all
from coagsurvey.config.free import FIT, FreeParameter
from coagsurvey.config.keys import KEYS, PROBLEM_KEYS
from coagsurvey.config.overrides import Overrides, read_overrides
from coagsurvey.config.resolve import resolve
from coagsurvey.core import limits
from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.core.reasons import explain_stop
from coagsurvey.methods import METHOD
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Deterministic
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import PARAM, Block, Choice, ReadingLog, Setting
from coagsurvey.parsing.document import Node
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import MEASURED, take_series
from coagsurvey.spectra.series import Series
from coagsurvey.store import fetch
from coagsurvey.version import __version__


class Trial(NamedTuple):
    """One evaluation of a model. The last two fields serve the error estimates."""

    places: Array  # the place of each free value, from 0 to 1
    coarse: bool = False  # solve on a coarser grid of masses, which is cheaper
    # If the first scan is the initial condition, multiply its channels by these.
    first_scan_factors: Array | None = None
    # Take each measured density as its channel's mean, and not as the value at the middle.
    as_counts: bool = False


class Model:
    """A config with free values. Building one checks it, and raises InputError if it cannot work.

    Attributes:
        free: The free values, with their bounds.
        guess: Their places at the first guess.
        case: The run at the first guess.
        series: The measurements as their file has them.
        measured: The measurements as numbers of particles, converted at the first guess.
        starts_from_data: Whether the first scan is the initial condition.
        notices: Warnings about the config, for the caller to show.
        label: A hash of the model, its bounds and the version, which ends the best run's name.
    """

    def __init__(self, block: Block, reading: ReadingLog) -> None:
        self._block = block
        self._source = reading.source
        needed = (
            (FIT, "the bounds of each value to find, as in {params.a: [0.1, 2]}"),
            (MEASURED, "the file of measured size distributions, as in {file: scans.txt}"),
        )
        for key, content in needed:
            if key.name not in block or not block[key.name].values[0]:
                raise InputError(
                    f"{self._source}: a fit needs the key `{key.name}`. Add it, with {content}."
                )

        self.free: tuple[FreeParameter, ...] = block[FIT.name].values[0]
        self.notices: list[str] = []
        self.guess = np.array([self._first_guess(free) for free in self.free])
        distinct_paths = {tuple(_path_of(free)) for free in self.free}
        if len(distinct_paths) < len(self.free):
            raise block[FIT.name].node.error("fit has one setting twice. Remove one of the two.")
        self._check_bounds()

        guessed = self._block_at(self.guess)
        # The guess is read as any config is, with no overrides and no progress bar (the None).
        cases, notices = expand([guessed], Overrides(), self._source, fetch, None, reading)
        (self.case,) = cases
        self.notices += notices
        if not isinstance(self.case.solver, Deterministic):
            raise block[METHOD.name].node.error(
                "a fit needs a method without noise. Use method: bins."
            )

        series = take_series(self._choice(guessed))
        assert series and self.case.measured
        self.series = series
        self.measured = self.case.measured
        self.starts_from_data = _starts_from_first_scan(guessed, series)

        bounds = [(free.name, free.low, free.high, free.dimension) for free in self.free]
        digest = hashlib.sha256(repr((self.case.name, bounds, __version__)).encode())
        self.label = f"fit_{digest.hexdigest()[:12]}"

    def _check_bounds(self) -> None:
        """Raise InputError now if a bound lies outside the limits of its own key."""
        for index, bound in itertools.product(range(len(self.free)), (0, 1)):
            places = self.guess.copy()
            places[index] = bound
            for setting in self._block_at(places).values():
                _ = setting.values  # reading a value checks it

    def _first_guess(self, free: FreeParameter) -> float:
        """Return the place of the value that the config gives, or else the middle."""
        name, *steps = _path_of(free)
        node = self._block[name].node if name in self._block else None
        for step in steps:
            if node is not None:
                node = _child(node, step)
        if node is None:
            return 0.5

        try:
            value, dimension = values.measure(node, free.name)
        except InputError:
            raise InputError(
                f"{free.where}: fit: the config's {free.name} is not a number, so it cannot be "
                "free. Give it a number as the first guess, or remove it from `fit`."
            ) from None
        is_bare_zero = SIValue(value, dimension) == SIValue(0)  # which suits any dimension
        if not is_bare_zero and not dimension.matches(free.dimension):
            mismatch = free.dimension.mismatch(dimension)
            raise InputError(f"{free.where}: fit: a bound of {free.name} {mismatch}.")
        if not free.low <= value <= free.high:
            self.notices.append(
                f"{node.where}: {free.name} is outside its bounds, so the nearer bound is the "
                "first guess."
            )
        return free.place(value)

    def _block_at(self, places: Array) -> Block:
        """Return the config's settings, with the free values at these places."""
        block = self._block
        for free, place in zip(self.free, places.tolist(), strict=True):
            assignment = f"{free.name}={free.text(place)}"
            block = read_overrides([assignment], f"{free.where}, fit:").applied_to(block)
        fetch_all([block], fetch)  # reads an initial condition that comes from a results file
        return block

    def _choice(self, block: Block) -> Choice:
        """Return the only value of each setting, in the form from which a run is resolved."""
        chosen = {name: setting.values[0] for name, setting in block.items()}
        return Choice(block, chosen, ReadingLog(self._source))

    def case_of(self, trial: Trial) -> Case:
        """Return the run of a trial, on the full grid."""
        initial = None
        if self.starts_from_data:
            initial = self.series.as_initial_condition(trial.first_scan_factors, trial.as_counts)
        case = resolve(self._choice(self._block_at(trial.places)), initial)
        assert case.measured
        is_density = case.measured.is_density and not trial.as_counts
        return case._replace(measured=case.measured._replace(is_density=is_density))

    def comparable_numbers(self, case: Case, modelled: Array | None) -> Array:
        """Return the dataset `modelled` of a case's run, on the scale of `self.measured`.

        The number of particles that a file's amount (such as a mass) stands for can depend on a
        free value (such as the density). The data stay as they were converted at the first guess,
        and the model is rescaled to match.
        """
        assert case.measured and modelled is not None
        return np.asarray(modelled * self.measured.per_amount / case.measured.per_amount)

    def run(self, trial: Trial) -> Array | str:
        """Solve a trial on one grid. Return its numbers as (scan, channel), or why it failed."""
        try:
            case = self.case_of(trial)
            solver = case.solver
            assert isinstance(solver, Deterministic)
            if trial.coarse:
                solver = solver.coarser()
            solver.prepare()
            integration = solver.integrate(time.monotonic() + solver.schedule.max_seconds)
            numbers = self.comparable_numbers(case, solution_of(case, [integration]).modelled)
        except Exception as error:  # whatever goes wrong costs this trial only
            return str(error) or type(error).__name__
        if not np.isfinite(numbers).all():  # the run stopped before the last scan
            return explain_stop(integration.stop_reason)
        return numbers


def _starts_from_first_scan(block: Block, series: Series) -> bool:
    """Return whether the first scan is the initial condition: by default, or through `initial`."""
    first_scan = series.first
    if not first_scan:  # a series of total numbers
        return False
    if INITIAL.name not in block:
        return True
    if series.times[0] != 0:
        return False
    # `initial` must be that very scan, unscaled, with no single sizes or continuous distributions.
    sizes, modes, files = block[INITIAL.name].values[0]
    if sizes or modes or series.total or len(files) != 1:
        return False
    (file,) = files
    return bool(file.table.record == first_scan.record and file.total is None)


def _path_of(free: FreeParameter) -> list[str]:
    """Return the name of a free value's setting, followed by the steps into that setting.

    `initial.lognormal.gsd` has three parts. `params.a` has one, as each parameter is a setting.
    """
    head, *steps = free.name.split(".")
    try:
        name = canonical_key(Node(free.where, text=head))
    except InputError:
        raise InputError(
            f"{free.where}: fit: there is no key {head!r}. For a parameter, write params.{head}."
        ) from None
    if KEYS.get(name) not in PROBLEM_KEYS:
        raise InputError(
            f"{free.where}: fit: {name} is no part of the model, and cannot be free. Remove it "
            "from `fit`."
        )
    if name + "." == PARAM:  # the prefix "params."
        return [PARAM + ".".join(steps)]
    return [name, *steps]


def _child(node: Node, step: str) -> Node | None:
    """Return the part of a setting that one step of a dotted name leads to, if there is one.

    In a list, a number counts the items from 1, and a name is looked up in the first item.
    """
    if node.items and step.isdecimal():
        position = int(step[:9])  # more digits would be past the end in any case
        return next(iter(node.items[position - 1 :]), None)
    mapping = node.items[0] if node.items else node
    for key, value in mapping.pairs or ():
        if key.text == step:
            return value
    return None


def models_of(blocks: list[Block], overrides: Overrides, source: str) -> list[Model]:
    """Return a model for each distinct run of a config, whose name in messages is `source`."""
    blocks = [overrides.applied_to(block) for block in blocks]
    count = sum(math.prod(len(setting.items) for setting in block.values()) for block in blocks)
    if count > limits.FITS:
        raise InputError(
            f"{source} asks for {count:,} fits, over the limit of {limits.FITS:,}. Sweep fewer "
            "values."
        )

    models: dict[str, Model] = {}
    reading = ReadingLog(source)
    for block in blocks:
        axes = [_single_values(setting) for setting in block.values()]
        for settings in itertools.product(*axes):
            model = Model(dict(zip(block, settings, strict=True)), reading)
            models.setdefault(model.label, model)
    return list(models.values())


def _single_values(setting: Setting) -> list[Setting]:
    """Split a setting that is swept into one setting for each of its values."""
    return [Setting(setting.name, setting.key, item, [item]) for item in setting.items]
