"""The errors that reach a user as one message, with no traceback."""


class InputError(ValueError):
    """A config, an argument or a file cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """A run could not be carried out."""
