"""Why a run stopped, and what to do about it."""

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
MAX_SECONDS = "max_seconds"
STALLED = "stalled"
GELLED = "gelled"
GIVEN_UP = "given_up"  # of a trial run, which is never stored

# A run that ends for one of these reasons is stored as far as it got, and counts as failed.
INCOMPLETE = (MAX_SECONDS, STALLED, GELLED)

MEANING = {
    GRID_FULL: "the spectrum reached the top of the grid",
    T_END: "it reached t_end",
    OUTGROWN: "the spectrum outgrew the grid, though this kernel has no gel: "
    "raise decades, or lower t_end",
    STEADY: "it reached a stable steady state",
    OSCILLATING: "it settled on a cycle",
    GROWING: "it grew to the top of the grid, with nothing in sight to stop it",
    DRAINED: "the sink has taken all its particles",
    UNDECIDED: "it neither settled nor repeated itself in the steps allowed: set t_end to go on",
    BEYOND_GRID: "it outgrew the grid, above which its losses may stop it: raise decades",
    ABSORBED: "the gel holds all but a thousandth of the mass",
    MERGED: "one particle is left in every realization",
    FROZEN: "in some realizations, the particles that are left can never merge",
    TAIL_SETTLED: "the power-law tail settled",
    TAIL_UNSETTLED: "a tail formed and did not settle: raise bins_per_decade",
    NO_TAIL: "the spectrum reached the top of the grid with no tail",
    CONVERGED: "the exponents converged",
    RANGE_LIMIT: "it covered its range of decades",
    MAX_SECONDS: "it ran out of time: raise max_seconds, or lower decades",
    STALLED: "the time step left the range of floating-point numbers: set an earlier t_end",
    GELLED: "it gelled before t_end, where the Laplace method ends: use method: bins",
}
