"""The keys of the particles and of the schedule."""

import math

from coagsurvey.core import dimensions, limits
from coagsurvey.core.dimensions import Measure
from coagsurvey.parsing.key import Key, Naming, whole
from coagsurvey.parsing.parsers import between, number_list, or_none, quantity, whole_number
from coagsurvey.spectra.given import SPECTRUM, GivenSpectrum, spectrum_variants

INITIAL = Key(
    "initial",
    SPECTRUM,
    GivenSpectrum(((1.0, 1.0),)),
    "The start, as mass: number, or as [modes](physical.md#modes). A number in a mode may be an "
    "axis.",
    variants=spectrum_variants,
    naming=Naming.ALWAYS,
    mistaken=("start", "init", "initial_condition", "ic", "distribution", "spectrum"),
    shown_default="`{1: 1}`",
)
DENSITY = Key(
    "density",
    quantity(dimensions.MASS_DENSITY, 1e-30, 1e30),
    Measure(1000.0, dimensions.MASS_DENSITY),
    "Of the material of the particles in a [physical run](physical.md)",
    mistaken=("rho", "particle_density"),
    unused="density is for physical runs, whose start or source has units",
    shown_default="1 g/cm^3",
)
FRACTAL_DIMENSION = Key(
    "fractal_dimension",
    between(1, 3),
    3.0,
    "Of [aggregates](physical.md#aggregates), whose mass goes as this power of their diameter",
    mistaken=("Df", "fractal", "dimension"),
    unused="it is for physical runs, whose start or source has units",
)
PRIMARY_DIAMETER = Key(
    "primary_diameter",
    quantity(dimensions.LENGTH, 1e-15, 1e15),
    Measure(math.inf, dimensions.LENGTH),
    "Of the spheres that they are made of",
    mistaken=("monomer_diameter", "dpp", "d0", "primary_radius", "primary_size"),
    unused="it belongs to `fractal_dimension`, in a physical run",
    shown_default="",
)
MATERIAL_KEYS = (DENSITY, FRACTAL_DIMENSION, PRIMARY_DIAMETER)
SMALLEST_MASS = Key(
    "smallest_mass",
    or_none(quantity(dimensions.MASS, 1e-60, 1e60)),
    None,
    "The monomer of `breakage` and `shattering`, and where shrinking particles are gone",
    mistaken=("m_min", "monomer", "min_mass"),
    unused="it belongs to `breakage`, `shattering` and `growth`",
    shown_default="[from the start](open.md#the-monomer)",
)
N0 = Key(
    "n0",
    whole_number(2, 1e30),
    0,
    "The number of particles at the start of a [finite system](finite.md)",
    mistaken=("N", "particles", "n_particles"),
    unused="it belongs to method: montecarlo or leaping, and to gel: reactive with nu > 1",
    shown_default="",
)
T_END = Key(
    "t_end",
    or_none(quantity(dimensions.TIME, 1e-100, 1e250)),
    None,
    "When the run ends. Without it a run stops when the grid is full (ν > 1: once the tail has "
    "settled). With it, a gelling run goes on, and mass that leaves the grid is gel.",
    naming=Naming.ALWAYS,
    mistaken=("t_max", "t_final", "t_stop", "tf", "t", "time", "end", "end_time", "duration"),
)
TIMES = Key(
    "times",
    number_list(quantity(dimensions.TIME, 0, 1e250), limits.TIMES),
    (),
    "Extra output times, hit exactly. Those after the run's stop are reported and left out.",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("t_eval", "t_out", "output_times", "outputs", "snapshots", "time", "save_at"),
)
MOMENTS = Key(
    "moments",
    number_list(between(-10, 20), limits.MOMENTS),
    (),
    "The orders of moments to store, beside 0, 1, 2 and 3",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("orders",),
)
MAX_SECONDS = Key(
    "max_seconds",
    between(1e-6, 1e9),
    600.0,
    "The time allowed for computing a run, or one realization of a finite system. Past it the run "
    "fails, and unless it is finite, is stored as far as it got.",
    naming=Naming.NEVER,
    mistaken=("timeout", "time_limit", "walltime", "max_time"),
)
SCHEDULE_KEYS = (T_END, TIMES, MOMENTS, MAX_SECONDS)
