"""The vocabulary of analytic modes in a config: their kinds, their keys and what each key means.

A "mode" is a distribution of particle sizes that is given by a formula, and is written like
`lognormal: {number: 1e5 /cm^3, median_diameter: 50 nm, gsd: 1.74}`. (The prefix `mode_` of a key
has the word's other sense, the peak of a distribution.) This module holds only tables. `given.py`
parses a config by them, and builds the JSON schema from them.

Users' configs and stored results files depend on the names in MODES, so they must not change. A new
kind of mode needs an entry in MODES, a branch in `convert.py` and its law in `laws.py`. Every kind
and every key needs an entry in MEANINGS. The texts of MEANINGS and SYNONYMS appear only in
messages, and can be changed freely.
"""

from coagsurvey.spectra.file_keys import FILE, TOTALS
from coagsurvey.spectra.table import SIZE_KINDS


def _size_keys(prefix: str) -> tuple[str, ...]:
    """Return a key for each kind of size, such as min_diameter, min_radius and so on."""
    return tuple(prefix + kind for kind in SIZE_KINDS)


# A bare `radius` or `diameter` is that of a particle of the mean mass.
_MEAN_KEYS = (*_size_keys("mean_"), "radius", "diameter")
_CENTRE_KEYS = (
    *_size_keys("median_"),
    *_size_keys("mass_median_"),
    *_size_keys("mean_"),
    *_size_keys("mode_"),
)
# Each kind of mode has groups of alternative keys, and takes exactly one key from each group.
# `convert.py` relies on their order: the total, one or two sizes, and any parameter of the shape.
# TOTALS is the group of `number` and `total_mass`.
MODES = {
    "lognormal": (TOTALS, _CENTRE_KEYS, ("gsd",)),
    "exponential": (TOTALS, _MEAN_KEYS),
    "gamma": (TOTALS, _MEAN_KEYS, ("shape",)),
    "power_law": (TOTALS, _size_keys("min_"), _size_keys("max_"), ("slope",)),
    "monodisperse": (TOTALS, _size_keys("")),
}

# Other common names for a key. They are not accepted, but the message then suggests the right one.
SYNONYMS = {
    "gsd": ("sigma", "sigma_g"),
    "number": ("n", "n0", "count"),
    "median_diameter": ("cmd", "count_median_diameter", "dg", "gmd", "geometric_mean_diameter"),
    "mass_median_diameter": ("mmd", "vmd", "volume_median_diameter"),
}

# The meaning of each prefix of a size's key. The kind of size takes the place of {}.
_PREFIX_MEANINGS = {
    "": "The {} of a particle of the mean mass",
    "mean_": "The mean {} of a particle",
    "median_": "Half of the particles, by number, have a smaller {}",
    "mass_median_": "Half of the mass is in particles of a smaller {}",
    "mode_": "The {} at which dN/dX peaks",
    "min_": "The smallest {}",
    "max_": "The largest {}",
}
_SIZE_KEY_MEANINGS = {
    prefix + kind: meaning.format(kind)
    for kind in SIZE_KINDS
    for prefix, meaning in _PREFIX_MEANINGS.items()
}
# What a message lists beside each name that it suggests. X is the size that the mode is given by.
MEANINGS = _SIZE_KEY_MEANINGS | {
    "lognormal": "Normal in the logarithm of the size",
    "exponential": "dN/dX ~ exp(-X / mean)",
    "gamma": "dN/dX ~ X^(shape - 1) exp(-shape X / mean)",
    "power_law": "dN/dX ~ X^slope, between two sizes",
    "monodisperse": "Particles of one size",
    FILE: "A measured spectrum, or a results file of an earlier run",
    "number": "The total number of the particles",
    "total_mass": "The mass of all the particles together",
    "gsd": "The geometric standard deviation of the size given, which is 1 or more",
    "shape": "k in dN/dX ~ X^(k - 1) exp(-k X / mean)",
    "slope": "The exponent of dN/dX, where X is the size given",
}
