"""The library's errors and warnings."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """A solver failed, or the state is no longer finite. Results written so far are kept."""


class ResolutionWarning(UserWarning):
    """The mesh looks too coarse for the material or the state, or its unit looks wrong."""
