"""The config keys that set a method's resolution, or a finite system's sampling.

Each method lists the keys that it takes in its `Traits`, and reads them in its `read`. A `Key` has
a name, a parser with the allowed range, a default, and a help text that goes into docs/config.md.
The paper in those texts is Lee (2001). There the kernel goes as i^μ j^ν for masses i << j, and M_2
is the spectrum's second moment. t_0 is the gel time, and K, τ, σ and z describe self-similar
growth. A *finite system* has n0 whole particles that merge at random. The other arguments are:

- `spellings`: further names that are accepted.
- `mistaken`: names that users may try, which are refused with a pointer to this key.
- `unused`: completes the message "no run here takes KEY: ...".
- `naming`: whether the key always enters the hash in a run's name, or only when not at its default.

The help texts, `mistaken` and `unused` may change freely. Users' configs depend on the names, the
spellings and the ranges, so none may be removed or narrowed. A wider range needs a test that the
method still works in it. The names, the defaults and `naming` must not change. They decide under
which name a run is stored, and so whether it is recognised when a survey resumes.
"""

from typing import Any

from coagsurvey.core import limits
from coagsurvey.parsing.key import Key, Naming
from coagsurvey.parsing.parsers import between, one_of, whole_number

LOOSEST_ACCURACY = 1e-2
ACCURACY: Key[Any] = Key(
    "accuracy",
    between(1e-8, LOOSEST_ACCURACY, percent=True),
    None,
    "The largest relative error of t_0, K, τ and σ, of z, and of the values at `t_end`. The "
    "grid is [refined](accuracy.md) until they have it, so give no `bins_per_decade` or `rtol`.",
    mistaken=("precision", "error", "rel_error", "digits"),
    unused="a finite system's errors are statistical, so raise realizations instead",
)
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
    f"The sectional and collocation methods take up to {limits.DECADES}. "
    "A [fitted grid](physical.md#the-grid) grows up to this far past the initial condition.",
    naming=Naming.ALWAYS,
    spellings=("N_dec",),
    mistaken=("n_decades",),
)
N_MIN = Key(
    "n_min",
    between(1e-250, 1e-2),
    1e-30,
    "A bin reacts once it holds this many particles. With ν ≤ 1, the default falls by 100 for "
    "each decade beyond 19, and in step with the number of the rarest initial size, or of a "
    "far tail that holds its M_2.",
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
    "The tolerance of the time steps. The default is 1e-5 if μ < 0 and ν ≤ 1, without units. "
    "The actual "
    "error is far smaller.",
    naming=Naming.ALWAYS,
    mistaken=("tol", "tolerance"),
)
DELTA_M = Key(
    "delta_m",
    between(1e-4, 0.5, percent=True),
    0.05,
    "The paper's δ_M, which sets the time step of `stepper: paper`",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER DELTA}_M",),
)
REALIZATIONS = Key(
    "realizations",
    whole_number(1, 10**6),
    100,
    "The number of random histories of a finite system, over which its results are averaged",
    spellings=("realisations",),
    mistaken=("samples", "repeats", "trials", "runs"),
    unused="it belongs to method: montecarlo or leaping",
)
SEED = Key(
    "seed",
    whole_number(0, 10**18),
    0,
    "The seed of a finite system's random numbers",
    mistaken=("random_seed", "rng"),
    unused="it belongs to method: montecarlo or leaping",
)
LEAP_TOLERANCE = Key(
    "leap_tolerance",
    between(0.02, 0.25, percent=True),
    0.1,
    "The relative width of a mass class, and the most that a class changes in one leap",
    unused="it belongs to method: leaping",
)
