"""The sink: particles are removed one by one, as by deposition or dilution.

It adds -s(m) n(m) to dn/dt, where the rate s is the formula under the config key `sink`. This
module only declares that key and the process. `RateProcess` reads and evaluates the formula, and
`methods/bins/terms/sink.py` computes the term.

The names of the key and of the dataset are stored in results files, and must not change. The help
text and the `mistaken` names may.
"""

from coagsurvey.parsing.key import Key
from coagsurvey.processes.rate import RATE_PARSER, RateProcess

SINK = Key(
    "sink",
    RATE_PARSER,
    default=None,
    help="A formula in `i`: the rate at which one particle is removed",
    mistaken=("loss", "removal", "deposition", "dilution"),  # these prompt "did you mean 'sink'?"
)


class Sink(RateProcess):
    """The removal of single particles, at a rate that may depend on their mass and the time."""

    keys = (SINK,)
    budget_dataset = "sink_mass"  # the output that holds the mass removed so far
    removes = True  # it acts on each particle alone, and only takes it away
