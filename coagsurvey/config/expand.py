"""Multiplies out the axes of each block, and drops the duplicates."""

import itertools
import logging
import math

from coagsurvey import limits
from coagsurvey.case import Case
from coagsurvey.config.blocks import PARAM, Block, Setting
from coagsurvey.config.resolve import Choice, resolve
from coagsurvey.errors import InputError
from coagsurvey.regime import equal

_log = logging.getLogger(__name__)
_HAIR = 2e-3  # as far as rounding two fractions to three decimals can move their sum


def expand(blocks: list[Block], overrides: Block, source: str) -> list[Case]:
    merged = [block | overrides for block in blocks]
    count = sum(math.prod(len(setting.items) for setting in block.values()) for block in merged)
    if count > limits.RUNS:
        raise InputError(f"{source} asks for {count:,} runs, over the limit of {limits.RUNS:,}")
    for block in blocks:
        for setting in block.values():
            _ = setting.values  # a mistyped value is refused even where --set hides it
    cases: dict[str, Case] = {}
    used: set[Setting] = set()
    for block in merged:
        for combination in itertools.product(*(setting.values for setting in block.values())):
            choice = Choice(block, dict(zip(block, combination, strict=True)), source, used)
            case = resolve(choice)
            if case.name not in cases or cases[case.name].max_seconds < case.max_seconds:
                cases[case.name] = case
    for setting in dict.fromkeys(setting for block in merged for setting in block.values()):
        if setting not in used:
            _report_unused(setting, kernel_overridden="kernel" in overrides)
    _warn_of_rounding(list(cases.values()))
    return list(cases.values())


def _report_unused(setting: Setting, kernel_overridden: bool) -> None:
    if setting.key in ("mu", "nu") or setting.key.startswith(PARAM):
        message = f"no kernel here takes {setting.key}"
        if not kernel_overridden:
            raise setting.node.error(f"{message}; remove it, or check the kernel")
    else:
        message = f"{setting.key} has no effect with this method and stepper"
    _log.warning("%s: %s", setting.node.where, message)


def _warn_of_rounding(cases: list[Case]) -> None:
    near = {
        (case.mu, case.nu): (name, value, case.regime)
        for case in cases
        for name, value in (("lambda", case.mu + case.nu), ("nu", case.nu))
        if abs(value - 1) < _HAIR and not equal(value, 1)
    }
    for (mu, nu), (name, value, regime) in itertools.islice(near.items(), 5):
        _log.warning(
            "(mu, nu) = (%.10g, %.10g) has %s = %.10g, a hair from 1, so its regime is %s. "
            "Decimals are taken as typed: write fractions, such as 2/3, to get exactly 1.",
            *(mu, nu, name, value, regime),
        )
    if len(near) > 5:
        _log.warning("%d more pairs are a hair from lambda = 1 or nu = 1.", len(near) - 5)
