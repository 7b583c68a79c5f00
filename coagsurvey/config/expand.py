"""Expands the sweeps of a config into its list of distinct runs.

The input is a list of *blocks*. A block is a dict of *settings*, and a setting is one key with all
of its values. The block's runs are the Cartesian product of those values. `expand` does this:

1. It applies the command line's `--set KEY=VALUE`, which overrides the config, to each block. It
   then counts the runs, and refuses too many.
2. It parses every value, and loads the earlier results from which any runs begin.
3. It has `config/resolve.py` turn each combination of values into a `Case`, which is a run that is
   ready to be solved.
4. It drops duplicates: cases with the same name, which ends in a hash of their settings.
5. It collects the warnings, and refuses a setting that no run has used, since the user would
   otherwise believe that it had an effect.

The runs must be counted before any value is parsed, so that a huge sweep is refused at once. No two
cases may share a name, since a results file stores a run under it. Users' configs depend on the two
exceptions in `_refuse_or_warn_of_unused`, so those must stay warnings. The three constants affect
only the messages, and may be tuned.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator

from coagsurvey.config.overrides import Overrides
from coagsurvey.config.resolve import resolve
from coagsurvey.core import limits
from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.core.regime import equal
from coagsurvey.kernels.keys import KERNEL, MU, NU, PARAMS
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.solver import Case
from coagsurvey.parsing.choice import Block, Choice, ReadingLog, Setting
from coagsurvey.parsing.key import Naming
from coagsurvey.spectra.file_keys import RestartRequest, RestartSpectrum
from coagsurvey.spectra.given import GivenSpectrum

_log = logging.getLogger(__name__)

# Loads the output of an earlier run that a config names. This is `store.fetch`, which cannot be
# imported here, because the package `store` imports this one.
Fetch = Callable[[RestartRequest], RestartSpectrum]

# How many messages of one kind are shown. The rest are only counted.
_MOST_REPORTS = 10
_MOST_ROUNDING_WARNINGS = 5
# An exponent this near to 1 may be meant as 1. Cutting two fractions to three decimals can move
# their sum so far.
_NEAR_ONE = 2e-3


def expand(
    blocks: list[Block],
    overrides: Overrides,
    source: str,
    fetch: Fetch | None,
    progress: Progress | None = None,
    reading: ReadingLog | None = None,
) -> tuple[list[Case], list[str]]:
    """Return the distinct runs of these blocks, and the warnings about them.

    Reports on the data files that were read are logged.

    Args:
        blocks: The config's blocks.
        overrides: The assignments of `--set`.
        source: The config's name, for messages.
        fetch: Loads an earlier run's output, for a run that begins from one.
        progress: Shows how many of the runs have been resolved.
        reading: What earlier calls for the same config have collected. The reports that it already
            holds are not logged again.
    """
    overridden = [overrides.applied_to(block) for block in blocks]
    run_count = sum(map(_run_count, overridden))
    if run_count > limits.RUNS:
        raise InputError(
            f"{source} asks for {run_count:,} runs, over the limit of {limits.RUNS:,}. Sweep fewer "
            "values, or split it into several configs."
        )
    for setting in _distinct_settings(blocks):
        _ = setting.values  # parses them, so that a mistake is refused even where --set hides it
    fetch_all(overridden, fetch)

    reading = reading or ReadingLog(source)
    earlier_report_count = len(reading.reports)
    all_cases: Iterable[Case] = _resolve_all(overridden, reading)
    if progress:
        all_cases = progress(all_cases, run_count)
    cases = _without_duplicates(all_cases)
    _log_reports(reading, earlier_report_count)

    warnings = list(reading.notices.values())
    is_kernel_overridden = KERNEL.name in overrides.settings
    for setting in _distinct_settings(overridden):
        warnings += setting.node.notices()
        if setting not in reading.used:
            warnings.append(_refuse_or_warn_of_unused(setting, overridden, is_kernel_overridden))
    distinct_warnings = list(dict.fromkeys(warnings))
    return cases, distinct_warnings + _rounding_warnings(cases)


def fetch_all(blocks: list[Block], fetch: Fetch | None) -> None:
    """Load the earlier runs' outputs that the blocks' spectra name, into the settings' values."""
    if not fetch:
        return
    for setting in _distinct_settings(blocks):
        if isinstance(setting.values[0], GivenSpectrum):
            setting.values = [spectrum.fetched(fetch) for spectrum in setting.values]


def _run_count(block: Block) -> int:
    """Return the number of a block's runs, duplicates included, without parsing its values."""
    return math.prod(len(setting.items) for setting in block.values())


def _distinct_settings(blocks: list[Block]) -> Iterable[Setting]:
    """Return each setting once, in order. Blocks share those of the config's top level."""
    return dict.fromkeys(setting for block in blocks for setting in block.values())


def _resolve_all(blocks: list[Block], reading: ReadingLog) -> Iterator[Case]:
    """Yield the case for each combination of each block's values."""
    for block in blocks:
        axes = [setting.values for setting in block.values()]
        for combination in itertools.product(*axes):
            chosen = dict(zip(block, combination, strict=True))
            yield resolve(Choice(block, chosen, reading))


def _without_duplicates(cases: Iterable[Case]) -> list[Case]:
    """Return one case of each name. The name omits `max_seconds`, so the largest of those wins."""
    by_name: dict[str, Case] = {}
    for case in cases:
        kept = by_name.setdefault(case.name, case)
        if kept.solver.schedule.max_seconds < case.solver.schedule.max_seconds:
            by_name[case.name] = case
    return list(by_name.values())


def _log_reports(reading: ReadingLog, earlier_count: int) -> None:
    """Log the reports that follow the first `earlier_count`, up to the limit for one config."""
    for report in itertools.islice(reading.reports, earlier_count, _MOST_REPORTS):
        _log.info("%s", report)
    omitted_count = len(reading.reports) - max(earlier_count, _MOST_REPORTS)
    if omitted_count > 0:
        _log.info("And %d more of the kind.", omitted_count)


def _refuse_or_warn_of_unused(
    setting: Setting, blocks: list[Block], is_kernel_overridden: bool
) -> str:
    """Raise InputError for a setting that no run has used, or in two cases return a warning.

    Users' configs from the program's first version hold such settings, and must still run:

    - mu, nu or a parameter is unused because `--set` has replaced the kernel.
    - A key of that version (marked by `Naming.ALWAYS`) belongs to another method or time stepper.
      With a stochastic method for a finite number of particles, this is refused all the same.
    """
    name, key, node = setting.name, setting.key, setting.node
    if key in (MU, NU, PARAMS):
        if is_kernel_overridden:
            return f"{node.where}: no kernel here takes {name}, so it has no effect."
        raise node.error(f"no kernel here takes {name}. Remove it, or check the kernel.")

    if key.naming is not Naming.ALWAYS:
        reason = f": {key.unused}" if key.unused else ""
        raise node.error(f"no run here takes {name}{reason}. Remove {name}.")

    for block in blocks:
        if METHOD.name not in block or setting not in block.values():
            continue
        for method in block[METHOD.name].values:
            if METHODS[method].traits.is_finite:
                owners = [other for other, solver in METHODS.items() if key in solver.traits.keys]
                raise node.error(
                    f"method {method} takes no {name}, which belongs to method: {owners[0]}. "
                    f"Remove {name}, or change the method."
                )
    return f"{node.where}: {name} has no effect with this method and stepper."


def _rounding_warnings(cases: list[Case]) -> list[str]:
    """Return warnings about kernels whose lambda = mu + nu, or whose nu, is nearly but not quite 1.

    The kernel goes as i^mu j^nu for i << j, and its *regime*, which is whether and how it gels,
    changes at 1. So (mu, nu) = (1/3, 0.6667) gels, although (1/3, 2/3) was probably meant.
    """
    suspects = {}  # by (mu, nu): the name and value of the exponent near 1, and the regime
    for case in cases:
        exponents = case.problem.exponents
        if _is_nearly_one(exponents.nu):
            suspects[exponents.mu, exponents.nu] = ("nu", exponents.nu, exponents.regime)
        elif _is_nearly_one(exponents.degree):
            suspects[exponents.mu, exponents.nu] = ("lambda", exponents.degree, exponents.regime)

    shown = itertools.islice(suspects.items(), _MOST_ROUNDING_WARNINGS)
    warnings = [
        f"(mu, nu) = ({mu:.10g}, {nu:.10g}) has {name} = {value:.10g}, a hair from 1, so its "
        f"regime is {regime}. Decimals are taken as typed. To get exactly 1, write fractions, "
        "such as 2/3."
        for (mu, nu), (name, value, regime) in shown
    ]
    omitted_count = len(suspects) - _MOST_ROUNDING_WARNINGS
    if omitted_count > 0:
        warnings.append(f"{omitted_count} more pairs are a hair from lambda = 1 or nu = 1.")
    return warnings


def _is_nearly_one(exponent: float) -> bool:
    return abs(exponent - 1) < _NEAR_ONE and not equal(exponent, 1)
