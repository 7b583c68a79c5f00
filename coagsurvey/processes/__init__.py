"""The processes that act on the particles beside merging, each as a term added to dn/dt.

    source      Feeds particles in.
    sink        Removes single particles.
    breakage    Splits a particle in two.
    shattering  Destroys both particles of a collision.
    growth      Changes a particle's mass smoothly, as condensation does.
    gel         Lets the gel, the mass that has left the top of the grid, sweep up the particles.

Each module only describes its process: it declares the config keys, and a subclass of `Process`
that reads them and converts them to the solver's units. The numerical term is in the module of the
same name in `methods/bins/terms`. `rate.py` has what the processes with a formula share, and
`paths.py` estimates how far growth moves a particle.

To add a process, write those two modules and list its class in `PROCESSES`; docs/development.md
has the details. Users' configs and stored files depend on the processes' names, so those must not
change. Nothing that is imported here may load NumPy, since a config is read without it.
"""

from coagsurvey.problem.problem import Process
from coagsurvey.processes.breakage import Breakage
from coagsurvey.processes.gel import ReactiveGel
from coagsurvey.processes.growth import Growth
from coagsurvey.processes.shattering import Shattering
from coagsurvey.processes.sink import Sink
from coagsurvey.processes.source import Source

# A run's processes are read and converted to the solver's units in this order. Growth must follow
# Source, since it looks at the sizes that are fed in.
PROCESSES: list[type[Process]] = [Source, Sink, Breakage, Shattering, Growth, ReactiveGel]
# A process is named by its first config key.
PROCESS_NAMES = [kind.keys[0].name for kind in PROCESSES]
