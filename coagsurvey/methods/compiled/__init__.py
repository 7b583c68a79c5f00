"""What the methods need of numba. docs/compiled.md explains it."""

from contextvars import ContextVar

# How many processes may be forked to help with a compilation. Only the command line sets it.
SPARE_CORES = ContextVar("spare_cores", default=0)
