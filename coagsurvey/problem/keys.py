"""Declares the config keys of the initial condition, the particles' material and the schedule.

Each `Key` has the name that a config uses, and a parser with the limits of the value, in SI units.
`parsing/key.py` explains the other fields. In short: `mistaken` lists wrong names that get a "did
you mean", `unused` is the reason shown if no run reads the key, and `variants=whole` makes a list
one value instead of a sweep. The keys are read in `read.py`, `material.py` and `schedule.py`,
except `n0`, which the methods for finite systems and the reactive gel read.

In the help texts, a *physical run* is one with units, a *mode* is a continuous distribution such as
a lognormal, and an *axis* is a list or a range that gives one run for each value. The *monomer* is
the smallest particle, and the *gel* is the mass that has left the top of the grid.

Stored runs are recognised by a hash of their settings. `naming` says whether a key enters it:
`ALWAYS`, `NEVER`, or by default only if its value is not the default. So a key's `name`, `default`
and `naming` must not change, except the default of `max_seconds`, which is never hashed. To narrow
a limit would refuse users' configs. The texts may change: `scripts/tables.py` copies the help, the
limits and the default into docs/config.md.
"""

import math

from coagsurvey.core import dimensions, limits
from coagsurvey.core.dimensions import SIValue
from coagsurvey.parsing.key import Key, Naming, whole
from coagsurvey.parsing.parsers import between, number_list, or_none, quantity, whole_number
from coagsurvey.spectra.given import SPECTRUM, GivenSpectrum, spectrum_variants

# The particles.

INITIAL = Key(
    "initial",
    SPECTRUM,
    default=GivenSpectrum(((1.0, 1.0),)),  # monomers: the mass 1, with the number 1
    help="The initial condition, as mass: number, or as [modes](physical.md#modes). A number in a "
    "mode may be an axis.",
    variants=spectrum_variants,
    naming=Naming.ALWAYS,
    mistaken=("start", "init", "initial_condition", "ic", "distribution", "spectrum"),
    shown_default="`{1: 1}`",
)
SMALLEST_MASS = Key(
    "smallest_mass",
    or_none(quantity(dimensions.MASS, 1e-60, 1e60)),
    default=None,
    help="The monomer of `breakage` and `shattering`, and the mass at which shrinking particles "
    "vanish",
    mistaken=("m_min", "monomer", "min_mass"),
    unused="it belongs to `breakage`, `shattering` and `growth`",
    shown_default="[from the initial condition](open.md#the-monomer)",
)
N0 = Key(
    "n0",
    whole_number(2, 1e30),
    default=0,  # stands for "not given"
    help="The initial number of particles in a [finite system](finite.md)",
    mistaken=("N", "particles", "n_particles"),
    unused="it belongs to method: montecarlo or leaping, and to gel: reactive with nu > 1",
    shown_default="",
)

# Their material, which relates a diameter to a mass in a run with physical units.

DENSITY = Key(
    "density",
    quantity(dimensions.MASS_DENSITY, 1e-30, 1e30),
    default=SIValue(1000.0, dimensions.MASS_DENSITY),
    help="The density of the particles' material in a [physical run](physical.md)",
    mistaken=("rho", "particle_density"),
    unused="density is for physical runs, whose initial condition or source has units",
    shown_default="1 g/cm^3",
)
FRACTAL_DIMENSION = Key(
    "fractal_dimension",
    between(1, 3),
    default=3.0,  # solid spheres
    help="The mass of an [aggregate](physical.md#aggregates) goes as this power of its diameter",
    mistaken=("Df", "fractal", "dimension"),
    unused="it is for physical runs, whose initial condition or source has units",
)
PRIMARY_DIAMETER = Key(
    "primary_diameter",
    quantity(dimensions.LENGTH, 1e-15, 1e15),
    default=SIValue(math.inf, dimensions.LENGTH),  # every particle is then a single sphere
    help="The diameter of the spheres that aggregates are made of",
    mistaken=("monomer_diameter", "dpp", "d0", "primary_radius", "primary_size"),
    unused="it belongs to `fractal_dimension`, in a physical run",
    shown_default="",
)
MATERIAL_KEYS = (DENSITY, FRACTAL_DIMENSION, PRIMARY_DIAMETER)

# The schedule: when a run stops, and what it stores.

T_END = Key(
    "t_end",
    or_none(quantity(dimensions.TIME, 1e-100, 1e250)),
    default=None,
    help="When the run ends. Without it a run stops when the grid is full (ν > 1: once the tail "
    "has settled). With it, a gelling run goes on, and mass that leaves the grid is gel.",
    naming=Naming.ALWAYS,
    mistaken=("t_max", "t_final", "t_stop", "tf", "t", "time", "end", "end_time", "duration"),
)
TIMES = Key(
    "times",
    number_list(quantity(dimensions.TIME, 0, 1e250), limits.TIMES),
    default=(),
    help="Extra output times, hit exactly. Those after the run's stop are reported and left out.",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("t_eval", "t_out", "output_times", "outputs", "snapshots", "time", "save_at"),
)
MOMENTS = Key(
    "moments",
    number_list(between(-10, 20), limits.MOMENTS),
    default=(),
    help="The orders of moments to store, beside 0, 1, 2 and 3",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("orders",),
)
MAX_SECONDS = Key(
    "max_seconds",
    between(1e-6, 1e9),
    default=600.0,
    help="The time allowed for computing a run, or one realization of a finite system. Past it the "
    "run fails, and unless it is of a finite system, is stored as far as it got.",
    naming=Naming.NEVER,
    mistaken=("timeout", "time_limit", "walltime", "max_time"),
)
SCHEDULE_KEYS = (T_END, TIMES, MOMENTS, MAX_SECONDS)
