"""The collocation method: a high-order solver for smooth kernels, from monomers.

The logarithm of the spectrum is a smooth function of y = ln m, even in the exponential tail. So the
method follows v = ln(m² n), the logarithm of the mass per unit y, at about ten nodes a decade, and
interpolates between them with polynomials of degree 9 or more. The lightest sizes obey the discrete
equation.

| Module | Job |
|---|---|
| `method.py` | What the rest of the package sees, and which problems are refused |
| `smoothness.py` | Finds a kink or a jump in a kernel |
| `resolution.py` | The refinement levels, from which `accuracy` chooses |
| `ranges.py` | The decades of mass that a run covers |
| `nodes.py`, `rules.py` | The nodes, and how to interpolate and to sum on them |
| `tables.py`, `panels.py` | The equation's coefficients, from the kernel |
| `rates.py`, `stepping.py` | The compiled rates dv/dt, and the time steps |
| `initial_state.py`, `driver.py` | The first state, and one run from there to its stop |
| `output.py` | The datasets that a run stores |
| `errors.py` | The error terms |
"""
