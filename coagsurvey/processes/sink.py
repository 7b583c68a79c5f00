"""Particles that are removed."""

from coagsurvey.parsing.key import Key
from coagsurvey.processes.rate import FORMULA, RateProcess

SINK = Key(
    "sink",
    FORMULA,
    None,
    "A formula in `i`: the rate at which one particle is removed",
    mistaken=("loss", "removal", "deposition", "dilution"),
)


class Sink(RateProcess):
    keys = (SINK,)
    budget_dataset = "sink_mass"
    removes = True
