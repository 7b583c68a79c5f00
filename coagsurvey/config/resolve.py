"""From one value of each key to a Case: the defaults, and the checks that span several keys."""

import math
from dataclasses import dataclass
from typing import Any

from coagsurvey import limits
from coagsurvey.case import Case
from coagsurvey.config.blocks import PARAM, Block, Setting
from coagsurvey.errors import InputError
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.regime import INSTANTANEOUS, regime_of

BINS_PER_DECADE, DECADES, N_MIN, DELTA_M, MAX_SECONDS = 40, 19, 1e-30, 0.05, 600.0
RTOL, RTOL_LAPLACE = 1e-4, 1e-10
RTOL_DEPLETING = 1e-5  # for mu < 0, where `a` is read far down the light flank


@dataclass
class Choice:
    """One value from each setting of a block. It notes which settings were of use."""

    block: Block
    chosen: dict[str, Any]
    source: str
    used: set[Setting]

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self.chosen:
            return default
        self.used.add(self.block[key])
        return self.chosen[key]

    def error(self, message: str, *keys: str) -> InputError:
        """Points at the first of these keys that was given."""
        given = [self.block[key].node.where for key in keys if key in self.block]
        return InputError(f"{given[0] if given else self.source}: {message}")


def resolve(choice: Choice) -> Case:
    kernel, method = choice.get("kernel", "power"), choice.get("method", "bins")
    if method == "laplace" and kernel != "power":
        raise choice.error("method laplace takes only the power kernel; use method: bins", "method")
    common = {
        "method": method,
        "initial": choice.get("initial", ((1.0, 1.0),)),
        "t_end": choice.get("t_end"),
        "times": choice.get("times", ()),
        "moments": tuple(p for p in choice.get("moments", ()) if p not in (0, 1, 2, 3)),
        "max_seconds": choice.get("max_seconds", MAX_SECONDS),
    }
    if common["t_end"] is not None and max(common["times"], default=0) > common["t_end"]:
        raise choice.error(f"times goes past t_end = {common['t_end']:g}", "times")
    if method == "laplace":
        case = Case(**common, **_kernel(choice, kernel, None), **_laplace_settings(choice))
        _check_laplace(choice, case)
    else:
        grid = _grid(choice)
        described = _kernel(choice, kernel, grid)
        case = Case(**common, **described, **_bins_settings(choice, grid, described))
        _check_bins(choice, case)
    return case


def _kernel(choice: Choice, kernel: Any, grid: tuple[int, int] | None) -> dict[str, Any]:
    if callable(kernel):
        given = [key.removeprefix(PARAM) for key in choice.block if key.startswith(PARAM)]
        wanted: dict[str, Any] = dict.fromkeys(given)
    elif kernel in FAMILIES:
        wanted = FAMILIES[kernel].defaults
    else:
        wanted = dict.fromkeys(parse_formula(kernel).names)
    params = {name: _parameter(choice, kernel, name, wanted[name]) for name in sorted(wanted)}
    if kernel == "power":
        mu, nu = sorted(params.values())
        pair = (("mu", mu), ("nu", nu))
        return {"kernel": kernel, "params": pair, "mu": mu, "nu": nu, "scaling_mass": 1.0}
    if kernel == "sum" and choice.chosen.get("mu") == 0:
        choice.get("mu")  # true of this kernel, so no mistake
    assert grid is not None
    from coagsurvey.kernels.examine import examine  # imports NumPy

    try:
        return examine(kernel, tuple(params.items()), grid)
    except InputError as error:
        raise choice.error(str(error), "kernel") from None


def _parameter(choice: Choice, kernel: Any, name: str, default: Any) -> Any:
    own_key = name in ("mu", "nu") and (kernel in FAMILIES or PARAM + name not in choice.block)
    value = choice.get(name if own_key else PARAM + name, default)
    if value is None:
        place = f"the key {name}" if own_key else f"{name} under `params`"
        raise choice.error(f"the kernel {kernel!r} needs {place}", "kernel", *choice.block)
    return value


def _grid(choice: Choice) -> tuple[int, int]:
    per_decade = choice.get("bins_per_decade", BINS_PER_DECADE)
    decades = choice.get("decades", DECADES)
    if decades > limits.DECADES or per_decade * (decades + 1) > limits.BINS:
        raise choice.error(
            f"{decades} decades at {per_decade} bins_per_decade is over the limit of "
            f"{limits.DECADES} decades or {limits.BINS:,} bins",
            "decades",
            "bins_per_decade",
        )
    return per_decade, decades


def _bins_settings(choice: Choice, grid: tuple[int, int], kernel: dict[str, Any]) -> dict[str, Any]:
    n_min = N_MIN
    runaway = regime_of(kernel["mu"], kernel["nu"]) == INSTANTANEOUS
    rtol = RTOL_DEPLETING if kernel["mu"] < 0 and not runaway else RTOL
    if grid[1] > DECADES and not runaway:
        # The number in a bin falls by at most 1.5 decades a decade (tau = 5/2); this falls by 2.
        n_min = float(f"1e{round(math.log10(N_MIN)) - 2 * (grid[1] - DECADES)}")
    stepper = choice.get("stepper", "adaptive")
    return {
        "bins_per_decade": grid[0],
        "decades": grid[1],
        "n_min": choice.get("n_min", n_min),
        "stepper": stepper,
        "rtol": choice.get("rtol", rtol) if stepper == "adaptive" else None,
        "delta_m": choice.get("delta_m", DELTA_M) if stepper == "paper" else None,
    }


def _check_bins(choice: Choice, case: Case) -> None:
    assert case.bins_per_decade and case.decades
    exponent = max(abs(case.mu), abs(case.nu), abs(case.mu + case.nu))
    if not exponent <= 2 * limits.EXPONENT:
        raise choice.error(
            f"the kernel's exponents are over the limit of {limits.EXPONENT}", "kernel"
        )
    power = max(exponent + 1, *(abs(order - 1) for order in case.orders))
    if power * (case.decades + 3) > limits.POWER_OF_TEN:
        raise choice.error(
            f"with these exponents and moments, {case.decades} decades would overflow; "
            f"the limit is {int(limits.POWER_OF_TEN / power) - 3}",
            "decades",
            "moments",
        )
    size = case.bins_per_decade * (case.decades + 1)
    if case.scaling_mass != 1 and size > limits.BINS_INHOMOGENEOUS:
        raise choice.error(
            f"{size:,} bins is over the limit of {limits.BINS_INHOMOGENEOUS:,} for a kernel that "
            "is not homogeneous",
            "decades",
            "bins_per_decade",
        )
    if case.initial[-1][0] > case.bins_per_decade * 10.0**case.decades / 4:
        raise choice.error(
            "the heaviest initial mass is too near the top: raise decades", "initial"
        )


def _laplace_settings(choice: Choice) -> dict[str, Any]:
    return {
        "bins_per_decade": None,
        "decades": choice.get("decades"),
        "n_min": None,
        "stepper": None,
        # A tolerance meant for the bins must not spoil the Laplace run of the same config.
        "rtol": min(choice.get("rtol", RTOL_LAPLACE), RTOL_LAPLACE),
    }


def _check_laplace(choice: Choice, case: Case) -> None:
    def refusal(needs: str, key: str) -> InputError:
        return choice.error(f"method laplace needs {needs}; use method: bins", key, "method")

    if case.mu < 0 or case.nu > 1:
        raise refusal(f"0 <= mu <= nu <= 1, not ({case.mu:g}, {case.nu:g})", "method")
    if not -4 <= case.orders[0] <= case.orders[-1] <= 3:
        raise refusal("moments from -4 to 3", "moments")
    if any(not mass.is_integer() or mass > 1e6 for mass, _ in case.initial):
        raise refusal("whole initial masses up to 1e6", "initial")
    # The transform is scaled by exp(s), which suits a spectrum that starts near mass 1.
    if sum(n for mass, n in case.initial if mass <= 4) < 0.01 * sum(n for _, n in case.initial):
        raise refusal("at least 1% of the initial particles at masses up to 4", "initial")
    if case.t_end is not None:
        from coagsurvey.solvers.laplace.gelation import latest_gelation  # imports NumPy

        if case.t_end >= (latest := latest_gelation(case)):
            raise refusal(f"t_end before gelation, which comes by t = {latest:.4g}", "t_end")
