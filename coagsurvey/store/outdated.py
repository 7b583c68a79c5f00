"""Recognises the stored runs that an earlier release solved wrongly. Those are called *outdated*.

The table `FLAWS` lists the known faults of each release. Each has a test, which tells from a run's
settings and datasets whether the fault affects it. `flaw_of` returns the first that does. `status`
then marks the run, the analysis leaves out the values that the fault spoils, and `run --redo`
solves it again (`redo.py`).

To correct released results, add a test here, an entry under each release that has the fault, and a
row to the table in docs/batch.md. A test describes what that release did, so it must not follow
later changes of the solvers. Take care with `COVERAGE` and `narrowness`, which are today's. The
thresholds are judgements of when a fault matters, and a change alters which of the users' runs are
marked. The order in a list matters, since the first flaw alone decides which values are left out.

The kernel's exponents are those of A(i, j) ~ i^mu j^nu for i << j, and its degree is mu + nu. A
*mode* is a continuous size distribution, such as a lognormal. Among the settings, `initial` and
`source` are either a mapping from masses to numbers, or a list of modes and tables from files.
M_p is the p-th moment of the spectrum. Each test gets the run's settings, and a function `read`
that returns a dataset by its name. The datasets `n` (particles per unit mass), `bin_number` and
`bin_mass` have the shape (output time, bin).
"""

import enum
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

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
from coagsurvey.core.solution import UNSET, Solution
from coagsurvey.kernels.examine import examine
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.store.stored_rates import (
    ReadDataset,
    Settings,
    has_jump_in_rate,
    has_rough_rate,
    stored_rate,
)

_NOTICEABLE_SHARE = 1e-6  # a bin matters once it holds this share of the particles
_SHARE_IN_PEAK = 0.1  # an unresolved peak matters once it holds this share of the particles


class Spoils(enum.Enum):
    """Which of a run's *fields* (the values that `analyze` gives) a fault makes wrong."""

    EVERYTHING = enum.auto()
    AMOUNTS = enum.auto()  # the times and the moments, and not the exponents
    NO_FIELD = enum.auto()  # the run is only marked


class Flaw(NamedTuple):
    """A fault of an earlier release that affects one stored run."""

    reason: str  # a clause for messages, such as "version 0.1.0 misplaced ..."
    spoils: Spoils


def flaw_of(version: str, settings: Settings, read: ReadDataset) -> Flaw | None:
    """Return the first known fault of a run that this version solved, or None if it is sound."""
    for fault in FLAWS.get(version, ()):
        if fault.affects(settings, read):
            return Flaw(f"version {version} {fault.description}", fault.spoils)
    return None


def with_present_exponents(run: Solution) -> Solution:
    """Return a run of an earlier release with its formula's exponents as they are measured today.

    Those releases took a logarithm for a small power, could mix the exponents of a sum's terms, and
    gave no degree to a kernel that falls faster than any power as the masses part. Such a run needs
    no new solution. A run with a flaw is left as it is.
    """
    if run.version not in FLAWS:
        return run
    read = partial(getattr, run)
    kernel = stored_rate(run.settings, read, "kernel")
    if kernel is None:
        return run
    if flaw_of(run.version, run.settings | {"stop_reason": run.stop_reason}, read):
        return run
    try:
        exponents = examine(kernel.spec).exponents
    except InputError:
        return run
    is_unchanged = np.allclose(exponents[:3], run.exponents[:3])  # mu, nu and the degree
    if is_unchanged and not exponents.has_logarithm:
        return run
    return _with_attributes(run, exponents.as_attributes())


def _with_attributes(run: Solution, attributes: Settings) -> Solution:
    """Return a run with these attributes set, in its coarse-grid runs too."""
    coarse_run = _with_attributes(run.check, attributes) if run.check else None
    return replace(run, settings=run.settings | attributes, check=coarse_run)


def _has_wrong_exponents(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether the kernel is a formula whose exponents come out otherwise today."""
    if settings["kernel"] in FAMILIES:
        return False
    try:
        spec = KernelSpec(settings["kernel"], tuple(settings["params"].items()))
        exponents = examine(spec).exponents
    except InputError:  # a Python function, of which only a hash is known
        return False
    if math.isnan(exponents.mu):  # today no exponents can be measured
        return True
    change = max(abs(exponents.mu - settings["mu"]), abs(exponents.nu - settings["nu"]))
    return bool(change > 1e-6)


def _has_outgrown_grid(settings: Settings, read: ReadDataset) -> bool:
    """Return whether over a thousandth of the mass left the grid, though the kernel cannot gel."""
    initial_mass = sum(mass * number for mass, number in settings["initial"].items())
    cannot_gel = Exponents.from_attributes(settings).regime in KEEPS_MASS
    return cannot_gel and bool(read("gel_mass")[-1] > 1e-3 * initial_mass)


def _has_misplaced_sizes(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether the sectional method began with sizes that version 0.1.0 misplaced.

    The stepper "paper" is the scheme of Lee (2001) as published.
    """
    linear_bins = settings["bins_per_decade"]  # so many bins hold one whole mass each: 1, 2, 3, ...
    if linear_bins is None:  # another method
        return False
    masses = list(settings["initial"])
    is_between_bins = any(not mass.is_integer() for mass in masses)
    is_above_linear_bins = min(masses) > linear_bins
    is_heavy_for_stepper = max(masses) > 2 and settings["stepper"] != "paper"
    return bool(is_between_bins or is_above_linear_bins or is_heavy_for_stepper)


def _has_inert_gel(settings: Settings, read: ReadDataset) -> bool:
    """Return whether a gel that should react with the sol (with nu = 1) was solved as inert.

    The settings say "reactive" in either case, so the results must tell. An inert gel gains only
    the flux of mass through the top of the grid, which is of the order of n(m)² m^(3 + mu + nu).
    A reactive gel swallows particles of all sizes, and that flux is then a tiny part of its gain.
    So the gel counts as inert if the flux explains over a thousandth of its last gain.
    """
    mu, nu = settings["mu"], settings["nu"]
    if settings.get("gel") != "reactive" or settings["kernel"] != "power":
        return False
    if not (regime_of(nu, mu + nu) == GELLING and equal(nu, 1)):
        return False
    if settings["t_end"] is None:  # a run with a reactive gel goes on after the grid is full
        return bool(settings["stop_reason"] == stops.GRID_FULL)
    mass = read("mass")
    if (read("m_front") < mass[-1]).all():  # the top bin was never reached, so there is no gel
        return False

    t = read("t")
    sol_mass = read("bin_mass").sum(axis=1)
    last_loss = sol_mass[-2] - sol_mass[-1]
    near_top = -settings["bins_per_decade"] // 2  # the bin half a decade below the top
    flux = read("n")[-1, near_top] ** 2 * mass[near_top] ** (3 + mu + nu)
    return bool(flux * (t[-1] - t[-2]) > 1e-3 * last_loss > 0)


def _modes_and_files(settings: Settings) -> list[dict[str, Any]]:
    """Return the modes and the tables from files, in the initial condition and in the source."""
    components = []
    for spectrum in (settings["initial"], settings.get("source")):
        if isinstance(spectrum, list):
            components += spectrum
    return components


def _has_fragments_cut_off(settings: Settings, read: ReadDataset) -> bool:
    """Return whether the fragments of a mode piled up in the lightest bin.

    Neither the initial condition nor the source may have put those particles there.
    """
    has_fragments = {"breakage", "shattering"} & settings.keys()
    if not has_fragments or "smallest_mass" in settings or not _modes_and_files(settings):
        return False
    source = settings.get("source", [])
    feeds_single_sizes = not isinstance(source, list) or "monodisperse" in str(source)
    if feeds_single_sizes:
        return False
    number = read("bin_number")
    # COVERAGE is the share of a mode's particles that may lie below the grid.
    is_crowded = number[:, 0] > COVERAGE * number.sum(axis=1)  # at each output time
    return bool(is_crowded.any() and not is_crowded[0])


def _has_wrong_channels(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether a measured density's total changes if its channels are taken as logarithmic.

    Channels are an instrument's intervals of size. Version 0.2.0 always took them so, even where
    they are evenly spaced in the size itself.
    """
    tables = [part["file"] for part in _modes_and_files(settings) if "file" in part]
    for table in tables:
        if "number" in table:  # counts, which do not depend on the widths
            continue
        from coagsurvey.spectra.channels import Channels  # its SciPy module is slow to import

        sizes, density = table.values()
        channels = Channels.of(np.array(sizes), np.array(density))
        as_logarithmic = channels._replace(linear=False)
        if abs(as_logarithmic.counts.sum() / channels.counts.sum() - 1) > 1e-4:
            return True
    return False


def _has_stiff_front(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether the stiff stepper solved a closed system with nu > 1, which gels at once.

    Closed means without a source, a sink or fragmentation. The *front* is the spectrum's heavy end.
    """
    is_open = {"source", "sink", "breakage", "shattering"} & settings.keys()
    gels_at_once = Exponents.from_attributes(settings).regime == INSTANTANEOUS
    return settings["stepper"] == "stiff" and gels_at_once and not is_open


def _has_quiet_leaps(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether tau-leaping began with so many particles that its scatter was too small."""
    return bool("leap_tolerance" in settings and settings["n0"] > 1e8)


def _has_shrinking_fragments(settings: Settings, read: ReadDataset) -> bool:
    """Return whether `growth` took mass away in a run that says that its fragments converge.

    The grid did not follow the fragments down as they shrank.
    """
    if settings.get("fragment_number") != "converges" or not settings.get("growth"):
        return False
    return bool((np.diff(read("growth_mass")) < 0).any())


def _has_frozen_trace(settings: Settings, read: ReadDataset) -> bool:
    """Return whether a trace of a mode never merged, and in the end is a noticeable share.

    Such a trace lies in the lightest occupied bin, which was below the first bin that reacts.
    """
    has_mode_on_bins = _modes_and_files(settings) and settings["bins_per_decade"]
    if not has_mode_on_bins or settings["kernel"] == UNSET:
        return False
    number = read("n") * read("width")
    initial, final = number[0], number[-1]
    lightest = int(np.argmax(initial > 0))
    is_frozen = math.isclose(initial[lightest], final[lightest], rel_tol=1e-9)
    was_trace = initial[lightest] < _NOTICEABLE_SHARE * initial.sum()
    is_noticeable = final[lightest] > _NOTICEABLE_SHARE * final.sum()
    return bool(is_frozen and was_trace and is_noticeable)


def _has_lost_seeds(settings: Settings, _read: ReadDataset) -> bool:
    """Return whether a Laplace run began with rare heavy particles, which its series left out.

    Heavy means a mass above 300, and rare means a share of M_2 between 1e-8 and a half. A run by
    the Laplace method is known by having neither bins nor a number `n0` of simulated particles.
    """
    is_laplace = not settings["bins_per_decade"] and "n0" not in settings
    if not is_laplace:
        return False
    second_moments = {mass: number * mass**2 for mass, number in settings["initial"].items()}
    total = sum(second_moments.values())
    heavy_shares = [part / total for mass, part in second_moments.items() if mass > 300]
    return any(1e-8 < share < 0.5 for share in heavy_shares)


def _has_shrunk_a_narrow_peak(settings: Settings, read: ReadDataset) -> bool:
    """Return whether particles shrank, and at some output many lay in an unresolved peak."""
    if "shrinks" not in settings:
        return False
    from coagsurvey.methods.bins.errors.position import narrowness

    numbers = read("n") * read("width")  # (output, bin)
    # The narrowness of a bin goes from 0 where the spectrum is resolved to 1 where it is not.
    in_narrow_peaks = np.array([number @ narrowness(number) ** 3 for number in numbers])
    return bool((in_narrow_peaks > _SHARE_IN_PEAK * numbers.sum(axis=1)).any())


class _Fault(NamedTuple):
    """A known fault of a release."""

    affects: Callable[[Settings, ReadDataset], bool]  # the test of one stored run
    spoils: Spoils
    description: str  # completes "version X ..."


# The faults that several releases share.
_ROUGH_RATE = _Fault(
    has_rough_rate,
    Spoils.EVERYTHING,
    "did not measure the error of a rate that varies between neighbouring masses",
)
_JUMP_IN_RATE = _Fault(
    has_jump_in_rate, Spoils.AMOUNTS, "misplaced the jump of a rate among the whole masses"
)
_FROZEN_TRACE = _Fault(
    _has_frozen_trace, Spoils.AMOUNTS, "kept a trace of the initial mode from merging"
)
_LOST_SEEDS = _Fault(
    _has_lost_seeds, Spoils.AMOUNTS, "lost the rare heavy particles of this initial condition"
)

FLAWS: dict[str, list[_Fault]] = {
    "0.1.0": [
        _Fault(
            _has_wrong_exponents,
            Spoils.EVERYTHING,
            "took the kernel's exponents from rounding noise",
        ),
        _ROUGH_RATE,
        _Fault(
            _has_outgrown_grid, Spoils.AMOUNTS, "went on after the spectrum had outgrown the grid"
        ),
        _Fault(
            _has_misplaced_sizes,
            Spoils.AMOUNTS,
            "misplaced the sizes of this initial condition on the grid",
        ),
        _LOST_SEEDS,
        _JUMP_IN_RATE,
    ],
    "0.2.0": [
        _Fault(
            _has_wrong_channels, Spoils.EVERYTHING, "gave the measured channels the wrong widths"
        ),
        _Fault(
            _has_fragments_cut_off, Spoils.EVERYTHING, "cut the fragments off at the grid's end"
        ),
        _Fault(
            _has_stiff_front, Spoils.EVERYTHING, "cut off the runaway front with the stiff stepper"
        ),
        _ROUGH_RATE,
        _LOST_SEEDS,
        _JUMP_IN_RATE,
        _FROZEN_TRACE,
        _Fault(_has_inert_gel, Spoils.AMOUNTS, "solved it with an inert gel, as part of a sweep"),
        _Fault(
            _has_quiet_leaps, Spoils.NO_FIELD, "left the noise of large counts out of its scatter"
        ),
    ],
    "0.3.0": [
        _Fault(
            _has_shrinking_fragments,
            Spoils.EVERYTHING,
            "cut off the fragments of shrinking particles",
        ),
        _ROUGH_RATE,
        _LOST_SEEDS,
        _JUMP_IN_RATE,
        _FROZEN_TRACE,
        _Fault(
            _has_shrunk_a_narrow_peak,
            Spoils.AMOUNTS,
            "did not measure how far shrinking magnifies the false width of a narrow peak",
        ),
    ],
}
