"""The sectional method of Lee (2001), section 3, which a config calls `method: bins`.

The mass axis is cut into bins. In Lee's grid the first N_bd bins are *linear*: each holds one
whole mass. The others are *logarithmic*, N_bd to a decade. The unknowns are the masses M_k in the
bins, and within a logarithmic bin the mass follows a power law. Each merger moves mass from the
bins of its two partners to those of its product, so the total mass is conserved to rounding. The
resulting ordinary differential equations are stepped in time. Errors fall as the square of the
bins' width. docs/method.md has the mathematics.

Beside the mergers a problem may have *processes*: a source, a sink, fragmentation, or growth by
condensation. A change to any module must keep the mass conserved, and the names of the stored
datasets and error terms, on which users' files and scripts depend.

The modules, in the order in which a run uses them:

    method, numerics, levels   read the settings; `method.BinsMethod` is the entry point
    checks                     refuses rates that the grid cannot represent
    plan                       decides the numerical scheme of one run
    projection                 puts the initial condition on the grid
    system, stage, mass_budget hold the state, and assemble dM/dt from its terms
    profile, merging, terms    are those terms: the power laws, the mergers and the other processes
    in_time                    makes a term of a rate that changes in time
    stepping                   has the explicit and the stiff stepper
    run, driver, open_run      step from one output to the next, until the run ends
    tail, outcome, unbounded   decide when a run without a `t_end` may end
    fragments                  extends the grid downwards, where particles break
    characteristics            solves growth without mergers along the particles' paths instead
    output                     turns the states into the stored datasets
    rough_mergers, growth_errors   measure the errors that a second grid would not show
    errors                     has the error terms, which the analysis evaluates later

Import nothing here. Every command loads this package, and must start without NumPy and numba.
"""
