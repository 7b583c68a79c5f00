"""The two exceptions that are meant for the user. They have nothing to do with numerical errors.

The command line prints either as one message, with no traceback, and exits with the status 2. A
message says what happened and then what to do. Python users catch them as `coagsurvey.InputError`
and `coagsurvey.SolverError`, so their names and their base classes are public and must stay.
"""


class InputError(ValueError):
    """A config, an argument or a file cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """The input was accepted, but a run could not be carried out."""
