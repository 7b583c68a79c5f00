"""The keys of a config. Parsing, suggestions, run names, the schema and the docs follow from here.

`method` alone is declared elsewhere, beside the registry that holds its values.
"""

from typing import Any

from coagsurvey.core import dimensions, limits
from coagsurvey.core.dimensions import Measure
from coagsurvey.kernels.spec import Function
from coagsurvey.problem.processes import Process
from coagsurvey.settings import parsers, spectra
from coagsurvey.settings.key import Key, Naming, whole
from coagsurvey.settings.parsers import (
    between,
    number_list,
    one_of,
    or_none,
    quantity,
    whole_number,
)

_EXPONENT = between(-limits.EXPONENT, limits.EXPONENT)

# The problem.
MU = Key(
    "mu",
    _EXPONENT,
    0.0,
    "The kernel's power of the lighter mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}"),
    shown_default="",
)
NU = Key(
    "nu",
    _EXPONENT,
    0.0,
    "The kernel's power of the heavier mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER NU}",),
    shown_default="",
)
KERNEL: Key[str | Function] = Key(
    "kernel",
    parsers.KERNEL,
    "power",
    "The rate of mergers: a [name](#kernels) or a [formula](#formulas)",
    naming=Naming.ALWAYS,
    mistaken=("formula", "rate", "rate_coefficient", "A", "K"),
)
PARAMS = Key(
    "params",
    parsers.PARAM,
    "",
    "Named values for the kernel. Each may be an axis.",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("parameters", "constants"),
)
NORMALIZE = Key(
    "normalize",
    parsers.SWITCH,
    True,
    "Divide the kernel by its value at (1, 1), unless that is zero. `false` takes it as written.",
    spellings=("normalise",),
)
INITIAL = Key(
    "initial",
    spectra.SPECTRUM,
    spectra.Stated(((1.0, 1.0),)),
    "The start, as mass: number, or as [modes](physical.md#modes). A number in a mode may be an "
    "axis.",
    variants=spectra.variants,
    naming=Naming.ALWAYS,
    mistaken=("start", "init", "initial_condition", "ic", "distribution", "spectrum"),
    shown_default="`{1: 1}`",
)
DENSITY = Key(
    "density",
    quantity(dimensions.DENSITY, 1e-30, 1e30),
    Measure(1000.0, dimensions.DENSITY),
    "Of the particles of a [physical run](physical.md), which are spheres",
    mistaken=("rho", "particle_density"),
    unused="density is for physical runs, whose start or source has units",
    shown_default="1 g/cm^3",
)
SOURCE = Key(
    "source",
    spectra.SOURCE,
    spectra.Stated(),
    "Monomers [fed](open.md) in unit time, which may be an axis; or any form of `initial`",
    variants=spectra.source_variants,
    mistaken=("injection", "emission", "emissions", "feed", "nucleation", "J"),
    shown_default="`none`",
)
SINK = Key(
    "sink",
    or_none(parsers.RATE),
    None,
    "A formula in `i`: the rate at which one particle is removed",
    mistaken=("loss", "removal", "deposition", "dilution"),
)
BREAKAGE = Key(
    "breakage",
    or_none(parsers.RATE),
    None,
    "A formula in `i`: the rate at which one particle splits in two. Monomers do not.",
    mistaken=("fragmentation", "breakup", "splitting"),
)
DAUGHTERS = Key(
    "daughters",
    one_of("uniform", "halves"),
    "uniform",
    "Of `breakage`: every split of the mass is as likely, or two halves",
    unused="it belongs to `breakage`",
)
SHATTERING = Key(
    "shattering",
    or_none(parsers.RATE),
    None,
    "A formula in `i`, `j` and the kernel `A`: the coefficient of collisions that destroy both",
    mistaken=("fragmentation",),
)
FRAGMENTS: Key[str | float] = Key(
    "fragments",
    parsers.FRAGMENTS,
    "monomers",
    "Of `shattering`: monomers, or the slope of n from the smallest mass to the heavier parent's",
    unused="it belongs to `shattering`",
)
SMALLEST_MASS = Key(
    "smallest_mass",
    or_none(quantity(dimensions.MASS, 1e-60, 1e60)),
    None,
    "The monomer of `breakage` and `shattering`",
    mistaken=("m_min", "monomer", "min_mass"),
    unused="it belongs to `breakage` and `shattering`",
    shown_default="[from the start](open.md#the-monomer)",
)
GEL = Key(
    "gel",
    one_of("inert", "reactive"),
    "inert",
    "Whether [the gel](finite.md#a-gel-that-reacts) sweeps up the sol. With ν > 1 that needs `n0`.",
    mistaken=("flory",),
    unused="it belongs to method: bins",
)

# The schedule.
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

# The numerics.
BINS_PER_DECADE = Key(
    "bins_per_decade",
    whole_number(4, limits.BINS_PER_DECADE),
    40,
    "The bins in each decade of mass: the paper's N_bd",
    naming=Naming.ALWAYS,
    spellings=("N_bd",),
    mistaken=("n_bins", "bins", "num_bins", "n_bin", "resolution", "bpd", "sections"),
)
DECADES = Key(
    "decades",
    whole_number(1, limits.DECADES_LAPLACE),
    19,
    "The decades of mass on the grid: the paper's N_dec. The top mass is about N_bd × 10^N_dec. "
    f"The bins take up to {limits.DECADES}. A [fitted grid](physical.md#the-grid) grows up to this "
    "far past the start.",
    naming=Naming.ALWAYS,
    spellings=("N_dec",),
    mistaken=("n_decades",),
)
N_MIN = Key(
    "n_min",
    between(1e-250, 1e-2),
    1e-30,
    "A bin reacts once it holds this many particles. With ν ≤ 1, the default falls by 100 for "
    "each decade beyond 19, and in step with the number of the start's rarest size.",
    naming=Naming.ALWAYS,
    mistaken=("cutoff", "threshold"),
)
STEPPER = Key(
    "stepper",
    one_of("adaptive", "paper", "stiff"),
    "adaptive",
    "[How time is stepped](method.md#stepping). `adaptive` turns to `stiff` by itself. `paper` is "
    "the paper's own scheme, in time and within the bins.",
    naming=Naming.ALWAYS,
    mistaken=("integrator", "scheme"),
)
RTOL = Key(
    "rtol",
    between(1e-13, 1e-2, percent=True),
    1e-4,
    "The adaptive stepper's tolerance; 1e-5 if μ < 0 and ν ≤ 1, without units. The actual "
    "error is far smaller.",
    naming=Naming.ALWAYS,
    mistaken=("tol", "tolerance"),
)
DELTA_M = Key(
    "delta_m",
    between(1e-4, 0.5, percent=True),
    0.05,
    "The paper's δ_M, for its stepper",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER DELTA}_M",),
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
REALIZATIONS = Key(
    "realizations",
    whole_number(1, 10**6),
    100,
    "Of a finite system, over which its results are means",
    spellings=("realisations",),
    mistaken=("samples", "repeats", "trials", "runs"),
    unused="it belongs to method: montecarlo or leaping",
)
SEED = Key(
    "seed",
    whole_number(0, 10**18),
    0,
    "Of the random streams",
    mistaken=("random_seed", "rng"),
    unused="it belongs to method: montecarlo or leaping",
)
LEAP_TOLERANCE = Key(
    "leap_tolerance",
    between(0.02, 0.25, percent=True),
    0.1,
    "The relative width of a mass class, and the most that one changes in a leap",
    unused="it belongs to method: leaping",
)

DECLARED: list[Key[Any]] = [key for key in list(globals().values()) if isinstance(key, Key)]


def key_of(process: Process) -> Key[Any]:
    return next(key for key in DECLARED if key.name == process.name)
