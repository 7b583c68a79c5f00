"""Results on disk: an HDF5 *output* file, and beside it a folder of *parts* that wait to join it.

Each finished run is saved as a part, and the parts are later *gathered* into a new output. No file
is ever changed in place. So a killed *job* (one running command) damages nothing, and jobs can
share an output without locks. Any change must keep that so. See docs/file-format.md for the files.

| Module | Purpose |
|---|---|
| `layout.py` | Writes and reads one run in HDF5 |
| `parts.py` | Saves runs in the folder of parts |
| `gather.py` | Builds a new output from the old one and the parts |
| `survey.py` | Reads the output and the parts as one collection of runs |
| `access.py` | Opens files in spite of the faults of network file systems |
| `restart.py` | Turns a stored spectrum into the initial condition of a new run |
| `outdated.py`, `stored_rates.py` | Recognise the runs that an earlier release solved wrongly |
| `redo.py` | Sets such a run up to be solved again |

This module must import no heavy library, since even `run --dry-run` imports it.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coagsurvey.spectra.file_keys import RestartRequest, RestartSpectrum


def fetch(earlier: "RestartRequest") -> "RestartSpectrum":
    """Read the spectrum that a config names with `initial: {file: RESULTS.h5}`.

    The package `config` cannot import the store, so its callers pass it this function. The import
    is inside, so that no other config waits for h5py.
    """
    from coagsurvey.store.restart import read_handover

    return read_handover(earlier)
