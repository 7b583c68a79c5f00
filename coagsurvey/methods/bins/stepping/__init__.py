"""Time integration for the sectional method: the ODEs dM/dt = f(M, t) for the bins' masses M.

There are two steppers. `run.py`, one package up, starts with the explicit one, and hands over to
the stiff one where that is cheaper. Both step until they reach a *mark*, such as an output time.

| Module | Job |
|---|---|
| `state.py` | The data that the steppers keep between calls |
| `evaluation.py` | Sums the terms of f |
| `explicit.py` | The explicit Runge-Kutta stepper, which is compiled |
| `step_size.py`, `front.py` | Its step-size control, and its choice of the bins that react |
| `stiff.py` | The Rosenbrock stepper, in Python |
| `linearised.py` | Assembles the Jacobian; also the distance and stability of a steady state |
| `linear.py`, `banded.py` | Solve the Rosenbrock stepper's linear systems |

The terms of f are in `merging` and `terms`. The steppers call them by address, so a new process
needs no change here. A step of either stepper must conserve the mass to rounding.
"""
