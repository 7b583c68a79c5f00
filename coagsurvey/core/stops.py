"""The stop reasons: why the time integration of a run ended.

A solver returns one of these strings, and it is stored in the results file as `stop_reason`. So the
strings are public, and must not change. The words in `MEANING` are only shown to the user, and can
be changed freely. `reasons.py` joins them with advice on what to do about an early stop.

To add a stop reason, define its constant and its meaning. If it is a failure, also list it in
`INCOMPLETE`.
"""

# The ends of the range of masses or of times.
GRID_FULL = "grid_full"
T_END = "t_end"
OUTGROWN = "outgrown"

# The outcomes of an open system, which has a source, a sink or another process beside coagulation.
STEADY = "steady"
OSCILLATING = "oscillating"
GROWING = "growing"
DRAINED = "drained"
UNDECIDED = "undecided"
BEYOND_GRID = "beyond_grid"

# A system of a finite number of particles, or a gel that sweeps up the other particles.
ABSORBED = "absorbed"
MERGED = "merged"
FROZEN = "frozen"

# A kernel with nu > 1, whose spectrum may form a power-law tail at large masses.
TAIL_SETTLED = "tail_settled"
TAIL_UNSETTLED = "tail_unsettled"
NO_TAIL = "no_tail"

# The Laplace method.
CONVERGED = "converged"
RANGE_LIMIT = "range_limit"
DIGITS_LOST = "digits_lost"

# Failures.
MAX_SECONDS = "max_seconds"
STALLED = "stalled"
GELLED = "gelled"
UNRESOLVED = "unresolved"

# A trial run that a solver makes for itself was abandoned. No user sees this, and it is not stored.
GIVEN_UP = "given_up"

# A run that ends for one of these reasons is stored as far as it got, and counts as failed.
INCOMPLETE = (MAX_SECONDS, STALLED, GELLED, UNRESOLVED)

# Each is a clause that can follow "as" or "since" in a message. "It" is the run.
MEANING = {
    GRID_FULL: "the spectrum reached the top of the grid",
    T_END: "it reached t_end",
    OUTGROWN: "the spectrum outgrew the grid, though no gel has formed",
    STEADY: "it reached a stable steady state",
    OSCILLATING: "it settled on a cycle",
    GROWING: "it grew to the top of the grid, with nothing in sight to stop it",
    DRAINED: "it has lost all but a trace of its mass",
    UNDECIDED: "it neither settled nor repeated itself in the steps allowed",
    BEYOND_GRID: "it outgrew the grid, above which its losses may stop it",
    ABSORBED: "the gel holds all but a thousandth of the mass",
    MERGED: "one particle is left in every realization",
    FROZEN: "in some realizations, the particles that are left can never merge",
    TAIL_SETTLED: "the power-law tail settled",
    TAIL_UNSETTLED: "a tail formed and did not settle",
    NO_TAIL: "the spectrum reached the top of the grid with no tail",
    CONVERGED: "the exponents converged",
    RANGE_LIMIT: "it covered its range of decades",
    DIGITS_LOST: "the Laplace transform lost its digits at the lightest masses",
    MAX_SECONDS: "it ran out of time",
    STALLED: "the time step left the range of floating-point numbers",
    GELLED: "it gelled before t_end, where this method ends",
    UNRESOLVED: "its spectrum is not smooth enough for the collocation method",
}
