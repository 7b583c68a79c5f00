"""Results on disk. No file is ever changed in place; docs/file-format.md says how that works."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coagsurvey.spectra.file_keys import Earlier, Handover


def fetch(earlier: "Earlier") -> "Handover":
    """For a config that starts from a results file. Only such a one needs h5py to be read."""
    from coagsurvey.store.earlier import read_handover

    return read_handover(earlier)
