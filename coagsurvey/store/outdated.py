"""All that is known of earlier releases' faults: which stored runs have them, and their repair."""

import enum
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.config import case_from_keywords
from coagsurvey.config.keys import KEYS
from coagsurvey.core import stops
from coagsurvey.core.errors import InputError
from coagsurvey.core.regime import (
    GELLING,
    INSTANTANEOUS,
    KEEPS_MASS,
    Exponents,
    equal,
    regime_of,
)
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import UNSET, Solution
from coagsurvey.kernels.examine import examine
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES, N_MIN, RTOL
from coagsurvey.methods.solver import Case
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.store.stored_rates import Read, Settings, has_rough_rate, has_threshold, stored_rate

ALIAS = "also_named"  # the name that a redone run's settings would get today, if another
_NOTICEABLE = 1e-6  # the share of a moment from which a fault in it matters
_IN_A_PEAK = 0.1  # the share of the number from which an unresolved peak matters


class Spoils(enum.Enum):
    EVERYTHING = enum.auto()
    AMOUNTS = enum.auto()  # the times and the moments, and not the exponents
    NO_FIELD = enum.auto()


class Flaw(NamedTuple):
    reason: str
    spoils: Spoils


def flaw_of(version: str, settings: Settings, read: Read) -> Flaw | None:
    for applies, spoils, reason in FLAWS.get(version, ()):
        if applies(settings, read):
            return Flaw(f"version {version} {reason}", spoils)
    return None


def _has_wrong_exponents(settings: Settings, _read: Read) -> bool:
    if settings["kernel"] in FAMILIES:
        return False
    try:
        spec = KernelSpec(settings["kernel"], (*settings["params"].items(),))
        mu, nu = examine(spec).exponents[:2]
    except InputError:  # a Python function, of which only a hash is known
        return False
    return math.isnan(mu) or max(abs(mu - settings["mu"]), abs(nu - settings["nu"])) > 1e-6


def _has_outgrown(settings: Settings, read: Read) -> bool:
    total = sum(mass * count for mass, count in settings["initial"].items())
    no_gel = Exponents.from_attributes(settings).regime in KEEPS_MASS
    return no_gel and bool(read("gel_mass")[-1] > 1e-3 * total)


def _has_misplaced_start(settings: Settings, _read: Read) -> bool:
    if settings["bins_per_decade"] is None:
        return False
    masses = list(settings["initial"])
    misplaced = any(not mass.is_integer() for mass in masses)
    misplaced |= min(masses) > settings["bins_per_decade"]
    return bool(misplaced or (max(masses) > 2 and settings["stepper"] != "paper"))


def _has_inert_gel(settings: Settings, read: Read) -> bool:
    """The settings do not show it. An inert gel gains only what flows through the grid's top."""
    mu, nu = settings["mu"], settings["nu"]
    if settings.get("gel") != "reactive" or settings["kernel"] != "power":
        return False
    if not (regime_of(nu, mu + nu) == GELLING and equal(nu, 1)):
        return False
    if settings["t_end"] is None:
        return bool(settings["stop_reason"] == stops.GRID_FULL)
    mass, t = read("mass"), read("t")
    if (read("m_front") < mass[-1]).all():  # there is no gel yet
        return False
    sol, top = read("bin_mass").sum(axis=1), -settings["bins_per_decade"] // 2
    through_top = read("n")[-1, top] ** 2 * mass[top] ** (3 + mu + nu)
    return bool(through_top * (t[-1] - t[-2]) > 1e-3 * (sol[-2] - sol[-1]) > 0)


def _parts(settings: Settings) -> list[dict[str, Any]]:
    """The modes and the files of the start and the source."""
    both = (settings["initial"], settings.get("source"))
    return [part for each in both if isinstance(each, list) for part in each]


def _has_fragments_cut_off(settings: Settings, read: Read) -> bool:
    """They gather in the first bin, to which neither the start nor the source gives any."""
    if "smallest_mass" in settings or not {"breakage", "shattering"} & settings.keys():
        return False
    source = settings.get("source", [])
    if not (_parts(settings) and isinstance(source, list)) or "monodisperse" in str(source):
        return False
    number = read("bin_number")
    crowded = number[:, 0] > COVERAGE * number.sum(axis=1)
    return bool(crowded.any() and not crowded[0])


def _has_wrong_channels(settings: Settings, _read: Read) -> bool:
    tables = [part["file"] for part in _parts(settings) if "file" in part]
    for sizes, density in (table.values() for table in tables if "number" not in table):
        from coagsurvey.spectra.channels import Channels

        channels = Channels.of(np.array(sizes), np.array(density))
        if abs(channels._replace(linear=False).counts.sum() / channels.counts.sum() - 1) > 1e-4:
            return True
    return False


def _has_stiff_front(settings: Settings, _read: Read) -> bool:
    is_open = {"source", "sink", "breakage", "shattering"} & settings.keys()
    runaway = Exponents.from_attributes(settings).regime == INSTANTANEOUS
    return settings["stepper"] == "stiff" and runaway and not is_open


def _has_quiet_leaps(settings: Settings, _read: Read) -> bool:
    return bool("leap_tolerance" in settings and settings["n0"] > 1e8)


def _has_shrinking_fragments(settings: Settings, read: Read) -> bool:
    """The fragments were not followed down, though the run says that their number converges."""
    if settings.get("fragment_number") != "converges" or not settings.get("growth"):
        return False
    return bool((np.diff(read("growth_mass")) < 0).any())


def with_present_exponents(run: Solution) -> Solution:
    """Return a run of an earlier release with its formula's exponents as they are measured today.

    Those releases took a logarithm for a small power, gave a local kernel no degree, and could mix
    the exponents of a sum's terms. A run with a flaw is left as it is.
    """
    read = partial(getattr, run)
    stored = run.version in FLAWS and stored_rate(run.settings, read, "kernel")
    if not stored or flaw_of(run.version, run.settings | {"stop_reason": run.stop_reason}, read):
        return run
    try:
        exponents = examine(stored.spec).exponents
    except InputError:
        return run
    if np.allclose(exponents[:3], run.exponents[:3]) and not exponents.has_logarithm:
        return run

    def corrected(grid: Solution) -> Solution:
        settings = grid.settings | exponents.as_attributes()
        return replace(grid, settings=settings, check=grid.check and corrected(grid.check))

    return corrected(run)


def _has_frozen_trace(settings: Settings, read: Read) -> bool:
    """A trace of a mode was put below the first bin that reacts, and in the end it counts."""
    if not (_parts(settings) and settings["bins_per_decade"]) or settings["kernel"] == UNSET:
        return False
    number = read("n") * read("width")
    first = int(np.argmax(number[0] > 0))
    is_frozen = math.isclose(number[0, first], number[-1, first], rel_tol=1e-9)
    is_trace = number[0, first] < _NOTICEABLE * number[0].sum()
    return bool(is_frozen and is_trace and number[-1, first] > _NOTICEABLE * number[-1].sum())


def _has_lost_seeds(settings: Settings, _read: Read) -> bool:
    """A run with a transform began with rare heavy particles, which its power series left out."""
    if settings["bins_per_decade"] or "n0" in settings:
        return False
    parts = {mass: number * mass**2 for mass, number in settings["initial"].items()}
    shares = [part / sum(parts.values()) for mass, part in parts.items() if mass > 300]
    return any(1e-8 < share < 0.5 for share in shares)


def _has_shrunk_a_narrow_peak(settings: Settings, read: Read) -> bool:
    """Particles have shrunk, and at some output a part of them lay in an unresolved peak."""
    if "shrinks" not in settings:
        return False
    from coagsurvey.methods.bins.errors.position import narrowness

    numbers = read("n") * read("width")
    narrow = np.array([number @ narrowness(number) ** 3 for number in numbers])
    return bool((narrow > _IN_A_PEAK * numbers.sum(axis=1)).any())


_Known = list[tuple[Callable[[Settings, Read], bool], Spoils, str]]
_ROUGH_RATE = (
    has_rough_rate,
    Spoils.EVERYTHING,
    "did not measure the error of a rate that varies between neighbouring masses",
)
_THRESHOLD = (has_threshold, Spoils.AMOUNTS, "misplaced the jump of a rate among the whole masses")
_FROZEN_TRACE = (_has_frozen_trace, Spoils.AMOUNTS, "kept a trace of the initial mode from merging")
_LOST_SEEDS = (_has_lost_seeds, Spoils.AMOUNTS, "lost the rare heavy particles of such a start")
FLAWS: dict[str, _Known] = {
    "0.1.0": [
        (
            _has_wrong_exponents,
            Spoils.EVERYTHING,
            "took the kernel's exponents from rounding noise",
        ),
        (_has_outgrown, Spoils.AMOUNTS, "went on after the spectrum had outgrown the grid"),
        (_has_misplaced_start, Spoils.AMOUNTS, "misplaced the sizes of such a start on the grid"),
        _ROUGH_RATE,
        _LOST_SEEDS,
        _THRESHOLD,
    ],
    "0.2.0": [
        (_has_wrong_channels, Spoils.EVERYTHING, "gave the measured channels the wrong widths"),
        (_has_fragments_cut_off, Spoils.EVERYTHING, "cut the fragments off at the grid's end"),
        (_has_stiff_front, Spoils.EVERYTHING, "cut off the runaway front with the stiff stepper"),
        _ROUGH_RATE,
        _LOST_SEEDS,
        _THRESHOLD,
        _FROZEN_TRACE,
        (_has_inert_gel, Spoils.AMOUNTS, "solved it with an inert gel, as part of a sweep"),
        (_has_quiet_leaps, Spoils.NO_FIELD, "left the noise of large counts out of its scatter"),
    ],
    "0.3.0": [
        (
            _has_shrinking_fragments,
            Spoils.EVERYTHING,
            "cut off the fragments of shrinking particles",
        ),
        _ROUGH_RATE,
        _LOST_SEEDS,
        _THRESHOLD,
        _FROZEN_TRACE,
        (
            _has_shrunk_a_narrow_peak,
            Spoils.AMOUNTS,
            "did not measure how far shrinking magnifies the false width of a narrow peak",
        ),
    ],
}


def stored_name(case: Case, name: str) -> Case:
    """A name holds the kernel's exponents, so a run that had them wrong is known by its old one."""
    if name == case.name:
        return case
    return case._replace(name=name, record=case.record | {ALIAS: case.name})


def rebuilt(run: Solution) -> Case | None:
    """The case that solves it again, unless that takes the config's units, files or functions."""
    if Scales.of(run.settings):
        return None
    settings = {key: value for key, value in run.settings.items() if key in KEYS}
    params = dict(settings.pop("params"))
    del settings["mu"], settings["nu"]
    if settings["kernel"] in FAMILIES:
        settings |= {name: params.pop(name) for name in ("mu", "nu") if name in params}
    # A stored default is left to be worked out again, since it may depend on the exponents.
    usual = float(f"1e{-30 - 2 * max((settings['decades'] or 0) - DECADES.default, 0)}")
    defaults = {"n_min": usual if run.nu <= 1 else N_MIN.default}
    defaults[BINS_PER_DECADE.name] = BINS_PER_DECADE.default
    defaults["rtol"] = RTOL_DEPLETING if run.mu < 0 and run.nu <= 1 else RTOL.default
    given = {key: value for key, value in settings.items() if value != defaults.get(key)}
    try:
        return stored_name(case_from_keywords(given | {"params": params or None}), run.name)
    except InputError:
        return None
