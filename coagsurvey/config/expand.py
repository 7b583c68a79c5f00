"""Multiplies out the axes of each block, and drops the duplicates."""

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
from coagsurvey.parsing.choice import Block, Choice, Reading, Setting
from coagsurvey.parsing.key import Naming
from coagsurvey.spectra.file_keys import Earlier, Handover
from coagsurvey.spectra.given import GivenSpectrum

_log = logging.getLogger(__name__)
Fetch = Callable[[Earlier], Handover]  # the store's, which is built on this package
_MOST_REPORTS = 10
_HAIR = 2e-3  # as far as rounding two fractions to three decimals can move their sum


def expand(
    blocks: list[Block],
    overrides: Overrides,
    source: str,
    fetch: Fetch | None,
    progress: Progress | None = None,
    reading: Reading | None = None,
) -> tuple[list[Case], list[str]]:
    """The cases, and the warnings about them. What was read is logged, unless `reading` has it."""
    merged = [overrides.applied_to(block) for block in blocks]
    count = sum(math.prod(len(setting.items) for setting in block.values()) for block in merged)
    if count > limits.RUNS:
        raise InputError(f"{source} asks for {count:,} runs, over the limit of {limits.RUNS:,}")
    for block in blocks:
        for setting in block.values():
            _ = setting.values  # a mistyped value is refused even where --set hides it
    fetch_all(merged, fetch)
    cases: dict[str, Case] = {}
    reading = reading or Reading(source)
    told = len(reading.reports)
    found: Iterable[Case] = itertools.chain.from_iterable(
        _cases(block, reading) for block in merged
    )
    for case in progress(found, count) if progress else found:
        kept = cases.setdefault(case.name, case)
        if kept.solver.schedule.max_seconds < case.solver.schedule.max_seconds:
            cases[case.name] = case
    for report in itertools.islice(reading.reports, told, _MOST_REPORTS):
        _log.info("%s", report)
    if (more := len(reading.reports) - max(told, _MOST_REPORTS)) > 0:
        _log.info("And %d more of the kind.", more)
    notices = list(reading.notices.values())
    for setting in dict.fromkeys(setting for block in merged for setting in block.values()):
        notices += setting.node.notices()
        if setting not in reading.used:
            users = [block for block in merged if setting in block.values()]
            notices.append(_unused(setting, users, KERNEL.name in overrides.settings))
    return list(cases.values()), [*dict.fromkeys(notices)] + _rounding_notices(list(cases.values()))


def fetch_all(blocks: list[Block], fetch: Fetch | None) -> None:
    """The earlier runs from which these start."""
    for setting in dict.fromkeys(setting for block in blocks for setting in block.values()):
        if fetch and isinstance(setting.values[0], GivenSpectrum):
            setting.values = [value.fetched(fetch) for value in setting.values]


def _cases(block: Block, reading: Reading) -> Iterator[Case]:
    for values in itertools.product(*(setting.values for setting in block.values())):
        yield resolve(Choice(block, dict(zip(block, values, strict=True)), reading))


def _unused(setting: Setting, blocks: list[Block], kernel_overridden: bool) -> str:
    """A refusal, or a warning where the first release gave one."""
    names = [name for block in blocks if METHOD.name in block for name in block[METHOD.name].values]
    if setting.key in (MU, NU, PARAMS):
        message = f"no kernel here takes {setting.name}"
        if not kernel_overridden:
            raise setting.node.error(f"{message}; remove it, or check the kernel")
    elif setting.key.naming is not Naming.ALWAYS:
        raise setting.node.error(f"no run here takes {setting.name}: {setting.key.unused}")
    elif strict := [name for name in names if METHODS[name].traits.is_finite]:
        takers = [name for name, each in METHODS.items() if setting.key in each.traits.keys]
        raise setting.node.error(
            f"method {strict[0]} takes no {setting.name}; it belongs to method: {takers[0]}"
        )
    else:
        message = f"{setting.name} has no effect with this method and stepper"
    return f"{setting.node.where}: {message}"


def _rounding_notices(cases: list[Case]) -> list[str]:
    near = {
        (mu, nu): (name, value, exponents.regime)
        for exponents in (case.problem.exponents for case in cases)
        if abs(exponents.nu - 1) < _HAIR or abs(exponents.degree - 1) < _HAIR
        for mu, nu in [exponents[:2]]
        for name, value in (("lambda", exponents.degree), ("nu", nu))
        if abs(value - 1) < _HAIR and not equal(value, 1)
    }
    notices = [
        f"(mu, nu) = ({mu:.10g}, {nu:.10g}) has {name} = {value:.10g}, a hair from 1, so its "
        f"regime is {regime}. Decimals are taken as typed: write fractions, such as 2/3, to get "
        "exactly 1."
        for (mu, nu), (name, value, regime) in itertools.islice(near.items(), 5)
    ]
    if len(near) > 5:
        notices.append(f"{len(near) - 5} more pairs are a hair from lambda = 1 or nu = 1.")
    return notices
