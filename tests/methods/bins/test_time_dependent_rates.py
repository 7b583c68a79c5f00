"""Rates that change in time."""

import math
import random
import warnings

import changing_problems as problems
import numpy as np
import pytest
from helpers import CONFIGS, cli, rows_of
from scipy.integrate import quad

from coagsurvey import InputError, analyze, load, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.bins.in_time import LOW_RANK_SUM
from coagsurvey.methods.bins.stepping.stiff import Rosenbrock
from coagsurvey.methods.bins.system import System, routines_of
from coagsurvey.validation.check import mass_error

SMOKE = {"lognormal": {"number": "1e7 /cm^3", "median_diameter": "20 nm", "gsd": 1.5}}
AIR = {"kernel": "fuchs", "initial": SMOKE, "density": "1 g/cm^3", "t_end": "10 min"}
COOLING = {"temperature": {"linear": {"0 s": "900 K", "5 min": "300 K"}}, "pressure": "1 atm"}


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_random_rates_against_the_discrete_equation(seed):
    problems.assert_true(*problems.every_size(random.Random(seed)))


@pytest.mark.parametrize("stepper", ["adaptive", "stiff", "paper"])
def test_a_factor_only_changes_the_clock(stepper):
    settings = {"decades": 6, "sink": "1e-30" if stepper == "stiff" else None}
    run = solve(kernel="(1 + t) * (i * j)^(1/3)", t_end=4, stepper=stepper, **settings)
    plain = solve(mu=1 / 3, nu=1 / 3, t_end=12, **settings)
    assert run.moments[-1] == pytest.approx(plain.moments[-1], rel=3e-4)


@pytest.mark.parametrize(("gel", "sol"), [("inert", 0.5), ("reactive", 0.20318787)])
def test_past_gelation(gel, sol):
    run = solve(kernel="2 * t * i * j", t_end=math.sqrt(2), decades=6, gel=gel)
    assert run.moment(1)[-1] == pytest.approx(sol, rel=1e-5)
    row = analyze(run)
    assert row["t0"] is None and "constant in time" in row["notes"]


@pytest.mark.parametrize(
    ("factor", "integral"),
    [
        ("where(abs(t - 5.1) < 5e-6, 1e5, 0)", 1),
        ("where(3 < t < 3.00001, 1e5, 0)", 1),
        ("where((t - 7.77)^2 <= 25e-12, 1e5, 0)", 1),
        ("where(t^2 - 6.6 * t + 10.89 < 25e-10, 1e4, 0)", 1),
        ("1e5 * max(0, 1 - abs(t - 3.7) / 1e-5)", 1),
        ("1e6 * exp(-((t - 3.3) / 1e-6)^2)", math.sqrt(math.pi)),
        ("1e5 * (tanh((t - 3) / 1e-7) - tanh((t - 3.00001) / 1e-7))", 2),
        ("where(t > 3, 1e12 * (t - 3) * exp(-(t - 3) / 1e-6), 0)", 1),
        ("1e-6 / (1e-12 + (t - 4.4)^2)", math.pi),
        ("where(cos(2 * pi * t) > cos(2 * pi * 1e-4), 500, 0)", 1),
        ("1 + sin(20 * pi * t)", 10),
        ("1 / sqrt(t + 1e-12)", 2 * math.sqrt(10)),
    ],
)
def test_no_pulse_is_stepped_over(factor, integral):
    common = {"t_end": 10, "normalize": False, "decades": 4, "bins_per_decade": 20}
    merged = solve(kernel=factor, **common)
    assert merged.moment(2)[-1] == pytest.approx(1 + integral, rel=5e-5)
    fed = solve(kernel="none", initial="none", source=1, source_factor=factor, **common)
    assert fed.source_mass[-1] == pytest.approx(integral, rel=1e-5)


def test_a_pulse_within_rounding_of_its_time_is_warned_of():
    with pytest.warns(UserWarning, match="too fast to be followed near t = 3.3"):
        solve(kernel="1e14 * exp(-((t - 3.3) / 1e-14)^2)", t_end=10, decades=3)


@pytest.mark.parametrize("stepper", ["adaptive", "stiff"])
def test_switches_are_hit_exactly(stepper):
    params = {"stop": 0.7, "k": {"stepwise": {0: 0, 1.3: 2, 1.9: 0}}}
    settings = {"source": 1, "source_factor": "where(t < stop, 1, 0)", "sink": "k", "t_end": 3}
    run = solve(kernel="none", initial="none", params=params, stepper=stepper, **settings)
    assert {0.7, 1.3, 1.9} <= set(run.t)
    assert run.source_mass[-1] == pytest.approx(0.7, rel=1e-12)
    assert run.moment(0)[-1] == pytest.approx(0.7 * math.exp(-1.2), rel=1e-5)
    assert mass_error(run) < 1e-14


@pytest.mark.parametrize("stiff", [False, True])
def test_both_steppers_stay_of_fourth_order(stiff):
    """With polynomials in t, which one piece holds exactly."""
    settings = {"kernel": "1 + t^2 + t * (i + j) / 9", "sink": "t^3", "t_end": 1}
    plan = case_from_keywords(settings | {"decades": 3, "normalize": False}).solver.plan

    def rates(t, moments):
        return -(t**3) * moments - [(1 + t * t) * moments[0] ** 2 / 2 + t / 9 * moments.prod(), 0]

    def error(steps):
        system = System(plan._replace(numerics=plan.numerics._replace(rtol=1e9)))
        system.front.last = 40
        system.take(system.work.state)
        stepper = Rosenbrock(system) if stiff else system
        for k in range(1, steps + 1):
            system.step.dt, system.marks.t = 10.0, k / steps
            while system.clock.t < system.marks.t:
                stepper.advance()
        number = (system.work.state[:40] / system.grid.mass[:40]).sum()
        return number - problems.integrated(rates, np.ones(2), 1, [], 1e-13)[0]

    # Below 1e-10 the stiff stepper's difference in t shows, and above it the fifth order does.
    assert 4 < math.log2(error(16) / error(64)) / 2 < 4.5


@pytest.mark.parametrize(
    "settings",
    [
        AIR | {"params": COOLING},
        {"kernel": "(i * j)^(t / 10)", "t_end": 3, "decades": 5},
        {"kernel": "1 + exp(-t) * sqrt(i + j) + where(t < 1, 0, t / (i * j))", "t_end": 3},
    ],
)
def test_the_sum_of_tables_equals_the_kernel_at_random_places(settings):
    plan = case_from_keywords(settings).solver.plan
    low_rank, spec, draw = (
        plan.low_rank_rates["kernel"],
        plan.problem.kernel,
        np.random.default_rng(0),
    )
    i, j = np.exp(draw.uniform(*np.log(plan.grid.mass[[0, -1]]), (2, 300)))
    tables = np.array([Kernel(spec.at(t))(i, j) for t in low_rank.times[0]])
    assert not low_rank.is_piecewise_linear and len(tables) < 13
    for t in draw.uniform(0, plan.schedule.t_end, 30):
        piece = np.searchsorted(low_rank.knots, t) - 1
        x = np.interp(t, low_rank.knots[piece : piece + 2], [-1, 1])
        weights = np.polynomial.polynomial.polyval(x, low_rank.weights[piece].T)
        assert weights @ tables == pytest.approx(Kernel(spec.at(t))(i, j), rel=2e-4)


def test_fuchs_while_it_cools_against_fixed_pivots():
    problems.assert_true(*problems.cooling(random.Random(0)))


def test_a_jump_that_moves_is_covered_by_the_bars():
    start = {"exponential": {"number": 1, "mean_mass": 1}}
    row = analyze(solve(kernel="none", initial=start, sink="where(i < t, 1, 0)", t_end=3))
    exact = quad(lambda m: math.exp(-max(3, m)), 0, 40, points=[3])[0]
    assert abs(row["M0"] - exact) < min(row["M0_err"], 1e-3 * exact)


def test_a_parameter_named_t_is_no_time():
    run = solve(kernel="t * (i + j)", params={"t": 2}, normalize=False, decades=3)
    assert "varies" not in run.settings and run.settings["params"] == {"t": 2}
    assert run.moment(2)[5] == pytest.approx(math.exp(4 * run.t[5]), rel=1e-4)


@pytest.mark.parametrize(
    "kernel", ["constant", "2 * coefficient", lambda i, j, coefficient: coefficient + 0 * i]
)
def test_a_kernel_is_normalised_at_the_start(kernel):
    with pytest.warns(UserWarning, match="and t = 0, which takes out"):
        run = solve(kernel=kernel, params={"coefficient": {"linear": {0: 2, 2: 6}}}, t_end=2)
    assert run.moment(0)[-1] == pytest.approx(1 / 3, rel=1e-5)


def test_shattering_follows_the_kernel_that_it_holds():
    run = solve(kernel="1 + t", shattering="0.1 * A", t_end=2, decades=3)
    plain = solve(kernel="constant", shattering="0.1 * A", t_end=4, decades=3)
    assert run.moments[-1] == pytest.approx(plain.moments[-1], rel=1e-5)


def test_the_halving_time_after_a_wait():
    params = {"k": {"stepwise": {0: "1e-3 /s", "600 s": 0, "5000 s": "1e-2 /s"}}}
    row = analyze(solve(**AIR | {"kernel": "none", "t_end": "2 h"}, sink="k", params=params))
    assert (
        abs(row["halving_time"] - 5000 - 100 * (math.log(2) - 0.6))
        < 2 * row["halving_time_err"]
        < 50
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "1 + t", "t_end": None}, "changes in time, so the run needs a t_end"),
        ({"kernel": "1 - t"}, r"the kernel is negative at .* and t = 2"),
        ({"kernel": "1 - 2 * exp(-((t - 1) / 1e-7)^2)"}, "negative at .* t = 1"),
        ({"kernel": "1 / (t - 1)^2"}, "not finite at .* t = 1"),
        ({"kernel": "where(t > 1, i, i + j)"}, "not symmetric"),
        ({"kernel": "1", "sink": "where(i > 1e6 * t, 1, 1 - t)"}, "the sink is negative"),
        ({"kernel": "2 + sin(1e9 * t)"}, "changes too often"),
        ({"kernel": "1", "source": 1, "source_factor": "1 - t"}, "source_factor is negative at t"),
        ({"kernel": "1", "source": 1, "source_factor": "i"}, "cannot hold i"),
        ({"kernel": "1", "source_factor": "t"}, "belongs to `source`"),
        (
            {"kernel": "1 + t", "method": "laplace"},
            "constant in time. For this problem, use method: bins",
        ),
        ({"kernel": "1 + t", "method": "montecarlo", "n0": 9}, "constant in time"),
        ({"kernel": "1 + t", "method": "leaping", "n0": 9}, "constant in time"),
        (AIR | {"kernel": "none", "sink": "t"}, "is a time .* must be a rate"),
        (AIR | {"kernel": "none", "sink": "exp(-t)"}, "must be a plain number"),
    ],
)
def test_refusals_come_before_the_run(settings, message):
    with pytest.raises(InputError, match=message):
        case_from_keywords({"t_end": 2} | settings)


def test_a_rate_may_fall_to_zero_within_rounding():
    run = solve(kernel="0.3 - 0.1 * t", t_end=3, normalize=False, decades=3)
    assert run.moment(2)[-1] == pytest.approx(1.45, rel=1e-6)


def test_only_runs_with_time_compile_for_it():
    plans = (case_from_keywords({"kernel": k, "t_end": 1}).solver.plan for k in ("1", "1 + t"))
    assert [LOW_RANK_SUM in routines_of(plan) for plan in plans] == [False, True]


def test_the_shipped_stirring(tmp_path):
    out = tmp_path / "out.h5"
    cli("run", CONFIGS / "stirring.yaml", "-o", out, "--set", "bins_per_decade=16")
    (run,), (row,) = load(out), rows_of(out)
    slow, fast, slower = (run.m_star[run.t == t][0] for t in (2400, 3600, 5400))
    assert fast < slow / 2 and slower > slow
    assert run.settings["params"]["shear_rate"] == {"stepwise": [[0, 40], [2400, 120], [3600, 20]]}
    assert row["params"]["shear_rate"] == "stepwise {0: 40, 2400: 120, 3600: 20}"
    assert "No " not in cli("analyze", out).stdout


def test_a_constant_history_gives_the_constant_run():
    with warnings.catch_warnings(action="error"):
        runs = [
            solve(**AIR, params=COOLING | {"temperature": value})
            for value in ("300 K", {"linear": {"1 s": "300 K"}})
        ]
    assert runs[0].moments[-1] == pytest.approx(runs[1].moments[-1], rel=2e-5)


def test_a_source_that_is_never_switched_on(tmp_path):
    source = {"monodisperse": {"number": "1 /cm^3/s", "diameter": "2 nm"}}
    config = {"kernel": "none", "source": source, "source_factor": "where(t > on, 1, 0)"}
    (path := tmp_path / "c.yaml").write_text(
        str(config | {"params": {"on": "2 h"}, "t_end": "1 h"})
    )
    cli("run", path, "-o", out := tmp_path / "out.h5")
    assert "no particles have been fed by t_end" in rows_of(out)[0]["notes"]
    assert cli("plot", out, cwd=tmp_path).stdout.split() == ["figures/number.png"]
