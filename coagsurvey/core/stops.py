"""Why a run stopped. `reasons.py` has what to do about an early stop."""

GRID_FULL = "grid_full"
T_END = "t_end"
OUTGROWN = "outgrown"
STEADY = "steady"
OSCILLATING = "oscillating"
GROWING = "growing"
DRAINED = "drained"
UNDECIDED = "undecided"
BEYOND_GRID = "beyond_grid"
ABSORBED = "absorbed"
MERGED = "merged"
FROZEN = "frozen"
TAIL_SETTLED = "tail_settled"
TAIL_UNSETTLED = "tail_unsettled"
NO_TAIL = "no_tail"
CONVERGED = "converged"
RANGE_LIMIT = "range_limit"
DIGITS_LOST = "digits_lost"
MAX_SECONDS = "max_seconds"
STALLED = "stalled"
GELLED = "gelled"
UNRESOLVED = "unresolved"
GIVEN_UP = "given_up"  # of a trial run, which is never stored

# A run that ends for one of these reasons is stored as far as it got, and counts as failed.
INCOMPLETE = (MAX_SECONDS, STALLED, GELLED, UNRESOLVED)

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
