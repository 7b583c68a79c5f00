"""The measured fields. `analyze` in every format, and the table in the docs, follow from here."""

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
from coagsurvey.core.predicates import has_reactive_gel, is_finite, is_physical, past_gelation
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


def _asks_for_scaling(row: Row) -> bool:
    """A physical run to a t_end asks for the state then, unless it has gelled on the way."""
    return not (row["units"] and row["t_end"]) or row["gel_mass"] is not None


def _asks_for_outcome(row: Row) -> bool:
    """With a t_end, a physical run's is shown only if it is a cycle."""
    return bool(not row["t_end"] or row["period" if row["units"] else "outcome"])


def is_asked(row: Row, name: str, reason: Reason) -> bool:
    """Whether the table for people should say why this field is withheld."""
    if reason.cause is Cause.RATES_VARY:
        return False
    if name == "outcome":
        return not row["t_end"] or (reason.cause is not Cause.NO_OUTCOME_YET and not row["units"])
    if name == "tail_forms" or FIELDS[name] in _SCALING:
        return _asks_for_scaling(row) and not row["open"]
    if FIELDS[name] in _OF_OPEN_SYSTEMS:
        return _asks_for_outcome(row)
    return name != "halving_time"


def _in(regime: str, also: Callable[[Row], object] = lambda row: True) -> Callable[[Row], object]:
    """A physical run is listed only if it has reached some of its regime's scaling."""

    def applies(row: Row) -> object:
        reached = not row["units"] or any(row[field.name] is not None for field in _SCALING)
        plain = _asks_for_scaling(row) and not (row["open"] or row["realizations"] or row["varies"])
        return row["regime"] == regime and reached and plain and also(row)

    return applies


TOPICS = (
    _PHYSICAL := Topic(
        "Physical, at the end",
        lambda row: (
            row["units"]
            and not row["realizations"]
            and (row["t_end"] or row["number"] or not row["open"])
        ),
    ),
    _OPEN := Topic("Open systems", lambda row: row["open"] and _asks_for_outcome(row)),
    _FINITE := Topic("Finite systems", lambda row: row["realizations"] or row["t_half"]),
    _DEPLETING := Topic("Orderly, mu < 0", _in(ORDERLY, lambda row: (row["mu"] or 0) < 0)),
    _ORDERLY := Topic("Orderly, mu >= 0", _in(ORDERLY, lambda row: (row["mu"] or 0) >= 0)),
    _WAVE := Topic(
        "Orderly, mu > 0: the oscillation",
        _in(ORDERLY, lambda row: row["osc_damping"] or row["osc_frequency"]),
    ),
    _BORDERLINE := Topic("Borderline", _in(BORDERLINE)),
    _GELLING := Topic("Gelling", _in(GELLING)),
    _TAIL := Topic(
        "Gelling: the tail",
        _in(GELLING, lambda row: row["theta"] or row["gel_mass"] or row["tail_slope"]),
    ),
    _RUNAWAY := Topic("Instantaneous", _in(INSTANTANEOUS)),
    _AT_END := Topic(
        "At t_end", lambda row: row["t_end"] and (row["realizations"] or not row["units"])
    ),
)


def _zero_mu(run: Solution) -> bool:
    return equal(run.mu, 0)


def _positive_mu(run: Solution) -> bool:
    return run.mu > 0 and not _zero_mu(run)


def _negative_mu(run: Solution) -> bool:
    return run.mu < 0 and not _zero_mu(run)


def _has_t_end(run: Solution) -> bool:
    return run.settings["t_end"] is not None


_GEL_TIME = (Estimator(kinetics.gelation_time, (GELLING,), refined=True),)
# The exponents of a self-similar solution, and the features of its scaling function.
_exponent = partial(Estimator, needs_collapse=True)
_of_shape = partial(Estimator, needs_collapse=True, needs_spectrum=True, needs_powers=True)
_FROM_MOMENTS = Estimator(second_ways.gelling_exponents, (GELLING,), refined=True)
_AT_FIXED_MASS = _exponent(small_mass.fixed_mass_tau, KEEPS_MASS, _zero_mu, needs_powers=True)
_FROM_PLATEAU = _of_shape(oscillation.mean_slope, KEEPS_MASS, _positive_mu, widest=0.2)
_OSCILLATION = (_of_shape(oscillation.oscillation, (ORDERLY,), _positive_mu),)
_BORDERLINE_GROWTH = _exponent(kinetics.borderline_growth, (BORDERLINE,), needs_powers=True)

_SCALING = (
    Field(
        "tau",
        "gelling; orderly or borderline with μ ≥ 0",
        "φ ~ x^−τ at small x",
        Column((_ORDERLY, _BORDERLINE, _GELLING), 3, r"\tau"),
        (
            _exponent(small_mass.gelling_tau, (GELLING,), refined=True, second_way=_FROM_MOMENTS),
            _AT_FIXED_MASS._replace(second_way=_FROM_PLATEAU),
            _OSCILLATION[0]._replace(second_way=_AT_FIXED_MASS),
            _FROM_PLATEAU._replace(second_way=_AT_FIXED_MASS),
        ),
        widest=0.02,
        has_theory=True,
        observable=Observable.ANOMALOUS_EXPONENT,
    ),
    Field(
        "sigma",
        "gelling",
        "m_* ~ (t_0 − t)^(−1/σ)",
        Column((_GELLING,), 4, r"\sigma"),
        (_exponent(kinetics.gelling_sigma, (GELLING,), refined=True, second_way=_FROM_MOMENTS),),
        widest=0.01,
        has_theory=True,
        observable=Observable.ANOMALOUS_EXPONENT,
    ),
    Field(
        "sigma_from_tau",
        "gelling",
        "λ + 1 − τ, to set beside `sigma`",
        Column((_GELLING,), 5, r"\lambda+1-\tau", short_name="lam+1-tau"),
    ),
    Field(
        "t0",
        "gelling",
        "The time of gelation",
        Column((_GELLING,), 6, "t_0"),
        _GEL_TIME,
        unit=Unit(time=1),
        widest=0.02,
        relative=True,
        observable=Observable.GEL_TIME,
    ),
    Field(
        "K",
        "gelling, without units",
        "(λ − 1) t_0",
        Column((_GELLING,), 7, "K"),
        (_GEL_TIME[0]._replace(when=lambda run: not is_physical(run)),),
        widest=0.02,
        relative=True,
        observable=Observable.GEL_TIME,
    ),
    Field(
        "z",
        "orderly",
        "m_* ~ t^z",
        Column((_DEPLETING, _ORDERLY), 1, "z"),
        (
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
        "ν ≤ 1",
        "φ ~ x^−θ exp(−bx) at large x",
        Column((_DEPLETING, _ORDERLY, _BORDERLINE, _TAIL), 8, r"\theta"),
        (_of_shape(large_mass.tail, (*KEEPS_MASS, GELLING)),),
        widest=large_mass.WIDEST_THETA,
        has_theory=True,
    ),
    Field(
        "x_peak",
        "orderly, borderline",
        "The peak of x²φ. In a gelling run x²φ is largest at x → 0.",
        Column((_DEPLETING, _ORDERLY, _BORDERLINE), 9, r"x_\mathrm{peak}"),
        (_of_shape(large_mass.peak, KEEPS_MASS, needs_powers=False),),
        widest=0.2,
        relative=True,
    ),
    Field(
        "a",
        "orderly, μ < 0",
        "slope = −a + b x^μ at small x",
        Column((_DEPLETING,), 2, "a"),
        (_of_shape(small_mass.light_flank, KEEPS_MASS, _negative_mu),),
        widest=0.05,
        has_theory=True,
    ),
    Field(
        "osc_damping",
        "orderly, μ > 0",
        "α in the oscillation x^α cos(B ln x + C) of the slope",
        Column((_WAVE,), 1, r"\alpha"),
        _OSCILLATION,
        widest=0.25,
        relative=True,
        has_theory=True,
    ),
    Field(
        "osc_frequency",
        "orderly, μ > 0",
        "B in the oscillation x^α cos(B ln x + C) of the slope",
        Column((_WAVE,), 2, "B"),
        _OSCILLATION,
        widest=0.1,
        relative=True,
        has_theory=True,
    ),
    Field(
        "growth_rate",
        "borderline",
        "b in ln m_* = a + bt (μ = 0), or in (ln m_*)² = a + bt at the end of the run",
        Column((_BORDERLINE,), 1),
        (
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
        "borderline, μ > 0",
        "The share of `growth_rate` that has come since ln m_* was half as large",
        Column((_BORDERLINE,), 2),
        (_BORDERLINE_GROWTH._replace(when=_positive_mu),),
    ),
    Field(
        "tail_slope",
        "ν > 1; gelling, after t_0",
        "d ln n / d ln m of the power-law tail",
        Column((_TAIL, _RUNAWAY), 10),
        (
            Estimator(runaway.tail_slope, (INSTANTANEOUS,), needs_powers=True),
            Estimator(runaway.postgel_slope, (GELLING,), past_gelation, needs_powers=True),
        ),
        widest=0.1,
        has_theory=True,
    ),
    Field(
        "t_crit",
        "ν > 1",
        "When the front of the spectrum reaches infinite mass",
        Column((_RUNAWAY,), 11, r"t_\mathrm{crit}"),
        (Estimator(runaway.critical_time, (INSTANTANEOUS,), needs_powers=True),),
        unit=Unit(time=1),
        widest=0.5,
        relative=True,
        observable=Observable.CRITICAL_TIME,
    ),
    Field(
        "t_crit_exponent",
        "ν > 1",
        "p in t_crit ~ ln(1/n_min)^p, from this run and the one with the next larger `n_min` whose "
        "other settings are all the same",
        Column((_RUNAWAY,), 12, r"t_\mathrm{crit}", words="exponent of"),
    ),
    Field(
        "gel_mass",
        "gelling, after t_0",
        "The mass of the gel at the last output",
        Column((_TAIL,), 11),
        (Estimator(gel.gel_mass, (GELLING,), past_gelation, refined=True),),
        unit=Unit(mass=1, number=1),
        widest=0.5,
        relative=True,
        observable=Observable.GEL_MASS,
    ),
)
_FINAL = (
    Field(
        "M0",
        "with `t_end`",
        "The number of particles at t_end",
        Column((_AT_END,), 1, "M_0"),
        (Estimator(final.number, REGIMES, _has_t_end, needs_scaling=False, refined=True),),
        unit=Unit(number=1),
        relative=True,
        observable=Observable.NUMBER,
    ),
    Field(
        "M2",
        "with `t_end`",
        "M_2 at t_end",
        Column((_AT_END,), 3, "M_2"),
        (Estimator(final.second_moment, REGIMES, _has_t_end, needs_scaling=False, refined=True),),
        unit=Unit(mass=2, number=1),
        relative=True,
        observable=Observable.SECOND_MOMENT,
    ),
)


def _physical(
    function: Callable[[History], dict[str, Estimate]], refined: bool = True
) -> tuple[Estimator]:
    return (Estimator(function, REGIMES, is_physical, needs_scaling=False, refined=refined),)


_OF_AEROSOLS = (
    Field(
        "number",
        "physical",
        "The number of particles per volume at t_end",
        Column((_PHYSICAL,), 1),
        _physical(aerosol.total_number),
        unit=Unit(number=1),
        relative=True,
        observable=Observable.NUMBER,
    ),
    Field(
        "mass",
        "physical",
        "The mass of the particles per volume at t_end",
        Column((_PHYSICAL,), 2),
        _physical(aerosol.total_mass),
        unit=Unit(mass=1, number=1),
        relative=True,
        observable=Observable.MASS,
    ),
    Field(
        "geometric_mean_diameter",
        "physical",
        "The geometric mean diameter: exp of the mean of ln D",
        Column((_PHYSICAL,), 3, r"D_\mathrm{g}", short_name="D_g"),
        _physical(aerosol.size_distribution),
        unit=LENGTH,
        relative=True,
        observable=Observable.MEAN_DIAMETER,
    ),
    Field(
        "gsd",
        "physical",
        "The geometric standard deviation: exp of the standard deviation of ln D",
        Column((_PHYSICAL,), 4, r"\sigma_\mathrm{g}"),
        _physical(aerosol.size_distribution),
        relative=True,
        observable=Observable.GSD,
    ),
    Field(
        "halving_time",
        "physical",
        "When the number first falls to half of the initial number",
        Column((_PHYSICAL,), 5),
        _physical(aerosol.halving_time, refined=False),
        unit=Unit(time=1),
        relative=True,
        observable=Observable.HALVING_TIME,
    ),
)
_POWER_LAW = (Estimator(steady.power_law, REGIMES, steady.is_steady, needs_scaling=False),)
_OF_OPEN_SYSTEMS = (
    Field(
        "period",
        "oscillating",
        "The period of the cycle",
        Column((_OPEN,), 1),
        (Estimator(steady.period, REGIMES, steady.oscillates, needs_scaling=False),),
        unit=Unit(time=1),
        widest=0.2,
        relative=True,
    ),
    Field(
        "steady_slope",
        "steady",
        "The slope of the steady spectrum n = amplitude × m^slope",
        Column((_OPEN,), 2),
        _POWER_LAW,
        widest=2 * steady.WIDEST_SLOPE,
        has_theory=True,
    ),
    Field(
        "steady_amplitude",
        "steady",
        "The amplitude of the steady spectrum, with n and m in SI units if the run has any",
        Column((_OPEN,), 3),
        _POWER_LAW,
        widest=0.5,
        relative=True,
        has_theory=True,
    ),
)
_OF_FINITE_SYSTEMS = (
    Field(
        "t_half",
        "finite; a gel that reacts",
        "When the heaviest particle, or the gel, first holds half of the mass",
        Column((_FINITE,), 1, r"t_\mathrm{half}"),
        (
            Estimator(finite.half_time, REGIMES, is_finite, needs_scaling=False),
            Estimator(finite.half_time_of_gel, REGIMES, has_reactive_gel, needs_scaling=False),
        ),
        unit=Unit(time=1),
        relative=True,
        observable=Observable.HALF_MASS_TIME,
    ),
    Field(
        "t_half_exponent",
        "finite, ν > 1",
        "p in t_half ~ (ln n0)^p, from this run and the one with the next smaller `n0` whose other "
        "settings are all the same",
        Column((_FINITE,), 2, r"t_\mathrm{half}", words="exponent of"),
    ),
    Field(
        "t_merged",
        "finite",
        "When one particle is left",
        Column((_FINITE,), 3, r"t_\mathrm{merged}"),
        (Estimator(finite.merge_time, REGIMES, is_finite, needs_scaling=False),),
        unit=Unit(time=1),
        relative=True,
    ),
)
_MISFIT = Field(
    "misfit",
    "with `measured`",
    "Σ abs(model − measured) / Σ measured, over the channels' numbers after t = 0",
    Column((_PHYSICAL, _AT_END), 6),
    (Estimator(misfit.misfit, REGIMES, misfit.is_measured, needs_scaling=False),),
    observable=Observable.MISFIT,
)
_ALL = (*_SCALING, *_FINAL, *_OF_AEROSOLS, *_OF_OPEN_SYSTEMS, *_OF_FINITE_SYSTEMS, _MISFIT)
FIELDS = {field.name: field for field in _ALL}
# The columns that are no measurement, and so have no error.
VERDICTS = {
    "outcome": Column((_OPEN,), 0),
    "tail_forms": Column((_RUNAWAY,), 0),
    "M0_rel_err": Column((_AT_END,), 2, r"\delta M_0/M_0", short_name="rel_err"),
    "M2_rel_err": Column((_AT_END,), 4, r"\delta M_2/M_2", short_name="rel_err"),
}

IDENTITY = ("run", "kernel", "params", "mu", "nu", "lambda", "method", "regime")
SETTINGS = ("bins_per_decade", "decades", "n_min", "t_end")
OF_FINITE = ("n0", "realizations", "gel")
# Programs may count the columns of the CSV, so new ones go at the end.
COLUMNS = (
    *IDENTITY,
    *SETTINGS,
    "stop_reason",
    *(name for field in _SCALING for name in field.columns),
    *("tail_forms", "compared_with", "methods_agree", "notes"),
    *("outdated", "M0_rel_err", "M2_rel_err", "problem", "units", "open", "outcome"),
    *OF_FINITE,
    *(name for field in [*FIELDS.values()][len(_SCALING) :] for name in field.columns),
    *("varies", "accuracy", "accuracy_reached", "self_similar"),
)
