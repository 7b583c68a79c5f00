"""What open systems settle on."""

import math

import pytest
from helpers import analysed, cli, rows_of, solved

from coagsurvey import analyze, solve
from coagsurvey.validation.check import mass_error

FED = {"source": 1, "initial": "none"}
CYCLE = FED | {"mu": -1.5, "nu": 1.5, "sink": "(i/100)^6", "decades": 3}


@pytest.mark.parametrize(("mu", "nu", "rate"), [(0, 0, 1), (-0.2, 0.3, 7), (0.6, 0.9, 0.1)])
def test_the_steady_power_law(mu, nu, rate):
    row = analysed(mu=mu, nu=nu, source=rate, initial="none", decades=12, bins_per_decade=20)
    d = nu - mu
    amplitude = math.sqrt(rate * (1 - d * d) * math.cos(math.pi * d / 2) / (2 * math.pi))
    assert row["outcome"] == "steady" and row["steady_amplitude_theory"] == pytest.approx(amplitude)
    assert abs(row["steady_slope"] + (mu + nu + 3) / 2) < 2 * row["steady_slope_err"] < 1e-3
    assert (
        abs(row["steady_amplitude"] - amplitude)
        < 2 * row["steady_amplitude_err"]
        < 0.01 * amplitude
    )
    assert [row[name] for name in ("tau", "z", "t0", "theta", "tau_theory")] == [None] * 5


@pytest.mark.parametrize("more", [{}, {"t_end": 300, "bins_per_decade": 20}])
def test_the_limit_cycle(more):
    run, row = solved(**CYCLE, **more), analysed(**CYCLE, **more)
    assert row["outcome"] == "oscillating" and row["steady_slope"] is None
    assert abs(row["period"] - 9.66) < 0.005 + 2 * row["period_err"] < 0.09
    mass = run.moment(1)[run.t > run.t[-1] - 20]
    assert (mass.min(), mass.max()) == pytest.approx((0.8673, 1.9549), rel=2e-3)
    assert mass_error(run) < 1e-12


def test_a_slowly_dying_oscillation_is_steady():
    settings = CYCLE | {"sink": "(i/30)^6", "bins_per_decade": 20}
    run = solved(**settings)
    wobbles = (run.m_star_rate[1:] * run.m_star_rate[:-1] < 0).sum()
    assert wobbles > 3 and analysed(**settings)["outcome"] == "steady"


def test_an_unstable_steady_state_is_left():
    """Long implicit steps from the steady state itself would stay on it for ever."""
    from coagsurvey.config import case_from_keywords
    from coagsurvey.methods.bins.open_run import follow_open_system
    from coagsurvey.methods.bins.outcome import OutcomeWatch
    from coagsurvey.methods.bins.run import Run

    case = case_from_keywords(CYCLE | {"bins_per_decade": 12})
    run = Run(case.solver.plan, math.inf)
    run.advance()
    run.turn_stiff()
    while run.system.clock.t < 15:
        run.advance()
    steady, rate = OutcomeWatch(run.system, run.stiff)._fixed_point()
    run.system.take(steady)
    with run.resources:
        assert rate.real > 0 and follow_open_system(run, lambda system: False) == "oscillating"


def test_a_steady_state_lasts_to_a_far_t_end():
    run = solved(mu=0, nu=0, **FED, sink=0.5, t_end=1e30, decades=4)
    assert run.t[-1] == 1e30 and run.moment(1)[-1] == pytest.approx(2, rel=1e-5)
    assert run.settings["outcome"] == "steady" and mass_error(run) < 1e-12


@pytest.mark.parametrize(
    ("settings", "outcome", "note"),
    [
        (FED | {"mu": 0, "nu": 1}, "growing", ""),
        ({"mu": 0, "nu": 1, "breakage": "0.01"}, "growing", ""),
        ({"mu": 0, "nu": 0, "breakage": "1e-30*i"}, None, "raise decades"),
        ({"mu": 0, "nu": 0, "sink": "0.1"}, None, "lost all but a trace"),
        (FED | {"mu": 0, "nu": 0, "t_end": 3}, None, "raise t_end"),
    ],
)
@pytest.mark.filterwarnings("ignore:the run has no outcome")
def test_other_ends(settings, outcome, note):
    row = analysed(**settings, decades=7, bins_per_decade=16)
    assert row["outcome"] == outcome and note in row["notes"]


def test_a_sweep_and_its_figures(tmp_path):
    text = (
        "{mu: -3/2, nu: 3/2, initial: none, source: [1, 2], sink: (i/m)^6, params: {m: [5, 100]}}"
    )
    (tmp_path / "c.yaml").write_text(text)
    cli("run", "c.yaml", "--set", "N_bd=12", "--set", "decades=3", cwd=tmp_path)
    outcomes = {(r["params"]["m"], r["outcome"]) for r in rows_of(tmp_path / "out.h5")}
    assert outcomes == {(5, "steady"), (100, "oscillating")}
    assert "params.m" in cli("analyze", tmp_path / "out.h5").stdout
    assert "source_mass" in cli("export", tmp_path / "out.h5").stdout
    drawn = {
        line.split("/")[1].split("_")[0]
        for line in cli("plot", "out.h5", cwd=tmp_path).stdout.split()
    }
    assert drawn == {"steady-spectrum", "mass-budget", "cycle", "outcome-map"}


@pytest.mark.parametrize(
    ("sink", "initial"),
    [("1 + 0 * t", {1: 1}), ("1", {"exponential": {"number": 1, "mean_mass": 1}})],
)
@pytest.mark.filterwarnings("ignore:the run has no error estimate")
def test_a_sink_that_leaves_nothing_at_all(sink, initial):
    run = solve(kernel="none", sink=sink, initial=initial, t_end=900, bins_per_decade=8, decades=2)
    row = analyze(run)
    assert run.moment(0)[-1] < 1e-25 and row["M0"] is None and "removed nearly all" in row["notes"]


def test_a_steady_mass_that_the_grid_sets_is_withheld():
    settings = {"kernel": "constant", "params": {"coefficient": "1e-9 cm^3/s"}, "initial": "none"}
    settings |= {"source": {"monodisperse": {"number": "1 /cm^3/s", "diameter": "2 nm"}}}
    settings |= {"density": "1 g/cm^3", "decades": 6, "bins_per_decade": 20}
    endless = analyze(solve(**settings))
    assert endless["mass"] is None and endless["number"] and "sink" in endless["notes"]
    late = settings | {"t_end": "1e9 s", "bins_per_decade": 10}
    short, long = (analyze(solve(**late | {"decades": each})) for each in (6, 17))
    assert short["mass"] is None and "where that ends. To get it, raise decades" in short["notes"]
    assert abs(long["mass"] - 1e6 * 1e3 * math.pi / 6 * 2e-9**3 * 1e9) < 2 * long["mass_err"]
    drained = analyze(solve(**settings, sink="1e-3 /s"))
    fed_in_a_lifetime = 1e6 * 1e3 * math.pi / 6 * 2e-9**3 * 1e3
    assert (
        abs(drained["mass"] - fed_in_a_lifetime) < 2 * drained["mass_err"] + 1e-6 * drained["mass"]
    )
