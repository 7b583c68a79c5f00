"""`coagsurvey fit`: finds the values of a config's free settings that best match its measurements.

The method is nonlinear least squares, in which each evaluation of the model is one run of a solver.
The *free* settings are those that the config's key `fit` names, with their bounds. The measurements
are numbers of particles in the size intervals (*channels*) of an instrument, at several times.

This package asks for runs like any other caller, and the solvers must know nothing of it. The same
config must always give the same fit. Users' scripts depend on the fields of the result, which
docs/fit.md lists. The search and the error estimates hold heuristics, which each module names.

| Module | Purpose |
|---|---|
| `fit.py` | Takes a fit through the steps below, and stores it with its best run |
| `model.py` | Turns trial values into a run, and the run into numbers in the measured channels |
| `search.py` | Minimises the sum of the squared residuals, from several starting points |
| `linearization.py` | Differentiates the model at the minimum |
| `residuals.py` | Measures the counting noise, and tests whether the residuals are only noise |
| `noise.py` | Propagates the noise of the measurements to the fitted values |
| `uncertainty.py` | Adds the other errors, and finds the values that the data do not fix |
| `verdict.py` | Gives each value with its error estimate, or a note on why it is left out |
"""
