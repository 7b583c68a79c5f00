"""The method of characteristics, for particles that grow or shrink and do not merge.

With x = ln m, a growth rate v = dx/dt and a sink's rate s, the number per unit x obeys

    ∂n/∂t + ∂(v n)/∂x = -s n.

Its characteristics are the paths x(t) of single particles, along which the share exp(-∫ s dt) of
them survives. Following the paths has no numerical diffusion, so no peak is too narrow for it.

    flow        moves particles exactly through a rate that is frozen in time
    rates       tabulates v and s, and splits a rate that changes in time into frozen ones
    particles   represents a size distribution by paths, and adds paths where they drift apart
    driver      takes the time steps; `driver.integrate` is the entry point
    output      counts the particles into bins, for the stored datasets

The sectional method hands a problem without mergers to `driver.integrate`. With mergers it solves
the problem itself, and `../growth_errors.py` uses the paths to estimate one of its errors.

The datasets must stay those of the sectional method, since the same code stores and analyses both.
Import nothing here: the modules need SciPy, and are loaded only by runs with `growth`.
"""
