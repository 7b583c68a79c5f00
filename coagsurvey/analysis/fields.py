"""The catalogue of the quantities that the analysis reports for a run, called its fields.

Nothing is computed here. `measure.py`, the output of `analyze` in every format, and the table in
the docs all follow from these declarations, whose records are defined in `field.py`. A `Field` has:

- `scope` and `help`, which say in words for the docs which runs have it and what it is;
- a `Column`, with the sections of the printed tables (`Topic`s) that show it, its place from the
  left, and its symbol;
- `estimators`, the ways of measuring it, which are tried in order. Each names a function, the
  regimes of the kernel in which it applies, and perhaps a further condition on the run;
- `widest`, the largest error with which it is reported, as a share of the value if `relative`.
  Beyond that it is *withheld*: it is left empty, and a note says why;
- `unit`, `has_theory` if a prediction stands beside it, and `observable`, its kind, by which the
  method that solved the run picks the terms of its error.

The kernel has the degree λ, and goes as i^μ j^ν for i << j. M_k is the k-th moment of the spectrum,
m_* = M_3 / M_2 is its characteristic mass, and φ(x) is its self-similar shape, with x = m / m_*.
The regime is *instantaneous* for ν > 1. Otherwise it is *orderly* for λ < 1, *borderline* for λ = 1
and *gelling*, at a time t_0, for λ > 1. A *physical* run has units. An *open* system has a process
beside coagulation, and a *closed* one has none. A *finite* one has n0 particles at the start. The
*front* is the heaviest bin that reacts, which a bin does once it holds the number `n_min`.

Users' scripts depend on the names and meanings of the fields and on the order of `COLUMNS`, so
those must stay. That order follows from the order of the declarations, so a new field's keys must
be put at the end of `COLUMNS`. The words, the layout of the printed tables and the rules for which
runs they list are free to change. The limits `widest` are heuristics, which decide what is
withheld. After a change of `scope` or `help`, run `scripts/tables.py`.
"""

from collections.abc import Callable
from functools import partial

from coagsurvey.analysis import (
    aerosol,
    final,
    finite,
    gel,
    kinetics,
    large_mass,
    misfit,
    oscillation,
    runaway,
    second_ways,
    small_mass,
    steady,
)
from coagsurvey.analysis.field import Column, Estimator, Field, Row, Topic
from coagsurvey.analysis.history import History
from coagsurvey.core.dimensions import LENGTH
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import has_passed_top, has_reactive_gel, is_finite, is_physical
from coagsurvey.core.reasons import Cause, Reason
from coagsurvey.core.regime import (
    BORDERLINE,
    GELLING,
    INSTANTANEOUS,
    KEEPS_MASS,
    ORDERLY,
    REGIMES,
    equal,
)
from coagsurvey.core.scales import Unit
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import Observable

# Which runs each section of the printed tables lists. A row has `units` if its run is physical,
# `realizations` if it is a finite system, `open` if it has processes beside coagulation, and
# `varies` if its rates depend on time.


def _asks_for_scaling(row: Row) -> bool:
    """Return whether the user is taken to want scaling exponents from this run.

    A physical run to a t_end asks for the state at that time, unless it has gelled on the way.
    """
    is_physical_to_t_end = row["units"] and row["t_end"]
    return not is_physical_to_t_end or row["gel_mass"] is not None


def _asks_for_outcome(row: Row) -> bool:
    """Return whether the user is taken to want to know what an open system settles on.

    With a t_end that is so only if an outcome has shown, and for a physical run only for a cycle.
    """
    if not row["t_end"]:
        return True
    return bool(row["period"] if row["units"] else row["outcome"])


def is_asked(row: Row, name: str, reason: Reason) -> bool:
    """Return whether the printed tables should say why this field is withheld."""
    if reason.cause is Cause.RATES_VARY:
        return False
    if name == "outcome":
        return not row["t_end"] or (reason.cause is not Cause.NO_OUTCOME_YET and not row["units"])
    if name == "tail_forms" or FIELDS[name] in _SCALING:
        return _asks_for_scaling(row) and not row["open"]
    if FIELDS[name] in _OF_OPEN_SYSTEMS:
        return _asks_for_outcome(row)
    return name != "halving_time"


def _in_regime(
    regime: str, also: Callable[[Row], object] = lambda row: True
) -> Callable[[Row], object]:
    """Return the test for a section of scaling exponents, with `also` as a further condition.

    A physical run is listed only if it has reached some of its regime's scaling.
    """

    def applies(row: Row) -> object:
        has_reached = not row["units"] or any(row[field.name] is not None for field in _SCALING)
        can_scale = not (row["open"] or row["realizations"] or row["varies"])
        is_wanted = _asks_for_scaling(row) and can_scale and has_reached
        return row["regime"] == regime and is_wanted and also(row)

    return applies


def _has_physical_end(row: Row) -> object:
    """Return whether a physical run has a final state to list. An open system may have none."""
    has_end = row["t_end"] or row["number"] or not row["open"]
    return row["units"] and not row["realizations"] and has_end


_PHYSICAL = Topic("Physical, at the end", _has_physical_end)
_OPEN = Topic("Open systems", lambda row: row["open"] and _asks_for_outcome(row))
_FINITE = Topic("Finite systems", lambda row: row["realizations"] or row["t_half"])
_DEPLETING = Topic("Orderly, mu < 0", _in_regime(ORDERLY, lambda row: (row["mu"] or 0) < 0))
_ORDERLY = Topic("Orderly, mu >= 0", _in_regime(ORDERLY, lambda row: (row["mu"] or 0) >= 0))
_WAVE = Topic(
    "Orderly, mu > 0: the oscillation",
    _in_regime(ORDERLY, lambda row: row["osc_damping"] or row["osc_frequency"]),
)
_BORDERLINE = Topic("Borderline", _in_regime(BORDERLINE))
_GELLING = Topic("Gelling", _in_regime(GELLING))
_TAIL = Topic(
    "Gelling: the tail",
    _in_regime(GELLING, lambda row: row["theta"] or row["gel_mass"] or row["tail_slope"]),
)
_RUNAWAY = Topic("Instantaneous", _in_regime(INSTANTANEOUS))
_AT_END = Topic("At t_end", lambda row: row["t_end"] and (row["realizations"] or not row["units"]))
# The sections, in the order in which they are printed.
TOPICS = (
    _PHYSICAL,
    _OPEN,
    _FINITE,
    _DEPLETING,
    _ORDERLY,
    _WAVE,
    _BORDERLINE,
    _GELLING,
    _TAIL,
    _RUNAWAY,
    _AT_END,
)


# The conditions on a run under which an estimator applies.


def _zero_mu(run: Solution) -> bool:
    return equal(run.mu, 0)


def _positive_mu(run: Solution) -> bool:
    return run.mu > 0 and not _zero_mu(run)


def _negative_mu(run: Solution) -> bool:
    return run.mu < 0 and not _zero_mu(run)


def _has_t_end(run: Solution) -> bool:
    return run.settings["t_end"] is not None


# Shorthands for an estimator of a self-similar solution's exponent, and for one of a feature of its
# scaling function.
_exponent = partial(Estimator, needs_collapse=True)
_of_shape = partial(Estimator, needs_collapse=True, needs_spectrum=True, needs_powers=True)

# The estimators that serve more than once. `_replace` makes a copy with some entries changed.
# An estimator is `refined` if the config's `accuracy` applies to it, and its `second_way` measures
# the same value from other data, as a check.
_GEL_TIME = Estimator(kinetics.gelation_time, (GELLING,), refined=True)
_FROM_MOMENTS = Estimator(second_ways.gelling_exponents, (GELLING,), refined=True)
_AT_FIXED_MASS = _exponent(small_mass.fixed_mass_tau, KEEPS_MASS, _zero_mu, needs_powers=True)
_FROM_PLATEAU = _of_shape(oscillation.mean_slope, KEEPS_MASS, _positive_mu, widest=0.2)
_OSCILLATION = _of_shape(oscillation.oscillation, (ORDERLY,), _positive_mu)
_BORDERLINE_GROWTH = _exponent(kinetics.borderline_growth, (BORDERLINE,), needs_powers=True)

# The scaling properties of a closed, infinite system.
_SCALING = (
    Field(
        "tau",
        scope="gelling; orderly or borderline with μ ≥ 0",
        help="φ ~ x^−τ at small x",
        column=Column((_ORDERLY, _BORDERLINE, _GELLING), 3, r"\tau"),
        estimators=(
            _exponent(small_mass.gelling_tau, (GELLING,), refined=True, second_way=_FROM_MOMENTS),
            _AT_FIXED_MASS._replace(second_way=_FROM_PLATEAU),
            _OSCILLATION._replace(second_way=_AT_FIXED_MASS),
            _FROM_PLATEAU._replace(second_way=_AT_FIXED_MASS),
        ),
        widest=0.02,
        has_theory=True,
        observable=Observable.ANOMALOUS_EXPONENT,
    ),
    Field(
        "sigma",
        scope="gelling",
        help="m_* ~ (t_0 − t)^(−1/σ)",
        column=Column((_GELLING,), 4, r"\sigma"),
        estimators=(
            _exponent(kinetics.gelling_sigma, (GELLING,), refined=True, second_way=_FROM_MOMENTS),
        ),
        widest=0.01,
        has_theory=True,
        observable=Observable.ANOMALOUS_EXPONENT,
    ),
    Field(
        "sigma_from_tau",
        scope="gelling",
        help="λ + 1 − τ, to set beside `sigma`",
        column=Column((_GELLING,), 5, r"\lambda+1-\tau", short_name="lam+1-tau"),
    ),
    Field(
        "t0",
        scope="gelling",
        help="The time of gelation",
        column=Column((_GELLING,), 6, "t_0"),
        estimators=(_GEL_TIME,),
        unit=Unit(time=1),
        widest=0.02,
        relative=True,
        observable=Observable.GEL_TIME,
    ),
    Field(
        "K",
        scope="gelling, without units",
        help="(λ − 1) t_0",
        column=Column((_GELLING,), 7, "K"),
        estimators=(_GEL_TIME._replace(when=lambda run: not is_physical(run)),),
        widest=0.02,
        relative=True,
        observable=Observable.GEL_TIME,
    ),
    Field(
        "z",
        scope="orderly",
        help="m_* ~ t^z",
        column=Column((_DEPLETING, _ORDERLY), 1, "z"),
        estimators=(
            _exponent(
                kinetics.power_law_growth,
                (ORDERLY,),
                refined=True,
                second_way=Estimator(second_ways.z_of_mean_mass, (ORDERLY,), refined=True),
            ),
        ),
        widest=0.02,
        relative=True,
        has_theory=True,
    ),
    Field(
        "theta",
        scope="ν ≤ 1",
        help="φ ~ x^−θ exp(−bx) at large x",
        column=Column((_DEPLETING, _ORDERLY, _BORDERLINE, _TAIL), 8, r"\theta"),
        estimators=(_of_shape(large_mass.tail, (*KEEPS_MASS, GELLING)),),
        widest=large_mass.WIDEST_THETA,
        has_theory=True,
    ),
    Field(
        "x_peak",
        scope="orderly, borderline",
        help="The peak of x²φ. In a gelling run x²φ is largest at x → 0.",
        column=Column((_DEPLETING, _ORDERLY, _BORDERLINE), 9, r"x_\mathrm{peak}"),
        estimators=(_of_shape(large_mass.peak, KEEPS_MASS, needs_powers=False),),
        widest=0.2,
        relative=True,
    ),
    Field(
        "a",
        scope="orderly, μ < 0",
        help="slope = −a + b x^μ at small x",
        column=Column((_DEPLETING,), 2, "a"),
        estimators=(_of_shape(small_mass.light_flank, KEEPS_MASS, _negative_mu),),
        widest=0.05,
        has_theory=True,
    ),
    Field(
        "osc_damping",
        scope="orderly, μ > 0",
        help="α in the oscillation x^α cos(B ln x + C) of the slope",
        column=Column((_WAVE,), 1, r"\alpha"),
        estimators=(_OSCILLATION,),
        widest=0.25,
        relative=True,
        has_theory=True,
    ),
    Field(
        "osc_frequency",
        scope="orderly, μ > 0",
        help="B in the oscillation x^α cos(B ln x + C) of the slope",
        column=Column((_WAVE,), 2, "B"),
        estimators=(_OSCILLATION,),
        widest=0.1,
        relative=True,
        has_theory=True,
    ),
    Field(
        "growth_rate",
        scope="borderline",
        help="b in ln m_* = a + bt (μ = 0), or in (ln m_*)² = a + bt at the end of the run",
        column=Column((_BORDERLINE,), 1),
        estimators=(
            _BORDERLINE_GROWTH._replace(
                when=_zero_mu,
                second_way=Estimator(second_ways.growth_rate_of_mean_mass, (BORDERLINE,)),
            ),
            _BORDERLINE_GROWTH._replace(when=lambda run: not _zero_mu(run)),
        ),
        unit=Unit(time=-1),
        widest=0.5,
        relative=True,
    ),
    Field(
        "growth_drift",
        scope="borderline, μ > 0",
        help="The share of `growth_rate` that has come since ln m_* was half as large",
        column=Column((_BORDERLINE,), 2),
        estimators=(_BORDERLINE_GROWTH._replace(when=_positive_mu),),
    ),
    Field(
        "tail_slope",
        scope="ν > 1; gelling, after t_0",
        help="d ln n / d ln m of the power-law tail",
        column=Column((_TAIL, _RUNAWAY), 10),
        estimators=(
            Estimator(runaway.tail_slope, (INSTANTANEOUS,), needs_powers=True),
            Estimator(runaway.postgel_slope, (GELLING,), has_passed_top, needs_powers=True),
        ),
        widest=0.1,
        has_theory=True,
    ),
    Field(
        "t_crit",
        scope="ν > 1",
        help="When the front of the spectrum reaches infinite mass",
        column=Column((_RUNAWAY,), 11, r"t_\mathrm{crit}"),
        estimators=(Estimator(runaway.critical_time, (INSTANTANEOUS,), needs_powers=True),),
        unit=Unit(time=1),
        widest=0.5,
        relative=True,
        observable=Observable.CRITICAL_TIME,
    ),
    Field(
        "t_crit_exponent",
        scope="ν > 1",
        help="p in t_crit ~ ln(1/n_min)^p, from this run and the one with the next larger `n_min` "
        "whose other settings are all the same",
        column=Column((_RUNAWAY,), 12, r"t_\mathrm{crit}", words="exponent of"),
    ),
    Field(
        "gel_mass",
        scope="gelling, after t_0",
        help="The mass of the gel at the last output",
        column=Column((_TAIL,), 11),
        estimators=(Estimator(gel.gel_mass, (GELLING,), has_passed_top, refined=True),),
        unit=Unit(mass=1, number=1),
        widest=0.5,
        relative=True,
        observable=Observable.GEL_MASS,
    ),
)

# The moments at t_end.
_FINAL = (
    Field(
        "M0",
        scope="with `t_end`",
        help="The number of particles at t_end",
        column=Column((_AT_END,), 1, "M_0"),
        estimators=(
            Estimator(final.number, REGIMES, _has_t_end, needs_scaling=False, refined=True),
        ),
        unit=Unit(number=1),
        relative=True,
        observable=Observable.NUMBER,
    ),
    Field(
        "M2",
        scope="with `t_end`",
        help="M_2 at t_end",
        column=Column((_AT_END,), 3, "M_2"),
        estimators=(
            Estimator(final.second_moment, REGIMES, _has_t_end, needs_scaling=False, refined=True),
        ),
        unit=Unit(mass=2, number=1),
        relative=True,
        observable=Observable.SECOND_MOMENT,
    ),
)


def _physical(
    function: Callable[[History], dict[str, Estimate]], refined: bool = True
) -> tuple[Estimator]:
    """Return the estimators of a field that every run with physical units has."""
    return (Estimator(function, REGIMES, is_physical, needs_scaling=False, refined=refined),)


# The size distribution of a run with physical units.
_OF_AEROSOLS = (
    Field(
        "number",
        scope="physical",
        help="The number of particles per volume at t_end",
        column=Column((_PHYSICAL,), 1),
        estimators=_physical(aerosol.total_number),
        unit=Unit(number=1),
        relative=True,
        observable=Observable.NUMBER,
    ),
    Field(
        "mass",
        scope="physical",
        help="The mass of the particles per volume at t_end",
        column=Column((_PHYSICAL,), 2),
        estimators=_physical(aerosol.total_mass),
        unit=Unit(mass=1, number=1),
        relative=True,
        observable=Observable.MASS,
    ),
    Field(
        "geometric_mean_diameter",
        scope="physical",
        help="The geometric mean diameter: exp of the mean of ln D",
        column=Column((_PHYSICAL,), 3, r"D_\mathrm{g}", short_name="D_g"),
        estimators=_physical(aerosol.size_distribution),
        unit=LENGTH,
        relative=True,
        observable=Observable.MEAN_DIAMETER,
    ),
    Field(
        "gsd",
        scope="physical",
        help="The geometric standard deviation: exp of the standard deviation of ln D",
        column=Column((_PHYSICAL,), 4, r"\sigma_\mathrm{g}"),
        estimators=_physical(aerosol.size_distribution),
        relative=True,
        observable=Observable.GSD,
    ),
    Field(
        "halving_time",
        scope="physical",
        help="When the number first falls to half of the initial number",
        column=Column((_PHYSICAL,), 5),
        estimators=_physical(aerosol.halving_time, refined=False),
        unit=Unit(time=1),
        relative=True,
        observable=Observable.HALVING_TIME,
    ),
)

# What an open system settles on.
_POWER_LAW = (Estimator(steady.power_law, REGIMES, steady.is_steady, needs_scaling=False),)
_OF_OPEN_SYSTEMS = (
    Field(
        "period",
        scope="oscillating",
        help="The period of the cycle",
        column=Column((_OPEN,), 1),
        estimators=(Estimator(steady.period, REGIMES, steady.oscillates, needs_scaling=False),),
        unit=Unit(time=1),
        widest=0.2,
        relative=True,
    ),
    Field(
        "steady_slope",
        scope="steady",
        help="The slope of the steady spectrum n = amplitude × m^slope",
        column=Column((_OPEN,), 2),
        estimators=_POWER_LAW,
        widest=2 * steady.WIDEST_SLOPE,
        has_theory=True,
    ),
    Field(
        "steady_amplitude",
        scope="steady",
        help="The amplitude of the steady spectrum, with n and m in SI units if the run has any",
        column=Column((_OPEN,), 3),
        estimators=_POWER_LAW,
        widest=0.5,
        relative=True,
        has_theory=True,
    ),
)

# The end of a system of finitely many particles.
_OF_FINITE_SYSTEMS = (
    Field(
        "t_half",
        scope="finite; a gel that reacts",
        help="When the heaviest particle, or the gel, first holds half of the mass",
        column=Column((_FINITE,), 1, r"t_\mathrm{half}"),
        estimators=(
            Estimator(finite.half_time, REGIMES, is_finite, needs_scaling=False),
            Estimator(finite.half_time_of_gel, REGIMES, has_reactive_gel, needs_scaling=False),
        ),
        unit=Unit(time=1),
        relative=True,
        observable=Observable.HALF_MASS_TIME,
    ),
    Field(
        "t_half_exponent",
        scope="finite, ν > 1",
        help="p in t_half ~ (ln n0)^p, from this run and the one with the next smaller `n0` whose "
        "other settings are all the same",
        column=Column((_FINITE,), 2, r"t_\mathrm{half}", words="exponent of"),
    ),
    Field(
        "t_merged",
        scope="finite",
        help="When one particle is left",
        column=Column((_FINITE,), 3, r"t_\mathrm{merged}"),
        estimators=(Estimator(finite.merge_time, REGIMES, is_finite, needs_scaling=False),),
        unit=Unit(time=1),
        relative=True,
    ),
)

_MISFIT = Field(
    "misfit",
    scope="with `measured`",
    help="Σ abs(model − measured) / Σ measured, over the channels' numbers after t = 0",
    column=Column((_PHYSICAL, _AT_END), 6),
    estimators=(Estimator(misfit.misfit, REGIMES, misfit.is_measured, needs_scaling=False),),
    observable=Observable.MISFIT,
)

_ALL = (*_SCALING, *_FINAL, *_OF_AEROSOLS, *_OF_OPEN_SYSTEMS, *_OF_FINITE_SYSTEMS, _MISFIT)
FIELDS = {field.name: field for field in _ALL}

# The columns of the printed tables that are no measurement, and so have no error.
VERDICTS = {
    "outcome": Column((_OPEN,), 0),
    "tail_forms": Column((_RUNAWAY,), 0),
    "M0_rel_err": Column((_AT_END,), 2, r"\delta M_0/M_0", short_name="rel_err"),
    "M2_rel_err": Column((_AT_END,), 4, r"\delta M_2/M_2", short_name="rel_err"),
}

# The keys of a row that say which run it is, how it was solved, and which finite system it is.
IDENTITY = ("run", "kernel", "params", "mu", "nu", "lambda", "method", "regime")
SETTINGS = ("bins_per_decade", "decades", "n_min", "t_end")
OF_FINITE = ("n0", "realizations", "gel")

_AFTER_SCALING = _ALL[len(_SCALING) :]
# All the keys of a row, in the order of the CSV. Programs may count its columns, so that order must
# not change, and new keys go at the end.
COLUMNS = (
    *IDENTITY,
    *SETTINGS,
    "stop_reason",
    *(name for field in _SCALING for name in field.columns),
    "tail_forms",
    "compared_with",
    "methods_agree",
    "notes",
    "outdated",
    "M0_rel_err",
    "M2_rel_err",
    "problem",
    "units",
    "open",
    "outcome",
    *OF_FINITE,
    *(name for field in _AFTER_SCALING for name in field.columns),
    "varies",
    "accuracy",
    "accuracy_reached",
    "self_similar",
)
