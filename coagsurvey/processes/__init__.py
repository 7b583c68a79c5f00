"""What happens to the particles beside merging. docs/development.md says how to add a process."""

from coagsurvey.problem.problem import Process
from coagsurvey.processes.breakage import Breakage
from coagsurvey.processes.gel import ReactiveGel
from coagsurvey.processes.growth import Growth
from coagsurvey.processes.shattering import Shattering
from coagsurvey.processes.sink import Sink
from coagsurvey.processes.source import Source

PROCESSES: list[type[Process]] = [Source, Sink, Breakage, Shattering, Growth, ReactiveGel]
PROCESS_NAMES = [kind.keys[0].name for kind in PROCESSES]
