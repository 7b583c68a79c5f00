"""The tools with which the solvers compile their inner loops, by numba.

numba compiles a function together with all that it calls. A time stepper that called the terms of
its equation by name would be compiled again for each combination of them. So the parts are compiled
one by one, and call each other by address. docs/compiled.md has an example.

| Module | Job |
|---|---|
| `routine.py` | `Routine`: a compiled function that is called by its address |
| `packing.py` | `Packed`: a named tuple laid out in memory, so that one address stands for it |
| `jit.py` | The decorators for the helpers that a routine calls by name |
| `simd.py` | A SIMD vector of eight doubles |
| `elementary.py`, `exponential.py` | ln, (e^x - 1)/x and exp, in forms that vectorise |
| `cache.py`, `fingerprint.py` | Keep the machine code on disk between runs |
| `internals.py`, `probe.py` | All use of numba's private API, and a self-test for a new numba |

This file must not import numba, since the runner imports it before any solver is needed.
"""

from contextvars import ContextVar

# How many processes may be forked to help with a compilation. Only the command line sets it.
SPARE_CORES = ContextVar("spare_cores", default=0)
