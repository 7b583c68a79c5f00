"""The collocation method: a high-order solver for smooth kernels, from monomers.

The logarithm of the spectrum is a smooth function of y = ln m, even in the exponential tail. So the
method follows v = ln(m² n), the logarithm of the mass per unit y, at about ten nodes a decade, and
interpolates between them with polynomials of degree 9 or more. The lightest sizes obey the discrete
equation. The method takes kernels that go as j^ν with ν ≤ 1 in the heavier mass j. It solves for
mergers alone, with no source or other process, and only before gelation. "The collocation method"
in docs/method.md has an overview, and `tables.py` has the discrete equations.

| Module | Job |
|---|---|
| `method.py` | The `Solver` class, which is all that the rest of the package uses |
| `smoothness.py` | Finds a kink or a jump in a kernel |
| `resolution.py` | The refinement levels, from which `accuracy` chooses |
| `ranges.py` | The decades of mass that a run covers |
| `nodes.py`, `rules.py` | The nodes, and how to interpolate and to sum on them |
| `tables.py`, `panels.py` | The equation's coefficients, from the kernel |
| `rates.py`, `stepping.py` | The compiled rates dv/dt, and the time steps |
| `initial_state.py`, `driver.py` | The first state, and one run from there to its stop |
| `output.py` | The datasets that a run stores |
| `errors.py` | The error terms |

The resolutions in `resolution.py` are the place to trade speed against accuracy. A *state* is
the array of v at one time. `nodes.py` defines its layout, which must be the same in every module.
"""
