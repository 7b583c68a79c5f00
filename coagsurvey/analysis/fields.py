"""The fields of a run's analysis, in the order in which they are printed."""

import math
from typing import Any, NamedTuple

Row = dict[str, Any]


class Field(NamedTuple):
    """A measured field. With an error bar wider than `widest`, it is withheld."""

    widest: float = math.inf
    relative: bool = False
    has_theory: bool = False


MEASURED = {
    "tau": Field(0.02, has_theory=True),
    "sigma": Field(0.01, has_theory=True),
    "sigma_from_tau": Field(),
    "t0": Field(0.02, relative=True),
    "K": Field(0.02, relative=True),
    "z": Field(0.02, relative=True, has_theory=True),
    "theta": Field(0.6, has_theory=True),
    "x_peak": Field(0.2, relative=True),
    "a": Field(0.05, has_theory=True),
    "osc_damping": Field(0.25, relative=True, has_theory=True),
    "osc_frequency": Field(0.1, relative=True, has_theory=True),
    "growth_rate": Field(0.5, relative=True),
    "growth_drift": Field(),
    "tail_slope": Field(0.1, has_theory=True),
    "t_crit": Field(0.5, relative=True),
    "t_crit_exponent": Field(),
    "gel_mass": Field(0.5, relative=True),
}
IDENTITY = ("run", "kernel", "params", "mu", "nu", "lambda", "method", "regime")
SETTINGS = ("bins_per_decade", "decades", "n_min", "t_end")
COLUMNS = (
    *IDENTITY,
    *SETTINGS,
    "stop_reason",
    *(
        name + suffix
        for name, field in MEASURED.items()
        for suffix in ("", "_err", "_theory")[: 2 + field.has_theory]
    ),
    "tail_forms",
    "compared_with",
    "methods_agree",
    "notes",
)


def add_note(row: Row, note: str) -> None:
    row["notes"] = f"{row['notes']} {note}.".strip()
