"""The methods for a finite system: n0 whole particles that merge at random.

Each pair of particles, of the masses i and j, merges at the rate A(i, j) / n0, where A is the
kernel. That is the Marcus-Lushnikov process. One random history of it is a *realization*, and a
run reports the means over many. `method: montecarlo` simulates every merger, and
`method: leaping` approximates the process by tau-leaping. docs/finite.md describes both for users.

| Module | Job |
|---|---|
| `method.py` | The two `Solver` classes, which are all that the rest of the package uses |
| `ensemble.py` | Reads the settings, and turns the initial condition into whole particles |
| `realizations.py` | Runs the realizations, and averages them into a run's datasets |
| `exact.py`, `exact_tables.py` | The compiled exact simulation, and its set-up |
| `leap.py`, `leap_tables.py` | The compiled tau-leaping, and its set-up |
| `logbook.py` | The arrays into which either simulation writes its outputs |
| `stream.py` | The random numbers |
| `errors.py` | The error terms |

A run must give the same bits for the same `seed`, on any number of workers. So the order of the
random draws, and the order in which the realizations are summed, must never depend on the workers.
"""
