"""`coagsurvey fit`: finds the values of a config's free settings that best match its measurements.

The method is nonlinear least squares, in which each evaluation of the model is one run of a solver.
This package asks for runs like any other caller, and the solvers know nothing of it. docs/fit.md
describes it for users.

| Module | Job |
|---|---|
| `fit.py` | Takes a fit through the steps below, and stores it with its best run |
| `model.py` | Turns trial values into a run, and the run into numbers in the measured channels |
| `search.py` | Minimises the sum of the squared residuals, from several starting points |
| `linearization.py` | Differentiates the model at the minimum |
| `residuals.py` | Measures the counting noise, and tests whether the residuals are only noise |
| `noise.py` | Propagates the noise of the measurements to the fitted values |
| `uncertainty.py` | Adds the other errors, and finds the values that the data do not fix |
| `verdict.py` | Gives each value with its error estimate, or withholds it with a note |
"""
