"""The exponents that come from two runs: how t_crit falls with n_min, and t_half with n0.

If the kernel grows faster than the heavier mass (nu > 1), an infinite system gels at once. A run
does so at a finite time, which goes slowly to zero as its cut-off is taken away:

- t_crit, when the spectrum runs away to infinite mass, depends on n_min, the least number with
  which a bin reacts.
- t_half, when one particle holds half of the mass, depends on n0, the initial number of particles.

Each exponent is p in  time ~ L^p,  with L = ln(1 / n_min) or L = ln n0. A run is paired with the
run of the next smaller L among those that differ from it in that one setting alone, and

    p = ln(time / partner's time) / ln(L / partner's L).

The analysis calls `add_exponents` once all its runs are measured. The rule of one differing setting
must stay strict, since the effect of any other difference would be taken for part of p.
Users' scripts depend on the names `t_crit_exponent` and `t_half_exponent`, and on this formula.
A *field* is such a reported quantity, and a *row* holds all the fields of one run.
"""

import json
import math
from collections import defaultdict
from typing import Any, NamedTuple

from coagsurvey.analysis.compare import Analysed
from coagsurvey.analysis.field import put_estimate
from coagsurvey.analysis.flat import flat_settings
from coagsurvey.core.estimate import ErrorTerm, Estimate
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.solution import Solution, all_grids
from coagsurvey.methods.bins.numerics import decades_for_system, n_min_for_system
from coagsurvey.methods.keys import DECADES, N_MIN
from coagsurvey.problem.keys import N0

Settings = dict[str, Any]


class _PairedField(NamedTuple):
    """A result field that comes from two runs."""

    name: str
    time: str  # the field that it is measured from
    key: str  # the one setting in which the two runs differ


_PAIRED_FIELDS = (
    _PairedField("t_crit_exponent", "t_crit", N_MIN.name),
    _PairedField("t_half_exponent", "t_half", N0.name),
)


def given_settings(run: Solution) -> Settings:
    """Return the settings that can affect the run's results, as its config has given them.

    A run with an `accuracy` is solved on ever finer grids, and records the one that it ended on.
    Its coarsest grid has the settings with which it began, which runs of one config share.
    """
    if not run.diagnostics.is_refined:
        return flat_settings(run.settings)
    coarsest = max(all_grids(run), key=lambda level: level.diagnostics.spacing)
    return flat_settings(coarsest.settings)


def add_exponents(runs: list[Analysed]) -> None:
    """Enter the paired fields into the rows of the runs that have a partner."""
    for field in _PAIRED_FIELDS:
        for members in _families(runs, field):
            members.sort(key=lambda run: _logarithm(run, field))
            for place, run in enumerate(members):
                for partner in reversed(members[:place]):  # the nearest in L comes first
                    if _are_a_pair(partner, run, field):
                        put_estimate(run.row, field.name, _exponent(partner, run, field))
                        break


def _families(runs: list[Analysed], field: _PairedField) -> list[list[Analysed]]:
    """Group the runs by all their settings but those that `_are_a_pair` tests."""
    families = defaultdict(list)
    for run in runs:
        if run.row["regime"] != INSTANTANEOUS or field.time not in run.found:
            continue
        ignored = (field.key, N_MIN.name, DECADES.name)
        shared = {name: value for name, value in run.given.items() if name not in ignored}
        if run.found[field.time].value > 0:
            families[json.dumps(shared, sort_keys=True)].append(run)
    return list(families.values())


def _are_a_pair(early: Analysed, late: Analysed, field: _PairedField) -> bool:
    """Return whether two runs of one family differ in the field's setting, and in no other.

    A sectional run whose gel goes on sweeping up particles stands for a system of n0 of them. By
    default its n_min and its grid's decades then follow from n0, which is no further difference.
    """
    if early.given[field.key] == late.given[field.key]:
        return False
    for key in {N_MIN.name, DECADES.name} - {field.key}:
        if early.given.get(key) == late.given.get(key):
            continue
        if field.key != N0.name or not _follows_n0(key, early.given, late.given):
            return False
    return True


def _follows_n0(key: str, early: Settings, late: Settings) -> bool:
    """Return whether the two runs' n_min, or their decades, differ only as their n0 implies."""
    if key == N_MIN.name:
        return all(each[key] == n_min_for_system(each[N0.name]) for each in (early, late))
    offsets = {each[key] - decades_for_system(each[N0.name]) for each in (early, late)}
    return len(offsets) == 1


def _logarithm(run: Analysed, field: _PairedField) -> float:
    """Return the run's L, which is ln(1 / n_min) or ln n0."""
    return abs(math.log(run.given[field.key]))


def _exponent(early: Analysed, late: Analysed, field: _PairedField) -> Estimate:
    """Return p, with the error terms of both times carried through its formula."""
    # p = (ln t_2 - ln t_1) / lever, so dp/dt_1 = -1 / (lever t_1) and dp/dt_2 = 1 / (lever t_2).
    lever = math.log(_logarithm(late, field) / _logarithm(early, field))
    first = early.found[field.time]
    second = late.found[field.time]
    terms = [term.scaled(-1 / (lever * first.value)) for term in first.terms]
    terms += [term.scaled(1 / (lever * second.value)) for term in second.terms]
    return Estimate(math.log(second.value / first.value) / lever, _cancelled(terms))


def _cancelled(terms: list[ErrorTerm]) -> tuple[ErrorTerm, ...]:
    """Return the terms, with those of a known sign summed by name.

    The two runs share their grid, so only the difference of their discretisation errors counts.
    """
    signed: dict[str, list[ErrorTerm]] = defaultdict(list)
    for term in terms:
        if term.sign:
            signed[term.name].append(term)
    net_terms = []
    for alike in signed.values():
        net_size = abs(sum(term.sign * term.size for term in alike))
        net_terms.append(alike[0]._replace(size=net_size, sign=0))
    unsigned = [term for term in terms if not term.sign]
    return tuple(net_terms + unsigned)
